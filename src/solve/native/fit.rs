//! The cheapest rates for one set of awake links. A rate moves no route, so each link takes the least that fits.
//!
//! Each event can only raise the cost. So the work stops as soon as the cost is known to be too high, and the cuts
//! that have lately raised it are tried first.

use super::choices::Choices;
use crate::model::{Level, LinkId};
use crate::routing::native::{Routes, Spf};
use crate::solve::instance::Cost;

pub struct Fitter<'a> {
    choices: &'a Choices<'a>,
    /// What one broken rule adds to a score.
    pub penalty: f64,
    /// By link: a position in its rates, and that rate's capacity, which is infinite while it sleeps.
    rates: Vec<u8>,
    capacities: Vec<f64>,
    /// By link: the largest share by which it is over its limit at its highest rate.
    overloads: Vec<f64>,
    /// The links whose cut a plan must survive, in the order in which to try them.
    cuts: Vec<LinkId>,
    loads: Vec<f64>,
    score: Score,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Score {
    pub cost: Cost,
    /// Zero for a valid plan. It grows with the number and the size of overloads and of paths that are too long.
    pub faults: f64,
    /// If not, some cuts were left out, and the true figures may be higher.
    pub complete: bool,
}

impl Score {
    pub fn total(self, penalty: f64) -> f64 {
        self.cost as f64 + penalty * self.faults
    }
}

impl<'a> Fitter<'a> {
    pub fn new(choices: &'a Choices<'a>, penalty: f64) -> Self {
        let (count, links) = (choices.links.len(), choices.problem.network.link_ids());
        let mut cuts: Vec<_> = links.filter(|link| choices.links[link.index()].may_be_cut).collect();
        let load = |link| choices.load(choices.full_power.loads(), link);
        cuts.sort_by(|&a, &b| load(b).total_cmp(&load(a)));
        Self {
            choices,
            penalty,
            rates: vec![0; count],
            capacities: vec![0.0; count],
            overloads: vec![0.0; count],
            cuts,
            loads: Vec::new(),
            score: Score::default(),
        }
    }

    /// Stops early if the total is sure to be over `limit`, or if `give_up` says so, given the steps so far.
    pub fn fit(&mut self, routes: &Routes, spf: &mut Spf, limit: f64, give_up: impl Fn(&mut Spf) -> bool) -> Score {
        let awake = routes.adjacency().awake();
        let faults = if routes.excess_hops() > 0 { 1.0 + (routes.excess_hops() as f64).sqrt() / 4.0 } else { 0.0 };
        self.score = Score { cost: 0, faults, complete: false };
        self.rates.fill(0);
        self.overloads.fill(0.0);
        for ((link, &awake), capacity) in self.choices.links.iter().zip(awake).zip(&mut self.capacities) {
            let slowest = link.rates.first().filter(|_| awake);
            self.score.cost += slowest.map_or(link.asleep, |rate| rate.cost);
            *capacity = slowest.map_or(f64::INFINITY, |rate| rate.capacity);
        }
        self.make_room(routes.loads(), None);
        spf.steps += 2 * awake.len();

        let mut least_room = self.least_room(routes.loads());
        for position in 0..self.cuts.len() {
            let (cut, before) = (self.cuts[position], self.score);
            if before.total(self.penalty) > limit {
                return self.score;
            }
            // A cut moves only the traffic that crossed the link, so no other link gains more than that.
            if !awake[cut.index()] || routes.loads()[cut.arc(0).index()..][..2].iter().sum::<f64>() <= least_room {
                continue;
            }
            if give_up(spf) {
                return self.score;
            }
            let mut loads = std::mem::take(&mut self.loads);
            routes.loads_after(cut, spf, &mut loads);
            self.make_room(&loads, Some(cut));
            self.loads = loads;
            spf.steps += awake.len() / 4;
            if self.score != before {
                least_room = self.least_room(routes.loads());
                let front = if self.score.total(self.penalty) > limit { 0 } else { position / 2 };
                self.cuts[front..=position].rotate_right(1);
            }
        }
        Score { complete: true, ..self.score }
    }

    /// By link, from the last fit.
    pub fn levels(&self, routes: &Routes) -> Vec<Level> {
        let links = self.choices.links.iter().zip(&self.rates).zip(routes.adjacency().awake());
        links
            .map(|((link, &rate), &awake)| if awake { link.rates[usize::from(rate)].level } else { Level::ASLEEP })
            .collect()
    }

    /// Speeds up the links that these loads do not fit.
    fn make_room(&mut self, loads: &[f64], cut: Option<LinkId>) {
        // After a cut a link may fill its whole rate.
        let scale = if cut.is_some() { self.choices.problem.policy.max_utilization } else { 1.0 };
        for index in 0..self.capacities.len() {
            let link = LinkId::new(index);
            let load = self.choices.load(loads, link);
            while load * scale > self.capacities[index] {
                let (rates, position) = (&self.choices.links[index].rates, usize::from(self.rates[index]));
                let Some(faster) = rates.get(position + 1) else {
                    self.note_overload(link, load, self.capacities[index] / scale, cut);
                    break;
                };
                self.score.cost += faster.cost - rates[position].cost;
                self.capacities[index] = faster.capacity;
                self.rates[index] += 1;
            }
        }
    }

    fn note_overload(&mut self, link: LinkId, load: f64, limit: f64, cut: Option<LinkId>) {
        let limit = self.choices.excused_load(link, cut).unwrap_or(limit);
        let (overload, known) = (2.0 - limit / load, &mut self.overloads[link.index()]);
        if load > limit && overload > *known {
            self.score.faults += overload - *known;
            *known = overload;
        }
    }

    /// The most that every link could take on after a cut, at its present rate.
    fn least_room(&self, loads: &[f64]) -> f64 {
        let scale = 1.0 / self.choices.problem.policy.max_utilization;
        let room = |(link, capacity): (usize, &f64)| capacity * scale - self.choices.load(loads, LinkId::new(link));
        self.capacities.iter().enumerate().map(room).fold(f64::INFINITY, f64::min)
    }
}
