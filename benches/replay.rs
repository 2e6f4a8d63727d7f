//! The CPU time of a replay, beside that of another build.
//!
//! `cargo bench --bench replay -- NETWORK TRAFFIC --peer BINARY` replays the traffic with the peer under the network
//! file's own policy, and with this build under `per_destination` and `native`.
#![allow(clippy::unwrap_used)]

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use clap::Parser;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

#[derive(Parser)]
struct Args {
    #[arg(requires_all = ["traffic", "peer"])]
    network: Option<PathBuf>,
    traffic: Option<PathBuf>,
    /// The lowtide to compare with
    #[arg(long)]
    peer: Option<PathBuf>,
    /// The lowtide to measure
    #[arg(long, default_value = env!("CARGO_BIN_EXE_lowtide"))]
    binary: PathBuf,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() {
    let Args { network: Some(network), traffic: Some(traffic), peer: Some(peer), binary, .. } = Args::parse() else {
        return eprintln!("usage: cargo bench --bench replay -- NETWORK TRAFFIC --peer BINARY");
    };
    println!(
        "| build | CPU time | times the peer's speed | saved | changes | most extra hops |\n|---|--:|--:|--:|--:|--:|"
    );
    let runs: [(&str, &Path, &[&str]); 3] = [
        ("peer", &peer, &[]),
        ("per_destination", &binary, &["--forwarding", "per_destination"]),
        ("native", &binary, &["--forwarding", "native"]),
    ];
    let mut peers_seconds = None;
    for (name, binary, options) in runs {
        let (mut command, before) = (Command::new(binary), cpu_seconds());
        command.arg("replay").arg(&network).arg("--traffic").arg(&traffic).args(["--format", "json"]).args(options);
        let output = command.stderr(Stdio::inherit()).output().unwrap();
        assert!(output.status.success(), "{name}: {}", output.status);
        let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let seconds = cpu_seconds() - before;
        println!(
            "| {name} | {seconds:.1} s | {:.1} | {:.2}% | {} | {} |",
            *peers_seconds.get_or_insert(seconds) / seconds,
            100.0 * result["saved_share"].as_f64().unwrap(),
            result["state_changes"],
            result["most_extra_hops"],
        );
    }
}

/// Of all children that have ended.
fn cpu_seconds() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap();
    (usage.user_time() + usage.system_time()).num_milliseconds() as f64 / 1000.0
}
