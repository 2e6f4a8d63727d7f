//! The answer to a fault for which the search has found no plan.

use super::loads;
use super::planner::{Candidate, Fault, Planner};
use crate::rollout::steered::OutOfTime;
use crate::rollout::{CEILING, Target};
use crate::solve::Budget;

impl Planner<'_> {
    /// Full power needs no rehearsal, so it is also the answer where there is no time for one.
    pub fn fall_back(&self, fault: Fault) -> Option<Candidate> {
        self.rehearsed_fall_back(fault).unwrap_or_else(|OutOfTime| {
            let (target, mut end) = (Target::full_power(&self.job.fabric), self.job.fabric.clone());
            end.links.iter_mut().zip(&target.levels).for_each(|(link, &level)| link.level = level);
            Some(Candidate { target, end })
        })
    }

    /// Full power, unless a burst has closed the way there: then the links that can still speed up would do so in
    /// vain, and it is better to carry the burst by waking others.
    fn rehearsed_fall_back(&self, fault: Fault) -> Result<Option<Candidate>, OutOfTime> {
        if let Some(target) = self.hand_back_all() {
            return self.candidate(target).map(Some);
        }
        let full_power = self.candidate(Target::full_power(&self.job.fabric))?;
        Ok(match fault {
            Fault::SleepRule | Fault::TooSlow(_) => Some(full_power),
            // Once there, the routes go back to the routing daemon.
            Fault::LongDetour(_) => Some(full_power),
            _ if self.fault(&full_power.end)?.is_none() => Some(full_power),
            Fault::NoWayUp(_) => None,
            Fault::Outgrown(_) => Some(self.wake_for_burst()?.unwrap_or(full_power)),
        })
    }

    /// Carries the present traffic with no link slowed, put to sleep or retuned, as far below the rates as it can.
    fn wake_for_burst(&self) -> Result<Option<Candidate>, OutOfTime> {
        let fabric = &self.job.fabric;
        let levels = self.levels_without_retuning().into_iter().zip(&fabric.links);
        let allowed: Vec<_> = levels.map(|(levels, link)| levels.filter(|level| level >= link.level)).collect();
        for share in [1.0, (fabric.network.policy.max_utilization / CEILING).min(1.0)] {
            let traffic = loads::scaled(&self.job.current, share);
            let budget = Budget { work: self.budget.work.map(|work| work / 8), ..*self.budget };
            let Some(plan) = self.solve(&traffic, &allowed, &[], 0, &budget) else { continue };
            let candidate = self.candidate(plan)?;
            if loads::outgrown(&candidate.end, &traffic).is_none() {
                return Ok(Some(candidate));
            }
        }
        Ok(None)
    }
}
