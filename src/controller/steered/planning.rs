//! When a change in the traffic calls for a check of the running state.

use crate::controller::context::Context;
use crate::controller::reconciler::{LastSearch, Shared};
use crate::planner::Outcome;
use crate::planner::steered::loads;
use crate::rollout::Target;
use crate::rollout::steered;

/// A load must rise by at least this share over what the last job saw before it prompts another.
const LEAST_GROWTH: f64 = 0.02;

#[derive(Debug)]
pub struct Planning {
    /// By link: the forecast load that the running or intended state was last checked against.
    checked: Option<Vec<f64>>,
    wants_check: bool,
    pub last_search: LastSearch,
}

impl Planning {
    pub fn new() -> Self {
        Self { checked: None, wants_check: false, last_search: LastSearch::default() }
    }

    /// Compares a new forecast with the state that the fabric is in, or heading for. True if that is overloaded.
    ///
    /// A smaller rise prompts a check too, because the way back up can close while every link still has room.
    pub fn watch(&mut self, context: &Context, shared: &Shared, target: Option<&Target>) -> bool {
        let (fabric, telemetry) = (&shared.fabric, &shared.telemetry);
        let levels = target.map_or_else(|| fabric.levels(), |target| target.levels.clone());
        let tables = target.and_then(|target| target.tables.as_deref());
        let (hysteresis, margin) = (context.settings.stability.hysteresis, context.settings.demand.rerouting_margin());
        let projected = telemetry.projected(shared.lead_time(context.settings));
        let carried = loads::carried(&projected, &telemetry.forecast(&levels), hysteresis, margin);
        let loads = loads::by_link(fabric, &steered::loads(fabric, tables, &carried));
        let checked = self.checked.get_or_insert_with(|| loads.clone());
        let growth = LEAST_GROWTH.max(hysteresis / 2.0);
        let mut outgrown = false;
        for (link, (&load, &checked)) in fabric.network.link_ids().zip(loads.iter().zip(checked.iter())) {
            let capacity = fabric.capacity(link, levels[link.index()]);
            let overloaded = load > capacity && (checked <= capacity || load > checked * (1.0 + LEAST_GROWTH));
            outgrown |= overloaded;
            self.wants_check |= overloaded || load > checked + growth * checked.max(capacity / 4.0);
        }
        outgrown
    }

    /// Asks for a check of the running state, after something other than traffic has changed.
    pub fn check_soon(&mut self) {
        self.wants_check = true;
    }

    /// The same, where that may also have made a new saving possible.
    pub fn network_changed(&mut self) {
        self.check_soon();
        self.last_search.forget();
    }

    /// Whether a check was asked for since the last call.
    pub fn take_check(&mut self) -> bool {
        std::mem::take(&mut self.wants_check)
    }

    pub fn accept(&mut self, outcome: &Outcome) {
        self.checked = Some(outcome.loads.clone());
    }
}
