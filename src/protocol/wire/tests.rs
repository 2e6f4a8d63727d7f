use proptest::prelude::*;
use prost::Message;

use super::samples::{order, report};
use crate::protocol::messages::{Order, Report};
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
