//! `lowtide plan` and `lowtide fit`, through the real binary.
#![allow(clippy::unwrap_used)]

use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

const TRIANGLE: &str = "
version: 1
name: triangle
policy: {sleep: keep_connected, forwarding: per_pair}
nodes: [{name: a}, {name: b}, {name: c}]
links:
  - {name: ab, endpoints: ['a:swp1', 'b:swp1'], profile: wedge}
  - {name: bc, endpoints: ['b:swp2', 'c:swp1'], profile: wedge}
  - {name: ca, endpoints: ['c:swp2', 'a:swp2'], profile: wedge}
demands:
  - {from: a, to: b, rate: 15G}
  - {from: b, to: c, rate: 2.5G}
";

struct Run {
    code: i32,
    stdout: String,
    stderr: String,
    folder: TempDir,
}

/// Runs a command on `network.yaml`, in a folder that also has `demands.csv`.
fn lowtide(command: &str, network: &str, arguments: &str) -> Run {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("network.yaml"), network).unwrap();
    std::fs::write(folder.path().join("demands.csv"), "from,to,rate\nc,a,50G\nb,a,0\n").unwrap();
    let mut lowtide = Command::new(env!("CARGO_BIN_EXE_lowtide"));
    lowtide.current_dir(&folder).args([command, "network.yaml"]).args(arguments.split_whitespace());
    let output = lowtide.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run { code: output.status.code().unwrap(), stdout, stderr, folder }
}

