//! One thread's search over which links sleep: a greedy descent, then annealing in cycles.

use super::anneal::cool;
use super::choices::LinkChoices;
use super::moves::Proposal;
use super::score::Accuracy;
use super::state::State;
use crate::model::{Level, LinkId};
use crate::solve::WarmStart;
use crate::solve::cycles::Cycles;
use crate::solve::instance::Cost;
use crate::solve::rng::SeededRng;

/// The length of the first cycle; later ones grow.
const PROPOSALS_PER_LINK: f64 = 25.0;
/// The temperature at which a cycle starts, as a share of what an awake link's last step up costs on average.
const HOT: f64 = 0.6;
/// Up to this many sets of sleeping links are all tried without any annealing.
const FEW_SETS: f64 = 256.0;

/// Scores the running plan's awake links, with those woken that the sleep rule needs. If no rates make them valid, or
/// nothing is running, it scores full power.
pub fn start(state: &mut State, running: Option<&[Level]>) {
    let choices = state.choices;
    if let Some(levels) = running {
        for &link in choices.optional.iter().filter(|link| levels.get(link.index()) == Some(&Level::ASLEEP)) {
            state.proposal.try_sleep(link);
        }
        state.decide(f64::INFINITY, Accuracy::Exact);
    }
    if state.best.is_none() {
        state.go_to(|_| true, f64::INFINITY);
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
        if state.decide(state.score.total, Accuracy::Exact) {
            batch += batch.div_ceil(4);
        } else {
            batch = tried.len().div_ceil(2).max(1);
            waiting.extend(tried.iter().filter(|_| tried.len() > 1));
        }
    }
}

/// Goes on until the budget is used or the best plan is proved to be the best, and says whether it is. A warm search
/// also ends when a cycle gains little.
pub fn improve(state: &mut State, floor: impl Fn() -> Cost, warm: Option<&WarmStart>, rng: &mut SeededRng) -> bool {
    let (is_warm, cycles) = (warm.is_some(), Cycles::new(state.meter, state.choices.problem, warm));
    let is_optimal = |state: &State| state.best_cost() <= floor();
    let first_length = (1 + state.choices.optional.len()) as f64 * PROPOSALS_PER_LINK;
    for cycle in 0u32.. {
        if state.meter.exhausted() || is_optimal(state) {
            break;
        }
        // Trying every set is worth it once that is no more work than has been done already.
        if [0, 2, 8, 32].contains(&cycle)
            && let Some(sets) = list_sleeping_sets(state, (f64::from(cycle) * first_length).max(FEW_SETS) as usize)
        {
            return try_each(state, &sets);
        }
        let (record, mut hot) = (state.best_cost(), state.choices.penalty / 4.0);
        if let Some((_, levels)) = state.best.clone() {
            hot = HOT * state.choices.mean_step(&levels);
            if is_warm || !state.score.is_valid {
                state.go_to(|link| levels[link.index()].is_awake(), f64::INFINITY);
            }
        }
        // The prices of change keep a better plan close to the running one.
        if is_warm && cycle == 0 {
            hot /= 2.0;
        }
        cool(state, hot, first_length * (1.0 + f64::from(cycle) / 8.0), &cycles.begin(cycle), is_optimal, rng);
        if cycles.is_last(cycle, record, state.best_cost()) {
            break;
        }
    }
    is_optimal(state)
}

/// Every set of links that the sleep rule lets sleep together, unless there are more than `most`.
fn list_sleeping_sets(state: &State, most: usize) -> Option<Vec<Vec<LinkId>>> {
    let optional = &state.choices.optional;
    // Each part of the set that sleeps now is such a set.
    if optional.iter().filter(|link| !state.proposal.awake[link.index()]).count() > most.ilog2() as usize {
        return None;
    }
    let (mut proposal, mut sets, mut next) = (Proposal::new(state.choices), vec![Vec::new()], 0);
    while sets.len() <= most && !state.meter.exhausted() {
        if let Some(&link) = optional.get(next) {
            next += 1;
            sets.extend(proposal.try_sleep(link).then(|| proposal.toggled.clone()));
        } else if let Some(&last) = proposal.toggled.last() {
            proposal.toggle(last);
            next = optional.partition_point(|&link| link <= last);
        } else {
            return Some(sets);
        }
        state.meter.spend(4 + std::mem::take(&mut proposal.steps));
    }
    None
}

/// Says whether the budget was enough.
fn try_each(state: &mut State, sleeping_sets: &[Vec<LinkId>]) -> bool {
    state.set_band(0.0);
    sleeping_sets.iter().all(|asleep| {
        state.go_to(|link| !asleep.contains(&link), state.best_cost() as f64);
        !state.meter.exhausted()
    })
}
