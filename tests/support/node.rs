//! A box of the lab: network, mount, host-name and process namespaces of its own, which vanish with it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// A node's first process. It ends when its input closes, even if the test is killed, and takes the services along.
const INIT: &str = "set -e; mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /var/tmp; mount -t sysfs sysfs /sys; \
                    echo \"$0\" > /proc/sys/kernel/hostname; ip link set lo up; echo ready; exec cat";

pub struct Node {
    pub name: String,
    holder: Child,
}

/// A program that the test signals itself. It is killed when dropped, or when the thread that started it ends.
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

impl Node {
    pub fn new(name: &str) -> Self {
        let mut command = Command::new("unshare");
        command.args(["--net", "--mount", "--uts", "--pid", "--fork", "sh", "-c", INIT, name]);
        let mut holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("unshare runs");
        let mut greeting = String::new();
        BufReader::new(holder.stdout.as_mut().unwrap()).read_line(&mut greeting).unwrap();
        assert_eq!(greeting, "ready\n", "the lab needs root");
        Self { name: name.to_owned(), holder }
    }

    /// Names the node's namespaces to `nsenter` and `ip link ... netns`.
    pub fn pid(&self) -> u32 {
        self.holder.id()
    }

    /// Paths must be absolute. The node shares all files but `/run`, `/var/tmp` and `/sys`.
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = self.nsenter();
        command.args(["setpriv", "--pdeathsig", "KILL"]).arg(program.as_ref());
        command
    }

    /// Runs a shell script that must succeed, and returns what it printed.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        let output = self.nsenter().args(["sh", "-ec", script]).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
        assert!(output.status.success(), "on {}, `{script}` failed: {stdout}{stderr}", self.name);
        stdout
    }

    /// Runs a script that starts daemons, which end with the node. Their output must not go to the script's.
    #[track_caller]
    pub fn start_services(&self, script: &str) {
        let mut command = self.nsenter();
        command.arg(format!("--pid=/proc/{}/ns/pid_for_children", self.pid())).args(["sh", "-ec", script]);
        assert!(command.status().unwrap().success(), "on {}, `{script}` failed", self.name);
    }

    /// Takes paths below `/proc/sys/net`.
    pub fn sysctls(&self, settings: &[(&str, &str)]) {
        self.within(|| {
            for (path, value) in settings {
                fs::write(Path::new("/proc/sys/net").join(path), value).unwrap();
            }
        });
    }

    /// Runs `work` on the node's network and files. Sockets and threads that it makes stay there.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let enter_and_work = || {
            self.enter();
            work()
        };
        std::thread::scope(|scope| scope.spawn(enter_and_work).join())
            .unwrap_or_else(|it| std::panic::resume_unwind(it))
    }

    fn enter(&self) {
        // A thread may change its mounts only once it has a root folder of its own.
        unshare(CloneFlags::CLONE_FS).unwrap();
        for kind in ["net", "mnt"] {
            setns(File::open(format!("/proc/{}/ns/{kind}", self.pid())).unwrap(), CloneFlags::empty()).unwrap();
        }
    }

    fn nsenter(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--target", &self.pid().to_string(), "--net", "--mount", "--uts"]).stdin(Stdio::null());
        command
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        drop(self.holder.stdin.take());
        let _ = self.holder.wait();
    }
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

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
