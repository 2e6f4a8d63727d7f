//! One cycle of simulated annealing over the set of awake links.

use super::rates::WIDEST_BAND;
use super::score::Accuracy;
use super::state::State;
use crate::solve::cycles::Cycle;
use crate::solve::rng::SeededRng;

/// The temperature at which a cycle ends, as a share of its first.
const COLD: f64 = 0.13;
/// The band over which a jump in cost is spread narrows to nothing in this many stages.
const STAGES: f64 = 6.0;
/// Estimates drift, so after this many moves on them the score is made exact.
const MOVES_BETWEEN_CHECKS: u32 = 10;

/// From the temperature `hot` down, in this many proposals or the cycle's part of the budget.
pub fn cool(
    state: &mut State,
    hot: f64,
    proposals: f64,
    cycle: &Cycle,
    is_done: impl Fn(&State) -> bool,
    rng: &mut SeededRng,
) {
    let meter = state.meter;
    let mut checked = Checked { awake: state.proposal.awake.clone(), is_valid: state.score.is_valid, moves_since: 0 };
    for done in 0u32.. {
        let progress = f64::from(done) / proposals;
        let phase = progress.max(cycle.used());
        if phase >= 1.0 || meter.exhausted() || is_done(state) {
            break;
        }
        // A cycle that the budget cuts short has no time to undo much disorder.
        let haste = if phase > progress { (progress / phase).sqrt().sqrt() } else { 1.0 };
        state.set_band(WIDEST_BAND * (1.0 - (phase * STAGES).floor() / (STAGES - 1.0)));
        state.proposal.draw(state.routes.loads(), rng);
        meter.spend(10);
        let limit = state.score.total + haste * hot * (1.0 - phase * (1.0 - COLD)) * rng.exponential();
        if !state.proposal.toggled.is_empty() && state.decide(limit, Accuracy::Estimate) {
            checked.follow(state);
        }
    }
}

/// The last set whose score was exact.
struct Checked {
    awake: Vec<bool>,
    is_valid: bool,
    moves_since: u32,
}

impl Checked {
    /// Makes the score exact if that is due or it may be a record, and goes back if estimates have hidden a fault.
    fn follow(&mut self, state: &mut State) {
        self.moves_since += 1;
        if state.score.accuracy < Accuracy::Exact {
            let may_be_best = state.score.is_valid && state.score.cost < state.best_cost();
            if self.moves_since < MOVES_BETWEEN_CHECKS && !may_be_best {
                return;
            }
            state.decide(f64::INFINITY, Accuracy::Exact);
            if self.is_valid && !state.score.is_valid {
                state.go_to(|link| self.awake[link.index()], f64::INFINITY);
            }
        }
        self.awake.clone_from(&state.proposal.awake);
        (self.is_valid, self.moves_since) = (state.score.is_valid, 0);
    }
}
