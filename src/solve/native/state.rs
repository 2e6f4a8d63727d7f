//! One thread's place in the search: its set of awake links, the sets that it has scored, and the best of them.

use std::collections::HashMap;

use super::choices::Choices;
use super::moves::Proposal;
use super::rates::TOO_LONG;
use super::score::{Accuracy, Request, Score, Scorer};
use crate::model::{Level, LinkId};
use crate::routing::native::{Routes, Spf};
use crate::solve::Watcher;
use crate::solve::budget::Meter;
use crate::solve::instance::{Cost, watts};

/// The scores are forgotten when there are this many, which is about 10 MB.
const MOST_SCORES: usize = 200_000;
/// From this many changes on, routing afresh is quicker than following them one by one.
const MANY_CHANGES: usize = 16;

pub struct State<'a> {
    pub choices: &'a Choices<'a>,
    pub meter: &'a Meter<'a>,
    pub proposal: Proposal<'a>,
    pub routes: Routes,
    pub score: Score,
    /// The cheapest valid plan so far. Its score was exact.
    pub best: Option<(Cost, Vec<Level>)>,
    scorer: Scorer<'a>,
    spf: Spf,
    watcher: Watcher<'a>,
    /// Stands for the set of awake links, and the band that it is scored with.
    key: u64,
    scores: HashMap<u64, Score>,
}

impl<'a> State<'a> {
    /// At full power, and not yet scored.
    pub fn new(choices: &'a Choices<'a>, meter: &'a Meter<'a>, watcher: Watcher<'a>) -> Self {
        Self {
            choices,
            meter,
            proposal: Proposal::new(choices),
            routes: with_hop_limits(choices, choices.full_power.clone()),
            score: Score { cost: Cost::MAX, is_valid: false, total: f64::INFINITY, accuracy: Accuracy::Unfinished },
            best: None,
            scorer: Scorer::new(choices),
            spf: Spf::new(choices.graph.node_count()),
            watcher,
            key: 0,
            scores: HashMap::new(),
        }
    }

    pub fn best_cost(&self) -> Cost {
        self.best.as_ref().map_or(Cost::MAX, |best| best.0)
    }

    /// See [`Rates::band`](super::rates::Rates::band).
    pub fn set_band(&mut self, band: f64) {
        let old = std::mem::replace(&mut self.scorer.rates.band, band);
        if old != band {
            self.key ^= old.to_bits() ^ band.to_bits();
            self.decide(f64::INFINITY, Accuracy::Exact);
        }
    }

    /// Moves to these awake links, which keep the sleep rule, if their total is at most `limit`.
    pub fn go_to(&mut self, awake: impl Fn(LinkId) -> bool, limit: f64) {
        for &link in &self.choices.optional {
            if awake(link) != self.proposal.awake[link.index()] {
                self.proposal.toggle(link);
            }
        }
        self.decide(limit, Accuracy::Exact);
    }

    /// Moves to the proposal if its total is at most `limit`, and else takes it back. With no proposal, it scores the
    /// present set again.
    pub fn decide(&mut self, limit: f64, accuracy: Accuracy) -> bool {
        let key = self.proposal.toggled.iter().fold(self.key, |key, &link| key ^ link_key(link));
        let known = self.scores.get(&key).filter(|score| accuracy < Accuracy::Exact || score.accuracy == accuracy);
        let accepted = known.is_none_or(|score| score.total <= limit) && self.try_proposal(key, limit, accuracy);
        if accepted {
            self.key = key;
            self.proposal.toggled.clear();
        } else {
            self.proposal.take_back();
        }
        self.meter.spend(20 + std::mem::take(&mut self.spf.steps) + std::mem::take(&mut self.proposal.steps));
        accepted
    }

    fn try_proposal(&mut self, key: u64, limit: f64, accuracy: Accuracy) -> bool {
        let (choices, awake) = (self.choices, &self.proposal.awake);
        let slowest =
            choices.links.iter().zip(awake).map(|(link, &awake)| if awake { link.rates[0].cost } else { link.asleep });
        let cost: Cost = slowest.sum();
        self.spf.steps += awake.len() / 4;
        if cost as f64 > limit {
            return false;
        }
        let too_long = Score {
            cost,
            is_valid: false,
            total: cost as f64 + TOO_LONG * choices.penalty,
            accuracy: Accuracy::Unfinished,
        };
        let previous = (self.proposal.toggled.len() >= MANY_CHANGES).then(|| {
            let routes = Routes::new(choices.problem, &choices.graph, |link| awake[link.index()], &mut self.spf);
            std::mem::replace(&mut self.routes, with_hop_limits(choices, routes))
        });
        let is_routed = previous.is_some() || self.follow_changes(too_long.total > limit);
        let score = if is_routed { self.score_routes(limit, accuracy) } else { too_long };
        self.remember(key, score);
        let accepted = score.accuracy >= accuracy && score.total <= limit;
        match previous {
            _ if accepted => {
                self.score = score;
                self.routes.commit();
                self.scorer.adopt();
            }
            Some(previous) => self.routes = previous,
            None => self.routes.roll_back(),
        }
        accepted
    }

    /// Brings the routes to the proposal. If `strict`, it may stop at a path that is too long, and return false.
    fn follow_changes(&mut self, strict: bool) -> bool {
        let Proposal { toggled, awake, .. } = &self.proposal;
        // Waking first keeps the detours in between short.
        let changes = |wakes| toggled.iter().filter(move |link| awake[link.index()] == wakes);
        for (&link, done) in changes(true).chain(changes(false)).zip(1..) {
            if strict && done == toggled.len() {
                return self.routes.toggle_within_limits(link, &mut self.spf);
            }
            self.routes.toggle(link, &mut self.spf);
        }
        true
    }

    fn score_routes(&mut self, limit: f64, accuracy: Accuracy) -> Score {
        let (meter, has_plan) = (self.meter, self.best.is_some());
        let out_of_time = |spf: &mut Spf| {
            meter.spend(std::mem::take(&mut spf.steps));
            has_plan && meter.exhausted()
        };
        let request = Request { routes: &self.routes, changed: &self.proposal.toggled, accuracy, limit };
        let score = self.scorer.score(request, &mut self.spf, out_of_time);
        if score.accuracy == Accuracy::Exact && score.is_valid && score.cost < self.best_cost() {
            self.best = Some((score.cost, self.scorer.rates.levels(&self.routes)));
            (self.watcher)(watts(score.cost));
        }
        score
    }

    fn remember(&mut self, key: u64, score: Score) {
        if self.scores.len() >= MOST_SCORES {
            self.scores.clear();
        }
        let known = self.scores.entry(key).or_insert(score);
        if known.accuracy < Accuracy::Exact {
            *known = score;
        }
    }
}

fn with_hop_limits(choices: &Choices, mut routes: Routes) -> Routes {
    if let Some(extra) = choices.problem.policy.max_extra_hops {
        routes.limit_hops(choices.problem, &choices.full_power, extra);
    }
    routes
}

/// Well-mixed bits for each link (SplitMix64), so that two sets practically never share a key.
fn link_key(link: LinkId) -> u64 {
    let bits = (u64::from(link.0) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
