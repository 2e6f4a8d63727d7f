//! The present demand and its forecast, whichever the source.

use std::time::Duration;

use super::estimate::Estimator;
use super::forecast::Forecast;
use super::peak::Peaks;
use super::trend::Trend;
use super::{DemandSettings, Matrix, Measured, Routing, Source, is_rate, known};
use crate::model::{BitRate, Moment, Network, NodeId};

/// Boxes sample at different instants, so the counters along one path disagree by up to this share.
const SKEW: f64 = 0.1;
/// Unexplained load enters the forecast once it has lasted for this many measurements.
const LASTING: usize = 3;
/// It leaves again this soon: it cannot be rerouted, so it pins its link, and it may have been only a lagging fit.
const BACKGROUND_WINDOW: Duration = Duration::from_secs(300);
/// A pair may be this many times its estimate: gravity spreads each of a few large flows over several pairs.
const WORST_ERROR: f64 = 3.0;

/// Follows the demand between a fixed list of pairs.
#[derive(Clone, Debug)]
pub struct Tracker {
    /// Present where the source is `Estimate`.
    estimator: Option<Estimator>,
    margin: f64,
    noise: f64,
    observed_at: Option<Moment>,
    peak_window: Duration,
    /// For how long it has followed the traffic.
    watched: Duration,
    rates: Vec<f64>,
    /// By arc: the load that no pair explained in the last measurements, newest first.
    unexplained: Vec<[f64; LASTING]>,
    forecast: Forecast,
    trend: Trend,
    background_peaks: Peaks,
}

impl Tracker {
    /// Unexplained load below `noise` is not background.
    pub fn new(network: &Network, pairs: &[(NodeId, NodeId)], settings: &DemandSettings, noise: BitRate) -> Self {
        let arcs = 2 * network.links.len();
        Self {
            estimator: (settings.source == Source::Estimate).then(|| Estimator::new(network, pairs)),
            margin: settings.margin(),
            noise: noise.as_f64(),
            observed_at: None,
            peak_window: settings.peak_window,
            watched: Duration::ZERO,
            rates: vec![0.0; pairs.len()],
            unexplained: vec![[0.0; LASTING]; arcs],
            forecast: Forecast::new(network.nodes.len(), pairs, settings.peak_window),
            trend: Trend::new(pairs.len()),
            background_peaks: Peaks::new(settings.peak_window.min(BACKGROUND_WINDOW), arcs),
        }
    }

    /// Takes one measurement. They may come at any spacing, from a second to many minutes.
    pub fn observe(&mut self, now: Moment, routing: &Routing, measured: &Measured) {
        let elapsed = self.observed_at.replace(now).map_or(Duration::ZERO, |then| now.since(then));
        self.watched += elapsed;
        let rates = measured.pairs.as_deref().or_else(|| self.estimator.as_mut()?.update(elapsed, routing, measured));
        for (kept, &rate) in self.rates.iter_mut().zip(rates.unwrap_or_default()).filter(|(_, rate)| is_rate(**rate)) {
            *kept = rate;
        }
        let explained = routing.loads(&self.rates, self.unexplained.len());
        for (arc, (history, explained)) in self.unexplained.iter_mut().zip(explained).enumerate() {
            if let Some(load) = known(&measured.arcs, arc) {
                let rest = load - explained;
                history.rotate_right(1);
                history[0] = if rest > self.noise.max(SKEW * load) { rest } else { 0.0 };
            }
        }
        self.forecast.observe(now, &self.rates);
        self.trend.observe(now, &self.rates);
        let lasting = self.unexplained.iter().map(|history| history.iter().copied().fold(f64::MAX, f64::min));
        self.background_peaks.observe(now, lasting);
    }

    /// The latest traffic with the margin for its error: what a rollout must carry.
    pub fn current(&self) -> Matrix {
        Matrix { rates: self.with_margin(self.rates.iter().copied()), background: self.background().collect() }
    }

    /// [`Tracker::current`] as it will be after `lead`, if the pairs that have kept rising go on so.
    pub fn projected(&self, lead: Duration) -> Matrix {
        Matrix {
            rates: self.with_margin(self.trend.project(&self.rates, lead)),
            background: self.background().collect(),
        }
    }

    /// By pair: how far it has just surged.
    pub fn surges(&self) -> Vec<f64> {
        self.trend.surges(&self.rates)
    }

    /// By pair: how much larger than in [`Tracker::current`] it may really be. Empty where the source is exact.
    pub fn possible_errors(&self) -> Vec<f64> {
        let error = |(bound, rate): (f64, &f64)| (bound.min(WORST_ERROR * rate) - rate * (1.0 + self.margin)).max(0.0);
        self.estimator.iter().flat_map(Estimator::upper_bounds).zip(&self.rates).map(error).collect()
    }

    /// The peak to plan for, with the margin. No pair is below [`Tracker::current`].
    pub fn forecast(&self) -> Matrix {
        let background = self.background_peaks.highest();
        Matrix {
            rates: self.with_margin(self.forecast.rates(&self.rates).into_iter()),
            background: background.collect(),
        }
    }

    /// The share of the peak window that lies before the first measurement, so that the forecast lacks its peaks.
    pub fn unwatched_share(&self) -> f64 {
        if self.watched < self.peak_window { 1.0 - self.watched.div_duration_f64(self.peak_window) } else { 0.0 }
    }

    fn background(&self) -> impl Iterator<Item = f64> {
        self.unexplained.iter().map(|history| history[0])
    }

    fn with_margin(&self, rates: impl Iterator<Item = f64>) -> Vec<f64> {
        rates.map(|rate| rate * (1.0 + self.margin)).collect()
    }
}

#[cfg(test)]
mod tests;
