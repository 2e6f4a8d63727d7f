//! Plans under lowtide's own routes: whether the running state may stay, and what should replace it.

pub mod loads;
mod problem;
mod search;

use self::loads::{Fault, PlanningLoads};
use self::search::{Candidate, Search};
use super::{Job, Outcome};
use crate::rollout::steered::{self, Rollout};
use crate::rollout::{CEILING, Target};
use crate::solve::Budget;

impl Job {
    pub(super) fn run_steered(self, budget: &Budget) -> Outcome {
        let planning_loads = PlanningLoads::new(&self);
        let fault = planning_loads.fault(&self.fabric);
        let (mut best, mut skipped) = (None, Vec::new());
        if fault.is_some() || self.may_slow.contains(&true) {
            let mut search = Search::new(&self, &planning_loads, fault.is_some());
            (best, skipped) = (search.run(budget), search.skipped);
        }
        let best = best.or_else(|| self.fall_back(&planning_loads, fault.as_ref()?, budget));
        let end = best.as_ref().map_or(&self.fabric, |best| &best.end);
        Outcome {
            uncovered_cuts: None,
            id: self.id,
            fault: fault.map(|fault| fault.describe(&self.fabric.network)),
            skipped,
            levels: end.levels(),
            loads: loads::by_link(end, &steered::loads(end, None, &planning_loads.carried)),
            target: best.map(|best| best.target),
        }
    }

    /// For a fault that no plan mends. Full power is the answer unless a burst has closed the way there: then the links
    /// that can still speed up would do so in vain, and it is better to carry the burst by waking others.
    fn fall_back(&self, planning_loads: &PlanningLoads, fault: &Fault, budget: &Budget) -> Option<Candidate> {
        let full_power = self.rehearse(planning_loads, Target::full_power(&self.fabric));
        let mends = || planning_loads.fault(&full_power.end).is_none();
        match fault {
            Fault::LongDetour(_) => None,
            Fault::NoWayUp(_) => mends().then_some(full_power),
            Fault::Outgrown(_) if !mends() => Some(self.wake_for_burst(planning_loads, budget).unwrap_or(full_power)),
            Fault::Outgrown(_) | Fault::SleepRule => Some(full_power),
        }
    }

    /// Carries the present traffic with no link slowed, put to sleep or retuned, as far below the rates as it can.
    fn wake_for_burst(&self, planning_loads: &PlanningLoads, budget: &Budget) -> Option<Candidate> {
        let levels = self.levels_without_retuning(planning_loads).into_iter().zip(&self.fabric.links);
        let allowed: Vec<_> = levels.map(|(levels, link)| levels.filter(|level| level >= link.level)).collect();
        let at_the_ceiling = (self.fabric.network.policy.max_utilization / CEILING).min(1.0);
        [1.0, at_the_ceiling].into_iter().find_map(|share| {
            let traffic = loads::scaled(&self.current, share);
            let budget = Budget { work: budget.work.map(|work| work / 8), ..*budget };
            let candidate =
                self.rehearse(planning_loads, self.solve(planning_loads, &traffic, &allowed, &[], 0, &budget)?);
            loads::outgrown(&candidate.end, &traffic).is_none().then_some(candidate)
        })
    }

    fn rehearse(&self, planning_loads: &PlanningLoads, target: Target) -> Candidate {
        let rollout = Rollout::new(target.clone()).knowing(&planning_loads.small_cuts);
        Candidate { end: rollout.rehearse(self.fabric.clone(), &self.current).fabric, target }
    }
}
