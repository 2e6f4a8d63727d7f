//! Traffic that follows the time of day.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::model::{BitRate, Demand};

/// The hour of the daily peak, in UTC.
const PEAK_HOUR: f64 = 15.0;
/// Each demand peaks up to this many hours earlier or later.
const SPREAD_HOURS: f64 = 1.5;
/// How deep the ripples on the curve are, as a share of the load.
const RIPPLE: f64 = 0.06;

#[derive(Clone, Debug)]
pub struct DailyTraffic {
    /// Each demand at its peak, with the hour of that and the phase of its ripple.
    curves: Vec<(Demand, f64, f64)>,
    trough: f64,
}

impl DailyTraffic {
    /// Each demand swings between its rate in `peaks` and `trough` times that.
    pub fn new(peaks: &[Demand], trough: f64, seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let curve = |&peak: &Demand| {
            (peak, PEAK_HOUR + rng.random_range(-SPREAD_HOURS..SPREAD_HOURS), rng.random_range(0.0..TAU))
        };
        Self { curves: peaks.iter().map(curve).collect(), trough }
    }

    pub fn at(&self, time: jiff::Timestamp) -> Vec<Demand> {
        let hour = time.as_second().rem_euclid(86_400) as f64 / 3600.0;
        let demand = |&(peak, peak_hour, phase): &(Demand, f64, f64)| {
            let daylight = (1.0 + ((hour - peak_hour) / 24.0 * TAU).cos()) / 2.0;
            let ripple = 1.0 - RIPPLE * (1.0 + (hour * TAU + phase).sin()) / 2.0;
            let share = (self.trough + (1.0 - self.trough) * daylight * daylight) * ripple;
            Demand { rate: BitRate::from_f64(peak.rate.as_f64() * share), ..peak }
        };
        self.curves.iter().map(demand).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing::demand;

    #[test]
    fn a_day_swings_between_the_trough_and_the_peak() {
        let traffic = DailyTraffic::new(&[demand(0, 1, 1.0)], 0.2, 7);
        let day = (0..288).map(|step| traffic.at(jiff::Timestamp::from_second(step * 300).unwrap())[0].rate.0);
        let (least, most) = (day.clone().min().unwrap(), day.max().unwrap());
        assert!((185_000_000..=205_000_000).contains(&least), "{least}");
        assert!((950_000_000..=1_000_000_000).contains(&most), "{most}");
    }
}
