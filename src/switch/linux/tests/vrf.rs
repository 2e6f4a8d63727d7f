//! Drains in FRR, with all four protocols on links in a VRF.

use super::stacked::on_bench_in_guest;
use super::support::frr::{Frr, Version};
use super::*;
use crate::formats::config::Routing;
use crate::protocol::messages::Drain;
use crate::switch::frr::inspect;
use crate::switch::linux::restore;
use crate::switch::linux::routed::vrf_members;

const DAEMONS: [&str; 4] = ["ospfd", "ospf6d", "isisd", "bgpd"];
const PORTS: [&str; 2] = ["swp0", "swp1"];

/// The default VRF has a neighbour of the same address as `swp0`'s, and refuses transit. Neither concerns the links.
fn config(own: u8) -> String {
    let options = |ospf| format!(" {ospf} area 0\n {ospf} network point-to-point\n {ospf} hello-interval 2\n");
    let options = options("ip ospf") + &options("ipv6 ospf6") + " ip router isis x\n isis network point-to-point\n";
    let neighbour = |n| {
        format!(" neighbor 172.16.{n}.{0} remote-as external\n neighbor 172.16.{n}.{0} timers connect 2\n", 3 - own)
    };
    let (first, second) = (neighbour(0), neighbour(1));
    format!(
        "interface swp0\n{options} ip ospf cost 7\nexit\ninterface swp1\n{options} ip ospf cost 7\nexit
interface lan\n ip ospf area 0\nexit
router ospf\n ospf router-id 2.2.2.{own}\n max-metric router-lsa administrative\nexit
router ospf vrf red\n ospf router-id 1.1.1.{own}\nexit
router ospf6 vrf red\n ospf6 router-id 1.1.1.{own}\nexit
router isis x vrf red\n lsp-gen-interval 1\n net 49.0001.0000.0000.000{own}.00\nexit
router bgp 6500{own}\n bgp graceful-shutdown\n no bgp ebgp-requires-policy\n{first}exit
router bgp 6500{own} vrf red\n no bgp ebgp-requires-policy\n no bgp network import-check\n{first}{second}
 address-family ipv4 unicast\n  network 10.9.{own}.0/24\n exit-address-family\nexit"
    )
}

fn drains_in_the_vrf(bench: &Bench, version: Version) {
    let [a, b] = [(&bench.a, 1), (&bench.b, 2)].map(|(node, own)| {
        node.sh(&format!(
            "ip link add red up type vrf table 7; for port in swp0 swp1; do ip link set $port master red; done
             ip address add 172.16.0.{own}/30 dev lan"
        ));
        let frr = Frr { node, version, daemons: &DAEMONS };
        frr.start(&config(own));
        frr
    });
    let exits = |ports: &[&str]| {
        for (router, prefix) in [(&bench.a, "10.9.2.0/24"), (&bench.b, "10.9.1.0/24")] {
            wait_until(&format!("{} sends by {ports:?}", router.name), 120, || {
                let route = router.sh(&format!("ip route show vrf red {prefix}"));
                PORTS.iter().filter(|port| route.contains(*port)).eq(ports)
            });
        }
    };
    let config = bench.config("routing: {daemon: frr}", "");
    let mut switch = bench.open(&config);
    let is_adjacent = |it: &Snapshot| it.ports.iter().all(|port| port.state.routing.as_ref().unwrap().adjacent);
    let seen = wait_for("both ports are adjacent", 180, || Some(switch.sample()).filter(is_adjacent));
    let routing = seen.ports[0].state.routing.as_ref().unwrap();
    assert_eq!((routing.cost, &routing.undrainable, seen.router.unwrap().no_transit), (7, &None, false));
    let inspected = inspect(&Routing::default(), &config.state_dir, &PORTS.map(String::from), vrf_members).unwrap();
    assert!(inspected.reading.ports.iter().all(|port| port.undrainable.is_none()));
    exits(&PORTS);
    let before = a.config();

    switch.hook(0, Drain::Full)().unwrap();
    exits(&["swp1"]);
    for (command, cost) in [
        ("show ip ospf vrf red database router 1.1.1.1", "65534"),
        ("show ipv6 ospf6 vrf red database router detail", "65534"),
        ("show isis vrf red database detail", "16777213"),
    ] {
        wait_until(command, 60, || b.run(command).contains(&format!("Metric: {cost}")));
    }
    let drained = a.config();
    let mut maps = drained.lines().skip_while(|line| *line != "router bgp 65001").take_while(|line| *line != "exit");
    assert!(maps.all(|line| !line.contains("route-map")), "{drained}");

    drop(switch);
    assert!(restore(&config.state_dir).unwrap().iter().any(|line| line.ends_with("restored its BGP route-maps")));
    assert_eq!(a.config(), before);
    exits(&PORTS);

    let mut switch = bench.open(&config);
    a.configure("router ospf vrf red; max-metric router-lsa administrative");
    sample_until(&mut *switch, "it refuses transit", |it| it.router.unwrap().no_transit);
}

#[test]
#[ignore = "needs root, FRR and user-mode-linux"]
fn the_installed_frr_drains_in_a_vrf() {
    on_bench_in_guest(|bench| drains_in_the_vrf(bench, Version::Installed));
}

#[test]
#[ignore = "needs root, FRR and user-mode-linux"]
fn frr_10_drains_in_a_vrf() {
    Version::Ten.fetch();
    on_bench_in_guest(|bench| drains_in_the_vrf(bench, Version::Ten));
}
