//! `lowtide plan`: the best steady state for one traffic matrix.

mod cuts;
mod json;
mod progress;
mod table;

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;

use super::policy::PolicyArgs;
use super::{Failure, Format, print};
use crate::api::{effective_time_limit, with_budget};
use crate::formats;
use crate::model::{Forwarding, Graph, Survive};
use crate::routing::Problem;
use crate::solve::{self, Infeasible, Options, Solver};
use progress::Progress;

/// Find the best steady state for one traffic matrix
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide plan campus.yaml
  lowtide plan campus.yaml --forwarding native --survive single_cut --max-extra-hops 3
  lowtide plan campus.yaml --demands night.csv --time-limit 10s --threads 2 --map night.html
  lowtide plan campus.yaml --work 100000000 --seed 7 --format json

Watts are modelled from port profiles, not metered. The exit code is 3 if no plan is found.")]
pub struct Args {
    /// The network file
    network: PathBuf,
    /// A `from,to,rate` table to use in place of the network file's demands
    #[arg(long, value_name = "CSV")]
    demands: Option<PathBuf>,
    #[command(flatten)]
    policy: PolicyArgs,
    /// The algorithm
    #[arg(long, value_enum, default_value_t)]
    solver: SolverName,
    /// How long to solve for, such as 500ms or 2m [default: 1s, or no limit with --work]
    #[arg(long, value_name = "DURATION", value_parser = formats::parse_duration)]
    time_limit: Option<Duration>,
    /// Stop each thread after N steps (about 100 million a second); the search then gives one plan on every machine
    #[arg(long, value_name = "N")]
    work: Option<u64>,
    /// How many searches to run side by side
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=256))]
    threads: u16,
    /// The seed of the random choices
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How to print the plan; only JSON has lowtide's routes
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Also draw the plan, as a web page that needs no other file
    #[arg(long, value_name = "FILE.html")]
    map: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
enum SolverName {
    /// Search on the true step costs, under any policy
    #[default]
    Search,
    /// The paper's fit, relaxation and randomised rounding; needs `forwarding: per_pair`
    Paper,
    /// Shortest paths, each link slowed to its load and none asleep
    Shortest,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut network = formats::load_network(&args.network).map_err(Failure::input)?;
    args.policy.apply(&mut network.policy)?;
    // In the order of a demand CSV's, so that neither the order of the rows nor their file changes the plan.
    network.demands.sort_by_key(|demand| (demand.from, demand.to));
    let from_csv = args.demands.as_ref().map(|path| formats::load_demands(path, &network));
    let from_csv = from_csv.transpose().map_err(Failure::input)?;
    let largest = from_csv.as_ref().unwrap_or(&network.demands).iter().map(|demand| demand.rate).max();
    if let Some(warning) = largest.and_then(|largest| formats::unit_warning(largest, &network)) {
        super::import::tell(&format!("warning: {warning}"));
    }
    let problem = Problem::new(&network, from_csv.as_deref().unwrap_or(&network.demands));
    let (solver, name) = match args.solver {
        SolverName::Search => (Solver::Search, "search"),
        SolverName::Paper => (Solver::Paper, "paper"),
        SolverName::Shortest => (Solver::Shortest, "shortest"),
    };
    if solver == Solver::Paper && problem.policy.forwarding != Forwarding::PerPair {
        return Err(Failure::input(format!(
            "--solver paper gives each demand a free path, so it needs `forwarding: per_pair`, not {}\n\
             help: pass --forwarding per_pair, or use the default solver",
            problem.policy.forwarding.name()
        )));
    }

    let options = Options { solver, seed: args.seed, threads: args.threads.into(), ..Options::default() };
    let solution = Progress::show_during(effective_time_limit(args.time_limit, args.work), |progress| {
        let watcher = |watts| progress.found(watts);
        with_budget(args.time_limit, args.work, |budget| solve::solve_watched(&problem, &options, budget, &watcher))
    });
    let solution =
        solution.map_err(|error| Failure::infeasible(format!("{error}\nhelp: {}", advice(&problem, &error))))?;

    match args.format {
        Format::Table => print(table::Table { problem: &problem, solution: &solution, solver: name })?,
        Format::Json => {
            if let Some(report) = solution.paper.as_ref().filter(|report| !report.objections.is_empty()) {
                eprintln!("warning: the paper's guarantee is void: {}", report.objections.join("; "));
            }
            print(json::render(&problem, &solution, name).map_err(Failure::runtime)?)?;
        }
    }
    if let Some(path) = &args.map {
        let page = crate::replay::report::plan_page(&network, &solution.plan, &solution.priced);
        std::fs::write(path, page)
            .map_err(|error| Failure::runtime(format!("cannot write {}: {error}", path.display())))?;
    }
    Ok(())
}

/// What to try when there is no plan.
fn advice(problem: &Problem, error: &Infeasible) -> String {
    let (policy, parts) = (problem.policy, Graph::new(problem.network).components(|link| problem.usable(link)));
    if problem.demands.iter().any(|demand| demand.rate.0 > 0 && parts[demand.from.index()] != parts[demand.to.index()])
    {
        return "add the links that are missing, take `failed` or `pin: sleep` off one, or leave that demand out"
            .into();
    }
    let is_native = policy.forwarding == Forwarding::Native;
    let has_pins = problem.network.links.iter().any(|link| link.pin.is_some());
    let remedies = [
        (!error.proved, "a longer --time-limit"),
        (!is_native, "--forwarding native, which splits demands and takes what full power carries"),
        (has_pins, "fewer pinned links"),
        (policy.survive != Survive::None, "--survive none"),
        (!is_native && policy.max_extra_hops.is_some(), "a higher --max-extra-hops"),
        (policy.max_utilization < 1.0, "a higher `max_utilization`"),
        (!is_native, "a faster profile"),
    ];
    let remedies: Vec<_> = remedies.into_iter().filter_map(|(applies, remedy)| applies.then_some(remedy)).collect();
    format!("try {}", remedies.join("; or "))
}
