//! One controller, and a simulated agent for every node of a network, joined by real gRPC on loopback.
//!
//! `cargo bench --bench fleet -- NETWORK...` runs each network in real time, with the default sample interval, lease
//! and demand estimation, until the fleet has been steady for a while. The file's demands are the daily peak, and the
//! simulated day starts at midnight.
#![allow(clippy::unwrap_used)]

#[path = "../tests/support/mod.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Parser;
use support::process::binary;
use support::site::{Daemon, SIMULATED, Site, free_address};

#[derive(Parser)]
struct Args {
    networks: Vec<PathBuf>,
    /// The lowtide to measure
    #[arg(long, default_value_os_t = binary())]
    binary: PathBuf,
    /// Give up on a network after this many seconds
    #[arg(long, default_value_t = 900)]
    limit: u64,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

const REST: Duration = Duration::from_secs(30);
const SCRAPE_INTERVAL: Duration = Duration::from_secs(5);
const PACE: &str = "schedule: {learn: 20s, replan: 20s}\n";

fn main() {
    let args = Args::parse();
    if args.networks.is_empty() {
        eprintln!("usage: cargo bench --bench fleet -- NETWORK...");
    }
    for network in &args.networks {
        measure(network, &args.binary.canonicalize().unwrap(), Duration::from_secs(args.limit));
    }
}

fn measure(network: &Path, binary: &Path, limit: Duration) {
    let (site, address) = (Site::new(), free_address());
    std::fs::copy(network, site.path("network.yaml")).unwrap();
    site.write("controller.yaml", &format!("{SIMULATED}{PACE}fleet: {{listen: '{address}'}}\n"));
    site.write("agents.yaml", &format!("{SIMULATED}{PACE}fleet: {{controllers: ['{address}']}}\n"));
    site.run("pki network.yaml");
    let start = |name: &str| {
        let arguments = format!("run --config {name}.yaml --metrics-listen 127.0.0.1:0");
        site.start_with(name, site.command_of(binary, &arguments))
    };
    let (agents, controller) = (start("agents"), start("controller"));
    println!("{}", network.display());

    let begun = Instant::now();
    let status = || site.status("controller")["fleet"].take();
    let all_present = |agents: &Vec<serde_json::Value>| agents.iter().all(|agent| agent["present"] == true);
    support::site::wait_until("all agents report", || status()["agents"].as_array().is_some_and(all_present));
    println!("  all {} agents present after {:.1?}", status()["agents"].as_array().unwrap().len(), begun.elapsed());

    let mut watch =
        Watch { begun, first_rollout: None, steady: None, oldest_report: 0.0, slowest_scrape: Duration::ZERO };
    let mut scraped = Instant::now();
    while begun.elapsed() < limit && watch.steady.is_none_or(|(since, _)| since.elapsed() < REST) {
        std::thread::sleep(Duration::from_secs(1));
        watch.note(&status(), &controller);
        if scraped.elapsed() >= SCRAPE_INTERVAL {
            scraped = Instant::now();
            controller.metrics();
            watch.slowest_scrape = watch.slowest_scrape.max(scraped.elapsed());
        }
    }
    watch.print(&controller, &agents);
    for log in [controller.process.output(), agents.process.output()] {
        log.lines().filter(|line| line.contains(" WARN ")).take(5).for_each(|line| println!("  {line}"));
    }
}

struct Watch {
    begun: Instant,
    first_rollout: Option<Instant>,
    /// Since when, and the controller's processor time then.
    steady: Option<(Instant, Duration)>,
    oldest_report: f64,
    slowest_scrape: Duration,
}

impl Watch {
    fn note(&mut self, fleet: &serde_json::Value, controller: &Daemon) {
        if fleet["totals"]["rollouts"].as_u64() > Some(0) {
            self.first_rollout.get_or_insert_with(Instant::now);
        }
        let is_steady = self.first_rollout.is_some() && fleet["phase"] == "steady";
        self.steady = is_steady.then(|| self.steady.unwrap_or((Instant::now(), controller.process.cpu_time())));
        let ages =
            fleet["agents"].as_array().unwrap().iter().filter_map(|agent| agent["seconds_since_report"].as_f64());
        self.oldest_report = ages.fold(self.oldest_report, f64::max);
    }

    fn print(&self, controller: &Daemon, agents: &Daemon) {
        let (cpu, metrics) = (controller.process.cpu_time(), controller.metrics());
        let percent = |cpu: Duration, since: Instant| 100.0 * cpu.div_duration_f64(since.elapsed());
        let fleet = |name: &str| metrics.sum(&format!("lowtide_fleet_{name}"));
        match self.first_rollout.zip(self.steady) {
            Some((first, (steady, cpu_then))) => {
                println!("  converged {:.0?} after the first rollout began", steady - first);
                println!("  controller at rest: {:.1}% of a core", percent(cpu - cpu_then, steady));
            }
            None => println!("  NOT converged after {:.0?}", self.begun.elapsed()),
        }
        println!(
            "  controller overall: {:.1}% of a core, peak {:.1} MiB; agents' process {:.1}%",
            percent(cpu, self.begun),
            controller.process.mebibytes("VmHWM"),
            percent(agents.process.cpu_time(), self.begun),
        );
        println!(
            "  {} rollouts, {} link changes, {:.0} W of {:.0} W; {} searches in {:.1} s",
            fleet("rollouts_total"),
            metrics.sum("lowtide_link_changes_total"),
            fleet("power_watts"),
            fleet("baseline_power_watts"),
            fleet("solves_total"),
            fleet("solve_seconds_total"),
        );
        println!(
            "  {} lease lapses, {} fail-safes, {} emergencies; oldest report {:.1} s, slowest scrape {:.0?}",
            agents.metrics().sum("lowtide_agent_lease_lapses_total"),
            fleet("fail_safes_total"),
            fleet("emergencies_total"),
            self.oldest_report,
            self.slowest_scrape,
        );
    }
}
