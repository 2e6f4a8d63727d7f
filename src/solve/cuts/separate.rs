//! Finds the cut that explains an overload.
//!
//! A set of nodes grows from one end of the overloaded link, always over the link with the most room, so that the
//! links around it are as full as can be. Every set on the way is tested.

use std::collections::BinaryHeap;

use super::Cut;
use crate::model::{ArcId, NodeId};
use crate::solve::instance::{Flow, Instance};
use crate::solve::routing::Routing;

pub struct Separator {
    inside: Vec<bool>,
    members: Vec<NodeId>,
    frontier: BinaryHeap<(Flow, NodeId)>,
}

impl Separator {
    pub fn new(instance: &Instance) -> Self {
        Self { inside: vec![false; instance.node_count()], members: Vec::new(), frontier: BinaryHeap::new() }
    }

    /// One side of a cut through this arc that has less capacity than traffic, and the cut.
    pub fn short_cut(&mut self, routing: &Routing, arc: ArcId) -> Option<(&[NodeId], Cut)> {
        let size = self.grow(routing, arc, false).or_else(|| self.grow(routing, arc.reverse(), true))?;
        for node in self.members.drain(size..) {
            self.inside[node.index()] = false;
        }
        Some((&self.members, Cut::new(routing.instance, &self.members, &self.inside)))
    }

    /// Grows from the arc's tail, never to its head. Returns the size of the set that is furthest short, if any is.
    fn grow(&mut self, routing: &Routing, arc: ArcId, inbound: bool) -> Option<usize> {
        let instance = routing.instance;
        for node in self.members.drain(..) {
            self.inside[node.index()] = false;
        }
        self.frontier.clear();
        self.frontier.push((0, instance.graph.tail(arc)));
        let (mut capacity, mut out, mut back) = (0i128, 0, 0);
        let (mut worst, mut worst_size) = (0, None);
        while let Some((_, node)) = self.frontier.pop() {
            if node == instance.graph.head(arc) || std::mem::replace(&mut self.inside[node.index()], true) {
                continue;
            }
            self.members.push(node);
            for hop in routing.exits(node) {
                let link = hop.arc.link();
                let along = if inbound { hop.arc.reverse() } else { hop.arc };
                let rate = instance.rung(link, routing.rungs()[link.index()]).capacity;
                if self.inside[hop.to.index()] {
                    capacity -= i128::from(rate - instance.background(along.reverse()));
                } else {
                    capacity += i128::from(rate - instance.background(along));
                    self.frontier.push((routing.room(along), hop.to));
                }
            }
            let partners = &instance.partners[node.index()];
            for partner in partners {
                let inside = self.inside[partner.node.index()];
                out += if inside { -partner.received } else { partner.sent };
                back += if inside { -partner.sent } else { partner.received };
            }
            routing.meter.spend(4 + 2 * routing.exits(node).len() + partners.len() / 4);
            let shortfall = i128::from(instance.problem.policy.duplex.load(out, back)) - capacity;
            if shortfall > worst {
                (worst, worst_size) = (shortfall, Some(self.members.len()));
            }
        }
        worst_size
    }
}
