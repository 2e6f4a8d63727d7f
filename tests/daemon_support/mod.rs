//! Runs the real binary in a temporary folder, and reads its status, metrics and log.
#![allow(dead_code, clippy::unwrap_used, clippy::expect_used)]

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_lowtide");
const PATIENCE: Duration = Duration::from_secs(90);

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

/// Killed when dropped. Its log is printed if the test has failed.
pub struct Process {
    child: Child,
    log: PathBuf,
}

pub struct Daemon {
    pub process: Process,
    metrics: String,
}

/// One scrape.
pub struct Metrics(pub String);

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

    pub fn command(&self, arguments: &str) -> Command {
        self.command_of(Path::new(BINARY), arguments)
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
        process.wait_for_log("serving status");
        let log = process.log();
        let metrics = log.split("url=http://").nth(1).and_then(|rest| rest.split('/').next()).unwrap().to_owned();
        Daemon { process, metrics }
    }

    pub fn spawn(&self, name: &str, mut command: Command) -> Process {
        let log = self.path(&format!("{name}.log"));
        let child = command.stdout(Stdio::null()).stderr(File::create(&log).unwrap()).spawn();
        Process { child: child.unwrap_or_else(|error| panic!("cannot start {name}: {error}")), log }
    }
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log says {text:?}"), || self.log().contains(text));
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_until("the process ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// A size from `/proc/PID/status`, such as `VmRSS`.
    pub fn mebibytes(&self, key: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find(|line| line.starts_with(key)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }

    /// The processor time of all its threads, ended ones too.
    pub fn cpu_time(&self) -> Duration {
        nix::time::clock_getcpuclockid(Pid::from_raw(self.id() as i32)).unwrap().now().unwrap().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- {}\n{}", self.log.display(), lines[lines.len().saturating_sub(60)..].join("\n"));
        }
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

impl Metrics {
    /// Of the series that start with `prefix`.
    pub fn sum(&self, prefix: &str) -> f64 {
        self.sum_where(|series| series.starts_with(prefix))
    }

    pub fn links_in(&self, state: &str) -> f64 {
        let label = format!("state=\"{state}\"");
        self.sum_where(|series| series.starts_with("lowtide_link_state{") && series.contains(&label))
    }

    /// Whether the agents read back every port at its baseline, with no route installed.
    pub fn at_full_power(&self) -> bool {
        self.sum("lowtide_port_power_watts") == self.sum("lowtide_port_baseline_power_watts")
            && self.sum("lowtide_agent_routes") == 0.0
    }

    fn sum_where(&self, wanted: impl Fn(&str) -> bool) -> f64 {
        let samples = self.0.lines().filter_map(|line| line.rsplit_once(' '));
        samples.filter(|(series, _)| wanted(series)).fold(0.0, |sum, (_, value)| sum + value.parse::<f64>().unwrap())
    }
}

pub fn scrape(address: &str) -> std::io::Result<Metrics> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer)?;
    Ok(Metrics(answer.split_once("\r\n\r\n").unwrap().1.to_owned()))
}

/// An address on loopback that was free a moment ago.
pub fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}
