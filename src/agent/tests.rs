//! Orders that an agent must refuse, and its lease.

use super::*;
use crate::model::testing::network;
use crate::model::{BitRate, EdgePort, ProfileId};
use crate::protocol::messages::Drain;
use crate::protocol::messages::PortOrder;

const SESSION: u64 = 77;
const SLOW: DesiredState = DesiredState { setting: Setting::Rate(BitRate::mbps(10_000)), drain: Drain::Off };

/// Node 0 of a triangle, with link ports `p0` and `p2` and the edge port `host`.
fn agent(mode: Mode) -> Agent {
    let mut network = network(3, &[(0, 1), (1, 2), (2, 0)]);
    network.nodes[0].edge_ports.push(EdgePort {
        name: "host".into(),
        profile: ProfileId(0),
        allow_outage: false,
        bundle: None,
    });
    Agent::new(&network, NodeId(0), &Settings { mode, ..Settings::default() }, true, SESSION, Moment(0))
}

fn order(epoch: u64, serial: u64, port: &str, desired: DesiredState) -> Order {
    let ports = vec![PortOrder { name: port.into(), desired, ..PortOrder::default() }];
    Order { epoch, serial, session: SESSION, lease: Duration::from_secs(10), ports, ..Order::default() }
}

fn route(to: u32, port: u16) -> Vec<Route> {
    vec![Route { key: RouteKey { to: NodeId(to), from: None }, port: Some(port) }]
}

/// The actions that touch the switch.
fn changes(agent: &mut Agent, millis: u64, event: AgentEvent) -> Vec<String> {
    let actions = agent.handle(Moment(millis), event).into_iter();
    actions
        .filter(|action| !matches!(action, AgentAction::Sample | AgentAction::Report(_)))
        .map(|a| format!("{a:?}"))
        .collect()
}

fn obeys(agent: &mut Agent, order: Order) -> bool {
    !changes(agent, 100, AgentEvent::Order(order)).is_empty()
}

#[test]
fn stale_repeated_and_misdirected_orders_change_nothing() {
    let mut agent = agent(Mode::Apply);
    assert!(!obeys(&mut agent, order(5, 2, "p0", DesiredState::default())));
    assert!(!obeys(&mut agent, order(4, 9, "p0", SLOW)));
    assert!(!obeys(&mut agent, order(5, 2, "p0", SLOW)));
    assert!(!obeys(&mut agent, Order { session: SESSION - 1, ..order(6, 1, "p0", SLOW) }));
    assert!(!obeys(&mut agent, Order { lease: Duration::from_millis(50), ..order(6, 1, "p0", SLOW) }));
    assert_eq!(agent.status(Moment(100)).refused_orders, 1);
    assert!(obeys(&mut agent, order(6, 1, "p0", SLOW)));
}

#[test]
fn an_order_that_the_own_file_forbids_is_refused_whole() {
    let odd_rate = DesiredState { setting: Setting::Rate(BitRate::mbps(7)), drain: Drain::Off };
    let bad = [
        Order { routes: route(1, 0), ..order(1, 1, "eth9", SLOW) },
        order(1, 1, "p0", odd_rate),
        order(1, 1, "host", SLOW),
        order(1, 1, "host", DesiredState { setting: Setting::Asleep, drain: Drain::Off }),
        Order { routes: route(3, 0), ..order(1, 1, "p0", SLOW) },
        Order { routes: route(1, 1), ..order(1, 1, "p0", SLOW) },
    ];
    for order in bad {
        let mut agent = agent(Mode::Apply);
        assert!(!obeys(&mut agent, order.clone()), "{order:?}");
        assert_eq!((agent.status(Moment(100)).refused_orders, agent.epoch), (1, 0));
    }
    assert!(!obeys(&mut agent(Mode::Observe), order(1, 1, "p0", SLOW)));
}

#[test]
fn a_port_is_drained_before_it_is_set() {
    let mut agent = agent(Mode::Apply);
    let first =
        changes(&mut agent, 0, AgentEvent::Order(order(1, 1, "p2", DesiredState { drain: Drain::Full, ..SLOW })));
    assert_eq!(first, ["Hook { port: 1, drain: Full }"]);
    let second = changes(&mut agent, 0, AgentEvent::Hooked { port: 1, result: Ok(()) });
    assert_eq!(second, ["SetPort { port: 1, setting: Rate(BitRate(10000000000)) }"]);
}

#[test]
fn the_lease_counts_from_the_report_that_was_heard() {
    let mut agent = agent(Mode::Apply);
    let late = Order { heard: Moment(1000), routes: route(1, 0), ..order(9, 1, "p0", DesiredState::default()) };
    assert_eq!(changes(&mut agent, 8000, AgentEvent::Order(late)).len(), 1);
    assert!(changes(&mut agent, 10_999, AgentEvent::Tick).is_empty());
    let withdrawal = changes(&mut agent, 11_000, AgentEvent::Tick);
    assert!(withdrawal.len() == 1 && withdrawal[0].contains("port: None"), "{withdrawal:?}");

    let afresh = Order { session: SESSION + 1, heard: Moment(11_000), ..order(1, 1, "p0", SLOW) };
    assert_eq!(changes(&mut agent, 11_000, AgentEvent::Order(afresh)).len(), 1);
}

#[test]
fn a_failed_undrain_is_tried_again() {
    let mut agent = agent(Mode::Apply);
    changes(
        &mut agent,
        0,
        AgentEvent::Order(order(1, 1, "p0", DesiredState { drain: Drain::Full, ..DesiredState::default() })),
    );
    changes(&mut agent, 0, AgentEvent::Hooked { port: 0, result: Ok(()) });
    let undrain = Order { lease: Duration::from_secs(60), ..order(1, 2, "p0", DesiredState::default()) };
    let first = changes(&mut agent, 0, AgentEvent::Order(undrain));
    assert!(changes(&mut agent, 0, AgentEvent::Hooked { port: 0, result: Err("vtysh is busy".into()) }).is_empty());
    assert_eq!(changes(&mut agent, 10_000, AgentEvent::Tick), first);
}
