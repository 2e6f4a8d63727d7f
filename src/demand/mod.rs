//! From counters to the traffic that plans are made for.

use std::time::Duration;

use crate::model::{ArcId, BitRate, Moment, Network, NodeId};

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
}

impl Default for DemandSettings {
    fn default() -> Self {
        Self { source: Source::default(), peak_window: Duration::from_secs(7200), margin: None }
    }
}

/// Turns the readings of one byte counter into rates.
#[derive(Clone, Debug, Default)]
pub struct Meter {}

impl Meter {
    /// The rate since the last reading; `None` for the first, and where it cannot be true. `ceiling` is the line rate.
    pub fn read(&mut self, _at: Moment, _bytes: u64, _ceiling: BitRate) -> Option<BitRate> {
        todo!()
    }
}

/// For each pair in turn, the arcs that it crosses and the share of its traffic on each (below 1 under ECMP).
#[derive(Clone, Debug, Default)]
pub struct Routing {
    ends: Vec<u32>,
    shares: Vec<(ArcId, f32)>,
}

impl Routing {
    pub fn push(&mut self, shares: impl IntoIterator<Item = (ArcId, f32)>) {
        self.shares.extend(shares);
        self.ends.push(self.shares.len() as u32);
    }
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

/// Follows the demand between a fixed list of pairs.
#[derive(Clone, Debug)]
pub struct Tracker {}

impl Tracker {
    /// Unexplained load below `noise` is not background.
    pub fn new(_network: &Network, _pairs: &[(NodeId, NodeId)], _settings: &DemandSettings, _noise: BitRate) -> Self {
        todo!()
    }

    /// Takes one measurement. They may come at any spacing, from a second to many minutes.
    pub fn observe(&mut self, _now: Moment, _routing: &Routing, _measured: &Measured) {
        todo!()
    }

    /// The latest traffic with the margin for its error: what a rollout must carry.
    pub fn current(&self) -> Matrix {
        todo!()
    }

    /// The peak to plan for, with the margin. Never below [`Tracker::current`].
    pub fn forecast(&self) -> Matrix {
        todo!()
    }
}

/// The highest of one series over a sliding window, in bounded memory.
#[derive(Clone, Debug)]
pub struct Peak {}

impl Peak {
    pub fn new(_window: Duration) -> Self {
        todo!()
    }

    pub fn observe(&mut self, _now: Moment, _value: f64) {
        todo!()
    }

    /// Zero before the first value.
    pub fn get(&self) -> f64 {
        todo!()
    }
}
