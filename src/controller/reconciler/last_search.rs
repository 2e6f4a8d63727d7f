//! Spares a search for a saving while nothing has changed since one that found none.

use super::Shared;
use crate::controller::context::Context;
use crate::model::Level;
use crate::planner::Job;

/// A search that found no saving is repeated once a load has fallen by this share, or another link may slow down.
const DECLINE: f64 = 0.03;
/// Failing that, it is repeated with another seed after 1, 2, 4 and more turns, but at most this many.
const MOST_TURNS_SKIPPED: u32 = 64;
/// In a large network some load has always fallen, and a search is costly. So after each, whatever has changed, a turn
/// is skipped for every so many links, up to this many turns.
const LINKS_PER_TURN: usize = 25;
const LONGEST_REST: usize = 12;

#[derive(Debug, Default)]
pub struct LastSearch {
    /// What the last search for a saving saw, if it is running or has found none.
    fruitless: Option<Search>,
    /// The turns that are yet to be skipped for the network's size.
    rest: usize,
}

#[derive(Debug)]
struct Search {
    forecast: Vec<f64>,
    may_slow: Vec<bool>,
    /// The turns to skip before the next search, and how many of them have passed.
    pause: (u32, u32),
}

impl LastSearch {
    /// Counts a turn for saving, and says whether a search could find what the last one did not.
    pub fn may_find_saving(&mut self, context: &Context, shared: &Shared) -> bool {
        if self.rest > 0 {
            self.rest -= 1;
            return false;
        }
        let Some(last) = &mut self.fruitless else { return true };
        let may_slow = shared.may_slow(context).into_iter().zip(&last.may_slow);
        let forecast = shared.telemetry.forecast(&shared.fabric.levels());
        if may_slow.into_iter().any(|(now, &then)| now && !then)
            || shared.has_risen(&forecast.rates, &last.forecast, DECLINE)
        {
            last.pause = (0, 0);
        }
        last.pause.1 += 1;
        last.pause.1 > last.pause.0
    }

    pub fn begin(&mut self, job: &Job) {
        if job.may_slow.contains(&true) {
            self.rest = (job.may_slow.len() / LINKS_PER_TURN).min(LONGEST_REST);
            let pause = self.fruitless.as_ref().map_or(1, |last| (2 * last.pause.0).clamp(1, MOST_TURNS_SKIPPED));
            self.fruitless = Some(Search {
                forecast: job.forecast.rates.clone(),
                may_slow: job.may_slow.clone(),
                pause: (pause, 0),
            });
        }
    }

    /// After links or routes have changed.
    pub fn forget(&mut self) {
        self.fruitless = None;
    }
}

impl Shared {
    /// Whether the second rates load some link by this share more than the first. Loads far below its slowest rate do not count.
    pub fn has_risen(&self, first: &[f64], second: &[f64], share: f64) -> bool {
        let fabric = &self.fabric;
        let (Some(first), Some(second)) = (self.telemetry.loads(first), self.telemetry.loads(second)) else {
            return true;
        };
        fabric.network.link_ids().any(|link| {
            let (first, second) = (fabric.link_load(link, &first), fabric.link_load(link, &second));
            second > first + share * first.max(fabric.rate(link, Level(1)) / 4.0)
        })
    }
}
