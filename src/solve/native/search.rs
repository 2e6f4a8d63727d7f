//! One thread's search over which links sleep: a greedy descent, then annealing in cycles.

use super::choices::LinkChoices;
use super::state::State;
use crate::model::{Level, LinkId};
use crate::solve::instance::Cost;
use crate::solve::rng::SeededRng;

/// The length of the first cycle; later ones grow.
const MOVES_PER_LINK: f64 = 20.0;
/// The temperatures at which a cycle starts and ends, as shares of what one step of one link typically costs.
const HOT: f64 = 0.5;
const COLD: f64 = 0.05;

/// Scores the running plan's awake links, with those woken that the sleep rule needs. If no rates make them valid, or
/// nothing is running, it scores full power.
pub fn start(state: &mut State, running: Option<&[Level]>) {
    let choices = state.choices;
    if let Some(levels) = running {
        for &link in choices.optional.iter().filter(|link| levels.get(link.index()) == Some(&Level::ASLEEP)) {
            state.proposal.try_sleep(link);
        }
        state.decide(f64::INFINITY);
    }
    if state.best.is_none() {
        state.go_to(|_| true);
    }
}

/// Puts links to sleep for as long as that saves, the least loaded first. It takes many at once while that works,
/// since a large network can afford few scores.
pub fn descend(state: &mut State) {
    let choices = state.choices;
    let mut waiting = choices.optional.clone();
    let mut batch = waiting.len().div_ceil(8);
    while !waiting.is_empty() && !state.meter.exhausted() {
        let load = |link: LinkId| {
            let LinkChoices { rates, asleep, .. } = &choices.links[link.index()];
            (1.0 + choices.load(state.routes.loads(), link)) / (rates[0].cost - asleep).max(1) as f64
        };
        waiting.sort_by(|&a, &b| load(b).total_cmp(&load(a)));
        state.meter.spend(2 * waiting.len());
        while state.proposal.toggled.len() < batch
            && let Some(link) = waiting.pop()
        {
            state.proposal.try_sleep(link);
        }
        let tried = state.proposal.toggled.clone();
        if state.decide(state.total()) {
            batch += batch.div_ceil(4);
        } else {
            batch = tried.len().div_ceil(2).max(1);
            waiting.extend(tried.iter().filter(|_| tried.len() > 1));
        }
    }
}

/// Anneals until the budget is used or the best plan costs `floor`. A warm search also ends when a cycle gains nothing.
pub fn anneal(state: &mut State, floor: impl Fn() -> Cost, is_warm: bool, rng: &mut SeededRng) {
    let (choices, meter) = (state.choices, state.meter);
    let scale = choices.typical_step();
    let is_done = |state: &State| meter.exhausted() || state.best_cost() <= floor() || choices.optional.is_empty();
    for cycle in 0u32.. {
        let (record, began) = (state.best_cost(), meter.used());
        let moves = choices.optional.len() as f64 * MOVES_PER_LINK * (1.0 + f64::from(cycle));
        for done in 0u32.. {
            let phase = (f64::from(done) / moves).max((meter.used() - began) / (1.0 - began));
            if is_done(state) {
                return;
            } else if phase >= 1.0 {
                break;
            }
            state.proposal.draw(rng);
            state.decide(state.total() + scale * (HOT * (1.0 - phase) + COLD * phase) * rng.exponential());
        }
        if is_warm && cycle > 0 && state.best_cost() == record {
            return;
        }
        if let Some((_, levels)) = state.best.clone() {
            state.go_to(|link| levels[link.index()].is_awake());
        }
    }
}
