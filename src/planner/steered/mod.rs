//! Plans under lowtide's own routes: whether the running state may stay, and what should replace it.

mod fall_back;
pub mod loads;
mod multipath;
mod planner;
mod problem;
mod search;

use std::sync::Arc;

use self::planner::{Candidate, Fault, Planner};
use self::search::Search;
use super::{Job, Outcome};
use crate::model::LinkId;
use crate::rollout::steered::{self, OutOfTime};
use crate::routing::steered::DaemonRoutes;
use crate::solve::Budget;

impl Job {
    pub(super) fn run_steered(mut self, budget: &Budget) -> Outcome {
        let (fabric, daemon_routes_now) = (&self.fabric, self.fabric.daemon_routes.clone());
        if fabric.network.link_ids().any(|link| fabric.is_usable(link) && !fabric.carries(link)) {
            let costs = fabric.costs_of(|link| fabric.is_usable(link));
            // Costs say nothing of the way to a prefix that has moved.
            let mut known = Vec::new();
            for to in fabric.network.node_ids().filter(|to| fabric.unsteerable[to.index()]) {
                let arcs = fabric.network.node_ids().flat_map(|node| fabric.daemon_routes.next_hops(node, to));
                known.extend(arcs.map(|&arc| (to, arc)));
            }
            self.fabric.daemon_routes = Arc::new(DaemonRoutes::new(known, fabric.topology(&costs)));
        }
        let planner = Planner::new(&self, daemon_routes_now, budget);
        let (fault, mut skipped) = (planner.fault(&self.fabric), Vec::new());
        let best = fault.and_then(|fault| planner.decide(fault, &mut skipped));
        let (is_out_of_time, best) = (best.is_err(), best.ok().flatten());
        let end = best.as_ref().map_or(&self.fabric, |best| &best.end);
        let too_large = multipath::too_large_for_one_path(end, &planner.needed);
        let remark = match too_large.iter().map(|&id| &end.flows[id]).find(|flow| flow.table.is_empty()) {
            _ if is_out_of_time => Some("schedule.solve_time is too short to check a plan for this network".into()),
            Some(flow) => Some(format!(
                "traffic to {} does not fit on one path, and follows the routing daemon",
                end.network.node(flow.to).name
            )),
            None => None,
        };
        Outcome {
            room: 1.0,
            reserves: Vec::new(),
            id: self.id,
            fault: fault.ok().flatten().map(|fault| fault.describe(&self.fabric.network)),
            remark,
            skipped,
            levels: end.levels(),
            loads: loads::by_link(end, &steered::loads(end, None, &planner.carried)),
            uncovered_cuts: None,
            target: best.map(|best| best.target),
        }
    }
}

impl Planner<'_> {
    /// What should replace the running state, if anything.
    fn decide(&self, fault: Option<Fault>, skipped: &mut Vec<LinkId>) -> Result<Option<Candidate>, OutOfTime> {
        let mut best = Ok(None);
        if fault.is_some() || (self.job.seeks_saving && self.job.may_slow.contains(&true)) {
            let mut search = Search::new(self, fault.is_some());
            (best, *skipped) = (search.run(), search.skipped);
        }
        match (best, fault) {
            (Ok(Some(best)), _) => Ok(Some(best)),
            (_, Some(fault)) => Ok(self.fall_back(fault)),
            (best, None) => best.and_then(|_| self.hand_back_needless()),
        }
    }
}
