//! Routes of lowtide's never do worse than the routing daemon, and the way back up always ends.

use std::time::Duration;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::RoutingOptions;
use super::phy::Fault;
use super::routing_daemon::Integration;
use super::scenarios::with_brisk_ports;
use super::story::{CAMPUS, CLOS, RING, Story, among, settings};
use crate::controller::ControllerEvent;
use crate::demand::Source;
use crate::model::testing::{demand, network};
use crate::model::{Demand, Forwarding, Network, NodeId, SleepRule};
use crate::protocol::status::{LinkState, Phase};

const FORWARDINGS: [Forwarding; 2] = [Forwarding::PerDestination, Forwarding::PerPair];

fn steered(ends: &[(u32, u32)], forwarding: Forwarding) -> Network {
    let mut network = with_brisk_ports(network(6, ends));
    network.policy.forwarding = forwarding;
    network.links.iter_mut().for_each(|link| link.cost = 10);
    for leaf in (0..3).filter(|_| ends == CLOS) {
        network.nodes[leaf].prefixes.push(format!("10.{leaf}.0.0/24").parse().unwrap());
    }
    network
}

/// Both ways to forward, with the routing daemon built in and behind hooks.
fn variants() -> impl Iterator<Item = (Forwarding, RoutingOptions)> {
    let hooks =
        RoutingOptions { integration: Integration::Hooks, longest_delay: Duration::ZERO, ..RoutingOptions::built_in() };
    FORWARDINGS.into_iter().flat_map(move |it| [(it, RoutingOptions::built_in()), (it, hooks.clone())])
}

fn routes(story: &Story) -> usize {
    story.simulation.agents().map(|agent| agent.status(story.simulation.now().moment).routes).sum()
}

fn between_neighbours(gbps: f64) -> Vec<Demand> {
    RING.into_iter().flat_map(|(a, b)| [demand(a, b, gbps), demand(b, a, gbps)]).collect()
}

/// A ring whose links are all at 10G and carry this much, so that none can be drained onto the others.
fn trapped_ring(gbps: f64) -> Story {
    let network = steered(&RING, Forwarding::PerDestination);
    let mut story = Story::saving(network, RoutingOptions::built_in(), &between_neighbours(1.0));
    story.simulation.world().set_traffic(&between_neighbours(gbps));
    story.run(20);
    story
}

#[test]
fn traffic_that_outgrows_one_path_goes_back_to_multipath() {
    for (forwarding, routing) in variants() {
        let mut story = Story::saving(steered(&CLOS, forwarding), routing, &[demand(1, 2, 2.0)]);
        story.simulation.world().set_traffic(&[demand(1, 2, 130.0)]);
        story.run(180);
        story.take_loss();
        story.run(60);
        assert_eq!(story.take_loss(), 0, "{forwarding:?}: {:#?}", story.status());
        let loads: Vec<_> = story.links().map(|link| (story.simulation.world().load(link) / 1e9) as u64).collect();
        assert_eq!(loads[3..], [43; 6], "{forwarding:?}");
    }
}

#[test]
fn traffic_that_needs_multipath_is_never_taken_from_it() {
    for (forwarding, routing) in variants() {
        let mut story = Story::new(steered(&CLOS, forwarding), settings(), routing, &[demand(1, 2, 130.0)]);
        story.run(200);
        assert_eq!((story.take_loss(), &story.changes()[3..]), (0, &[0; 6][..]), "{:#?}", story.status());
        assert!(story.status().reason.contains("does not fit on one path"), "{:#?}", story.status());
    }
}

#[test]
fn routes_that_save_nothing_are_withdrawn() {
    let mut network = steered(&RING, Forwarding::PerDestination);
    network.policy.sleep = SleepRule::Never;
    let mut story = Story::new(network, settings(), RoutingOptions::built_in(), &between_neighbours(1.0));
    story.links().for_each(|link| story.simulation.world().set_fault(link, Some(Fault::IgnoresSpeed)));
    story.run(30);
    assert!(routes(&story) > 0);
    story.run(300);
    assert_eq!((routes(&story), story.take_loss()), (0, 0), "{:#?}", story.status());
}

#[test]
fn routes_leave_a_link_that_is_costed_out_or_silent() {
    for ((forwarding, routing), is_silent) in variants().flat_map(|it| [(it.clone(), false), (it, true)]) {
        let mut story = Story::saving(steered(&CAMPUS, forwarding), routing, &among(6, 0.2));
        let link = story.busiest();
        match is_silent {
            true => story.simulation.world().set_fault(link, Some(Fault::Silent)),
            false => (0..2).for_each(|side| {
                story.simulation.world().configure_interface(link.arc(side), |port| port.costed_out = true)
            }),
        }
        story.run(8);
        let at_first = story.take_loss();
        assert_eq!(story.simulation.world().load(link), 0.0, "{:#?}", story.status());
        story.run(120);
        let status = story.status();
        assert_eq!((story.take_loss(), status.links[link.index()].state), (0, LinkState::Down), "{status:#?}");
        assert!(is_silent || at_first == 0, "{forwarding:?}");
    }
}

