//! One thread's place in the search: its set of awake links, the sets that it has scored, and the best of them.

use std::collections::HashMap;

use super::choices::Choices;
use super::fit::{Fitter, Score};
use super::moves::Proposal;
use crate::model::{Level, LinkId};
use crate::routing::native::{Routes, Spf};
use crate::solve::Watcher;
use crate::solve::budget::Meter;
use crate::solve::instance::{Cost, watts};

/// What a broken rule adds to a score, in typical steps of one link.
const PENALTY: f64 = 4.0;
/// The scores are forgotten when there are this many, which is about 8 MB.
const MOST_SCORES: usize = 200_000;
/// From this many changes on, routing afresh is quicker than following them one by one.
const MANY_CHANGES: usize = 24;

pub struct State<'a> {
    pub choices: &'a Choices<'a>,
    pub meter: &'a Meter<'a>,
    pub proposal: Proposal<'a>,
    pub routes: Routes,
    pub score: Score,
    /// The cheapest valid plan so far.
    pub best: Option<(Cost, Vec<Level>)>,
    fitter: Fitter<'a>,
    spf: Spf,
    watcher: Watcher<'a>,
    /// Stands for the set of awake links.
    key: u64,
    scores: HashMap<u64, Score>,
}

impl<'a> State<'a> {
    /// At full power, and not yet scored.
    pub fn new(choices: &'a Choices<'a>, meter: &'a Meter<'a>, watcher: Watcher<'a>) -> Self {
        let mut routes = choices.full_power.clone();
        limit_hops(choices, &mut routes);
        Self {
            choices,
            meter,
            proposal: Proposal::new(choices),
            routes,
            score: Score { faults: f64::INFINITY, ..Score::default() },
            best: None,
            fitter: Fitter::new(choices, PENALTY * choices.typical_step()),
            spf: Spf::new(choices.graph.node_count()),
            watcher,
            key: 0,
            scores: HashMap::new(),
        }
    }

    pub fn total(&self) -> f64 {
        self.score.total(self.fitter.penalty)
    }

    pub fn best_cost(&self) -> Cost {
        self.best.as_ref().map_or(Cost::MAX, |best| best.0)
    }

    /// Moves to these awake links, which keep the sleep rule, if their total is at most `limit`.
    pub fn go_to(&mut self, awake: impl Fn(LinkId) -> bool, limit: f64) {
        for &link in &self.choices.optional {
            if awake(link) != self.proposal.awake[link.index()] {
                self.proposal.toggle(link);
            }
        }
        self.decide(limit);
    }

    /// Moves to the proposal if its total is at most `limit`, and else takes it back.
    pub fn decide(&mut self, limit: f64) -> bool {
        let key = self.proposal.toggled.iter().fold(self.key, |key, &link| key ^ link_key(link));
        let known = self.scores.get(&key).copied();
        let is_hopeless =
            known.map_or_else(|| self.least_cost() as f64, |score| score.total(self.fitter.penalty)) > limit;
        let accepted = !is_hopeless && self.try_proposal(key, known, limit);
        if accepted {
            self.key = key;
            self.proposal.toggled.clear();
        } else {
            self.proposal.take_back();
        }
        self.meter.spend(20 + std::mem::take(&mut self.spf.steps) + std::mem::take(&mut self.proposal.steps));
        accepted
    }

    /// With every awake link at its lowest rate.
    fn least_cost(&self) -> Cost {
        self.meter.spend(self.choices.links.len() / 4);
        let links = self.choices.links.iter().zip(&self.proposal.awake);
        links.map(|(link, &awake)| if awake { link.rates[0].cost } else { link.asleep }).sum()
    }

    fn try_proposal(&mut self, key: u64, known: Option<Score>, limit: f64) -> bool {
        let previous = self.reroute();
        let (meter, has_plan) = (self.meter, self.best.is_some());
        let out_of_time = |spf: &mut Spf| {
            meter.spend(std::mem::take(&mut spf.steps));
            has_plan && meter.exhausted()
        };
        let score = match known {
            Some(score) if score.complete => score,
            _ => self.fitter.fit(&self.routes, &mut self.spf, limit, out_of_time),
        };
        if self.scores.len() >= MOST_SCORES {
            self.scores.clear();
        }
        self.scores.insert(key, score);
        if score.complete && score.faults == 0.0 && score.cost < self.best_cost() {
            self.best = Some((score.cost, self.fitter.levels(&self.routes)));
            (self.watcher)(watts(score.cost));
        }
        let accepted = score.complete && score.total(self.fitter.penalty) <= limit;
        match previous {
            _ if accepted => {
                self.score = score;
                self.routes.commit();
            }
            Some(previous) => self.routes = previous,
            None => self.routes.roll_back(),
        }
        accepted
    }

    /// Brings the routes to the proposal. Returns the old ones if it has replaced them.
    fn reroute(&mut self) -> Option<Routes> {
        let (choices, Proposal { toggled, awake, .. }) = (self.choices, &self.proposal);
        if toggled.len() >= MANY_CHANGES {
            let mut routes = Routes::new(choices.problem, &choices.graph, |link| awake[link.index()], &mut self.spf);
            limit_hops(choices, &mut routes);
            return Some(std::mem::replace(&mut self.routes, routes));
        }
        // Waking first keeps the detours in between short.
        for wakes in [true, false] {
            for &link in toggled.iter().filter(|link| awake[link.index()] == wakes) {
                self.routes.toggle(link, &mut self.spf);
            }
        }
        None
    }
}

fn limit_hops(choices: &Choices, routes: &mut Routes) {
    if let Some(extra) = choices.problem.policy.max_extra_hops {
        routes.limit_hops(choices.problem, &choices.full_power, extra);
    }
}

/// Well-mixed bits for each link (SplitMix64), so that two sets practically never share a key.
fn link_key(link: LinkId) -> u64 {
    let bits = (u64::from(link.0) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}
