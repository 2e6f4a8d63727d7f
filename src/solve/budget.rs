//! When to stop: the caller's limits, and one thread's count of the work that it has done.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};

/// When to stop. The solvers read no clock themselves. With neither limit, they do [`Budget::DEFAULT_WORK`].
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    /// Elementary steps for each thread, of which a core does about 100 million a second.
    pub work: Option<u64>,
    /// The share of a time limit that is used up; the solver stops at 1.
    pub elapsed: Option<&'a (dyn Fn() -> f64 + Sync)>,
}

impl Budget<'static> {
    pub const DEFAULT_WORK: u64 = 100_000_000;

    /// A budget under which a seed gives the same plan on every machine.
    pub fn work(steps: u64) -> Self {
        Self { work: Some(steps), elapsed: None }
    }
}

/// Counts one thread's steps against a budget.
pub(super) struct Meter<'a> {
    budget: Budget<'a>,
    steps: Cell<u64>,
    next_look: Cell<u64>,
    elapsed: Cell<f64>,
    stop: Option<&'a AtomicBool>,
}

const STEPS_BETWEEN_LOOKS_AT_THE_CLOCK: u64 = 20_000;

impl<'a> Meter<'a> {
    pub fn new(budget: &Budget<'a>) -> Self {
        let work = budget.work.or(budget.elapsed.is_none().then_some(Budget::DEFAULT_WORK));
        Self {
            budget: Budget { work, ..*budget },
            steps: 0.into(),
            next_look: 0.into(),
            elapsed: 0.0.into(),
            stop: None,
        }
    }

    /// The budget also counts as used up once this flag is set.
    pub fn until_set(self, stop: &'a AtomicBool) -> Self {
        Self { stop: Some(stop), ..self }
    }

    pub fn spend(&self, steps: usize) {
        self.steps.set(self.steps.get() + steps as u64);
    }

    pub fn steps(&self) -> u64 {
        self.steps.get()
    }

    /// The share of the budget that is gone.
    pub fn used(&self) -> f64 {
        if self.stop.is_some_and(|stop| stop.load(Ordering::Relaxed)) {
            return 1.0;
        }
        let steps = self.steps();
        if let Some(elapsed) = self.budget.elapsed
            && steps >= self.next_look.get()
        {
            self.elapsed.set(elapsed());
            self.next_look.set(steps + STEPS_BETWEEN_LOOKS_AT_THE_CLOCK);
        }
        self.budget.work.map_or(0.0, |work| (steps + 1) as f64 / (work as f64 + 1.0)).max(self.elapsed.get())
    }

    pub fn exhausted(&self) -> bool {
        self.used() >= 1.0
    }
}
