//! Runs `lowtide plan` with each solver on every network in a folder, and prints them side by side.
//!
//! ```sh
//! cargo bench --bench solvers -- NETWORKS --time-limit 1s --threads 1
//! ```

use std::collections::HashMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use clap::Parser;
use nix::sys::resource::{UsageWho, getrusage};
use serde::Deserialize;

/// Compare the three solvers on a folder of network files
#[derive(Parser)]
struct Args {
    /// The folder; without one, nothing is run
    folder: Option<PathBuf>,
    #[arg(long, default_value = "1s")]
    time_limit: String,
    #[arg(long, default_value = "1")]
    threads: String,
    #[arg(long, default_value = "0")]
    seed: String,
    /// A peer's figures: tab-separated, with the columns `network`, `best_known_watts` and `lower_bound_watts`
    #[arg(long, value_name = "TSV")]
    reference: Option<PathBuf>,
    /// Passed by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Deserialize)]
struct Outcome {
    watts: f64,
    baseline_watts: f64,
    lower_bound_watts: f64,
}

#[derive(Clone, Deserialize)]
struct Reference {
    network: String,
    #[serde(deserialize_with = "csv::invalid_option")]
    best_known_watts: Option<f64>,
    #[serde(deserialize_with = "csv::invalid_option")]
    lower_bound_watts: Option<f64>,
}

const COLUMNS: [&str; 11] = [
    "all on",
    "shortest",
    "paper",
    "search",
    "bound",
    "seconds",
    "/shortest",
    "/paper",
    "/bound",
    "/known",
    "bound/ref",
];
/// The columns from here on are ratios, and have a geometric mean.
const FIRST_RATIO: usize = 6;

fn main() -> Result<(), Box<dyn Error>> {
    let args = Args::parse();
    let Some(folder) = &args.folder else {
        println!("usage: cargo bench --bench solvers -- FOLDER [--time-limit 1s] [--threads N] [--reference TSV]");
        return Ok(());
    };
    let references = args.reference.as_deref().map(read_references).transpose()?.unwrap_or_default();
    let entries = std::fs::read_dir(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "yaml" || extension == "yml"));
    files.sort();

    println!("{:24}{}", "network", COLUMNS.map(|column| format!("{column:>10}")).concat());
    let mut rows = Vec::new();
    for file in &files {
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        let row = measure(&args, file, references.get(&*name))?;
        print_row(&name, &row);
        rows.push(row);
    }
    let mean = |column: usize| {
        let logs: Vec<_> = rows.iter().filter_map(|row| row[column]).map(f64::ln).collect();
        (column >= FIRST_RATIO && !logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
    };
    print_row("geometric mean", &std::array::from_fn(mean));
    println!("\nModelled watts, then the search's as ratios. A dash: no plan, or the policy rules the solver out.");
    println!("The largest run took {} MiB.", getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() / 1024);
    Ok(())
}

fn measure(args: &Args, file: &Path, reference: Option<&Reference>) -> Result<[Option<f64>; 11], Box<dyn Error>> {
    let watts = |outcome: &Option<Outcome>| outcome.as_ref().map(|outcome| outcome.watts);
    let (shortest, paper) = (watts(&plan(args, file, "shortest")?), watts(&plan(args, file, "paper")?));
    let began = Instant::now();
    let search = plan(args, file, "search")?;
    let seconds = began.elapsed().as_secs_f64();
    let (found, bound) = (watts(&search), search.as_ref().map(|search| search.lower_bound_watts));
    let ratio = |above: Option<f64>, below: Option<f64>| Some(above? / below.filter(|&below| below > 0.0)?);
    Ok([
        search.map(|search| search.baseline_watts),
        shortest,
        paper,
        found,
        bound,
        Some(seconds),
        ratio(found, shortest),
        ratio(found, paper),
        ratio(found, bound),
        ratio(found, reference.and_then(|reference| reference.best_known_watts)),
        ratio(bound, reference.and_then(|reference| reference.lower_bound_watts)),
    ])
}

fn plan(args: &Args, file: &Path, solver: &str) -> Result<Option<Outcome>, Box<dyn Error>> {
    let output = Command::new(env!("CARGO_BIN_EXE_lowtide"))
        .arg("plan")
        .arg(file)
        .args(["--solver", solver, "--format", "json", "--time-limit", &args.time_limit])
        .args(["--threads", &args.threads, "--seed", &args.seed])
        .stderr(if solver == "search" { Stdio::inherit() } else { Stdio::null() })
        .output()?;
    Ok(output.status.success().then(|| serde_json::from_slice(&output.stdout)).transpose()?)
}

fn read_references(path: &Path) -> Result<HashMap<String, Reference>, csv::Error> {
    let rows = csv::ReaderBuilder::new().delimiter(b'\t').from_path(path)?.into_deserialize();
    rows.map(|row| row.map(|row: Reference| (row.network.clone(), row))).collect()
}

fn print_row(name: &str, row: &[Option<f64>; COLUMNS.len()]) {
    let cells = row.iter().enumerate().map(|(column, cell)| match cell {
        Some(value) => format!("{value:>10.*}", if column < FIRST_RATIO { 2 } else { 3 }),
        None => format!("{:>10}", "-"),
    });
    println!("{name:24}{}", cells.collect::<String>());
}
