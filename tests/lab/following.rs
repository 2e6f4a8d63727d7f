//! The routing daemon changes its mind while lowtide steers: a prefix moves, an address moves, a link falls silent.

use std::time::{Duration, Instant};

use crate::fleet::{Fleet, at_the_floor, note};
use crate::support::cable::Fault;
use crate::support::lab::Lab;
use crate::support::node::wait_until;
use crate::support::traffic::Probes;

const FOUR_ROUTERS: [(usize, usize); 5] = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3)];

#[test]
#[ignore = "needs root and FRR"]
fn pairs_follow_the_routing_daemon() {
    follows_the_routing_daemon("{forwarding: per_pair}", "");
}

#[test]
#[ignore = "needs root and FRR"]
fn routes_in_the_main_table_follow_the_routing_daemon() {
    follows_the_routing_daemon("{}", "routes: {placement: main}");
}

fn follows_the_routing_daemon(policy: &str, yaml: &str) {
    let lab = Lab::start(&FOUR_ROUTERS);
    lab.write_network(policy);
    let network = std::fs::read_to_string(lab.path("network.yaml")).unwrap();
    std::fs::write(lab.path("network.yaml"), network.replace("[10.2.0.0/24", "[10.2.0.0/24, 10.200.0.0/24")).unwrap();
    lab.routers[2].sh("ip address add 10.200.0.1/24 dev lan");
    let probes = lab.probes();
    let fleet = Fleet::start(&lab, yaml);
    fleet.await_steady("quiet", at_the_floor);
    let steers = |router: usize, prefix: &str| lab.leftovers(router).contains(prefix);
    assert!((0..4).any(|router| steers(router, "10.200.0.0/")) && (0..4).any(|router| steers(router, "10.1.0.0/")));
    let arrive = |what: &str, probes: &Probes| {
        let started = Instant::now();
        wait_until(what, 60, || probes.all_arrive());
        note(format_args!("{what} after {:.1?}", started.elapsed()));
        let arrived = Instant::now();
        std::thread::sleep(Duration::from_secs(2));
        probes.assert_none_lost_since(arrived);
    };
    let reach_r3_at = |address: &str| {
        // Each host's usual address has the lab's probes already.
        let hosts = lab.hosts.iter().zip(0..3).map(|(host, number)| {
            host.sh(&format!("ip address replace 10.{number}.0.3/24 dev eth0"));
            (host, format!("10.{number}.0.3").parse().unwrap())
        });
        Probes::start(&hosts.chain([(&lab.routers[3], address.parse().unwrap())]).collect::<Vec<_>>())
    };

    lab.routers[3].sh("ip address add 10.1.0.50/32 dev lo; vtysh -c configure -c 'interface lo' -c 'ip ospf area 0'");
    let moved = reach_r3_at("10.1.0.50");
    // Its old subnet would ask for it by ARP.
    lab.hosts[1].sh("ip route add 10.1.0.50/32 via 10.1.0.1");
    arrive("the address that moved is reached", &moved);
    drop(moved);
    assert!((0..4).any(|router| steers(router, "10.1.0.0/")), "the rest of its prefix is still steered");

    lab.routers[2].sh("ip address delete 10.200.0.1/24 dev lan");
    lab.routers[3].sh("ip address add 10.200.0.1/24 dev lan");
    arrive("the prefix that moved is reached", &reach_r3_at("10.200.0.1"));

    fleet.await_steady("steady again", |_| true);
    let carries_ours = |link: usize| steers(FOUR_ROUTERS[link].0, &format!("dev swp{link} "));
    let victim = (0..FOUR_ROUTERS.len()).find(|&link| carries_ours(link)).expect("some traffic is still steered");
    lab.cables[victim].set_fault(Some(Fault::Silent));
    wait_until("probes are lost", 10, || !probes.all_arrive());
    arrive("traffic is back", &probes);
    assert!(!carries_ours(victim));
    assert!(fleet.controller().log().matches("link quarantined").count() <= 1);
}
