//! Programs that a test runs, and waiting for what they do.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// A program that the test signals itself. It is killed when dropped, and its log printed if the test has failed.
pub struct Process {
    child: Child,
    pub log: PathBuf,
}

/// Polls until there is a result, and panics with `what` if none comes in time.
#[track_caller]
pub fn wait_for<T>(what: &str, seconds: u64, mut poll: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(result) = poll() {
            return result;
        }
        assert!(started.elapsed().as_secs() < seconds, "waited {seconds} s in vain until {what}");
        std::thread::sleep((started.elapsed() / 10).clamp(Duration::from_millis(20), Duration::from_millis(250)));
    }
}

#[track_caller]
pub fn wait_until(what: &str, seconds: u64, mut holds: impl FnMut() -> bool) {
    wait_for(what, seconds, || holds().then_some(()));
}

/// The binary under test. Outside a test, `LOWTIDE` names it.
pub fn binary() -> PathBuf {
    let built = option_env!("CARGO_BIN_EXE_lowtide").map(PathBuf::from);
    built.or_else(|| std::env::var_os("LOWTIDE").map(PathBuf::from)).expect("LOWTIDE names the binary")
}

impl Process {
    /// Appends both its outputs to `log`.
    pub fn spawn(mut command: Command, log: &Path) -> Self {
        let file = File::options().create(true).append(true).open(log).unwrap();
        let child = command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap();
        Self { child, log: log.to_owned() }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&mut self, signal: Signal) {
        assert!(self.is_running(), "it has ended:\n{}", self.output());
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn wait(&mut self, seconds: u64) -> ExitStatus {
        wait_for(&format!("the writer of {} ends", self.log.display()), seconds, || self.child.try_wait().unwrap())
    }

    #[track_caller]
    pub fn end(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.wait(150)
    }

    /// A size from `/proc/PID/status`, such as `VmRSS`.
    pub fn mebibytes(&self, key: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(key)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }

    /// The processor time of all its threads, ended ones too.
    pub fn cpu_time(&self) -> Duration {
        nix::time::clock_getcpuclockid(Pid::from_raw(self.pid() as i32)).unwrap().now().unwrap().into()
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log says {text:?}"), 90, || self.output().contains(text));
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.output();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("--- {}\n{}", self.log.display(), lines[lines.len().saturating_sub(40)..].join("\n"));
        }
    }
}
