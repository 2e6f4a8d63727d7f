//! The cheapest rate of each awake link, as the loads of one event after another come in.
//!
//! Beside the true cost it keeps the total that the search lowers. There each jump in a link's cost is spread over a
//! band of loads, so that a move gets credit for bringing a link near to a lower rate, and broken rules have a price.

use super::choices::Choices;
use crate::model::{Level, LinkId};
use crate::routing::native::Routes;
use crate::solve::instance::Cost;

pub const WIDEST_BAND: f64 = 0.5;
/// The least that a path that is too long costs, in penalties. No saving is worth it, but shortening it still pays.
pub const TOO_LONG: f64 = 100.0;
/// The share of a band that lies below the capacity at which the cost jumps.
const BAND_BELOW: f64 = 0.3;

pub struct Rates<'a> {
    choices: &'a Choices<'a>,
    /// The width of a band, as a share of its capacity. At zero, a valid plan's total is its cost.
    pub band: f64,
    pub cost: Cost,
    pub total: f64,
    pub is_valid: bool,
    /// By link: a position in its rates, and its part of the total.
    links: Vec<(usize, f64)>,
    /// By link: a need of capacity up to this changes nothing. Infinite while it sleeps.
    thresholds: Vec<f64>,
}

impl<'a> Rates<'a> {
    pub fn new(choices: &'a Choices<'a>) -> Self {
        let (links, thresholds) = (vec![(0, 0.0); choices.links.len()], vec![0.0; choices.links.len()]);
        Self { choices, band: 0.0, cost: 0, total: 0.0, is_valid: true, links, thresholds }
    }

    /// Starts again, from the paths and the loads with no failure.
    pub fn start(&mut self, routes: &Routes) {
        self.cost = 0;
        for (index, (link, &awake)) in self.choices.links.iter().zip(routes.adjacency().awake()).enumerate() {
            let slowest = link.rates.first().filter(|_| awake);
            let cost = slowest.map_or(link.asleep, |rate| rate.cost);
            self.links[index] = (0, cost as f64);
            self.thresholds[index] = slowest.map_or(f64::INFINITY, |rate| self.band_start(rate.capacity));
            self.cost += cost;
        }
        self.is_valid = routes.excess_hops() == 0;
        let faults = if self.is_valid { 0.0 } else { TOO_LONG + routes.excess_hops() as f64 };
        self.total = self.cost as f64 + self.choices.penalty * faults;
        for link in (0..self.links.len()).map(LinkId::new) {
            self.carry(link, self.choices.load(routes.loads(), link), None);
        }
    }

    /// Makes room for this load on the link, in the event of this cut or of none.
    #[inline]
    pub fn carry(&mut self, link: LinkId, load: f64, cut: Option<LinkId>) {
        // After a cut a link may fill its whole rate, which is the same as needing less of its capacity.
        let scale = if cut.is_some() { self.choices.problem.policy.max_utilization } else { 1.0 };
        if load * scale > self.thresholds[link.index()] {
            self.raise(link, load, scale, cut);
        }
    }

    /// The most that every link could take on after a cut with no change to the total, beside these loads by arc.
    pub fn least_room(&self, loads: &[f64]) -> f64 {
        let scale = 1.0 / self.choices.problem.policy.max_utilization;
        let room = |(link, threshold): (usize, &f64)| threshold * scale - self.choices.load(loads, LinkId::new(link));
        self.thresholds.iter().enumerate().map(room).fold(f64::INFINITY, f64::min)
    }

    /// By link.
    pub fn levels(&self, routes: &Routes) -> Vec<Level> {
        let links = self.choices.links.iter().zip(&self.links).zip(routes.adjacency().awake());
        links.map(|((link, fit), &awake)| if awake { link.rates[fit.0].level } else { Level::ASLEEP }).collect()
    }

    fn raise(&mut self, link: LinkId, load: f64, scale: f64, cut: Option<LinkId>) {
        let (rates, need) = (&self.choices.links[link.index()].rates, load * scale);
        let (old_rate, old_total) = self.links[link.index()];
        let rate = (old_rate..rates.len()).find(|&rate| need <= rates[rate].capacity).unwrap_or(rates.len() - 1);
        let (mut total, mut threshold) = (rates[rate].cost as f64, rates[rate].capacity);
        if self.band > 0.0 {
            total = rates[0].cost as f64;
            for pair in rates.windows(2) {
                let start = self.band_start(pair[0].capacity);
                let share = (need - start) / (pair[0].capacity * self.band).max(1.0);
                total += share.clamp(0.0, 1.0) * (pair[1].cost - pair[0].cost) as f64;
                if share < 1.0 {
                    threshold = threshold.min(need.max(start));
                }
            }
        }
        if need > rates[rate].capacity {
            let limit = self.choices.excused_load(link, cut).unwrap_or(rates[rate].capacity / scale);
            if load > limit {
                // Overloads get dearer as the band narrows, so that a cycle ends without any.
                let weight = 1.1 / (0.1 + self.band / WIDEST_BAND);
                total += self.choices.penalty * weight * (0.25 + 4.0 * (load / limit.max(1.0) - 1.0));
                self.is_valid = false;
            }
        }
        self.links[link.index()] = (rate, total.max(old_total));
        self.thresholds[link.index()] = threshold;
        self.cost += rates[rate].cost - rates[old_rate].cost;
        self.total += (total - old_total).max(0.0);
    }

    fn band_start(&self, capacity: f64) -> f64 {
        capacity * (1.0 - BAND_BELOW * self.band)
    }
}
