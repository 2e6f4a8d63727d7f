//! The lab: routers that run a routing daemon over cables, a host behind each, and a server on a management network.
//!
//! Router `N` is `rN`, with the prefixes `10.N.0.0/24` and `fd00:N::/64` on its port `lan`, where it is `.1` and its
//! host is `.2`. Link `K` is `lK`, on the port `swpK` at both ends.

use std::fmt::Write;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use tempfile::TempDir;

use super::cable::{Cable, Relay};
use super::daemon::{Daemon, METRICS_PORT, binary};
use super::frr::Frr;
use super::node::{Node, wait_until};
use super::routing::{Routing, distances};
use super::traffic::{Load, Probes};

/// Two triangles, joined corner to corner, and one more link across.
pub const SIX_ROUTERS: [(usize, usize); 10] =
    [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5), (0, 4)];
/// The server's address on the management network. Router `N` is `192.0.2.1N` there, on its port `mgmt`.
pub const SERVER: &str = "192.0.2.1";
pub const FLEET_PORT: u16 = 19760;
pub const PROFILE: &str = "profiles:
  lab:
    sleep_watts: 0
    retrain: 2s
    retrain_timeout: 6s
    states: [{rate: 10M, watts: 0.063}, {rate: 100M, watts: 0.26}, {rate: 1G, watts: 0.91}]
";

/// The sections of a daemon file that make hours pass in seconds. [`Lab::daemon`] adds those that it is not given.
const BRISK: [&str; 5] = [
    "mode: apply",
    "schedule: {sample: 500ms, replan: 2s, learn: 3s, solve_time: 50ms}",
    // OSPF floods without a pause here, which keeps some 20 kbit/s on every link while others change.
    "safety: {lease: 5s, quiet_rate: 40k, drain_timeout: 15s, verify: 500ms, settle: 4s, stop_timeout: 60s}",
    "stability: {dwell: 2s, changes_per_day: 1000}",
    "demand: {source: estimate, peak_window: 4s}",
];

const ROUTER_SYSCTLS: [(&str, &str); 9] = [
    ("ipv4/ip_forward", "1"),
    ("ipv6/conf/all/forwarding", "1"),
    ("ipv4/conf/all/rp_filter", "0"),
    ("ipv4/conf/default/rp_filter", "0"),
    ("ipv4/conf/all/ignore_routes_with_linkdown", "1"),
    ("ipv6/conf/all/ignore_routes_with_linkdown", "1"),
    ("ipv6/conf/default/accept_dad", "0"),
    ("ipv4/fib_multipath_hash_policy", "1"),
    ("ipv6/fib_multipath_hash_policy", "1"),
];

pub struct Lab {
    _relay: Relay,
    pub links: Vec<(usize, usize)>,
    costs: Vec<u32>,
    routing: Routing,
    pub cables: Vec<Arc<Cable>>,
    pub routers: Vec<Node>,
    pub hosts: Vec<Node>,
    pub server: Node,
    folder: TempDir,
}

pub fn port(link: usize) -> String {
    format!("swp{link}")
}

impl Lab {
    pub fn start(links: &[(usize, usize)]) -> Self {
        Self::start_with(Routing::BriskOspf, links, &vec![10; links.len()])
    }

