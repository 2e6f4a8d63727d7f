//! The first valid plan: from the running one if there is one, or else from every link at its top rate.

use crate::model::{Level, LinkId};
use crate::solve::cuts::Connectivity;
use crate::solve::dice::Dice;
use crate::solve::infeasible::{self, Infeasible};
use crate::solve::routing::{Effort, Routing, Smoothing};

/// Enough for nearly every network that has a plan, and spent even if the budget is smaller.
const FIRST_EFFORT: Effort = Effort { patience: 60, steps: 30_000_000, tentative: false };
const GATHER_MOVES_PER_DEMAND: f64 = 8.0;

/// Routes everything with every link at its top rate. It keeps trying until the share `until` of the budget is used.
pub fn at_full_power(routing: &mut Routing, until: f64, dice: &mut Dice) -> Result<(), Infeasible> {
    routing.set_rungs(&routing.instance.tops());
    let mut effort = FIRST_EFFORT;
    loop {
        routing.release_pressure();
        let routed = routing.repair(effort, dice);
        routing.commit();
        if routed {
            return Ok(());
        }
        let verdict = infeasible::explain_overload(routing);
        if verdict.proved || routing.meter.used() >= until {
            return Err(verdict);
        }
        effort = Effort { patience: (effort.patience + 20).min(500), steps: 5_000_000, tentative: false };
        routing.scatter(dice);
    }
}

/// Gathers traffic under ever sharper smooth costs, until the share `until` of the budget is used at the latest.
/// Says whether the routing is valid afterwards.
pub fn gather(routing: &mut Routing, until: f64, dice: &mut Dice) -> bool {
    let (instance, meter) = (routing.instance, routing.meter);
    routing.set_rungs(&instance.tops());
    let slope = |link| {
        let (lowest, higher) = (instance.rung(link, 0), &instance.ladder(link)[1..]);
        higher.iter().map(|rung| (rung.cost - lowest.cost) as f64 / rung.capacity.max(1) as f64).reduce(f64::min)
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
        routing.settle_one(Smoothing { bend: 10.0 + 500.0 * phase * phase, hop_cost }, dice);
    }
    routing.release_pressure();
    routing.repair(Effort { patience: 10, steps: 10_000_000, tentative: false }, dice)
}

/// Routes everything at the running levels, raising the links that stay overloaded. Says whether that worked.
pub fn at_running_levels(routing: &mut Routing, levels: &[Level], dice: &mut Dice) -> bool {
    let instance = routing.instance;
    let nearest = |link: LinkId| {
        let running = levels.get(link.index())?;
        instance.ladder(link).iter().position(|rung| rung.level >= *running).map(|rung| rung as u8)
    };
    let mut rungs: Vec<_> = instance.links().map(|link| nearest(link).unwrap_or(instance.top(link))).collect();
    let mut connectivity = Connectivity::new(instance);
    for link in instance.links() {
        let asleep = !instance.rung(link, rungs[link.index()]).level.is_awake();
        if asleep && connectivity.weak_cut(instance, &rungs, link, routing.meter).is_some() {
            rungs[link.index()] = 1;
        }
    }
    routing.set_rungs(&rungs);
    for _ in 0..4 {
        let routed = routing.repair(Effort { patience: 12, steps: 10_000_000, tentative: false }, dice);
        routing.commit();
        if routed {
            return true;
        }
        for arc in routing.overloaded().to_vec() {
            let link = arc.link();
            routing.set_rung(link, routing.fitting_rung(link).max(routing.rungs()[link.index()]));
        }
    }
    false
}