#[test]
fn routes_leave_a_router_that_refuses_transit() {
    for (forwarding, routing) in variants() {
        let mut story = Story::saving(steered(&CLOS, forwarding), routing, &among(3, 0.5));
        let spine = NodeId(CLOS[story.busiest().index()].1);
        story.simulation.world().configure_router(spine, |router| router.no_transit = true);
        for seconds in [30, 120] {
            story.run(seconds);
            let at_spine = story.links().filter(|link| CLOS[link.index()].1 == spine.0);
            let load: f64 = at_spine.map(|link| story.simulation.world().load(link)).sum();
            assert_eq!((load, story.take_loss()), (0.0, 0), "{forwarding:?}: {:#?}", story.status());
        }
    }
}

#[test]
fn no_route_passes_a_spine_that_bgp_has_left_without_one() {
    for forwarding in FORWARDINGS {
        let routing = RoutingOptions { asns: Some(vec![1, 2, 3, 9, 9, 9]), ..RoutingOptions::built_in() };
        let story = Story::saving(steered(&CLOS, forwarding), routing, &among(3, 0.5));
        let totals = story.status().totals;
        assert_eq!((totals.emergencies, totals.rollouts_interrupted), (0, 0), "{forwarding:?}");
    }
}

#[test]
fn without_a_drain_no_link_that_the_daemon_routes_over_is_touched() {
    let routing = RoutingOptions { integration: Integration::Absent, ..RoutingOptions::instant_hooks() };
    let mut story = Story::new(steered(&CAMPUS, Forwarding::PerDestination), settings(), routing, &among(6, 0.2));
    story.run(60);
    assert!(story.simulation.world().is_untouched());
    assert!(story.status().links.iter().all(|link| link.reason.contains("no way to drain")));
}

#[test]
fn without_a_drain_an_allowed_outage_slows_a_routed_link_and_never_puts_it_to_sleep() {
    for forwarding in [Forwarding::PerDestination, Forwarding::Native] {
        let routing = RoutingOptions { integration: Integration::Absent, ..RoutingOptions::instant_hooks() };
        let mut network = steered(&CAMPUS, forwarding);
        network.links.iter_mut().for_each(|link| link.allow_outage = true);
        let mut story = Story::new(network, settings(), routing, &among(6, 0.0));
        let baseline = story.watts();
        story.run(600);
        assert!(story.sleepers().is_empty() && story.watts() < baseline / 2.0, "{:#?}", story.status());
    }
}

#[test]
fn a_surge_past_every_slowed_link_is_carried_within_four_rounds() {
    for forwarding in FORWARDINGS {
        let adjacency = Duration::from_secs(20);
        let (routing, mut network) =
            (RoutingOptions { adjacency, ..RoutingOptions::built_in() }, steered(&CLOS, forwarding));
        network.policy.sleep = SleepRule::KeepRedundant;
        let mut story = Story::saving(network, routing, &among(3, 0.2));
        story.simulation.world().set_traffic(&[among(3, 0.2), vec![demand(1, 2, 130.0)]].concat());
        story.run(4 * 30);
        assert!(story.take_loss() > 0);
        story.run(200);
        assert_eq!(story.take_loss(), 0, "{forwarding:?}: {:#?}", story.status());
    }
}

#[test]
fn a_hold_ends_at_full_power_where_no_way_up_is_without_loss() {
    let mut story = trapped_ring(7.0);
    story.simulation.send(ControllerEvent::Hold);
    story.run(100);
    assert_eq!((story.take_loss(), story.status().phase), (0, Phase::Restoring));
    let mut is_reported = false;
    for _ in 0..300 {
        story.run(1);
        is_reported |= story.status().links.iter().any(|link| link.reason.contains("no way up without loss"));
    }
    assert!(is_reported && story.simulation.world().is_untouched(), "{:#?}", story.status());
}

#[test]
fn no_link_stays_slow_above_the_policy() {
    let mut story = trapped_ring(9.0);
    story.run(600);
    let is_within =
        |link: usize| story.status().links[link].load_bps.0 * 10 <= story.status().links[link].rate_bps.0 * 8;
    assert!((0..6).all(is_within), "{:#?}", story.status());
}

