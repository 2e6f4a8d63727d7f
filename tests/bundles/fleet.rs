//! Both routers run lowtide and FRR. The controller is on `r0`, and its orders cross the bond.

use std::fmt::Write;
use std::process::Command;
use std::time::Instant;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::bond::{Bond, MEMBERS, PROFILE};
use crate::support::cable::Fault;
use crate::support::daemon::{Daemon, METRICS_PORT, binary};
use crate::support::frr::{Frr, Version};
use crate::support::guest::{in_guest, measured};
use crate::support::node::{wait_for, wait_until};
use crate::{BUSY, POLICY, TIMERS};

struct Routers {
    bond: Bond,
    folder: TempDir,
}

#[test]
#[ignore = "needs root, FRR and user-mode-linux"]
fn members_sleep_and_wake_and_neither_traffic_nor_ospf_notices() {
    in_guest(|| {
        let routers = Routers::start("forwarding: native");
        let (bond, probes, load) = (&routers.bond, routers.bond.probes(), routers.bond.load());
        let (found, ospf) = (routers.settings(), routers.settled_ospf());
        Bond::offer(&load, BUSY);
        let (started, mut daemons) = (Instant::now(), routers.run());
        await_steady(bond, &daemons[0], MEMBERS);
        for _ in 0..2 {
            Bond::offer(&load, 0.0);
            await_steady(bond, &daemons[0], 1);
            // FRR reads a bond's speed at any event on it.
            bond.routers[1].sh("ip link set bond0 group default");
            wait_until("FRR has seen it slow", 30, || routers.frr(1).run("show interface bond0").contains("speed 10 "));
            Bond::offer(&load, BUSY);
            await_steady(bond, &daemons[0], MEMBERS);
        }
        let status = daemons[0].status();
        assert_eq!(["fail_safes", "quarantines"].map(|total| &status["fleet"]["totals"][total]), [0, 0]);
        daemons.iter_mut().rev().for_each(Daemon::stop);
        measured(format_args!("6 members slept and woke: {}", probes.assert_none_lost_since(started)));
        assert_eq!(routers.ospf(), ospf);
        assert_eq!(routers.settings(), found);
    });
}

