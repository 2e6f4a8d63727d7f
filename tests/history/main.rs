//! `lowtide replay` from port counters, driven as a user would: from a cable list to the report.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod answers;
mod prometheus;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const CABLES: &str = "from,from_port,to,to_port,speed\n\
    ash,swp1,elm,Ethernet1,100G\nelm,Ethernet2,oak,swp1,100G\noak,swp2,ash,swp2,100G\noak,swp3,yew,swp1,100G\n";
/// A Monday's midnight.
const MONDAY: u64 = 1_772_409_600;

/// A folder with `network.yaml`, imported from the cables.
struct Site(TempDir);

impl Site {
    fn new() -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.write("cables.csv", CABLES);
        assert!(site.lowtide(&["import", "cables.csv", "--output", "network.yaml"]).status.success());
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn lowtide(&self, arguments: &[&str]) -> Output {
        Command::new(env!("CARGO_BIN_EXE_lowtide")).args(arguments).current_dir(self.0.path()).output().unwrap()
    }

    #[track_caller]
    fn replay(&self, arguments: &[&str]) -> Value {
        let output = self.lowtide(&[&["replay", "network.yaml", "--format", "json"], arguments].concat());
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// Returns what it said.
    #[track_caller]
    fn refuses(&self, arguments: &[&str], code: i32, parts: &[&str]) -> String {
        let output = self.lowtide(&[&["replay", "network.yaml"], arguments].concat());
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0), "{message}");
        parts.iter().for_each(|part| assert!(message.contains(part), "{part:?} is not in:\n{message}"));
        message.into_owned()
    }
}

/// Each cable's first end with what it receives and sends, in Gbit/s. The days are busy from 8 to 20.
fn counters(time: u64) -> [(&'static str, &'static str, [f64; 2]); 4] {
    let gbps = if (8..20).contains(&(time / 3600 % 24)) { 12.0 } else { 1.0 };
    [
        ("ash", "swp1", [gbps, 2.0 * gbps]),
        ("elm", "Ethernet2", [gbps, gbps]),
        ("oak", "swp2", [0.5, gbps]),
        ("oak", "swp3", [0.25, 0.5]),
    ]
}

fn counters_csv(times: impl Iterator<Item = u64>) -> String {
    let rows = times
        .flat_map(|time| counters(time).map(|(node, port, [rx, tx])| format!("{time},{node},{port},{rx}G,{tx}G\n")));
    format!("time,node,port,rx,tx\n{}", rows.collect::<String>())
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[test]
fn counters_give_nearly_the_result_of_the_matrices_behind_them() {
    let (site, times) = (Site::new(), (MONDAY..).step_by(900).take(48));
    site.write("counters.csv", &counters_csv(times.clone()));
    let matrix = |time| {
        let rows = counters(time).into_iter().zip(["elm", "oak", "ash", "yew"]);
        rows.map(move |((node, _, [rx, tx]), peer)| format!("{time},{peer},{node},{rx}G\n{time},{node},{peer},{tx}G\n"))
    };
    site.write("traffic.csv", &format!("time,from,to,rate\n{}", times.flat_map(matrix).collect::<String>()));
    let estimated = site.replay(&["--counters", "counters.csv"]);
    let known = site.replay(&["--traffic", "traffic.csv", "--demand", "estimate"]);
    let [share, expected] = [&estimated, &known].map(|result| number(&result["saved_share"]));
    assert!(expected > 0.2 && (share - expected).abs() < 0.01, "{share} against {expected}");
    assert_eq!((&estimated["demand"], &estimated["intervals"]), (&"estimate".into(), &48.into()));
    assert_eq!(estimated["counters"]["matched_ports"].as_array().unwrap().len(), 4);
    assert!(number(&estimated["counters"]["fit_error"]) < 0.01 && known["counters"].is_null());
}

#[test]
fn no_link_saves_by_relying_on_one_that_was_down() {
    let (site, times) = (Site::new(), (MONDAY..).step_by(900).take(16));
    let rows = |is_cut: bool| {
        let rows = times.clone().flat_map(|time| {
            counters(time).map(|(node, port, [rx, tx])| {
                let works = f64::from(!is_cut || time == MONDAY + 15 * 900 || port != "swp2");
                format!("{time},{node},{port},{}G,{}G\n", works * rx, works * tx)
            })
        });
        format!("time,node,port,rx,tx\n{}", rows.collect::<String>())
    };
    let [whole, cut] = [false, true].map(|is_cut| {
        site.write("counters.csv", &rows(is_cut));
        site.replay(&["--counters", "counters.csv"])
    });
    assert_eq!(cut["counters"]["links_down"].as_array().unwrap().len(), 1);
    // Until the last of the 16 intervals, the cut leaves only bridges, which cannot change.
    let [whole, cut] = [&whole, &cut].map(|result| number(&result["saved_share"]));
    assert!(whole > 0.2 && cut < whole / 12.0, "{cut} against {whole}");
}

#[test]
fn other_names_are_refused_until_a_table_maps_them() {
    let site = Site::new();
    site.write(
        "counters.csv",
        "Timestamp;Host;Interface;In (Mbps);Out (Mbps)\n2026-03-02 00:00;192.0.2.7;513;1500,5;20\n",
    );
    site.refuses(&["--counters", "counters.csv"], 2, &["\"192.0.2.7:513\"", "--names"]);
    site.write("names.csv", "seen_node,node,seen_port,port\n192.0.2.7,oak,513,swp3\n");
    let result = site.replay(&["--counters", "counters.csv", "--names", "names.csv"]);
    assert_eq!(result["counters"]["matched_ports"][0], "oak:swp3");
    assert!(result["warnings"][0].as_str().unwrap().starts_with("neither end has a counter"), "{result}");
    site.write("names.csv", "seen_node,node\n192.0.2.7,oka\n");
    site.refuses(&["--counters", "counters.csv", "--names", "names.csv"], 2, &["names.csv:2", "did you mean \"oak\"?"]);
}

#[test]
fn exactly_one_source_is_named_and_none_is_overwritten() {
    let site = Site::new();
    site.write("counters.csv", &counters_csv(std::iter::once(MONDAY)));
    site.refuses(&[], 2, &["--traffic", "--counters", "--prometheus"]);
    site.refuses(&["--counters", "counters.csv", "--traffic", "counters.csv"], 2, &["cannot be used with"]);
    site.refuses(&["--counters", "counters.csv", "--step", "1m"], 2, &["cannot be used with"]);
    site.refuses(&["--counters", "counters.csv", "--report", "counters.csv"], 2, &["would be overwritten"]);
    site.refuses(&["--traffic", "counters.csv"], 2, &["--counters"]);
}
