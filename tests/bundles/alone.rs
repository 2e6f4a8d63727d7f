//! Only `r0` runs lowtide, on the files that `init` wrote, with no fleet and no routing daemon.

use std::fs;
use std::path::Path;
use std::time::Instant;

use crate::support::bond::{Bond, MEMBERS};
use crate::support::daemon::{Daemon, METRICS_PORT, binary};
use crate::support::guest::{in_guest, measured};
use crate::support::node::{Node, wait_until};
use crate::{BUSY, POLICY, TIMERS};

#[test]
#[ignore = "needs root and user-mode-linux"]
fn one_box_alone_loses_only_what_its_peer_sends_until_it_misses_the_carrier() {
    in_guest(|| {
        let (bond, folder) = (Bond::start(), tempfile::tempdir().unwrap());
        let (node, network) = (&bond.routers[0], folder.path().join("network.yaml"));
        bond.add_static_routes();
        lowtide(node, folder.path(), "init --ports bond0");
        let written = fs::read_to_string(&network).unwrap();
        assert_eq!(written.matches("bundle: bond0").count(), MEMBERS, "{written}");
        let allowed = written.replace("bundle: bond0", "bundle: bond0, allow_outage: true");
        let policy = allowed.lines().find(|line| line.contains("max_utilization")).unwrap();
        fs::write(&network, allowed.replace(policy, &format!("  {POLICY}"))).unwrap();
        let checked = lowtide(node, folder.path(), "check --live lowtide.yaml");
        assert!(checked.contains("4 ports, 0 warnings"), "{checked}");

        let (found, probes, load) = (bond.settings(0), bond.probes(), bond.load());
        let started = Instant::now();
        let mut daemon = Daemon::start(node, &folder.path().join("r0"), METRICS_PORT, &format!("node: r0\n{TIMERS}"));
        let step = |megabits, awake| {
            let began = Instant::now();
            Bond::offer(&load, megabits);
            wait_until(&format!("{awake} members are awake"), 150, || {
                bond.asleep().len() == MEMBERS - awake && daemon.status()["fleet"]["phase"] == "steady"
            });
            bond.await_in_use(awake);
            wait_until("all probes arrive", 60, || probes.all_arrive());
            measured(format_args!("one box, to {awake} members: {}", probes.loss_since(began)));
        };
        // `init` asks for plans that survive a cut, so two stay.
        for _ in 0..3 {
            step(0.0, 2);
            step(BUSY, MEMBERS);
        }
        daemon.stop();
        let loss = probes.loss_since(started);
        measured(format_args!("one box, 6 members slept and woke: {loss}"));
        let is_ours = |flow: &String| flow.starts_with("10.0.") || flow.starts_with("fd00::");
        assert!(!loss.flows.iter().any(is_ours), "the box's own traffic was lost: {:#?}", loss.flows);
        assert!(loss.lost * 100 < loss.sent, "{loss}");
        assert_eq!(bond.settings(0), found);
    });
}

/// What a command that must succeed has printed.
fn lowtide(node: &Node, folder: &Path, arguments: &str) -> String {
    node.sh(&format!("cd '{}'; '{}' {arguments} 2>&1", folder.display(), binary().display()))
}
