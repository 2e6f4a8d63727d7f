//! From paths to a plan, and the plainest plan of all: shortest paths, with each link slowed to its load.

use super::Infeasible;
use super::assignment::{Assignment, Trees, trace};
use super::budget::Meter;
use super::cuts::Connectivity;
use super::instance::{Flow, Instance};
use super::rng::SeededRng;
use super::search::at_full_power;
use crate::model::{ArcId, LinkId, Plan, Policy, SleepRule};
use crate::routing::Problem;

/// Hop-count routing with no link asleep. Ties between paths are broken so as to overload no link.
pub fn shortest(problem: &Problem, meter: &Meter) -> Result<Plan, Infeasible> {
    let policy = Policy { sleep: SleepRule::Never, max_extra_hops: Some(0), ..problem.policy };
    let problem = Problem { policy, ..problem.clone() };
    repaired(&Instance::new(&problem, None), &[], 0.1, meter, &mut SeededRng::new(0, 0)).map_err(|error| {
        match error.proved {
            true => error,
            false => Infeasible::not_found(format!("on shortest paths, {}", error.cause)),
        }
    })
}

/// Moves these paths, or shortest ones, until they fit at full power, and then rounds the rates.
pub fn repaired(
    instance: &Instance,
    paths: &[Vec<LinkId>],
    until: f64,
    meter: &Meter,
    rng: &mut SeededRng,
) -> Result<Plan, Infeasible> {
    let trees = Trees::new(instance, paths);
    let mut assignment = Assignment::new(instance, &trees, meter);
    at_full_power(&mut assignment, until, rng)?;
    let plan = assignment.plan();
    Ok(round_rates(instance, &plan.paths, meter).unwrap_or(plan))
}

/// Step 4 of the paper: each link takes the lowest rate that carries its load, and an idle one sleeps if the sleep
/// rule lets it. `None` if a path is not valid or a link is overloaded.
pub fn round_rates(instance: &Instance, paths: &[Vec<LinkId>], meter: &Meter) -> Option<Plan> {
    let mut loads: Vec<Flow> = (0..2 * instance.link_count()).map(|arc| instance.background(ArcId::new(arc))).collect();
    let mut arcs = Vec::new();
    for &demand in &instance.demands {
        trace(instance, demand, &paths[demand.index], &mut arcs).then_some(())?;
        arcs.iter().for_each(|&arc| loads[instance.load_slot(arc)] += demand.rate);
    }
    let mut link_steps = instance.tops();
    let mut connectivity = Connectivity::new(instance);
    for link in instance.links() {
        let load = loads[link.arc(0).index()].max(loads[link.arc(1).index()]);
        let step = instance.steps(link).iter().position(|step| step.capacity >= load)? as u8;
        link_steps[link.index()] = step;
        if !instance.step(link, step).level.is_awake()
            && connectivity.cut_against_sleep_rule(instance, &link_steps, link, meter).is_some()
        {
            link_steps[link.index()] = 1;
        }
    }
    let levels = instance.links().map(|link| instance.step(link, link_steps[link.index()]).level).collect();
    Some(Plan { levels, paths: paths.to_vec() })
}
