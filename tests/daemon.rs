//! `run`, `status`, `restore` and `resume` on a simulated network, as an operator uses them.
#![allow(clippy::unwrap_used)]

mod support;

use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use support::site::{Daemon, MESH, Site, wait_until};

const JOULES: &str = "lowtide_port_energy_joules_total";
const CONFIG: &str = "\
version: 1
network: network.yaml
backend: simulated
mode: apply
state_dir: state
simulation: {speed: 200, trough: 1}
schedule: {sample: 5s, learn: 30s, replan: 30s, solve_time: 50ms}
safety: {lease: 60s}
stability: {dwell: 0s}
";

fn mesh_site(config: &str) -> Site {
    let site = Site::new();
    site.write("network.yaml", MESH);
    site.write("lowtide.yaml", config);
    site
}

fn reload(daemon: &mut Daemon) {
    daemon.process.signal(Signal::SIGHUP);
}

#[test]
fn the_demo_needs_no_files_saves_energy_and_stops_cleanly() {
    let site = Site::new();
    let mut demo = site.start_with("demo", site.command("run --demo --metrics-listen 127.0.0.1:0"));
    demo.wait_for_saving();
    let earlier = demo.metrics().sum(JOULES);
    demo.wait_for("joules rise, below the baseline", |metrics| {
        (earlier + 1.0..metrics.sum("lowtide_port_baseline_energy_joules_total")).contains(&metrics.sum(JOULES))
    });
    let table = site.run("status");
    assert!(["campus", "asleep", "slowed", "modelled"].iter().all(|word| table.contains(word)), "{table}");
    assert!(demo.process.end(Signal::SIGTERM).success());
    let log = demo.process.output();
    assert!(log.contains("to=asleep") && log.contains("from=asleep"), "it sleeps links, and wakes them to stop");
    assert!(site.fail(1, "status").contains("no daemon runs"));
}

#[test]
fn demos_run_side_by_side_and_take_over_the_socket_of_a_dead_one() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = format!("{CONFIG}metrics: {{listen: '{}'}}\n", taken.local_addr().unwrap());
    let site = mesh_site(&config);
    site.write("other.yaml", &config.replace("apply", "observe"));
    let start = |name: &str| site.start_with(name, site.command(&format!("run --config {name}.yaml")));
    let (mut first, _second) = (start("lowtide"), start("other"));
    assert_eq!((&site.status("lowtide")["mode"], &site.status("other")["mode"]), (&"apply".into(), &"observe".into()));
    first.process.end(Signal::SIGKILL);
    assert!(start("lowtide").process.output().contains("demo.sock"));
}

#[test]
fn a_bad_reload_leaves_the_old_files_in_force() {
    let site = mesh_site(CONFIG);
    let mut daemon = site.start("lowtide");
    daemon.wait_for_saving();
    site.write("network.yaml", &MESH.replace("wedge", "wegde"));
    reload(&mut daemon);
    daemon.process.wait_for_log("network.yaml:5");
    daemon.wait_for("the refusal shows", |metrics| metrics.sum("lowtide_config_reload_ok") == 0.0);
    assert!(site.run("status").contains("the last reload was refused"));

    site.write("network.yaml", MESH);
    site.write("lowtide.yaml", &CONFIG.replace("replan: 30s", "replan: 40s"));
    reload(&mut daemon);
    daemon.wait_for("the reload is taken", |metrics| metrics.sum("lowtide_config_reload_ok") == 1.0);
    assert!(daemon.metrics().links_in("asleep") > 0.0, "new settings need no return to full power");
}

#[test]
fn a_new_network_and_mode_drop_old_series_and_keep_counting_joules() {
    let site = mesh_site(CONFIG);
    let mut daemon = site.start("lowtide");
    daemon.wait_for_saving();
    let one_port = format!("{JOULES}{{node=\"a\",port=\"p1\"}}");
    let mut joules = daemon.metrics().sum(&one_port);
    assert!(joules > 0.0);

    site.write("network.yaml", &MESH.replace("p6", "p7").replace("name: bd", "name: renamed"));
    site.write("lowtide.yaml", &CONFIG.replace("apply", "observe"));
    reload(&mut daemon);
    wait_until("the new files are in force", || {
        let metrics = daemon.metrics();
        let earlier = std::mem::replace(&mut joules, metrics.sum(&one_port));
        assert!(joules >= earlier, "joules fell from {earlier} to {joules}");
        metrics.0.contains("renamed")
            && metrics.at_full_power()
            && metrics.sum("lowtide_port_planned_power_watts") < metrics.sum("lowtide_port_power_watts")
    });
    let page = daemon.metrics().0;
    assert!(page.contains("\"p7\"") && !page.contains("\"p6\"") && !page.contains("\"bd\""));
}

