//! Steering and counting by pair, through nftables.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use super::support::cable::Fault;
use super::*;

const PER_PAIR: &str = "policy: {forwarding: per_pair}";

/// Counts the probes that leave by each port, and marks them as a firewall would.
const FIREWALL: &str = "nft -f - <<END
table inet operator {
    counter swp0 {}
    counter swp1 {}
    counter unmarked {}
    chain in { type filter hook prerouting priority mangle; meta mark set 0x1234; }
    chain out { type filter hook output priority mangle; meta mark set 0x1234; }
    chain post {
        type filter hook postrouting priority 0;
        udp dport 7000 oifname swp0 counter name swp0
        udp dport 7000 oifname swp1 counter name swp1
        udp dport 7000 meta mark and 0x00ffffff != 0x1234 counter name unmarked
    }
}
END";

fn packets(bench: &Bench, counter: &str) -> u64 {
    let listing = bench.a.sh(&format!("nft list counter inet operator {counter}"));
    listing.split("packets ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap()
}

/// Whether for a while all probes to `b` leave by this port.
fn all_leave_by(bench: &Bench, port: &str) -> bool {
    bench.a.sh("nft reset counter inet operator swp0; nft reset counter inet operator swp1");
    std::thread::sleep(Duration::from_millis(200));
    packets(bench, port) > 0 && packets(bench, if port == "swp0" { "swp1" } else { "swp0" }) == 0
}

#[test]
#[ignore = "needs root and nft"]
fn pairs_are_steered_repaired_and_released_with_other_marks_intact() {
    on_bench(|bench| {
        bench.add_native_routes();
        bench.a.sh(FIREWALL);
        let _probes = bench.probes();
        let mut switch = bench.open(&bench.config("", PER_PAIR));
        assert!(all_leave_by(bench, "swp0"));
        steer(&mut *switch, &to_b(Some(A), Some(1)));
        assert_eq!(switch.sample().route_fault, None);
        assert!(all_leave_by(bench, "swp1"));
        assert_eq!(bench.exits(), ["swp0"; 2], "other sources follow the routing daemon");
        assert!(bench.a.sh("nft list table inet lowtide").contains("10.0.0.0/24 . 10.1.0.0/24 : goto port1"));

        for damage in ["delete table inet lowtide", "flush table inet lowtide", "flush map inet lowtide pairs6"] {
            bench.a.sh(&format!("nft {damage}"));
            assert!(!all_leave_by(bench, "swp1"), "{damage}");
            assert_eq!(switch.sample().route_fault, None);
            assert!(all_leave_by(bench, "swp1"), "{damage}");
        }
        bench.cables[1].set_fault(Some(Fault::Cut));
        sample_until(&mut *switch, "the cut is seen", |it| !it.ports[1].state.carrier);
        assert!(all_leave_by(bench, "swp0"));
        assert_eq!(packets(bench, "unmarked"), 0);

        switch.set_routes(&to_b(Some(A), None));
        let settings = bench.settings();
        assert!(!settings.contains("lowtide") && !settings.contains("1975"), "{settings}");
    });
}

#[test]
#[ignore = "needs root and nft"]
fn no_packet_misses_the_map_while_it_changes() {
    on_bench(|bench| {
        bench.add_native_routes();
        let mut switch = bench.open(&bench.config("", PER_PAIR));
        steer(&mut *switch, &to_b(Some(A), Some(1)));
        let probes = bench.probes();
        bench.a.sh("ip route replace 10.1.0.0/24 via 172.16.9.9 dev swp0 onlink proto ospf metric 20");
        let load = support::traffic::Load::start(&[(&bench.host, ip("10.0.0.2")), (&bench.b, ip("10.1.0.1"))]);
        bench.a.sh("nft 'add table ip seen; add counter ip seen in; add counter ip seen out
            add chain ip seen in { type filter hook prerouting priority 0; }
            add chain ip seen out { type filter hook postrouting priority 0; }
            add rule ip seen in udp dport 7001 counter name in
            add rule ip seen out udp dport 7001 rt ip nexthop != 172.16.9.9 counter name out'");
        drop(probes);
        load.set(0, 1, 100.0);
        let started = Instant::now();
        for turn in (0..).take_while(|&turn| turn < 50 || started.elapsed().as_secs() < 2) {
            switch.set_routes(&to_b(Some(A), Some(turn % 2)));
        }
        drop(load);
        let counts = || -> Vec<u64> {
            let listing = bench.a.sh("nft list counters table ip seen | awk '/packets/ { print $2 }'");
            listing.lines().map(|count| count.parse().unwrap()).collect()
        };
        assert!(counts()[0] > 1000, "{:?}", counts());
        wait_until(
            "each packet that came in has left by a route of ours",
            5,
            || matches!(counts()[..], [came, left] if came == left),
        );
    });
}

#[test]
#[ignore = "needs root and nft"]
fn the_route_that_a_pair_has_left_outlasts_the_packets_with_its_mark() {
    on_bench(|bench| {
        bench.add_native_routes();
        let mut switch = bench.open(&bench.config("", PER_PAIR));
        steer(&mut *switch, &to_b(Some(A), Some(1)));
        let tables = || bench.a.sh("ip rule").matches("fwmark").count();
        let moved = Instant::now();
        switch.set_routes(&to_b(Some(A), Some(0)));
        sample_until(&mut *switch, "the pair has moved", |it| !it.routes_pending);
        sample_until(&mut *switch, "the old rule is gone", |_| tables() == 1);
        assert!(moved.elapsed().as_secs() >= 1);
    });
}

#[test]
#[ignore = "needs root and nft"]
fn thousands_of_pairs_need_one_rule_for_each_port() {
    on_bench(|bench| {
        let mut config = bench.config("", PER_PAIR);
        let nodes = &mut Arc::make_mut(&mut config.network).nodes;
        for number in 0..60 {
            let prefixes = [format!("10.2.{number}.7/32"), format!("fd00:2:{number}::/48")];
            let prefixes = prefixes.iter().map(|prefix| prefix.parse().unwrap()).collect();
            nodes.push(crate::model::Node { prefixes, ..crate::model::Node::new(&format!("n{number}")) });
        }
        let route =
            |from, to| Route { key: RouteKey { to: NodeId(to), from: Some(NodeId(from)) }, port: Some(to as u16 % 2) };
        let routes: Vec<_> = (2..32).flat_map(|from| (32..62).map(move |to| route(from, to))).collect();
        bench.a.sh("ip route add 10.2.0.0/16 via 172.16.0.2; ip route add fd00:2::/32 via fe80::2 dev swp0");
        let mut switch = bench.open(&config);
        steer(&mut *switch, &routes);
        let table = bench.a.sh("nft -a list table inet lowtide");
        assert_eq!(switch.sample().route_fault, None);
        assert_eq!(table.matches("goto").count(), 2 * routes.len());
        assert_eq!(bench.a.sh("nft -a list table inet lowtide"), table, "the read-back found no fault");
        assert_eq!(bench.a.sh("ip rule").matches("fwmark").count(), 2);
    });
}

#[test]
#[ignore = "needs root and nft"]
fn the_bytes_of_each_pair_are_counted_exactly() {
    on_bench(|bench| {
        bench.add_native_routes();
        let mut switch = bench.open(&bench.config("demand: {source: counters}", ""));
        assert_eq!(switch.sample().pair_bytes, [(B, 0)]);
        let _sink = bench.b.within(|| UdpSocket::bind("[::]:9000").unwrap());
        let send = |node: &Node, from: &str, to: &str| {
            node.within(|| UdpSocket::bind((ip(from), 0)).unwrap().send_to(&[0; 1000], (ip(to), 9000)).unwrap());
        };
        send(&bench.host, "10.0.0.2", "10.1.0.1");
        send(&bench.a, "fd00::1", "fd00:1::1");
        send(&bench.a, "172.16.0.1", "10.1.0.1");
        sample_until(&mut *switch, "two frames are counted", |it| it.pair_bytes == [(B, 1066 + 1086)]);

        bench.a.sh("nft flush ruleset");
        assert_eq!(switch.sample().pair_bytes, []);
        assert_eq!(switch.sample().pair_bytes, [(B, 0)]);
        drop(switch);
        assert_eq!(bench.a.sh("nft list ruleset"), "");
    });
}
