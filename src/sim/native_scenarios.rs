//! The real controller and agents under `forwarding: native`, beside a routing daemon that converges router by router.

use super::RoutingOptions;
use super::phy::Fault;
use super::scenarios::with_brisk_ports;
use super::story::{CAMPUS, CLOS, RING, Story, among, settings};
use crate::agent::AgentEvent;
use crate::controller::ControllerEvent;

use crate::model::testing::{demand, network};
use crate::model::{Forwarding, LinkId, Network, NodeId, Survive};
use crate::protocol::settings::{Mode, Settings};
use crate::protocol::status::{LinkState, Phase};

fn native(ends: &[(u32, u32)]) -> Network {
    let mut network = with_brisk_ports(network(6, ends));
    (network.policy.forwarding, network.policy.survive) = (Forwarding::Native, Survive::SingleCut);
    network.links.iter_mut().for_each(|link| link.cost = 10);
    network
}

fn campus() -> Story {
    Story::saving(native(&CAMPUS), RoutingOptions::built_in(), &among(6, 0.2))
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
fn a_surge_past_every_slowed_link_is_carried_after_three_rounds() {
    let mut story = Story::saving(native(&CLOS), RoutingOptions::built_in(), &among(3, 0.2));
    story.simulation.world().set_traffic(&[demand(1, 2, 130.0)]);
    story.run(50);
    assert!(story.take_loss() > 0);
    story.run(200);
    assert_eq!(story.take_loss(), 0, "{:#?}", story.status());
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
        let mut story = campus();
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
    let mut story = campus();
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
    let mut story = campus();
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
    let mut story = campus();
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
