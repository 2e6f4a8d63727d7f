//! The real controller and agents on hardware that lags: counters that refresh seldom, and modules that stay as they are.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::phy::Fault;
use super::scenarios::with_brisk_ports;
use super::story::{RING, Story, among, settings};
use super::{RoutingOptions, SharedWorld, SimulatedSwitch};
use crate::model::testing::network;
use crate::model::{Forwarding, Network, SleepRule, Watts};
use crate::protocol::messages::{Drain, Route, Setting};
use crate::protocol::snapshot::{PortReading, Snapshot};
use crate::protocol::status::LinkState;
use crate::switch::{HookJob, Switch};

/// Edits the readings of a port, given the second of the simulation.
type Quirk = dyn Fn(u64, &mut PortReading, &mut PortReading) + Send + Sync;

struct QuirkySwitch {
    switch: SimulatedSwitch,
    world: SharedWorld,
    quirk: Arc<Quirk>,
    /// By port: a reading for the quirk to keep what it likes in.
    kept: Vec<PortReading>,
    /// Whether drains are taken and reported, and move no traffic.
    leaks: bool,
    drained: Vec<usize>,
    /// Whether the driver refuses every setting.
    refuses: bool,
}

impl Switch for QuirkySwitch {
    fn sample(&mut self) -> Snapshot {
        let (mut snapshot, second) = (self.switch.sample(), self.world.lock().now().0 / 1000);
        self.kept.resize_with(snapshot.ports.len(), Default::default);
        snapshot.ports.iter_mut().zip(&mut self.kept).for_each(|(port, kept)| (self.quirk)(second, port, kept));
        self.drained.iter().for_each(|&port| snapshot.ports[port].state.foreign_routes = false);
        snapshot
    }

    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String> {
        if self.refuses { Err("the driver refuses".into()) } else { self.switch.set_port(port, setting) }
    }

    fn hook(&mut self, port: usize, drain: Drain) -> HookJob {
        if !self.leaks {
            return self.switch.hook(port, drain);
        }
        self.drained.retain(|&other| other != port);
        self.drained.extend((drain == Drain::Full).then_some(port));
        Box::new(|| Ok(()))
    }

    fn set_gateways(&mut self, _: usize, _: &[IpAddr]) {}

    fn set_routes(&mut self, changes: &[Route]) {
        self.switch.set_routes(changes);
    }
}

fn ring() -> Network {
    let mut network = with_brisk_ports(network(6, &RING));
    (network.policy.forwarding, network.policy.sleep) = (Forwarding::Native, SleepRule::KeepConnected);
    network
}

fn ring_of_optics() -> Network {
    let mut network = ring();
    let profile = &mut network.profiles[0];
    profile.states.drain(..profile.states.len() - 1);
    (profile.sleep_watts, profile.module_watts, profile.module_power) = (profile.states[0].watts, Watts(1.0), true);
    network
}

fn story(network: Network, leaks: bool, quirk: Arc<Quirk>) -> Story {
    let mut story = Story::new(network, settings(), RoutingOptions::instant_hooks(), &among(6, 0.2));
    story.simulation.wrap_switches(|_, switch| {
        let (world, quirk) = (switch.world.clone(), Arc::clone(&quirk));
        Box::new(QuirkySwitch { switch, world, quirk, kept: Vec::new(), leaks, drained: Vec::new(), refuses: false })
    });
    story
}

