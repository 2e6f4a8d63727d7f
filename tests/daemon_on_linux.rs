//! Reloads on the real kernel, where a change of mode opens and closes the switch inside one process.
#![allow(clippy::unwrap_used)]

mod support;

use std::fs;

use nix::sys::signal::Signal;
use support::cable::{Cable, Relay};
use support::daemon::{Daemon, METRICS_PORT};
use support::lab::{PROFILE, brisk};
use support::node::{Node, wait_until};

#[test]
#[ignore = "needs root"]
fn reloads_change_the_mode_and_survive_files_that_do_not_fit_the_box() {
    let (node, peer) = (Node::new("box"), Node::new("peer"));
    let cable = Cable::new((&node, "eth0"), (&peer, "eth0"));
    let _relay = Relay::start(std::slice::from_ref(&cable));
    let await_speed = |megabits| wait_until("the cable has its speed", 60, || cable.speed() == Some(megabits));
    await_speed(1000);

    let folder = tempfile::tempdir().unwrap();
    let nodes = "nodes: [{name: box, edge_ports: [{name: eth0, profile: lab, allow_outage: true}]}]\nlinks: []";
    fs::write(folder.path().join("network.yaml"), format!("version: 1\nname: alone\n{PROFILE}{nodes}\n")).unwrap();
    let mut daemon = Daemon::start(&node, &folder.path().join("box"), METRICS_PORT, &brisk("node: box\nmode: observe"));
    daemon.await_ready();
    let edit = |name: &str, from: &str, to: &str| {
        let path = folder.path().join(name);
        fs::write(&path, fs::read_to_string(&path).unwrap().replace(from, to)).unwrap();
    };
    let await_refusal = |daemon: &Daemon, cause: &str| {
        wait_until(cause, 30, || daemon.status()["reload_error"].as_str().is_some_and(|error| error.contains(cause)));
    };

    edit("box/lowtide.yaml", "observe", "apply");
    daemon.process.signal(Signal::SIGHUP);
    await_speed(10);

    edit("network.yaml", "eth0", "eth9");
    daemon.process.signal(Signal::SIGHUP);
    await_refusal(&daemon, "eth9");
    assert_eq!(cable.speed(), Some(10));
    edit("network.yaml", "eth9", "eth0");

    // This fault shows only when the switch is opened again, after the old one has closed.
    edit("box/lowtide.yaml", "state_dir: state", "state_dir: log/state");
    daemon.process.signal(Signal::SIGHUP);
    await_refusal(&daemon, "log/state");
    await_speed(10);
    edit("box/lowtide.yaml", "state_dir: log/state", "state_dir: state");

    let joules = daemon.metric("lowtide_port_energy_joules_total");
    edit("box/lowtide.yaml", "apply", "observe");
    daemon.process.signal(Signal::SIGHUP);
    wait_until("it observes", 60, || daemon.status()["fleet"]["phase"] == "observing");
    await_speed(1000);
    assert!(daemon.metric("lowtide_port_energy_joules_total") > joules);
    assert!(!folder.path().join("box/state/journal.json").exists());
    daemon.stop();
}
