//! Solvers: from a [`Problem`] to a valid plan and a bound on how good a plan can be.

mod assignment;
mod baseline;
mod bound;
mod budget;
mod bundles;
mod cuts;
mod cycles;
mod distances;
mod idle;
mod infeasible;
mod instance;
mod native;
mod paper;
mod rng;
mod search;

pub use budget::Budget;
pub use cuts::SmallCut;
pub use infeasible::Infeasible;
pub use paper::{Fit, PaperReport};

use crate::model::{Forwarding, Plan, Watts};
use crate::routing::{Priced, Problem};
use budget::Meter;
use instance::Instance;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Solver {
    #[default]
    Search,
    Paper,
    Shortest,
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub solver: Solver,
    pub seed: u64,
    /// Zero counts as one.
    pub threads: usize,
    pub warm: Option<WarmStart>,
    /// Spend nothing on the lower bound beyond the trivial one.
    pub skip_bound: bool,
}

/// The running plan, which need not be valid for the new problem, and the terms for leaving it.
#[derive(Clone, Debug, Default)]
pub struct WarmStart {
    pub plan: Plan,
    /// By link: added to the objective if the link wakes or falls asleep.
    pub change_price: Vec<Watts>,
    /// By link: added if it goes from one rate to another.
    pub retune_price: Vec<Watts>,
    /// A link that changes to a level below its highest must have room for this share more than its load.
    pub headroom: f64,
    /// The new plan keeps these open, as far as the allowed levels let it.
    pub small_cuts: Vec<SmallCut>,
    /// Whether paths that still fit may move to links with more room.
    pub spread: bool,
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub plan: Plan,
    pub priced: Priced,
    /// No valid plan draws less. It equals the plan's watts where that is proved to be the best.
    pub lower_bound: Watts,
    /// From [`Solver::Paper`] only.
    pub paper: Option<PaperReport>,
}

/// Told the cost of each plan that is the best so far on its thread.
pub type Watcher<'a> = &'a (dyn Fn(Watts) + Sync);

/// The most steps that go to the bound where no search runs beside it.
const BOUND_WORK: u64 = 20_000_000;

/// The plan has passed [`Problem::price`]. Finding a first plan may take more than a very small budget.
pub fn solve(problem: &Problem, options: &Options, budget: &Budget) -> Result<Solution, Infeasible> {
    solve_watched(problem, options, budget, &|_| ())
}

pub fn solve_watched(
    problem: &Problem,
    options: &Options,
    budget: &Budget,
    watcher: Watcher,
) -> Result<Solution, Infeasible> {
    if problem.network.links.iter().any(|link| link.bundle.is_some()) {
        return bundles::solve(problem, options, budget, watcher);
    }
    let warm = options.warm.as_ref().filter(|_| options.solver == Solver::Search);
    if problem.policy.forwarding == Forwarding::Native {
        return native::solve(problem, options, warm, budget, watcher);
    }
    let instance = Instance::new(problem, warm);
    infeasible::check_basics(&instance)?;
    let meter = Meter::new(budget);
    let (mut plan, floor, paper) = match options.solver {
        Solver::Search => {
            search::search(&instance, options, budget, watcher).map(|(plan, floor)| (plan, Some(floor), None))?
        }
        Solver::Paper => {
            paper::solve(&instance, options.seed, &meter).map(|(plan, report)| (plan, None, Some(report)))?
        }
        Solver::Shortest => (baseline::shortest(problem, &meter)?, None, None),
    };
    idle::route_idle_demands(&instance, &mut plan);
    let priced = problem.price(&plan);
    let priced =
        priced.map_err(|violation| Infeasible::not_found(format!("the solver's plan is faulty: {violation}")))?;

    // A warm search has bounded watts and prices together.
    let floor = floor.filter(|_| warm.is_none()).unwrap_or_else(|| {
        let instance = if warm.is_some() { Instance::new(problem, None) } else { instance };
        let meter = Meter::new(&options.bound_budget(budget));
        bound::lower_bound(&instance, (priced.watts.0 * 1e9).round() as instance::Cost, &meter, 1.0)
    });
    Ok(Solution { paper, ..Solution::new(plan, priced, floor) })
}

/// Runs a search on each thread, and lists their outcomes. The first runs on the caller's own.
fn on_threads<T: Send>(threads: usize, search: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let search = &search;
    std::thread::scope(|scope| {
        // A thread that the system refuses only makes the search narrower.
        let spawn = |thread| std::thread::Builder::new().spawn_scoped(scope, move || search(thread)).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        let first = search(0);
        let joined =
            others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        std::iter::once(first).chain(joined).collect()
    })
}

impl Options {
    /// For a bound that is worked out after the plan.
    fn bound_budget<'a>(&self, budget: &Budget<'a>) -> Budget<'a> {
        let work = if self.skip_bound { 0 } else { budget.work.map_or(BOUND_WORK, |work| BOUND_WORK.min(work / 5)) };
        Budget { work: Some(work), ..*budget }
    }
}

impl Solution {
    fn new(plan: Plan, priced: Priced, floor: instance::Cost) -> Self {
        // Each link's cost is rounded to a nanowatt.
        let proved = instance::watts(floor + plan.levels.len() as instance::Cost) >= priced.watts;
        let lower_bound = if proved { priced.watts } else { instance::watts(floor) };
        Self { plan, priced, lower_bound, paper: None }
    }
}

#[cfg(test)]
mod tests;
