//! The loss of a leader and of etcd, on six routers with probes between all their hosts.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::etcd::Etcd;
use crate::support::cable::Fault;
use crate::support::daemon::Daemon;
use crate::support::lab::{FLEET_PORT, Lab, SERVER, SIX_ROUTERS};
use crate::support::node::{Process, wait_until};
use crate::support::traffic::Probes;

const LEASE: Duration = Duration::from_secs(10);
const SAFETY: &str = "safety: {lease: 10s, drain_timeout: 10s, verify: 500ms, settle: 4s, quarantine: 10m}\n";

struct Fleet<'a> {
    lab: &'a Lab,
    agents: Vec<Daemon<'a>>,
    leader: Daemon<'a>,
    standby: Daemon<'a>,
    probes: Probes,
}

#[test]
#[ignore = "needs root, FRR and etcd"]
fn the_fleet_outlives_its_leader_and_etcd() {
    let lab = Lab::start(&SIX_ROUTERS);
    // At least two links of a router stay awake. Slowing these fails, which leaves quarantines to hand on.
    lab.links_of(1).for_each(|link| lab.cables[link].set_fault(Some(Fault::IgnoresSpeed)));
    let etcd = Etcd::prepare(&lab.path("etcd"), &format!("{SERVER}:2379"), "127.0.0.1:2380");
    let start_etcd = || {
        let mut command = lab.server.command("nice");
        command.args(["-n", "-10", "etcd"]).args(etcd.arguments());
        Process::spawn(command, &lab.path("etcd/log"))
    };
    let mut server = start_etcd();
    let mut fleet = Fleet::start(&lab, &etcd);

    fleet.kill_the_leader_in_mid_rollout();
    fleet.kill_the_leader_at_rest();
    fleet.pause_the_leader();

    let start = Instant::now();
    server.kill();
    wait_until("no controller leads", 10, || !leads(&fleet.leader) && !leads(&fleet.standby));
    println!("etcd gone: the leader stepped down after {:.1?}", start.elapsed());
    wait_until("every cable is at full speed", 60, || lab.speeds().iter().all(|&speed| speed == 1000));
    println!("etcd gone: full power after {:.1?}", start.elapsed());
    wait_until("the original routes are back", 60, || lab.is_untouched());
    let loss = fleet.probes.loss_since(start);
    println!("  {} probes lost of {}; the longest gap was {:?}", loss.lost, loss.sent, loss.longest_gap);

    let (start, _server) = (Instant::now(), start_etcd());
    wait_until("links sleep again", 90, || lab.cables.iter().any(|cable| cable.is_asleep()));
    println!("etcd back: saving again after {:.1?}", start.elapsed());
}

impl<'a> Fleet<'a> {
    fn start(lab: &'a Lab, etcd: &Etcd) -> Self {
        let probes = lab.probes();
        let yaml = format!("{SAFETY}{}", etcd.yaml(&[&etcd.url], "3s"));
        let leader = lab.controller(0, &yaml);
        wait_until("the first controller leads", 30, || leads(&leader));
        let standby = lab.controller(1, &yaml);
        let addresses = [0, 1].map(|nth| format!("{SERVER}:{}", FLEET_PORT + nth));
        let agents = (0..lab.routers.len()).map(|router| lab.agent(router, &addresses, SAFETY)).collect();
        Self { lab, agents, leader, standby, probes }
    }

    fn kill_the_leader_in_mid_rollout(&mut self) {
        let start = Instant::now();
        wait_until("a link is being retuned", 90, || {
            links(&self.leader).iter().any(|link| link["state"] == "retuning")
        });
        self.replace_the_leader("SIGKILL in mid-rollout", Daemon::kill);
        self.standby.restart();
        self.wait_for_rest();
        self.assert_unharmed_since(start);
    }

    fn kill_the_leader_at_rest(&mut self) {
        let (start, before) = (Instant::now(), self.carrier_changes());
        let quarantines = quarantined(&self.leader);
        assert!(!quarantines.is_empty());
        self.replace_the_leader("SIGKILL at rest", Daemon::kill);
        self.standby.restart();
        std::thread::sleep(LEASE);
        assert_eq!(quarantined(&self.leader), quarantines);
        assert_eq!(self.carrier_changes(), before);
        self.assert_unharmed_since(start);
    }

    fn pause_the_leader(&mut self) {
        let (start, before) = (Instant::now(), self.carrier_changes());
        self.replace_the_leader("SIGSTOP", |leader| leader.process.signal(Signal::SIGSTOP));
        // It wakes to find its agents silent and itself told to stop: both would have it order full power.
        self.standby.process.signal(Signal::SIGTERM);
        self.standby.process.signal(Signal::SIGCONT);
        assert!(self.standby.process.wait(20).success());
        self.standby.restart();
        std::thread::sleep(LEASE / 2);
        assert!(self.all_follow_the_leader());
        assert_eq!(self.carrier_changes(), before);
        self.assert_unharmed_since(start);
    }

    fn replace_the_leader(&mut self, case: &str, harm: fn(&mut Daemon<'a>)) {
        let start = Instant::now();
        harm(&mut self.leader);
        std::mem::swap(&mut self.leader, &mut self.standby);
        wait_until("all agents follow the standby", 20, || self.all_follow_the_leader());
        println!("{case}: all agents followed the standby after {:.1?}", start.elapsed());
    }

    fn all_follow_the_leader(&self) -> bool {
        let epoch = self.leader.metric("lowtide_fleet_epoch");
        epoch.is_some() && self.agents.iter().all(|agent| agent.metric("lowtide_agent_epoch") == epoch)
    }

    /// Until links sleep, and several searches in a row have changed nothing.
    fn wait_for_rest(&self) {
        let mut steady_since = Instant::now();
        wait_until("the fleet is at rest", 120, || {
            if self.leader.status()["fleet"]["phase"] != "steady" {
                steady_since = Instant::now();
            }
            steady_since.elapsed() > Duration::from_secs(7) && self.lab.cables.iter().any(|cable| cable.is_asleep())
        });
    }

    fn carrier_changes(&self) -> Vec<String> {
        self.lab.routers.iter().map(|router| router.sh("cat /sys/class/net/swp*/carrier_changes")).collect()
    }

    #[track_caller]
    fn assert_unharmed_since(&self, start: Instant) {
        println!("  no probe lost of {}", self.probes.assert_none_lost_since(start).sent);
        assert!(self.agents.iter().all(|agent| agent.metric("lowtide_agent_lease_lapses_total") == Some(0.0)));
        assert_eq!(self.leader.metric("lowtide_fleet_fail_safes_total"), Some(0.0));
    }
}

fn leads(controller: &Daemon) -> bool {
    controller.metric("lowtide_controller_leader") == Some(1.0)
}

fn links(controller: &Daemon) -> Vec<Value> {
    controller.status()["fleet"]["links"].as_array().cloned().unwrap_or_default()
}

fn quarantined(controller: &Daemon) -> Vec<Value> {
    let links = links(controller).into_iter().filter(|link| !link["quarantined_seconds"].is_null());
    links.map(|link| link["name"].clone()).collect()
}
