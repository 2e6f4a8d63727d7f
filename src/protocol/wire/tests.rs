use proptest::prelude::*;
use prost::Message;

use super::samples::{order, report};
use crate::model::BitRate;
use crate::protocol::messages::{AgentState, Drain, Order, Report, Setting};
use crate::protocol::wire;

fn decode_order(bytes: &[u8]) -> Result<Order, String> {
    wire::Order::decode(bytes).unwrap().try_into()
}

fn decode_report(bytes: &[u8]) -> Result<Report, String> {
    wire::Report::decode(bytes).unwrap().try_into()
}

#[test]
fn every_field_survives_the_wire() {
    assert_eq!(decode_order(&wire::Order::from(*order(2)).encode_to_vec()), Ok(*order(2)));
    assert_eq!(decode_report(&wire::Report::from(report()).encode_to_vec()), Ok(report()));
}

macro_rules! released {
    ($($name:literal),*) => {
        [$(include_bytes!(concat!("../../../tests/release/46cd742/", $name, ".bin")).as_slice()),*]
    };
}

#[test]
fn released_orders_open_whole_and_encode_to_the_same_bytes() {
    let orders = released!["order-1", "order-2", "order-3"].map(|bytes| {
        let order = decode_order(bytes).unwrap();
        assert_eq!(wire::Order::from(order.clone()).encode_to_vec(), bytes);
        assert_eq!((order.lease.as_secs(), order.fail_safe), (5, false));
        order
    });
    let ports = || orders.iter().flat_map(|order| &order.ports);
    assert!(ports().any(|port| port.name == "swp0" && port.desired.setting == Setting::Rate(BitRate::mbps(10))));
    assert!(ports().any(|port| port.name == "swp1" && port.desired.setting == Setting::Asleep));
    assert!(ports().any(|port| port.desired.drain == Drain::Full));
    assert!(ports().any(|port| port.name == "swp0" && port.gateways.contains(&[172, 16, 0, 2].into())));
    assert!(orders.iter().any(|order| order.want_routes) && orders.iter().any(|order| !order.routes.is_empty()));
}

#[test]
fn released_reports_open_whole_and_encode_to_the_same_bytes() {
    for bytes in released!["report-1", "report-2"] {
        let report = decode_report(bytes).unwrap();
        assert_eq!(wire::Report::from(report.clone()).encode_to_vec(), bytes);
        assert_eq!((report.agent_state, report.has_hook, report.router), (AgentState::Applying, true, None));
        assert!(report.ports.iter().map(|port| &port.name).eq(["swp0", "swp1", "swp2", "swp7", "lan"]));
        assert_eq!(report.ports[0].state.supported, [10, 100, 1000].map(BitRate::mbps));
        assert!(report.ports[0].state.addresses.contains(&[172, 16, 0, 1].into()));
    }
}

#[test]
fn a_cost_that_would_overflow_is_refused() {
    let mut report = report();
    report.ports[0].state.routing.as_mut().unwrap().max_extra_cost = u32::MAX;
    assert!(decode_report(&wire::Report::from(report).encode_to_vec()).unwrap_err().contains("cannot rise"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn a_damaged_report_is_refused_or_names_only_its_own_ports(damage: Vec<(u8, u8)>, cut in 0..64usize) {
        let mut bytes = wire::Report::from(report()).encode_to_vec();
        let length = bytes.len();
        damage.iter().take(2).for_each(|&(at, byte)| bytes[usize::from(at) % length] = byte);
        bytes.truncate(length - cut.saturating_sub(32));
        if let Ok(Ok(report)) = wire::Report::decode(&bytes[..]).map(Report::try_from) {
            let mut ports = report.routes.iter().flatten().filter_map(|route| route.port);
            prop_assert!(ports.all(|port| usize::from(port) < report.ports.len()));
        }
    }
}
