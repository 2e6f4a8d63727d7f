//! An agent's memory and CPU on 64 ports beside node_exporter's, and the demo's memory over many cycles.
//!
//! `cargo bench --bench footprint -- [--binary PATH]` needs root and `prometheus-node-exporter`. The ports are taps in a
//! namespace of its own.
#![allow(clippy::unwrap_used)]

#[path = "../tests/support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Parser;
use support::metrics::scrape;
use support::node::Node;
use support::process::{Process, binary};
use support::site::{Site, wait_until};
use support::tap::{ALL_MODES, Tap};

#[derive(Parser)]
struct Args {
    /// The lowtide to measure
    #[arg(long, default_value_os_t = binary())]
    binary: PathBuf,
    /// How long to measure, in seconds
    #[arg(long, default_value_t = 120)]
    seconds: u32,
    /// Seconds between scrapes
    #[arg(long, default_value_t = 15)]
    scrape: u32,
    /// The cycles of measuring, planning and applying that the demo runs
    #[arg(long, default_value_t = 10_000)]
    cycles: u32,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

const PORTS: usize = 64;
const COMMON: &str = "version: 1\nnetwork: network.yaml\nnode: switch\nmode: apply\nschedule: {learn: 5s}\n";

fn main() {
    let args = Args::parse();
    let binary = args.binary.canonicalize().unwrap();
    if args.seconds > 0 {
        let node = Node::new("switch");
        node.within(|| beside_node_exporter(&node, &binary, &args));
    }
    over_many_cycles(&binary, args.cycles);
}

fn beside_node_exporter(node: &Node, binary: &Path, args: &Args) {
    let taps: Vec<_> = (0..PORTS).map(|port| Tap::new(node, &format!("swp{port}"))).collect();
    for tap in &taps {
        tap.show_trained(1000, ALL_MODES);
        tap.set_carrier(true);
    }
    let site = Site::new();
    let ports: Vec<_> = taps.iter().map(|tap| format!("{{name: {}, profile: copper}}", tap.name)).collect();
    let nodes = format!("nodes: [{{name: switch, edge_ports: [{}]}}]", ports.join(", "));
    site.write("network.yaml", &format!("version: 1\nname: bench\n{nodes}\nlinks: []\n"));
    site.write("controller.yaml", &(COMMON.replace("node: switch\n", "") + "fleet: {listen: '127.0.0.1:19760'}\n"));
    site.write("agent.yaml", &format!("{COMMON}state_dir: agent\nfleet: {{controllers: ['127.0.0.1:19760']}}\n"));
    site.write("alone.yaml", &format!("{COMMON}state_dir: alone\n"));
    site.run("pki network.yaml");

    let lowtide = |name: &str, address: &str| {
        let mut command = node.command(binary);
        command.args(["run", "--metrics-listen", address, "--config"]).arg(site.path(&format!("{name}.yaml")));
        command.env("LOWTIDE_RUNTIME_DIR", site.path("run"));
        site.spawn(name, command)
    };
    let node_exporter = |name: &str, address: &str, flags: &[&str]| {
        let mut command = node.command("prometheus-node-exporter");
        command.arg(format!("--web.listen-address={address}")).args(flags);
        site.spawn(name, command)
    };
    let only_ports = ["--collector.disable-defaults", "--collector.netdev", "--collector.netclass"];
    let addresses = [1, 2, 3, 4].map(|nth| format!("127.0.0.1:910{nth}"));
    let _controller = lowtide("controller", "127.0.0.1:0");
    let rivals = [
        ("lowtide, agent of a fleet", lowtide("agent", &addresses[0])),
        ("lowtide, a box alone", lowtide("alone", &addresses[1])),
        ("node_exporter, ports only", node_exporter("ports", &addresses[2], &only_ports)),
        ("node_exporter, defaults", node_exporter("defaults", &addresses[3], &[])),
    ];
    for address in &addresses {
        wait_until("it exports the last port", || scrape(address).is_ok_and(|page| page.0.contains("\"swp63\"")));
    }
    std::thread::sleep(Duration::from_secs(10));

    let (start, before) = (Instant::now(), rivals.each_ref().map(|(_, process)| process.cpu_time()));
    for _ in 0..args.seconds.div_ceil(args.scrape) {
        addresses.iter().for_each(|address| drop(scrape(address).unwrap()));
        std::thread::sleep(Duration::from_secs(args.scrape.into()));
    }
    let usage = |at: usize| {
        let process: &Process = &rivals[at].1;
        (process.mebibytes("VmHWM"), 100.0 * (process.cpu_time() - before[at]).div_duration_f64(start.elapsed()))
    };
    assert!(scrape(&addresses[0]).unwrap().sum("lowtide_agent_lease_remaining_seconds") > 0.0, "the agent was idle");
    println!("{} is {:.1} MiB", binary.display(), binary.metadata().unwrap().len() as f64 / f64::from(1 << 20));
    println!("{PORTS} ports, scraped every {} s for {:.0?}", args.scrape, start.elapsed());
    println!("{:28}{:>9}{:>13}  over node_exporter's ports only, and defaults", "", "peak MiB", "% of a core");
    for (at, (name, _)) in rivals.iter().enumerate() {
        let (memory, cpu) = usage(at);
        let ratios = [2, 3].map(usage).map(|peer| format!("memory {:.2}, CPU {:.2}", memory / peer.0, cpu / peer.1));
        println!("{name:28}{memory:>9.1}{cpu:>13.3}  {}", ratios.join("; "));
    }
}

fn over_many_cycles(binary: &Path, cycles: u32) {
    let site = Site::new();
    site.write("network.yaml", include_str!("../config/demo-network.yaml"));
    site.write(
        "lowtide.yaml",
        "version: 1\nnetwork: network.yaml\nbackend: simulated\nmode: apply\nsimulation: {speed: 50000}\n\
         schedule: {sample: 30s, learn: 5m, replan: 5m, solve_time: 1ms}\nsafety: {lease: 3m, drain_timeout: 5m}\n",
    );
    let demo =
        site.start_with("demo", site.command_of(binary, "run --config lowtide.yaml --metrics-listen 127.0.0.1:0"));
    println!("the demo network\n{:>8}{:>14}{:>14}", "cycles", "link changes", "resident MiB");
    for tenth in 1..=10 {
        let goal = f64::from(cycles) * f64::from(tenth) / 10.0;
        let cycles = || demo.metrics().sum("lowtide_fleet_solves_total");
        while cycles() < goal {
            let before = cycles();
            wait_until("it plans again", || cycles() > before);
            std::thread::sleep(Duration::from_millis(100));
        }
        let changes = demo.metrics().sum("lowtide_link_changes_total");
        println!("{goal:>8}{changes:>14}{:>14.2}", demo.process.mebibytes("VmRSS"));
    }
}
