//! Traffic for a replay, from the port counters that a monitoring system has kept.

mod fit;
mod matrix;
pub mod prometheus;
mod readings;
#[cfg(test)]
mod tests;

use jiff::Timestamp;

use fit::Fit;
use matrix::MatrixEstimator;
use readings::Readings;

use super::report::Coverage;
use crate::formats::{Counters, InputError, Interval, Notes, Ports, Traffic, limits};
use crate::model::{BitRate, Network};

/// Matrices that explain the counters. They are estimated afresh on each pass, so that none has to be stored.
pub struct History<'a> {
    network: &'a Network,
    ports: Ports,
    counters: Counters,
    readings: Readings,
    estimator: MatrixEstimator<'a>,
    fit: Fit,
    last: Option<Timestamp>,
}

impl<'a> History<'a> {
    pub fn new(network: &'a Network, ports: Ports, mut counters: Counters) -> Result<Self, InputError> {
        let nodes = network.nodes.len();
        if nodes * nodes > limits::DEMANDS {
            let limit = limits::DEMANDS;
            return Err(InputError::new(format!("{nodes} nodes make more than the limit of {limit} demands")));
        }
        let readings = Readings::survey(network, &ports, &mut counters)?;
        let (estimator, fit) = (MatrixEstimator::new(network), Fit::new(network));
        Ok(Self { network, ports, counters, readings, estimator, fit, last: None })
    }

    /// The highest rate that a port is believed to have carried.
    pub fn largest(&self) -> BitRate {
        self.readings.largest()
    }

    /// Of the polls that were read since the last rewind.
    pub fn coverage(&self) -> Coverage {
        self.fit.coverage(self.network, &self.ports, &self.readings)
    }
}

impl Traffic for History<'_> {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Interval>, InputError> {
        while let Some(poll) = self.counters.next()? {
            let Some(reading) = self.readings.of(self.network, &self.ports, &poll, notes) else {
                notes.add("left out polls in which most links had no counter", poll.time);
                continue;
            };
            let elapsed = self.last.replace(poll.time).map(|last| poll.time.duration_since(last).unsigned_abs());
            let (demands, loads) = self.estimator.estimate(elapsed.unwrap_or_default(), &reading);
            let down = self.estimator.failed_links().to_vec();
            self.fit.add(&reading, &loads, &down);
            return Ok(Some(Interval { time: poll.time, demands, down }));
        }
        Ok(None)
    }

    fn rewind(&mut self) -> Result<(), InputError> {
        (self.estimator, self.fit, self.last) = (MatrixEstimator::new(self.network), Fit::new(self.network), None);
        self.readings.rewind();
        self.counters.rewind()
    }
}
