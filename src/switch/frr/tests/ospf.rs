use std::time::Duration;

use super::{await_exits, await_port, has_lines, on_both_versions, restore};
use crate::protocol::messages::Drain;
use crate::switch::linux::tests::support::node::wait_until;

const DAEMONS: [&str; 2] = ["ospfd", "ospf6d"];

/// `p0` has costs of its own, and `p1` those of its speed, which are the same. Only the hellos are quick.
fn config(router: u8) -> String {
    let options = |ospf| format!(" {ospf} area 0\n {ospf} network point-to-point\n {ospf} hello-interval 1\n");
    let options = options("ip ospf") + &options("ipv6 ospf6");
    format!(
        "interface lo\n ip ospf area 0\n ipv6 ospf6 area 0\nexit
interface p0\n{options} ip ospf cost 10\n ipv6 ospf6 cost 10\nexit
interface p1\n{options}exit
router ospf\n ospf router-id 1.1.1.{router}\nexit
router ospf6\n ospf6 router-id 1.1.1.{router}\nexit"
    )
}

#[test]
#[ignore = "needs root and FRR"]
fn drains_are_paced_and_the_operators_costs_stay() {
    on_both_versions(&DAEMONS, config, |bench| {
        let (a, frr) = (&bench.a, bench.open());
        let exits = |ports| ["10.0.0.2", "fd00::2"].map(|address| await_exits(a, address, ports));
        exits(&["p0", "p1"]);
        let before = a.config();
        assert!(frr.reading().ports.iter().all(|port| port.cost == 10 && port.undrainable.is_none()));

        // Two changes at once: the neighbour would discard the second LSA if it came at once.
        let jobs = [frr.drain(0, Drain::ExtraCost(7)), frr.drain(1, Drain::Full)];
        assert_eq!(jobs.map(|job| job()), [Ok(()), Ok(())]);
        let heard = bench.b.run("show ip ospf database router 1.1.1.1");
        assert!(heard.contains("Metric: 17") && heard.contains("Metric: 65534"), "{heard}");
        exits(&["p0"]);
        assert!(frr.reading().ports.iter().all(|port| port.cost == 10 && !port.costed_out));

        // The cost of a slowed port does not follow its speed, for which `bandwidth` stands here.
        frr.set_retuned(1, true);
        a.configure("interface p1; bandwidth 100");
        assert_eq!([frr.drain(0, Drain::Off), frr.drain(1, Drain::Off)].map(|job| job()), [Ok(()), Ok(())]);
        exits(&["p0", "p1"]);
        a.configure("interface p1; no bandwidth");
        frr.set_retuned(1, false);
        wait_until("the configuration is as before", 60, || a.config() == before);

        frr.drain(0, Drain::Full)().unwrap();
        a.configure("interface p0; ip ospf cost 25");
        await_port(&frr, 0, "the operator's new cost is read", |port| port.cost == 25);
        bench.await_lines("interface p0", &["ip ospf cost 65534"]);
        a.configure("interface p0; ipv6 ospf6 cost 65535");
        await_port(&frr, 0, "it is costed out", |port| port.costed_out);
        frr.drain(0, Drain::Off)().unwrap();
        assert!(has_lines(&a.config(), "interface p0", &["ip ospf cost 25", "ipv6 ospf6 cost 65535"]));

        for (set, protocol) in
            [("max-metric router-lsa administrative", "ospf"), ("stub-router administrative", "ospf6")]
        {
            for (no, no_transit) in [("", true), ("no ", false)] {
                a.configure(&format!("router {protocol}; {no}{set}"));
                wait_until("max-metric is read", 30, || frr.reading().router.no_transit == no_transit);
            }
        }
        a.configure("interface p1; ip ospf cost 5 172.16.1.1");
        await_port(&frr, 1, "it cannot be drained", |port| port.undrainable.is_some());
        assert!(frr.drain(1, Drain::Full)().unwrap_err().contains("172.16.1.1"));

        a.signal("ospfd", "STOP");
        await_port(&frr, 0, "a hung daemon has no neighbour", |port| !port.adjacent);
        assert!(frr.drain(0, Drain::Full)().unwrap_err().contains("ospfd did not answer"));
        a.signal("ospfd", "CONT");
    });
}

#[test]
#[ignore = "needs root and FRR"]
fn a_drain_outlives_a_restart_of_frr_and_never_lowtide() {
    on_both_versions(&DAEMONS, config, |bench| {
        let (a, frr) = (&bench.a, bench.open());
        let before = a.config();
        a.save();
        let saved = a.saved();
        assert_eq!([frr.drain(0, Drain::ExtraCost(7)), frr.drain(1, Drain::Full)].map(|job| job()), [Ok(()), Ok(())]);
        a.stop_protocols();
        await_port(&frr, 0, "a stopped daemon has no neighbour", |port| !port.adjacent);
        a.start_protocols();
        bench.await_lines("interface p0", &["ip ospf cost 17", "ipv6 ospf6 cost 17"]);
        bench.await_lines("interface p1", &["ip ospf cost 65534", "ipv6 ospf6 cost 65534"]);

        // lowtide dies, and the operator saves.
        drop(frr);
        a.save();
        let drained = a.saved();
        let done = restore(bench.state_dir).unwrap();
        assert!(done.iter().any(|line| line == "p1: restored its OSPFv3 cost"), "{done:?}");
        assert_eq!(a.config(), before);
        assert_eq!(a.saved(), saved.replace("cost 10", "cost 17"));

        // The service's user cannot edit the file, so all of it may come back.
        a.stop_protocols();
        std::fs::write("/etc/frr/frr.conf", drained).unwrap();
        a.start_protocols();
        let frr = bench.open();
        wait_until("the configuration is as before", 60, || a.config() == before);

        // A cost that we once set is the operator's when they set it.
        frr.settle().unwrap();
        std::thread::sleep(Duration::from_secs(2));
        a.configure("interface p0; ip ospf cost 17");
        await_port(&frr, 0, "the operator's cost is read", |port| port.cost == 17);
    });
}
