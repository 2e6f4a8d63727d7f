//! `init`, `merge` and `check --live` on the real kernel, with real lldpd and systemd-networkd.
#![allow(clippy::unwrap_used)]

mod support;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use support::cable::{Cable, Relay};
use support::daemon::{METRICS_PORT, binary, http_get};
use support::node::{Node, Process, wait_for, wait_until};
use support::services::start_lldpd;

#[test]
#[ignore = "needs root and lldpd"]
fn boxes_describe_themselves_and_their_files_merge_and_are_checked() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let boxes = ["a", "b.example.net", "c"].map(Node::new);
    let [a, b, c] = &boxes;
    let cables = [
        Cable::new((a, "swp1"), (b, "swp2")),
        Cable::new((b, "swp1"), (c, "swp2")),
        Cable::new((c, "swp1"), (a, "swp2")),
    ];
    let _relay = Relay::start(&cables);
    for (number, node) in boxes.iter().enumerate() {
        node.sh(&format!(
            "ip address add 172.16.{number}.1/30 dev swp1; ip address add 172.16.{}.2/30 dev swp2
             ip address add 10.0.0.{number}/32 dev lo; ip address add fd00::{number}:1/128 dev lo",
            (number + 2) % 3
        ));
        start_lldpd(node);
    }
    for node in &boxes {
        wait_until("lldpd has both neighbours", 40, || {
            let heard = node.sh("lldpcli -f keyvalue show neighbors");
            heard.matches("chassis.name").count() == 2
        });
    }

    for (node, name) in boxes.iter().zip(["a", "b", "c"]) {
        lowtide(node, folder, &format!("init {name}")).is(0, &["3 nodes, 2 links"]);
    }
    let own = fs::read_to_string(folder.join("a/network.yaml")).unwrap();
    for expected in ["[\"a:swp1\", \"b:swp2\"], profile: guess-copper-10M-100M-1G}", "guess: true", "10.0.0.0/32"] {
        assert!(own.contains(expected), "{expected} in {own}");
    }
    lowtide(a, folder, "init a").is(2, &["overwrites nothing"]);
    lowtide(a, folder, "check --live a/lowtide.yaml")
        .is(0, &["2 ports, 0 warnings", "tun, a virtual driver", "will work: slowing to 10M, 100M"]);
    let merged = lowtide(a, folder, "merge a b c --output all.yaml");
    merged.is(0, &["3 nodes, 3 links"]);
    assert!(!merged.text.contains("warning"), "{}", merged.text);
    for file in [&own, &fs::read_to_string(folder.join("all.yaml")).unwrap()] {
        let keys = ["forwarding: native", "survive: single_cut", "max_extra_hops: 3"];
        assert!(keys.iter().all(|key| file.contains(key)), "{file}");
    }

    // Each mend that the check names is carried out as it is printed.
    let agent = "version: 1\nnetwork: all.yaml\nnode: a\nmode: apply\nfleet: {controllers: ['192.0.2.1:1']}
hooks: {drain: [/bin/true], undrain: [/bin/true]}";
    fs::write(folder.join("agent.yaml"), agent.rsplit_once('\n').unwrap().0).unwrap();
    lowtide(a, folder, "check --live agent.yaml").is(2, &["no way to drain", "routing: {daemon: frr}"]);
    fs::write(folder.join("agent.yaml"), agent).unwrap();
    a.sysctls(&[("ipv4/ip_forward", "0"), ("ipv4/conf/swp1/rp_filter", "1"), ("ipv4/conf/all/rp_filter", "0")]);
    let unready = lowtide(a, folder, "check --live agent.yaml");
    unready.is(2, &["IPv4 is not forwarded on swp1, swp2", "rerouted traffic on swp1", "keep_addr_on_down=1"]);
    for mend in unready.text.split('`').filter(|piece| piece.starts_with("sysctl -w ")) {
        a.sh(mend);
    }
    lowtide(a, folder, "check --live agent.yaml").is(0, &["0 warnings"]);

    a.sh("ip link add name svi up type bridge; ip link set swp1 master svi");
    lowtide(a, folder, "check --live agent.yaml").is(0, &["swp1 is drained and routed over as svi"]);
    a.sh("ip link add name access master svi type veth");
    lowtide(a, folder, "check --live agent.yaml").is(0, &["leaves swp1 alone: swp1 shares the bridge svi"]);
    a.sh("ip link delete svi; ip link delete access");

    let all = fs::read_to_string(folder.join("all.yaml")).unwrap();
    for (right, wrong, finding) in [
        ("b:swp2", "b:swp9", "swp1 is cabled to b.example.net:swp2, says LLDP, and not to b:swp9"),
        ("a:swp1", "a:sw1", "did you mean \"swp1\"?"),
        ("rate: 1G", "rate: 2.5G", "swp1 does not support 2.5G"),
    ] {
        fs::write(folder.join("all.yaml"), all.replace(right, wrong)).unwrap();
        lowtide(a, folder, "check --live agent.yaml").is(2, &[finding, "all.yaml:"]);
    }
    fs::write(folder.join("moved.yaml"), own.replace("b:swp2", "b:swp9")).unwrap();
    lowtide(a, folder, "merge moved.yaml b c")
        .is(0, &["the ends of a link disagree", "3 nodes, 2 links, 2 edge ports"]);
}

