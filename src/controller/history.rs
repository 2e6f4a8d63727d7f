//! What the controller remembers of each link, and hands to its successor: changes, failures and quarantines.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Now;
use crate::model::Moment;
use crate::planner::Stability;

const DAY: i64 = 86_400_000;

/// What outlives a controller: the hold, quarantines and budgets of changes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    pub held: bool,
    /// By the name of the link or edge port.
    pub links: BTreeMap<String, Record>,
}

/// Times are milliseconds: since 1970 in a [`Memory`], and on the monotonic clock in a [`History`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// Those of the last day, and the latest.
    changes: Vec<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    quarantine: Option<Quarantine>,
}

/// Kept after its end, until the link slows down successfully, so that the next one lasts longer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Quarantine {
    until: i64,
    failures: u32,
    cause: String,
}

/// A [`Memory`] on the monotonic clock, so that a step of the wall clock ends no dwell or quarantine.
#[derive(Debug)]
pub struct History {
    memory: Memory,
    changed: bool,
}

impl History {
    pub fn new(mut memory: Memory, now: Now) -> Self {
        let present = millis(now.moment);
        memory.shift(present.saturating_sub(now.wall.as_millisecond()));
        // The last controller's clock may have been ahead of ours.
        for record in memory.links.values_mut() {
            record.changes.iter_mut().for_each(|at| *at = (*at).min(present));
            record.quarantine.iter_mut().for_each(|quarantine| quarantine.until = quarantine.until.min(present + DAY));
        }
        Self { memory, changed: false }
    }

    /// The memory to store, if it has changed since the last call.
    pub fn news(&mut self, now: Now) -> Option<Memory> {
        std::mem::take(&mut self.changed).then(|| {
            let mut memory = self.memory.clone();
            memory.shift(now.wall.as_millisecond() - millis(now.moment));
            memory
        })
    }

    pub fn held(&self) -> bool {
        self.memory.held
    }

    pub fn hold(&mut self, held: bool) {
        self.changed |= std::mem::replace(&mut self.memory.held, held) != held;
    }

    pub fn note_change(&mut self, link: &str, now: Moment) {
        let changes = &mut self.record(link).changes;
        changes.retain(|&at| at > millis(now) - DAY);
        changes.push(millis(now));
    }

    /// The link has shown that it can slow down.
    pub fn forgive(&mut self, link: &str) {
        self.record(link).quarantine = None;
    }

    /// Leaves the link alone for `first`, doubled for each failure before this one. Returns how long.
    pub fn quarantine(&mut self, link: &str, now: Moment, first: Duration, cause: &str) -> Duration {
        let record = self.record(link);
        let failures = record.quarantine.as_ref().map_or(0, |quarantine| quarantine.failures);
        let span = backoff(first, failures);
        record.quarantine = Some(Quarantine {
            until: millis(now + span),
            failures: failures.saturating_add(1),
            cause: cause.to_owned(),
        });
        span
    }

    /// The time left of a quarantine, and its cause.
    pub fn quarantined(&self, link: &str, now: Moment) -> Option<(Duration, &str)> {
        let quarantine = self.memory.links.get(link)?.quarantine.as_ref()?;
        let left = u64::try_from(quarantine.until.saturating_sub(millis(now))).ok().filter(|&left| left > 0)?;
        Some((Duration::from_millis(left), &quarantine.cause))
    }

    pub fn changes_left(&self, link: &str, now: Moment, stability: &Stability) -> u32 {
        let spent = self.changes(link).iter().filter(|&&at| at > millis(now) - DAY).count();
        stability.changes_per_day.saturating_sub(spent as u32)
    }

    /// Why the link may not slow down now, if it may not.
    pub fn hold_down(&self, link: &str, now: Moment, stability: &Stability) -> Option<&'static str> {
        let dwells = |&at: &i64| at.saturating_add(millis(Moment(0) + stability.dwell)) > millis(now);
        if self.quarantined(link, now).is_some() {
            Some("it is in quarantine")
        } else if self.changes_left(link, now, stability) == 0 {
            Some("its budget of changes is spent")
        } else if self.changes(link).last().is_some_and(dwells) {
            Some("it changed within the dwell time")
        } else {
            None
        }
    }

    fn changes(&self, link: &str) -> &[i64] {
        self.memory.links.get(link).map_or(&[], |record| &record.changes)
    }

    fn record(&mut self, link: &str) -> &mut Record {
        self.changed = true;
        self.memory.links.entry(link.to_owned()).or_default()
    }
}

impl Memory {
    fn shift(&mut self, by: i64) {
        for record in self.links.values_mut() {
            let ends = record.quarantine.iter_mut().map(|quarantine| &mut quarantine.until);
            record.changes.iter_mut().chain(ends).for_each(|time| *time = time.saturating_add(by));
        }
    }
}

/// `first`, doubled for each earlier failure, up to a day.
pub fn backoff(first: Duration, earlier_failures: u32) -> Duration {
    first.saturating_mul(2u32.saturating_pow(earlier_failures)).min(Duration::from_millis(DAY as u64))
}

fn millis(moment: Moment) -> i64 {
    i64::try_from(moment.0).unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64, wall_seconds: i64) -> Now {
        Now { moment: Moment(seconds * 1000), wall: jiff::Timestamp::from_second(wall_seconds).unwrap() }
    }

    #[test]
    fn a_successor_on_another_monotonic_clock_inherits_everything() {
        let stability = Stability { changes_per_day: 2, dwell: Duration::from_secs(100), ..Stability::default() };
        let (then, now) = (at(5000, 1_000_000), at(7, 1_000_040));
        let mut first = History::new(Memory::default(), then);
        first.hold(true);
        first.note_change("a", then.moment);
        first.quarantine("b", then.moment, Duration::from_secs(60), "no carrier");
        let stored = serde_json::to_string(&first.news(then).unwrap()).unwrap();
        assert_eq!(first.news(then), None);

        let mut second = History::new(serde_json::from_str(&stored).unwrap(), now);
        assert!(second.held());
        assert_eq!(second.quarantined("b", now.moment), Some((Duration::from_secs(20), "no carrier")));
        assert_eq!(second.hold_down("a", now.moment, &stability), Some("it changed within the dwell time"));
        assert_eq!(second.hold_down("a", Moment(70_000), &stability), None);
        assert_eq!(second.changes_left("a", Moment(70_000), &stability), 1);
        assert_eq!(second.changes_left("a", Moment(DAY as u64), &stability), 2);
        assert_eq!(second.quarantine("b", now.moment, Duration::from_secs(60), "again"), Duration::from_secs(120));
    }
}
