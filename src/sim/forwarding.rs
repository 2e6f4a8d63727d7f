//! Where simulated traffic goes: by lowtide's routes where a node has one, and else by a routing daemon's.
//!
//! It shares no code with the rollout's own predictions, so that it can check them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::phy::Phy;
use crate::model::{ArcId, Demand, Graph, NodeId};
use crate::protocol::messages::RouteKey;

/// What a link costs the routing daemon once it is drained; any other costs 1.
const DRAINED_COST: u64 = 65_535;

/// The fate of the traffic under the present routes, in bit/s.
#[derive(Clone, Debug, Default)]
pub struct Flows {
    /// By arc, even where that is more than the link's rate.
    pub offered: Vec<f64>,
    /// By demand: its path's length, averaged over ECMP.
    pub hops: Vec<f64>,
    /// What meets a node with no route.
    pub unroutable: f64,
    /// What goes round in a loop.
    pub looping: f64,
}

/// A link-state routing daemon with ECMP that converges at once: by node, its `(destination, arc)` entries, sorted.
pub fn native_routes(graph: &Graph, phys: &[Phy]) -> Vec<Vec<(NodeId, ArcId)>> {
    let cost = |arc: ArcId| {
        let phy = &phys[arc.link().index()];
        phy.speed.map(|_| if phy.drained[arc.side()] { DRAINED_COST } else { 1 })
    };
    let mut routes = vec![Vec::new(); graph.node_count()];
    let mut queue = BinaryHeap::new();
    for to in (0..graph.node_count()).map(NodeId::new) {
        let mut distances = vec![u64::MAX; graph.node_count()];
        distances[to.index()] = 0;
        queue.push(Reverse((0, to)));
        while let Some(Reverse((distance, node))) = queue.pop() {
            if distance > distances[node.index()] {
                continue;
            }
            for hop in graph.hops_from(node) {
                let theirs = &mut distances[hop.to.index()];
                if cost(hop.arc).is_some_and(|cost| theirs.saturating_add(cost) == distance) {
                    routes[node.index()].push((to, hop.arc));
                } else if let Some(back) = cost(hop.arc.reverse()).filter(|back| distance + back < *theirs) {
                    *theirs = distance + back;
                    queue.push(Reverse((*theirs, hop.to)));
                }
            }
        }
    }
    routes
}

/// Follows every demand hop by hop. As in the kernel, a route over a port without carrier is passed over.
pub fn forward(
    graph: &Graph,
    phys: &[Phy],
    routes: &[BTreeMap<RouteKey, ArcId>],
    native: &[Vec<(NodeId, ArcId)>],
    demands: &[Demand],
) -> Flows {
    let mut flows = Flows { offered: vec![0.0; 2 * graph.link_count()], ..Flows::default() };
    let (mut front, mut next) = (Vec::<(NodeId, f64)>::new(), Vec::<(NodeId, f64)>::new());
    for &Demand { from, to, rate } in demands {
        let (rate, mut hops) = (rate.as_f64(), 0.0);
        front.clear();
        front.push((from, 1.0));
        for _ in 0..=graph.node_count() {
            for (node, share) in front.drain(..).filter(|&(node, _)| node != to) {
                let own =
                    [Some(from), None].into_iter().find_map(|from| routes[node.index()].get(&RouteKey { to, from }));
                let own = own.filter(|arc| phys[arc.link().index()].speed.is_some()).map(|&arc| (to, arc));
                let ways = match &own {
                    Some(own) => std::slice::from_ref(own),
                    None => entries_for(&native[node.index()], to),
                };
                if ways.is_empty() {
                    flows.unroutable += rate * share;
                }
                for &(_, arc) in ways {
                    let share = share / ways.len() as f64;
                    flows.offered[arc.index()] += rate * share;
                    hops += share;
                    match next.iter_mut().find(|entry| entry.0 == graph.head(arc)) {
                        Some(entry) => entry.1 += share,
                        None => next.push((graph.head(arc), share)),
                    }
                }
            }
            std::mem::swap(&mut front, &mut next);
            if front.is_empty() {
                break;
            }
        }
        flows.looping += rate * front.iter().map(|entry| entry.1).sum::<f64>();
        flows.hops.push(hops);
    }
    flows
}

fn entries_for(entries: &[(NodeId, ArcId)], to: NodeId) -> &[(NodeId, ArcId)] {
    &entries[entries.partition_point(|entry| entry.0 < to)..entries.partition_point(|entry| entry.0 <= to)]
}
