//! The daemon file.

use std::path::Path;
use std::time::Duration;

use jiff::civil::{Weekday, time};

use super::{NETWORK, assert_refused, saved};
use crate::formats::config::{Config, RouteConfig};
use crate::formats::{InputError, load_config, load_settings, parse_config, salvage_config};
use crate::model::NodeId;
use crate::protocol::settings::{Mode, Settings};

const STANDBY: &str = "fleet: {listen: \"[::]:19751\", controllers: [\"c1:19751\"]}\ncoordination: etcd\n";

/// The keys start on line 4.
fn config(keys: &str) -> Result<Config, InputError> {
    parse_config(&format!("version: 1\nnetwork: network.yaml\nnode: no\n{keys}"), NETWORK)
}

#[test]
fn absent_keys_take_the_defaults() {
    let read = config("schedule:\n").unwrap();
    assert_eq!((read.settings, read.routes, read.node), (Settings::default(), RouteConfig::default(), Some(NodeId(1))));
}

#[test]
fn given_keys_replace_them() {
    let etcd = "etcd: {endpoints: [\"https://e1:2379/\"], ca: ca.crt}\nsafety: {lease: 15s}\nmode: apply\n";
    let stability = "stability: {hysteresis: 20%, windows: [{days: [Sat, sunday], from: 6:30, to: 24:00}]}";
    let read = config(&format!("{STANDBY}{etcd}{stability}")).unwrap();
    let (etcd, stability) = (read.etcd.unwrap(), read.settings.stability);
    assert_eq!((etcd.ttl, etcd.prefix.as_str()), (Duration::from_secs(5), "/lowtide/campus"));
    assert_eq!((read.settings.mode, stability.hysteresis), (Mode::Apply, 0.2));
    let window = &stability.windows[0];
    assert_eq!((window.from, window.to), (time(6, 30, 0, 0), time(0, 0, 0, 0)));
    assert_eq!(window.days, [Weekday::Saturday, Weekday::Sunday]);
}

#[test]
fn paths_start_from_the_folder_and_ports_are_traced_to_their_lines() {
    let network = saved(NETWORK);
    let name = network.path().file_name().unwrap().display();
    let hooks = "hooks: {drain: [./drain, 010], undrain: [vtysh]}";
    let file = saved(format!("version: 1\nnetwork: {name}\nnode: no\nstate_dir: state\n{hooks}"));
    let (read, folder) = (load_config(file.path()).unwrap(), file.path().parent().unwrap());
    assert_eq!(read.state_dir, folder.join("state"));
    let hooks = read.hooks.as_ref().unwrap();
    assert_eq!(
        (Path::new(&hooks.drain[0]), &*hooks.drain[1], &*hooks.undrain[0]),
        (&*folder.join("drain"), "010", "vtysh")
    );
    for (port, place) in [("swp2", ":22:28"), ("eth0", ":18:36")] {
        assert_refused(read.require_ports(|_| Ok::<_, String>(vec![port.into()])), &[place, "missing on this box"]);
    }
}

#[test]
fn parts_of_a_file_can_be_read_without_the_rest() {
    let tuned = load_settings(saved("version: 1\nschedule: {learn: 1m}").path()).unwrap();
    assert_eq!(tuned.schedule.learn, Duration::from_secs(60));
    assert_eq!(salvage_config(saved("mode: aply\nstate_dir: /state").path()), Some(("/state".into(), None)));
}

#[test]
fn keys_that_contradict_each_other_are_refused() {
    let etcd = |keys: &str| format!("{STANDBY}etcd: {{endpoints: [\"https://e1:2379\"], ca: ca.crt, {keys}}}");
    for (keys, expected) in [
        ("mode: aply", &[":4:7", "did you mean \"apply\"?"][..]),
        ("schedule: {sample: 5}", &[":4:20", "no unit"]),
        ("schedule: {sample: 0s}", &[":4:20", "too short"]),
        ("schedule: {sample: 1h}", &[":4:20", "less than 3 samples"]),
        ("schedule: {sample: 1s}\nsafety: {lease: 2s}", &[":5:17", "3s or more"]),
        ("schedule: {threads: 0}", &[":4:", "from 1"]),
        ("backend: simulated", &[":3:", "remove `node`"]),
        ("routes: {placement: main}", &[":4:", "per_pair"]),
        ("routes: {table: 254}", &[":4:", "placement: main"]),
        ("routes: {protocol: 188}", &[":4:", "routing daemon"]),
        ("routes: {rule_priority: 40000}", &[":4:", "before main"]),
        ("demand: {source: file}", &[":4:", "demand.file"]),
        ("demand: {file: d.csv}", &[":4:", "source: file"]),
        ("demand: {source: counters}", &[":4:", "observe mode"]),
        ("stability: {time_zone: Mars/Olympus}", &[":4:", "no zone"]),
        ("hooks: {drain: [x]}", &[":4:", "needs the undrain hook"]),
        ("hooks: {sleep: [x]}", &[":4:", "needs the wake hook"]),
        ("hooks: {drain: [x], undrain: [x], module_state: [x]}", &[":4:", "needs the sleep hook"]),
        ("hooks: {timeout: 3s}", &[":4:", "names no hook"]),
        ("hooks: {drain: [], undrain: [x]}", &[":4:", "no program"]),
        ("hooks: {drain: vtysh -c x, undrain: [x]}", &[":4:", "expected a list"]),
        ("metrics: {listen: 19750}", &[":4:", "address and port"]),
        ("fleet: {pki: here}", &[":4:", "neither"]),
        ("fleet: {controllers: [c1]}", &[":4:", "host and port"]),
        (STANDBY, &[":5:", "needs an `etcd` section"]),
        (&etcd("ttl: 1h"), &[":6:", "not below safety.lease"]),
        (&etcd("ttl: 2500ms"), &[":6:", "whole seconds"]),
        (&etcd("key: k"), &[":6:", "etcd.certificate"]),
        (&etcd("").replace("https", "http"), &[":6:", "TLS"]),
    ] {
        assert_refused(config(keys), expected);
    }
    for (node, expected) in
        [("", "\"node\" is missing"), ("node: zurich", "did you mean"), ("node: 010", "managed: false")]
    {
        assert_refused(parse_config(&format!("version: 1\nnetwork: n\n{node}"), NETWORK), &[expected]);
    }
}

#[test]
fn the_manual_states_the_true_defaults() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/configuration.md")).unwrap();
    let blocks = manual.split("```yaml\n# The defaults.\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let (policy, daemon): (Vec<_>, Vec<_>) = blocks.partition(|block| block.starts_with("policy:"));
    let network = "version: 1\nnodes: [{name: a}]\n";
    let stated = parse_config(&daemon.concat(), &(network.to_owned() + policy[0])).unwrap();
    assert_eq!(stated, parse_config("version: 1\nnetwork: network.yaml", network).unwrap());
}
