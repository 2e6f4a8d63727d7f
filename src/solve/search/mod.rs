//! The default solver: a search on the true step costs, under every policy.

mod anneal;
mod finish;
mod start;

use anneal::Annealer;

use super::budget::Meter;
use super::dice::Dice;
use super::instance::{Cost, Instance};
use super::routing::{Routing, Trees};
use super::{Budget, Infeasible, Options, tune};
use crate::model::Plan;

pub fn search(instance: &Instance, options: &Options, budget: &Budget) -> Result<Plan, Infeasible> {
    let meter = Meter::new(budget);
    let mut dice = Dice::new(options.seed, 0);
    let running = options.warm.as_ref().map(|warm| &warm.plan);
    let trees = Trees::new(instance, running.map_or(&[], |plan| &plan.paths), tune!("fine", 1.0) as usize);
    let mut routing = Routing::new(instance, &trees, &meter);
    if !running.is_some_and(|plan| start::at_running_levels(&mut routing, &plan.levels, &mut dice)) {
        start::at_full_power(&mut routing, 1.0, &mut dice)?;
    }
    let mut annealer = Annealer::new(routing, dice);
    let floor: Cost = instance.cost(&vec![0; instance.link_count()]);
    let first_cost = annealer.cost();
    let first = annealer.best.clone();
    while !meter.exhausted() && annealer.best_cost > floor {
        let began = meter.used();
        let moves = annealer.adjustable_links() as f64 * tune!("cycle", 500.0);
        let scale = annealer.typical_step();
        for done in 0.. {
            let phase = (f64::from(done) / moves).max((meter.used() - began) / (1.0 - began));
            if phase >= 1.0 {
                break;
            }
            annealer.step(scale * (tune!("hot", 0.3) * (1.0 - phase) + tune!("cold", 0.05) * phase));
        }
    }
    if tune!("stats", 0.0) > 0.0 {
        eprintln!("trees {} stats {:?}", trees.len(), annealer.stats);
    }
    let Annealer { mut routing, mut best, best_cost, mut dice, .. } = annealer;
    if running.is_some() {
        if best_cost == first_cost {
            best = first;
        }
        finish::keep_running_paths(&mut routing, &best, &mut dice);
    } else {
        routing.load(&best.rungs, &best.next);
        finish::shorten_paths(&mut routing, 20_000_000);
    }
    Ok(routing.plan())
}
