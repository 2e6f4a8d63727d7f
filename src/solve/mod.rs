//! Solvers: from a [`Problem`] to a valid plan and a bound on how good a plan can be.

use crate::model::{Plan, Priced, Problem, Watts};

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

/// The running plan, which need not be valid for the new problem.
#[derive(Clone, Debug)]
pub struct WarmStart {
    pub plan: Plan,
    /// By link: added to the objective if the link's level differs from the running plan's.
    pub change_price: Vec<Watts>,
}

/// When to stop. The solvers read no clock themselves.
#[derive(Clone, Copy)]
pub struct Budget<'a> {
    /// Elementary steps for each thread, of which a core does about 100 million a second.
    pub work: Option<u64>,
    /// The share of a time limit that is used up; the solver stops at 1.
    pub elapsed: Option<&'a (dyn Fn() -> f64 + Sync)>,
}

impl Budget<'static> {
    /// A budget under which a seed gives the same plan on every machine.
    pub fn work(steps: u64) -> Self {
        Self { work: Some(steps), elapsed: None }
    }
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub plan: Plan,
    pub priced: Priced,
    pub lower_bound: Watts,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("no plan")]
pub struct Infeasible;

pub fn solve(_problem: &Problem, _options: &Options, _budget: &Budget) -> Result<Solution, Infeasible> {
    Err(Infeasible)
}
