use super::{await_exits, await_port, has_lines, on_both_versions};
use crate::protocol::messages::Drain;
use crate::switch::linux::tests::support::node::wait_until;

/// The routers are in two areas, so they are neighbours at level 2 alone. LSPs are held back for 5 s, not 30.
fn config(router: u8) -> String {
    let options = " ip router isis x\n ipv6 router isis x\n";
    format!(
        "interface lo\n{options} isis passive\nexit
interface p0\n{options} isis network point-to-point\n isis metric level-1 5\nexit
interface p1\n{options} isis network point-to-point\nexit
router isis x\n net 49.000{router}.0000.0000.000{router}.00\n lsp-gen-interval 5\nexit"
    )
}

#[test]
#[ignore = "needs root and FRR"]
fn a_drain_ends_when_the_lsp_has_it() {
    on_both_versions(&["isisd"], config, |bench| {
        let (a, frr) = (&bench.a, bench.open());
        let exits = |ports| ["10.0.0.2", "fd00::2"].map(|address| await_exits(a, address, ports));
        exits(&["p0", "p1"]);
        let before = a.config();
        for (drain, metric) in [(Drain::ExtraCost(7), 17), (Drain::Full, 16_777_213)] {
            frr.drain(0, drain)().unwrap();
            let lsp = a.run("show isis database detail 0000.0000.0001.00-00");
            assert!(lsp.contains(&format!("0000.0000.0002.00 (Metric: {metric})")), "{lsp}");
            let ports = frr.reading().ports;
            assert!(ports.iter().all(|port| port.adjacent && port.cost == 10), "{ports:?}");
            exits(&["p1"]);
        }
        a.save();
        wait_until("the drain is out of the saved file", 30, || !a.saved().contains("16777213"));
        assert!(has_lines(&a.saved(), "interface p0", &["isis metric level-1 5"]));

        // As in sleep.
        a.node.sh("ip link set p0 down");
        await_port(&frr, 0, "it has no neighbour", |port| !port.adjacent && port.undrainable.is_none());
        a.node.sh("ip link set p0 up");
        await_port(&frr, 0, "it has its neighbour", |port| port.adjacent);
        frr.drain(0, Drain::Off)().unwrap();
        exits(&["p0", "p1"]);
        assert_eq!(a.config(), before);

        a.configure("interface p1; isis metric 16777214; router isis x; set-overload-bit");
        await_port(&frr, 1, "it is costed out", |port| port.costed_out);
        wait_until("the overload bit is read", 30, || frr.reading().router.no_transit);
        a.configure("interface p1; isis metric 10; router isis x; metric-style narrow");
        await_port(&frr, 1, "it cannot be drained", |port| port.undrainable.is_some());
    });
}
