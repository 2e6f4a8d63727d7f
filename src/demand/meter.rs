//! Rates from byte counters, and the readings that must not be believed.

use std::time::Duration;

use crate::model::{BitRate, Moment};

/// Over a shorter span, the clock's milliseconds and single bursts would decide the rate.
const SHORTEST_SPAN: Duration = Duration::from_millis(20);
/// Drivers that fetch their counters from firmware do so up to two seconds apart.
const LONGEST_REFRESH: Duration = Duration::from_millis(3200);
/// A full link reads a little above its line rate when a sample is late.
const JITTER: f64 = 1.25;
/// Below this, a counter that stands still is merely between packets.
const BUSY: BitRate = BitRate(100_000);

/// Turns the readings of one byte counter into rates.
#[derive(Clone, Debug, Default)]
pub struct Meter {
    last: Option<(Moment, u64)>,
    /// When the counter last moved, if it was busy then.
    busy_at: Option<Moment>,
    /// Whether it has stood still between two busy readings, as it does under a driver that refreshes it rarely.
    coarse: bool,
    /// Its value before the fall in the last reading.
    fell_from: Option<u64>,
}

impl Meter {
    /// The rate since the last reading; `None` for the first, and where it cannot be true. `ceiling` is the line rate.
    pub fn read(&mut self, at: Moment, bytes: u64, ceiling: BitRate) -> Option<BitRate> {
        if self.last.is_some_and(|(then, _)| then <= at && at.since(then) < SHORTEST_SPAN) {
            return None;
        }
        let (then, before) = self.last.replace((at, bytes))?;
        let busy_at = self.busy_at.take().filter(|&busy_at| at.since(busy_at) <= LONGEST_REFRESH);
        // Some drivers read zero for a moment and then carry on from where they were.
        let rebounded = self.fell_from.take().is_some_and(|height| bytes >= height);
        if bytes < before {
            // A wrap cannot be told from a reset, so neither gives a rate.
            self.fell_from = Some(before);
            return None;
        }
        if rebounded || at < then {
            return None;
        }
        if bytes == before {
            self.busy_at = busy_at;
            let awaits_refresh = self.coarse && busy_at.is_some();
            return (!awaits_refresh).then_some(BitRate::ZERO);
        }
        let from = busy_at.unwrap_or(then);
        let bps = (bytes - before) as f64 * 8.0 / at.since(from).as_secs_f64();
        if bps >= BUSY.as_f64() {
            self.busy_at = Some(at);
            self.coarse |= from < then;
        }
        (bps <= ceiling.as_f64() * JITTER).then(|| BitRate::from_f64(bps).min(ceiling))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads `(milliseconds, megabits)` on a 1G port, and gives Mbit/s.
    fn rates(readings: &[(u64, u64)]) -> Vec<Option<u64>> {
        let mut meter = Meter::default();
        let read = |&(at, megabits): &(u64, u64)| meter.read(Moment(at), megabits * 125_000, BitRate::mbps(1000));
        readings.iter().map(read).map(|rate| rate.map(|rate| rate.0 / 1_000_000)).collect()
    }

    #[test]
    fn missed_and_hurried_samples_keep_the_rate() {
        let readings = [(0, 0), (1000, 100), (9000, 900), (9001, 910), (10_000, 1000)];
        assert_eq!(rates(&readings), [None, Some(100), Some(100), None, Some(100)]);
    }

    #[test]
    fn wraps_resets_jumps_and_clock_steps_give_no_rate() {
        let wrap_or_reset = [(0, 34_300), (1000, 40), (2000, 140)];
        let jump = [(0, 0), (1000, 1 << 40), (2000, (1 << 40) + 100)];
        let clock_step = [(5000, 0), (1000, 100), (2000, 200)];
        for readings in [wrap_or_reset, jump, clock_step] {
            assert_eq!(rates(&readings), [None, None, Some(100)], "{readings:?}");
        }
        assert_eq!(rates(&[(0, 700), (1000, 0), (2000, 900), (3000, 1000)]), [None, None, None, Some(100)]);
    }

    #[test]
    fn a_full_link_read_late_is_full() {
        assert_eq!(rates(&[(0, 0), (1000, 1100)]), [None, Some(1000)]);
    }

    #[test]
    fn a_counter_refreshed_every_two_seconds_is_neither_doubled_nor_quiet() {
        let megabits = [0, 400, 400, 1200, 1200, 2000, 2000, 2000, 2000, 2000];
        let readings: Vec<_> = (0..).step_by(1000).zip(megabits).collect();
        assert_eq!(rates(&readings)[3..], [Some(400), None, Some(400), None, None, None, Some(0)]);
    }

    #[test]
    fn a_prompt_counter_shows_silence_and_surges_at_once() {
        let readings = [(0, 0), (1000, 100), (2000, 100), (6000, 100), (7000, 1000)];
        assert_eq!(rates(&readings), [None, Some(100), Some(0), Some(0), Some(900)]);
    }
}
