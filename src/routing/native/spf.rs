//! Incremental SPF: what one link's coming or going does to the paths and traffic toward one destination.
//!
//! Only the nodes whose next hops change are visited, and those downstream whose traffic changes (Ramalingam and Reps).

use super::adjacency::{Adjacency, Neighbor};
use crate::model::{ArcId, LinkId, NodeId};

/// The distance of a node that has no path. A cost can still be added to it.
const NO_PATH: u64 = 1 << 63;
/// A change of traffic below this share of it is what is left when equal sums are subtracted.
const NOISE: f64 = 1e-13;

/// The least-cost paths toward one destination, and the traffic on them.
#[derive(Clone)]
pub(super) struct Tree {
    pub to: NodeId,
    pub distances: Vec<u64>,
    pub nodes: Vec<Forwarder>,
}

/// What one node does for one destination.
#[derive(Clone, Copy, Default)]
pub(super) struct Forwarder {
    /// In bit/s: its own traffic, and what passes through it.
    pub traffic: f64,
    pub next_hops: u32,
    /// Of its longest path; zero where it has none.
    pub hops: u32,
}

/// Working memory, and the outcome of the last run.
#[derive(Clone)]
pub struct Spf {
    /// Elementary steps so far. The owner may reset it.
    pub steps: usize,
    pub(super) distances: Vec<u64>,
    /// The nodes whose next hops may have changed.
    pub(super) rerouted: Vec<NodeId>,
    /// The new state of those, and of the nodes whose traffic has changed. Hops are not brought up to date.
    pub(super) changed: Vec<(NodeId, Forwarder)>,
    marks: Vec<Mark>,
    stack: Vec<NodeId>,
    /// Sorted, and taken from the end. It is short, so this beats a heap.
    pub(super) queue: Vec<(u64, NodeId)>,
}

/// All zero between runs.
#[derive(Clone, Copy, Default)]
struct Mark {
    more_traffic: f64,
    lost_next_hops: u32,
    rerouted: bool,
    queued: bool,
}

/// One link's change. The adjacency has the link in either case.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub link: LinkId,
    pub wakes: bool,
    /// Traffic toward this destination that starts at a node, or stops if negative.
    pub traffic: Option<(NodeId, f64)>,
}

impl Tree {
    /// The arc of this link that is, or would be, on a least-cost path.
    #[inline]
    pub fn arc_on_path(&self, adjacency: &Adjacency, link: LinkId) -> Option<(NodeId, Neighbor)> {
        let (tail, ahead) = adjacency.arc(link.arc(0));
        let (here, there) = (self.distances[tail.index()], self.distances[ahead.node.index()]);
        if here >= there + ahead.cost_to {
            Some((tail, ahead))
        } else {
            (there >= here + ahead.cost_from).then(|| adjacency.arc(link.arc(1)))
        }
    }

    #[inline]
    pub fn longest_path(&self, adjacency: &Adjacency, node: NodeId, absent: Option<LinkId>) -> u32 {
        let ways = next_hops(adjacency, &self.distances, node, absent);
        ways.map(|next| 1 + self.nodes[next.node.index()].hops).max().unwrap_or(0)
    }
}

impl Spf {
    pub fn new(nodes: usize) -> Self {
        Self {
            steps: 0,
            distances: vec![NO_PATH; nodes],
            rerouted: Vec::new(),
            changed: Vec::new(),
            marks: vec![Mark::default(); nodes],
            stack: Vec::new(),
            queue: Vec::new(),
        }
    }

    /// Routes from nothing, and adds the traffic to `loads`, which is by arc.
    pub(super) fn build(
        &mut self,
        adjacency: &Adjacency,
        to: NodeId,
        sources: impl Iterator<Item = (NodeId, f64)>,
        loads: &mut [f64],
    ) -> Tree {
        self.rerouted.clear();
        self.distances.fill(NO_PATH);
        self.shorten(to, 0);
        self.settle(adjacency, None);
        let nodes = vec![Forwarder::default(); adjacency.node_count()];
        let mut tree = Tree { to, distances: self.distances.clone(), nodes };
        sources.for_each(|(node, rate)| tree.nodes[node.index()].traffic += rate);
        for &node in &self.stack {
            tree.nodes[node.index()].hops = tree.longest_path(adjacency, node, None);
        }
        for &node in self.stack.iter().rev() {
            let ways = || next_hops(adjacency, &tree.distances, node, None);
            let count = ways().count() as u32;
            tree.nodes[node.index()].next_hops = count;
            let share = tree.nodes[node.index()].traffic / f64::from(count);
            for next in ways() {
                loads[next.arc.index()] += share;
                tree.nodes[next.node.index()].traffic += share;
            }
            self.steps += 4 + adjacency.of(node).len();
        }
        self.marks.fill(Mark::default());
        tree
    }

    /// Works out the change and applies it to `loads`, which is by arc. The tree stays as it is.
    pub(super) fn run(&mut self, adjacency: &Adjacency, tree: &Tree, change: Change, loads: &mut [f64]) {
        let (absent_before, absent) = if change.wakes { (Some(change.link), None) } else { (None, Some(change.link)) };
        self.rerouted.clear();
        self.changed.clear();
        self.distances.copy_from_slice(&tree.distances);
        self.steps += 4 + self.distances.len() / 32;
        match tree.arc_on_path(adjacency, change.link) {
            Some((tail, next)) if change.wakes => self.shorten(tail, tree.distances[next.node.index()] + next.cost_to),
            Some((tail, _)) => self.withdraw(adjacency, tree, tail, change.link),
            None => {}
        }
        self.settle(adjacency, absent);

        for position in 0..self.rerouted.len() {
            let node = self.rerouted[position];
            let old = tree.nodes[node.index()];
            self.add_traffic(node, 0.0);
            if old.traffic > 0.0 {
                let share = old.traffic / f64::from(old.next_hops);
                for next in next_hops(adjacency, &tree.distances, node, absent_before) {
                    loads[next.arc.index()] -= share;
                    self.add_traffic(next.node, -share);
                }
            }
        }
        if let Some((node, rate)) = change.traffic {
            self.add_traffic(node, rate);
        }
        self.pass_on(adjacency, tree, absent, loads);
    }

