//! The next hops that the routing daemon should have, going by the costs that are in force.

use std::borrow::Cow;

use super::Fabric;
use crate::demand::Routing;
use crate::model::{ArcId, NodeId};
use crate::routing::native::PathsTo;

#[derive(Debug)]
pub struct Prediction {
    costs: Vec<Option<u32>>,
    no_transit: Vec<bool>,
    shared_as: Vec<Option<u32>>,
    /// By destination, with [`as_loops`] of them.
    paths: Vec<(PathsTo, Vec<bool>)>,
}

impl Prediction {
    pub fn new(fabric: &Fabric) -> Self {
        let topology = fabric.topology(&fabric.costs_in_force);
        let paths = fabric.network.node_ids().map(|to| topology.paths_to(to));
        Self {
            costs: fabric.costs_in_force.clone(),
            no_transit: fabric.no_transit.clone(),
            shared_as: fabric.shared_as.clone(),
            paths: paths.map(|paths| (as_loops(fabric, &paths), paths)).map(|(loops, paths)| (paths, loops)).collect(),
        }
    }

    /// The `kept` prediction, brought up to date with the fabric.
    pub fn refresh<'a>(kept: &'a mut Option<Self>, fabric: &Fabric) -> &'a Self {
        kept.take_if(|kept| (&kept.no_transit, &kept.shared_as) != (&fabric.no_transit, &fabric.shared_as));
        let kept = kept.get_or_insert_with(|| Self::new(fabric));
        if kept.costs != fabric.costs_in_force {
            let arcs = (0..kept.costs.len()).filter(|&arc| kept.costs[arc] != fabric.costs_in_force[arc]);
            let changed: Vec<_> = arcs.map(ArcId::new).collect();
            for (paths, loops) in &mut kept.paths {
                if let Cow::Owned(new) = fabric.topology(&fabric.costs_in_force).paths_after(paths, &changed) {
                    (*loops, *paths) = (as_loops(fabric, &new), new);
                }
            }
            kept.costs.clone_from(&fabric.costs_in_force);
        }
        kept
    }

    /// Toward each node.
    pub fn paths(&self) -> impl Iterator<Item = &PathsTo> {
        self.paths.iter().map(|(paths, _)| paths)
    }

    /// `None` where BGP would refuse a least-cost path, so that costs do not tell.
    pub fn next_hops(&self, node: NodeId, to: NodeId) -> Option<&[ArcId]> {
        let (paths, loops) = self.paths.get(to.index())?;
        (!loops[node.index()]).then(|| paths.next_hops(node))
    }

    /// The share of each pair's traffic on each arc.
    pub fn routing(&self, fabric: &Fabric, pairs: &[(NodeId, NodeId)]) -> Routing {
        let (mut routing, mut arcs) = (Routing::default(), Vec::new());
        let mut front = Vec::<(NodeId, f32)>::new();
        for &(from, to) in pairs {
            let paths = &self.paths[to.index()].0;
            front.push((from, 1.0));
            // The farthest node first, since all that it forwards has reached it by then.
            while let Some(farthest) = (0..front.len()).max_by_key(|&at| paths.distance(front[at].0)) {
                let (mut node, share) = front.swap_remove(farthest);
                while front.is_empty()
                    && let &[arc] = paths.next_hops(node)
                {
                    arcs.push((arc, share));
                    node = fabric.graph.head(arc);
                }
                for &arc in paths.next_hops(node) {
                    let (next, share) = (fabric.graph.head(arc), share / paths.next_hops(node).len() as f32);
                    arcs.push((arc, share));
                    match front.iter_mut().find(|entry| entry.0 == next) {
                        Some(entry) => entry.1 += share,
                        None => front.push((next, share)),
                    }
                }
            }
            routing.push(arcs.drain(..));
        }
        routing
    }
}

/// By node: whether one of its least-cost paths enters an AS twice.
pub fn as_loops(fabric: &Fabric, paths: &PathsTo) -> Vec<bool> {
    let mut loops = vec![false; fabric.shared_as.len()];
    if fabric.shared_as.iter().all(Option::is_none) {
        return loops;
    }
    let mut crossed = vec![Vec::new(); loops.len()];
    for &node in paths.nearest_first() {
        let next = || paths.next_hops(node).iter().map(|&arc| fabric.graph.head(arc).index());
        let mut ahead: Vec<u32> = next().flat_map(|next| &crossed[next]).copied().collect();
        let own = fabric.shared_as[node.index()];
        loops[node.index()] = next().any(|next| loops[next]) || own.is_some_and(|own| ahead.contains(&own));
        ahead.extend(own);
        ahead.sort();
        ahead.dedup();
        crossed[node.index()] = ahead;
    }
    loops
}
