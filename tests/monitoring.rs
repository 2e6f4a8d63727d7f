//! The files in `monitoring/`, against a real Prometheus that scrapes the demo.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod support;

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
#[ignore = "needs promtool"]
fn the_rules_and_the_example_pass_promtool() {
    for arguments in [["check", "config", "prometheus.yml"], ["test", "rules", "rules.test.yml"]] {
        let output = Command::new("promtool").args(arguments).current_dir(format!("{ROOT}/monitoring")).output();
        let output = output.expect("promtool is installed");
        assert!(output.status.success(), "{output:?}");
    }
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn every_dashboard_query_gets_data_from_the_demo() {
    let folder = tempfile::tempdir().unwrap();
    let [demo_address, address] = free_addresses();
    let _demo = Running::start(
        Command::new(env!("CARGO_BIN_EXE_lowtide"))
            .args(["run", "--config", &format!("{ROOT}/config/demo.yaml"), "--metrics-listen", &demo_address])
            .env("LOWTIDE_RUNTIME_DIR", folder.path()),
    );
    let _prometheus = start_prometheus(folder.path(), &address, &demo_address);
    let ask = |expression: &str| wait_for_values(&address, expression);
    ask("min(count_over_time(lowtide_fleet_power_watts[1m])) > 2 and count(up == 1) == 2");
    ask("network:lowtide_saved_power:ratio > 0.3");

    let targets = targets(false);
    for target in &targets {
        let values = ask(target["expr"].as_str().unwrap());
        assert!(values.iter().all(|value| value.is_finite() && *value >= 0.0), "{target}: {values:?}");
    }

    // Two jobs scrape the demo, which is both controller and agents, and still each port counts once.
    let baseline = targets.iter().find(|target| target["legendFormat"] == "baseline").unwrap();
    let expected = ask("max(lowtide_fleet_baseline_power_watts)")[0];
    for total in [baseline["expr"].as_str().unwrap(), "network:lowtide_port_baseline_power_watts:sum"] {
        ask(&format!("abs({total} - {expected}) < 1e-6"));
    }

    // An alert on a metric that does not exist would stay silent for ever. The demo has no demand file
    // and no certificate.
    let rules = fs::read_to_string(format!("{ROOT}/monitoring/rules.yml")).unwrap();
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_' && c != ':');
    let elsewhere = ["lowtide_demand_file_ok", "lowtide_certificate_expiry_timestamp_seconds"];
    for metric in words.filter(|word| word.starts_with("lowtide_") && !elsewhere.contains(word)) {
        ask(metric);
    }
}

#[test]
#[ignore = "needs prometheus and promtool"]
fn the_metered_panels_get_data_from_a_box_with_supplies() {
    let (site, [_, address]) = (support::site::Site::new(), free_addresses());
    site.write_supplies();
    let daemon = site.start("metered");
    let _prometheus = start_prometheus(&site.path(""), &address, &daemon.metrics);
    let values = targets(true).into_iter().map(|target| wait_for_values(&address, target["expr"].as_str().unwrap()));
    assert_eq!(values.collect::<Vec<_>>(), [[121.5], [0.0], [121.5]]);
}

/// The dashboard's queries: those that need a metered box, or the others.
fn targets(metered: bool) -> Vec<Value> {
    let dashboard = fs::read_to_string(format!("{ROOT}/monitoring/dashboard.json")).unwrap();
    let dashboard = dashboard.replace("$job", ".*").replace("$__range", "1h").replace("$price", "0.25");
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    let all = dashboard["panels"].as_array().unwrap().iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    all.filter(|target| target["expr"].as_str().unwrap().contains("_metered_") == metered).cloned().collect()
}

struct Running(Child);

impl Running {
    fn start(command: &mut Command) -> Self {
        Self(command.stderr(Stdio::null()).spawn().unwrap_or_else(|error| panic!("{command:?}: {error}")))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn free_addresses() -> [String; 2] {
    [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|socket| socket.local_addr().unwrap().to_string())
}

fn start_prometheus(folder: &Path, address: &str, target: &str) -> Running {
    let job = |name| serde_json::json!({"job_name": name, "static_configs": [{"targets": [target]}]});
    let config = serde_json::json!({
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [format!("{ROOT}/monitoring/rules.yml")],
        "scrape_configs": [job("lowtide"), job("again")],
    });
    fs::write(folder.join("prometheus.yml"), config.to_string()).unwrap();
    Running::start(
        Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address", address])
            .current_dir(folder),
    )
}

fn wait_for_values(address: &str, expression: &str) -> Vec<f64> {
    let deadline = Instant::now() + Duration::from_secs(40);
    loop {
        let arguments = ["query", "instant", "--format=json", &format!("http://{address}"), expression];
        let output = Command::new("promtool").args(arguments).output().expect("promtool is installed");
        let samples: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap_or_default();
        if !samples.is_empty() {
            return samples.iter().map(|sample| sample["value"][1].as_str().unwrap().parse().unwrap()).collect();
        }
        assert!(Instant::now() < deadline, "no data for {expression}: {}", String::from_utf8_lossy(&output.stderr));
        std::thread::sleep(Duration::from_millis(500));
    }
}
