//! The default solver: a search on the true step costs, under every policy. Each thread runs a search of its own.

mod anneal;
mod finish;
mod start;

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use anneal::Annealer;
pub use start::at_full_power;

use super::assignment::{Assignment, Trees};
use super::budget::Meter;
use super::cycles::{Cycle, Cycles};
use super::instance::{Cost, Instance, watts};
use super::rng::SeededRng;
use super::{Budget, Infeasible, Options, Watcher, bound, on_threads};
use crate::model::Plan;

/// The share of the first thread's budget that the lower bound may take.
const BOUND_SHARE: f64 = 0.1;
/// The share of the budget that gathering traffic on few links may take at a time.
const GATHER_SHARE: f64 = 0.3;
/// The length of the first cycle; later ones grow.
const MOVES_PER_LINK: f64 = 100.0;
/// The temperatures at which a cycle starts and ends, as shares of what lowering one link typically saves.
const HOT: f64 = 0.4;
const COLD: f64 = 0.05;

/// What the threads have in common.
struct Search<'a> {
    instance: &'a Instance<'a>,
    trees: Trees,
    options: &'a Options,
    budget: &'a Budget<'a>,
    watcher: Watcher<'a>,
    /// No plan costs less.
    floor: AtomicI64,
    /// Whether the outcome is known, so that every thread can stop.
    settled: AtomicBool,
}

/// The best plan found, and a bound on its cost, which includes any prices of a warm start.
pub fn search(
    instance: &Instance,
    options: &Options,
    budget: &Budget,
    watcher: Watcher,
) -> Result<(Plan, Cost), Infeasible> {
    let running = options.warm.as_ref().map_or(&[][..], |warm| &warm.plan.paths);
    let trees = Trees::new(instance, running);
    let (floor, settled) = (bound::trivial(instance).into(), false.into());
    let search = &Search { instance, trees, options, budget, watcher, floor, settled };
    let mut outcomes = on_threads(options.threads, |thread| search.run(thread));
    let first = outcomes.remove(0);
    let outcome = outcomes.into_iter().fold(first, |best, other| match (&best, &other) {
        (Ok((cost, _)), Ok((other_cost, _))) if other_cost < cost => other,
        (Err(error), Err(other_error)) if other_error.proved && !error.proved => other,
        (Err(_), Ok(_)) => other,
        _ => best,
    });
    outcome.map(|(_, plan)| (plan, search.floor.load(Relaxed)))
}

impl Search<'_> {
    fn run(&self, thread: usize) -> Result<(Cost, Plan), Infeasible> {
        let meter = Meter::new(self.budget).until_set(&self.settled);
        // The first thread wins ties, so its verdict alone does not depend on which thread is faster.
        let may_settle = thread == 0 || self.budget.work.is_none() && self.budget.elapsed.is_some();
        let settle = || _ = self.settled.fetch_or(may_settle, Relaxed);
        let mut rng = SeededRng::new(self.options.seed, thread);
        let mut assignment = Assignment::new(self.instance, &self.trees, &meter);
        let running = self.options.warm.as_ref().map(|warm| &warm.plan);
        if !running.is_some_and(|plan| start::at_running_levels(&mut assignment, &plan.levels, &mut rng)) {
            at_full_power(&mut assignment, 1.0, &mut rng).inspect_err(|error| {
                if error.proved {
                    settle();
                }
            })?;
        }
        let mut annealer = Annealer::new(assignment, self.options.warm.as_ref(), rng);
        (self.watcher)(watts(annealer.best_cost));
        if thread == 0 && !self.options.skip_bound {
            let until = meter.used() + BOUND_SHARE;
            self.floor.store(bound::lower_bound(self.instance, annealer.best_cost, &meter, until), Relaxed);
        }
        let is_optimal = |annealer: &Annealer| may_settle && annealer.best_cost <= self.floor.load(Relaxed);
        let from_nothing = running.is_none_or(|plan| plan.paths.iter().all(Vec::is_empty));
        let cycles = Cycles::new(&meter, self.instance.problem, self.options.warm.as_ref());
        for cycle in 0u32.. {
            if meter.exhausted() || is_optimal(&annealer) {
                break;
            }
            let record = annealer.best_cost;
            // Cycles alternate between looking afresh and building on the best.
            if from_nothing && cycle % 2 == 0 {
                self.restart(&mut annealer, cycle);
            } else if cycle > 0 {
                annealer.return_to_best();
            }
            let moves_per_link = MOVES_PER_LINK * (1.0 + f64::from(cycle) / 4.0);
            self.cool(&mut annealer, moves_per_link, &cycles.begin(cycle), is_optimal);
            if cycles.is_last(cycle, record, annealer.best_cost) {
                break;
            }
        }
        if is_optimal(&annealer) {
            settle();
        }

        let Annealer { mut assignment, best, best_cost, mut rng, .. } = annealer;
        let last_steps = (meter.steps() / 30).max(1_000_000);
        if let Some(warm) = &self.options.warm {
            finish::keep_running_paths(&mut assignment, &best, &mut rng);
            if warm.spread {
                assignment.spread(last_steps);
            }
        } else {
            assignment.load(&best.link_steps, &best.next);
            finish::shorten_paths(&mut assignment, last_steps);
        }
        Ok((best_cost, assignment.plan()))
    }

    fn restart(&self, annealer: &mut Annealer, cycle: u32) {
        let Annealer { assignment, rng, .. } = annealer;
        if cycle > 0 {
            assignment.load(&self.instance.tops(), &self.trees.first_hops);
        }
        match start::gather(assignment, (assignment.meter.used() + GATHER_SHARE).min(1.0), rng) {
            true => annealer.adopt_routing(),
            false => annealer.return_to_best(),
        }
    }

    /// One cycle from hot to cold, cut to fit its part of the budget.
    fn cool(
        &self,
        annealer: &mut Annealer,
        moves_per_link: f64,
        cycle: &Cycle,
        is_optimal: impl Fn(&Annealer) -> bool,
    ) {
        let meter = annealer.assignment.meter;
        let moves = (1 + annealer.adjustable_links()) as f64 * moves_per_link;
        let scale = annealer.typical_step();
        let mut reported = Cost::MAX;
        for done in 0u32.. {
            let phase = (f64::from(done) / moves).max(cycle.used());
            if phase >= 1.0 || meter.exhausted() || is_optimal(annealer) {
                break;
            }
            annealer.try_move(scale * (HOT * (1.0 - phase) + COLD * phase));
            if annealer.best_cost < reported {
                reported = annealer.best_cost;
                (self.watcher)(watts(reported));
            }
        }
    }
}