#[test]
#[ignore = "needs root, FRR and user-mode-linux"]
fn a_cut_wakes_a_sleeper_and_restore_undoes_a_crash() {
    in_guest(|| {
        let routers = Routers::start("forwarding: per_destination");
        let (bond, probes) = (&routers.bond, routers.bond.probes());
        bond.routers[0].sh("tc qdisc add dev swp1 clsact; tc qdisc add dev swp3 clsact
             tc filter add dev swp3 egress prio 1 protocol ip u32 match ip dport 9 0xffff flowid 1:1");
        let network = routers.folder.path().join("network.yaml");
        let yaml = std::fs::read_to_string(&network).unwrap();
        std::fs::write(network, yaml.replace("bundle: lag", "bundle: lag, min_links: 2")).unwrap();
        let (found, mut daemons) = (routers.settings(), routers.run());
        await_steady(bond, &daemons[0], 2);

        let (asleep, cut_at) = (bond.asleep(), Instant::now());
        let cut = &bond.cables[(0..MEMBERS).find(|member| !asleep.contains(member)).unwrap()];
        cut.set_fault(Some(Fault::Cut));
        wait_until("a sleeper wakes", 60, || asleep.iter().any(|&member| !bond.cables[member].is_asleep()));
        let woken = cut_at.elapsed();
        bond.await_in_use(2);
        measured(format_args!("a sleeper was up {woken:.1?} after a cut, and in use after {:.1?}", cut_at.elapsed()));
        cut.set_fault(None);
        wait_until("two members sleep again", 120, || bond.asleep().len() == 2);
        await_steady(bond, &daemons[0], 2);

        let crashed = Instant::now();
        daemons.iter_mut().for_each(Daemon::kill);
        assert_ne!(routers.settings(), found);
        std::thread::scope(|scope| {
            for daemon in &daemons {
                scope.spawn(|| assert!(daemon.restore().contains("woke it")));
            }
        });
        bond.await_in_use(MEMBERS);
        assert_eq!(routers.settings(), found);
        assert!(daemons.iter().all(|daemon| !daemon.folder.join("state/journal.json").exists()));
        measured(format_args!("SIGKILL and restore: {}", probes.assert_none_lost_since(crashed)));
    });
}

#[track_caller]
fn await_steady(bond: &Bond, controller: &Daemon, awake: usize) {
    wait_until(&format!("{awake} members are awake"), 150, || {
        bond.asleep().len() == MEMBERS - awake && controller.status()["fleet"]["phase"] == "steady"
    });
    bond.await_in_use(awake);
}

impl Routers {
    fn start(policy: &str) -> Self {
        let routers = Self { bond: Bond::start(), folder: tempfile::tempdir().unwrap() };
        let mut yaml = format!("version: 1\npolicy: {{{POLICY}, sleep: keep_connected, {policy}}}\n{PROFILE}nodes:\n");
        for number in 0..2 {
            // No cost is set, so it follows the bond's speed.
            routers.frr(number).start(&format!(
                "router ospf\n ospf router-id 0.0.0.{}\n auto-cost reference-bandwidth 1000\nexit
interface lan\n ip ospf network point-to-point\n ip ospf area 0\n ip ospf passive\nexit
interface bond0\n ip ospf network point-to-point\n ip ospf hello-interval 2\n ip ospf dead-interval 12\n ip ospf area 0",
                number + 1
            ));
            let other = 1 - number;
            routers.bond.routers[number].sh(&format!("ip route add fd00:{other}::/64 via fd00:ff::{}", other + 1));
            writeln!(yaml, "  - {{name: r{number}, prefixes: [10.{number}.0.0/24]}}").unwrap();
        }
        yaml += "links:\n";
        for member in 0..MEMBERS {
            let endpoints = format!("['r0:swp{member}', 'r1:swp{member}']");
            writeln!(yaml, "  - {{name: l{member}, endpoints: {endpoints}, profile: lab, bundle: lag}}").unwrap();
        }
        std::fs::write(routers.folder.path().join("network.yaml"), yaml).unwrap();
        let mut pki = Command::new(binary());
        let made = pki.args(["pki", "network.yaml", "--out", "pki"]).current_dir(&routers.folder).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
        routers
    }

    fn run(&self) -> [Daemon<'_>; 2] {
        [(0, "listen: '172.16.0.1:19760'"), (1, "controllers: ['172.16.0.1:19760']")].map(|(number, role)| {
            let yaml = format!("node: r{number}\nfleet: {{{role}, pki: ../pki}}\nrouting: {{daemon: frr}}\n{TIMERS}");
            let folder = self.folder.path().join(format!("r{number}"));
            let mut daemon = Daemon::start(&self.bond.routers[number], &folder, METRICS_PORT, &yaml);
            daemon.await_ready();
            daemon
        })
    }

    fn frr(&self, router: usize) -> Frr<'_> {
        Frr { node: &self.bond.routers[router], version: Version::Installed, daemons: &["ospfd"] }
    }

    fn settings(&self) -> [String; 2] {
        [0, 1].map(|router| self.bond.settings(router) + &self.frr(router).config())
    }

    /// How often each router's adjacency has changed its state, and the sequence numbers of the router-LSAs that it has.
    fn ospf(&self) -> Vec<String> {
        let shown = [0, 1].map(|router| {
            let frr = self.frr(router);
            frr.run("show ip ospf neighbor detail") + &frr.run("show ip ospf database router")
        });
        let lines = shown.iter().flat_map(|shown| shown.lines());
        let telling: Vec<_> = lines.filter(|it| it.contains("state changes") || it.contains("Seq Number")).collect();
        assert_eq!(telling.len(), 6, "{shown:?}");
        telling.into_iter().map(String::from).collect()
    }

    /// Once no LSA of the start can still be held back.
    fn settled_ospf(&self) -> Vec<String> {
        let age = |router| {
            let shown: Value = serde_json::from_str(&self.frr(router).run("show ip ospf json")).unwrap();
            shown["spfLastExecutedMsecs"].as_u64()
        };
        wait_for("OSPF is at rest", 90, || [0, 1].iter().all(|&router| age(router) > Some(6000)).then(|| self.ospf()))
    }
}
