//! Which pairs' traffic keeps rising, and how fast, and which has just surged.
//!
//! A link takes a minute or so to speed up, and needs room on others meanwhile, so it must start before it is full.

use std::time::Duration;

use crate::model::Moment;

/// A rise is looked for over spans of each of these lengths. The longer ones see the morning through the noise.
const SPANS: [Duration; 4] =
    [Duration::from_secs(10), Duration::from_secs(60), Duration::from_secs(300), Duration::from_secs(1800)];
/// It counts once it has gone on for this many spans, at the pace of the slowest. So a burst, or noise, is no trend.
const RISES: usize = 3;
/// A surge is measured against the last two spans of this series: five to ten minutes.
const SURGE_SERIES: usize = 2;
/// A pair surges once it is this many times as large as it was then.
const SURGE: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Trend([Series; SPANS.len()]);

/// Spans are compared by their means, since the noise of single samples would hide a rise.
#[derive(Clone, Debug)]
struct Series {
    /// When the last span ended.
    ended: Option<Moment>,
    /// How many samples the present span has.
    samples: u32,
    pairs: Vec<History>,
}

#[derive(Clone, Copy, Debug, Default)]
struct History {
    /// Of the present span's samples.
    sum: f32,
    /// Of the last span.
    mean: f32,
    /// In bit/s per second, from each of the latest spans to the next, newest first.
    rises: [f32; RISES],
}

impl Trend {
    pub fn new(pairs: usize) -> Self {
        Self(SPANS.map(|_| Series { ended: None, samples: 0, pairs: vec![History::default(); pairs] }))
    }

    pub fn observe(&mut self, now: Moment, rates: &[f64]) {
        for (series, span) in self.0.iter_mut().zip(SPANS) {
            series.pairs.iter_mut().zip(rates).for_each(|(pair, &rate)| pair.sum += rate as f32);
            series.samples += 1;
            let elapsed = series.ended.map(|ended| now.since(ended));
            if elapsed.is_some_and(|elapsed| elapsed < span) {
                continue;
            }
            series.ended = Some(now);
            let samples = std::mem::take(&mut series.samples) as f32;
            for pair in &mut series.pairs {
                let mean = pair.sum / samples;
                let rise = elapsed.map_or(0.0, |elapsed| (mean - pair.mean) / elapsed.as_secs_f32());
                *pair = History { sum: 0.0, mean, rises: [rise, pair.rises[0], pair.rises[1]] };
            }
        }
    }

    /// By pair: how far its `latest` rate has risen, if it has more than doubled in the last few minutes. Else zero.
    pub fn surges(&self, latest: &[f64]) -> Vec<f64> {
        let surge = |(&rate, pair): (&f64, &History)| {
            let last_rise = pair.rises[0].max(0.0) * SPANS[SURGE_SERIES].as_secs_f32();
            let before = f64::from(pair.mean - last_rise).max(0.0);
            if rate > SURGE * before { rate - before } else { 0.0 }
        };
        latest.iter().zip(&self.0[SURGE_SERIES].pairs).map(surge).collect()
    }

    /// The `latest` rates after `lead` more of each trend. A pair that has fallen back since has none.
    pub fn project(&self, latest: &[f64], lead: Duration) -> impl Iterator<Item = f64> {
        latest.iter().enumerate().map(move |(pair, &rate)| {
            let slope = |series: &Series| {
                let History { mean, rises, .. } = series.pairs[pair];
                if rate as f32 >= 0.9 * mean { rises.into_iter().fold(f32::MAX, f32::min) } else { 0.0 }
            };
            rate + f64::from(self.0.iter().map(slope).fold(0.0, f32::max)) * lead.as_secs_f64()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn trend(seconds: u64, rate_at: impl Fn(u64) -> f64) -> Trend {
        let mut trend = Trend::new(1);
        (0..=seconds).for_each(|second| trend.observe(Moment(second * 1000), &[rate_at(second)]));
        trend
    }

    fn in_a_minute(seconds: u64, rate_at: impl Fn(u64) -> f64) -> f64 {
        trend(seconds, &rate_at).project(&[rate_at(seconds)], Duration::from_secs(60)).sum()
    }

    #[test]
    fn a_lasting_rise_goes_on_and_a_jump_or_a_fall_does_not() {
        assert_eq!(in_a_minute(40, |second| 100.0 + second as f64), 200.0);
        assert_eq!(in_a_minute(1300, |second| (second / 300 * 300) as f64), 1260.0);
        assert_eq!(in_a_minute(1000, |second| if second > 985 { 900.0 } else { 100.0 }), 900.0);
        assert_eq!(in_a_minute(1000, |second| 2000.0 - second as f64), 1000.0);
        assert_eq!(in_a_minute(1005, |second| if second > 1000 { 10.0 } else { second as f64 }), 10.0);
    }

    #[test]
    fn a_rise_shows_through_noise_that_is_larger_than_it() {
        let noisy = |second: u64| 1000.0 + second as f64 + if second.is_multiple_of(20) { 20.0 } else { 0.0 };
        assert!(in_a_minute(55, noisy) > noisy(55) + 40.0);
    }

    #[test]
    fn a_surge_is_a_doubling_within_the_last_ten_minutes() {
        let surge = |seconds, rate| trend(seconds, |second| if second > 900 { rate } else { 100.0 }).surges(&[rate])[0];
        assert_eq!([901, 1499, 1500].map(|seconds| surge(seconds, 700.0)), [600.0, 600.0, 0.0]);
        assert_eq!(surge(901, 190.0), 0.0);
    }
}
