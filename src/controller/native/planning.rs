//! When a job is worth running: after traffic has grown, and for a saving only after something has changed.

use crate::controller::context::Context;
use crate::controller::reconciler::{LastSearch, Shared};
use crate::planner::Job;

/// A load must rise by this share over what the last job saw before it prompts another.
const GROWTH: f64 = 0.02;

#[derive(Debug, Default)]
pub struct Planning {
    /// By pair: the traffic that the running state is known to carry. Empty while a check is wanted.
    checked: Vec<f64>,
    pub last_search: LastSearch,
}

impl Planning {
    pub fn check_soon(&mut self) {
        self.checked.clear();
    }

    pub fn wants_check(&self) -> bool {
        self.checked.is_empty()
    }

    /// Compares a new estimate with the traffic that the state was last checked against.
    pub fn watch(&mut self, context: &Context, shared: &Shared) {
        let projected = shared.telemetry.projected(shared.lead_time(context.settings));
        if !self.wants_check() && shared.has_risen(&self.checked, &projected.rates, GROWTH) {
            self.check_soon();
        }
    }

    /// After a job has found room for this many times the traffic that it saw.
    pub fn allow_growth(&mut self, room: f64) {
        self.checked.iter_mut().for_each(|rate| *rate *= room);
    }

    pub fn begin(&mut self, job: &Job) {
        self.checked.clone_from(&job.projected.rates);
        self.last_search.begin(job);
    }
}
