//! A box of the lab: network, mount, host-name and process namespaces of its own, which vanish with it.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nix::sched::{CloneFlags, setns, unshare};

#[allow(unused_imports, reason = "each test binary uses a part")]
pub use super::process::{Process, wait_for, wait_until};

/// A node's first process. It ends when its input closes, even if the test is killed, and takes the services along.
const INIT: &str = "set -e; mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /var/tmp; mount -t sysfs sysfs /sys; \
                    echo \"$0\" > /proc/sys/kernel/hostname; ip link set lo up; echo ready; exec cat";

pub struct Node {
    pub name: String,
    holder: Child,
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
