//! Shortest ways from every node to one destination, under any lengths.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::assignment::NO_ARC;
use super::budget::Meter;
use super::instance::{ActiveDemand, Flow, Instance};
use crate::model::{ArcId, NodeId};

pub struct Distances {
    /// By node.
    pub distance: Vec<f64>,
    /// By node; `NO_ARC` at the destination and where there is no way.
    pub next: Vec<ArcId>,
    /// The nodes that have a way, nearest first.
    order: Vec<NodeId>,
    /// The bits of a distance, which sort as it does.
    queue: BinaryHeap<Reverse<(u64, NodeId)>>,
    flows: Vec<Flow>,
}

impl Distances {
    pub fn new(instance: &Instance) -> Self {
        let nodes = instance.node_count();
        Self {
            distance: vec![0.0; nodes],
            next: vec![NO_ARC; nodes],
            order: Vec::new(),
            queue: BinaryHeap::new(),
            flows: vec![0; nodes],
        }
    }

    /// Dijkstra's algorithm over the usable links. Lengths are not negative.
    pub fn measure(&mut self, instance: &Instance, destination: NodeId, length: impl Fn(ArcId) -> f64, meter: &Meter) {
        meter.spend(4 * instance.node_count() + instance.link_count());
        self.distance.fill(f64::INFINITY);
        self.next.fill(NO_ARC);
        self.order.clear();
        self.distance[destination.index()] = 0.0;
        self.queue.push(Reverse((0, destination)));
        while let Some(Reverse((bits, node))) = self.queue.pop() {
            let here = self.distance[node.index()];
            if bits != here.to_bits() {
                continue;
            }
            self.order.push(node);
            for hop in instance.graph.hops_from(node) {
                let distance = here + length(hop.arc.reverse());
                if distance < self.distance[hop.to.index()] && instance.usable(hop.arc.link()) {
                    (self.distance[hop.to.index()], self.next[hop.to.index()]) = (distance, hop.arc.reverse());
                    self.queue.push(Reverse((distance.to_bits(), hop.to)));
                }
            }
        }
    }

    /// Tells `carry` what each arc gets when these demands, all to the measured destination, take their shortest ways.
    pub fn send(&mut self, instance: &Instance, needs: &[ActiveDemand], mut carry: impl FnMut(ArcId, Flow)) {
        for demand in needs {
            self.flows[demand.from.index()] += demand.rate;
        }
        for node in self.order.iter().rev() {
            let (flow, arc) = (std::mem::take(&mut self.flows[node.index()]), self.next[node.index()]);
            if flow > 0 && arc != NO_ARC {
                carry(arc, flow);
                self.flows[instance.graph.head(arc).index()] += flow;
            }
        }
    }
}
