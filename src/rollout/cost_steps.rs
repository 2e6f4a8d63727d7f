//! Changes of link costs that loop no packet, in whatever order the routers take them up.
//!
//! While a new cost floods, each router forwards by the old next hops or by the new ones. No packet can loop if those
//! together have no cycle, and that always holds for a change by one. So a link is costed out, and in again, by the
//! largest steps for which it holds (Francois, Shand and Bonaventure, INFOCOM 2007).

use std::borrow::Cow;

use super::{Fabric, Prediction};
use crate::model::{ArcId, Graph, LinkId, NodeId};
use crate::routing::native::PathsTo;

/// The extra cost of a link that is costed out, which outweighs any way around it.
pub const COSTED_OUT: u32 = 1 << 24;

const MOST_AT_ONCE: u32 = 4;
/// Each further link doubles the combinations to check. They stay below this, times nodes, times links.
const WORK: usize = 200_000;

/// A change of what is added to a link's cost, in both directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CostChange {
    pub link: LinkId,
    pub from: u32,
    pub to: u32,
    /// The most that its routers can add short of [`COSTED_OUT`]. Zero where they can only cost it out or in.
    pub most: u32,
}

/// How many links may be on their way out or in together.
pub fn most_at_once(graph: &Graph) -> usize {
    (WORK / (graph.node_count() * graph.link_count()).max(1)).max(2).ilog2().min(MOST_AT_ONCE) as usize
}

/// The next step for the first of the `wanted` changes, and for as many of the others as are safe beside it.
pub fn next_steps(fabric: &Fabric, prediction: &Prediction, wanted: &[CostChange]) -> Vec<CostChange> {
    let most = most_at_once(&fabric.graph);
    let mut steps = Vec::new();
    for &change in wanted.iter().take(2 * most) {
        steps.push(CostChange { to: largest_step(fabric, prediction, change), ..change });
        let views = Views::new(fabric, &steps);
        if steps.len() > 1 && prediction.paths().any(|paths| views.can_loop(paths)) {
            steps.pop();
        } else if steps.len() == most {
            break;
        }
    }
    steps
}

/// Where no step is small enough, as with hooks, this is the whole change.
fn largest_step(fabric: &Fabric, prediction: &Prediction, change: CostChange) -> u32 {
    let rising = change.to > change.from;
    let smallest = if rising { change.from + 1 } else { change.from.saturating_sub(1).min(change.most) };
    if change.most == 0 || smallest > change.most {
        return change.to;
    }
    let mut step = change.to;
    for paths in prediction.paths() {
        let loops = |to| Views::new(fabric, &[CostChange { to, ..change }]).can_loop(paths);
        if step != smallest && loops(step) {
            // A step that loops would still loop if it were larger.
            let (mut safe, mut looping) = (smallest, step.min(change.most + 1));
            while safe.abs_diff(looping) > 1 {
                let middle = safe.midpoint(looping);
                *(if loops(middle) { &mut looping } else { &mut safe }) = middle;
            }
            step = safe;
        }
    }
    step
}

/// The costs that a router may go by while some steps flood: one set for each subset of them that it knows of.
struct Views<'a> {
    fabric: &'a Fabric,
    /// Those of the steps' links.
    arcs: Vec<ArcId>,
    costs: Vec<Vec<Option<u32>>>,
}

impl<'a> Views<'a> {
    fn new(fabric: &'a Fabric, steps: &[CostChange]) -> Self {
        let costs_under = |known: usize| {
            let mut costs = fabric.costs_in_force.clone();
            for (bit, step) in steps.iter().enumerate() {
                let extra = if known >> bit & 1 == 1 { step.to } else { step.from };
                for (side, own) in fabric.link(step.link).cost.into_iter().enumerate() {
                    let cost = &mut costs[step.link.arc(side).index()];
                    *cost = cost.map(|_| own.saturating_add(extra));
                }
            }
            costs
        };
        let arcs = steps.iter().flat_map(|step| [step.link.arc(0), step.link.arc(1)]).collect();
        Self { fabric, arcs, costs: (0..1 << steps.len()).map(costs_under).collect() }
    }

    /// Whether a packet can loop on its way to the destination of these paths, which are under the costs in force.
    fn can_loop(&self, paths: &PathsTo) -> bool {
        let views = self.costs.iter().map(|costs| self.fabric.topology(costs).paths_after(paths, &self.arcs));
        let mut new: Vec<_> = views.filter(|view| matches!(view, Cow::Owned(_))).collect();
        if new.len() < self.costs.len() {
            new.push(Cow::Borrowed(paths));
        }
        new.len() > 1 && has_cycle(&self.fabric.graph, &new)
    }
}

