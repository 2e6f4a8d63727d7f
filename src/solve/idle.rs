//! Paths for demands of rate zero. They keep no link awake, and get a path wherever the awake links offer one.

use std::collections::VecDeque;

use super::assignment::{NO_ARC, follow};
use super::instance::Instance;
use crate::model::{ArcId, BitRate, Forwarding, NodeId, Plan};

pub fn route_idle_demands(instance: &Instance, plan: &mut Plan) {
    let (network, demands) = (instance.problem.network, instance.problem.demands);
    if demands.iter().all(|demand| demand.rate > BitRate::ZERO) {
        return;
    }
    let mut order: Vec<_> = (0..demands.len()).collect();
    order.sort_by_key(|&index| demands[index].to);
    for group in order.chunk_by(|&a, &b| demands[a].to == demands[b].to) {
        let destination = demands[group[0]].to;
        let mut next = vec![NO_ARC; instance.node_count()];
        for &index in group.iter().filter(|_| instance.problem.policy.forwarding == Forwarding::PerDestination) {
            let mut at = demands[index].from;
            for &link in &plan.paths[index] {
                let Some(arc) = network.arc_from(at, link) else { break };
                next[at.index()] = arc;
                at = network.head(arc);
            }
        }
        complete_tree(instance, plan, destination, &mut next);
        for &index in group.iter().filter(|&&index| demands[index].rate == BitRate::ZERO) {
            let path: Vec<_> = follow(instance, &next, demands[index].from).map(ArcId::link).collect();
            if path.len() as u32 <= instance.hop_limit(demands[index].from, destination) {
                plan.paths[index] = path;
            }
        }
    }
}

/// Gives each node without a next hop the one that is nearest to the destination, given the others' next hops.
fn complete_tree(instance: &Instance, plan: &Plan, destination: NodeId, next: &mut [ArcId]) {
    let mut queue = VecDeque::from([destination]);
    while let Some(node) = queue.pop_front() {
        for hop in instance.graph.hops_from(node) {
            let free = next[hop.to.index()] == NO_ARC && hop.to != destination;
            if free && plan.levels[hop.arc.link().index()].is_awake() {
                next[hop.to.index()] = hop.arc.reverse();
            }
            if next[hop.to.index()] == hop.arc.reverse() {
                queue.push_back(hop.to);
            }
        }
    }
}
