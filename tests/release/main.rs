//! What programs written against a release rely on is still there: flags, JSON fields, metrics and library items.
#![allow(clippy::unwrap_used)]

mod library;
#[path = "../support/mod.rs"]
mod support;

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use support::site::{Daemon, SIMULATED, Site};

const RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/46cd742");

#[test]
fn every_flag_and_choice_is_still_there() {
    let site = Site::new();
    for line in released("flags.txt").lines() {
        let mut words = line.split(' ');
        let (command, flag) = (words.next().unwrap(), words.next().unwrap());
        let help = site.run(&format!("{command} -h"));
        let names = |entry: &&str| entry.split_whitespace().take(2).any(|word| word.trim_end_matches(',') == flag);
        let entry = help.lines().filter(|entry| entry.starts_with("  ")).find(names);
        let entry = entry.unwrap_or_else(|| panic!("{command} has lost {flag}"));
        let choices = entry.split_once("possible values: ").unwrap_or_default().1;
        for choice in words {
            assert!(choices.split([',', ' ', ']']).any(|it| it == choice), "{command} {flag} has lost {choice}");
        }
    }
}

#[test]
fn every_json_field_is_still_there_with_its_type() {
    let site = site();
    let mut present = BTreeSet::new();
    for command in [
        "plan network.yaml --work 100000",
        "plan paper.yaml --solver paper",
        "fit network.yaml --profile wedge --unit 1G",
        "replay network.yaml --traffic traffic.csv --price-per-kwh 0.2 --co2-per-kwh 300 --demand estimate \
         --intervals intervals.csv",
    ] {
        let output = serde_json::from_str(&site.run(&format!("{command} --format json"))).unwrap();
        list_fields(command.split(' ').next().unwrap(), &output, &mut present);
    }
    let _daemon = start_daemon(&site);
    list_fields("status", &site.status("simulated"), &mut present);

    // What is null in one of the two runs shows its name, but not its type.
    let is_kept = |line: &&str| match line.split_once(' ').unwrap() {
        (path, "null") => present.iter().any(|field| field.starts_with(&format!("{path} "))),
        (path, _) => present.contains(*line) || path.starts_with("status") && present.contains(&format!("{path} null")),
    };
    let fields = released("json-fields.txt");
    assert_eq!(fields.lines().filter(|line| !is_kept(line)).collect::<Vec<_>>(), [""; 0]);
    let intervals = fs::read_to_string(site.path("intervals.csv")).unwrap();
    assert!(intervals.starts_with(released("intervals-header.csv").trim_end()), "{intervals}");
}

#[test]
fn every_metric_is_still_there_with_its_type_and_labels() {
    let site = site();
    let page = start_daemon(&site).metrics().0;
    for line in released("metrics.txt").lines() {
        let mut words = line.split(' ');
        let (name, kind, labels) = (words.next().unwrap(), words.next().unwrap(), words.collect::<Vec<_>>());
        assert!(page.contains(&format!("# TYPE {name} {kind}\n")), "{line}");
        let has_labels = |sample: &str| {
            let has = |label: &&str| match label.split_once('=') {
                Some((key, value)) => sample.contains(&format!("{key}=\"{value}\"")),
                None => sample.contains(&format!("{label}=\"")),
            };
            labels.iter().all(has) && sample.matches("=\"").count() == labels.len()
        };
        let mut samples = page.lines().filter(|sample| sample.split(['{', ' ']).next() == Some(name));
        assert!(samples.any(has_labels), "{line}");
    }
}

fn released(name: &str) -> String {
    fs::read_to_string(format!("{RELEASE}/{name}")).unwrap()
}

fn site() -> Site {
    let site = Site::new();
    for name in ["network.yaml", "paper.yaml", "demands.csv", "traffic.csv"] {
        site.write(name, &released(name));
    }
    site
}

/// One that has every part of the status and every metric.
fn start_daemon(site: &Site) -> Daemon {
    site.write("simulated.yaml", &format!("{SIMULATED}demand: {{source: file, file: demands.csv}}\n"));
    let daemon = site.start("simulated");
    daemon.wait_for("the agents report and the demand file is read", |metrics| {
        metrics.sum("lowtide_fleet_agent_present") == 3.0 && metrics.sum("lowtide_demand_file_ok") == 1.0
    });
    daemon
}

/// Adds lines such as `plan.links[].name string`.
fn list_fields(path: &str, value: &Value, fields: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| list_fields(&format!("{path}[]"), item, fields));
            "array"
        }
        Value::Object(members) => {
            members.iter().for_each(|(key, member)| list_fields(&format!("{path}.{key}"), member, fields));
            "object"
        }
    };
    fields.insert(format!("{path} {kind}"));
}
