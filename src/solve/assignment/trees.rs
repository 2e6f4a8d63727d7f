//! Which demands travel together.
//!
//! A tree is a set of demands to one destination with one next hop at each node. Per-destination forwarding has one
//! tree a destination. With free paths a large demand is a tree of its own and small ones share, so that a move
//! shifts many of them at once.

use super::NO_ARC;
use crate::model::{ArcId, Forwarding, LinkId, NodeId};
use crate::solve::instance::{ActiveDemand, Flow, Instance};

/// Up to this many demands, free paths share no tree.
const FEW_DEMANDS: usize = 160;
/// Running paths that disagree get trees of their own until there are this many next hops in all.
const MOST_CELLS: usize = 2_000_000;

pub struct Trees {
    /// By tree; never empty.
    pub members: Vec<Vec<ActiveDemand>>,
    /// By tree and then by node: the next hop at the start, from the running plan or else on a shortest path.
    pub first_hops: Vec<ArcId>,
}

impl Trees {
    /// Every demand must have a path. `running` is by demand, and may hold anything.
    pub fn new(instance: &Instance, running: &[Vec<LinkId>]) -> Self {
        let nodes = instance.node_count();
        let groups = || instance.demands.chunk_by(|a, b| a.to == b.to);
        let destinations = groups().count();
        let free = instance.problem.policy.forwarding == Forwarding::PerPair;
        let total: Flow = instance.demands.iter().map(|demand| demand.rate).sum();
        let grain = match free {
            false => Flow::MAX,
            true if instance.demands.len() <= FEW_DEMANDS => 0,
            true => total / (2 * destinations).max(FEW_DEMANDS) as Flow,
        };
        let spare_trees = if free { MOST_CELLS / (nodes * destinations).max(1) } else { 0 };

        let mut trees = Self { members: Vec::new(), first_hops: Vec::new() };
        let (mut sizes, mut path) = (Vec::<Flow>::new(), Vec::new());
        for group in groups() {
            let first = trees.members.len();
            let mut pathless = Vec::new();
            for &demand in group {
                let known = running.get(demand.index).is_some_and(|links| trace(instance, demand, links, &mut path));
                if !known {
                    path.clear();
                }
                let mut roomy = (first..sizes.len()).filter(|&tree| sizes[tree] + demand.rate <= grain);
                let agreeing = roomy.clone().find(|&tree| trees.agrees(instance, tree, &path));
                let tree = agreeing.or_else(|| roomy.next().filter(|_| sizes.len() - first > spare_trees));
                let tree = tree.unwrap_or_else(|| {
                    trees.members.push(Vec::new());
                    trees.first_hops.resize(trees.members.len() * nodes, NO_ARC);
                    sizes.push(0);
                    sizes.len() - 1
                });
                sizes[tree] += demand.rate;
                trees.members[tree].push(demand);
                trees.graft(instance, tree, &path);
                if !known {
                    pathless.push((tree, demand));
                }
            }
            for (tree, demand) in pathless {
                trees.graft_shortest(instance, tree, demand);
            }
        }
        trees.shorten_overlong(instance);
        trees
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn destination(&self, tree: usize) -> NodeId {
        self.members[tree][0].to
    }

    fn agrees(&self, instance: &Instance, tree: usize, path: &[ArcId]) -> bool {
        let next = &self.first_hops[tree * instance.node_count()..];
        path.iter().all(|&arc| [NO_ARC, arc].contains(&next[instance.graph.tail(arc).index()]))
    }

    /// Adds a path up to where it meets the tree.
    fn graft(&mut self, instance: &Instance, tree: usize, path: &[ArcId]) {
        for &arc in path {
            let next = &mut self.first_hops[tree * instance.node_count() + instance.graph.tail(arc).index()];
            if *next != NO_ARC {
                break;
            }
            *next = arc;
        }
    }

    fn graft_shortest(&mut self, instance: &Instance, tree: usize, demand: ActiveDemand) {
        let hops = instance.hops_to(demand.to);
        let next = &mut self.first_hops[tree * instance.node_count()..];
        let mut at = demand.from;
        while next[at.index()] == NO_ARC {
            let mut exits = instance.graph.hops_from(at).iter();
            let Some(hop) =
                exits.find(|hop| hops[hop.to.index()] < hops[at.index()] && instance.usable(hop.arc.link()))
            else {
                break;
            };
            next[at.index()] = hop.arc;
            at = hop.to;
        }
    }

    /// Puts a tree on shortest paths if merging has made one of its paths too long.
    fn shorten_overlong(&mut self, instance: &Instance) {
        let nodes = instance.node_count();
        for tree in 0..self.len() {
            let next = &mut self.first_hops[tree * nodes..][..nodes];
            if !super::within_hop_limits(instance, &self.members[tree], next) {
                next.fill(NO_ARC);
                for demand in self.members[tree].clone() {
                    self.graft_shortest(instance, tree, demand);
                }
            }
        }
    }
}

/// Turns links into arcs, if they are a loop-free path of usable links for this demand.
pub fn trace(instance: &Instance, demand: ActiveDemand, links: &[LinkId], arcs: &mut Vec<ArcId>) -> bool {
    arcs.clear();
    let mut at = demand.from;
    for &link in links {
        let Some(arc) = instance.problem.network.arc_from(at, link).filter(|_| instance.usable(link)) else {
            return false;
        };
        arcs.push(arc);
        at = instance.graph.head(arc);
        if arcs.iter().any(|&earlier| instance.graph.tail(earlier) == at) {
            return false;
        }
    }
    at == demand.to && links.len() as u64 <= u64::from(instance.hop_limit(demand.from, demand.to))
}
