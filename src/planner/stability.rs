//! The operator's limits on when and how often links may change for the sake of saving.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;

/// Windows repeat weekly, so those that are open for this long never close.
const OVER_A_WEEK: Duration = Duration::from_secs(8 * 24 * 3600);

/// None of these limits ever holds back a speed-up.
#[derive(Clone, Debug, PartialEq)]
pub struct Stability {
    /// How far apart the tests for entering a state and for leaving it are, as a share of the traffic.
    pub hysteresis: f64,
    /// How long a link stays in a state before it may slow down.
    pub dwell: Duration,
    /// A link that has changed this often in 24 hours does not slow down.
    pub changes_per_day: u32,
    /// A plan must save this share of the running plan's watts above sleep to replace it.
    pub least_saving: f64,
    /// What the solver must gain for each link that it changes, as a share of that link's top watts above sleep.
    pub change_price: f64,
    /// When saving is allowed; always, if there are none.
    pub windows: Vec<Window>,
    pub time_zone: jiff::tz::TimeZone,
}

/// A span of local time. One that ends at or before its start runs into the next day.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// The days on which it starts.
    pub days: Vec<jiff::civil::Weekday>,
    pub from: jiff::civil::Time,
    pub to: jiff::civil::Time,
}

impl Default for Stability {
    fn default() -> Self {
        Self {
            hysteresis: 0.05,
            dwell: Duration::from_secs(1800),
            changes_per_day: 24,
            least_saving: 0.03,
            change_price: 0.06,
            windows: Vec::new(),
            time_zone: jiff::tz::TimeZone::UTC,
        }
    }
}

impl Stability {
    /// Whether saving is allowed all the way from `now` until `lead` later.
    pub fn allows_saving(&self, now: Timestamp, lead: Duration) -> bool {
        let Ok(until) = now.checked_add(lead.min(OVER_A_WEEK)) else { return false };
        let mut open = std::iter::successors(Some(now), |&at| self.surely_open_until(at));
        self.windows.is_empty() || open.any(|at| at > until)
    }

    /// `None` outside all windows. They follow the clock on the wall, so the answer ends where that clock jumps.
    fn surely_open_until(&self, at: Timestamp) -> Option<Timestamp> {
        let local = self.time_zone.to_datetime(at);
        let end = self.windows.iter().filter_map(|window| window.end_after(local)).max()?;
        let end = at.checked_add(end.duration_since(local)).ok()?;
        Some(self.time_zone.following(at).next().map_or(end, |jump| end.min(jump.timestamp())))
    }
}

impl Window {
    /// When it closes, if it is open.
    fn end_after(&self, local: DateTime) -> Option<DateTime> {
        let overnight = self.to <= self.from;
        let first_day = if local.time() >= self.from { local.date() } else { local.date().yesterday().ok()? };
        let last_day = if overnight { first_day.tomorrow().ok()? } else { first_day };
        let end = last_day.to_datetime(self.to);
        (self.days.contains(&first_day.weekday()) && local < end).then_some(end)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::Weekday::{self, Friday, Saturday, Sunday};
    use jiff::tz::TimeZone;

    use super::*;

    fn central_european(windows: &[(&[Weekday], &str, &str)]) -> impl Fn(&str, u64) -> bool + use<> {
        let window = |&(days, from, to): &(&[Weekday], &str, &str)| Window {
            days: days.to_vec(),
            from: from.parse().unwrap(),
            to: to.parse().unwrap(),
        };
        let stability = Stability {
            windows: windows.iter().map(window).collect(),
            time_zone: TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap(),
            ..Stability::default()
        };
        move |now, minutes| stability.allows_saving(now.parse().unwrap(), Duration::from_secs(60 * minutes))
    }

    #[test]
    fn a_night_belongs_to_the_day_on_which_it_starts() {
        let allows = central_european(&[(&[Friday], "22:00", "06:00")]);
        assert!(!allows("2026-01-09T05:00+01", 0));
        assert!(!allows("2026-01-09T21:59+01", 5));
        assert!(allows("2026-01-09T22:00+01", 5));
        assert!(allows("2026-01-10T05:54+01", 5));
        assert!(!allows("2026-01-10T05:55+01", 5));
        assert!(!allows("2026-01-10T23:00+01", 0));
    }

    #[test]
    fn adjoining_windows_count_as_one_and_a_gap_does_not() {
        let weekend: (&[_], _, _) = (&[Saturday, Sunday], "00:00", "00:00");
        assert!(central_european(&[(&[Friday], "18:00", "00:00"), weekend])("2026-01-09T23:00+01", 48 * 60));
        assert!(!central_european(&[(&[Friday], "18:00", "23:59"), weekend])("2026-01-09T23:00+01", 120));
    }

    #[test]
    fn windows_follow_the_clock_when_it_changes() {
        let short_night = central_european(&[(&[Saturday], "22:00", "02:30")]);
        assert!(short_night("2026-03-29T01:50+01", 9));
        assert!(!short_night("2026-03-29T01:50+01", 10));
        let long_night = central_european(&[(&[Saturday], "22:00", "06:00")]);
        assert!(long_night("2026-10-24T22:00+02", 9 * 60 - 1));
        assert!(!long_night("2026-10-24T22:00+02", 9 * 60));
    }

    #[test]
    fn no_windows_and_windows_without_a_gap_always_allow() {
        let week: Vec<_> = Friday.cycle_forward().take(7).collect();
        assert!(central_european(&[])("2026-01-09T12:00Z", 1 << 40));
        assert!(central_european(&[(&week, "03:00", "03:00")])("2026-01-09T12:00Z", 1 << 40));
    }
}
