//! The inequalities that come from cuts, and the search for cuts whose inequalities the program's solution breaks.

use super::program::{Kind, Program, Row};
use crate::model::{LinkId, NodeId};
use crate::solve::budget::Meter;
use crate::solve::cuts::{Cut, Rule};
use crate::solve::instance::{Flow, Instance, RateStep};
use crate::solve::rng::SeededRng;

/// How many sets of nodes one round of separation grows.
const SEEDS: usize = 48;

/// Whether the other links of a cut must carry its traffic, within their rates, when this one is lost.
pub type MustSurvive<'a> = &'a dyn Fn(&Cut, LinkId) -> bool;

/// Adds the count of awake links, and the cut around each node.
pub fn seed(instance: &Instance, program: &mut Program, meter: &Meter) {
    let joining = instance.links().filter(|link| instance.paths_wanted[link.index()] > 0);
    let forest = instance.node_count() - instance.graph.component_count(|link| instance.paths_wanted[link.index()] > 0);
    if let Some(row) = program.row(Kind::AwakeCount, joining, |_, step| awake(step), forest as f64) {
        program.add(row);
    }
    for node in instance.nodes() {
        for row in rows_of(instance, program, &Cut::around(instance, &[node]), meter) {
            program.add(row);
        }
    }
}

/// Grows sets of nodes along the links that the solution makes large, and adds the most broken row of the tightest.
pub fn separate(
    instance: &Instance,
    program: &mut Program,
    must_survive: MustSurvive,
    meter: &Meter,
    rng: &mut SeededRng,
) {
    let capacities: Vec<_> = instance.links().map(|link| program.mean(link, |step| step.capacity as f64)).collect();
    let mut cuts: Vec<_> = instance.nodes().map(|node| Cut::around(instance, &[node])).collect();
    for _ in 0..SEEDS.min(2 * instance.node_count()) {
        let order = grow(instance, &capacities, meter, rng);
        let mut sizes: Vec<_> = (2..=order.len()).collect();
        sizes.sort_by(|&a, &b| order[a - 1].1.total_cmp(&order[b - 1].1));
        sizes.truncate(3);
        sizes.extend([2, 3 + rng.below(4)].into_iter().filter(|&size| size <= order.len()));
        for size in sizes {
            let members: Vec<_> = order[..size].iter().map(|&(node, _)| node).collect();
            meter.spend(members.iter().map(|node| 2 + instance.partners[node.index()].len() / 4).sum());
            cuts.push(Cut::around(instance, &members));
        }
    }
    let after_largest_loss = |cut: &Cut| {
        let largest = cut.links().max_by(|a, b| capacities[a.index()].total_cmp(&capacities[b.index()]))?;
        must_survive(cut, largest).then(|| cut.without(largest, instance.problem.policy.max_utilization))
    };
    let after_losses: Vec<_> = cuts.iter().filter_map(after_largest_loss).collect();
    for cut in cuts.into_iter().chain(after_losses) {
        let rows = rows_of(instance, program, &cut, meter).into_iter().map(|row| (program.violation(&row), row));
        if let Some((_, row)) = rows.filter(|(violation, _)| *violation > 0.02).max_by(|a, b| a.0.total_cmp(&b.0)) {
            program.add(row);
        }
    }
}

/// Nodes in the order in which they join a set, each with the spare capacity of the cut around the set so far.
fn grow(instance: &Instance, capacities: &[f64], meter: &Meter, rng: &mut SeededRng) -> Vec<(NodeId, f64)> {
    let nodes = instance.node_count();
    let (mut inside, mut pull) = (vec![false; nodes], vec![0.0; nodes]);
    let (mut order, mut frontier) = (Vec::new(), vec![NodeId::new(rng.below(nodes))]);
    let (mut capacity, mut out, mut back) = (0.0, 0, 0);
    let size = if rng.chance(0.5) { nodes - 1 } else { nodes.min(12) - 1 };
    while order.len() < size {
        let strongest =
            (0..frontier.len()).max_by(|&a, &b| f64::total_cmp(&pull[frontier[a].index()], &pull[frontier[b].index()]));
        let Some(node) = strongest.map(|position| frontier.swap_remove(position)) else { break };
        inside[node.index()] = true;
        for hop in instance.graph.hops_from(node) {
            let link_capacity = capacities[hop.arc.link().index()];
            capacity += if inside[hop.to.index()] { -link_capacity } else { link_capacity };
            if !inside[hop.to.index()] && pull[hop.to.index()] == 0.0 {
                frontier.push(hop.to);
            }
            pull[hop.to.index()] += (1.0 + link_capacity) * (0.5 + rng.unit());
        }
        for partner in &instance.partners[node.index()] {
            out += if inside[partner.node.index()] { -partner.received } else { partner.sent };
            back += if inside[partner.node.index()] { -partner.sent } else { partner.received };
        }
        meter.spend(8 + frontier.len() / 3 + instance.partners[node.index()].len() / 4);
        order.push((node, capacity - instance.problem.policy.duplex.load::<Flow>(out, back) as f64));
    }
    order
}

/// The cut's own rules, and its capacity rule rounded to whole multiples of each capacity that its links offer.
fn rows_of(instance: &Instance, program: &Program, cut: &Cut, meter: &Meter) -> Vec<Row> {
    let rule_row =
        |rule: Rule| program.row(Kind::Cut, cut.links(), |_, step| rule.value(step) as f64, rule.target() as f64);
    let mut rows: Vec<_> = cut.rules().into_iter().filter_map(rule_row).collect();

    let extra = |link, step: RateStep| step.capacity - instance.step(link, 0).capacity;
    let missing = cut.links().fold(cut.load(), |missing, link| (missing - instance.step(link, 0).capacity).max(0));
    let mut units: Vec<_> =
        cut.links().flat_map(|link| instance.steps(link).iter().map(move |&step| extra(link, step))).collect();
    units.sort_unstable();
    units.dedup();
    for unit in units.into_iter().filter(|&unit| unit > 0 && unit < missing && missing % unit > 0).take(8) {
        // Mixed-integer rounding: a part of a unit counts in full once it covers the remainder.
        let remainder = missing % unit;
        let rounded = |flow: Flow| (flow / unit) as f64 + (flow % unit).min(remainder) as f64 / remainder as f64;
        rows.extend(program.row(Kind::Cut, cut.links(), |link, step| rounded(extra(link, step)), rounded(missing)));
    }
    meter.spend((2 + rows.len()) * (20 + 8 * cut.arcs.len()));
    rows
}

fn awake(step: RateStep) -> f64 {
    f64::from(u8::from(step.level.is_awake()))
}