impl Run {
    #[track_caller]
    fn json(&self) -> Value {
        assert_eq!(self.code, 0, "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    fn assert_fails(&self, code: i32, cause: &str) {
        assert!(self.code == code && self.stderr.contains(cause), "exit {}: {}", self.code, self.stderr);
        assert_eq!(self.stdout, "");
    }
}

#[test]
fn json_follows_the_contract() {
    // The hour shows that a proven optimum ends the search.
    let run = lowtide("plan", TRIANGLE, "--format json --time-limit 1h --threads 2 --seed 3");
    let expected = json!({
        "version": 1, "solver": "search", "watts": 1.66, "baseline_watts": 9.42, "lower_bound_watts": 1.66,
        "links": [
            {"name": "ab", "rate_bps": 25_000_000_000u64, "load_bps": 15_000_000_000u64, "watts": 1.04},
            {"name": "bc", "rate_bps": 10_000_000_000u64, "load_bps": 2_500_000_000u64, "watts": 0.62},
            {"name": "ca", "rate_bps": 0, "load_bps": 0, "watts": 0.0},
        ],
        "routes": [
            {"from": "a", "to": "b", "rate_bps": 15_000_000_000u64, "links": ["ab"]},
            {"from": "b", "to": "c", "rate_bps": 2_500_000_000u64, "links": ["bc"]},
        ],
    });
    assert_eq!((run.json(), run.stderr.as_str()), (expected, ""));
}

#[test]
fn the_table_shows_each_link_the_saving_and_the_gap() {
    let expected = "\
LINK  BETWEEN    RATE  LOAD  USE  WATTS  SAVED
ab    a - b       25G   15G  60%   1.04   2.10
bc    b - c       10G  2.5G  25%   0.62   2.52
ca    c - a    asleep     -    -   0.00   3.14

network      triangle: 3 nodes, 3 links
links        1 at 25G, 1 at 10G, 1 asleep
demands      2, 17.5G in all; 1.0 hops on average, 1 at most
single cuts  2 of 2 would split the network, on the routing daemon's paths
worst cut    bc, which fills ab to 60% of its rate
power        1.66 W by the search solver, 82.4% below the 9.42 W of every link at its top rate
lower bound  1.66 W, a gap of 0%: this plan is optimal

Watts are for ports only, and are modelled from their profiles, not metered.
";
    assert_eq!(lowtide("plan", TRIANGLE, "").stdout, expected);
    assert!(lowtide("plan", TRIANGLE, "--solver shortest").stdout.contains("1.66 W, a gap of 27.2%"));
}

#[test]
fn a_native_plan_leaves_room_for_a_cut_and_has_no_routes() {
    let flags = "--forwarding native --survive single_cut --time-limit 1h";
    let plan = lowtide("plan", TRIANGLE, &format!("{flags} --format json")).json();
    assert_eq!((&plan["routes"], &plan["watts"], &plan["lower_bound_watts"]), (&json!([]), &json!(3.12), &json!(3.12)));
    let expected = "\
demands      2, 17.5G in all, on the routing daemon's paths
detour       none: no path is longer than at full power
single cuts  all 3 are survived as well as at full power
worst cut    ab, which fills bc to 70% of its rate
";
    let table = lowtide("plan", &TRIANGLE.replace("from: b, to: c", "from: c, to: b"), flags).stdout;
    assert!(table.contains(expected), "{table}");
}

#[test]
fn the_table_shows_detours_and_the_cuts_that_overload() {
    let all_pairs = format!("{TRIANGLE}  - {{from: c, to: a, rate: 1G}}");
    let table = |flags| lowtide("plan", &all_pairs, flags).stdout;
    assert!(table("--forwarding native").contains(": 2 hops, and 1 at full power"));
    let direct = table("--forwarding native --max-extra-hops 0");
    assert!(direct.contains("detour       none") && direct.contains("1 of 3 would overload a link\n"), "{direct}");
    assert!(direct.contains("worst cut    ab, which fills bc to 150% of its rate"), "{direct}");
    assert!(table("--max-extra-hops 0").contains("1 of 3 would overload a link, on the routing daemon's paths"));
    let too_much = lowtide("plan", &TRIANGLE.replace("15G", "90G"), "--forwarding native").stdout;
    assert!(too_much.contains("overloaded   ab: above max_utilization, at full power too"), "{too_much}");
}

#[test]
fn room_for_a_cut_needs_native_forwarding() {
    lowtide("plan", TRIANGLE, "--survive single_cut").assert_fails(2, "help: pass --forwarding native");
    let native = TRIANGLE.replace("per_pair", "native, survive: single_cut");
    lowtide("plan", &native, "--forwarding per_pair").assert_fails(2, "help: pass --survive none");
    assert_eq!(lowtide("plan", &native, "--forwarding per_pair --survive none --format json").json()["watts"], 1.66);
}

#[test]
fn merge_writes_native_unless_a_file_has_chosen() {
    let keys = ["forwarding: native", "survive: single_cut", "max_extra_hops: 3", "sleep: keep_connected"];
    let merged = lowtide("merge", &TRIANGLE.replace(", forwarding: per_pair", ""), "").stdout;
    assert!(keys.iter().all(|key| merged.contains(key)), "{merged}");
    assert!(lowtide("merge", TRIANGLE, "").stdout.contains("forwarding: per_pair"));
}

#[test]
fn no_plan_comes_with_what_to_try() {
    lowtide("plan", &TRIANGLE.replace("15G", "81G"), "").assert_fails(3, "help: try --forwarding native");
    let pinned = TRIANGLE.replace("profile: wedge", "profile: wedge, pin: 10G");
    lowtide("plan", &pinned, "--forwarding native").assert_fails(3, "help: try fewer pinned links");
    let failed = TRIANGLE.replace("profile: wedge", "profile: wedge, failed: true");
    lowtide("plan", &failed, "--forwarding native").assert_fails(3, "has no path over working links\nhelp: add");
}

#[test]
fn a_csv_replaces_the_demands() {
    let plan = lowtide("plan", TRIANGLE, "--demands demands.csv --work 100000 --format json").json();
    assert_eq!((&plan["routes"][1]["links"], &plan["watts"]), (&json!(["ca"]), &json!(3.76)));
    assert_ne!(plan["routes"][0]["links"], json!([]));
}

#[test]
fn the_paper_solver_says_whether_its_guarantee_applies() {
    let concave = lowtide("plan", TRIANGLE, "--solver paper --format json");
    assert_eq!(concave.json()["guarantee_applies"], false);
    assert!(concave.stderr.contains("guarantee is void") && concave.stderr.contains("not convex"));

    let own_model = TRIANGLE.replace("wedge", "square").replace("2.5G", "1G");
    let own_model = own_model.replace("sleep: keep_connected", "sleep: never, duplex: shared, max_utilization: 1");
    let plan = lowtide("plan", &own_model, "--solver paper --format json").json();
    assert_eq!((&plan["guarantee_applies"], &plan["fits"][0]["sigma"]), (&json!(true), &json!(4.0)));
    assert!(plan["relaxed_watts"].as_f64().unwrap() > 0.0 && plan["duality_gap"].as_f64().unwrap() <= 1e-3);
    assert!(lowtide("plan", &own_model, "--solver paper").stdout.contains("guarantee    applies"));

    let per_destination = TRIANGLE.replace("per_pair", "per_destination");
    lowtide("plan", &per_destination, "--solver paper").assert_fails(2, "forwarding: per_pair");
}

#[test]
fn no_plan_is_exit_3_with_the_demand_at_fault() {
    for solver in ["search", "paper", "shortest"] {
        lowtide("plan", &TRIANGLE.replace("15G", "81G"), &format!("--solver {solver}"))
            .assert_fails(3, "(proved impossible): the demand a -> b of 81G");
    }
}

#[test]
fn bad_usage_is_exit_2() {
    lowtide("plan", TRIANGLE, "--threads 0").assert_fails(2, "--threads");
    lowtide("plan", TRIANGLE, "--time-limit soon").assert_fails(2, "--time-limit");
    lowtide("plan", TRIANGLE, "--demands absent.csv").assert_fails(2, "absent.csv");
    lowtide("plan", &TRIANGLE.replace("to: c", "to: d"), "").assert_fails(2, "network.yaml:12");
}

#[test]
fn the_map_is_a_page_and_failing_to_write_it_loses_no_plan() {
    let run = lowtide("plan", TRIANGLE, "--map plan.html");
    assert!(std::fs::read_to_string(run.folder.path().join("plan.html")).unwrap().contains("<svg"));
    let run = lowtide("plan", TRIANGLE, "--map absent/plan.html");
    assert!(run.code == 1 && run.stderr.contains("absent/plan.html") && run.stdout.contains("1.66 W"));
}

#[test]
fn fit_prints_the_known_values() {
    let fit = lowtide("fit", TRIANGLE, "--profile wedge --unit 1G --format json").json();
    for (key, known) in [("mu", 0.378241), ("beta", 0.471408), ("sigma", 3.019231), ("gap", 1.820380)] {
        assert!((fit[key].as_f64().unwrap() - known).abs() < 1e-6, "{fit}");
    }
    assert!(lowtide("fit", TRIANGLE, "--profile square --unit 1G").stdout.contains("beta       1.944444"));
    lowtide("fit", TRIANGLE, "--profile wedg --unit 1G").assert_fails(2, "did you mean \"wedge\"");
    lowtide("fit", TRIANGLE, "--profile wedge --unit 100G").assert_fails(2, "below the profile's top rate, 100G");
}
