//! The real binary on a node, with its files, its status and its metrics.

use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use nix::sys::signal::Signal;
use serde_json::Value;

use super::metrics::{Metrics, get};
use super::node::Node;
pub use super::process::binary;
use super::process::{Process, wait_until};

/// Each node has a loopback of its own.
pub const METRICS_PORT: u16 = 19751;

/// Its files are in a folder of its own, beside which lies `network.yaml`.
pub struct Daemon<'a> {
    pub node: &'a Node,
    pub folder: PathBuf,
    pub metrics_port: u16,
    pub process: Process,
}

/// The body of a page on a node's loopback.
pub fn http_get(node: &Node, port: u16, path: &str) -> Option<String> {
    get(node.within(|| TcpStream::connect(("127.0.0.1", port))).ok()?, path).ok()
}

impl<'a> Daemon<'a> {
    /// `yaml` is the daemon file but for `version`, `network`, `state_dir`, `status_socket` and `metrics`.
    pub fn start(node: &'a Node, folder: &Path, metrics_port: u16, yaml: &str) -> Self {
        std::fs::create_dir_all(folder).unwrap();
        let common = "version: 1\nnetwork: ../network.yaml\nstate_dir: state\nstatus_socket: status.sock";
        let config = format!("{common}\nmetrics: {{listen: '127.0.0.1:{metrics_port}'}}\n{yaml}\n");
        std::fs::write(folder.join("lowtide.yaml"), config).unwrap();
        Self { node, folder: folder.to_owned(), metrics_port, process: spawn(node, folder, &binary()) }
    }

    #[track_caller]
    pub fn await_ready(&mut self) {
        wait_until("the daemon serves its metrics", 60, || {
            assert!(self.process.is_running(), "the daemon ended:\n{}", self.log());
            self.metrics().is_some()
        });
    }

    /// Starts it again after it has ended.
    pub fn restart(&mut self) {
        self.restart_as(&binary());
    }

    pub fn restart_as(&mut self, program: &Path) {
        assert!(!self.process.is_running());
        self.process = spawn(self.node, &self.folder, program);
    }

    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// SIGTERM, which must end in exit code 0.
    #[track_caller]
    pub fn stop(&mut self) {
        let status = self.process.end(Signal::SIGTERM);
        assert!(status.success(), "{status}:\n{}", self.log());
    }

    /// Runs `lowtide ARGUMENTS --config FILE` on its node.
    pub fn cli(&self, arguments: &[&str]) -> Output {
        command(self.node, &self.folder, &binary(), arguments).output().unwrap()
    }

    /// Returns what it printed.
    #[track_caller]
    pub fn restore(&self) -> String {
        let output = self.cli(&["restore"]);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// `Null` while it does not answer.
    pub fn status(&self) -> Value {
        serde_json::from_slice(&self.cli(&["status", "--format", "json"]).stdout).unwrap_or_default()
    }

    pub fn metrics(&self) -> Option<String> {
        http_get(self.node, self.metrics_port, "/metrics")
    }

    /// The sum of a metric over all its labels.
    pub fn metric(&self, name: &str) -> Option<f64> {
        Metrics(self.metrics()?).family(name)
    }

    pub fn log(&self) -> String {
        self.process.output()
    }
}

fn spawn(node: &Node, folder: &Path, program: &Path) -> Process {
    Process::spawn(command(node, folder, program, &["run", "--log-level", "debug"]), &folder.join("log"))
}

/// Ahead of whatever else the machine is doing, so that leases do not lapse for want of a core.
fn command(node: &Node, folder: &Path, program: &Path, arguments: &[&str]) -> Command {
    let mut command = node.command("nice");
    command.args(["-n", "-10"]).arg(program).args(arguments).arg("--config").arg(folder.join("lowtide.yaml"));
    command.env("LOWTIDE_RUNTIME_DIR", folder);
    command
}
