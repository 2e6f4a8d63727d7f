//! The peak to plan for, by pair.
//!
//! Pairs do not all peak at once, so the sum of their peaks overstates what any link will carry. Each node's traffic
//! shows by how much: its own peak against the sum of its pairs' peaks.

use std::time::Duration;

use super::peak::Peaks;
use crate::model::{Moment, NodeId};

#[derive(Clone, Debug)]
pub struct Forecast {
    /// By pair: the totals that it is part of, which are each node's traffic out and then each node's traffic in.
    totals_of: Vec<[usize; 2]>,
    total_count: usize,
    pairs: Peaks,
    totals: Peaks,
}

impl Forecast {
    pub fn new(nodes: usize, pairs: &[(NodeId, NodeId)], window: Duration) -> Self {
        Self {
            totals_of: pairs.iter().map(|(from, to)| [from.index(), nodes + to.index()]).collect(),
            total_count: 2 * nodes,
            pairs: Peaks::new(window, pairs.len()),
            totals: Peaks::new(window, 2 * nodes),
        }
    }

    pub fn observe(&mut self, now: Moment, rates: &[f64]) {
        self.pairs.observe(now, rates.iter().copied());
        self.totals.observe(now, self.sum(rates));
    }

    /// Between each pair's latest rate and its own peak, so that every node's traffic reaches at least its peak.
    pub fn rates(&self, latest: &[f64]) -> Vec<f64> {
        let peaks: Vec<f64> = self.pairs.highest().collect();
        let sums = self.sum(latest).into_iter().zip(self.sum(&peaks));
        let coincidence =
            |((now, apart), together): ((f64, f64), f64)| ((together - now) / (apart - now).max(1.0)).min(1.0);
        let shares: Vec<f64> = sums.zip(self.totals.highest()).map(coincidence).collect();
        let rate =
            |((now, peak), &[from, to]): ((&f64, f64), &[usize; 2])| now + (peak - now) * shares[from].max(shares[to]);
        latest.iter().zip(peaks).zip(&self.totals_of).map(rate).collect()
    }

    fn sum(&self, rates: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.total_count];
        for (totals, rate) in self.totals_of.iter().zip(rates) {
            totals.iter().for_each(|&total| sums[total] += rate);
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three nodes that all talk to each other, at 100 bit/s but for the pairs that each sample names.
    fn forecast_after(samples: &[&[usize]]) -> Vec<f64> {
        let pairs = [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)].map(|(from, to)| (NodeId(from), NodeId(to)));
        let mut forecast = Forecast::new(3, &pairs, Duration::from_secs(60));
        for busy in samples {
            let rates: Vec<_> = (0..6).map(|pair| if busy.contains(&pair) { 200.0 } else { 100.0 }).collect();
            forecast.observe(Moment(0), &rates);
        }
        forecast.rates(&[100.0; 6])
    }

    #[test]
    fn peaks_count_in_full_alone_or_together_but_not_in_turn() {
        assert_eq!(forecast_after(&[&[0], &[]]), [200.0, 100.0, 100.0, 100.0, 100.0, 100.0]);
        assert_eq!(forecast_after(&[&[0, 1, 2, 3, 4, 5], &[]]), [200.0; 6]);
        assert_eq!(forecast_after(&[&[0], &[1], &[2], &[3], &[4], &[5], &[]]), [150.0; 6]);
    }
}
