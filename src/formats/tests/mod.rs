//! Tests of the readers, by kind of file, and the few helpers that they share.

mod arbitrary;
mod config;
mod network;
mod release;
mod tables;
mod traffic;
mod values;

use std::path::Path;

use tempfile::NamedTempFile;

use super::{InputError, parse_network};
use crate::model::Network;

/// Uses every key.
const NETWORK: &str = r#"version: 1
name: campus
policy: {max_utilization: 0.9, duplex: shared, sleep: keep_connected, forwarding: per_pair, max_extra_hops: 3}
profiles:
  wedge:
    sleep_watts: 0.1
    speed_control: force
    retrain: 1500ms
    retrain_timeout: 40s
    module_power: true
    source: a "meter"
    guess: yes
    states:
      - {rate: 10G, watts: 0.3, fec: off}
      - {rate: 100G, watts: 2, fec: rs}
nodes:
  - {name: Zürich, prefixes: [10.0.0.0/24, "2001:db8::/48"], chassis_watts: 108, position: [8.5, -47]}
  - {name: no, edge_ports: [{name: eth0, profile: copper, allow_outage: true}]}
  - {name: 010, managed: false}
links:
  - {name: l0, endpoints: ["Zürich:swp1", "no:swp1"], profile: wedge, pin: 10G, allow_outage: true}
  - {name: l1, endpoints: ["no:swp2", "010:swp1"], profile: copper, pin: sleep, failed: true}
demands:
  - {from: Zürich, to: 010, rate: 2.5G}
  - {from: no, to: 010, rate: 0}
"#;

fn network(text: &str) -> Result<Network, InputError> {
    parse_network(Path::new("campus.yaml"), text)
}

fn saved(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

/// The same text as editors and spreadsheets save it.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let (head, tail) = text.split_at(text.floor_char_boundary(text.len() / 2));
    vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(&crlf).0.into_owned(),
        [head.as_bytes(), &encoding_rs::WINDOWS_1252.encode(tail).0].concat(),
        marked.into(),
        text.replace('\n', "\r").into(),
        text.trim_end().into(),
    ]
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: Result<T, InputError>, expected: &[&str]) {
    let message = result.unwrap_err().to_string();
    for part in expected {
        assert!(message.contains(part), "{part:?} is not in:\n{message}");
    }
}
