//! From counters to the traffic that plans are made for.

mod estimate;
mod forecast;
mod meter;
mod peak;
mod routing;
mod tracker;
mod trend;

use std::time::Duration;

pub use estimate::Estimator;
pub use meter::{LONGEST_REFRESH, Meter};
pub use peak::Peak;
pub use routing::Routing;
pub use tracker::Tracker;
pub use trend::Trend;

use crate::model::BitRate;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    /// From port counters alone.
    #[default]
    Estimate,
    /// From per-pair counters at each ingress router.
    Counters,
    /// From a CSV that another system rewrites.
    File,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DemandSettings {
    pub source: Source,
    /// How far back the forecast looks for peaks.
    pub peak_window: Duration,
    /// The share added to demand for its error; where absent, what suits the source.
    pub margin: Option<f64>,
    /// The most that one flow is taken to send. Multipath cannot split that.
    pub largest_flow: BitRate,
}

/// Bit/s over one span of time in which no route changed. `None` is unknown, which is not zero.
#[derive(Clone, Debug, Default)]
pub struct Measured {
    /// By arc.
    pub arcs: Vec<Option<f64>>,
    /// By node: what its edge ports received, if it has any.
    pub ingress: Vec<Option<f64>>,
    /// By node: what its edge ports sent.
    pub egress: Vec<Option<f64>>,
    /// By pair, where the source is not `Estimate`.
    pub pairs: Option<Vec<f64>>,
}

/// Traffic in bit/s.
#[derive(Clone, Debug, Default)]
pub struct Matrix {
    /// By pair.
    pub rates: Vec<f64>,
    /// By arc: load that no pair explains. Exactly zero where it is within the noise.
    pub background: Vec<f64>,
}

impl DemandSettings {
    /// The margin that applies. `docs/demand.md` has the measurement behind the estimate's.
    pub fn margin(&self) -> f64 {
        self.margin.unwrap_or(match self.source {
            Source::Estimate => 0.15,
            Source::Counters | Source::File => 0.0,
        })
    }

    /// The part of it that only new routes need: an estimate is fitted to the loads of the present ones.
    pub fn rerouting_margin(&self) -> f64 {
        if self.source == Source::Estimate { self.margin() } else { 0.0 }
    }
}

impl Default for DemandSettings {
    fn default() -> Self {
        Self {
            source: Source::default(),
            peak_window: Duration::from_secs(7200),
            margin: None,
            largest_flow: BitRate(100_000_000),
        }
    }
}

/// One entry of a list in [`Measured`], if it is there and can be a rate.
fn known(rates: &[Option<f64>], index: usize) -> Option<f64> {
    rates.get(index).copied().flatten().filter(|&rate| is_rate(rate))
}

fn is_rate(bps: f64) -> bool {
    (0.0..=u64::MAX as f64).contains(&bps)
}