/// Removes nodes that no next hop leads to, until only cycles are left.
fn has_cycle(graph: &Graph, views: &[Cow<PathsTo>]) -> bool {
    let next = |node: usize| {
        views.iter().flat_map(move |view| view.next_hops(NodeId::new(node))).map(|&arc| graph.head(arc).index())
    };
    let mut inbound = vec![0u32; graph.node_count()];
    (0..graph.node_count()).flat_map(next).for_each(|node| inbound[node] += 1);
    let mut free: Vec<_> = (0..graph.node_count()).filter(|&node| inbound[node] == 0).collect();
    while let Some(node) = free.pop() {
        for next in next(node) {
            inbound[next] -= 1;
            free.extend((inbound[next] == 0).then_some(next));
        }
    }
    inbound.iter().any(|&count| count > 0)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::Network;
    use crate::model::testing::{network, random_network};

    /// Takes the links from one extra cost to the other, and returns each set of steps with the fabric before it.
    fn walk(network: Network, links: &[u32], (from, to): (u32, u32)) -> Vec<(Fabric, Vec<CostChange>)> {
        let mut fabric = Fabric::new(Arc::new(network), &[]);
        let mut wanted: Vec<_> =
            links.iter().map(|&l| CostChange { link: LinkId(l), from, to, most: 60_000 }).collect();
        let mut taken = Vec::new();
        loop {
            wanted.iter().for_each(|change| set(&mut fabric, change.link, change.from));
            wanted.retain(|change| change.from != to);
            if wanted.is_empty() {
                return taken;
            }
            let steps = next_steps(&fabric, &Prediction::new(&fabric), &wanted);
            for step in &steps {
                wanted.iter_mut().filter(|change| change.link == step.link).for_each(|change| change.from = step.to);
            }
            taken.push((fabric.clone(), steps));
        }
    }

    fn set(fabric: &mut Fabric, link: LinkId, extra: u32) {
        (0..2).for_each(|side| {
            fabric.costs_in_force[link.arc(side).index()] = Some(fabric.link(link).cost[side] + extra)
        });
    }

    #[test]
    fn a_ring_needs_steps_and_a_twin_link_does_not() {
        let mut ring = network(6, &[(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)]);
        ring.links.iter_mut().for_each(|link| link.cost = 10);
        let costs =
            |walk: Vec<(Fabric, Vec<CostChange>)>| walk.iter().map(|(_, steps)| steps[0].to).collect::<Vec<_>>();
        assert_eq!(costs(walk(ring.clone(), &[0], (0, COSTED_OUT))), [19, 39, COSTED_OUT]);
        assert_eq!(costs(walk(ring, &[0], (COSTED_OUT, 0))), [21, 1, 0]);
        assert_eq!(costs(walk(network(2, &[(0, 1), (0, 1)]), &[0], (0, COSTED_OUT))), [COSTED_OUT]);
    }

    /// Each end of a link floods its own cost, so here each direction is old or new by itself.
    #[test]
    fn no_order_of_updates_loops() {
        let mut joint_steps = 0;
        for seed in 0..150 {
            let mut network = random_network(seed, 4 + seed as usize % 6);
            network.links.iter_mut().zip(seed..).for_each(|(link, draw)| link.cost = 1 + (draw * draw % 7) as u32);
            // No link is ever drained that has no way around.
            let (graph, mut links) = (Graph::new(&network), Vec::new());
            for link in network.link_ids() {
                let joined = graph.component_count(|other| other != link && !links.contains(&other.0)) == 1;
                links.extend((joined && links.len() < 3).then_some(link.0));
            }
            for ends in [(0, COSTED_OUT), (COSTED_OUT, 0)] {
                for (fabric, steps) in walk(network.clone(), &links, ends) {
                    joint_steps += usize::from(steps.len() > 1);
                    for to in network.node_ids() {
                        let view = |known: usize| {
                            let mut costs = fabric.costs_in_force.clone();
                            for bit in (0..2 * steps.len()).filter(|bit| known >> bit & 1 == 1) {
                                let step = steps[bit / 2];
                                costs[step.link.arc(bit % 2).index()] = Some(network.link(step.link).cost + step.to);
                            }
                            Cow::Owned(fabric.topology(&costs).paths_to(to))
                        };
                        let views: Vec<_> = (0..1 << (2 * steps.len())).map(view).collect();
                        assert!(!has_cycle(&fabric.graph, &views), "seed {seed}: {steps:?} toward {to:?}");
                    }
                }
            }
        }
        assert!(joint_steps > 100, "{joint_steps}");
    }
}