    /// Returns once routing has converged. It has written the network file with the default policy, and the certificates.
    /// The file is silent on the costs, of which each should be the least between its link's ends.
    pub fn start_with(routing: Routing, links: &[(usize, usize)], costs: &[u32]) -> Self {
        let count = links.iter().map(|&(one, other)| one.max(other) + 1).max().unwrap();
        let server = Node::new("server");
        server.sh(&format!("ip link add mgmt up type bridge; ip address add {SERVER}/24 dev mgmt"));
        let (routers, hosts): (Vec<_>, Vec<_>) = (0..count).map(|number| site(number, &server)).unzip();
        let connect = |(link, &(one, other)): (usize, &(usize, usize))| {
            let port = port(link);
            let cable = Cable::new((&routers[one], &port), (&routers[other], &port));
            for (router, end) in [(one, 1), (other, 2)] {
                routers[router].sh(&format!("ip address add 172.16.{link}.{end}/30 dev {port}"));
            }
            cable
        };
        let cables: Vec<_> = links.iter().enumerate().map(connect).collect();
        // LAB_KEEP leaves the files and logs behind.
        let keep = std::env::var_os("LAB_KEEP").is_some();
        let folder = tempfile::Builder::new().prefix("lowtide-lab-").disable_cleanup(keep).tempdir().unwrap();
        let (_relay, links, costs) = (Relay::start(&cables), links.to_vec(), costs.to_vec());
        let lab = Self { _relay, links, costs, routing, cables, routers, hosts, server, folder };
        for (number, router) in lab.routers.iter().enumerate() {
            let ports: Vec<_> = lab.links_of(number).map(|link| (port(link), lab.costs[link])).collect();
            routing.start(router, number, &ports, &lab.path(format!("r{number}/state")));
        }
        lab.write_network("{}");
        let mut pki = Command::new(binary());
        let made = pki.arg("pki").arg(lab.path("network.yaml")).arg("--out").arg(lab.path("pki")).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        wait_until("routing has converged", 150, || lab.routes_follow_the_costs());
        lab
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `policy` is a YAML mapping on one line.
    pub fn write_network(&self, policy: &str) {
        let mut yaml = format!("version: 1\nname: lab\npolicy: {policy}\n{PROFILE}nodes:\n");
        for number in 0..self.routers.len() {
            let prefixes = format!("[10.{number}.0.0/24, 'fd00:{number}::/64']");
            let edge_ports = "[{name: lan, profile: lab}]";
            writeln!(yaml, "  - {{name: r{number}, prefixes: {prefixes}, edge_ports: {edge_ports}}}").unwrap();
        }
        yaml += "links:\n";
        for (link, (one, other)) in self.links.iter().enumerate() {
            let endpoints = format!("['r{one}:swp{link}', 'r{other}:swp{link}']");
            writeln!(yaml, "  - {{name: l{link}, endpoints: {endpoints}, profile: lab}}").unwrap();
        }
        std::fs::write(self.path("network.yaml"), yaml).unwrap();
    }

    /// Leaves the links nothing but sleep, until the network file is written again.
    pub fn keep_the_top_rate(&self) {
        let yaml = std::fs::read_to_string(self.path("network.yaml")).unwrap();
        let slower = "{rate: 10M, watts: 0.063}, {rate: 100M, watts: 0.26}, ";
        std::fs::write(self.path("network.yaml"), yaml.replace(slower, "")).unwrap();
    }

    pub fn frr(&self, router: usize) -> Frr<'_> {
        self.routing.frr(&self.routers[router], router)
    }

