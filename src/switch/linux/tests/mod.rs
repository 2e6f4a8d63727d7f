//! The backend on the real kernel: the router `a`, with a host behind it and two cables to the router `b`.

mod bonds;
mod following;
mod offload;
mod pairs;
mod ports;
mod recovery;
mod release;
mod routes;
mod stacked;
#[path = "../../../../tests/support/mod.rs"]
pub(crate) mod support;
mod surroundings;
mod vrf;

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use self::support::cable::{Cable, Relay};
use self::support::node::{Node, wait_for, wait_until};
use self::support::traffic::Probes;
use crate::formats::config::Config;
use crate::formats::parse_config;
use crate::model::NodeId;
use crate::protocol::messages::{Route, RouteKey};
use crate::protocol::snapshot::Snapshot;
use crate::switch::Switch;

const A: NodeId = NodeId(0);
const B: NodeId = NodeId(1);

const NODES: &str = "nodes:
  - {name: a, prefixes: [10.0.0.0/24, 'fd00::/64']}
  - {name: b, prefixes: [10.1.0.0/24, 'fd00:1::/64']}
links:
  - {name: l0, endpoints: ['a:swp0', 'b:swp0'], profile: lab}
  - {name: l1, endpoints: ['a:swp1', 'b:swp1'], profile: lab}
";

struct Bench {
    _relay: Relay,
    cables: [Arc<Cable>; 2],
    a: Node,
    b: Node,
    host: Node,
    folder: tempfile::TempDir,
    events: Arc<AtomicUsize>,
}

/// Runs a test on `a`, so that the backend never meets the machine's own network.
fn on_bench(test: impl FnOnce(&Bench) + Send) {
    let [a, b, host] = ["a", "b", "host"].map(Node::new);
    let cables = ["swp0", "swp1"].map(|port| Cable::new((&a, port), (&b, port)));
    for (number, router) in [&a, &b].into_iter().enumerate() {
        router.sysctls(&[
            ("ipv4/ip_forward", "1"),
            ("ipv6/conf/all/forwarding", "1"),
            ("ipv4/conf/all/rp_filter", "0"),
        ]);
        let end = number + 1;
        router.sh(&format!(
            "ip address add 172.16.0.{end}/30 dev swp0; ip address add 172.16.1.{end}/30 dev swp1
             ip address add fe80::{end}/64 dev swp0 nodad; ip address add fe80::{end}/64 dev swp1 nodad
             ip link add lan up type veth peer eth{number} netns {}
             ip address add 10.{number}.0.1/24 dev lan; ip address add fd00:{number}::1/64 dev lan nodad",
            host.pid()
        ));
    }
    host.sh("ip link set eth0 up; ip link set eth1 up; ip address add 10.0.0.2/24 dev eth0
             ip address add fd00::2/64 dev eth0 nodad
             ip route add default via 10.0.0.1; ip route add default via fd00::1");
    let (_relay, folder) = (Relay::start(&cables), tempfile::tempdir().unwrap());
    let bench = Bench { _relay, cables, a, b, host, folder, events: Arc::default() };
    wait_until("the ports are up", 30, || bench.a.sh("ip link show").matches("LOWER_UP").count() == 4);
    bench.a.within(|| test(&bench));
}

impl Bench {
    /// In apply mode, with these further lines in the two files.
    fn config(&self, daemon: &str, network: &str) -> Config {
        let state_dir = self.folder.path().join("state");
        let daemon = format!("version: 1\nnetwork: n\nnode: a\nmode: apply\nstate_dir: {state_dir:?}\n{daemon}");
        parse_config(&daemon, &format!("version: 1\nname: bench\n{}{NODES}{network}", support::lab::PROFILE)).unwrap()
    }

    fn open(&self, config: &Config) -> Box<dyn Switch> {
        let events = Arc::clone(&self.events);
        let on_event = move || {
            events.fetch_add(1, Ordering::SeqCst);
        };
        let mut switch = super::open(config, A, Box::new(on_event)).unwrap();
        sample_until(&mut *switch, "both ports are usable", |it| it.ports.iter().all(|port| port.state.carrier));
        for port in 0..2 {
            switch.set_gateways(port, &[ip(&format!("172.16.{port}.2")), ip("fe80::2")]);
        }
        switch
    }

    /// Stands in for a routing daemon that sends all over `swp0`.
    fn add_native_routes(&self) {
        self.a.sh("ip route replace 10.1.0.0/24 via 172.16.0.2 proto ospf metric 20
                   ip route replace fd00:1::/64 via fe80::2 dev swp0 proto ospf metric 20");
        self.b.sh("ip route replace 10.0.0.0/24 via 172.16.0.1; ip route replace fd00::/64 via fe80::1 dev swp0");
    }

    /// The ports by which `a` sends to `b` in IPv4 and in IPv6.
    fn exits(&self) -> Vec<String> {
        let exit = |line: &str| Some(line.split(" dev ").nth(1)?.split(' ').next()?.to_owned());
        self.a.sh("ip -o route get 10.1.0.1; ip -o route get fd00:1::1").lines().filter_map(exit).collect()
    }

    /// Between `a`, its host and `b`, so both forwarded and locally sent.
    fn probes(&self) -> Probes {
        let addresses = [["10.0.0.1", "fd00::1"], ["10.0.0.2", "fd00::2"], ["10.1.0.1", "fd00:1::1"]];
        let nodes = [&self.a, &self.host, &self.b].into_iter().zip(addresses);
        let probes = Probes::start(&nodes.flat_map(|(node, both)| both.map(|it| (node, ip(it)))).collect::<Vec<_>>());
        wait_until("all probes arrive", 30, || probes.all_arrive());
        probes
    }

    /// All that an operator could see us change.
    fn settings(&self) -> String {
        self.a.sh("for port in swp0 swp1; do ethtool $port | sed -n '/Advertised link/,/Advertised auto/p'; done
                   ip -br link | awk '{ print $1, $NF ~ /[<,]UP/ }'; ip -o address | awk '{ print $2, $4 }' | sort
                   (ip route; ip -6 route; ip route show table all proto 75) | sort
                   ip neigh show nud permanent | sort; ip rule; ip -6 rule; nft list ruleset")
    }
}

#[track_caller]
fn sample_until(switch: &mut dyn Switch, what: &str, mut holds: impl FnMut(&Snapshot) -> bool) -> Snapshot {
    wait_for(what, 30, || Some(switch.sample()).filter(&mut holds))
}

/// Orders routes, and waits until their next hops have answered.
#[track_caller]
fn steer(switch: &mut dyn Switch, routes: &[Route]) -> Snapshot {
    switch.set_routes(routes);
    sample_until(switch, "the routes count", |it| !it.routes_pending)
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn to_b(from: Option<NodeId>, port: Option<u16>) -> [Route; 1] {
    [Route { key: RouteKey { to: B, from }, port }]
}
