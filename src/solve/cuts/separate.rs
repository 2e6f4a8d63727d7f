//! Finds the cut that explains an overload.
//!
//! A set of nodes grows from one end of the overloaded link, always over the link with the most room, so that the
//! links around it are as full as can be. Every set on the way is tested.

use std::collections::BinaryHeap;

use super::Cut;
use crate::model::{ArcId, NodeId};
use crate::solve::assignment::Assignment;
use crate::solve::instance::{Flow, Instance};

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
    pub fn overloaded_cut(&mut self, assignment: &Assignment, arc: ArcId) -> Option<(&[NodeId], Cut)> {
        let size = self.grow(assignment, arc, false).or_else(|| self.grow(assignment, arc.reverse(), true))?;
        for node in self.members.drain(size..) {
            self.inside[node.index()] = false;
        }
        Some((&self.members, Cut::new(assignment.instance, &self.members, &self.inside)))
    }

    /// Grows from the arc's tail, never to its head. Returns the size of the set that is furthest short, if any is.
    fn grow(&mut self, assignment: &Assignment, arc: ArcId, inbound: bool) -> Option<usize> {
        let instance = assignment.instance;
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
            for hop in assignment.exits(node) {
                let link = hop.arc.link();
                let along = if inbound { hop.arc.reverse() } else { hop.arc };
                let rate = instance.step(link, assignment.link_steps()[link.index()]).capacity;
                if self.inside[hop.to.index()] {
                    capacity -= i128::from(rate - instance.background(along.reverse()));
                } else {
                    capacity += i128::from(rate - instance.background(along));
                    self.frontier.push((assignment.room(along), hop.to));
                }
            }
            let partners = &instance.partners[node.index()];
            for partner in partners {
                let inside = self.inside[partner.node.index()];
                out += if inside { -partner.received } else { partner.sent };
                back += if inside { -partner.sent } else { partner.received };
            }
            assignment.meter.spend(4 + 2 * assignment.exits(node).len() + partners.len() / 4);
            let shortfall = i128::from(instance.problem.policy.duplex.load(out, back)) - capacity;
            if shortfall > worst {
                (worst, worst_size) = (shortfall, Some(self.members.len()));
            }
        }
        worst_size
    }
}
