//! Rates from byte counters, and the readings that must not be believed.
//!
//! Many drivers show a copy of the hardware's counters that they refresh every few seconds. A counter that stands
//! still may then be busy, so the meter learns the period from the gaps between its moves.

use std::collections::VecDeque;
use std::time::Duration;

use crate::model::{BitRate, Moment};

/// Over a shorter span, the clock's milliseconds and single bursts would decide the rate.
const SHORTEST_SPAN: Duration = Duration::from_millis(20);
/// The slowest driver known, DSA's ksz, refreshes every 5 s. A longer gap is a pause in the traffic.
pub const LONGEST_REFRESH: Duration = Duration::from_millis(7500);
const GAPS_KEPT: usize = 16;
/// After this many moves in a row, a counter that stands still is believed at once.
const PROOF_OF_PROMPTNESS: usize = 8;
/// A full link reads a little above its line rate when a sample is late.
const JITTER: f64 = 1.25;
/// Below this, a counter that stands still is merely between packets.
const BUSY: BitRate = BitRate(100_000);

/// Turns the readings of one byte counter into rates.
#[derive(Clone, Debug, Default)]
pub struct Meter {
    last: Option<(Moment, u64)>,
    /// When the counter last moved, and whether it was busy then.
    moved: Option<(Moment, bool)>,
    /// The rate of that move, which stands until the next refresh is due.
    rate: Option<BitRate>,
    /// The latest gaps between two busy moves.
    gaps: VecDeque<Gap>,
    /// The shortest between any two moves, which the period cannot much exceed.
    shortest: Option<Duration>,
    /// Whether it has ever missed a single reading while busy, as one does whose period is just above a sample.
    has_slipped: bool,
    /// Whether it has moved more often than its driver is said to refresh it.
    beats_known: bool,
    /// What the gaps show; `None` for a counter that moves at each reading.
    learnt: Option<Refresh>,
    /// What the driver is known to take.
    known: Duration,
    /// Its value before the fall in the last reading.
    fell_from: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Gap {
    length: Duration,
    /// Whether a reading in between found the counter where it was.
    stood_still: bool,
}

#[derive(Clone, Copy, Debug)]
struct Refresh {
    period: Duration,
    /// The longest that a busy counter stands still.
    longest: Duration,
}

impl Meter {
    /// Names the refresh period before it can be learnt.
    pub fn expect_refresh(&mut self, period: Duration) {
        self.known = period;
    }

    /// How much older than the last span the traffic behind the last rate may be.
    pub fn lag(&self) -> Duration {
        self.refresh().map_or(Duration::ZERO, |refresh| 2 * refresh.longest)
    }

    /// The latest rate; `None` for the first reading, and where it cannot be true. `ceiling` is the line rate.
    pub fn read(&mut self, at: Moment, bytes: u64, ceiling: BitRate) -> Option<BitRate> {
        if self.last.is_some_and(|(then, _)| then <= at && at.since(then) < SHORTEST_SPAN) {
            return None;
        }
        let (then, before) = self.last.replace((at, bytes))?;
        // Some drivers read zero for a moment and then carry on from where they were.
        let rebounded = self.fell_from.take().is_some_and(|height| bytes >= height);
        if bytes < before || rebounded || at < then {
            // A wrap cannot be told from a reset, so neither gives a rate.
            (self.fell_from, self.moved, self.rate) = ((bytes < before).then_some(before), None, None);
            return None;
        }
        let span = at.since(then);
        if bytes == before {
            return self.standing_still(then, at);
        }
        let bits = (bytes - before) as f64 * 8.0;
        let is_busy = bits / span.as_secs_f64() >= BUSY.as_f64();
        if let Some((moved_at, was_busy)) = self.moved.replace((at, is_busy)) {
            let gap = Gap { length: at.since(moved_at), stood_still: moved_at < then };
            self.shortest = Some(self.shortest.map_or(gap.length, |shortest| shortest.min(gap.length)));
            if was_busy && is_busy && gap.length <= LONGEST_REFRESH {
                self.learn(gap, span);
            }
        }
        // A move holds the traffic of one period, however long after the last one it was seen.
        let period = self.refresh().map(|refresh| refresh.period).filter(|&period| period > span.mul_f64(JITTER));
        let bps = bits / period.unwrap_or(span).as_secs_f64();
        self.rate = (bps <= ceiling.as_f64() * JITTER).then(|| BitRate::from_f64(bps).min(ceiling));
        self.rate
    }

