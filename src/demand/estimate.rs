//! The traffic matrix from port counters alone.
//!
//! Each counter is a sum over the pairs that pass it, and there are far more pairs than counters. Of all matrices that
//! give the measured sums, iterative proportional fitting finds the one nearest (in relative entropy) to a prior. It
//! only multiplies, so no rate turns negative. The prior is the previous fit, which keeps what earlier routings
//! revealed, drawn slowly toward the gravity model.

use std::time::Duration;

use super::{Measured, Routing, known};
use crate::model::{Network, NodeId};

/// How long the prior takes to give way to the gravity model.
const MEMORY: Duration = Duration::from_secs(6 * 3600);
/// No pair starts a fit below this share of the mean pair, or one that was silent could never return.
const SEED_SHARE: f64 = 1e-3;
/// Each counter starts a fit with this share left to traffic of no pair, which grows only where pairs cannot serve.
const SPARE_SHARE: f64 = 1e-8;
/// The fit ends when every counter is met this closely.
const TOLERANCE: f64 = 2e-3;
/// It also ends after about this many multiplications. The next fit goes on from there.
const WORK: usize = 8_000_000;
const SWEEPS: std::ops::RangeInclusive<usize> = 8..=200;
/// A pair with this share on an arc is not split by multipath there.
const WHOLE: f32 = 0.999;
/// Multipath counts as uneven where a fit misses one of its arcs by this share of the busiest.
const UNEVEN: f64 = 0.25;
/// Stands in for a rate of zero, in bit/s, which would erase the proportions between pairs.
const TRICKLE: f64 = 1e-3;

/// The counters are numbered: each node's ingress, each node's egress, then each arc.
#[derive(Clone, Debug)]
pub struct Estimator {
    nodes: usize,
    /// The caller's pairs, then each node that can pass traffic between two of its edge ports, paired with itself.
    pairs: Vec<(NodeId, NodeId)>,
    routing: Option<Routing>,
    /// By counter: the pairs that pass it under that routing, with their shares.
    passing: Vec<Vec<(u32, f32)>>,
    /// By counter: traffic of no pair, with which any readings can be met.
    spare: Vec<f64>,
    /// By pair; empty until something is measured.
    rates: Vec<f64>,
    /// The same, as they were before that routing.
    earlier_rates: Vec<f64>,
    /// By counter, at the last fit.
    readings: Vec<Option<f64>>,
}

impl Estimator {
    pub fn new(network: &Network, pairs: &[(NodeId, NodeId)]) -> Self {
        let nodes = network.nodes.len();
        let counters = 2 * nodes + 2 * network.links.len();
        let local = network.node_ids().filter(|&node| network.node(node).edge_ports.len() > 1);
        let pairs = pairs.iter().copied().chain(local.map(|node| (node, node))).collect();
        let (passing, spare) = (vec![Vec::new(); counters], vec![0.0; counters]);
        Self {
            nodes,
            pairs,
            routing: None,
            passing,
            spare,
            rates: Vec::new(),
            earlier_rates: Vec::new(),
            readings: Vec::new(),
        }
    }

    /// The rates by pair, `elapsed` after the last call; `None` if nothing was measured.
    pub fn update(&mut self, elapsed: Duration, routing: &Routing, measured: &Measured) -> Option<&[f64]> {
        let readings = self.readings(measured);
        let highest = readings.iter().flatten().copied().reduce(f64::max)?;
        if self.routing.as_ref() != Some(routing) {
            if self.is_misled_by_hashing() {
                self.rates.clone_from(&self.earlier_rates);
            }
            self.earlier_rates.clone_from(&self.rates);
            self.follow(routing);
        }
        let mut pull = 1.0 - (-elapsed.as_secs_f64() / MEMORY.as_secs_f64()).exp();
        if self.rates.is_empty() {
            // A fit of equal rates tells what starts and ends at the nodes that have no edge ports.
            self.rates = vec![highest / self.nodes as f64; self.pairs.len()];
            self.fit(&readings);
            pull = 1.0;
        }
        self.draw_toward_gravity(&readings, pull);
        self.fit(&readings);
        self.readings = readings;
        Some(&self.rates)
    }

    /// By pair: the most that its rate can be, which is the lowest reading among the counters that all of it passes.
    pub fn upper_bounds(&self) -> Vec<f64> {
        let mut bounds = vec![f64::INFINITY; self.pairs.len()];
        for (passing, reading) in self.passing.iter().zip(&self.readings) {
            for &(pair, _) in passing.iter().filter(|&&(_, share)| share >= WHOLE) {
                bounds[pair as usize] = bounds[pair as usize].min(reading.unwrap_or(f64::INFINITY));
            }
        }
        bounds
    }

