//! Runs the real binary without root in a temporary folder, and reads its status, metrics and log.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::metrics::{Metrics, scrape};
use super::process::{self, Process, binary};

/// Four routers in a full mesh with light traffic: two links can sleep, and the rest can slow down.
pub const MESH: &str = "\
version: 1
name: mesh
nodes: [{name: a}, {name: b}, {name: c}, {name: d}]
links:
  - {name: ab, endpoints: ['a:p1', 'b:p1'], profile: wedge}
  - {name: bc, endpoints: ['b:p2', 'c:p2'], profile: wedge}
  - {name: cd, endpoints: ['c:p3', 'd:p3'], profile: wedge}
  - {name: da, endpoints: ['d:p4', 'a:p4'], profile: wedge}
  - {name: ac, endpoints: ['a:p5', 'c:p5'], profile: wedge}
  - {name: bd, endpoints: ['b:p6', 'd:p6'], profile: wedge}
demands:
  - {from: a, to: c, rate: 1G}
  - {from: b, to: d, rate: 2G}
";

/// The start of a daemon file that applies its plans to a simulated `network.yaml`.
pub const SIMULATED: &str = "version: 1\nnetwork: network.yaml\nbackend: simulated\nmode: apply\nstate_dir: state\n";

/// A folder for daemons' files. Their default sockets go there too, so a test meets no daemon but its own.
pub struct Site(TempDir);

pub struct Daemon {
    pub process: Process,
    /// The address that serves them.
    pub metrics: String,
}

impl Site {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: &str) {
        fs::write(self.path(name), content).unwrap();
    }

    /// `metered.yaml` observes the loopback of a box whose two supplies take 61.5 and 60 W.
    pub fn write_supplies(&self) {
        for (number, microwatts) in ["61500000", "60000000"].into_iter().enumerate() {
            fs::create_dir_all(self.path(&format!("hwmon/hwmon{number}"))).unwrap();
            for (name, value) in [("name", "dps460"), ("power1_label", "pin"), ("power1_input", microwatts)] {
                self.write(&format!("hwmon/hwmon{number}/{name}"), value);
            }
        }
        self.write("network.yaml", "version: 1\nnodes: [{name: a, edge_ports: [{name: lo, profile: copper}]}]\n");
        let config = "version: 1\nnetwork: network.yaml\nnode: a\nstate_dir: state\nmetrics: {hwmon: hwmon}\n";
        self.write("metered.yaml", config);
    }

    pub fn command(&self, arguments: &str) -> Command {
        self.command_of(&binary(), arguments)
    }

    pub fn command_of(&self, program: &Path, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(self.path("")).stdin(Stdio::null());
        command.env("LOWTIDE_RUNTIME_DIR", self.path("run")).env_remove("NOTIFY_SOCKET");
        command
    }

    pub fn output(&self, arguments: &str) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// The stdout of a command that must succeed.
    pub fn run(&self, arguments: &str) -> String {
        let output = self.output(arguments);
        assert!(output.status.success(), "lowtide {arguments}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The stderr of a command that must fail with this code.
    pub fn fail(&self, code: i32, arguments: &str) -> String {
        let output = self.output(arguments);
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "lowtide {arguments}: {stderr}");
        stderr
    }

    /// Of the daemon that runs with `NAME.yaml`.
    pub fn status(&self, name: &str) -> Value {
        serde_json::from_str(&self.run(&format!("status --config {name}.yaml --format json"))).unwrap()
    }

    /// Runs the daemon with `NAME.yaml`.
    pub fn start(&self, name: &str) -> Daemon {
        self.start_with(name, self.command(&format!("run --config {name}.yaml --metrics-listen 127.0.0.1:0")))
    }

    pub fn start_with(&self, name: &str, command: Command) -> Daemon {
        let process = self.spawn(name, command);
        wait_until("it serves its status", || process.output().contains("serving status"));
        let log = process.output();
        let metrics = log.split("url=http://").nth(1).and_then(|rest| rest.split('/').next()).unwrap().to_owned();
        Daemon { process, metrics }
    }

    pub fn spawn(&self, name: &str, command: Command) -> Process {
        let log = self.path(&format!("{name}.log"));
        fs::write(&log, "").unwrap();
        Process::spawn(command, &log)
    }
}

impl Daemon {
    pub fn metrics(&self) -> Metrics {
        scrape(&self.metrics).unwrap()
    }

    pub fn wait_for(&self, what: &str, holds: impl Fn(&Metrics) -> bool) {
        wait_until(what, || holds(&self.metrics()));
    }

    /// For a leader: until links sleep and run slower, and no rollout is under way.
    pub fn wait_for_saving(&self) {
        self.wait_for("links sleep and run slower", |metrics| {
            metrics.links_in("asleep") > 0.0
                && metrics.links_in("slowed") > 0.0
                && metrics.sum("lowtide_fleet_phase{phase=\"steady\"}") == 1.0
        });
    }
}

/// An address on loopback that was free a moment ago.
pub fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

#[track_caller]
pub fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    process::wait_until(what, 90, holds);
}
