//! The journal and the saved FRR cost of the released build still open whole, and undo what it did.

use std::fs;

use serde_json::Value;

use super::support::cable::{Cable, Relay};
use super::support::node::{Node, wait_until};
use super::support::services::{FRR_HOOK, start_frr};
use crate::switch::linux::journal::{StateDir, journal_path};

const JOURNAL: &str = include_str!("../../../../tests/release/46cd742/journal.json");
const SAVED_COST: &str = include_str!("../../../../tests/release/46cd742/frr-cost-swp0");

/// Whether `whole` holds all that `part` does.
fn holds(whole: &Value, part: &Value) -> bool {
    match (whole, part) {
        (Value::Object(whole), Value::Object(part)) => {
            part.iter().all(|(key, part)| holds(whole.get(key).unwrap_or(&Value::Null), part))
        }
        _ => whole == part,
    }
}

#[test]
fn nothing_of_the_released_journal_is_lost_in_reading() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(journal_path(folder.path()), JOURNAL).unwrap();
    let read = serde_json::to_value(StateDir::lock(folder.path()).unwrap().read().unwrap()).unwrap();
    assert!(holds(&read, &serde_json::from_str(JOURNAL).unwrap()), "{read}");
}

#[test]
#[ignore = "needs root and FRR"]
fn what_the_released_build_left_is_restored() {
    let [router, peer] = ["r0", "peer"].map(Node::new);
    // The journal holds netlink requests, which name swp1 by the index that it had.
    router.sh("ip link add lan type veth peer mgmt");
    let cables = ["swp0", "swp1", "swp2"].map(|port| Cable::new((&router, port), (&peer, port)));
    let _relay = Relay::start(&cables);
    start_frr(&router, 1, &["swp0".into()]);
    router.sh(&format!(
        "cp {FRR_HOOK} /run/frr-drain; ip link set swp1 down
         ethtool -s swp0 advertise 0x002; ethtool -s swp2 advertise 0x00a
         ip route add blackhole 10.1.0.0/24 table 19750 proto 75; ip rule add table 19750 priority 19750 protocol 75
         vtysh -c 'configure terminal' -c 'interface swp0' -c 'ip ospf cost 65534' -c 'ipv6 ospf6 cost 65534'"
    ));
    let await_speeds =
        |speeds| wait_until("the cables have trained", 30, || cables.iter().map(|it| it.speed()).eq(speeds));
    await_speeds([Some(10), None, Some(100)]);

    let folder = tempfile::tempdir().unwrap();
    let mut journal: Value = serde_json::from_str(JOURNAL).unwrap();
    journal["boot_id"] = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap().trim().into();
    fs::write(journal_path(folder.path()), journal.to_string()).unwrap();
    fs::write(folder.path().join("frr-cost-swp0"), SAVED_COST).unwrap();
    router.within(|| crate::switch::linux::restore(folder.path())).unwrap();

    await_speeds([Some(1000); 3]);
    let state = router.sh("ip address show swp1; ip route show table all; ip rule; vtysh -c 'show running-config'");
    for back in ["fd00:ff::1/64", "198.51.100.0/24 dev swp1", "ip ospf cost 12"] {
        assert!(state.contains(back), "{back} is missing:\n{state}");
    }
    assert!(!state.contains("19750") && !state.contains("ospf6 cost"), "{state}");
    assert!(!journal_path(folder.path()).exists());
}
