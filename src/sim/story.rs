//! A simulation as scenarios drive and question it.

use std::sync::Arc;

use super::scenarios::brisk_settings;
use super::{RoutingOptions, Simulation};
use crate::demand::Source;
use crate::model::testing::demand;
use crate::model::{Demand, LinkId, Moment, Network};
use crate::protocol::settings::Settings;
use crate::protocol::status::FleetStatus;

const WORK: u64 = 30_000;

pub const CAMPUS: [(u32, u32); 10] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (1, 4), (2, 5), (0, 2)];
pub const RING: [(u32, u32); 6] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)];
/// Nodes 0 to 2 are leaves, and 3 to 5 spines.
pub const CLOS: [(u32, u32); 9] = [(0, 3), (0, 4), (0, 5), (1, 3), (1, 4), (1, 5), (2, 3), (2, 4), (2, 5)];

pub struct Story {
    pub simulation: Simulation,
    links: u32,
    /// What had been lost when that was last asked.
    lost_bits: f64,
}

pub fn settings() -> Settings {
    let mut settings = brisk_settings();
    (settings.demand.source, settings.safety.settle) = (Source::Estimate, std::time::Duration::from_secs(5));
    settings
}

pub fn among(nodes: u32, gbps: f64) -> Vec<Demand> {
    let from = |from| (0..nodes).filter(move |&to| to != from).map(move |to| demand(from, to, gbps));
    (0..nodes).flat_map(from).collect()
}

impl Story {
    pub fn new(network: Network, settings: Settings, routing: RoutingOptions, traffic: &[Demand]) -> Self {
        let links = network.links.len() as u32;
        let simulation = Simulation::with_routing(Arc::new(network), settings, jiff::Timestamp::UNIX_EPOCH, routing);
        simulation.world().set_traffic(traffic);
        Self { simulation, links, lost_bits: 0.0 }
    }

    /// A quiet network that has saved more than half of its watts, and lost nothing on the way.
    pub fn saving(network: Network, routing: RoutingOptions, traffic: &[Demand]) -> Self {
        let mut story = Self::new(network, settings(), routing, traffic);
        let baseline = story.watts();
        story.run(300);
        assert!(story.watts() < baseline / 2.0 && story.take_loss() == 0, "{:#?}", story.status());
        story
    }

    pub fn run(&mut self, seconds: u64) {
        self.simulation.run_solving(Moment(self.simulation.now().moment.0 + seconds * 1000), WORK);
    }

    /// The bits lost since the last call.
    pub fn take_loss(&mut self) -> u64 {
        let lost = self.simulation.world().lost_bits();
        (lost - std::mem::replace(&mut self.lost_bits, lost)) as u64
    }

    pub fn status(&self) -> FleetStatus {
        self.simulation.controller().status(self.simulation.now())
    }

    pub fn watts(&self) -> f64 {
        self.simulation.world().watts().0
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> + use<> {
        (0..self.links).map(LinkId)
    }

    pub fn sleepers(&self) -> Vec<LinkId> {
        self.links().filter(|&link| self.simulation.world().is_asleep(link)).collect()
    }

    pub fn busiest(&self) -> LinkId {
        self.links().max_by_key(|&link| self.simulation.world().load(link) as u64).unwrap()
    }

    pub fn changes(&self) -> Vec<u64> {
        self.links().map(|link| self.simulation.world().state_changes(link)).collect()
    }
}