    /// Zero only once the counter must have been refreshed.
    fn standing_still(&mut self, then: Moment, at: Moment) -> Option<BitRate> {
        let (since, was_busy) = *self.moved.get_or_insert((then, false));
        let (patience, meanwhile) = match self.refresh() {
            Some(refresh) => (refresh.longest, self.rate),
            None if !was_busy || (self.gaps.len() >= PROOF_OF_PROMPTNESS && !self.has_slipped) => {
                (Duration::ZERO, None)
            }
            None => (self.shortest.map_or(LONGEST_REFRESH, |gap| (gap * 3 / 2).min(LONGEST_REFRESH)), None),
        };
        if at.since(since) > patience { Some(BitRate::ZERO) } else { meanwhile }
    }

    fn learn(&mut self, gap: Gap, span: Duration) {
        // Readings fall anywhere in a period, so its gaps differ by one span.
        let slack = span * 3 / 2;
        if self.learnt.is_some_and(|refresh| gap.length + slack < refresh.period) {
            // Those were bursts of traffic.
            self.gaps.clear();
        }
        self.gaps.truncate(GAPS_KEPT - 1);
        self.gaps.push_front(gap);
        self.has_slipped |= gap.stood_still && gap.length < span + slack;
        self.beats_known |= self.gaps.iter().take(2).filter(|gap| gap.length < self.known * 3 / 5).count() == 2;
        self.learnt = None;
        if self.gaps.iter().any(|gap| gap.stood_still) {
            let mut usual = Vec::from(self.gaps.clone());
            usual.sort_unstable();
            let median = usual[usual.len() / 2].length;
            usual.retain(|gap| gap.length.abs_diff(median) <= slack);
            let period = usual.iter().map(|gap| gap.length).sum::<Duration>() / usual.len() as u32;
            let longest = usual.iter().rfind(|gap| gap.stood_still);
            self.learnt = longest.map(|gap| Refresh { period, longest: gap.length + span / 2 });
        }
    }

    fn refresh(&self) -> Option<Refresh> {
        let period = if self.beats_known { Duration::ZERO } else { self.known };
        let known = || (!period.is_zero()).then(|| Refresh { period, longest: period.mul_f64(JITTER) });
        self.learnt.filter(|learnt| learnt.period > period).or_else(known)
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

    /// Mbit/s at each second, from a counter that is refreshed every `period` ms and counts 400M for a minute.
    fn refreshed_every(period: u64, known: u64) -> Vec<Option<u64>> {
        let mut meter = Meter::default();
        meter.expect_refresh(Duration::from_millis(known));
        let read = |at: u64| meter.read(Moment(at), (at / period * period).min(60_000) * 50_000, BitRate::mbps(10_000));
        (0..90).map(|second| second * 1000).map(read).map(|rate| rate.map(|rate| rate.0 / 1_000_000)).collect()
    }

    #[test]
    fn a_counter_that_awaits_its_refresh_is_neither_quiet_nor_multiplied() {
        for period in [1500, 2000, 2500, 3700, 5000, 6000] {
            let rates = refreshed_every(period, 0);
            let first_refresh = period.div_ceil(1000) as usize;
            assert!(!rates[first_refresh..60].contains(&Some(0)), "{period}: {rates:?}");
            assert!(
                rates[25..60].iter().all(|rate| rate.is_some_and(|it| it.abs_diff(400) <= 40)),
                "{period}: {rates:?}"
            );
            assert_eq!(rates[75..], [Some(0); 15], "{period}");
        }
    }

    #[test]
    fn a_known_period_holds_from_the_first_reading() {
        for (period, known) in [(1020, 1000), (5000, 5000)] {
            let rates = refreshed_every(period, known);
            assert!(rates[..60].iter().flatten().all(|rate| rate.abs_diff(400) <= 10), "{period}: {rates:?}");
            assert!(rates[6..60].iter().all(Option::is_some) && rates[70] == Some(0), "{period}: {rates:?}");
        }
    }

    #[test]
    fn a_prompt_counter_shows_silence_and_surges_at_once() {
        let steady = (0..10).map(|second| (second * 1000, second * 100));
        let readings: Vec<_> = steady.chain([(10_000, 900), (12_000, 900), (13_000, 1800)]).collect();
        assert_eq!(rates(&readings)[9..], [Some(100), Some(0), Some(0), Some(900)]);
        assert_eq!(refreshed_every(1, 5000)[4..60], [Some(400); 56], "its driver was taken for a slow one");
    }

    #[test]
    fn regular_bursts_hide_a_surge_for_one_reading_at_most() {
        let bursts = (0..=20).map(|second| (second * 1000, second / 5));
        let readings: Vec<_> = bursts.chain([(21_000, 904), (22_000, 1804)]).collect();
        assert_eq!(rates(&readings)[21..], [Some(900); 2]);
    }
}
