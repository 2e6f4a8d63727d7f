//! How long each cycle of annealing may take, and when a search that started from the running plan has done enough.

use super::WarmStart;
use super::budget::Meter;
use super::instance::Cost;
use crate::model::{Level, Watts};
use crate::routing::Problem;

/// A short cycle may take at least this many steps, which is a whole one on a small network.
const SHORT_CYCLE: u64 = 1_500_000;
/// A warm search goes on while each cycle gains more than this share of the cost that a plan can act on.
const LEAST_GAIN: f64 = 0.01;

/// A plan that already saves leaves little to find, so its cycles start short, and double for as long as they gain.
pub(super) struct Cycles<'a> {
    meter: &'a Meter<'a>,
    is_warm: bool,
    is_saving: bool,
    /// A larger problem has taken more steps before its first cycle, and needs more for each.
    short: u64,
    /// What the links draw even asleep.
    floor: Cost,
}

/// One cycle's part of the budget.
pub(super) struct Cycle<'a> {
    meter: &'a Meter<'a>,
    /// The share of the budget and the steps that were gone at its start.
    began: (f64, u64),
    most_steps: f64,
}

impl<'a> Cycles<'a> {
    pub fn new(meter: &'a Meter<'a>, problem: &Problem, warm: Option<&WarmStart>) -> Self {
        let network = problem.network;
        let asleep: Watts = network.link_ids().map(|link| network.link_profile(link).link_watts(Level::ASLEEP)).sum();
        let mut running = warm.iter().flat_map(|warm| &warm.plan.levels).zip(&problem.allowed);
        let is_saving = running.any(|(&level, allowed)| level < allowed.highest());
        let short = meter.steps().max(SHORT_CYCLE);
        Self { meter, is_warm: warm.is_some(), is_saving, short, floor: (asleep.0 * 1e9) as Cost }
    }

    /// Cycles count from zero.
    pub fn begin(&self, cycle: u32) -> Cycle<'a> {
        let is_short = self.is_saving || (self.is_warm && cycle > 0);
        let most_steps = if is_short { self.short.saturating_mul(1 << cycle.clamp(1, 32) >> 1) } else { u64::MAX };
        Cycle { meter: self.meter, began: (self.meter.used(), self.meter.steps()), most_steps: most_steps as f64 }
    }

    /// Whether the search ends with this cycle, which took the best cost from `before` to `after`.
    pub fn is_last(&self, cycle: u32, before: Cost, after: Cost) -> bool {
        let at_stake = if after < Cost::MAX { (after - self.floor).max(0) } else { 0 };
        self.is_warm && cycle > 0 && (before - after) as f64 <= LEAST_GAIN * at_stake as f64
    }
}

impl Cycle<'_> {
    /// The share of it that is gone.
    pub fn used(&self) -> f64 {
        let of_steps = (self.meter.steps() - self.began.1) as f64 / self.most_steps;
        of_steps.max((self.meter.used() - self.began.0) / (1.0 - self.began.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Plan;
    use crate::model::testing::network;
    use crate::solve::Budget;

    #[test]
    fn only_a_search_from_a_plan_that_saves_starts_with_short_cycles() {
        let network = network(3, &[(0, 1), (1, 2), (2, 0)]);
        let (problem, top) = (Problem::new(&network, &[]), network.profiles[0].top());
        let used_after_a_short_one = |running: Option<Level>, cycle| {
            let plan = running.map(|level| Plan { levels: vec![top, top, level], paths: Vec::new() });
            let warm = plan.map(|plan| WarmStart { plan, ..WarmStart::default() });
            let meter = Meter::new(&Budget::work(1000 * SHORT_CYCLE));
            let cycle = Cycles::new(&meter, &problem, warm.as_ref()).begin(cycle);
            meter.spend(SHORT_CYCLE as usize);
            (cycle.used() * 100.0).round()
        };
        assert_eq!([0, 1, 2, 3].map(|cycle| used_after_a_short_one(Some(Level(1)), cycle)), [100.0, 100.0, 50.0, 25.0]);
        assert_eq!([0, 1].map(|cycle| used_after_a_short_one(Some(top), cycle)), [0.0, 100.0]);
        assert_eq!([0, 1].map(|cycle| used_after_a_short_one(None, cycle)), [0.0, 0.0]);
    }
}
