//! The real controller and agents under `forwarding: native`, beside a routing daemon that converges router by router.

use std::sync::Arc;

use super::phy::Fault;
use super::scenarios::{brisk_settings, with_brisk_ports};
use super::{RoutingOptions, Simulation};
use crate::agent::AgentEvent;
use crate::controller::ControllerEvent;
use crate::demand::Source;
use crate::model::testing::{demand, network};
use crate::model::{Demand, Forwarding, LinkId, Moment, Network, NodeId, Survive};
use crate::protocol::settings::{Mode, Settings};
use crate::protocol::status::{FleetStatus, LinkState, Phase};

const WORK: u64 = 30_000;

const CAMPUS: [(u32, u32); 10] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (1, 4), (2, 5), (0, 2)];
const RING: [(u32, u32); 6] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)];
/// Nodes 0 to 2 are leaves, and 3 to 5 spines.
const CLOS: [(u32, u32); 9] = [(0, 3), (0, 4), (0, 5), (1, 3), (1, 4), (1, 5), (2, 3), (2, 4), (2, 5)];

struct Story {
    simulation: Simulation,
    links: u32,
    /// What had been lost when that was last asked.
    lost_bits: f64,
}

fn native(ends: &[(u32, u32)]) -> Network {
    let mut network = with_brisk_ports(network(6, ends));
    (network.policy.forwarding, network.policy.survive) = (Forwarding::Native, Survive::SingleCut);
    network.links.iter_mut().for_each(|link| link.cost = 10);
    network
}

fn settings() -> Settings {
    let mut settings = brisk_settings();
    (settings.demand.source, settings.safety.settle) = (Source::Estimate, std::time::Duration::from_secs(5));
    settings
}

fn among(nodes: u32, gbps: f64) -> Vec<Demand> {
    let from = |from| (0..nodes).filter(move |&to| to != from).map(move |to| demand(from, to, gbps));
    (0..nodes).flat_map(from).collect()
}

impl Story {
    fn new(network: Network, settings: Settings, routing: RoutingOptions, traffic: &[Demand]) -> Self {
        let links = network.links.len() as u32;
        let simulation = Simulation::with_routing(Arc::new(network), settings, jiff::Timestamp::UNIX_EPOCH, routing);
        simulation.world().set_traffic(traffic);
        Self { simulation, links, lost_bits: 0.0 }
    }

    /// A quiet network that has saved more than half of its watts, and lost nothing on the way.
    fn saving(network: Network, routing: RoutingOptions, traffic: &[Demand]) -> Self {
        let mut story = Self::new(network, settings(), routing, traffic);
        let baseline = story.watts();
        story.run(300);
        assert!(story.watts() < baseline / 2.0 && story.take_loss() == 0, "{:#?}", story.status());
        story
    }

    fn campus() -> Self {
        Self::saving(native(&CAMPUS), RoutingOptions::built_in(), &among(6, 0.2))
    }

    fn run(&mut self, seconds: u64) {
        self.simulation.run_solving(Moment(self.simulation.now().moment.0 + seconds * 1000), WORK);
    }

    /// The bits lost since the last call.
    fn take_loss(&mut self) -> u64 {
        let lost = self.simulation.world().lost_bits();
        (lost - std::mem::replace(&mut self.lost_bits, lost)) as u64
    }

    fn status(&self) -> FleetStatus {
        self.simulation.controller().status(self.simulation.now())
    }

    fn watts(&self) -> f64 {
        self.simulation.world().watts().0
    }

    fn links(&self) -> impl Iterator<Item = LinkId> + use<> {
        (0..self.links).map(LinkId)
    }

    fn sleepers(&self) -> Vec<LinkId> {
        self.links().filter(|&link| self.simulation.world().is_asleep(link)).collect()
    }

    fn busiest(&self) -> LinkId {
        self.links().max_by_key(|&link| self.simulation.world().load(link) as u64).unwrap()
    }

    fn changes(&self) -> Vec<u64> {
        self.links().map(|link| self.simulation.world().state_changes(link)).collect()
    }
}

#[test]
fn watts_follow_the_traffic_down_and_up_with_no_loss() {
    for ends in [&CAMPUS[..], &RING] {
        let mut story = Story::saving(native(ends), RoutingOptions::built_in(), &among(6, 0.2));
        let quiet = story.watts();
        for step in 0..240 {
            story.simulation.world().set_traffic(&among(6, 0.2 * 1.015_f64.powi(step)));
            story.run(5);
            assert_eq!(story.take_loss(), 0, "step {step}: {:#?}", story.status());
        }
        assert!(story.watts() > 2.0 * quiet);
        assert_eq!(story.simulation.world().disruptions(), 0);
    }
}

#[test]
fn unequal_costs_are_drained_without_a_loop() {
    let mut network = native(&CAMPUS);
    network.links.iter_mut().zip([3, 40, 7, 11, 90, 25, 1, 60, 14, 8]).for_each(|(link, cost)| link.cost = cost);
    let mut story = Story::saving(network, RoutingOptions::built_in(), &among(6, 0.2));
    story.simulation.send(ControllerEvent::Hold);
    story.run(300);
    assert_eq!((story.take_loss(), story.status().phase), (0, Phase::FullPower));
    assert!(story.simulation.world().is_untouched());
}

#[test]
fn observing_plans_and_changes_nothing() {
    let settings = Settings { mode: Mode::Observe, ..settings() };
    let mut story = Story::new(native(&CAMPUS), settings, RoutingOptions::built_in(), &among(6, 0.2));
    story.run(60);
    let status = story.status();
    assert!(story.simulation.world().is_untouched());
    assert!(status.phase == Phase::Observing && status.planned_watts.0 < status.watts.0 / 2.0, "{status:#?}");
}

