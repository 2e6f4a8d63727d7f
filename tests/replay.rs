//! `lowtide replay`, driven as a user would.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const TRIANGLE: &str = r#"
version: 1
name: triangle
nodes: [{name: a, chassis_watts: 100}, {name: b, chassis_watts: 100}, {name: c, chassis_watts: 100}]
links:
  - {name: ab, endpoints: ["a:p1", "b:p1"], profile: wedge}
  - {name: bc, endpoints: ["b:p2", "c:p1"], profile: wedge}
  - {name: ca, endpoints: ["c:p2", "a:p2"], profile: wedge}
"#;
const BASELINE_WATTS: f64 = 6.0 * 1.57;

struct Case(TempDir);

impl Case {
    /// Traffic from a to b, as `(minute, Gbit/s)` from a Monday's midnight.
    fn new(network: &str, traffic: impl IntoIterator<Item = (u64, f64)>) -> Self {
        let row = |(minute, gbps)| format!("{},a,b,{gbps}G\n", 1_772_409_600 + 60 * minute);
        let case = Self(tempfile::tempdir().unwrap());
        case.write("network.yaml", network);
        case.write("traffic.csv", &format!("time,from,to,rate\n{}", traffic.into_iter().map(row).collect::<String>()));
        case
    }

    /// One rate for each five minutes, as `(intervals, Gbit/s)`.
    fn steps(steps: &[(usize, f64)]) -> Self {
        let rates = steps.iter().flat_map(|&(count, gbps)| std::iter::repeat_n(gbps, count));
        Self::new(TRIANGLE, (0..).step_by(5).zip(rates))
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn run(&self, arguments: &[&str]) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lowtide"));
        command.args(["replay", "network.yaml", "--traffic", "traffic.csv"]).args(arguments);
        command.current_dir(self.0.path()).output().unwrap()
    }

    fn json(&self, arguments: &[&str]) -> Value {
        let output = self.run(&[&["--format", "json"], arguments].concat());
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// One column of `--intervals`.
    fn column(&self, name: &str, arguments: &[&str]) -> Vec<f64> {
        self.json(&[&["--intervals", "intervals.csv"], arguments].concat());
        let table = fs::read_to_string(self.0.path().join("intervals.csv")).unwrap();
        let mut rows = table.lines().map(|row| row.split(','));
        let index = rows.next().unwrap().position(|header| header == name).unwrap();
        rows.map(|mut row| row.nth(index).unwrap().parse().unwrap()).collect()
    }
}

#[track_caller]
fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() <= 1e-9 * expected, "{value} is not {expected}");
}

#[test]
fn the_demo_day_saves_without_overload_from_matrices_and_from_counters() {
    let case = Case::new(&fs::read_to_string(format!("{ROOT}/config/demo-network.yaml")).unwrap(), []);
    case.write("traffic.csv", &fs::read_to_string(format!("{ROOT}/config/demo-traffic.csv")).unwrap());
    for demand in ["matrix", "estimate"] {
        let result = case.json(&["--demand", demand]);
        assert_eq!((&result["intervals"], &result["demand"]), (&72.into(), &demand.into()));
        assert!(result["saved_share"].as_f64().unwrap() > 0.4, "{result}");
        assert_eq!((&result["overloaded_link_intervals"], &result["interrupted_intervals"]), (&0.into(), &0.into()));
        assert!(result["path_stretch"].as_f64().unwrap() > 1.0, "{result}");
        assert_eq!(
            result["estimate_error"]["rerouted_loads"].as_u64().is_some_and(|loads| loads > 0),
            demand == "estimate"
        );
    }
}

#[test]
fn changing_the_future_changes_nothing_before_it() {
    let (calm, stormy) = (Case::steps(&[(18, 1.0)]), Case::steps(&[(12, 1.0), (6, 60.0)]));
    for demand in ["matrix", "estimate"] {
        let both = |name| [&calm, &stormy].map(|case| case.column(name, &["--demand", demand]));
        for name in ["mean_watts", "state_changes", "overloaded_links"] {
            let [calm, stormy] = both(name);
            assert_eq!(calm[..12], stormy[..12], "{name}");
            assert!(calm[12] < stormy[12], "{name}: the surge comes unforeseen, and is answered at once");
        }
        let [calm, stormy] = both("opening_watts");
        assert_eq!(calm[..=12], stormy[..=12]);
        assert_eq!(both("overloaded_links")[1][13..], [0.0; 5]);
    }
}

#[test]
fn energy_money_and_co2_add_up() {
    let case = Case::steps(&[(24, 1.0)]);
    let watts = case.column("mean_watts", &[]);
    assert_eq!((watts[0], watts[23]), (9.42, 1.86), "learning at full rate, and at last every link at 10G");
    let arguments = ["--price-per-kwh", "0.25", "--co2-per-kwh", "400"];
    let result = case.json(&arguments);
    let (joules, baseline) = (result["joules"].as_f64().unwrap(), BASELINE_WATTS * 7200.0);
    assert!((joules - 300.0 * watts.iter().sum::<f64>()).abs() < 1.0);
    assert_near(&result["baseline_joules"], baseline);
    assert_near(&result["saved_share"], 1.0 - joules / baseline);
    assert_near(&result["saved_chassis_share"], (baseline - joules) / (baseline + 300.0 * 7200.0));
    assert_near(&result["saved_money"], 0.25 * (baseline - joules) / 3.6e6);
    assert_near(&result["saved_co2_kg"], 0.4 * (baseline - joules) / 3.6e6);
    assert_eq!(result["state_changes"], 3);
    assert_eq!(result, case.json(&arguments), "a replay is repeatable");
    let table = String::from_utf8(case.run(&arguments).stdout).unwrap();
    assert!(
        ["kWh", "of the whole chassis", "money", "CO2", "modelled"].iter().all(|word| table.contains(word)),
        "{table}"
    );
}

