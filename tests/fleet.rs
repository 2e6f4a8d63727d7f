//! A controller and simulated agents as two processes, joined by real gRPC on loopback.
#![allow(clippy::unwrap_used)]

mod support;

use std::fs;

use nix::sys::signal::Signal;
use support::metrics::Metrics;
use support::site::{MESH, SIMULATED, Site, free_address, wait_until};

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

#[test]
fn a_controller_restarts_and_takes_up_new_files_without_moving_a_link() {
    let site = fleet_site();
    let (agents, mut controller) = (site.start("agents"), site.start("controller"));
    controller.wait_for_saving();
    // No further saving, so that any change is one that a restart or a reload has caused.
    let config = fs::read_to_string(site.path("controller.yaml")).unwrap();
    site.write("controller.yaml", &config.replace("learn: 10s", "learn: 24h"));
    let in_charge_after = |epoch: u64| {
        let fleet = || site.status("controller")["fleet"].take();
        wait_until("another controller is in charge", || {
            let fleet = fleet();
            fleet["epoch"].as_u64() > Some(epoch) && fleet["phase"] == "learning"
        });
        fleet()["epoch"].as_u64().unwrap()
    };
    assert!(site.run("restart --config controller.yaml").contains("mesh now runs lowtide"));
    let epoch = in_charge_after(0);
    let changes = agents.metrics().sum("lowtide_port_changes_total");

    site.write("network.yaml", &MESH.replace("{name: a}", "{name: a, position: [1, 2]}").replace("mesh", "moved"));
    controller.process.signal(Signal::SIGHUP);
    wait_until("the labels are in force", || site.status("controller")["network"] == "moved");
    assert_eq!(site.status("controller")["fleet"]["epoch"], epoch);

    site.write("network.yaml", &format!("{MESH}policy: {{max_utilization: 0.7}}\n"));
    controller.process.signal(Signal::SIGHUP);
    let epoch = in_charge_after(epoch);
    let table = site.run("status --config controller.yaml");
    assert!(table.contains("c: its network file differs from the controller's in policy"), "{table}");

    site.write("network.yaml", &MESH.replace("wedge", "wegde"));
    assert!(site.fail(1, "restart --config controller.yaml").contains("network.yaml:5"));
    site.write("network.yaml", MESH);
    site.run("restart --config controller.yaml");
    in_charge_after(epoch);
    let metrics = agents.metrics();
    assert!(!metrics.at_full_power() && controller.process.is_running());
    assert_eq!(metrics.sum("lowtide_port_changes_total"), changes);
    assert_eq!(metrics.sum("lowtide_agent_lease_lapses_total"), 0.0);
    assert!(controller.process.end(Signal::SIGTERM).success());
    assert!(agents.metrics().at_full_power());
}

#[test]
fn a_certificate_that_expires_soon_shows_until_a_reload_brings_another() {
    const EXPIRY: &str = "lowtide_certificate_expiry_timestamp_seconds";
    let site = fleet_site();
    let issue = |days: u32| {
        ["crt", "key"].iter().for_each(|kind| fs::remove_file(site.path(&format!("pki/controller.{kind}"))).unwrap());
        site.run(&format!("pki network.yaml --days {days}"));
    };
    let days_left = |metrics: &Metrics| {
        let sample = metrics.0.lines().find(|line| line.starts_with(EXPIRY) && line.contains("controller.crt"));
        let expires: f64 = sample.unwrap().rsplit(' ').next().unwrap().parse().unwrap();
        (expires - jiff::Timestamp::now().as_second() as f64) / 86_400.0
    };
    issue(10);
    let mut controller = site.start("controller");
    assert!((8.9..=11.0).contains(&days_left(&controller.metrics())));
    assert!(controller.metrics().0.contains("ca.crt") && include_str!("../docs/metrics.md").contains(EXPIRY));
    assert!(site.run("status --config controller.yaml").contains("controller.crt expires on"));
    issue(100);
    controller.process.signal(Signal::SIGHUP);
    controller.wait_for("the new one is in force", |metrics| days_left(metrics) > 98.0);
    assert!(!site.run("status --config controller.yaml").contains("expires"));
}