#[test]
fn any_cut_costs_no_more_than_the_routing_daemon_takes_to_converge() {
    let traffic = among(6, 1.0);
    for link in (0..CAMPUS.len() as u32).map(LinkId) {
        let mut story = Story::saving(native(&CAMPUS), RoutingOptions::built_in(), &traffic);
        assert_eq!(story.status().uncovered_cuts, Some(Vec::new()));
        story.simulation.world().set_fault(link, Some(Fault::Cut));
        story.run(2);
        story.take_loss();
        story.run(200);
        assert_eq!(story.take_loss(), 0, "{link:?}: {:#?}", story.status());
        assert_eq!(story.status().uncovered_cuts, Some(Vec::new()), "{link:?}");
    }
}

#[test]
fn a_sleeper_takes_the_place_of_a_link_that_is_costed_out_or_silent() {
    for is_silent in [false, true] {
        let mut story = Story::campus();
        let (link, slept) = (story.busiest(), story.sleepers());
        match is_silent {
            true => story.simulation.world().set_fault(link, Some(Fault::Silent)),
            false => story.simulation.world().configure_interface(link.arc(0), |port| port.costed_out = true),
        }
        story.run(5);
        story.take_loss();
        story.run(120);
        let status = story.status();
        assert_eq!((story.take_loss(), status.links[link.index()].state), (0, LinkState::Down), "{status:#?}");
        assert!(slept.iter().any(|link| !story.sleepers().contains(link)), "{status:#?}");
    }
}

#[test]
fn no_traffic_stays_on_a_router_that_refuses_transit() {
    let mut story = Story::saving(native(&CLOS), RoutingOptions::built_in(), &among(3, 0.5));
    let spine = NodeId(CLOS[story.busiest().index()].1);
    story.simulation.world().configure_router(spine, |router| router.no_transit = true);
    story.run(2);
    story.take_loss();
    story.run(120);
    let at_spine = story.links().filter(|link| CLOS[link.index()].1 == spine.0);
    assert_eq!(at_spine.map(|link| story.simulation.world().load(link)).sum::<f64>(), 0.0);
    assert_eq!(story.take_loss(), 0);
}

#[test]
fn spines_that_share_an_as_number_keep_every_route() {
    let routing = RoutingOptions { asns: Some(vec![1, 2, 3, 9, 9, 9]), ..RoutingOptions::built_in() };
    let mut network = native(&CLOS);
    (0..3).for_each(|leaf| network.nodes[leaf].prefixes.push(format!("10.{leaf}.0.0/24").parse().unwrap()));
    assert_eq!(Story::saving(network.clone(), routing.clone(), &among(3, 0.5)).sleepers(), []);

    // A spine has one way to each leaf, so its own prefix would be out of reach while that link retrains.
    network.nodes[3].prefixes.push("10.3.0.0/24".parse().unwrap());
    let mut story = Story::new(network, settings(), routing, &among(3, 0.5));
    story.run(300);
    let link = &story.status().links[0];
    assert!(link.state == LinkState::Full && link.reason.contains("AS number"), "{link:#?}");
}

#[test]
fn links_whose_next_hops_defy_the_costs_stay_at_their_top_rate() {
    let mut story = Story::new(native(&CAMPUS), settings(), RoutingOptions::built_in(), &among(6, 0.2));
    story.simulation.world().configure_interface(LinkId(0).arc(0), |port| port.unreported_cost = 100);
    story.run(300);
    let link = &story.status().links[0];
    assert!(link.state == LinkState::Full && link.reason.contains("as the link costs predict"), "{link:#?}");
    assert_eq!(story.take_loss(), 0);
}

#[test]
fn an_agent_that_stops_costs_only_its_own_links_their_saving() {
    let mut story = Story::campus();
    let (node, before) = (NodeId(3), story.changes());
    story.simulation.tell(node, AgentEvent::Stop);
    story.run(150);
    let status = story.status();
    for (link, (a, b)) in story.links().zip(CAMPUS) {
        match [a, b].contains(&node.0) {
            true => assert_eq!(story.simulation.world().rate(link).0, 100_000_000_000, "{status:#?}"),
            false => assert_eq!(story.changes()[link.index()], before[link.index()], "{link:?}: {status:#?}"),
        }
    }
    story.simulation.start_agent(node);
    story.run(300);
    assert!(story.take_loss() == 0 && story.watts() < status.watts.0 - 1.0, "{:#?}", story.status());
}

#[test]
fn an_agent_that_is_lost_leaves_the_others_saving() {
    let mut story = Story::campus();
    story.simulation.agents[3] = None;
    story.run(3);
    story.simulation.world().restore(NodeId(3));
    story.run(30);
    story.take_loss();
    story.run(200);
    let status = story.status();
    assert!(status.watts.0 < 0.7 * status.baseline_watts.0 && story.take_loss() == 0, "{status:#?}");
    assert_eq!(status.totals.fail_safes, 0);
}

#[test]
fn a_new_controller_takes_the_links_as_they_are() {
    let mut story = Story::campus();
    let before = story.changes();
    story.simulation.restart_controller();
    story.run(120);
    assert_eq!((story.take_loss(), story.changes()), (0, before));
}

#[test]
fn status_names_a_cut_that_a_jump_in_traffic_has_uncovered() {
    let mut story = Story::saving(native(&RING), RoutingOptions::built_in(), &among(6, 0.2));
    story.simulation.world().set_traffic(&among(6, 1.5));
    story.run(10);
    assert!(story.status().uncovered_cuts.is_some_and(|cuts| !cuts.is_empty()), "{:#?}", story.status());
    assert_eq!(story.take_loss(), 0);
}
