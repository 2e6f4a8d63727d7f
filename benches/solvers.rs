//! Runs `lowtide plan` with each solver on every network in a folder, and prints them side by side.
//!
//! ```sh
//! cargo bench --bench solvers -- NETWORKS --time-limit 1s --threads 1
//! cargo bench --bench solvers -- NETWORKS --survive single_cut --sleep keep_redundant
//! ```

use std::collections::HashMap;
use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use clap::Parser;
use nix::sys::resource::{UsageWho, getrusage};
use serde::Deserialize;
use tempfile::NamedTempFile;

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
    /// Plan under native forwarding, with room for these failures
    #[arg(long, value_parser = ["none", "single_cut"])]
    survive: Option<String>,
    /// In place of each file's `sleep`
    #[arg(long, value_name = "RULE")]
    sleep: Option<String>,
    /// A peer's figures: tab-separated, with the columns `network`, `best_known_watts` and `lower_bound_watts`, or with
    /// --survive, `network` and `none_watts` or `single_cut_watts`. Only the networks that it lists are run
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

struct Reference {
    best_known_watts: Option<f64>,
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
    let references =
        args.reference.as_deref().map(|path| read_references(path, args.survive.as_deref())).transpose()?;
    let entries = std::fs::read_dir(folder).map_err(|error| format!("{}: {error}", folder.display()))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "yaml" || extension == "yml"));
    files.sort();

    println!("{:24}{}", "network", COLUMNS.map(|column| format!("{column:>10}")).concat());
    let mut rows = Vec::new();
    for file in &files {
        let name = file.file_stem().unwrap_or_default().to_string_lossy();
        let reference = references.as_ref().map(|references| references.get(&*name));
        if matches!(reference, Some(None)) {
            continue;
        }
        let copy = args.sleep.as_deref().map(|rule| with_sleep_rule(file, rule)).transpose()?;
        let row = measure(&args, copy.as_ref().map_or(file.as_path(), NamedTempFile::path), reference.flatten())?;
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
        .args(args.survive.iter().flat_map(|survive| ["--forwarding", "native", "--survive", survive]))
        .stderr(if solver == "search" { Stdio::inherit() } else { Stdio::null() })
        .output()?;
    Ok(output.status.success().then(|| serde_json::from_slice(&output.stdout)).transpose()?)
}

/// A copy of a network file that has a `sleep` key, with another value for it.
fn with_sleep_rule(file: &Path, rule: &str) -> Result<NamedTempFile, Box<dyn Error>> {
    let text = std::fs::read_to_string(file)?;
    let (before, rest) = text.split_once("sleep: ").ok_or_else(|| format!("{} has no `sleep`", file.display()))?;
    let after = rest.trim_start_matches(|c: char| c.is_alphabetic() || c == '_');
    let copy = NamedTempFile::new()?;
    std::fs::write(&copy, format!("{before}sleep: {rule}{after}"))?;
    Ok(copy)
}

fn read_references(path: &Path, survive: Option<&str>) -> Result<HashMap<String, Reference>, csv::Error> {
    let best_known = format!("{}_watts", survive.unwrap_or("best_known"));
    let reference = |mut row: HashMap<String, String>| {
        let watts = |column: &str| row.get(column)?.parse().ok();
        let reference =
            Reference { best_known_watts: watts(&best_known), lower_bound_watts: watts("lower_bound_watts") };
        (row.remove("network").unwrap_or_default(), reference)
    };
    let rows = csv::ReaderBuilder::new().delimiter(b'\t').from_path(path)?.into_deserialize();
    rows.map(|row| row.map(reference)).collect()
}

fn print_row(name: &str, row: &[Option<f64>; COLUMNS.len()]) {
    let cells = row.iter().enumerate().map(|(column, cell)| match cell {
        Some(value) => format!("{value:>10.*}", if column < FIRST_RATIO { 2 } else { 3 }),
        None => format!("{:>10}", "-"),
    });
    println!("{name:24}{}", cells.collect::<String>());
}
