//! The backend beside the real FRR and lldpd.

use std::time::Instant;

use super::support::services::{FRR_HOOK, start_frr, start_lldpd};
use super::*;
use crate::protocol::messages::Drain;

fn start_ospf(bench: &Bench) {
    let ports = ["swp0".to_owned(), "swp1".to_owned()];
    start_frr(&bench.a, 1, &ports);
    start_frr(&bench.b, 2, &ports);
    wait_until("OSPF uses both ports", 90, || ospf_ports(bench) == [2, 2]);
}

/// For each port, the number of families in which OSPF reaches `b` by it.
fn ospf_ports(bench: &Bench) -> [usize; 2] {
    let routes = bench.a.sh("ip route show 10.1.0.0/24 proto ospf; ip -6 route show fd00:1::/64 proto ospf");
    ["swp0", "swp1"].map(|port| routes.matches(port).count())
}

#[test]
#[ignore = "needs root and FRR"]
fn the_frr_hook_costs_a_port_out_and_back_without_root() {
    on_bench(|bench| {
        start_ospf(bench);
        let vtysh =
            |commands: &str| bench.a.sh(&format!("vtysh -c 'configure terminal' -c 'interface swp0' {commands}"));
        let costs = || bench.a.sh("vtysh -c 'show running-config' | grep -E '^interface|cost'");
        bench.a.sh(&format!("install -d -o nobody /run/hook; install {} /run/hook/", FRR_HOOK));
        let hook = |verb: &str| {
            let user = "setpriv --reuid nobody --regid nogroup --groups frrvty --no-new-privs --bounding-set -all";
            bench
                .a
                .sh(&format!("{user} env -i PATH=/usr/bin LOWTIDE_STATE_DIR=/run/hook /run/hook/frr-drain {verb} swp0"))
        };
        let before = costs();
        for (verb, families) in [("undrain", 2), ("drain", 0), ("drain", 0), ("undrain", 2), ("undrain", 2)] {
            hook(verb);
            wait_until(verb, 30, || ospf_ports(bench) == [families, 2]);
        }
        assert_eq!(costs(), before);

        for own in ["-c 'no ip ospf cost' -c 'no ipv6 ospf6 cost'", "-c 'ip ospf cost 65535' -c 'ipv6 ospf6 cost 7'"] {
            vtysh(own);
            let before = costs();
            hook("drain");
            assert!(costs().contains("ospf6 cost 65534"));
            hook("undrain");
            assert_eq!(costs(), before);
        }
        hook("drain");
        vtysh("-c 'ipv6 ospf6 cost 8'");
        hook("undrain");
        assert!(costs().contains("ospf6 cost 8"), "a cost that the operator set meanwhile stays");
    });
}

#[test]
#[ignore = "needs root and FRR"]
fn the_frr_hook_changes_a_cost_by_less_than_twice_the_lowest() {
    on_bench(|bench| {
        start_ospf(bench);
        bench.a.sh("mkdir /run/hook; vtysh -c configure -c 'interface swp1' -c 'ip ospf cost 45'");
        bench.a.sh("vtysh -c configure -c 'router ospf' -c 'no timers lsa min-arrival'");
        bench.a.sh("vtysh -c configure -c 'router ospf6' -c 'no timers lsa min-arrival'");
        let costs_set_by = |verb: &str| {
            let hook = format!("LOWTIDE_STATE_DIR=/run/hook LOWTIDE_HOOK_TIMEOUT=120 sh -x {FRR_HOOK} {verb} swp0");
            let costs = bench.a.sh(&format!("{hook} 2>&1 | sed -nE 's/^[+ ]*vtysh .* ip ospf cost ([0-9]+).*/\\1/p'"));
            costs.lines().map(|cost| cost.parse().unwrap()).collect::<Vec<u32>>()
        };
        let up = costs_set_by("drain");
        assert!(up.starts_with(&[29, 48]) && up.ends_with(&[65534]), "{up:?}");
        let down = costs_set_by("undrain");
        assert!(down[0] > 45 - 20 && down.is_sorted_by(|a, b| a - b < 20) && down.ends_with(&[10]), "{down:?}");
    });
}

#[test]
#[ignore = "needs root and FRR"]
fn frr_keeps_a_route_ready_beside_ours_in_the_main_table() {
    on_bench(|bench| {
        bench.b.sh("ip address add 10.9.0.1/32 dev lo; ip address add fd00:9::1/128 dev lo");
        start_ospf(bench);
        bench.b.sh(
            "vtysh -c 'configure terminal' -c 'interface lo' -c 'ip ospf area 0.0.0.0' -c 'ipv6 ospf6 area 0.0.0.0'",
        );
        let host_routes = || bench.a.sh("ip route show 10.9.0.1; ip -6 route show fd00:9::1");
        wait_until("OSPF has the host routes", 30, || host_routes().matches("proto ospf").count() == 2);
        let ends = [(&bench.a, "10.0.0.1"), (&bench.a, "fd00::1"), (&bench.b, "10.9.0.1"), (&bench.b, "fd00:9::1")];
        let probes = Probes::start(&ends.map(|(node, address)| (node, ip(address))));
        wait_until("all probes arrive", 30, || probes.all_arrive());

        let mut config = bench.config("routes: {placement: main}", "");
        let prefixes = &mut Arc::make_mut(&mut config.network).nodes[1].prefixes;
        prefixes.splice(..0, ["10.9.0.1/32", "fd00:9::1/128"].map(|prefix| prefix.parse().unwrap()));
        let (mut switch, started) = (bench.open(&config), Instant::now());
        steer(&mut *switch, &to_b(None, Some(1)));
        wait_until("FRR has withdrawn its host routes", 30, || !host_routes().contains("proto ospf"));
        assert_eq!(ospf_ports(bench), [2, 2], "its routes to whole subnets stay");
        assert_eq!(switch.sample().native_routes, [(B, 0), (B, 1)]);

        switch.set_routes(&to_b(None, None));
        wait_until("FRR's are back while ours still stand by", 30, || {
            let routes = host_routes();
            routes.matches("proto ospf").count() == 2 && routes.matches("proto 75").count() == 2
        });
        sample_until(&mut *switch, "ours are gone", |_| !host_routes().contains("proto 75"));
        probes.assert_none_lost_since(started);
    });
}

#[test]
#[ignore = "needs root and lldpd"]
fn a_port_with_the_wrong_lldp_neighbour_is_miscabled() {
    on_bench(|bench| {
        let mut config = bench.config("", "");
        Arc::make_mut(&mut config.network).links[1].ends[1].port = "swp9".into();
        let mut switch = bench.open(&config);
        [&bench.a, &bench.b].into_iter().for_each(start_lldpd);
        let neighbours = || crate::switch::linux::inspect::neighbours().ok().flatten().unwrap_or_default();
        wait_until("lldpd sees both", 60, || {
            neighbours().iter().filter(|it| it.system == Some("b".into())).count() == 2
        });
        switch.hook(1, Drain::Full)().unwrap();
        let findings: Vec<_> = switch.sample().ports.into_iter().map(|port| port.state.miscabled).collect();
        assert_eq!(findings, [None, Some("b:swp1".into())]);
    });
}