#[test]
fn links_speed_up_ahead_of_a_rising_trend() {
    let network = steered(&RING, Forwarding::PerDestination);
    let mut story = Story::saving(network, RoutingOptions::built_in(), &among(6, 0.2));
    for step in 0..300 {
        story.simulation.world().set_traffic(&among(6, 0.2 * 1.01_f64.powi(step)));
        story.run(1);
    }
    assert_eq!(story.take_loss(), 0, "{:#?}", story.status());
}

#[test]
fn a_rise_that_has_no_way_up_raises_no_alarm_at_every_sample() {
    let mut story = trapped_ring(6.0);
    for second in 0..100 {
        story.simulation.world().set_traffic(&between_neighbours(6.0 + 0.04 * f64::from(second.min(60))));
        story.run(1);
    }
    assert!((1..=3).contains(&story.status().totals.emergencies), "{:#?}", story.status().totals);
}

#[test]
fn a_few_large_flows_that_rise_steeply_lose_nothing_under_slow_routing_timers() {
    for seed in 0..8 {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let mut nodes = [0, 1, 2, 3, 4, 5];
        nodes.shuffle(&mut rng);
        let mut traffic = |gbps: f64| {
            let large = nodes.chunks(2).map(|ends| demand(ends[0], ends[1], gbps * rng.random_range(0.9..1.1)));
            large.chain(among(6, 0.01)).collect::<Vec<_>>()
        };
        let routing = RoutingOptions { adjacency: Duration::from_secs(20), seed, ..RoutingOptions::built_in() };
        let mut settings = settings();
        settings.safety.settle = Duration::from_secs(15);
        let mut story = Story::new(steered(&CAMPUS, FORWARDINGS[seed as usize % 2]), settings, routing, &traffic(0.5));
        let baseline = story.watts();
        story.run(400);
        assert!(story.watts() < baseline / 4.0, "seed {seed}: {:#?}", story.status());
        for second in 0..300 {
            story.simulation.world().set_traffic(&traffic(0.5 + 0.04 * f64::from(second)));
            story.run(1);
        }
        assert_eq!(story.take_loss(), 0, "seed {seed}: {:#?}", story.status());
    }
}

#[test]
fn a_plan_for_a_surge_has_room_for_it_to_go_on() {
    for forwarding in FORWARDINGS {
        let with = |gbps| [among(6, 0.1), vec![demand(0, 4, gbps)]].concat();
        let mut settings = settings();
        settings.demand.source = Source::Counters;
        let mut story = Story::new(steered(&CAMPUS, forwarding), settings, RoutingOptions::built_in(), &with(0.5));
        story.run(300);
        for gbps in [8.5, 27.0] {
            story.simulation.world().set_traffic(&with(gbps));
            story.run(200);
        }
        assert_eq!(story.take_loss(), 0, "{forwarding:?}: {:#?}", story.status());
        assert!(!story.sleepers().is_empty(), "{:#?}", story.status());
    }
}

#[test]
fn the_first_plans_leave_room_for_peaks_that_have_not_been_seen() {
    let mut settings = settings();
    (settings.demand.source, settings.demand.peak_window) = (Source::Counters, Duration::from_secs(3000));
    let network = steered(&[(0, 1), (0, 1)], Forwarding::PerPair);
    let mut story = Story::new(network, settings, RoutingOptions::built_in(), &[demand(0, 1, 6.2)]);
    let baseline = story.watts();
    story.run(200);
    let at_first = story.watts();
    story.run(6000);
    assert!(story.watts() < at_first && at_first < baseline, "{at_first} W at first: {:#?}", story.status());
}

#[test]
fn no_path_exceeds_the_limit_on_hops_even_during_a_drain() {
    for forwarding in FORWARDINGS {
        let mut network = steered(&CAMPUS, forwarding);
        (network.policy.max_extra_hops, network.policy.sleep) = (Some(2), SleepRule::KeepConnected);
        let mut story = Story::new(network, settings(), RoutingOptions::instant_hooks(), &among(6, 0.2));
        let longest = |story: &Story| -> Vec<_> {
            story.simulation.world().hops().into_iter().flatten().map(|hops| hops.longest).collect()
        };
        let (fewest, baseline) = (longest(&story), story.watts());
        for _ in 0..150 {
            story.run(1);
            assert!(longest(&story).iter().zip(&fewest).all(|(now, fewest)| *now <= fewest + 2), "{forwarding:?}");
        }
        assert!(story.watts() < baseline / 4.0, "{:#?}", story.status());
    }
}

#[test]
fn searches_grow_rare_while_nothing_changes() {
    let network = steered(&CAMPUS, Forwarding::PerDestination);
    let mut story = Story::saving(network, RoutingOptions::instant_hooks(), &among(6, 0.2));
    let before = story.status().totals.solves;
    story.run(1000);
    assert!(story.status().totals.solves - before <= 4, "of 100 turns: {}", story.status().totals.solves - before);
}