/// Only the counters tell that a drain has left traffic on a link, and they stand still four seconds in five.
#[test]
fn a_drain_waits_for_a_counter_that_has_not_refreshed() {
    for known in [Duration::from_secs(5), Duration::ZERO] {
        let seldom = Arc::new(move |second: u64, port: &mut PortReading, kept: &mut PortReading| {
            if kept.tx_dropped.replace(second / 5) != Some(second / 5) {
                (kept.rx_bytes, kept.tx_bytes) = (port.rx_bytes, port.tx_bytes);
            }
            (port.rx_bytes, port.tx_bytes, port.refresh) = (kept.rx_bytes, kept.tx_bytes, known);
        });
        let mut leaking = story(ring(), true, seldom.clone());
        leaking.run(200);
        let status = leaking.status();
        assert_eq!((leaking.changes(), leaking.take_loss()), (vec![0; 6], 0), "{known:?}");
        assert!(status.links.iter().any(|link| link.reason.contains("its counters stayed up")), "{status:#?}");

        let mut sound = story(ring(), false, seldom);
        sound.run(200);
        assert_eq!((sound.sleepers().len(), sound.take_loss()), (1, 0), "{known:?}");
    }
}

#[test]
fn the_fleet_books_only_the_modules_that_read_back_as_in_low_power() {
    for goes_dark in [true, false] {
        let mut story =
            story(ring_of_optics(), false, Arc::new(move |_, port, _| port.state.module_low_power &= goes_dark));
        story.run(120);
        let status = story.status();
        let saved = (status.baseline_watts - status.watts).0;
        assert!((saved - if goes_dark { 2.0 } else { 0.0 }).abs() < 1e-9, "{status:#?}");
        assert_eq!(status.links[story.sleepers()[0].index()].reason.contains("does not read back"), !goes_dark);
    }
}

#[test]
fn a_link_whose_module_does_not_wake_is_quarantined_and_gets_no_traffic() {
    let stuck = |_, port: &mut PortReading, kept: &mut PortReading| {
        kept.state.module_low_power |= port.state.module_low_power;
        port.state.module_low_power = kept.state.module_low_power;
    };
    let mut story = story(ring_of_optics(), false, Arc::new(stuck));
    story.run(120);
    let sleeper = story.sleepers()[0];
    story.simulation.world().set_fault(sleeper, Some(Fault::Cut));
    story.simulation.send(crate::controller::ControllerEvent::Hold);
    story.run(30);
    let link = story.status().links.swap_remove(sleeper.index());
    assert!(link.quarantined_seconds.is_some() && link.reason.contains("its module stays in low power"), "{link:?}");
    assert_eq!(story.take_loss(), 0);
}

#[test]
fn a_link_whose_port_refuses_every_setting_gets_its_cost_back_without_a_loop() {
    let mut network = ring();
    network.policy.sleep = SleepRule::Never;
    network.links.iter_mut().for_each(|link| link.cost = 10);
    let mut story = Story::new(network, settings(), RoutingOptions::built_in(), &among(6, 0.2));
    story.simulation.wrap_switches(|node, switch| {
        let (world, quirk, refuses) = (switch.world.clone(), Arc::new(|_, _: &mut _, _: &mut _| ()), node.0 % 2 == 0);
        Box::new(QuirkySwitch { switch, world, quirk, kept: Vec::new(), leaks: false, drained: Vec::new(), refuses })
    });
    story.run(600);
    assert!(story.status().totals.failed_steps > 0, "{:#?}", story.status());
    assert_eq!(story.take_loss(), 0);
}

#[test]
fn a_cable_that_dies_before_its_routers_have_met_again_soon_counts_as_down() {
    let routings = [RoutingOptions::built_in(), RoutingOptions::instant_hooks()];
    for (routing, fault) in routings.into_iter().flat_map(|it| [(it.clone(), Fault::Cut), (it, Fault::Silent)]) {
        let mut network = ring();
        (network.policy.forwarding, network.policy.sleep) = (Forwarding::PerDestination, SleepRule::Never);
        let routing = RoutingOptions { adjacency: Duration::from_secs(40), ..routing };
        let mut story = Story::new(network, settings(), routing, &among(6, 0.2));
        story.run(35);
        let link = story.links().find(|link| story.changes()[link.index()] > 0).unwrap();
        story.simulation.world().set_fault(link, Some(fault));
        story.run(25);
        assert_eq!(story.status().links[link.index()].state, LinkState::Down, "{:#?}", story.status());
    }
}
