//! Plans for native forwarding. The routing daemon picks the paths, so a plan is a set of awake links, and each of
//! them takes the cheapest rate that carries its load in every event. Each thread runs a search of its own.

mod anneal;
mod bound;
mod choices;
mod moves;
mod rates;
mod score;
mod search;
mod state;

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use super::budget::Meter;
use super::infeasible::check_joined;
use super::instance::Cost;
use super::rng::SeededRng;
use super::{Budget, Infeasible, Options, Solution, Solver, WarmStart, Watcher, on_threads};
use crate::model::{Level, Plan};
use crate::routing::Problem;
use choices::Choices;
use state::State;

/// The share of the first thread's budget that the lower bound may take.
const BOUND_SHARE: f64 = 0.05;

/// What the threads have in common.
struct Search<'a> {
    choices: Choices<'a>,
    options: &'a Options,
    warm: Option<&'a WarmStart>,
    budget: &'a Budget<'a>,
    watcher: Watcher<'a>,
    /// No plan costs less, with the prices of a warm start. It is the highest cost if no plan exists.
    floor: AtomicI64,
    /// Whether the outcome is known, so that every thread can stop.
    settled: AtomicBool,
}

pub fn solve(
    problem: &Problem,
    options: &Options,
    warm: Option<&WarmStart>,
    budget: &Budget,
    watcher: Watcher,
) -> Result<Solution, Infeasible> {
    let choices = Choices::new(problem, warm);
    check_joined(problem, &choices.graph)?;
    let floor = choices.least_cost().into();
    let search = Search { choices, options, warm, budget, watcher, floor, settled: false.into() };
    let threads = if options.solver == Solver::Search { options.threads } else { 1 };
    let best = on_threads(threads, |thread| search.run(thread)).into_iter().flatten().min_by_key(|(cost, _)| *cost);
    let (floor, is_impossible) = (search.floor.load(Relaxed), search.floor.load(Relaxed) == Cost::MAX);

    // Only links that are held below their top rate can make full power invalid.
    let fastest = || problem.allowed.iter().map(|levels| levels.highest()).collect();
    let plan = Plan { levels: best.map_or_else(fastest, |(_, levels)| levels), paths: Vec::new() };
    let priced = problem.price(&plan).map_err(|violation| Infeasible {
        proved: is_impossible,
        cause: format!("with every link as fast as it may be, {violation}"),
    })?;
    let floor = if warm.is_some() || options.solver != Solver::Search || is_impossible {
        let meter = Meter::new(&options.bound_budget(budget));
        bound::lower_bound(&search.choices, (priced.watts.0 * 1e9).round() as Cost, &meter, 1.0)
    } else {
        floor
    };
    Ok(Solution::new(plan, priced, floor))
}

impl Search<'_> {
    fn run(&self, thread: usize) -> Option<(Cost, Vec<Level>)> {
        let meter = Meter::new(self.budget).until_set(&self.settled);
        meter.spend(self.choices.routing_steps);
        let mut state = State::new(&self.choices, &meter, self.watcher);
        search::start(&mut state, self.warm.map(|warm| &warm.plan.levels[..]));
        if self.options.solver != Solver::Search {
            return state.best;
        }
        search::descend(&mut state);
        if thread == 0 && self.warm.is_none() {
            let until = if self.options.skip_bound { 0.0 } else { meter.used() + BOUND_SHARE };
            self.floor.fetch_max(bound::lower_bound(&self.choices, state.best_cost(), &meter, until), Relaxed);
        }
        // The first thread wins ties, so its verdict alone does not depend on which thread is faster.
        let may_settle = thread == 0 || self.budget.work.is_none() && self.budget.elapsed.is_some();
        let floor = || if may_settle { self.floor.load(Relaxed) } else { 0 };
        let mut rng = SeededRng::new(self.options.seed, thread);
        if search::improve(&mut state, floor, self.warm, &mut rng) && may_settle {
            self.floor.fetch_max(state.best_cost(), Relaxed);
            self.settled.store(true, Relaxed);
        }
        state.best
    }
}

#[cfg(test)]
mod tests;
