//! Whether a state is fit to stay in: it carries the forecast, keeps the policy and has a safe way back up.

use std::sync::Arc;

use super::loads;
use crate::demand::Matrix;
use crate::model::{LinkId, Network, NodeId};
use crate::planner::Job;
use crate::rollout::steered::{self, OutOfTime, Rehearsal, Rollout, WayUp};
use crate::rollout::{Fabric, Target};
use crate::routing::steered::DaemonRoutes;
use crate::solve::Budget;

/// A job, with what every part of its answer needs.
pub struct Planner<'a> {
    /// Its fabric has the routes that the routing daemon would have with every link awake.
    pub job: &'a Job,
    /// Those that it has now.
    pub daemon_routes_now: Arc<DaemonRoutes>,
    pub budget: &'a Budget<'a>,
    /// What new routes must carry.
    pub needed: Matrix,
    /// What the routes in force must carry.
    pub carried: Matrix,
    pub way_up: WayUp,
    /// Under which the way up must be open in the running state,
    way_up_to_stay: Matrix,
    /// and in a new one.
    pub way_up_to_enter: Matrix,
}

pub struct Candidate {
    pub target: Target,
    /// Where the rollout leads.
    pub end: Fabric,
}

#[derive(Clone, Copy)]
pub enum Fault {
    Outgrown(LinkId),
    SleepRule,
    /// Its level is below all that its ports or its pin allow.
    TooSlow(LinkId),
    NoWayUp(LinkId),
    /// Toward this node. An interrupted rollout or a repair can leave one behind.
    LongDetour(NodeId),
}

impl<'a> Planner<'a> {
    pub fn new(job: &'a Job, daemon_routes_now: Arc<DaemonRoutes>, budget: &'a Budget<'a>) -> Self {
        let carried = |margin| loads::carried(&job.projected, &job.forecast, job.stability.hysteresis, margin);
        let way_up_to_stay = loads::way_up_to_stay(job);
        Self {
            job,
            daemon_routes_now,
            budget,
            needed: carried(0.0),
            carried: carried(job.rerouting_margin),
            way_up: WayUp::new(&job.fabric, &job.current),
            way_up_to_enter: loads::way_up_to_enter(job, &way_up_to_stay),
            way_up_to_stay,
        }
    }

    pub fn fault(&self, state: &Fabric) -> Result<Option<Fault>, OutOfTime> {
        if let Some(link) = loads::outgrown(state, &self.carried) {
            return Ok(Some(Fault::Outgrown(link)));
        }
        let is_too_slow = |&link: &LinkId| {
            let (view, open) = (state.link(link), state.network.open_levels(link));
            let lowest = view.allowed.iter().find(|&level| open.contains(level));
            state.is_usable(link)
                && lowest.is_some_and(|lowest| view.level < lowest || !view.allowed.contains(view.level))
        };
        if let Some(link) = state.network.link_ids().find(is_too_slow) {
            return Ok(Some(Fault::TooSlow(link)));
        }
        if !state.keeps_sleep_rule() {
            return Ok(Some(Fault::SleepRule));
        }
        let closed = self.way_up.closed(state, &self.way_up_to_stay, &|| self.is_late())?;
        let no_way_up = closed.first().copied().map(Fault::NoWayUp);
        Ok(no_way_up.or_else(|| steered::overlong_flows(state).next().map(|flow| Fault::LongDetour(flow.to))))
    }

    pub fn rollout(&self, target: Target) -> Rollout {
        Rollout::new(target).knowing(&self.way_up.small_cuts)
    }

    /// From the running state, under the present traffic.
    pub fn rehearse(&self, rollout: Rollout) -> Result<Rehearsal, OutOfTime> {
        rollout.rehearse(self.job.fabric.clone(), &self.job.current, &|| self.is_late())
    }

    pub fn candidate(&self, target: Target) -> Result<Candidate, OutOfTime> {
        Ok(Candidate { end: self.rehearse(self.rollout(target.clone()))?.fabric, target })
    }

    /// Speeds links of the target up until every one has a safe way to the top, or it is no longer `worthwhile`: a few
    /// links by one level in each of the `stepwise_rounds`, and then all that still have none to the top.
    /// Returns those that had none at first, the fullest first.
    pub fn open_way_up(
        &self,
        target: &mut Target,
        stepwise_rounds: usize,
        worthwhile: impl Fn(&Target) -> bool,
    ) -> Result<Vec<LinkId>, OutOfTime> {
        let mut state = self.job.fabric.clone();
        for (flow, table) in state.flows.iter_mut().zip(target.tables.iter().flatten()) {
            flow.table.clone_from(table);
        }
        let loads = loads::by_link(&state, &steered::loads(&state, None, &self.way_up_to_enter));
        let mut at_first = None;
        for round in 0..=stepwise_rounds {
            state.links.iter_mut().zip(&target.levels).for_each(|(link, &level)| link.level = level);
            let mut closed = self.way_up.closed(&state, &self.way_up_to_enter, &|| self.is_late())?;
            if closed.is_empty() {
                break;
            }
            let utilization = |link: &LinkId| loads[link.index()] / state.rate(*link, state.link(*link).level);
            closed.sort_by(|a, b| utilization(b).total_cmp(&utilization(a)));
            let count = if round < stepwise_rounds { closed.len().div_ceil(4) } else { closed.len() };
            for &link in &closed[..count] {
                let view = state.link(link);
                let next = view.allowed.iter().find(|&level| level > view.level && round < stepwise_rounds);
                target.levels[link.index()] = next.unwrap_or(state.top(link));
            }
            at_first.get_or_insert(closed);
            if !worthwhile(target) {
                break;
            }
        }
        Ok(at_first.unwrap_or_default())
    }

    fn is_late(&self) -> bool {
        self.budget.elapsed.is_some_and(|elapsed| elapsed() >= 1.0)
    }
}

impl Fault {
    pub fn describe(self, network: &Network) -> String {
        match self {
            Self::Outgrown(link) => format!("traffic outgrew {}", network.link(link).name),
            Self::LongDetour(to) => {
                format!("a route to {} was longer than max_extra_hops allows", network.node(to).name)
            }
            Self::TooSlow(link) => format!("{} may no longer save as it did", network.link(link).name),
            Self::SleepRule => "the sleep rule was no longer met".into(),
            Self::NoWayUp(link) => format!("traffic was closing the safe way up for {}", network.link(link).name),
        }
    }
}
