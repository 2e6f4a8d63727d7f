//! The simulated daemon, held to what real ones do.

use std::sync::Arc;

use super::*;
use crate::model::testing::{demand, network, random_network};
use crate::sim::World;
use crate::sim::phy::Fault;

const RING: [(u32, u32); 6] = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)];

fn world(network: Network, options: RoutingOptions) -> World {
    let nodes = network.nodes.len() as u32;
    let pairs = (0..nodes).flat_map(|from| (0..nodes).filter(move |&to| to != from).map(move |to| (from, to)));
    let mut world = World::with_routing(Arc::new(network), false, options);
    world.set_traffic(&pairs.map(|(from, to)| demand(from, to, 1.0)).collect::<Vec<_>>());
    world
}

fn ring(seed: u64) -> World {
    world(network(6, &RING), RoutingOptions { seed, ..RoutingOptions::built_in() })
}

/// Whether any traffic looped or had no route on the way.
fn converge(world: &mut World) -> bool {
    let mut lost = false;
    loop {
        lost |= world.flows().looping + world.flows().unroutable > 0.0;
        match world.next_event() {
            Moment::NEVER => return lost,
            next => world.advance(next),
        }
    }
}

fn drain(world: &mut World, link: LinkId, drain: Drain) -> bool {
    (0..2).for_each(|side| world.configure_interface(link.arc(side), |port| port.drain = drain));
    converge(world)
}

fn ports_toward(world: &mut World, from: u32, to: u32) -> Vec<u16> {
    let routes = world.sample(NodeId(from)).native_routes;
    routes.into_iter().filter(|route| route.0 == NodeId(to)).map(|route| route.1).collect()
}

fn routing(world: &mut World, node: u32, port: usize) -> Option<PortRouting> {
    world.sample(NodeId(node)).ports.remove(port).state.routing
}

#[test]
fn a_cost_out_in_one_step_loops_on_a_ring_and_in_small_steps_never() {
    let loops = (0..20).filter(|&seed| drain(&mut ring(seed), LinkId(0), Drain::Full)).count();
    assert!(loops >= 10, "{loops}");
    for seed in 0..20 {
        let mut world = ring(seed);
        for step in (1..=5).map(Drain::ExtraCost).chain([Drain::Full]) {
            assert!(!drain(&mut world, LinkId(0), step), "seed {seed}, {step:?}");
        }
        assert_eq!(world.load(LinkId(0)), 0.0);
    }
}

#[test]
fn routers_converge_to_the_routes_of_a_fresh_start() {
    for seed in 0..50 {
        let mut network = random_network(seed, 7);
        let mut changed = world(network.clone(), RoutingOptions { seed, ..RoutingOptions::built_in() });
        for link in network.link_ids() {
            converge(&mut changed);
            let cost = 1 + (seed as u32 + 5 * link.0) % 4;
            (network.links[link.index()].cost, network.links[link.index()].failed) = (cost, cost == 4);
            (0..2).for_each(|side| changed.configure_interface(link.arc(side), |port| port.cost = cost));
            changed.set_fault(link, (cost == 4).then_some(Fault::Cut));
        }
        converge(&mut changed);
        let mut fresh = world(network, RoutingOptions::instant_hooks());
        assert_eq!(changed.flows().offered, fresh.flows().offered, "seed {seed}");
    }
}

#[test]
fn a_next_hop_goes_with_its_carrier_and_returns_only_with_its_adjacency() {
    let mut world = ring(1);
    assert_eq!(ports_toward(&mut world, 0, 3), [0, 1]);
    world.set_fault(LinkId(0), Some(Fault::Cut));
    assert_eq!(ports_toward(&mut world, 0, 3), [1]);
    converge(&mut world);
    world.set_fault(LinkId(0), None);
    world.advance(world.now() + Duration::from_secs(7));
    assert!(world.rate(LinkId(0)).0 > 0 && !routing(&mut world, 0, 0).unwrap().adjacent);
    assert_eq!(world.load(LinkId(0)), 0.0);
    converge(&mut world);
    assert!(routing(&mut world, 0, 0).unwrap().adjacent);
    assert_eq!(ports_toward(&mut world, 0, 3), [0, 1]);
}

#[test]
fn a_silent_link_keeps_its_carrier_and_loses_its_adjacency() {
    let mut world = ring(1);
    world.set_fault(LinkId(0), Some(Fault::Silent));
    assert!(routing(&mut world, 0, 0).unwrap().adjacent && world.load(LinkId(0)) > 0.0);
    converge(&mut world);
    assert!(!routing(&mut world, 0, 0).unwrap().adjacent && world.load(LinkId(0)) == 0.0);
    assert!(world.rate(LinkId(0)).0 > 0);
}

#[test]
fn the_operators_settings_move_routes_and_only_some_are_reported() {
    let mut world = ring(1);
    world.configure_router(NodeId(1), |router| router.no_transit = true);
    world.configure_router(NodeId(1), |router| router.single_path = true);
    world.configure_interface(LinkId(3).arc(0), |port| port.unreported_cost = 7);
    converge(&mut world);
    assert!(world.sample(NodeId(1)).router.unwrap().no_transit);
    assert_eq!((ports_toward(&mut world, 0, 2), routing(&mut world, 3, 1).unwrap().cost), (vec![1], 1));
    world.configure_interface(LinkId(5).arc(1), |port| port.costed_out = true);
    converge(&mut world);
    assert!(routing(&mut world, 0, 1).unwrap().costed_out);
    assert_eq!(ports_toward(&mut world, 0, 2), [0]);
}

#[test]
fn hooks_report_nothing_and_know_no_steps() {
    let mut world = world(network(6, &RING), RoutingOptions::instant_hooks());
    drain(&mut world, LinkId(0), Drain::ExtraCost(1));
    assert_eq!((routing(&mut world, 0, 0), world.sample(NodeId(0)).router, world.load(LinkId(0))), (None, None, 0.0));
}

#[test]
fn spines_that_share_an_as_number_pass_nothing_to_each_other() {
    let fabric = network(5, &[(0, 2), (0, 3), (0, 4), (1, 2), (1, 3), (1, 4)]);
    let mut world = world(fabric, RoutingOptions { asns: Some(vec![1, 1, 2, 3, 4]), ..RoutingOptions::built_in() });
    assert_eq!((ports_toward(&mut world, 2, 3), ports_toward(&mut world, 0, 1)), (vec![0, 1], vec![]));
    drain(&mut world, LinkId(0), Drain::Full);
    assert_eq!((ports_toward(&mut world, 2, 3), ports_toward(&mut world, 3, 2)), (vec![1], vec![1]));
    assert_eq!(ports_toward(&mut world, 0, 2), [0], "a drained session is still better than none");
    [0, 4].into_iter().for_each(|link| world.set_fault(LinkId(link), Some(Fault::Cut)));
    converge(&mut world);
    assert!(world.is_connected() && ports_toward(&mut world, 2, 3).is_empty());
}
