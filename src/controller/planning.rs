//! When to look for a new plan, and what the search is allowed to change.

use super::context::Context;
use super::link_fsm::LinkFsm;
use super::scope::Scope;
use super::telemetry::Telemetry;
use crate::model::{Level, Moment};
use crate::planner::loads::{self, PlanningLoads};
use crate::planner::{Job, Outcome};
use crate::rollout::{self, Fabric, Target};

/// A load must rise by at least this share over what the last job saw before it prompts another.
const LEAST_GROWTH: f64 = 0.02;

#[derive(Debug)]
pub struct Planning {
    /// By link: the latest plan, applied or not.
    pub planned: Option<Vec<Level>>,
    next_saving: Moment,
    /// By link: the forecast load that the running or intended state was last checked against.
    checked: Option<Vec<f64>>,
    wants_check: bool,
}

impl Planning {
    pub fn new() -> Self {
        Self { planned: None, next_saving: Moment(0), checked: None, wants_check: false }
    }

    /// Compares a new forecast with the state that the fabric is in, or heading for. True if that is overloaded.
    ///
    /// A smaller rise prompts a check too, because the way back up can close while every link still has room.
    pub fn watch(
        &mut self,
        context: &Context,
        fabric: &Fabric,
        target: Option<&Target>,
        telemetry: &Telemetry,
    ) -> bool {
        let levels = target.map_or_else(|| fabric.levels(), |target| target.levels.clone());
        let tables = target.and_then(|target| target.tables.as_deref());
        let (hysteresis, margin) = (context.settings.stability.hysteresis, context.settings.demand.rerouting_margin());
        let planning_loads = PlanningLoads::new(&telemetry.traffic, &telemetry.forecast(&levels), hysteresis, margin);
        let loads = loads::by_link(fabric, &rollout::loads(fabric, tables, &planning_loads.carried));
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

    /// Whether a scheduled search is due. Asking starts the wait for the next one.
    pub fn is_saving_due(&mut self, context: &Context) -> bool {
        let due = context.now.moment >= self.next_saving;
        if due {
            self.next_saving = context.now.moment + context.settings.schedule.replan;
        }
        due
    }

    /// A job, if it is the `saving_is_due` for saving or a check is wanted.
    pub fn job(
        &mut self,
        context: &Context,
        (scope, fabric, fsms): (&Scope, &Fabric, &[LinkFsm]),
        telemetry: &Telemetry,
        saving_is_due: bool,
    ) -> Option<Job> {
        let is_saving = fabric.network.link_ids().any(|link| fabric.link(link).level < fabric.top(link));
        let is_steering = is_saving || fabric.flows.iter().any(|flow| !flow.table.is_empty());
        let check = std::mem::take(&mut self.wants_check) && is_steering;
        if !(saving_is_due || check) || fabric.links.is_empty() {
            return None;
        }
        let (now, stability) = (context.now.moment, &context.settings.stability);
        let links = &fsms[..fabric.links.len()];
        let may_slow = |fsm: &LinkFsm| saving_is_due && context.history.hold_down(&fsm.name, now, stability).is_none();
        Some(Job {
            id: 0,
            fabric: fabric.clone(),
            pairs: scope.pairs.clone(),
            current: telemetry.traffic.clone(),
            forecast: telemetry.forecast(&fabric.levels()),
            may_slow: links.iter().map(may_slow).collect(),
            changes_left: links.iter().map(|fsm| context.history.changes_left(&fsm.name, now, stability)).collect(),
            drainable: Vec::new(),
            small_cuts: Vec::new(),
            stability: stability.clone(),
            rerouting_margin: context.settings.demand.rerouting_margin(),
            threads: context.settings.schedule.threads,
            seed: context.totals.solves,
        })
    }

    pub fn accept(&mut self, outcome: &Outcome) {
        self.checked = Some(outcome.loads.clone());
        self.planned = Some(outcome.levels.clone());
    }
}
