//! What tests do to a world, and ask of it.

use super::{RoutesSeen, World};
use crate::model::{ArcId, Graph, LinkId, Moment, NodeId};
use crate::protocol::messages::{Drain, Setting};
use crate::sim::phy::Fault;
use crate::sim::routing_daemon::{Interface, Router};

impl World {
    /// The member gets this many times the traffic of a sibling from now on.
    pub fn set_hash_weight(&mut self, link: LinkId, weight: f64) {
        self.bonds.set_weight(link.index(), weight);
        self.link_changed(link);
    }

    /// The operator changes the port that sends on `arc`.
    pub fn configure_interface(&mut self, arc: ArcId, change: impl FnOnce(&mut Interface)) {
        self.daemon.configure_interface(self.now, arc, change);
    }

    /// The operator changes a router.
    pub fn configure_router(&mut self, node: NodeId, change: impl FnOnce(&mut Router)) {
        self.daemon.configure_router(self.now, node, change);
        self.network.node_ids().for_each(|to| self.plane.outdate(to));
        self.routes_seen[node.index()].outdate();
    }

    /// From now on, and at once for all routers, `home` announces the prefix that the network file gives to `owner`.
    pub fn move_prefix(&mut self, owner: NodeId, home: NodeId) {
        self.daemon.move_prefix(owner, home);
        self.plane.outdate(owner);
        self.routes_seen.iter_mut().for_each(RoutesSeen::outdate);
    }

    pub fn fault(&self, link: LinkId) -> Option<Fault> {
        self.phys[link.index()].fault
    }

    /// Whether some router has yet to take up a change.
    pub fn is_converging(&self) -> bool {
        self.daemon.next_event() != Moment::NEVER
    }

    pub fn is_costed_out(&self, link: LinkId) -> bool {
        (0..2).all(|side| self.daemon.interface(link.arc(side)).costed_out)
    }

    /// The present traffic that loops, has no route or is sent over a silent link, in bit/s.
    pub fn pathless(&mut self) -> f64 {
        let silent: Vec<_> = self.network.link_ids().filter(|&link| self.fault(link) == Some(Fault::Silent)).collect();
        let flows = self.flows();
        let swallowed = silent.iter().flat_map(|link| [0, 1].map(|side| flows.offered[link.arc(side).index()]));
        flows.looping + flows.unroutable + swallowed.sum::<f64>()
    }

    /// What `lowtide restore` does after a crash.
    pub fn restore(&mut self, node: NodeId) {
        self.plane.routes_at(node).into_iter().for_each(|key| self.plane.set_route(node, key, None));
        for port in 0..self.ports[node.index()].len() {
            self.set_port(node, port, Setting::Original);
            self.set_drain(node, port, Drain::Off);
        }
    }

    pub fn is_untouched(&self) -> bool {
        self.network.node_ids().all(|node| self.is_untouched_at(node) && self.plane.routes_at(node).is_empty())
    }

    /// Whether the node's ports, and their peers, are as the operator left them.
    pub fn is_untouched_at(&self, node: NodeId) -> bool {
        self.ports[node.index()].iter().all(|&(cable, _)| {
            let is_drained = cable < self.network.links.len() && self.daemon.is_drained(LinkId::new(cable));
            let is_drained = is_drained || self.bonds.is_drained(cable);
            self.phys[cable].settings == [Setting::Original; 2] && !is_drained
        })
    }

    /// Whether the link has carrier at one setting or sleeps, the same at both ends, and is not drained while awake.
    pub fn is_at_rest(&self, link: LinkId) -> bool {
        let phy = &self.phys[link.index()];
        phy.settings[0] == phy.settings[1] && (self.is_in_service(link) || self.is_asleep(link))
    }

    pub fn is_in_service(&self, link: LinkId) -> bool {
        let phy = &self.phys[link.index()];
        !self.daemon.is_drained(link) && (phy.speed.is_some() || phy.fault == Some(Fault::Cut))
    }

    /// [`World::loss`] over all time so far.
    pub fn lost_bits(&self) -> f64 {
        self.lost_bits
    }

    pub fn is_connected(&self) -> bool {
        Graph::new(&self.network).component_count(|link| self.phys[link.index()].speed.is_some()) == 1
    }
}
