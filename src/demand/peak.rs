//! Maxima over a sliding window, in memory that does not grow with the samples.

use std::time::Duration;

use crate::model::Moment;

/// The window slides in this many steps, so a peak is remembered for up to one step too long.
const STEPS: usize = 8;
const SLOTS: usize = STEPS + 1;

/// The highest of one series over a sliding window.
#[derive(Clone, Debug)]
pub struct Peak(Peaks);

/// The same for several series that are observed together.
#[derive(Clone, Debug)]
pub struct Peaks {
    step_millis: u64,
    /// The number of the step that is being filled.
    step: u64,
    /// By series: a ring of each step's maximum.
    rings: Vec<[f64; SLOTS]>,
}

impl Peak {
    pub fn new(window: Duration) -> Self {
        Self(Peaks::new(window, 1))
    }

    pub fn observe(&mut self, now: Moment, value: f64) {
        self.0.observe(now, [value]);
    }

    /// Zero before the first value.
    pub fn get(&self) -> f64 {
        self.0.highest().next().unwrap_or(0.0)
    }
}

impl Peaks {
    pub fn new(window: Duration, series: usize) -> Self {
        let step_millis = (Moment(0) + window).0.div_ceil(STEPS as u64).max(1);
        Self { step_millis, step: 0, rings: vec![[0.0; SLOTS]; series] }
    }

    pub fn observe(&mut self, now: Moment, values: impl IntoIterator<Item = f64>) {
        let slot = |step: u64| (step % SLOTS as u64) as usize;
        let step = (now.0 / self.step_millis).max(self.step);
        for begun in (self.step..step).take(SLOTS) {
            self.rings.iter_mut().for_each(|ring| ring[slot(begun + 1)] = 0.0);
        }
        self.step = step;
        for (ring, value) in self.rings.iter_mut().zip(values) {
            ring[slot(step)] = ring[slot(step)].max(value);
        }
    }

    /// By series.
    pub fn highest(&self) -> impl Iterator<Item = f64> {
        self.rings.iter().map(|ring| ring.iter().copied().fold(0.0, f64::max))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;

    #[test]
    fn a_peak_lasts_for_the_window_and_at_most_a_step_more() {
        let mut rng = Pcg64Mcg::seed_from_u64(1);
        let (mut peak, mut seen, mut now) = (Peak::new(Duration::from_secs(80)), Vec::new(), 0);
        assert_eq!(peak.get(), 0.0);
        for _ in 0..1000 {
            now += if rng.random_bool(0.02) { rng.random_range(0..300_000) } else { rng.random_range(0..5000) };
            let value = rng.random_range(0.0..1e9);
            peak.observe(Moment(now), value);
            seen.push((now, value));
            let within = |span| seen.iter().filter(|(at, _)| now - at <= span).map(|seen| seen.1).fold(0.0, f64::max);
            assert!((within(80_000)..=within(90_000)).contains(&peak.get()), "at {now}");
        }
    }
}
