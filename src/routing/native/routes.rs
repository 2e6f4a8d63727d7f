//! A problem's paths and loads over one set of awake links, kept up to date as links sleep and wake.

use super::adjacency::Adjacency;
use super::spf::{Change, Forwarder, Spf, Tree, insert};
use crate::model::{ArcId, Graph, LinkId, NodeId};
use crate::routing::Problem;

#[derive(Clone)]
pub struct Routes {
    adjacency: Adjacency,
    /// For each node at which a demand or an arc with background ends, in the order of the nodes.
    trees: Vec<Tree>,
    /// By arc, in bit/s.
    background: Vec<f64>,
    loads: Vec<f64>,
    /// By tree and node. Without them, hops are not kept up to date.
    hop_limits: Option<Vec<Vec<u32>>>,
    excess_hops: u64,
    /// By link: the tree in which its change last made a path too long.
    first_too_long: Vec<usize>,
    undo: Undo,
}

/// What has changed since the last commit.
#[derive(Clone, Default)]
struct Undo {
    links: Vec<LinkId>,
    /// A tree, a node, and that node's distance and state.
    nodes: Vec<(u32, NodeId, u64, Forwarder)>,
    loads: Vec<f64>,
    excess_hops: u64,
}

impl Routes {
    pub fn new(problem: &Problem, graph: &Graph, awake: impl Fn(LinkId) -> bool, spf: &mut Spf) -> Self {
        let adjacency = Adjacency::new(problem, graph, &awake);
        let background: Vec<_> = problem.background.iter().map(|rate| rate.as_f64()).collect();
        let mut loads = vec![0.0; background.len()];
        let mut sources = vec![Vec::new(); graph.node_count()];
        for demand in problem.demands {
            sources[demand.to.index()].push((demand.from, demand.rate.as_f64()));
        }
        for (arc, &rate) in background.iter().enumerate().filter(|(_, rate)| **rate > 0.0) {
            let arc = ArcId::new(arc);
            let displaced = if awake(arc.link()) { 0.0 } else { rate };
            loads[arc.index()] = rate - displaced;
            sources[graph.head(arc).index()].push((graph.tail(arc), displaced));
        }
        let wanted = problem.network.node_ids().zip(sources).filter(|(_, sources)| !sources.is_empty());
        let trees = wanted.map(|(to, sources)| spf.build(&adjacency, to, sources.into_iter(), &mut loads)).collect();
        Self {
            adjacency,
            trees,
            background,
            loads,
            hop_limits: None,
            excess_hops: 0,
            first_too_long: vec![0; graph.link_count()],
            undo: Undo::default(),
        }
    }

    /// From now on, counts the hops by which demands exceed their longest path in `full_power` plus `extra`.
    pub fn limit_hops(&mut self, problem: &Problem, full_power: &Self, extra: u32) {
        let mut limits = vec![vec![u32::MAX; self.adjacency.node_count()]; self.trees.len()];
        for demand in problem.demands {
            if let Some(tree) = self.tree_to(demand.to) {
                limits[tree][demand.from.index()] = full_power.hops(demand.from, demand.to).saturating_add(extra);
            }
        }
        let nodes = self.trees.iter().zip(&limits).flat_map(|(tree, limits)| tree.nodes.iter().zip(limits));
        self.excess_hops = nodes.map(|(node, &limit)| u64::from(node.hops.saturating_sub(limit))).sum();
        self.hop_limits = Some(limits);
    }

    pub fn excess_hops(&self) -> u64 {
        self.excess_hops
    }

    /// Of a demand's longest path; zero where it has none.
    pub fn hops(&self, from: NodeId, to: NodeId) -> u32 {
        self.tree_to(to).map_or(0, |tree| self.trees[tree].nodes[from.index()].hops)
    }

    pub fn adjacency(&self) -> &Adjacency {
        &self.adjacency
    }

    /// By arc, in bit/s, with no cut.
    pub fn loads(&self) -> &[f64] {
        &self.loads
    }

    /// Fills `loads` with those that follow the cut of an awake link.
    pub fn loads_after(&self, cut: LinkId, spf: &mut Spf, loads: &mut Vec<f64>) {
        loads.clone_from(&self.loads);
        spf.steps += self.trees.len() + loads.len() / 16;
        for tree in &self.trees {
            let change = self.change(tree, cut, false);
            // Traffic that did not cross the link still has all of its least-cost paths, and gains none.
            let crosses = |(tail, _): (NodeId, _)| tree.nodes[tail.index()].traffic > 0.0;
            if change.traffic.is_some() || tree.arc_on_path(&self.adjacency, cut).is_some_and(crosses) {
                spf.run(&self.adjacency, tree, change, loads);
            }
        }
        loads[cut.arc(0).index()..][..2].fill(0.0);
    }

