use super::{await_exits, await_port, has_lines, on_both_versions, restore};
use crate::protocol::messages::Drain;
use crate::switch::linux::tests::support::frr::Version;
use crate::switch::linux::tests::support::node::wait_until;

/// `p0` is unnumbered, with its group's route-maps, and `p1` numbered, with its own. Each filters one prefix. In IPv6
/// neither has any, so that no route may pass.
fn config(router: u8) -> String {
    let other = format!("172.16.1.{}", 3 - router);
    format!(
        "ip prefix-list ONE seq 5 permit 10.1.0.0/24\nip prefix-list TWO seq 5 permit 10.2.0.0/24
route-map IN deny 10\n match ip address prefix-list ONE\nexit
route-map IN permit 20\n set local-preference 200\n set weight 9\nexit
route-map OUT deny 10\n match ip address prefix-list TWO\nexit
route-map OUT permit 20\n set community 1:1\nexit
route-map ANY permit 10\nexit
router bgp 6500{router}\n bgp router-id 1.1.1.{router}\n no bgp network import-check
 neighbor G peer-group\n neighbor G remote-as external\n neighbor G timers connect 2
 neighbor p0 interface v6only peer-group G
 neighbor {other} remote-as external\n neighbor {other} timers connect 2
 address-family ipv4 unicast\n  network 10.0.0.{router}/32\n  network 10.{}.0.0/24
  neighbor G route-map IN in\n  neighbor G route-map OUT out
  neighbor {other} route-map IN in\n  neighbor {other} route-map OUT out
 exit-address-family
 address-family ipv6 unicast\n  network fd00::{router}/128\n  neighbor p0 activate\n exit-address-family
exit",
        3 - router
    )
}

#[test]
#[ignore = "needs root and FRR"]
fn a_drain_keeps_the_operators_policy() {
    // `b` does not filter, so that it shows what `a` lets out and gives it something to refuse.
    let config = |router| match router {
        1 => config(1),
        _ => config(2)
            .replace("map IN in", "map ANY in")
            .replace("no bgp net", "no bgp ebgp-requires-policy\n no bgp net"),
    };
    on_both_versions(&["bgpd"], config, |bench| {
        let (a, b, frr) = (&bench.a, &bench.b, bench.open());
        let exits = |ports| {
            await_exits(a, "10.0.0.2", ports);
            await_exits(b, "10.0.0.1", ports);
            let leaked = a.node.sh("ip route show 10.1.0.0/24; ip -6 route show fd00::2")
                + &b.node.sh("ip route show 10.2.0.0/24; ip -6 route show fd00::1");
            assert_eq!(leaked, "");
        };
        exits(&["p0", "p1"]);
        let (before, reading) = (a.config(), frr.reading());
        assert_eq!((reading.router.asn, reading.ports[0].cost, reading.ports[1].max_extra_cost), (Some(65001), 1, 10));
        for (port, other) in [(0, &["p1"]), (1, &["p0"])] {
            frr.drain(port, Drain::ExtraCost(1))().unwrap();
            await_exits(a, "10.0.0.2", other);
            await_exits(b, "10.0.0.1", &["p0", "p1"]);
            frr.drain(port, Drain::Full)().unwrap();
            exits(other);
            assert_eq!(frr.reading(), reading);
            frr.drain(port, Drain::Off)().unwrap();
            exits(&["p0", "p1"]);
        }
        wait_until("the configuration is as before", 30, || a.config() == before);

        a.save();
        let saved = a.saved();
        frr.drain(0, Drain::Full)().unwrap();
        a.stop_protocols();
        a.start_protocols();
        bench.await_lines("router bgp 65001", &["neighbor p0 route-map LOWTIDE-DRAIN-in-group-IN in"]);
        await_port(&frr, 0, "the session is back", |port| port.adjacent);
        exits(&["p1"]);
        frr.drain(1, Drain::Full)().unwrap();
        drop(frr);
        a.save();
        assert!(restore(bench.state_dir).unwrap().iter().any(|line| line == "p1: restored its BGP route-maps"));
        assert_eq!((a.config(), a.saved()), (before, saved));

        let frr = bench.open();
        assert_eq!([frr.drain(0, Drain::Full), frr.drain(1, Drain::Full)].map(|job| job()), [Ok(()), Ok(())]);
        let theirs = ["neighbor G route-map ANY out", "neighbor 172.16.1.2 route-map ANY in"];
        a.configure(&format!("router bgp 65001; address-family ipv4 unicast; {}", theirs.join(";")));
        let ours = [
            "neighbor p0 route-map LOWTIDE-DRAIN-out-group-ANY out",
            "neighbor 172.16.1.2 route-map LOWTIDE-DRAIN-in-own-ANY in",
        ];
        bench.await_lines("router bgp 65001", &ours);
        assert_eq!([frr.drain(0, Drain::Off), frr.drain(1, Drain::Off)].map(|job| job()), [Ok(()), Ok(())]);
        wait_until("our route-maps are gone", 30, || !a.config().contains("LOWTIDE"));
        assert!(has_lines(&a.config(), "router bgp 65001", &theirs));

        a.configure(match a.version {
            Version::Installed => "route-map ANY permit 10; set local-preference 0",
            Version::Ten => "router bgp 65001; neighbor 172.16.1.2 graceful-shutdown",
        });
        await_port(&frr, 1, "it is costed out", |port| port.costed_out);
        a.configure("router bgp 65001; bgp graceful-shutdown; neighbor p0 shutdown");
        await_port(&frr, 0, "the session is down", |port| !port.adjacent);
        assert!(frr.reading().router.no_transit);
    });
}
