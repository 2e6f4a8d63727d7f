//! Which pairs' traffic keeps rising, and how fast.
//!
//! A link takes a minute or so to speed up, and needs room on others meanwhile, so it must start before it is full.

use std::time::Duration;

use crate::model::Moment;

/// A rise is looked for over spans of each of these lengths. The longer ones see the morning through the noise.
const SPANS: [Duration; 4] =
    [Duration::from_secs(10), Duration::from_secs(60), Duration::from_secs(300), Duration::from_secs(1800)];
/// It counts once it has gone on for this many spans, at the pace of the slowest. So a burst, or noise, is no trend.
const RISES: usize = 3;

#[derive(Clone, Debug)]
pub struct Trend([Series; SPANS.len()]);

/// The rates by pair at the end of the last span, and their rises in bit/s per second over the latest spans.
#[derive(Clone, Debug)]
struct Series {
    taken: Option<Moment>,
    pairs: Vec<(f32, [f32; RISES])>,
}

impl Trend {
    pub fn new(pairs: usize) -> Self {
        Self(SPANS.map(|_| Series { taken: None, pairs: vec![(0.0, [0.0; RISES]); pairs] }))
    }

    pub fn observe(&mut self, now: Moment, rates: &[f64]) {
        for (series, span) in self.0.iter_mut().zip(SPANS) {
            let elapsed = series.taken.map(|taken| now.since(taken));
            if elapsed.is_some_and(|elapsed| elapsed < span) {
                continue;
            }
            series.taken = Some(now);
            for ((last, rises), &rate) in series.pairs.iter_mut().zip(rates) {
                let rise = rate as f32 - std::mem::replace(last, rate as f32);
                *rises = [elapsed.map_or(0.0, |elapsed| rise / elapsed.as_secs_f32()), rises[0], rises[1]];
            }
        }
    }

    /// The `latest` rates after `lead` more of each trend. A pair that has fallen back since has none.
    pub fn project(&self, latest: &[f64], lead: Duration) -> impl Iterator<Item = f64> {
        latest.iter().enumerate().map(move |(pair, &rate)| {
            let slope = |series: &Series| {
                let (last, rises) = series.pairs[pair];
                if rate as f32 >= 0.9 * last { rises.into_iter().fold(f32::MAX, f32::min) } else { 0.0 }
            };
            rate + f64::from(self.0.iter().map(slope).fold(0.0, f32::max)) * lead.as_secs_f64()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_a_minute(seconds: u64, rate_at: impl Fn(u64) -> f64) -> f64 {
        let mut trend = Trend::new(1);
        (0..=seconds).for_each(|second| trend.observe(Moment(second * 1000), &[rate_at(second)]));
        trend.project(&[rate_at(seconds)], Duration::from_secs(60)).sum()
    }

    #[test]
    fn a_lasting_rise_goes_on_and_a_jump_or_a_fall_does_not() {
        assert_eq!(in_a_minute(40, |second| 100.0 + second as f64), 200.0);
        assert_eq!(in_a_minute(1000, |second| (second / 300 * 300) as f64), 960.0);
        assert_eq!(in_a_minute(1000, |second| if second > 985 { 900.0 } else { 100.0 }), 900.0);
        assert_eq!(in_a_minute(1000, |second| 2000.0 - second as f64), 1000.0);
        assert_eq!(in_a_minute(1005, |second| if second > 1000 { 10.0 } else { second as f64 }), 10.0);
    }
}