    /// Takes one next hop from `tail`. A node that is left with none is itself taken from the nodes that use it, and
    /// starts again from what its neighbors offer.
    fn withdraw(&mut self, adjacency: &Adjacency, tree: &Tree, tail: NodeId, link: LinkId) {
        self.stack.clear();
        self.stack.push(tail);
        while let Some(node) = self.stack.pop() {
            self.mark_rerouted(node);
            self.marks[node.index()].lost_next_hops += 1;
            if self.marks[node.index()].lost_next_hops == tree.nodes[node.index()].next_hops {
                self.distances[node.index()] = NO_PATH;
                let distance = tree.distances[node.index()];
                for each in adjacency.of(node) {
                    if tree.distances[each.node.index()] == distance + each.cost_from {
                        self.stack.push(each.node);
                    }
                }
            }
        }
        for &node in &self.rerouted {
            self.steps += adjacency.of(node).len();
            if self.distances[node.index()] == NO_PATH {
                let offers = adjacency.of(node).iter().filter(|each| each.arc.link() != link);
                let best = offers.map(|each| self.distances[each.node.index()] + each.cost_to).fold(NO_PATH, u64::min);
                if best < NO_PATH {
                    insert(&mut self.queue, !best, node);
                }
            }
        }
        for &(key, node) in &self.queue {
            self.distances[node.index()] = !key;
        }
    }

    /// Offers the node a path that is no longer than its best.
    #[inline(always)]
    fn shorten(&mut self, node: NodeId, distance: u64) {
        self.mark_rerouted(node);
        if distance < self.distances[node.index()] {
            self.distances[node.index()] = distance;
            insert(&mut self.queue, !distance, node);
        }
    }

    /// Dijkstra's algorithm from the queue. It leaves the nodes that it settled on the stack, nearest first.
    fn settle(&mut self, adjacency: &Adjacency, absent: Option<LinkId>) {
        self.stack.clear();
        while let Some((key, node)) = self.queue.pop() {
            let distance = !key;
            if distance != self.distances[node.index()] {
                continue;
            }
            self.stack.push(node);
            self.steps += 2 + adjacency.of(node).len() / 2;
            for each in adjacency.of(node) {
                if distance + each.cost_from <= self.distances[each.node.index()] && Some(each.arc.link()) != absent {
                    self.shorten(each.node, distance + each.cost_from);
                }
            }
        }
    }

    /// From the farthest queued node on, sends each one's change of traffic to its next hops.
    fn pass_on(&mut self, adjacency: &Adjacency, tree: &Tree, absent: Option<LinkId>, loads: &mut [f64]) {
        while let Some((distance, node)) = self.queue.pop() {
            let (mark, old) = (std::mem::take(&mut self.marks[node.index()]), tree.nodes[node.index()]);
            if !mark.rerouted && mark.more_traffic.abs() <= NOISE * old.traffic {
                continue;
            }
            let traffic = Some(old.traffic + mark.more_traffic).filter(|&sum| sum > NOISE * old.traffic).unwrap_or(0.0);
            let (count, unsent) = match mark.rerouted {
                true => (next_hops(adjacency, &self.distances, node, absent).count() as u32, traffic),
                false => (old.next_hops, traffic - old.traffic),
            };
            self.changed.push((node, Forwarder { traffic, next_hops: count, hops: old.hops }));
            self.steps += 2 + adjacency.of(node).len() / 2;
            if unsent != 0.0 {
                let share = unsent / f64::from(count);
                for each in adjacency.of(node) {
                    if self.distances[each.node.index()] + each.cost_to == distance && is_there(each.arc, absent) {
                        loads[each.arc.index()] += share;
                        self.add_traffic(each.node, share);
                    }
                }
            }
        }
    }

    #[inline]
    fn mark_rerouted(&mut self, node: NodeId) {
        if !std::mem::replace(&mut self.marks[node.index()].rerouted, true) {
            self.rerouted.push(node);
        }
    }

    #[inline(always)]
    fn add_traffic(&mut self, node: NodeId, rate: f64) {
        let mark = &mut self.marks[node.index()];
        mark.more_traffic += rate;
        if !std::mem::replace(&mut mark.queued, true) {
            insert(&mut self.queue, self.distances[node.index()], node);
        }
    }
}

#[inline]
fn next_hops<'a>(
    adjacency: &'a Adjacency,
    distances: &'a [u64],
    node: NodeId,
    absent: Option<LinkId>,
) -> impl Iterator<Item = &'a Neighbor> {
    let distance = distances[node.index()];
    let ways = adjacency.of(node).iter();
    ways.filter(move |each| distances[each.node.index()] + each.cost_to == distance && is_there(each.arc, absent))
}

#[inline]
fn is_there(arc: ArcId, absent: Option<LinkId>) -> bool {
    Some(arc.link()) != absent
}

/// Keeps the queue in rising order of keys.
#[inline]
pub(super) fn insert(queue: &mut Vec<(u64, NodeId)>, key: u64, node: NodeId) {
    let mut position = queue.len();
    queue.push((key, node));
    while position > 0 && queue[position - 1].0 > key {
        queue[position] = queue[position - 1];
        position -= 1;
    }
    queue[position] = (key, node);
}