#[test]
fn restore_holds_full_power_until_resume() {
    let site = mesh_site(CONFIG);
    let daemon = site.start("lowtide");
    daemon.wait_for_saving();
    assert!(site.run("restore --config lowtide.yaml").contains("at full power"));
    assert!(daemon.metrics().at_full_power());
    assert_eq!(site.status("lowtide")["fleet"]["held"], true);
    site.run("resume");
    daemon.wait_for_saving();
}

#[test]
fn restore_finds_the_state_folder_in_a_broken_file_and_needs_none() {
    let site = Site::new();
    site.write("lowtide.yaml", "state_dir: kept\nnetwork: gone.yaml\nmoed: apply\n");
    assert!(site.run("restore --config lowtide.yaml").contains("kept"));
    assert!(site.run("restore --config absent.yaml --state-dir elsewhere").contains("elsewhere"));
    assert!(site.fail(1, "restore --socket absent.sock").contains("no daemon listens"));
}

#[test]
fn a_start_that_cannot_work_says_why() {
    let site = mesh_site(&CONFIG.replace("mode", "moed"));
    assert!(site.fail(2, "run --config lowtide.yaml").contains("lowtide.yaml:4"));
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let error = site.fail(1, &format!("run --demo --metrics-listen {}", taken.local_addr().unwrap()));
    assert!(error.contains("cannot serve metrics"), "{error}");
}

#[test]
fn a_demand_file_that_is_cut_short_leaves_the_last_good_one_in_force() {
    let site = mesh_site(&format!("{CONFIG}demand: {{source: file, file: demands.csv, peak_window: 1m}}\n"));
    site.write("demands.csv", "from,to,rate\na,c,1G\nb,d,30G\n");
    let daemon = site.start("lowtide");
    daemon.wait_for_saving();
    let watts = |daemon: &Daemon| daemon.metrics().sum("lowtide_fleet_planned_power_watts");
    let busy = watts(&daemon);

    site.write("demands.csv", "from,to,rate\na,c,1G\n");
    daemon.wait_for("the file is doubted", |metrics| metrics.sum("lowtide_demand_file_ok") == 0.0);
    assert!(site.run("status").contains("cut short"));
    site.write("demands.csv", "from,to,rate\na,c,1G\nb,d,2G\n");
    wait_until("the plan follows the file", || watts(&daemon) < busy);
}

#[test]
fn systemd_hears_of_every_stage() {
    let site = mesh_site(CONFIG);
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let hear = |state: &str| {
        let mut buffer = [0; 512];
        wait_until(state, || {
            let length = systemd.recv(&mut buffer).unwrap();
            String::from_utf8_lossy(&buffer[..length]).contains(state)
        });
    };
    let mut command = site.command("run --config lowtide.yaml --metrics-listen 127.0.0.1:0");
    command.env("NOTIFY_SOCKET", site.path("notify")).env("WATCHDOG_USEC", "2000000").env_remove("WATCHDOG_PID");
    let mut daemon = site.start_with("lowtide", command);
    hear("READY=1");
    hear("WATCHDOG=1");
    reload(&mut daemon);
    hear("RELOADING=1\nMONOTONIC_USEC=");
    hear("READY=1");
    daemon.process.signal(Signal::SIGTERM);
    hear("STOPPING=1");
}

#[test]
fn the_manual_lists_every_metric() {
    let site = mesh_site(&format!("{CONFIG}demand: {{source: file, file: demands.csv}}\n"));
    let daemon = site.start("lowtide");
    daemon.wait_for("all are there", |metrics| metrics.0.contains("report_age") && metrics.0.contains("demand_file"));
    let manual = include_str!("../docs/metrics.md");
    for name in daemon.metrics().0.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(manual.contains(&format!("`{name}`")), "docs/metrics.md lacks {name}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_under_awkward_names() {
    let site = mesh_site(CONFIG);
    site.write("network.yaml", &MESH.replace("name: ab", r#"name: 'é "a\" \\ {b},'"#));
    let daemon = site.start("lowtide");
    daemon.wait_for_saving();
    site.write("page", &daemon.metrics().0);
    let page = std::fs::File::open(site.path("page")).unwrap();
    let verdict = Command::new("promtool").args(["check", "metrics"]).stdin(page).output().unwrap();
    assert!(verdict.status.success(), "{}", String::from_utf8_lossy(&verdict.stderr));
}
