//! Handovers between two controllers, with simulated agents.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::etcd::Etcd;
use crate::support::metrics::Metrics;
use crate::support::process::Process;
use crate::support::site::{Daemon, MESH, SIMULATED, Site, free_address, wait_until};

const PACE: &str = "\
simulation: {speed: 10, trough: 1}
schedule: {sample: 1s, learn: 5s, replan: 5s, solve_time: 50ms}
safety: {lease: 300s, settle: 1s}
";

struct Fleet {
    agents: Daemon,
    server: Process,
    etcd: Etcd,
    site: Site,
}

impl Fleet {
    /// Returns with the leader, which has finished saving, and the standby.
    fn start(ttl: &str, changes_per_day: u32) -> (Self, Daemon, Daemon) {
        let site = Site::new();
        let etcd = Etcd::prepare(&site.path("etcd"), &free_address(), &free_address());
        let mut command = Command::new("etcd");
        command.args(etcd.arguments());
        let server = site.spawn("etcd", command);

        let common = format!("{SIMULATED}{PACE}stability: {{dwell: 0s, changes_per_day: {changes_per_day}}}\n");
        // The first member is down throughout.
        let election = etcd.yaml(&[&format!("https://{}", free_address()), &etcd.url], ttl);
        let addresses = [free_address(), free_address()];
        for (name, address) in ["first", "second"].into_iter().zip(&addresses) {
            site.write(&format!("{name}.yaml"), &format!("{common}{election}fleet: {{listen: '{address}'}}\n"));
        }
        site.write("agents.yaml", &format!("{common}fleet: {{controllers: {addresses:?}}}\n"));
        site.write("network.yaml", MESH);
        site.run("pki network.yaml");

        let fleet = Self { agents: site.start("agents"), server, etcd, site };
        let leader = fleet.site.start("first");
        leader.wait_for_saving();
        let standby = fleet.standby("second", 2);
        (fleet, leader, standby)
    }

    fn standby(&self, name: &str, place: usize) -> Daemon {
        let daemon = self.site.start(name);
        wait_until("it is in the queue", || self.queue().len() == place);
        daemon
    }

    /// The candidates' keys, the leader's first.
    fn queue(&self) -> Vec<String> {
        let keys = self.etcdctl("get --prefix /test/leader/ --keys-only --sort-by=CREATE");
        keys.split_whitespace().map(String::from).collect()
    }

    fn etcdctl(&self, arguments: &str) -> String {
        let mut command = Command::new("etcdctl");
        let output = command.args(self.etcd.etcdctl_arguments()).args(arguments.split(' ')).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    fn wait_until_all_follow(&self, leader: &Daemon) {
        leader.wait_for("it leads", |metrics| metrics.sum("lowtide_controller_leader") == 1.0);
        let epoch = leader.metrics().sum("lowtide_fleet_epoch");
        self.agents.wait_for("all follow it", |metrics| metrics.sum("lowtide_agent_epoch") == 4.0 * epoch);
    }

    fn agents_sum(&self, name: &str) -> f64 {
        self.agents.metrics().sum(name)
    }
}

#[test]
#[ignore = "needs etcd"]
fn a_stopping_leader_hands_over_and_the_last_one_restores() {
    let (fleet, mut leader, mut standby) = Fleet::start("4s", 100);
    assert!(fleet.site.fail(1, "restore --config second.yaml").contains("does not lead"));
    assert!(!standby.metrics().0.contains("lowtide_fleet_agent_present"));
    let changes = fleet.agents_sum("lowtide_port_changes_total");

    assert!(leader.process.end(Signal::SIGTERM).success());
    fleet.wait_until_all_follow(&standby);
    standby.wait_for_saving();
    assert_eq!(fleet.agents_sum("lowtide_port_changes_total"), changes);

    assert!(standby.process.end(Signal::SIGTERM).success());
    assert!(fleet.agents.metrics().at_full_power());
    assert_eq!(fleet.agents_sum("lowtide_agent_lease_lapses_total"), 0.0);
    assert_eq!(fleet.queue(), [""; 0]);
}

#[test]
#[ignore = "needs etcd"]
fn the_hold_and_spent_budgets_pass_to_the_next_leader() {
    let (fleet, mut leader, standby) = Fleet::start("4s", 2);
    assert_eq!(leader.metrics().links_in("full"), 0.0, "every link is to spend its budget");
    fleet.site.run("restore --config first.yaml");
    wait_until("etcd has the hold", || fleet.etcdctl("get /test/memory").contains(r#""held":true"#));

    leader.process.end(Signal::SIGKILL);
    fleet.wait_until_all_follow(&standby);
    assert_eq!(standby.metrics().sum("lowtide_fleet_held"), 1.0);
    fleet.site.run("resume --config second.yaml");
    standby.wait_for("it has had its chances to save", |metrics| metrics.sum("lowtide_fleet_solves_total") >= 3.0);
    fleet.agents.wait_for("all stays at full power", Metrics::at_full_power);
    assert_eq!(standby.metrics().sum("lowtide_link_changes_total"), 0.0);
}

/// A paused leader normally finds its own lease over and sends nothing. Here its lease is revoked early and etcd
/// cannot tell it so, which leaves only the agents to stop it.
#[test]
#[ignore = "needs etcd"]
fn agents_refuse_a_deposed_leader_that_does_not_know_it() {
    let (mut fleet, mut deposed, successor) = Fleet::start("12s", 100);
    let changes = fleet.agents_sum("lowtide_port_changes_total");
    let lease = fleet.queue()[0].rsplit('/').next().unwrap().to_owned();
    deposed.process.signal(Signal::SIGSTOP);
    fleet.etcdctl(&format!("lease revoke {lease}"));
    fleet.wait_until_all_follow(&successor);
    let refused = fleet.agents_sum("lowtide_agent_refused_orders_total");

    fleet.server.signal(Signal::SIGSTOP);
    deposed.process.signal(Signal::SIGCONT);
    fleet
        .agents
        .wait_for("they refuse it", |metrics| metrics.sum("lowtide_agent_refused_orders_total") >= refused + 4.0);
    fleet.server.signal(Signal::SIGCONT);
    deposed.wait_for("it steps down", |metrics| metrics.sum("lowtide_controller_leader") == 0.0);
    fleet.wait_until_all_follow(&successor);
    assert_eq!(fleet.agents_sum("lowtide_port_changes_total"), changes);
}
