//! FRR on a node as Debian runs it: one saved `frr.conf`, and every timer at its default.

use std::process::Command;
use std::sync::LazyLock;

use super::node::{Node, wait_until};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// 8.4 on Debian 12.
    Installed,
    /// Debian 13's, which `scripts/frr10` fetches.
    Ten,
}

pub struct Frr<'a> {
    pub node: &'a Node,
    pub version: Version,
    /// Beside zebra.
    pub daemons: &'a [&'a str],
}

static TEN: LazyLock<String> = LazyLock::new(|| {
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/frr10")).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
});

impl Version {
    /// Needs the network and a disk that can be written, which a guest lacks.
    pub fn fetch(self) {
        if self == Self::Ten {
            LazyLock::force(&TEN);
        }
    }
}

impl Frr<'_> {
    pub fn start(&self, config: &str) {
        self.node.sh(&format!(
            "mount -t tmpfs -o mode=750 tmpfs /etc/frr; install -d -o frr -g frr /run/frr
             echo 'service integrated-vtysh-config' > /etc/frr/vtysh.conf
             printf '%s\n' 'no zebra nexthop kernel enable' '{config}' > /etc/frr/frr.conf; chown -R frr:frr /etc/frr"
        ));
        if self.version == Version::Ten {
            self.node.sh("mount -t tmpfs tmpfs /var/lib; install -d -o frr -g frr /var/lib/frr");
        }
        let mgmtd = (self.version == Version::Ten).then_some("mgmtd");
        mgmtd.iter().chain(&["zebra"]).chain(self.daemons).for_each(|daemon| self.start_daemon(daemon));
        self.vtysh("-b");
    }

    /// Ends the daemons of the protocols, which takes their running configuration along.
    pub fn stop_protocols(&self) {
        for daemon in self.daemons {
            self.signal(daemon, "KILL");
            let socket = format!("/run/frr/{daemon}.vty");
            let answers = || self.node.within(|| std::os::unix::net::UnixStream::connect(&socket).is_ok());
            wait_until("the daemon has ended", 30, || !answers());
        }
    }

    /// From the saved configuration.
    pub fn start_protocols(&self) {
        self.daemons.iter().for_each(|daemon| self.start_daemon(daemon));
        self.vtysh("-b");
    }

    pub fn signal(&self, daemon: &str, signal: &str) {
        self.node.start_services(&format!("kill -{signal} $(cat /run/frr/{daemon}.pid)"));
    }

    /// Takes lines that are parted by semicolons.
    pub fn configure(&self, lines: &str) {
        let commands: Vec<_> = lines.split(';').map(|line| format!("-c '{}'", line.trim())).collect();
        self.vtysh(&format!("-c 'configure terminal' {}", commands.join(" ")));
    }

    pub fn run(&self, command: &str) -> String {
        self.vtysh(&format!("-c '{command}'"))
    }

    pub fn config(&self) -> String {
        self.run("show running-config")
    }

    /// `write memory`.
    pub fn save(&self) {
        self.vtysh("-w");
    }

    pub fn saved(&self) -> String {
        self.node.sh("cat /etc/frr/frr.conf")
    }

    fn start_daemon(&self, daemon: &str) {
        let folder = if self.version == Version::Ten { &TEN } else { "/usr/lib/frr" };
        self.node.start_services(&format!("nice -n -10 {folder}/{daemon} -d -P 0 > /run/frr/{daemon}.log 2>&1"));
    }

    fn vtysh(&self, arguments: &str) -> String {
        let folder = if self.version == Version::Ten { &TEN } else { "/usr/bin" };
        self.node.sh(&format!("VTYSH_HISTFILE=/dev/null {folder}/vtysh {arguments}"))
    }
}
