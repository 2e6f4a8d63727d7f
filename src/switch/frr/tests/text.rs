//! What needs no daemon.

use crate::formats::config::Routing;
use crate::protocol::messages::Drain;
use crate::switch::frr::costs::{CostJournal, Record};
use crate::switch::frr::igp::Igp;
use crate::switch::frr::saved::without_drains;

fn drained_from(igp: Igp, operator: Option<u32>, drain: Drain) -> Record {
    let mut record = Record::default();
    record.observe(igp, operator, 1, true);
    record.intend(record.target(igp, drain, false));
    record
}

#[test]
fn a_configuration_that_is_still_loading_is_not_the_operators() {
    let mut record = drained_from(Igp::Ospf, Some(10), Drain::ExtraCost(9));
    record.observe(Igp::Ospf, None, 2, false);
    record.observe(Igp::Ospf, Some(19), 2, false);
    assert!(record.is_in_force());
    assert_eq!(record.target(Igp::Ospf, Drain::Off, false), Some(10));
}

#[test]
fn only_our_lines_leave_a_saved_configuration() {
    let mut journal = CostJournal::new(&Routing::default());
    for (igp, operator) in
        [(Igp::Ospf, Some(7)), (Igp::Ospf6, None), (Igp::IsisLevel1, Some(5)), (Igp::IsisLevel2, None)]
    {
        journal.costs.entry(igp).or_default().insert("p0".into(), drained_from(igp, operator, Drain::Full));
    }
    let theirs =
        "# a note\r\ninterface p1\n ip ospf cost 65534\nexit\ninterface p0 vrf red\n ip ospf cost 65534\nexit\n";
    let ours = "interface p0\n ip ospf cost 65534\n ipv6 ospf6 cost 65534\n isis metric 16777213\nexit";
    let restored = "interface p0\n ip ospf cost 7\n isis metric level-1 5\nexit";
    assert_eq!(without_drains(theirs, &journal), None);
    assert_eq!(without_drains(&format!("{theirs}{ours}"), &journal), Some(format!("{theirs}{restored}")));
}

#[test]
fn the_costs_that_the_hook_saved_are_taken_over() {
    let (folder, mut journal) = (tempfile::tempdir().unwrap(), CostJournal::new(&Routing::default()));
    std::fs::write(folder.path().join("frr-cost-p0"), "1 25 auto\n").unwrap();
    journal.adopt_from_hook(folder.path(), "p0");
    let operator = |igp| journal.record(igp, "p0").map(|record| record.operator);
    assert_eq!([Igp::Ospf, Igp::Ospf6].map(operator), [Some(Some(25)), Some(None)]);
}

#[test]
fn a_journal_reads_back_whole_or_not_at_all() {
    let (folder, mut journal) = (tempfile::tempdir().unwrap(), CostJournal::new(&Routing::default()));
    journal.costs.entry(Igp::Ospf).or_default().insert("p0".into(), drained_from(Igp::Ospf, Some(7), Drain::Full));
    journal.write(folder.path()).unwrap();
    assert_eq!(CostJournal::read(folder.path()), Ok(Some(journal)));
    let cases = [
        (r#"{"version": 1, "costs": {"#, "is damaged"),
        (r#"{"version": 2}"#, "version 2"),
        (r#"{"version": 1, "pathspace": "../x", "costs": {}}"#, "pathspace"),
    ];
    for (text, cause) in cases {
        std::fs::write(folder.path().join("frr.json"), text).unwrap();
        assert!(CostJournal::read(folder.path()).unwrap_err().contains(cause));
    }
}
