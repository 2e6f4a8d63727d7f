//! Solvers: from a [`Problem`] to a valid plan and a bound on how good a plan can be.

mod budget;
mod cuts;
mod dice;
mod infeasible;
mod instance;
mod routing;
mod search;

pub use budget::Budget;
pub use infeasible::Infeasible;

use crate::model::{Plan, Priced, Problem, Watts};
use instance::Instance;

macro_rules! tune {
    ($name:literal, $default:expr) => {{
        static VALUE: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| {
            std::env::var(concat!("T_", $name)).ok().and_then(|text| text.parse().ok()).unwrap_or($default)
        });
        *VALUE
    }};
}
use tune;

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

#[derive(Clone, Debug)]
pub struct Solution {
    pub plan: Plan,
    pub priced: Priced,
    pub lower_bound: Watts,
}

pub fn solve(problem: &Problem, options: &Options, budget: &Budget) -> Result<Solution, Infeasible> {
    let instance = Instance::new(problem, options.warm.as_ref());
    infeasible::check_basics(&instance)?;
    let plan = search::search(&instance, options, budget)?;
    let priced = problem.price(&plan).map_err(|violation| Infeasible::not_found(violation.to_string()))?;
    Ok(Solution { plan, priced, lower_bound: Watts(0.0) })
}

#[cfg(test)]
mod tests;
