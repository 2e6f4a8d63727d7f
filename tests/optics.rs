//! Dark optics and metered power, through the real binary.
#![allow(clippy::unwrap_used)]

mod support;

use std::fs;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use support::cable::{Cable, Relay};
use support::daemon::{Daemon, METRICS_PORT, binary};
use support::lab::{PROFILE, brisk};
use support::node::{Node, wait_until};
use support::site::Site;

/// Two links side by side, of which one can sleep.
fn network(module: &str) -> String {
    format!(
        "version: 1\npolicy: {{sleep: keep_connected, forwarding: native}}\nnodes: [{{name: a}}, {{name: b}}]
profiles: {{lr: {{states: [{{rate: 100G, watts: 5}}], sleep_watts: 3, {module}}}}}
links: [{{name: l0, endpoints: ['a:p0', 'b:p0'], profile: lr}}, {{name: l1, endpoints: ['a:p1', 'b:p1'], profile: lr}}]
demands: [{{from: a, to: b, rate: 1G}}]\n"
    )
}

#[test]
fn plan_and_replay_say_what_dark_optics_add() {
    let site = Site::new();
    let rows = (0..12).map(|step| format!("{},a,b,1G\n", 1_772_409_600 + 300 * step));
    site.write("traffic.csv", &format!("time,from,to,rate\n{}", rows.collect::<String>()));
    let results = ["", "module_watts: 2.5", "module_watts: 2.5, module_power: true"].map(|module| {
        site.write("network.yaml", &network(module));
        let commands = ["plan network.yaml --work 10000", "replay network.yaml --traffic traffic.csv"];
        let json = commands.map(|it| serde_json::from_str::<Value>(&site.run(&format!("{it} --format json"))).unwrap());
        let pages = [("--map", commands[0]), ("--report", commands[1])].map(|(flag, command)| {
            [site.run(&format!("{command} {flag} page.html")), fs::read_to_string(site.path("page.html")).unwrap()]
        });
        (json, pages.concat())
    });
    for ((_, texts), words) in results.iter().zip(["could add part of", "would add up to", "if the modules read back"])
    {
        assert!(texts.iter().all(|text| text.contains(words)), "{words}: {texts:?}");
    }
    let numbers = |of: usize, key: &str| results.each_ref().map(|(json, _)| json[of][key].as_f64().unwrap());
    assert_eq!(numbers(0, "watts"), [16.0, 16.0, 11.0]);
    let planned = |key: &str| results.each_ref().map(|(json, _)| json[0][key].as_f64());
    assert_eq!(planned("dark_optics_would_add_watts"), [None, Some(5.0), Some(0.0)]);
    assert_eq!(planned("dark_optics_watts"), [None, Some(0.0), Some(5.0)]);
    let ([before, lit, dark], would_add) = (numbers(1, "saved_kwh"), numbers(1, "dark_optics_would_add_kwh")[1]);
    assert!(before == lit && would_add > 0.003 && (dark - lit - would_add).abs() < 1e-9, "{lit} {dark} {would_add}");
    assert_eq!(numbers(1, "dark_optics_kwh"), [0.0, 0.0, would_add]);

    site.write("network.yaml", &network("module_watts: 2.5").replace("watts: 5", "watts: 3"));
    assert!(site.run("replay network.yaml --traffic traffic.csv").contains("are all that sleep saves"));
}

#[test]
fn metered_power_is_shown_and_a_sensor_that_hangs_holds_nothing_up() {
    let site = Site::new();
    site.write_supplies();
    let mut daemon = site.start("metered");
    daemon.wait_for("both supplies count", |it| it.family("lowtide_metered_input_power_watts") == Some(121.5));
    let table = site.run("status --config metered.yaml");
    assert!(table.contains("121.5 W for the whole box (hwmon0 61.5 W, hwmon1 60.0 W)"), "{table}");
    let page = daemon.metrics().0;
    assert!(page.lines().all(|line| !(line.contains("lowtide_metered") && line.contains("Modelled"))), "{page}");

    site.write("hwmon/hwmon1/power1_input", "");
    daemon.wait_for("one supply is no total", |it| {
        it.family("lowtide_metered_input_power_watts").is_none()
            && it.family("lowtide_metered_supply_input_power_watts") == Some(61.5)
    });

    assert!(Command::new("mkfifo").arg(site.path("hung")).status().unwrap().success());
    fs::rename(site.path("hung"), site.path("hwmon/hwmon1/power1_input")).unwrap();
    daemon.wait_for("old readings are withdrawn", |it| it.family("lowtide_metered_supply_readable") == Some(0.0));
    let joules = daemon.metrics().sum("lowtide_port_energy_joules_total");
    daemon.wait_for("the agent goes on", |it| it.sum("lowtide_port_energy_joules_total") > joules);
    assert!(daemon.process.end(Signal::SIGTERM).success());
}

