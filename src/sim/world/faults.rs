//! What tests do to a world, and ask of it.

use super::World;
use crate::model::{ArcId, Graph, LinkId, NodeId};
use crate::protocol::messages::{Drain, Setting};
use crate::sim::phy::Fault;
use crate::sim::routing_daemon::{Interface, Router};

impl World {
    pub fn set_fault(&mut self, link: LinkId, fault: Option<Fault>) {
        let before = std::mem::replace(&mut self.phys[link.index()].fault, fault);
        if before != fault && [before, fault].contains(&Some(Fault::Cut)) {
            self.retrain(link.index());
        } else if before != fault && [before, fault].contains(&Some(Fault::Silent)) {
            self.link_changed(link);
        }
    }

    /// The operator changes the port that sends on `arc`.
    pub fn configure_interface(&mut self, arc: ArcId, change: impl FnOnce(&mut Interface)) {
        self.daemon.configure_interface(self.now, arc, change);
    }

    /// The operator changes a router.
    pub fn configure_router(&mut self, node: NodeId, change: impl FnOnce(&mut Router)) {
        self.daemon.configure_router(self.now, node, change);
        self.network.node_ids().for_each(|to| self.plane.outdate(to));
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
        self.network.node_ids().all(|node| self.plane.routes_at(node).is_empty())
            && self.phys.iter().all(|phy| phy.settings == [Setting::Original; 2])
            && !self.network.link_ids().any(|link| self.daemon.is_drained(link))
    }

    /// Whether the link has carrier at one setting or sleeps, the same at both ends, and is not drained while awake.
    pub fn is_at_rest(&self, link: LinkId) -> bool {
        let phy = &self.phys[link.index()];
        let in_service = !self.daemon.is_drained(link) && (phy.speed.is_some() || phy.fault == Some(Fault::Cut));
        phy.settings[0] == phy.settings[1] && (in_service || self.is_asleep(link))
    }

    /// [`World::loss`] over all time so far.
    pub fn lost_bits(&self) -> f64 {
        self.lost_bits
    }

    pub fn is_connected(&self) -> bool {
        Graph::new(&self.network).component_count(|link| self.phys[link.index()].speed.is_some()) == 1
    }
}
