//! The one move on routes: take all that a tree carries through a node, and send it on the cheapest way from there.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Assignment, NO_ARC, follow, within_hop_limits};
use crate::model::{ArcId, NodeId, UNREACHABLE};
use crate::solve::instance::Flow;

/// A* overrates the hops that remain by this much, since sleeping links make most ways longer than the shortest.
const GREED: f32 = 1.2;
/// A path that works moves for the sake of room only if that cuts its cost to this share.
const WORTH_A_MOVE: f32 = 0.9;

/// Scratch space for the path search, which allocates nothing.
pub struct PathFinder {
    labels: Vec<Label>,
    stamp: u64,
    /// The bits of a positive cost, which sort as the cost does, above a node.
    queue: BinaryHeap<Reverse<u64>>,
    chain: Vec<ArcId>,
    /// By node; all zero between uses.
    pub flows: Vec<Flow>,
}

#[derive(Clone, Copy, Default)]
struct Label {
    stamp: u64,
    place: Place,
    /// From the start of the search, or for a node that is `Attached`, from there to the destination.
    cost: f32,
    hops: u32,
    came_by: ArcId,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    /// The tree has no traffic here.
    #[default]
    Free,
    /// Its traffic passes through the node that moves. A path may cross it, and turns its next hop.
    Upstream,
    /// It has its own way to the destination, which a path must follow from here on.
    Attached,
}