    /// Wakes a sleeping link, or puts an awake one to sleep.
    pub fn toggle(&mut self, link: LinkId, spf: &mut Spf) {
        self.follow(link, false, spf);
    }

    /// The same, but it gives up and returns false once a path is too long. Only a roll back may follow that.
    pub fn toggle_within_limits(&mut self, link: LinkId, spf: &mut Spf) -> bool {
        self.follow(link, true, spf)
    }

    /// Makes the toggles so far final.
    pub fn commit(&mut self) {
        self.undo.links.clear();
        self.undo.nodes.clear();
    }

    /// Takes back the toggles since the last commit.
    pub fn roll_back(&mut self) {
        if self.undo.links.is_empty() {
            return;
        }
        self.undo.links.drain(..).for_each(|link| self.adjacency.toggle(link));
        for (tree, node, distance, state) in self.undo.nodes.drain(..).rev() {
            let tree = &mut self.trees[tree as usize];
            (tree.distances[node.index()], tree.nodes[node.index()]) = (distance, state);
        }
        std::mem::swap(&mut self.loads, &mut self.undo.loads);
        self.excess_hops = self.undo.excess_hops;
    }

    fn follow(&mut self, link: LinkId, strict: bool, spf: &mut Spf) -> bool {
        if self.undo.links.is_empty() {
            self.undo.loads.clone_from(&self.loads);
            self.undo.excess_hops = self.excess_hops;
        }
        self.undo.links.push(link);
        let (wakes, arcs) = (!self.adjacency.awake()[link.index()], link.arc(0).index()..link.arc(1).index() + 1);
        if wakes {
            self.adjacency.toggle(link);
            self.loads[arcs.clone()].copy_from_slice(&self.background[arcs.clone()]);
        }
        spf.steps += self.trees.len();
        let (first, mut is_done) = (self.first_too_long[link.index()], true);
        for index in (first..self.trees.len()).chain(0..first) {
            let change = self.change(&self.trees[index], link, wakes);
            let tree = &mut self.trees[index];
            if change.traffic.is_none() && tree.arc_on_path(&self.adjacency, link).is_none() {
                continue;
            }
            spf.run(&self.adjacency, tree, change, &mut self.loads);
            spf.steps += spf.changed.len();
            for &(node, state) in &spf.changed {
                let distance = std::mem::replace(&mut tree.distances[node.index()], spf.distances[node.index()]);
                let old = std::mem::replace(&mut tree.nodes[node.index()], state);
                self.undo.nodes.push((index as u32, node, distance, old));
            }
            let excess_hops = self.excess_hops;
            self.recount_hops(index, (!wakes).then_some(link), spf);
            if strict && self.excess_hops > excess_hops {
                (self.first_too_long[link.index()], is_done) = (index, false);
                break;
            }
        }
        if !wakes {
            self.adjacency.toggle(link);
            self.loads[arcs].fill(0.0);
        }
        is_done
    }

    /// While a link is away, its background is routed to its far end like a demand.
    #[inline]
    fn change(&self, tree: &Tree, link: LinkId, wakes: bool) -> Change {
        let displaced = |arc: ArcId| {
            let ((tail, ahead), rate) = (self.adjacency.arc(arc), self.background[arc.index()]);
            (rate > 0.0 && ahead.node == tree.to).then_some((tail, if wakes { -rate } else { rate }))
        };
        Change { link, wakes, traffic: displaced(link.arc(0)).or_else(|| displaced(link.arc(1))) }
    }

    /// From the nodes that were rerouted outward, for as far as the longest paths change.
    fn recount_hops(&mut self, index: usize, absent: Option<LinkId>, spf: &mut Spf) {
        let Some(limits) = &self.hop_limits else { return };
        let (tree, queue) = (&mut self.trees[index], &mut spf.queue);
        spf.rerouted.iter().for_each(|&node| insert(queue, !tree.distances[node.index()], node));
        while let Some((key, node)) = queue.pop() {
            let (old, hops) = (tree.nodes[node.index()], tree.longest_path(&self.adjacency, node, absent));
            spf.steps += 2 + self.adjacency.of(node).len() / 2;
            if hops == old.hops {
                continue;
            }
            self.undo.nodes.push((index as u32, node, !key, old));
            tree.nodes[node.index()].hops = hops;
            let excess = |hops: u32| u64::from(hops.saturating_sub(limits[index][node.index()]));
            self.excess_hops = self.excess_hops + excess(hops) - excess(old.hops);
            for each in self.adjacency.of(node) {
                if tree.distances[each.node.index()] == !key + each.cost_from {
                    insert(queue, key - each.cost_from, each.node);
                }
            }
        }
    }

    fn tree_to(&self, to: NodeId) -> Option<usize> {
        self.trees.binary_search_by_key(&to, |tree| tree.to).ok()
    }
}
