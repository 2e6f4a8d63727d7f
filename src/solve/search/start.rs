//! The first valid plan: from the running one if there is one, or else from every link at its top rate.

use crate::model::{Level, LinkId};
use crate::solve::assignment::{Assignment, Effort, Smoothing};
use crate::solve::cuts::Connectivity;
use crate::solve::infeasible::{self, Infeasible};
use crate::solve::rng::SeededRng;

/// Enough for nearly every network that has a plan, and spent even if the budget is smaller.
const FIRST_EFFORT: Effort = Effort { patience: 60, steps: 30_000_000, tentative: false };
const GATHER_MOVES_PER_DEMAND: f64 = 8.0;

/// Routes everything with every link at its top rate. It keeps trying until the share `until` of the budget is used.
pub fn at_full_power(assignment: &mut Assignment, until: f64, rng: &mut SeededRng) -> Result<(), Infeasible> {
    assignment.set_link_steps(&assignment.instance.tops());
    let mut effort = FIRST_EFFORT;
    loop {
        assignment.reset_prices();
        let routed = assignment.repair(effort, rng);
        assignment.commit();
        if routed {
            return Ok(());
        }
        let verdict = infeasible::explain_overload(assignment);
        if verdict.proved || assignment.meter.used() >= until {
            return Err(verdict);
        }
        effort = Effort { patience: (effort.patience + 20).min(500), steps: 5_000_000, tentative: false };
        assignment.scatter(rng);
    }
}

/// Gathers traffic under ever sharper smooth costs, until the share `until` of the budget is used at the latest.
/// Says whether the routing is valid afterwards.
pub fn gather(assignment: &mut Assignment, until: f64, rng: &mut SeededRng) -> bool {
    let (instance, meter) = (assignment.instance, assignment.meter);
    assignment.set_link_steps(&instance.tops());
    let slope = |link| {
        let (lowest, higher) = (instance.step(link, 0), &instance.steps(link)[1..]);
        higher.iter().map(|step| (step.cost - lowest.cost) as f64 / step.capacity.max(1) as f64).reduce(f64::min)
    };
    let least_slope = instance.links().filter_map(slope).reduce(f64::min).unwrap_or(1.0);
    let (began, moves) = (meter.used(), GATHER_MOVES_PER_DEMAND * instance.demands.len() as f64);
    for done in 0u32.. {
        let phase = (f64::from(done) / moves).max((meter.used() - began) / (until - began));
        if !(0.0..1.0).contains(&phase) || meter.exhausted() {
            break;
        }
        // Short paths count at first, and hardly at all in the end.
        let hop_cost = least_slope * (1.0 - 0.98 * phase);
        assignment.gather_one(Smoothing { bend: 10.0 + 500.0 * phase * phase, hop_cost }, rng);
    }
    assignment.reset_prices();
    assignment.repair(Effort { patience: 10, steps: 10_000_000, tentative: false }, rng)
}

/// Routes everything at the running levels, raising the links that stay overloaded. Says whether that worked.
pub fn at_running_levels(assignment: &mut Assignment, levels: &[Level], rng: &mut SeededRng) -> bool {
    let instance = assignment.instance;
    let nearest = |link: LinkId| {
        let running = levels.get(link.index())?;
        instance.steps(link).iter().position(|step| step.level >= *running).map(|step| step as u8)
    };
    let mut link_steps: Vec<_> = instance.links().map(|link| nearest(link).unwrap_or(instance.top(link))).collect();
    let mut connectivity = Connectivity::new(instance);
    for link in instance.links() {
        let asleep = !instance.step(link, link_steps[link.index()]).level.is_awake();
        if asleep && connectivity.cut_against_sleep_rule(instance, &link_steps, link, assignment.meter).is_some() {
            link_steps[link.index()] = 1;
        }
    }
    assignment.set_link_steps(&link_steps);
    for _ in 0..4 {
        let routed = assignment.repair(Effort { patience: 12, steps: 10_000_000, tentative: false }, rng);
        assignment.commit();
        if routed {
            return true;
        }
        for arc in assignment.overloaded().to_vec() {
            let link = arc.link();
            assignment.set_step(link, assignment.fitting_step(link).max(assignment.link_steps()[link.index()]));
        }
    }
    false
}
