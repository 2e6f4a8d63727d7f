//! Routed interfaces above the port: bridges and macvlans on this kernel, VLANs and VRFs on one that surely has them.

use std::fs;
use std::time::Instant;

use super::support::guest::in_guest;
use super::*;
use crate::protocol::messages::{Drain, Setting};
use crate::switch::linux::inspect;

const LOGGING_HOOKS: &str = r#"hooks:
  drain: [sh, -c, 'echo "$0" > "$LOWTIDE_STATE_DIR/drained"', "{port}"]
  undrain: ["true"]"#;

pub fn on_bench_in_guest(test: impl FnOnce(&Bench) + Send) {
    in_guest(|| on_bench(test));
}

/// Moves both routers' addresses from `swpN` up to `upN`, which `make` makes from `$port` and `$upper`.
fn stack(bench: &Bench, make: &str) {
    for (router, end) in [(&bench.a, 1), (&bench.b, 2)] {
        router.sh(&format!(
            "for n in 0 1; do port=swp$n upper=up$n; ip address flush dev $port; {make}; ip link set $upper up
             ip address add 172.16.$n.{end}/30 dev $upper; ip address add fe80::{end}/64 dev $upper nodad; done"
        ));
    }
}

/// `vrf` is empty, or the words that name one to `ip route`.
fn is_served_through_the_upper_interface(bench: &Bench, vrf: &str) {
    bench.a.sh(&format!(
        "ip route add {vrf} 10.1.0.0/24 via 172.16.0.2 proto ospf metric 20
         ip route add {vrf} fd00:1::/64 via fe80::2 dev up0 proto ospf metric 20
         ip route add {vrf} 192.0.2.0/24 dev up1; ip address add fd00:ff::1/64 dev up1 nodad
         ip neighbour add 192.0.2.7 dev up1 lladdr 02:00:00:00:00:07"
    ));
    bench.b.sh(&format!("ip route add {vrf} 10.0.0.0/24 via 172.16.0.1"));
    let config = bench.config(LOGGING_HOOKS, "");
    let mut switch = bench.open(&config);
    let seen = sample_until(&mut *switch, "both have addresses", |it| {
        it.ports.iter().all(|port| port.state.addresses.len() == 2)
    });
    let states = || seen.ports.iter().map(|port| &port.state);
    assert_eq!((&seen.native_routes[..], &seen.unsteerable[..]), (&[(B, 0)][..], &[][..]));
    assert!(states().map(|state| (state.foreign_routes, &state.unservable)).eq([(true, &None), (false, &None)]));
    assert!(states().map(|state| state.addresses[0]).eq([ip("172.16.0.1"), ip("172.16.1.1")]));

    let far_host = Node::new("far");
    bench.host.sh(&format!("ip link set eth1 netns {}", far_host.pid()));
    far_host.sh("ip link set eth1 up; ip address add 10.1.0.2/24 dev eth1; ip route add default via 10.1.0.1");
    let probes = Probes::start(&[(&bench.host, ip("10.0.0.2")), (&far_host, ip("10.1.0.2"))]);
    wait_until("all probes arrive", 60, || probes.all_arrive());
    let started = Instant::now();
    for (port, exit) in [(Some(1), "up1"), (None, "up0")] {
        assert_eq!(steer(&mut *switch, &to_b(None, port)).route_fault, None);
        let ways = bench.a.sh(&format!("ip -o route get {vrf} 10.1.0.2; ip -o route get {vrf} fd00:1::2"));
        assert_eq!(ways.matches(&format!("dev {exit} ")).count(), 2, "{ways}");
        std::thread::sleep(std::time::Duration::from_millis(500));
    }
    probes.assert_none_lost_since(started);

    let belongings = || {
        bench.a.sh(&format!(
            "ip route show {vrf} dev up1 | sort; ip -o address show up1 | awk '{{ print $4 }}' | sort
             ip neighbour show nud permanent; ip -br link | awk '{{ print $1, $NF ~ /[<,]UP/ }}'"
        ))
    };
    let before = belongings();
    switch.hook(1, Drain::Full)().unwrap();
    assert_eq!(fs::read_to_string(config.state_dir.join("drained")).unwrap(), "up1\n");
    switch.set_port(1, Setting::Asleep).unwrap();
    switch.set_port(1, Setting::Original).unwrap();
    wait_until("what sleep deleted is back", 30, || belongings() == before);
    switch.hook(1, Drain::Off)().unwrap();
}

fn refusals(bench: &Bench, network: &str) -> Vec<Option<String>> {
    let config = bench.config("", network);
    let reported: Vec<_> = bench.open(&config).sample().ports.into_iter().map(|it| it.state.unservable).collect();
    let checked = inspect::preview(&config.network, A, config.routes.protocol).unwrap().ports;
    assert!(checked.into_iter().map(|(_, routed)| routed.err()).eq(reported.iter().cloned()));
    reported
}

#[test]
#[ignore = "needs root"]
fn a_bridge_with_one_member_is_served_and_one_with_two_is_not() {
    on_bench(|bench| {
        stack(bench, "ip link add $upper type bridge; ip link set $port master $upper");
        is_served_through_the_upper_interface(bench, "");
        bench.a.sh("ip link add name second master up0 type veth");
        assert_eq!(refusals(bench, ""), [Some("swp0 shares the bridge up0 with other interfaces".into()), None]);
    });
}

#[test]
#[ignore = "needs root"]
fn a_macvlan_is_served() {
    on_bench(|bench| {
        stack(bench, "ip link add $upper link $port type macvlan");
        is_served_through_the_upper_interface(bench, "");
    });
}

#[test]
#[ignore = "needs root and user-mode-linux"]
fn a_vlan_is_served_and_two_on_a_port_are_not() {
    on_bench_in_guest(|bench| {
        stack(bench, "ip link add $upper link $port type vlan id 10");
        bench.a.sh("ip link add unused link swp1 type vlan id 30");
        is_served_through_the_upper_interface(bench, "");
        bench.a.sh("ip link add second link swp0 type vlan id 20; ip address add 172.16.9.1/30 dev second");
        assert_eq!(refusals(bench, ""), [Some("swp0 carries several routed interfaces (up0, second)".into()), None]);
    });
}

#[test]
#[ignore = "needs root and user-mode-linux"]
fn a_vrf_is_served_in_its_own_table() {
    on_bench_in_guest(|bench| {
        for (router, number) in [(&bench.a, 0), (&bench.b, 1)] {
            router.sh(&format!(
                "ip link add red up type vrf table 7; ip link set lan master red
                 ip address replace fd00:{number}::1/64 dev lan nodad"
            ));
        }
        stack(bench, "ip link add $upper link $port master red type vlan id 10");
        is_served_through_the_upper_interface(bench, "vrf red");
        let per_pair = refusals(bench, "policy: {forwarding: per_pair}");
        assert_eq!(per_pair[0].as_deref(), Some("up0 is in the VRF red, and per_pair steers only in the default one"));
        bench.a.sh("ip link set up1 nomaster");
        assert_eq!(refusals(bench, ""), [Some("up0 is in the VRF red, unlike this node's other links".into()), None]);
    });
}
