//! Gathers rows into polls. A poller visits one box after another, so the rows of one poll differ in their times.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use jiff::Timestamp;

use super::row::{Row, Rows};
use super::sort::Sorter;
use crate::formats::InputError;

/// Assumed where nothing is measured twice.
const USUAL_PERIOD: Duration = Duration::from_secs(300);

pub struct Polls {
    /// In order of time.
    rows: Box<dyn Rows>,
    /// The median time between two samples of one thing.
    period: Duration,
    /// A pause of this length ends a poll.
    pause: Duration,
    /// Rows of one time that open the next poll, and the row after them.
    ahead: (Vec<Row>, Option<Row>),
}

impl Polls {
    /// Checks every row. Within a poll, rows follow each other in less than `longest_skew`. `None` if there are none.
    pub fn new(mut rows: Box<dyn Rows>, longest_skew: Duration) -> Result<Option<Self>, InputError> {
        let period = loop {
            let survey = survey(&mut *rows)?;
            rows.rewind()?;
            match survey {
                Survey::Empty => return Ok(None),
                Survey::InOrder(period) => break period,
                Survey::OutOfOrder => {
                    let mut sorter = Sorter::new()?;
                    while let Some(row) = rows.next()? {
                        sorter.push(row)?;
                    }
                    rows = Box::new(sorter.finish()?);
                }
            }
        };
        Ok(Some(Self { rows, period, pause: longest_skew.min(period / 2), ahead: Default::default() }))
    }

    /// The rows of one poll, in order of time. Only rows of the very same time can repeat a key.
    pub fn next(&mut self) -> Result<Option<Vec<Row>>, InputError> {
        let mut poll = self.next_batch()?;
        let (mut keys, mut known) = (HashSet::new(), 0);
        while let (Some(first), Some(last), Some(next)) = (poll.first(), poll.last(), self.ahead.1)
            && between(last.time, next.time) < self.pause
            && between(first.time, next.time) < self.period
        {
            keys.extend(poll[known..].iter().map(|row| row.key));
            known = poll.len();
            let batch = self.next_batch()?;
            if batch.iter().any(|row| keys.contains(&row.key)) {
                self.ahead.0 = batch;
                break;
            }
            poll.extend(batch);
        }
        Ok(Some(poll).filter(|poll| !poll.is_empty()))
    }

    pub fn rewind(&mut self) -> Result<(), InputError> {
        self.ahead = Default::default();
        self.rows.rewind()
    }

    pub fn period(&self) -> Duration {
        self.period
    }

    /// All rows of the next time.
    fn next_batch(&mut self) -> Result<Vec<Row>, InputError> {
        let mut batch = std::mem::take(&mut self.ahead.0);
        batch.extend(self.ahead.1.take_if(|_| batch.is_empty()));
        while self.ahead.1.is_none()
            && let Some(row) = self.rows.next()?
        {
            if batch.first().is_none_or(|first| first.time == row.time) {
                batch.push(row);
            } else {
                self.ahead.1 = Some(row);
            }
        }
        Ok(batch)
    }
}

enum Survey {
    Empty,
    OutOfOrder,
    /// With the period.
    InOrder(Duration),
}

fn survey(rows: &mut dyn Rows) -> Result<Survey, InputError> {
    let (mut latest, mut last_seen) = (None, HashMap::new());
    // By whole seconds, so that jitter does not make this grow with the file.
    let mut steps = BTreeMap::<u64, u64>::new();
    while let Some(row) = rows.next()? {
        if latest.replace(row.time) > Some(row.time) {
            return Ok(Survey::OutOfOrder);
        }
        if let Some(before) = last_seen.insert(row.key, row.time).filter(|&before| before < row.time) {
            *steps.entry(between(before, row.time).as_secs()).or_default() += 1;
        }
    }
    let (all, mut shorter) = (steps.values().sum::<u64>(), 0);
    let median = steps.into_iter().find(|&(_, count)| {
        shorter += count;
        2 * shorter >= all
    });
    let period = median.map_or(USUAL_PERIOD, |(seconds, _)| Duration::from_secs(seconds));
    Ok(latest.map_or(Survey::Empty, |_| Survey::InOrder(period)))
}

pub fn between(earlier: Timestamp, later: Timestamp) -> Duration {
    later.duration_since(earlier).unsigned_abs()
}
