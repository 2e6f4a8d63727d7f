//! An agent with 24 ports on a router that holds a full BGP table.
#![allow(clippy::unwrap_used)]

mod support;

use std::fmt::Write;
use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use support::cable::{Cable, Relay};
use support::daemon::{Daemon, METRICS_PORT, binary};
use support::lab::{PROFILE, brisk};
use support::node::{Node, wait_until};

const PORTS: usize = 24;
const ROUTES: usize = 1_000_000;

/// Stands in for a routing daemon: `drain|undrain PORT OWN PEER` takes the port out of the route to the peer's prefix.
const HOOK: &str = r#"exec 9> "$LOWTIDE_STATE_DIR/hook.lock"; flock 9
    if [ "$1" = drain ]; then touch "$LOWTIDE_STATE_DIR/$2"; else rm -f "$LOWTIDE_STATE_DIR/$2"; fi
    for n in $(seq 0 23); do [ -e "$LOWTIDE_STATE_DIR/swp$n" ] || hops="$hops nexthop via 172.16.$n.$4 dev swp$n onlink"; done
    ip route replace 10.$4.0.0/24 proto bgp metric 20 $hops"#;

#[test]
#[ignore = "needs root"]
fn no_lease_lapses_and_memory_stays_small_with_a_million_routes() {
    let routers = ["a", "b"].map(Node::new);
    let [a, b] = &routers;
    let name = |port| format!("swp{port}");
    let cables: Vec<_> = (0..PORTS).map(|port| Cable::new((a, &name(port)), (b, &name(port)))).collect();
    let _relay = Relay::start(&cables);
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    fs::write(path("hook"), HOOK).unwrap();
    a.sh(&format!("ip link add mgmt up type veth peer mgmt netns {}", b.pid()));
    for (router, own, peer) in [(a, 1, 2), (b, 2, 1)] {
        router.sh(&format!(
            "ip link set mgmt up; ip address add 192.0.2.{own}/24 dev mgmt; ip address add 10.{own}.0.1/24 dev lo
             for n in $(seq 0 23); do ip address add 172.16.$n.{own}/30 dev swp$n; done
             LOWTIDE_STATE_DIR=/run sh {:?} undrain swp0 {own} {peer}",
            path("hook")
        ));
    }
    let table = |verb: &str, count: usize| {
        let route = format!("route {verb} %d.%d.%d.0/24 via 172.16.0.2 proto bgp\\n");
        format!("seq {count} | awk '{{ printf \"{route}\", 32 + $1 / 65536, $1 / 256 % 256, $1 % 256 }}' | ip -batch -")
    };
    a.sh(&table("add", ROUTES));

    let mut network = format!("version: 1\nname: edge\npolicy: {{sleep: keep_connected}}\n{PROFILE}");
    network += "nodes: [{name: a, prefixes: [10.1.0.0/24]}, {name: b, prefixes: [10.2.0.0/24]}]\nlinks:\n";
    for port in 0..PORTS {
        let pin = if port == 0 { ", pin: 1G" } else { "" };
        writeln!(network, "  - {{name: l{port}, endpoints: ['a:swp{port}', 'b:swp{port}'], profile: lab{pin}}}")
            .unwrap();
    }
    fs::write(path("network.yaml"), network).unwrap();
    let pki = Command::new(binary()).arg("pki").arg(path("network.yaml")).arg("--out").arg(path("pki")).output();
    assert!(pki.unwrap().status.success());
    let start = |router, name: &str, role: &str, ends: &str| {
        let hook = |verb| format!("{verb}: [sh, {:?}, {verb}, '{{port}}', {ends}]", path("hook"));
        let hooks = format!("hooks: {{{}, {}}}", hook("drain"), hook("undrain"));
        // The lease is the default one. A drain waits for a listing of the routes, which a busy machine stretches.
        let yaml =
            format!("node: {name}\nfleet: {{{role}, pki: ../pki}}\n{hooks}\nsafety: {{settle: 2s, drain_timeout: 3m}}");
        Daemon::start(router, &path(name), METRICS_PORT, &brisk(&yaml))
    };
    let controller = start(b, "b", "listen: '192.0.2.2:19760'", "'2', '1'");
    let mut agent = start(a, "a", "controllers: ['192.0.2.2:19760']", "'1', '2'");
    agent.await_ready();

    let check = || assert_eq!(agent.metric("lowtide_agent_lease_lapses_total").unwrap_or_default(), 0.0);
    // Each turn of the agent's loop moves its energy on.
    let (mut turn, mut longest_turn) = ((None, Instant::now()), Duration::ZERO);
    wait_until("all links but one sleep", 400, || {
        check();
        let joules = agent.metric("lowtide_port_energy_joules_total");
        if joules != turn.0 {
            // There is none until the switch has been opened.
            longest_turn = longest_turn.max(turn.0.map_or(Duration::ZERO, |_: f64| turn.1.elapsed()));
            turn = (joules, Instant::now());
        }
        cables[1..].iter().all(|cable| cable.is_asleep())
    });
    println!("its status stood still for {longest_turn:.1?} at most, with a sample every 500ms");
    // More events than the agent's socket holds, and then one that matters.
    a.sh(&table("delete", ROUTES / 10));
    a.sh("ip route add blackhole 10.2.0.66/32");
    wait_until("the blackhole wins", 120, || a.sh("ip route get 10.2.0.66 2>&1 || true").contains("Invalid argument"));
    controller.restore();
    wait_until("all links are back", 120, || cables.iter().all(|cable| cable.speed() == Some(1000)));
    assert_eq!(agent.metric("lowtide_agent_lease_lapses_total"), Some(0.0));
    assert!(!agent.log().contains("failing safe"));

    let peak = agent.process.mebibytes("VmHWM");
    println!(
        "the agent took {peak:.1} MiB, {:.1} of them its code, and {:.1?} of CPU time",
        agent.process.mebibytes("RssFile"),
        agent.process.cpu_time()
    );
    // This build's code is larger than the packaged binary, which a release keeps within 9 MiB.
    let data = peak - agent.process.mebibytes("RssFile");
    assert!(data + 9.0 <= 16.0, "{data:.1} MiB besides its code");
}
