//! A true lower bound on the step costs.
//!
//! Every valid plan obeys some linear inequalities over its links' rate steps: rounded cuts, a count of awake links, and
//! metric inequalities. Any prices on those give a bound by Lagrangian relaxation, so the bound holds wherever the
//! work stops. The prices come from a linear program that grows by the inequalities that its solution breaks.

mod inequalities;
mod metric;
mod program;

use petgraph::unionfind::UnionFind;

use super::budget::Meter;
use super::instance::{Cost, Instance};
use super::rng::SeededRng;
use crate::model::LinkId;
use inequalities::MustSurvive;
use metric::Metric;
use program::Program;

/// The cheapest links that keep the network together, whatever the traffic.
pub fn trivial(instance: &Instance) -> Cost {
    round_up(instance, cheapest_spanning(instance, |link, step| instance.step(link, step).cost as f64))
}

/// Improves on [`trivial`] until it stalls, meets `known`, or the share `until` of the budget is used.
pub fn lower_bound(instance: &Instance, known: Cost, meter: &Meter, until: f64) -> Cost {
    lower_bound_with_cuts(instance, known, meter, until, &|_, _| false)
}

/// The same for plans that must survive the loss of some links.
pub fn lower_bound_with_cuts(
    instance: &Instance,
    known: Cost,
    meter: &Meter,
    until: f64,
    must_survive: MustSurvive,
) -> Cost {
    let mut best = trivial(instance);
    if best >= known || meter.used() >= until {
        return best;
    }
    let mut rng = SeededRng::new(0, 0);
    let mut program = Program::new(instance);
    let mut metric = Metric::new(instance);
    inequalities::seed(instance, &mut program, meter);
    let mut stalled = 0;
    for round in 0u32.. {
        let out_of_time = || meter.used() >= until;
        if round % 3 == 0 {
            metric.add_inequality(&mut program, meter, out_of_time);
        }
        program.improve(100, meter);
        let (offset, costs) = program.priced_costs(|kind| kind != program::Kind::AwakeCount);
        let bound = round_up(
            instance,
            offset + cheapest_spanning(instance, |link, step| costs[link.index()][usize::from(step)]),
        );
        stalled = if bound > best + best / 5000 { 0 } else { stalled + 1 };
        best = best.max(bound);
        if best >= known || stalled > 12 || out_of_time() {
            break;
        }
        program.drop_idle_rows();
        inequalities::separate(instance, &mut program, must_survive, meter, &mut rng);
    }
    best
}

/// The least total of `cost` over rate steps whose awake links join all that the sleep rule wants joined.
fn cheapest_spanning(instance: &Instance, cost: impl Fn(LinkId, u8) -> f64) -> f64 {
    let mut total = 0.0;
    let mut extras = Vec::new();
    for link in instance.links() {
        let least_from = |first: u8| (first..=instance.top(link)).map(|step| cost(link, step)).fold(f64::MAX, f64::min);
        total += least_from(0);
        if instance.paths_wanted[link.index()] > 0 {
            let first_awake = u8::from(!instance.step(link, 0).level.is_awake());
            extras.push((least_from(first_awake) - least_from(0), link));
        }
    }
    extras.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut joined = UnionFind::<u32>::new(instance.node_count());
    for (extra, link) in extras {
        let [a, b] = instance.ends(link);
        if joined.union(a.0, b.0) {
            total += extra;
        }
    }
    total
}

/// The next cost that a plan can have, after a margin for the rounding of floats.
fn round_up(instance: &Instance, bound: f64) -> Cost {
    let steps =
        instance.links().flat_map(|link| instance.steps(link).windows(2)).map(|pair| pair[1].cost - pair[0].cost);
    let grid = steps.fold(0, greatest_common_divisor).max(1);
    let least: Cost = instance.links().map(|link| instance.step(link, 0).cost).sum();
    let above = (bound - bound.abs() * 1e-9 - least as f64).max(0.0);
    least.saturating_add(((above / grid as f64).ceil() as Cost).saturating_mul(grid))
}

fn greatest_common_divisor(a: Cost, b: Cost) -> Cost {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}
