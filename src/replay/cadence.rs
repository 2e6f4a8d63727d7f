//! How long each matrix of a traffic file lasts, and where the recording has gaps.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use crate::formats::Interval;

/// The length of the only interval of a file.
const LONE_INTERVAL: Duration = Duration::from_secs(300);
/// A pause is a gap if it is longer than this, and longer than this many usual intervals.
const GAP: (Duration, u32) = (Duration::from_secs(3600), 4);

#[derive(Clone, Copy, Debug)]
pub struct Cadence {
    pub intervals: u64,
    /// The median time between matrices.
    pub usual: Duration,
}

/// An interval with the time that it lasts, and the gap in the recording after it.
pub struct Step {
    pub interval: Interval,
    pub length: Duration,
    pub gap: Duration,
}

impl Cadence {
    pub fn of<E>(times: impl Iterator<Item = Result<Timestamp, E>>) -> Result<Self, E> {
        // By whole seconds, so that jitter does not make this grow with the file: how many, and one of them.
        let mut steps = BTreeMap::new();
        let (mut intervals, mut last) = (0, None);
        for time in times {
            let time = time?;
            intervals += 1;
            if let Some(last) = last.replace(time) {
                let step = time.duration_since(last).unsigned_abs();
                steps.entry(step.as_secs()).or_insert((0, step)).0 += 1;
            }
        }
        let mut shorter = 0;
        let median = steps.into_values().find(|&(count, _)| {
            shorter += count;
            2 * shorter + 1 >= intervals
        });
        Ok(Self { intervals, usual: median.map_or(LONE_INTERVAL, |(_, step)| step) })
    }

    /// The length of the interval that begins at `start`, and of the gap after it.
    pub fn split(&self, start: Timestamp, next: Option<Timestamp>) -> (Duration, Duration) {
        let step = next.map_or(self.usual, |next| next.duration_since(start).unsigned_abs());
        let length = if step > GAP.0.max(self.usual * GAP.1) { self.usual } else { step };
        (length, step - length)
    }
}
