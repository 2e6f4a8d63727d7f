//! One box alone on the real kernel: the real binary, a cable to an unmanaged peer, and a real Prometheus.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod support;

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use support::cable::{Cable, Relay};
use support::daemon::{Daemon, METRICS_PORT, http_get};
use support::lab::{PROFILE, brisk};
use support::node::{Node, Process, wait_until};
use support::traffic::Load;

const PROMETHEUS_PORT: u16 = 19752;

struct OneBox {
    _relay: Relay,
    cable: Arc<Cable>,
    load: Load,
    node: Node,
    _peer: Node,
    folder: tempfile::TempDir,
    /// What `ethtool` said before lowtide ran.
    original: String,
}

impl OneBox {
    fn new() -> Self {
        Self::with(1400, "{}")
    }

    /// Its load comes in UDP payloads of this size.
    fn with(payload: usize, policy: &str) -> Self {
        let (node, peer) = (Node::new("box"), Node::new("peer"));
        let cable = Cable::new((&node, "eth0"), (&peer, "eth0"));
        let relay = Relay::start(std::slice::from_ref(&cable));
        // The operator has a choice of modes of their own, which is what must come back.
        node.sh("ethtool -s eth0 advertise 0x22; ip address add 192.0.2.1/24 dev eth0");
        peer.sh("ip address add 192.0.2.2/24 dev eth0");
        wait_until("the cable has carrier", 30, || node.sh("ethtool eth0").contains("Link detected: yes"));
        let load = Load::with_payload(&[(&node, [192, 0, 2, 1].into()), (&peer, [192, 0, 2, 2].into())], payload);

        let folder = tempfile::tempdir().unwrap();
        let nodes = "nodes: [{name: box, edge_ports: [{name: eth0, profile: lab, allow_outage: true}]}]\nlinks: []";
        fs::write(
            folder.path().join("network.yaml"),
            format!("version: 1\nname: alone\npolicy: {policy}\n{PROFILE}{nodes}\n"),
        )
        .unwrap();
        Self { _relay: relay, cable, load, original: node.sh("ethtool eth0"), node, _peer: peer, folder }
    }

    fn run(&self, mode: &str) -> Daemon<'_> {
        let yaml = brisk(&format!("node: box\nmode: {mode}"));
        let mut daemon = Daemon::start(&self.node, &self.folder.path().join("box"), METRICS_PORT, &yaml);
        daemon.await_ready();
        daemon
    }

    #[track_caller]
    fn await_speed(&self, megabits: u32) {
        wait_until(&format!("ethtool shows {megabits} Mbit/s"), 60, || {
            let shown = self.node.sh("ethtool eth0");
            shown.contains(&format!("Speed: {megabits}Mb/s")) && shown.contains("Link detected: yes")
        });
    }

    #[track_caller]
    fn await_original(&self) {
        wait_until("ethtool shows the original settings", 30, || self.node.sh("ethtool eth0") == self.original);
        assert!(!self.folder.path().join("box/state/journal.json").exists());
    }

    fn prometheus(&self) -> Process {
        let path = |name: &str| self.folder.path().join(name);
        let job = format!("{{job_name: lowtide, static_configs: [{{targets: ['127.0.0.1:{METRICS_PORT}']}}]}}");
        fs::write(path("prometheus.yml"), format!("global: {{scrape_interval: 1s}}\nscrape_configs: [{job}]")).unwrap();
        let mut command = self.node.command("prometheus");
        command.arg("--config.file").arg(path("prometheus.yml")).arg("--storage.tsdb.path").arg(path("tsdb"));
        command.arg(format!("--web.listen-address=127.0.0.1:{PROMETHEUS_PORT}"));
        Process::spawn(command, &path("prometheus.log"))
    }

    fn query(&self, expression: &str) -> Option<f64> {
        let answer = http_get(&self.node, PROMETHEUS_PORT, &format!("/api/v1/query?query={expression}"))?;
        serde_json::from_str::<serde_json::Value>(&answer).ok()?["data"]["result"][0]["value"][1].as_str()?.parse().ok()
    }
}

#[test]
#[ignore = "needs root and Prometheus"]
fn the_speed_follows_the_traffic_and_sigterm_restores_it() {
    let one = OneBox::new();
    let _prometheus = one.prometheus();
    let await_watts = |watts| {
        wait_until("Prometheus has the watts", 60, || one.query("lowtide_port_power_watts") == Some(watts));
    };
    one.load.set(1, 0, 20.0);
    let mut daemon = one.run("apply");
    one.await_speed(100);
    await_watts(0.26);

    one.load.set(1, 0, 1.0);
    one.await_speed(10);
    await_watts(0.063);

    one.load.set(1, 0, 9.0);
    one.await_speed(100);
    await_watts(0.26);
    assert_eq!(one.query("lowtide_port_baseline_power_watts"), Some(0.91));
    let saved = one.query("lowtide_port_baseline_energy_joules_total-lowtide_port_energy_joules_total");
    assert!(saved.unwrap() > 0.0);

    daemon.stop();
    one.await_original();
}

#[test]
#[ignore = "needs root"]
fn a_flood_of_64_byte_frames_gets_its_link_relieved() {
    // The bytes that the port counts cannot pass 71% of its rate.
    let one = OneBox::with(18, "{max_utilization: 0.9}");
    let _daemon = one.run("apply");
    one.await_speed(10);
    one.load.set(1, 0, 8.5);
    one.await_speed(100);
}

#[test]
#[ignore = "needs root"]
fn drops_in_the_queue_of_a_slowed_port_count_as_saturation() {
    let one = OneBox::new();
    one.node.sh("tc qdisc add dev eth0 root tbf rate 2mbit burst 16k limit 16k");
    let daemon = one.run("apply");
    one.await_speed(10);
    one.load.set(0, 1, 4.0);
    wait_until("the port is sped up", 60, || daemon.log().contains("it was saturated"));
}

#[test]
#[ignore = "needs root"]
fn after_sigkill_restore_brings_the_original_settings_back() {
    let one = OneBox::new();
    let mut daemon = one.run("apply");
    one.await_speed(10);
    daemon.kill();
    assert_eq!(one.cable.speed(), Some(10));
    assert!(daemon.restore().contains("eth0: restored its link modes"));
    one.await_original();
}

#[test]
#[ignore = "needs root"]
fn observe_mode_shows_the_saving_and_changes_nothing() {
    let one = OneBox::new();
    let kernel = || one.node.sh("cat /sys/class/net/eth0/carrier_changes; ethtool eth0; ip rule; nft list ruleset");
    let before = kernel();
    let mut daemon = one.run("observe");
    wait_until("a slower speed is planned", 60, || daemon.metric("lowtide_port_planned_power_watts") == Some(0.063));
    // Long enough for apply mode to have acted.
    std::thread::sleep(Duration::from_secs(8));
    assert_eq!(daemon.metric("lowtide_port_power_watts"), Some(0.91));
    daemon.stop();
    assert_eq!(kernel(), before);
    assert!(!daemon.folder.join("state").exists());
}
