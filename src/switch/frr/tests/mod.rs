//! Against the real FRR in both versions: the router `a`, with the links `p0` and `p1` to the router `b`.

mod bgp;
mod isis;
mod ospf;
mod text;

use std::path::Path;

use super::{Frr, RoutedPort, Wanted};
use crate::formats::config::Routing;
use crate::protocol::snapshot::PortRouting;
use crate::switch::linux::routed::vrf_members;
use crate::switch::linux::tests::support::frr::{self, Version};
use crate::switch::linux::tests::support::node::{Node, wait_until};

const PORTS: [&str; 2] = ["p0", "p1"];

struct Bench<'a> {
    a: frr::Frr<'a>,
    b: frr::Frr<'a>,
    state_dir: &'a Path,
}

/// Runs a test on `a`. `config` gives the configuration of router 1, which is `a`, or of router 2.
fn on_both_versions(daemons: &[&str], config: impl Fn(u8) -> String + Sync, test: impl Fn(&Bench<'_>) + Sync) {
    let run = |version| {
        let [a, b] = ["a", "b"].map(Node::new);
        PORTS
            .iter()
            .for_each(|port| drop(a.sh(&format!("ip link add {port} type veth peer {port} netns {}", b.pid()))));
        let [a, b] = [(&a, 1), (&b, 2)].map(|(node, end)| {
            node.sysctls(&[("ipv4/ip_forward", "1"), ("ipv6/conf/all/forwarding", "1")]);
            node.sh(&format!(
                "ip address add 10.0.0.{end}/32 dev lo; ip address add fd00::{end}/128 dev lo
                 for n in 0 1; do
                     ip address add 172.16.$n.{end}/24 dev p$n; ip link set p$n up
                 done"
            ));
            let frr = frr::Frr { node, version, daemons };
            frr.start(&config(end));
            frr
        });
        let folder = tempfile::tempdir().unwrap();
        let bench = Bench { a, b, state_dir: folder.path() };
        bench.a.node.within(|| test(&bench));
    };
    std::thread::scope(|scope| {
        for version in [Version::Installed, Version::Ten] {
            std::thread::Builder::new().name(format!("{version:?}")).spawn_scoped(scope, move || run(version)).unwrap();
        }
    });
}

impl Bench<'_> {
    /// Returns once both ports are adjacent.
    fn open(&self) -> Frr {
        let ports = PORTS.map(|name| RoutedPort { interface: name.into(), wanted: Wanted::default() });
        let frr = Frr::open(&Routing::default(), self.state_dir, true, ports.into(), vrf_members, || ()).unwrap();
        wait_until("both ports are adjacent", 120, || frr.reading().ports.iter().all(|port| port.adjacent));
        frr
    }

    #[track_caller]
    fn await_lines(&self, section: &str, lines: &[&str]) {
        wait_until(&format!("`{section}` has {lines:?}"), 60, || has_lines(&self.a.config(), section, lines));
    }
}

fn restore(state_dir: &Path) -> Result<Vec<String>, String> {
    super::restore(state_dir, vrf_members)
}

/// Waits until a router sends to an address by exactly these ports.
#[track_caller]
fn await_exits(router: &frr::Frr<'_>, address: &str, ports: &[&str]) {
    let family = if address.contains(':') { 6 } else { 4 };
    wait_until(&format!("{} sends to {address} by {ports:?}", router.node.name), 90, || {
        let route = router.node.sh(&format!("ip -{family} route show {address}"));
        PORTS.into_iter().filter(|port| route.contains(&format!("dev {port} "))).eq(ports.iter().copied())
    });
}

#[track_caller]
fn await_port(frr: &Frr, port: usize, what: &str, holds: impl Fn(&PortRouting) -> bool) {
    wait_until(what, 60, || holds(&frr.reading().ports[port]));
}

fn has_lines(config: &str, section: &str, lines: &[&str]) -> bool {
    lines.iter().all(|text| super::config::lines(config).any(|line| line.section == section && line.text == *text))
}