    /// Whether multipath has split traffic far from evenly, as it does with a few large flows. The fit then moves rates
    /// to the wrong pairs, and later routings may never show that.
    fn is_misled_by_hashing(&self) -> bool {
        let is_split = |counter: &usize| self.passing[*counter].iter().any(|&(_, share)| share < WHOLE);
        let (mut busiest, mut worst_miss) = (0.0_f64, 0.0_f64);
        for counter in (0..self.readings.len()).filter(is_split) {
            let Some(reading) = self.readings[counter] else { continue };
            busiest = busiest.max(reading);
            worst_miss = worst_miss.max((reading - self.explained(counter)).abs());
        }
        worst_miss > UNEVEN * busiest
    }

    fn readings(&self, measured: &Measured) -> Vec<Option<f64>> {
        let arcs = self.passing.len() - 2 * self.nodes;
        let lists = [(&measured.ingress, self.nodes), (&measured.egress, self.nodes), (&measured.arcs, arcs)];
        let readings = lists.into_iter().flat_map(|(list, count)| (0..count).map(|index| known(list, index)));
        readings.map(|reading| reading.map(|bps| bps.max(TRICKLE))).collect()
    }

    fn follow(&mut self, routing: &Routing) {
        self.passing.iter_mut().for_each(Vec::clear);
        let paths = routing.paths().chain(std::iter::repeat(&[][..]));
        for (pair, (&(from, to), path)) in (0..).zip(self.pairs.iter().zip(paths)) {
            self.passing[from.index()].push((pair, 1.0));
            self.passing[self.nodes + to.index()].push((pair, 1.0));
            for &(arc, share) in path {
                self.passing[2 * self.nodes + arc.index()].push((pair, share.clamp(0.0, 1.0)));
            }
        }
        self.routing = Some(routing.clone());
    }

    /// Under gravity, a pair's rate is in proportion to what enters at its source and what leaves at its destination.
    fn draw_toward_gravity(&mut self, readings: &[Option<f64>], pull: f64) {
        let mass = |counter: usize| readings[counter].unwrap_or_else(|| self.explained(counter).max(TRICKLE));
        let masses: Vec<f64> = (0..2 * self.nodes).map(mass).collect();
        let (sources, destinations) = masses.split_at(self.nodes);
        let gravity = self.pairs.iter().map(|(from, to)| sources[from.index()] * destinations[to.index()]);
        let total = self.rates.iter().sum::<f64>().max(TRICKLE);
        let scale = total / gravity.clone().sum::<f64>();
        let seed = SEED_SHARE * total / self.pairs.len() as f64;
        for (rate, gravity) in self.rates.iter_mut().zip(gravity.map(|product| product * scale)) {
            *rate = (*rate + pull * (gravity - *rate)).max(seed);
        }
    }

    fn fit(&mut self, readings: &[Option<f64>]) {
        let counters = || readings.iter().enumerate().filter_map(|(counter, reading)| Some((counter, (*reading)?)));
        self.follow_total(readings);
        for (counter, reading) in counters() {
            self.spare[counter] = SPARE_SHARE * self.explained(counter).clamp(TRICKLE, reading);
        }
        let entries: usize = self.passing.iter().map(Vec::len).sum();
        for _ in 0..(WORK / entries.max(1)).clamp(*SWEEPS.start(), *SWEEPS.end()) {
            let misses = counters().map(|(counter, reading)| self.meet(counter, reading));
            if misses.fold(0.0, f64::max) < TOLERANCE {
                break;
            }
        }
    }

    /// Applies the rise or fall that all links share, since the sweeps would need long to spread a large one evenly.
    /// With a reading missing it does nothing: that would also scale pairs of which nothing is known.
    fn follow_total(&mut self, readings: &[Option<f64>]) {
        let arcs = (2 * self.nodes..readings.len()).filter(|&counter| !self.passing[counter].is_empty());
        if let Some(measured) = arcs.clone().map(|counter| readings[counter]).sum::<Option<f64>>() {
            let explained: f64 = arcs.map(|counter| self.explained(counter)).sum();
            self.rates.iter_mut().for_each(|rate| *rate *= measured.max(TRICKLE) / explained.max(TRICKLE));
        }
    }

    /// Scales all that passes a counter toward its reading, and returns the share by which it was off.
    fn meet(&mut self, counter: usize, reading: f64) -> f64 {
        let factor = reading / (self.explained(counter) + self.spare[counter]).max(f64::EPSILON);
        for &(pair, share) in &self.passing[counter] {
            let share = f64::from(share);
            self.rates[pair as usize] *= (1.0 - share) + share * factor;
        }
        self.spare[counter] *= factor;
        if self.passing[counter].is_empty() { 0.0 } else { (factor - 1.0).abs() }
    }

    fn explained(&self, counter: usize) -> f64 {
        self.passing[counter].iter().map(|&(pair, share)| self.rates[pair as usize] * f64::from(share)).sum()
    }
}
