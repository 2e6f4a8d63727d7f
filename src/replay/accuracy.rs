//! Holds the controller's estimate against the true traffic, above all where it predicts the loads of new routes.

use std::collections::BTreeMap;

use crate::model::{ArcId, Demand};
use crate::replay::report::EstimateError;
use crate::sim::Simulation;

/// A load below this share of its link's present rate endangers nothing, however wrong its prediction.
const TELLING_UTILIZATION: f64 = 0.25;
/// Margins are counted in hundredths, up to this many.
const MOST_PERCENT: f64 = 1000.0;

#[derive(Debug, Default)]
pub struct Accuracy {
    /// What the controller has added to its estimate.
    margin: f64,
    /// By arc, at the last look in this interval.
    loads: Option<Vec<f64>>,
    pairs: Misses,
    rerouted: Misses,
    /// How many rerouted loads needed each margin, in percent.
    margins: BTreeMap<u32, u64>,
}

#[derive(Debug, Default)]
struct Misses {
    error: f64,
    truth: f64,
}

impl Accuracy {
    pub fn new(margin: f64) -> Self {
        Self { margin, ..Self::default() }
    }

    pub fn begin_interval(&mut self) {
        self.loads = None;
    }

    /// Call at each sample. Loads that have changed since the last one were moved by routes, and the controller has
    /// not yet measured them, so its estimate is still the one on which it chose those routes.
    pub fn watch(&mut self, simulation: &Simulation) {
        let mut world = simulation.world();
        let loads = world.flows().offered.clone();
        if let Some(before) = self.loads.replace(loads.clone()).filter(|before| *before != loads) {
            let predicted = world.flows_of(&simulation.controller().demands()).offered;
            for (arc, &load) in loads.iter().enumerate().filter(|&(arc, &load)| load > before[arc] + 1.0) {
                if load >= TELLING_UTILIZATION * world.rate(ArcId::new(arc).link()).as_f64() {
                    self.note_rerouted(predicted[arc] / (1.0 + self.margin), load);
                }
            }
        }
    }

    pub fn end_interval(&mut self, simulation: &Simulation, truth: &[Demand]) {
        let mut rates = BTreeMap::<_, [f64; 2]>::new();
        for (side, demands) in [&simulation.controller().demands()[..], truth].into_iter().enumerate() {
            for demand in demands {
                rates.entry((demand.from, demand.to)).or_default()[side] = demand.rate.as_f64();
            }
        }
        rates.into_values().for_each(|[estimate, rate]| self.pairs.add(estimate / (1.0 + self.margin), rate));
    }

    pub fn finish(self) -> EstimateError {
        let count: u64 = self.margins.values().sum();
        let covering = |percent: u64| {
            let mut covered = 0;
            let enough = self.margins.iter().find(|(_, loads)| {
                covered += *loads;
                100 * covered >= percent * count
            });
            enough.map_or(0.0, |(&margin, _)| f64::from(margin) / 100.0)
        };
        EstimateError {
            pairs: self.pairs.share(),
            rerouted_loads: count,
            rerouted: self.rerouted.share(),
            margin_for_95_percent: covering(95),
            margin_for_all: covering(100),
        }
    }

    fn note_rerouted(&mut self, predicted: f64, load: f64) {
        self.rerouted.add(predicted, load);
        let percent = (100.0 * (load / predicted - 1.0)).ceil().clamp(0.0, MOST_PERCENT);
        *self.margins.entry(percent as u32).or_default() += 1;
    }
}

impl Misses {
    fn add(&mut self, estimate: f64, truth: f64) {
        self.error += (estimate - truth).abs();
        self.truth += truth;
    }

    fn share(&self) -> f64 {
        self.error / self.truth.max(1.0)
    }
}
