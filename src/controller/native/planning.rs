//! When a job is worth running: after traffic has grown, and for a saving only after something has changed.

use crate::controller::context::Context;
use crate::controller::reconciler::Shared;
use crate::model::Level;
use crate::planner::Job;

/// A load must rise by this share over what the last job saw before it prompts another.
const GROWTH: f64 = 0.02;
/// A search that found no saving is repeated once a load has fallen by this share, or another link may slow down.
const DECLINE: f64 = 0.03;
/// Failing that, it is repeated with another seed after 1, 2, 4 and more turns, but at most this many.
const MOST_TURNS_SKIPPED: u32 = 64;

#[derive(Debug, Default)]
pub struct Planning {
    /// By pair: the traffic with its trend, as the last job saw it. Empty while a check is wanted.
    checked: Vec<f64>,
    /// What the last search for a saving saw, if it is running or has found none.
    searched: Option<Search>,
}

#[derive(Debug)]
struct Search {
    forecast: Vec<f64>,
    may_slow: Vec<bool>,
    /// The turns to skip before the next search, and how many of them have passed.
    pause: (u32, u32),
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
        if !self.wants_check() && has_risen(shared, &self.checked, &projected.rates, GROWTH) {
            self.check_soon();
        }
    }

    /// Counts a turn for saving, and says whether a search could find what the last one did not.
    pub fn may_find_saving(&mut self, context: &Context, shared: &Shared) -> bool {
        let Some(last) = &mut self.searched else { return true };
        let may_slow = shared.may_slow(context).into_iter().zip(&last.may_slow);
        let forecast = shared.telemetry.forecast(&shared.fabric.levels());
        if may_slow.into_iter().any(|(now, &then)| now && !then)
            || has_risen(shared, &forecast.rates, &last.forecast, DECLINE)
        {
            last.pause = (0, 0);
        }
        last.pause.1 += 1;
        last.pause.1 > last.pause.0
    }

    pub fn begin(&mut self, job: &Job) {
        self.checked.clone_from(&job.projected.rates);
        if job.may_slow.contains(&true) {
            let pause = self.searched.as_ref().map_or(1, |last| (2 * last.pause.0).clamp(1, MOST_TURNS_SKIPPED));
            self.searched = Some(Search {
                forecast: job.forecast.rates.clone(),
                may_slow: job.may_slow.clone(),
                pause: (pause, 0),
            });
        }
    }

    /// `links_change` if the job's outcome starts a rollout.
    pub fn end(&mut self, links_change: bool) {
        if links_change {
            self.searched = None;
        }
    }
}

/// Whether the second rates load some link by this share more than the first. Loads far below its slowest rate do not count.
fn has_risen(shared: &Shared, first: &[f64], second: &[f64], share: f64) -> bool {
    let fabric = &shared.fabric;
    let (Some(first), Some(second)) = (shared.telemetry.loads(first), shared.telemetry.loads(second)) else {
        return true;
    };
    fabric.network.link_ids().any(|link| {
        let (first, second) = (fabric.link_load(link, &first), fabric.link_load(link, &second));
        second > first + share * first.max(fabric.rate(link, Level(1)) / 4.0)
    })
}
