//! Routes by destination, ours and the routing daemon's.

use std::time::{Duration, Instant};

use super::support::cable::Fault;
use super::*;
use crate::switch::linux::control_source;

const PLACEMENTS: [&str; 2] = ["routes: {placement: table}", "routes: {placement: main}"];

#[test]
#[ignore = "needs root"]
fn routes_move_without_loss_and_leave_nothing_behind() {
    on_bench(|bench| {
        bench.add_native_routes();
        let probes = bench.probes();
        let (before, started) = (bench.settings(), Instant::now());
        for placement in PLACEMENTS {
            let mut switch = bench.open(&bench.config(placement, ""));
            for (port, exit) in [(Some(1), "swp1"), (Some(0), "swp0"), (Some(1), "swp1"), (None, "swp0")] {
                steer(&mut *switch, &to_b(None, port));
                assert_eq!(bench.exits(), [exit; 2]);
                assert_eq!(bench.a.sh("ip rule").contains("proto 75"), port.is_some() && placement == PLACEMENTS[0]);
                std::thread::sleep(Duration::from_millis(200));
                let snapshot = switch.sample();
                assert_eq!((snapshot.route_fault, snapshot.native_routes), (None, vec![(B, 0)]));
            }
            assert_eq!(bench.settings(), before);
        }
        probes.assert_none_lost_since(started);
    });
}

#[test]
#[ignore = "needs root"]
fn a_route_over_a_dead_port_goes_and_comes_back_with_the_carrier() {
    on_bench(|bench| {
        bench.add_native_routes();
        for placement in PLACEMENTS {
            let mut switch = bench.open(&bench.config(placement, ""));
            steer(&mut *switch, &to_b(None, Some(1)));
            for (fault, exit) in [(Some(Fault::Cut), "swp0"), (None, "swp1")] {
                bench.cables[1].set_fault(fault);
                let seen = sample_until(&mut *switch, "it is seen", |it| {
                    it.ports[1].state.carrier == fault.is_none() && !it.routes_pending
                });
                assert_eq!(seen.route_fault, None);
                assert_eq!(bench.exits(), [exit; 2]);
            }
            switch.set_routes(&to_b(None, None));
        }
    });
}

#[test]
#[ignore = "needs root"]
fn what_others_delete_is_put_back() {
    on_bench(|bench| {
        bench.add_native_routes();
        let mut switch = bench.open(&bench.config("", ""));
        steer(&mut *switch, &to_b(None, Some(1)));
        for damage in [
            "ip route flush table 19750; ip -6 route flush table 19750",
            "ip rule delete priority 19750; ip -6 rule delete priority 19750",
            "ip address flush dev swp1 scope global; ip address add 172.16.1.1/30 dev swp1",
        ] {
            let events = bench.events.load(Ordering::SeqCst);
            bench.a.sh(damage);
            assert_eq!(bench.exits()[0], "swp0", "{damage}");
            wait_until("the agent is told", 30, || bench.events.load(Ordering::SeqCst) > events);
            sample_until(&mut *switch, damage, |_| bench.exits() == ["swp1"; 2]);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn ipv4_goes_by_an_ipv6_gateway_and_what_cannot_be_routed_is_a_fault() {
    on_bench(|bench| {
        bench.add_native_routes();
        bench.a.sh("ip -4 address flush dev swp1");
        bench.b.sh("ip -4 address flush dev swp1");
        let mut switch = bench.open(&bench.config("", ""));
        switch.set_gateways(1, &[ip("fe80::2")]);
        steer(&mut *switch, &to_b(None, Some(1)));
        assert_eq!(bench.exits(), ["swp1"; 2]);
        bench.probes();

        switch.set_gateways(0, &[ip("172.16.0.2")]);
        steer(&mut *switch, &to_b(None, Some(0)));
        assert_eq!(switch.sample().route_fault.unwrap(), "cannot route over swp0: its peer has no IPv6 address");

        switch.set_routes(&to_b(None, None));
        bench.a.sh("ip route add 10.1.0.0/24 via 172.16.0.2 table 19750 metric 10");
        steer(&mut *switch, &to_b(None, Some(1)));
        assert!(switch.sample().route_fault.unwrap().starts_with("cannot install the route to 10.1.0.0/24"));
        assert!(bench.a.sh("ip route show table 19750").contains("swp0"));
    });
}

#[test]
#[ignore = "needs root"]
fn the_routing_daemons_choices_are_read_from_a_big_table() {
    on_bench(|bench| {
        let mut switch = bench.open(&bench.config("", ""));
        let mut expect = |change: &str, ports: &[u16], in_use: [bool; 2]| {
            bench.a.sh(change);
            sample_until(&mut *switch, change, |it| {
                it.native_routes.iter().map(|&(_, port)| port).eq(ports.iter().copied())
                    && it.ports.iter().map(|port| port.state.foreign_routes).eq(in_use)
            });
        };
        expect("true", &[], [false, false]);
        expect("ip route add default via 172.16.1.2", &[1], [false, true]);
        expect("ip route add 10.1.0.0/16 nexthop via 172.16.0.2 nexthop via 172.16.1.2", &[0, 1], [true, true]);
        expect("ip route flush root 0/0 scope global", &[], [false, false]);
        bench.a.sysctls(&[("ipv4/nexthop_compat_mode", "0")]);
        let group = "ip nexthop add id 1 via 172.16.0.2 dev swp0; ip nexthop add id 2 group 1";
        expect(&format!("{group}; ip route add 10.1.0.0/24 nhid 2"), &[0], [true, false]);

        let many = "seq 0 99999 | awk '{ printf \"route add 11.%d.%d.%d/32 via 172.16.1.2 proto bgp\\n\", \
                    $1 / 65536, $1 / 256 % 256, $1 % 256 }' | ip -batch -";
        expect(many, &[0], [true, true]);
        expect("ip route replace 10.1.0.0/24 via 172.16.1.2", &[1], [false, true]);
    });
}

#[test]
#[ignore = "needs root"]
fn the_way_to_the_controller_is_reported_unless_it_is_ours() {
    on_bench(|bench| {
        bench.add_native_routes();
        let config = bench.config("fleet: {controllers: ['10.1.0.1:19760']}", "");
        let mut switch = bench.open(&config);
        let paths = |snapshot: Snapshot| snapshot.ports.iter().map(|it| it.state.control_path).collect::<Vec<_>>();
        assert_eq!(paths(switch.sample()), [true, false]);
        steer(&mut *switch, &to_b(None, Some(1)));
        assert_eq!(paths(switch.sample()), [false, false]);

        assert_eq!(control_source(&config, ip("10.1.0.1")), Some(ip("10.0.0.1")));
        assert_eq!(control_source(&config, ip("fd00:1::1")), Some(ip("fd00::1")));
        assert_eq!(control_source(&config, ip("10.0.0.2")), None);
    });
}