/// What a way costs beyond its hops.
#[derive(Clone, Copy)]
pub enum Pricing {
    /// Nothing, but it must have room.
    Strict,
    /// Overload, at the prices that a repair has reached.
    Negotiated,
    Smooth(Smoothing),
    /// Crowding, counted in hops by this unit. It must have room.
    Crowding {
        unit: f64,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Smoothing {
    /// Zero joins the corners with straight lines.
    pub bend: f64,
    /// The cost for each bit/s that counts as much as one hop.
    pub hop_cost: f64,
}

/// What is being moved.
#[derive(Clone, Copy)]
struct Branch {
    tree: usize,
    start: NodeId,
    flow: Flow,
    per_flow: f32,
    pricing: Pricing,
}

impl PathFinder {
    pub fn new(nodes: usize) -> Self {
        let labels = vec![Label::default(); nodes];
        Self { labels, stamp: 0, queue: BinaryHeap::new(), chain: Vec::new(), flows: vec![0; nodes] }
    }
}

impl Assignment<'_> {
    /// Moves the tree's traffic at `start` to the way with the fewest hops and the least overload, and says whether
    /// that is a new one.
    pub(super) fn reroute(&mut self, tree: usize, start: NodeId, pricing: Pricing) -> bool {
        let cell = tree * self.nodes + start.index();
        let (flow, first_arc) = (self.flow[cell], self.next[cell]);
        if flow == 0 {
            return false;
        }
        let branch = Branch { tree, start, flow, per_flow: 1.0 / flow as f32, pricing };
        let most_hops = self.hops_left(tree, start);
        let mark = self.undo_log.len();
        self.shift(tree, self.instance.graph.head(first_arc), -flow);
        self.set(tree, start, NO_ARC, flow);
        let to_beat: f32 = match self.is_awake(first_arc.link()) {
            true => self.undo_log[mark..].iter().map(|old| self.arc_cost(branch, old.next, flow)).sum(),
            false => f32::INFINITY,
        };
        let gain = if matches!(pricing, Pricing::Crowding { .. }) { WORTH_A_MOVE } else { 0.9999 };
        if let Some(last_arc) = self.cheapest_way(branch, to_beat * gain, most_hops) {
            self.attach(branch, last_arc);
            if within_hop_limits(self.instance, &self.trees.members[tree], self.tree_hops(tree)) {
                return true;
            }
        }
        self.unwind(mark);
        false
    }

    /// The most hops from `start` on that keep every demand through it within its limit.
    fn hops_left(&self, tree: usize, start: NodeId) -> u32 {
        let instance = self.instance;
        if instance.problem.policy.max_extra_hops.is_none() {
            return UNREACHABLE;
        }
        self.meter.spend(4 * self.trees.members[tree].len());
        let left = self.trees.members[tree].iter().filter_map(|demand| {
            let mut arcs = follow(instance, self.tree_hops(tree), demand.from);
            let before = arcs.position(|arc| instance.graph.tail(arc) == start)?;
            Some(instance.hop_limit(demand.from, demand.to).saturating_sub(before as u32))
        });
        left.min().unwrap_or(UNREACHABLE)
    }

    #[inline(always)]
    fn arc_cost(&self, branch: Branch, arc: ArcId, flow: Flow) -> f32 {
        let load_slot = self.instance.load_slot(arc);
        let overload = flow - self.room[load_slot].max(0);
        let overloaded_share = overload.max(0) as f32 * branch.per_flow;
        match branch.pricing {
            Pricing::Strict | Pricing::Crowding { .. } if overload > 0 => f32::INFINITY,
            Pricing::Strict => 1.0,
            Pricing::Crowding { unit } => 1.0 + (unit * self.crowding(arc, flow)) as f32,
            Pricing::Negotiated => {
                let weight = self.prices.weight(load_slot);
                0.75 + weight * (0.25 + 3.0 * overloaded_share)
            }
            Pricing::Smooth(smoothing) => {
                let rise = self.smooth_rise(smoothing, arc, flow).max(0.0) / smoothing.hop_cost;
                1.0 + rise as f32 * branch.per_flow + 1e4 * overloaded_share
            }
        }
    }

    /// A* from the branch's start to a node that is attached. Returns the last arc of a way cheaper than `to_beat`.
    fn cheapest_way(&mut self, branch: Branch, mut to_beat: f32, most_hops: u32) -> Option<ArcId> {
        let destination = self.trees.destination(branch.tree);
        let hops_to = self.instance.hops_to(destination);
        let key = |estimate: f32, node: NodeId| Reverse(u64::from(estimate.to_bits()) << 32 | u64::from(node.0));
        let greed = if matches!(branch.pricing, Pricing::Strict) { 1.0 } else { GREED };
        self.finder.stamp += 1;
        let origin = Label { stamp: self.finder.stamp, place: Place::Upstream, cost: 0.0, hops: 0, came_by: NO_ARC };
        self.finder.labels[branch.start.index()] = origin;
        self.finder.labels[destination.index()] = Label { place: Place::Attached, ..origin };
        self.finder.queue.clear();
        self.finder.queue.push(key(0.0, branch.start));

        let mut last_arc = None;
        while let Some(Reverse(entry)) = self.finder.queue.pop() {
            let (estimate, node) = (f32::from_bits((entry >> 32) as u32), entry as u32 as usize);
            let here = self.finder.labels[node];
            if estimate >= to_beat {
                break;
            }
            if estimate > here.cost + greed * hops_to[node] as f32 {
                continue;
            }
            self.meter.spend(3 + self.exits[node].len());
            for exit in 0..self.exits[node].len() {
                let hop = self.exits[node][exit];
                let there = self.label(branch, hop.to);
                // Traffic that already passes an upstream node need not travel there.
                let stays = match there.place {
                    Place::Upstream => self.flow[branch.tree * self.nodes + hop.to.index()],
                    _ => 0,
                };
                let cost = here.cost + self.arc_cost(branch, hop.arc, branch.flow - stays);
                if there.place == Place::Attached {
                    if cost + there.cost < to_beat && here.hops + there.hops < most_hops {
                        (to_beat, last_arc) = (cost + there.cost, Some(hop.arc));
                    }
                    continue;
                }
                let estimate = cost + greed * hops_to[hop.to.index()] as f32;
                if cost < there.cost && estimate < to_beat && here.hops + hops_to[hop.to.index()] < most_hops {
                    self.finder.labels[hop.to.index()] = Label { cost, hops: here.hops + 1, came_by: hop.arc, ..there };
                    self.finder.queue.push(key(estimate, hop.to));
                }
            }
        }
        last_arc
    }

    #[inline]
    fn label(&mut self, branch: Branch, node: NodeId) -> Label {
        let stamp = self.finder.stamp;
        if self.finder.labels[node.index()].stamp != stamp {
            if self.next[branch.tree * self.nodes + node.index()] == NO_ARC {
                self.finder.labels[node.index()] = Label { stamp, cost: f32::INFINITY, ..Label::default() };
            } else {
                self.label_branch(branch, node);
            }
        }
        self.finder.labels[node.index()]
    }

    /// Labels a node of the tree, and those between it and the first that has a label.
    fn label_branch(&mut self, branch: Branch, mut node: NodeId) {
        while self.finder.labels[node.index()].stamp != self.finder.stamp {
            let arc = self.next[branch.tree * self.nodes + node.index()];
            self.finder.chain.push(arc);
            node = self.instance.graph.head(arc);
        }
        self.meter.spend(self.finder.chain.len());
        let mut label = self.finder.labels[node.index()];
        while let Some(arc) = self.finder.chain.pop() {
            label.hops += 1;
            label.cost = match label.place {
                Place::Attached => label.cost + self.arc_cost(branch, arc, branch.flow),
                _ => f32::INFINITY,
            };
            self.finder.labels[self.instance.graph.tail(arc).index()] = label;
        }
    }

    /// Turns the next hops along the way that was found, from its end backward so that no loop ever forms.
    fn attach(&mut self, branch: Branch, last_arc: ArcId) {
        let (graph, tree) = (&self.instance.graph, branch.tree);
        let mut arc = last_arc;
        while arc != NO_ARC {
            let node = graph.tail(arc);
            let cell = tree * self.nodes + node.index();
            let (old_arc, flow) = (self.next[cell], self.flow[cell]);
            self.set(tree, node, arc, flow);
            if flow > 0 {
                self.shift(tree, graph.head(arc), flow);
            }
            // Second, since the old way may rejoin the new one, which must not run dry in between.
            if old_arc != NO_ARC {
                self.shift(tree, graph.head(old_arc), -flow);
            }
            self.finder.chain.push(arc);
            arc = self.finder.labels[node.index()].came_by;
        }
        while let Some(arc) = self.finder.chain.pop() {
            if self.flow[tree * self.nodes + graph.tail(arc).index()] == 0 {
                self.set(tree, graph.tail(arc), NO_ARC, 0);
            }
        }
    }

    /// Adds to a tree's traffic from a node to the destination, or to the start of a branch that is cut loose.
    fn shift(&mut self, tree: usize, mut node: NodeId, amount: Flow) {
        let destination = self.trees.destination(tree);
        while node != destination {
            let cell = tree * self.nodes + node.index();
            let (arc, flow) = (self.next[cell], self.flow[cell] + amount);
            self.set(tree, node, if flow == 0 { NO_ARC } else { arc }, flow);
            if arc == NO_ARC {
                break;
            }
            node = self.instance.graph.head(arc);
        }
    }
}