/// `VERB PORT OWN PEER`. It stands in for a routing daemon, and for a vendor's command.
const HOOK: &str = r#"cd "$LOWTIDE_STATE_DIR"
    case $1 in
    drain) ip route del 10.$4.0.0/24 dev $2 || true;;
    undrain) ip route append 10.$4.0.0/24 via 172.16.${2#swp}.$4 dev $2 proto bgp metric 20 || true;;
    sleep) ip link show $2 | grep -qv '[<,]UP' && echo low > $2;;
    wake) sleep 1; echo high > $2;;
    module_state) cat $2;;
    esac"#;

#[test]
#[ignore = "needs root"]
fn hooks_darken_a_sleeping_link_and_are_undone_after_a_stop_or_a_crash() {
    let (routers, folder) = (["a", "b"].map(Node::new), tempfile::tempdir().unwrap());
    let ([a, b], path) = (&routers, |name: &str| folder.path().join(name));
    let cables = ["swp0", "swp1"].map(|port| Cable::new((a, port), (b, port)));
    let _relay = Relay::start(&cables);
    fs::write(path("hook"), HOOK).unwrap();
    a.sh(&format!("ip link add mgmt up type veth peer mgmt netns {}", b.pid()));
    let profile = PROFILE.replace("  lab:\n", "  lab:\n    module_power: true\n    module_watts: 0.05\n");
    let network = format!(
        "version: 1\npolicy: {{sleep: keep_connected}}\n{}
nodes: [{{name: a, prefixes: [10.1.0.0/24]}}, {{name: b, prefixes: [10.2.0.0/24]}}]
links:
  - {{name: l0, endpoints: ['a:swp0', 'b:swp0'], profile: lab, pin: 1G}}
  - {{name: l1, endpoints: ['a:swp1', 'b:swp1'], profile: lab}}\n",
        profile.replace("sleep_watts: 0", "sleep_watts: 0.05")
    );
    fs::write(path("network.yaml"), network).unwrap();
    let pki = Command::new(binary()).arg("pki").arg(path("network.yaml")).arg("--out").arg(path("pki")).output();
    assert!(pki.unwrap().status.success());
    let ends = [(a, 1, 2, "controllers: ['192.0.2.2:19760']"), (b, 2, 1, "listen: '192.0.2.2:19760'")];
    let [mut agent, controller] = ends.map(|(router, own, peer, role)| {
        router.sh(&format!(
            "ip link set mgmt up; ip address add 192.0.2.{own}/24 dev mgmt; ip address add 10.{own}.0.1/24 dev lo
             for n in 0 1; do ip address add 172.16.$n.{own}/30 dev swp$n
             LOWTIDE_STATE_DIR=/run sh {:?} undrain swp$n {own} {peer}; done",
            path("hook")
        ));
        let hook = |verb| format!("{verb}: [sh, {:?}, {verb}, '{{port}}', '{own}', '{peer}']", path("hook"));
        let hooks = ["drain", "undrain", "sleep", "wake", "module_state"].map(hook).join(", ");
        let yaml = format!("node: {}\nfleet: {{{role}, pki: ../pki}}\nhooks: {{{hooks}}}", router.name);
        Daemon::start(router, &path(&router.name), METRICS_PORT, &brisk(&yaml))
    });
    let module = |router: &str| fs::read_to_string(path(router).join(Path::new("state/swp1"))).unwrap_or_default();
    let await_dark = |agent: &Daemon| {
        wait_until("both modules count as saved", 120, || {
            let links = &controller.status()["fleet"]["links"];
            links[1]["watts"] == 0.0 && agent.metric("lowtide_port_module_low_power") == Some(1.0)
        });
        assert_eq!(["a", "b"].map(module), ["low\n"; 2]);
    };
    await_dark(&agent);
    agent.stop();
    assert_eq!((&*module("a"), path("a/state/journal.json").exists()), ("high\n", false));

    agent.restart();
    await_dark(&agent);
    agent.kill();
    assert!(agent.restore().contains("swp1: woke its module"));
    assert_eq!((&*module("a"), path("a/state/journal.json").exists()), ("high\n", false));
}
