//! A lower bound for native forwarding. Whatever the routing daemon does is one way of splitting demands over paths,
//! so the bound for freely split demands holds.

use super::choices::Choices;
use crate::model::{BitRate, LinkId, Policy};
use crate::routing::Problem;
use crate::solve::bound;
use crate::solve::budget::Meter;
use crate::solve::cuts::Cut;
use crate::solve::instance::{Cost, Flow, Instance, MOST_FLOW};

/// No valid plan draws less. It improves until it meets `known` or the share `until` of the budget is used.
pub fn lower_bound(choices: &Choices, known: Cost, meter: &Meter, until: f64) -> Cost {
    let problem = choices.problem;
    let fits_in_sums = problem.demands.iter().map(|demand| demand.rate.as_f64()).sum::<f64>() < MOST_FLOW as f64;
    let relaxed = Problem {
        policy: Policy { sleep: problem.native_sleep_rule(), ..problem.policy },
        demands: if fits_in_sums && meter.used() < until { problem.demands } else { &[] },
        background: vec![BitRate::ZERO; problem.background.len()],
        ..problem.clone()
    };
    let mut instance = Instance::new(&relaxed, None);
    for link in problem.network.link_ids() {
        if let Some(load) = choices.excused_load(link, None) {
            instance.raise_top_capacity(link, load.ceil() as Flow);
        }
    }
    // Where full power itself overloads one of the other links, their rates are no limit.
    let must_survive = |cut: &Cut, lost: LinkId| {
        choices.links[lost.index()].may_be_cut
            && cut.links().all(|link| choices.excused_load(link, Some(lost)).is_none())
    };
    bound::lower_bound_with_cuts(&instance, known, meter, until, &must_survive)
}
