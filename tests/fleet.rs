//! A controller and simulated agents as two processes, joined by real gRPC on loopback.
#![allow(clippy::unwrap_used)]

mod support;

use std::fs;

use nix::sys::signal::Signal;
use support::metrics::Metrics;
use support::site::{MESH, SIMULATED, Site, free_address};

const PACE: &str = "\
simulation: {speed: 30, trough: 1}
schedule: {sample: 3s, learn: 10s, replan: 10s, solve_time: 50ms}
safety: {lease: 120s, settle: 1s}
stability: {dwell: 0s}
";

fn fleet_site() -> Site {
    let (site, address) = (Site::new(), free_address());
    site.write("network.yaml", MESH);
    site.write(
        "controller.yaml",
        &format!("{SIMULATED}{PACE}status_socket: run/c.sock\nfleet: {{listen: '{address}'}}\n"),
    );
    site.write("agents.yaml", &format!("{SIMULATED}{PACE}fleet: {{controllers: ['{address}']}}\n"));
    site.run("pki network.yaml");
    site
}

#[test]
fn a_fleet_saves_and_a_stopping_controller_leaves_it_at_full_power() {
    let site = fleet_site();
    let (agents, mut controller) = (site.start("agents"), site.start("controller"));
    controller.wait_for_saving();
    assert!(!agents.metrics().at_full_power());
    assert!(!controller.metrics().0.contains("lowtide_port_"), "a port would be counted twice");
    assert!(site.fail(1, "restore --config agents.yaml").contains("run the command on the controller"));

    assert!(controller.process.end(Signal::SIGTERM).success());
    assert!(agents.metrics().at_full_power());
    assert_eq!(agents.metrics().sum("lowtide_agent_lease_lapses_total"), 0.0);
}

#[test]
fn agents_fail_to_full_power_without_their_controller() {
    let site = fleet_site();
    let (agents, mut controller) = (site.start("agents"), site.start("controller"));
    controller.wait_for_saving();
    controller.process.end(Signal::SIGKILL);
    agents.wait_for("they are at full power", Metrics::at_full_power);
    assert_eq!(agents.metrics().sum("lowtide_agent_lease_lapses_total"), 4.0);
    site.start("controller").wait_for_saving();
}

#[test]
fn a_hold_survives_a_crash_and_a_reboot() {
    let site = fleet_site();
    let (agents, mut controller) = (site.start("agents"), site.start("controller"));
    controller.wait_for_saving();
    assert!(!site.path("state").exists(), "routine work must not write to the state folder");
    site.run("restore --config controller.yaml");
    assert!(agents.metrics().at_full_power());

    controller.process.end(Signal::SIGKILL);
    fs::remove_dir_all(site.path("run")).unwrap();
    let controller = site.start("controller");
    controller.wait_for("it holds", |metrics| {
        metrics.sum("lowtide_fleet_held") == 1.0 && metrics.sum("lowtide_fleet_agent_present") == 4.0
    });
    site.run("resume --config controller.yaml");
    controller.wait_for_saving();
}

#[test]
fn another_nodes_certificate_changes_nothing_until_a_reload_brings_the_right_one() {
    let site = fleet_site();
    let files = ["crt", "key"].map(|kind| ["a", "b"].map(|node| site.path(&format!("pki/node-{node}.{kind}"))));
    for [a, b] in &files {
        fs::copy(a, b).unwrap();
    }
    let (mut agents, controller) = (site.start("agents"), site.start("controller"));
    agents.process.wait_for_log("the certificate is not that of the node b");
    controller.wait_for("it keeps refusing one agent", |metrics| {
        metrics.sum("lowtide_controller_refused_connections_total") >= 5.0
            && metrics.sum("lowtide_fleet_agent_present") == 3.0
    });
    assert!(agents.metrics().at_full_power());

    for [_, b] in &files {
        fs::remove_file(b).unwrap();
    }
    assert_eq!(site.run("pki network.yaml").lines().count(), 1);
    agents.process.signal(Signal::SIGHUP);
    controller.wait_for_saving();
}

#[test]
fn a_missing_certificate_is_named_at_the_start() {
    let site = fleet_site();
    fs::remove_file(site.path("pki/node-c.key")).unwrap();
    let error = site.fail(2, "run --config agents.yaml --metrics-listen 127.0.0.1:0");
    assert!(error.contains("node-c.key") && error.contains("lowtide pki"), "{error}");
}
