//! Messages with a value in every field, for tests.

use std::time::Duration;

use crate::model::{BitRate, Moment, NodeId, Watts};
use crate::protocol::file_summary::*;
use crate::protocol::messages::*;
use crate::protocol::snapshot::*;

pub fn routes() -> Vec<Route> {
    let route = |to, from, port| Route { key: RouteKey { to: NodeId(to), from }, port };
    vec![route(0, None, Some(0)), route(u32::MAX, Some(NodeId(0)), None)]
}

pub fn report() -> Report {
    let state = PortState {
        module_low_power: true,
        routing: Some(PortRouting {
            adjacent: true,
            cost: 10,
            costed_out: true,
            max_extra_cost: 500,
            undrainable: Some("static".into()),
        }),
        member: Some(BondMember { bond: "bond0".into(), distributing: true, min_links: 2 }),
        admin_up: true,
        carrier: true,
        carrier_changes: 3,
        speed: Some(BitRate(10)),
        original_speed: Some(BitRate(100)),
        supported: vec![BitRate(10), BitRate(100)],
        peer_speeds: vec![BitRate(10)],
        addresses: vec!["192.0.2.1".parse().unwrap(), "fe80::1".parse().unwrap()],
        foreign_routes: true,
        control_path: true,
        silent: true,
        unservable: Some("p0 is bridged".into()),
        miscabled: Some("n2:p0".into()),
    };
    let desired = DesiredState { setting: Setting::Rate(BitRate(10)), drain: Drain::Full };
    let fault = Some("no".to_owned());
    let port = PortReport {
        name: "p0".into(),
        state,
        rx: Some(BitRate(0)),
        tx: None,
        lag: Duration::from_secs(2),
        dropping: true,
        desired,
        busy: true,
        fault,
    };
    Report {
        session: u64::MAX,
        sequence: 2,
        at: Moment(3),
        measured_from: Moment(4),
        measured_to: Moment(5),
        epoch: 6,
        serial: 7,
        fingerprint: 8,
        file: Some(FileSummary {
            forwarding: "native".into(),
            nodes: vec![NodeSummary { name: "n0".into(), prefixes: 1 }],
            digests: Digests { links: 2, profiles: 3, policy: 4 },
            ports: vec![
                PortSummary { far_end: "n1:p0".into(), settings: vec![Setting::Rate(BitRate(10)), Setting::Asleep] },
                PortSummary::default(),
            ],
        }),
        agent_state: AgentState::Leaving,
        has_hook: true,
        router: Some(RouterState { no_transit: true, asn: Some(4_200_000_000) }),
        ports: vec![port, PortReport::default()],
        routes: Some(routes()),
        native_routes: Some(Vec::new()),
        unsteerable: vec![NodeId(2)],
        routes_pending: true,
        pair_rates: vec![(NodeId(1), BitRate(9))],
        fault: Some("late".into()),
    }
}

pub fn order(serial: u64) -> Box<Order> {
    let desired = DesiredState { setting: Setting::Asleep, drain: Drain::ExtraCost(0) };
    let gateways = vec!["192.0.2.2".parse().unwrap()];
    Box::new(Order {
        epoch: 1,
        serial,
        session: 3,
        heard: Moment(4),
        lease: Duration::from_millis(5),
        fail_safe: true,
        want_routes: true,
        ports: vec![PortOrder {
            name: "p0".into(),
            desired,
            gateways,
            planned_watts: Some(Watts(0.31)),
            slot: Some(0),
        }],
        fingerprint: Some(8),
        slot_time: Some(Duration::from_secs(3)),
        routes: routes(),
    })
}
