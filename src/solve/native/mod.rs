//! Plans for native forwarding. The routing daemon picks the paths, so a plan is a set of awake links, and each of
//! them takes the cheapest rate that carries its load in every event.

mod choices;
mod fit;
mod moves;
mod search;
mod state;

use super::budget::Meter;
use super::instance::Cost;
use super::rng::SeededRng;
use super::{Budget, Infeasible, Options, Solution, Solver, WarmStart, Watcher};
use crate::model::{Level, Plan};
use crate::routing::Problem;
use choices::Choices;
use state::State;

/// What a broken rule adds to a score, in typical steps of one link.
const PENALTY: f64 = 4.0;

pub fn solve(
    problem: &Problem,
    options: &Options,
    warm: Option<&WarmStart>,
    budget: &Budget,
    watcher: Watcher,
) -> Result<Solution, Infeasible> {
    let choices = &Choices::new(problem, warm);
    let run = |thread: usize| -> Option<(Cost, Vec<Level>)> {
        let meter = Meter::new(budget);
        meter.spend(choices.routing_steps);
        let mut state = State::new(choices, PENALTY * choices.typical_step(), &meter, watcher);
        search::start(&mut state, warm.map(|warm| &warm.plan.levels[..]));
        if options.solver == Solver::Search {
            search::descend(&mut state);
            search::anneal(&mut state, || 0, warm.is_some(), &mut SeededRng::new(options.seed, thread));
        }
        state.best
    };
    let best = std::thread::scope(|scope| {
        // A thread that the system refuses only makes the search narrower.
        let spawn = |thread| std::thread::Builder::new().spawn_scoped(scope, move || run(thread)).ok();
        let others: Vec<_> = (1..options.threads).filter_map(spawn).collect();
        let first = run(0);
        let joined =
            others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        std::iter::once(first).chain(joined).flatten().min_by_key(|(cost, _)| *cost)
    });
    let full_power = || problem.allowed.iter().map(|levels| levels.highest()).collect();
    let plan = Plan { levels: best.map_or_else(full_power, |(_, levels)| levels), paths: Vec::new() };
    let priced = problem.price(&plan).map_err(|violation| Infeasible::not_found(violation.to_string()))?;
    Ok(Solution::new(plan, priced, 0))
}

#[cfg(test)]
mod tests;