#[test]
#[ignore = "needs root to make the box"]
fn a_user_without_root_sees_the_saving_on_ports_that_report_no_speeds() {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    // That user may not be able to reach the build's folder.
    fs::copy(binary(), folder.path().join("lowtide")).unwrap();
    let node = Node::new("plain");
    let as_nobody = |arguments: &str| {
        let mut command = node.command("setpriv");
        command
            .args(["--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=KILL", "env", "-C"])
            .arg(folder.path());
        command.args(["LOWTIDE_RUNTIME_DIR=.", "./lowtide"]).args(arguments.split(' '));
        command
    };
    finish(as_nobody("init bare")).is(0, &["found no Ethernet port"]);
    finish(as_nobody("check --live bare/lowtide.yaml")).is(0, &["0 ports"]);

    node.sh("ip link add eth0 up type veth peer eth1; ip link set eth1 up; ip address add 192.0.2.1/24 dev eth0");
    finish(as_nobody("init")).is(0, &["cannot be retuned: eth0, eth1", "lldpd is not running"]);
    finish(as_nobody("check --live lowtide.yaml")).is(0, &["CAP_NET_ADMIN", "eth0 reports no speeds"]);
    let run = as_nobody(&format!("run --config lowtide.yaml --metrics-listen 127.0.0.1:{METRICS_PORT}"));
    let mut daemon = Process::spawn(run, &folder.path().join("log"));
    wait_until("the metrics show what could be saved", 15, || {
        assert!(daemon.is_running(), "{}", daemon.output());
        let page = http_get(&node, METRICS_PORT, "/metrics").unwrap_or_default();
        let watts =
            |name: &str| page.lines().find(|line| line.starts_with(name))?.rsplit(' ').next()?.parse::<f64>().ok();
        watts("lowtide_port_floor_power_watts")
            .zip(watts("lowtide_port_power_watts"))
            .is_some_and(|(floor, now)| floor < now)
    });

    node.sh("ip link delete eth0");
    finish(as_nobody("check lowtide.yaml")).is(2, &["eth0 of node plain is missing on this box", "network.yaml:"]);
}

#[test]
#[ignore = "needs root and systemd-networkd"]
fn a_port_that_networkd_would_strip_is_found() {
    let folder = tempfile::tempdir().unwrap();
    let network = "version: 1\nnodes: [{name: a, edge_ports: [{name: eth0, profile: wedge, allow_outage: true}]}]";
    fs::write(folder.path().join("network.yaml"), network).unwrap();
    let node = Node::new("a");
    // With /sys read-only, networkd does not wait for udev.
    node.start_services(
        r"ip link add eth0 up type veth peer far; ip link set far up; mount -o remount,bind,ro /sys
          mkdir -p /run/systemd/network/00-lab.network.d
          printf '[Match]\nName=eth0\n[Network]\nAddress=192.0.2.1/24\n' > /run/systemd/network/00-lab.network
          /lib/systemd/systemd-networkd >/dev/null 2>&1 &",
    );
    let check = || lowtide(&node, folder.path(), "check --live network.yaml");
    let found = wait_for("networkd has taken the port", 15, || Some(check()).filter(|it| it.text.contains("networkd")));
    found.is(0, &["drops the addresses of eth0", "IgnoreCarrierLoss=yes", "00-lab.network.d/lowtide.conf"]);
    node.sh(r"printf '[Network]\nIgnoreCarrierLoss=yes\n' > /run/systemd/network/00-lab.network.d/lowtide.conf");
    assert!(!check().text.contains("networkd"));
}

struct Finished {
    code: Option<i32>,
    /// Both outputs.
    text: String,
}

impl Finished {
    #[track_caller]
    fn is(&self, code: i32, parts: &[&str]) {
        assert_eq!(self.code, Some(code), "{}", self.text);
        parts.iter().for_each(|part| assert!(self.text.contains(part), "{part:?} is not in:\n{}", self.text));
    }
}

fn lowtide(node: &Node, folder: &Path, arguments: &str) -> Finished {
    let mut command = node.command("env");
    command.arg("-C").arg(folder).arg(binary()).args(arguments.split(' '));
    finish(command)
}

fn finish(mut command: Command) -> Finished {
    let output = command.output().unwrap();
    Finished { code: output.status.code(), text: String::from_utf8([output.stdout, output.stderr].concat()).unwrap() }
}
