//! Our routes give way to the routing daemon's, under each placement and for pairs.

use super::support::cable::Fault;
use super::*;

/// The lines for the two files, and the source of the route.
const MODES: [(&str, &str, Option<NodeId>); 3] = [
    ("routes: {placement: table}", "", None),
    ("routes: {placement: main}", "", None),
    ("", "policy: {forwarding: per_pair}", Some(A)),
];

/// Runs a test with the daemon's routes on `swp0` and ours on `swp1`.
fn in_each_mode(test: impl Fn(&Bench, &mut dyn Switch, Option<NodeId>) + Sync) {
    std::thread::scope(|scope| {
        for (daemon, network, from) in MODES {
            let test = &test;
            let run = move |bench: &Bench| {
                bench.add_native_routes();
                let mut switch = bench.open(&bench.config(daemon, network));
                steer(&mut *switch, &to_b(from, Some(1)));
                test(bench, &mut *switch, from);
                switch.set_routes(&to_b(from, None));
                assert_eq!(bench.a.sh("ip route show table all proto 75; ip -6 route show table all proto 75"), "");
            };
            let thread = std::thread::Builder::new().name(format!("{daemon}{network}"));
            thread.spawn_scoped(scope, move || on_bench(run)).unwrap();
        }
    });
}

/// Where a packet goes that bears the mark of `swp1`, as those of a steered pair do.
fn exit(bench: &Bench, address: &str) -> String {
    let route = bench.a.sh(&format!("ip -o route get {address} mark 0x2000000 2>&1 || true"));
    route.split(" dev ").nth(1).map_or("nowhere", |rest| rest.split(' ').next().unwrap()).to_owned()
}

#[test]
#[ignore = "needs root and nft"]
fn more_specific_routes_and_blackholes_win() {
    in_each_mode(|bench, switch, _| {
        for (route, address, winner, beside) in [
            ("10.1.0.50/32 via 172.16.0.2 proto ospf", "10.1.0.50", "swp0", "10.1.0.51"),
            ("10.1.0.128/25 via 172.16.0.2 proto ospf metric 20", "10.1.0.200", "swp0", "10.1.0.1"),
            ("10.1.0.50/32 via 10.0.0.2", "10.1.0.50", "lan", "10.1.0.51"),
            ("blackhole 10.1.0.66/32", "10.1.0.66", "nowhere", "10.1.0.67"),
            ("fd00:1::50/128 via fe80::2 dev swp0 proto ospf", "fd00:1::50", "swp0", "fd00:1::51"),
            ("unreachable fd00:1::/65", "fd00:1::66", "nowhere", "fd00:1::8000:0:0:1"),
        ] {
            bench.a.sh(&format!("ip route add {route}"));
            let seen = sample_until(switch, route, |_| exit(bench, address) == winner);
            assert_eq!((exit(bench, beside).as_str(), seen.unsteerable, seen.route_fault), ("swp1", vec![], None));
            bench.a.sh(&format!("ip route delete {route}"));
            sample_until(switch, "it is steered again", |_| exit(bench, address) == "swp1");
        }
    });
}

#[test]
#[ignore = "needs root and nft"]
fn a_prefix_is_steered_only_while_the_daemon_has_it_at_its_node() {
    in_each_mode(|bench, switch, _| {
        let quarters = "for it in 0 64 128; do ip route add 10.1.0.$it/26 via 172.16.0.2 proto ospf; done";
        let many = "for it in $(seq 257); do echo route add fd00:1::$it via fe80::2 dev swp0 proto bgp; done | ip -b -";
        for (change, unsteerable, address, way) in [
            ("ip route add blackhole 10.1.0.0/24", B, "10.1.0.250", "nowhere"),
            ("ip route add 10.1.0.0/24 via 10.0.0.2", B, "10.1.0.250", "lan"),
            ("ip route delete 10.1.0.0/24", B, "10.1.0.250", "nowhere"),
            ("ip route add 10.1.0.7/32 via 172.16.0.2 proto static", B, "10.1.0.250", "swp0"),
            (quarters, B, "10.1.0.250", "swp0"),
            (many, B, "fd00:1::ffff", "swp0"),
            ("ip route replace 10.0.0.0/24 via 172.16.0.2 proto ospf", A, "10.1.0.250", "swp1"),
        ] {
            bench.a.sh(change);
            sample_until(switch, change, |it| it.unsteerable == [unsteerable] && it.route_fault.is_none());
            assert_eq!(exit(bench, address), way, "{change}");
            bench.a.sh("for protocol in boot static ospf; do ip route flush root 10.1.0.0/24 proto $protocol; done
                        ip -6 route flush proto bgp; ip route replace 10.0.0.0/24 dev lan
                        ip route add 10.1.0.0/24 via 172.16.0.2 proto ospf metric 20");
            sample_until(switch, "it is steered again", |it| {
                it.unsteerable.is_empty() && exit(bench, address) == "swp1"
            });
        }
    });
}

#[test]
#[ignore = "needs root and nft"]
fn traffic_leaves_a_silent_link_and_moves_to_none() {
    in_each_mode(|bench, switch, from| {
        bench.b.sh("ip link set swp1 arp off");
        let seen = sample_until(switch, "the silence is noticed", |it| it.ports[1].state.silent);
        assert!(seen.ports[1].state.carrier && !seen.ports[0].state.silent);
        assert_eq!([exit(bench, "10.1.0.1"), exit(bench, "fd00:1::1")], ["swp0"; 2]);
        for fault in [Some(Fault::Cut), None] {
            bench.cables[1].set_fault(fault);
            let seen = sample_until(switch, "it retrains", |it| it.ports[1].state.carrier == fault.is_none());
            assert_eq!(seen.ports[1].state.silent, fault.is_none());
        }
        bench.b.sh("ip link set swp1 arp on");
        sample_until(switch, "the peer answers", |it| !it.ports[1].state.silent && !it.routes_pending);
        assert_eq!(exit(bench, "10.1.0.1"), "swp1");

        steer(switch, &to_b(from, Some(0)));
        switch.set_gateways(1, &[ip("172.16.1.9"), ip("fe80::2")]);
        switch.set_routes(&to_b(from, Some(1)));
        sample_until(switch, "the wrong next hop is given up", |it| {
            assert_eq!(exit(bench, "10.1.0.1"), "swp0");
            assert_ne!(it.routes_pending, it.ports[1].state.silent);
            it.ports[1].state.silent
        });
    });
}

#[test]
#[ignore = "needs root"]
fn a_permanent_neighbour_is_taken_on_trust_and_stays_permanent() {
    on_bench(|bench| {
        bench.add_native_routes();
        bench.a.sh("ip neighbour add 172.16.1.2 dev swp1 lladdr 02:00:00:00:00:01");
        let mut switch = bench.open(&bench.config("", ""));
        steer(&mut *switch, &to_b(None, Some(1)));
        assert_eq!(bench.exits(), ["swp1"; 2]);
        assert!(bench.a.sh("ip neighbour show 172.16.1.2").contains("PERMANENT"));
    });
}