    /// Starts a daemon in the folder `name`. Each line of `yaml` is one section, and replaces the lab's own.
    pub fn daemon<'a>(&self, node: &'a Node, name: &str, metrics_port: u16, yaml: &str) -> Daemon<'a> {
        Daemon::start(node, &self.path(name), metrics_port, &brisk(yaml))
    }

    /// An agent that can drain, and follows these `host:port`s.
    pub fn agent(&self, router: usize, controllers: &[String], yaml: &str) -> Daemon<'_> {
        self.router_daemon(router, &format!("controllers: {controllers:?}"), yaml)
    }

    /// A controller on the server. The `nth` listens on [`FLEET_PORT`] plus `nth`.
    pub fn controller(&self, nth: u16, yaml: &str) -> Daemon<'_> {
        let fleet = format!("fleet: {{listen: '{SERVER}:{}', pki: ../pki}}\n{yaml}", FLEET_PORT + nth);
        self.daemon(&self.server, &format!("controller{nth}"), METRICS_PORT + nth, &fleet)
    }

    /// `role` is the inside of the `fleet` section, but for `pki`.
    pub fn router_daemon(&self, router: usize, role: &str, yaml: &str) -> Daemon<'_> {
        let drain = self.routing.drain();
        let yaml = format!("node: r{router}\nfleet: {{{role}, pki: ../pki}}\n{drain}\n{yaml}");
        self.daemon(&self.routers[router], &format!("r{router}"), METRICS_PORT, &yaml)
    }

    /// Between all hosts in both families. It returns once they all arrive.
    pub fn probes(&self) -> Probes {
        let endpoints: Vec<_> = [false, true].into_iter().flat_map(|ipv6| self.endpoints(ipv6)).collect();
        let probes = Probes::start(&endpoints);
        wait_until("all probes arrive", 60, || probes.all_arrive());
        probes
    }

    pub fn load(&self) -> Load {
        Load::start(&self.endpoints(false).collect::<Vec<_>>())
    }

    /// Cuts a router off the management network, silently, or joins it again.
    pub fn partition(&self, router: usize, cut: bool) {
        self.server.sh(&format!("ip link set r{router} {}", if cut { "nomaster" } else { "master mgmt" }));
    }

    /// Each cable's Mbit/s; 0 without carrier.
    pub fn speeds(&self) -> Vec<u32> {
        self.cables.iter().map(|cable| cable.speed().unwrap_or(0)).collect()
    }

    /// The routes, rules and nftables tables of lowtide's that a router has, as `ip` and `nft` list them.
    pub fn leftovers(&self, router: usize) -> String {
        self.routers[router].sh("for family in -4 -6; do ip $family route show table all proto 75
                ip $family rule show | grep 'proto 75' || true; done; nft list tables")
    }

    /// Whether every cable is at 1G, with no route of lowtide's anywhere, and routing back on every link.
    pub fn is_untouched(&self) -> bool {
        self.speeds().iter().all(|&speed| speed == 1000)
            && (0..self.routers.len()).all(|router| self.leftovers(router).is_empty())
            && self.routes_follow_the_costs()
    }

    pub fn links_of(&self, router: usize) -> impl Iterator<Item = usize> {
        (0..self.links.len()).filter(move |&link| self.links[link].0 == router || self.links[link].1 == router)
    }

    /// The links by which the routing daemon of one router sends to another's host, in IPv4 and in IPv6.
    pub fn next_hops(&self, from: usize, to: usize) -> [Vec<usize>; 2] {
        self.next_hops_in(&self.routes(from), from, to)
    }

    fn routes(&self, router: usize) -> String {
        let protocol = self.routing.protocol();
        self.routers[router].sh(&format!("ip -o -4 route show proto {protocol}; ip -o -6 route show proto {protocol}"))
    }

    fn next_hops_in(&self, routes: &str, from: usize, to: usize) -> [Vec<usize>; 2] {
        [format!("10.{to}.0.0/24"), format!("fd00:{to}::/64").replace(":0::", "::")].map(|prefix| {
            let route = routes.lines().find(|line| line.starts_with(&prefix)).unwrap_or_default();
            self.links_of(from).filter(|link| route.contains(&format!("swp{link} "))).collect()
        })
    }

    fn routes_follow_the_costs(&self) -> bool {
        let count = self.routers.len();
        let least = distances(count, &self.links, &self.costs);
        (0..count).all(|from| {
            let routes = self.routes(from);
            (0..count).filter(|&to| to != from).all(|to| {
                let neighbour = |link: usize| self.links[link].0 + self.links[link].1 - from;
                let is_on_the_way = |&link: &usize| self.costs[link] + least[neighbour(link)][to] == least[from][to];
                let expected: Vec<_> = self.links_of(from).filter(is_on_the_way).collect();
                self.next_hops_in(&routes, from, to).iter().all(|seen| *seen == expected)
            })
        })
    }

    fn endpoints(&self, ipv6: bool) -> impl Iterator<Item = (&Node, IpAddr)> {
        let address = move |number| if ipv6 { format!("fd00:{number}::2") } else { format!("10.{number}.0.2") };
        self.hosts.iter().enumerate().map(move |(number, host)| (host, address(number).parse().unwrap()))
    }
}

/// Adds to a daemon file those of the lab's sections that it lacks.
pub fn brisk(yaml: &str) -> String {
    let given = |section: &str| yaml.lines().any(|line| line.split(':').next() == section.split(':').next());
    BRISK.into_iter().filter(|section| !given(section)).chain([yaml]).collect::<Vec<_>>().join("\n")
}

/// A router and its host.
fn site(number: usize, server: &Node) -> (Node, Node) {
    let (router, host) = (Node::new(&format!("r{number}")), Node::new(&format!("h{number}")));
    router.sysctls(&ROUTER_SYSCTLS);
    router.sh(&format!(
        "ip link add lan up type veth peer eth0 netns {}; ip link add mgmt up type veth peer r{number} netns {}
         ip address add 10.{number}.0.1/24 dev lan; ip address add fd00:{number}::1/64 dev lan nodad
         ip address add 192.0.2.1{number}/24 dev mgmt",
        host.pid(),
        server.pid()
    ));
    host.sh(&format!(
        "ip link set eth0 up; ip address add 10.{number}.0.2/24 dev eth0; ip route add default via 10.{number}.0.1
         ip address add fd00:{number}::2/64 dev eth0 nodad; ip route add default via fd00:{number}::1"
    ));
    server.sh(&format!("ip link set r{number} master mgmt up"));
    (router, host)
}
