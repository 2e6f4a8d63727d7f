//! The decoders against well-formed, truncated and arbitrary bytes.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::wire::{self, Body};
use super::{addresses, ethtool, fib, links, neighbours, nftables, queues, socket};
use crate::model::BitRate;

fn decode_as_everything(bytes: &[u8]) {
    links::decode(bytes);
    addresses::decode(bytes);
    neighbours::decode(bytes);
    queues::decode(bytes);
    fib::decode_route(bytes);
    fib::decode_rule(bytes);
    fib::decode_object(bytes);
    super::reachability::decode(bytes);
    fib::replay_request(bytes);
    ethtool::decode_family(bytes);
    ethtool::decode_subject(bytes);
    ethtool::decode_modes(bytes);
    ethtool::decode_fec(bytes);
    nftables::decode_elements(bytes);
    for message in wire::messages(bytes) {
        let _ = socket::verdict(message);
    }
    for (kind, flags) in [(2, 0x200), (2, 0x300), (3, 0x200)] {
        let _ = socket::verdict(wire::Message { kind, flags, sequence: 0, sender: 0, body: bytes });
    }
    let inside: usize = wire::attributes(bytes).map(|(_, value)| value.len() + 4).sum();
    assert!(inside <= bytes.len());
}

/// Pure noise rarely gets past the first length field, so this builds trees of attributes with noise for leaves.
fn attribute_tree() -> impl Strategy<Value = Vec<u8>> {
    let leaf = prop::sample::select(vec![0, 1, 2, 4, 8, 16, 18, 32, 33])
        .prop_flat_map(|length| prop::collection::vec(any::<u8>(), length));
    leaf.prop_recursive(5, 96, 8, |inner| {
        prop::collection::vec((prop_oneof![1..8u16, 1..36u16], inner), 0..8).prop_map(|children| {
            children.iter().fold(Body::default(), |body, (kind, value)| body.bytes(*kind, value)).to_vec()
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_decoder_panics_on_noise(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        decode_as_everything(&bytes);
    }

    #[test]
    fn no_decoder_panics_on_a_message_cut_anywhere(
        mut message in prop::collection::vec(any::<u8>(), 16),
        family in prop::sample::select(vec![2u8, 10]),
        header_length in prop::sample::select(vec![4usize, 8, 12, 16]),
        tree in attribute_tree(),
    ) {
        message[0] = family;
        message.truncate(header_length);
        message.extend(tree);
        for length in 0..=message.len() {
            decode_as_everything(&message[..length]);
        }
    }

    #[test]
    fn attributes_survive_framing(
        items in prop::collection::vec((0..100u16, prop::collection::vec(any::<u8>(), 0..9)), 0..9),
    ) {
        let body = items.iter().fold(Body::default(), |body, (kind, value)| body.bytes(*kind, value));
        let mut datagram = Vec::new();
        wire::frame(&mut datagram, 20, 1, 7, &body);
        let message = wire::messages(&datagram).next().unwrap();
        let read: Vec<_> = wire::attributes(message.body).map(|(kind, value)| (kind, value.to_vec())).collect();
        prop_assert_eq!(read, items);
    }
}

#[test]
fn one_speed_may_have_several_modes() {
    let modes = ["100baseT/Half", "25000baseCR/Full", "25000baseSR/Full", "10000baseR_FEC", "100000baseLR4_ER4/Full"];
    let speeds = ethtool::full_duplex_speeds(&modes.map(String::from));
    assert_eq!(speeds, [BitRate::mbps(25_000), BitRate::mbps(100_000)]);
}

#[test]
fn fec_modes_come_as_a_bitset_without_a_mask() {
    let modes = Body::default().bytes(1, &[]).list(3, [Body::default().u32(1, 50).text(2, "RS")]);
    let reply = Body::with_header(&[30, 1, 0, 0]).nest(2, modes).u8(3, 1).u32(4, 51);
    let setting = ethtool::FecSetting { auto: true, modes: vec!["RS".into()] };
    assert_eq!(ethtool::decode_fec(&reply), Some(ethtool::FecReading { setting, active: Some("BASER".into()) }));
}