#[test]
fn a_bridge_keeps_its_rate_unless_an_outage_is_allowed() {
    let line = &TRIANGLE[..TRIANGLE.find("  - {name: ca").unwrap()];
    let replay = |network: &str| Case::new(network, (0..12).map(|step| (5 * step, 1.0))).json(&[]);
    let kept = replay(line);
    assert_eq!((&kept["joules"], &kept["state_changes"]), (&kept["baseline_joules"], &0.into()));
    let slowed = replay(&line.replace("wedge}", "wedge, allow_outage: true}"));
    assert_eq!((&slowed["state_changes"], &slowed["interrupted_intervals"]), (&2.into(), &1.into()));
}

#[test]
fn a_window_ends_at_full_power() {
    let case = Case::steps(&[(30, 1.0)]);
    case.write("daemon.yaml", "version: 1\nstability: {time_zone: UTC, windows: [{from: '00:30', to: '02:00'}]}\n");
    let watts = case.column("opening_watts", &["--config", "daemon.yaml"]);
    assert!(watts[..=6].iter().chain(&watts[24..]).all(|&watts| watts == 9.42), "{watts:?}");
    assert_eq!(watts[10], 1.86);
}

#[test]
fn traffic_that_no_plan_carries_is_set_against_the_baseline() {
    let result = Case::steps(&[(6, 1.0)]).json(&["--scale", "150"]);
    assert_eq!(
        (&result["overloaded_link_intervals"], &result["baseline_overloaded_link_intervals"]),
        (&6.into(), &6.into())
    );
}

#[test]
fn utilisation_and_room_for_a_cut_are_those_of_the_links_as_they_stand() {
    let fields = ["link_intervals_above_policy", "overloaded_link_intervals", "unprotected_intervals"];
    let replay = |last: f64| {
        let result = Case::steps(&[(12, 1.0), (1, last)]).json(&[]);
        assert_near(&result["baseline_peak_utilization"], last / 100.0);
        assert_near(&result["peak_utilization"], last / 10.0);
        fields.map(|field| result[field].as_u64().unwrap())
    };
    assert_eq!(replay(7.0), [0, 0, 0], "every link is at 10G");
    assert_eq!(replay(9.0), [3, 0, 0], "the link, and the way round while it speeds up");
    assert_eq!(replay(11.0)[2], 1, "the way round is at 10G too");
}

#[test]
fn a_sleeping_link_of_a_triangle_leaves_it_unprotected_and_sends_traffic_round() {
    let network = TRIANGLE.replace("nodes:", "policy: {sleep: keep_connected}\nnodes:").replacen(
        "profile: wedge}",
        "profile: wedge, pin: sleep}",
        1,
    );
    let case = Case::new(&network, (0..12).map(|step| (5 * step, 1.0)));
    let awake = case.column("opening_watts", &[]).iter().filter(|&&watts| watts == 9.42).count() as f64;
    let result = case.json(&[]);
    assert_near(&result["unprotected_intervals"], 13.0 - awake);
    assert_near(&result["detoured_share"], 1.0 - awake / 12.0);
    assert_eq!(result["most_extra_hops"], 1);
}

#[test]
fn lone_irregular_and_gappy_files_count_the_time_that_they_cover() {
    let replay = |minutes: &[u64]| Case::new(TRIANGLE, minutes.iter().map(|&minute| (minute, 1.0)));
    let lone = replay(&[0]).json(&[]);
    assert_near(&lone["joules"], BASELINE_WATTS * 300.0);
    assert_eq!(replay(&[0, 5, 10, 11, 41, 46]).column("seconds", &[]), [300.0, 300.0, 60.0, 1800.0, 300.0, 300.0]);
    let gappy = replay(&[0, 10, 20, 30, 1_000_000, 1_000_010]);
    let result = gappy.json(&[]);
    assert_eq!((&result["gaps"], &result["seconds"]), (&1.into(), &3600.0.into()));
    assert_eq!(gappy.column("opening_watts", &[])[3..5], [1.86, 9.42]);
}

#[test]
fn bad_input_is_refused_and_nothing_is_overwritten() {
    let case = Case::steps(&[(2, 1.0)]);
    let refuses = |arguments: &[&str], code, cause: &str| {
        let output = case.run(arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0), "{message}");
        assert!(message.contains(cause), "{message}");
    };
    refuses(&["--scale", "-1"], 2, "not negative");
    refuses(&["--scale", "NaN"], 2, "not negative");
    refuses(&["--report", "./traffic.csv"], 2, "would be overwritten");
    refuses(&["--report", "missing/day.html"], 1, "cannot write missing/day.html");
    assert_eq!(case.json(&[])["intervals"], 2);
    case.write("traffic.csv", "time,from,to,rate\n1772409600,a,b,1G\n1772409900,a,nowhere,1G\n");
    refuses(&[], 2, "traffic.csv:3");
}
