//! What the routing daemon does when a link leaves service or enters it, to traffic that no route of ours steers.
//!
//! The counters show how much of that an arc carries, which is its background, but not where it starts or ends. So all
//! of it is taken to go wherever any of it could.

use super::round::RoundBuilder;
use super::{Fabric, FlowId};
use crate::model::{ArcId, Level, LinkId, NodeId};
use crate::rollout::as_loops;
use crate::routing::native::PathsTo;

impl RoundBuilder<'_> {
    /// Reserves room for the background of a link that is leaving service, and for these flows, which no route of ours
    /// may move. False if that does not fit.
    pub(super) fn reserve_for_unsteered(&mut self, link: LinkId, flows: &[FlowId]) -> bool {
        let background = [0, 1].map(|side| self.background[link.arc(side).index()]);
        self.reserve_around(link, background, flows)
    }

    /// The same for one more flow.
    pub(super) fn leave_to_daemon(&mut self, link: LinkId, flow: FlowId) -> bool {
        self.reserve_around(link, [0.0; 2], &[flow])
    }

    /// For these loads on the link's two arcs, and what the flows add to them.
    fn reserve_around(&mut self, link: LinkId, mut loads: [f64; 2], flows: &[FlowId]) -> bool {
        for flow in flows.iter().map(|&id| &self.fabric.flows[id]) {
            let (walker, rates) = (&mut self.reservations.walker, &self.reservations.traffic.rates);
            let on_link = walker.at_rest(self.fabric, flow, &flow.table, rates).iter();
            on_link.filter(|(arc, _)| arc.link() == link).for_each(|&(arc, load)| loads[arc.side()] += load);
        }
        let mut fits = true;
        for (side, load) in loads.into_iter().enumerate().filter(|&(_, load)| load > 0.0) {
            for other in alternatives(self.fabric, link.arc(side)) {
                self.background[other.index()] += load;
                self.reservations.loads[other.index()] += load;
                fits &= self.reservations.room(self.fabric, other) >= 0.0;
            }
        }
        fits
    }

    /// The lowest level from `wanted` up that has room for the background which a sleeping link may attract.
    pub(super) fn level_to_wake_at(&self, link: LinkId, wanted: Level) -> Level {
        let fabric = &*self.fabric;
        if wanted == fabric.top(link) || self.background.iter().all(|&load| load == 0.0) {
            return wanted;
        }
        let attracted =
            |side| alternatives(fabric, link.arc(side)).iter().map(|arc| self.background[arc.index()]).sum::<f64>();
        let load = fabric.network.policy.duplex.load(attracted(0), attracted(1));
        let has_room = |&level: &Level| level >= wanted && fabric.capacity(link, level) >= load;
        fabric.link(link).allowed.iter().find(has_room).unwrap_or(fabric.top(link))
    }

    /// Whether BGP has a way without the link wherever it has one with it. It refuses a path that enters an AS twice.
    pub(super) fn bgp_has_way_around(&mut self, link: LinkId) -> bool {
        let fabric = &*self.fabric;
        if fabric.shared_as.iter().all(Option::is_none) {
            return true;
        }
        let has_prefixes = |node: NodeId| fabric.flows.binary_search_by_key(&node, |flow| flow.to).is_ok();
        let [with, without] = [true, false].map(|in_service| costs(fabric, link, in_service));
        // The traffic that needs the link most is that of the routers nearest to it.
        fabric.network.link(link).ends.iter().all(|end| {
            let path = self.paths.find(fabric, end.node, |_| Some(1), |node| has_prefixes(node).then_some(true));
            let to = path.and_then(|path| Some(fabric.graph.head(*path.first()?))).unwrap_or(end.node);
            let reached = |costs: &[Option<u32>]| {
                let paths = fabric.topology(costs).paths_to(to);
                let loops = as_loops(fabric, &paths);
                paths.nearest_first().iter().filter(|&&node| has_prefixes(node) && !loops[node.index()]).count()
            };
            reached(&without) >= reached(&with)
        })
    }
}

/// The arcs that carry, while its link is out of service, traffic that otherwise takes this arc and not them.
fn alternatives(fabric: &Fabric, arc: ArcId) -> Vec<ArcId> {
    let graph = &*fabric.graph;
    let [with, without] = [true, false].map(|in_service| costs(fabric, arc.link(), in_service));
    let downstream = |paths: &PathsTo, mut passed: Vec<bool>| {
        for &node in paths.nearest_first().iter().rev() {
            if passed[node.index()] {
                paths.next_hops(node).iter().for_each(|&next| passed[graph.head(next).index()] = true);
            }
        }
        passed
    };
    let only = |node: NodeId| fabric.network.node_ids().map(|other| other == node).collect::<Vec<_>>();
    let mut arcs = Vec::new();
    for to in fabric.network.node_ids() {
        let old = fabric.topology(&with).paths_to(to);
        if !old.next_hops(graph.tail(arc)).contains(&arc) {
            continue;
        }
        let (mut before, after) = (only(graph.tail(arc)), downstream(&old, only(graph.head(arc))));
        for &node in old.nearest_first() {
            before[node.index()] |= old.next_hops(node).iter().any(|&next| before[graph.head(next).index()]);
        }
        let new = fabric.topology(&without).paths_to(to);
        let passed = downstream(&new, before.clone());
        for node in fabric.network.node_ids().filter(|node| passed[node.index()]) {
            let had_it = |next: &ArcId| {
                old.next_hops(node).contains(next) && (after[node.index()] || before[graph.head(*next).index()])
            };
            arcs.extend(new.next_hops(node).iter().filter(|next| !had_it(next)));
        }
    }
    arcs.sort();
    arcs.dedup();
    arcs
}

/// By arc: the costs of the links in service, with this one among them or not.
fn costs(fabric: &Fabric, link: LinkId, in_service: bool) -> Vec<Option<u32>> {
    fabric.costs_of(|other| if other == link { in_service } else { fabric.carries(other) })
}
