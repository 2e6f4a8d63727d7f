//! The traffic CSV: a matrix for each poll. A pair that is left out is silent, and one without a value is not.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;

use super::polls::{Polls, between};
use super::row::{Row, Rows, Times};
use super::{HELD_POLLS, Interval, Traffic};
use crate::formats::demands::{COLUMNS, DemandRows, Matrix, TIME, by_pair};
use crate::formats::table::Table;
use crate::formats::text::TextFile;
use crate::formats::{InputError, Notes};
use crate::model::{Demand, Network, NodeId};

const FORMATS: &str = "traffic is a CSV with the columns time,from,to,rate, or a folder of SNDlib or CSV matrices. \
    Port counters go with --counters";
/// Rows that are further apart may be matrices that leave out their silent pairs.
const LONGEST_SKEW: Duration = Duration::from_secs(60);

pub struct Matrices {
    polls: Polls,
    /// For the names and lines in errors.
    source: DemandRows,
    past: Past,
}

#[derive(Default)]
struct Past {
    time: Option<Timestamp>,
    /// In the order of their pairs.
    demands: Vec<Demand>,
    /// Whether some poll had rows of several times, which shows that each box is asked on its own.
    is_polled_by_box: bool,
    /// For how many polls in a row each box has given no row.
    absences: BTreeMap<NodeId, u32>,
    /// How many polls in a row brought no value at all.
    empty_polls: u32,
}

struct TableRows(DemandRows, Times);

impl Matrices {
    pub fn open(path: &Path, network: &Network) -> Result<Self, InputError> {
        let table = Table::open(TextFile::open(path)?, &COLUMNS, FORMATS)?;
        let rows = TableRows(DemandRows::new(table.rewound()?, network), Times::default());
        let polls = Polls::new(Box::new(rows), LONGEST_SKEW)?;
        let polls = polls.ok_or_else(|| InputError::new("the file has a header, but no traffic").in_file(path))?;
        Ok(Self { polls, source: DemandRows::new(table, network), past: Past::default() })
    }

    fn matrix(&mut self, poll: &[Row], notes: &mut Notes) -> Result<Vec<Demand>, InputError> {
        let mut matrix = Matrix::default();
        for row in poll {
            let [from, to] = row.key.map(NodeId);
            let rate = row.rates[0].unwrap_or_else(|| {
                notes.add("took the last value for missing samples", format_args!("line {}", row.line));
                let last = self.past.demands.binary_search_by_key(&(from, to), |demand| (demand.from, demand.to));
                last.map(|index| self.past.demands[index].rate).unwrap_or_default()
            });
            matrix.add(Demand { from, to, rate }, row.line, &self.source)?;
        }
        let mut demands = matrix.take();
        if self.past.is_polled_by_box {
            demands.extend(self.of_absent_boxes(poll, notes));
        }
        Ok(by_pair(demands))
    }

    fn of_absent_boxes(&mut self, poll: &[Row], notes: &mut Notes) -> Vec<Demand> {
        let present: HashSet<_> = poll.iter().map(|row| NodeId(row.key[0])).collect();
        let (before, mut held) = (std::mem::take(&mut self.past.absences), Vec::new());
        for own in self.past.demands.chunk_by(|one, other| one.from == other.from) {
            let (node, absences) = (own[0].from, before.get(&own[0].from).map_or(1, |count| count + 1));
            if !present.contains(&node) && absences <= HELD_POLLS {
                let example = format_args!("{} at {}", self.source.name(node), poll[0].time);
                notes.add("took the last values for boxes that missed a poll", example);
                self.past.absences.insert(node, absences);
                held.extend(own);
            }
        }
        held
    }
}

impl Traffic for Matrices {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Interval>, InputError> {
        while let Some(poll) = self.polls.next()? {
            let time = poll[0].time;
            if poll.iter().any(|row| row.time != time) {
                notes.say("took rows that are seconds apart for one poll");
                self.past.is_polled_by_box = true;
            }
            if self.past.time.replace(time).is_some_and(|last| 2 * between(last, time) < self.polls.period()) {
                notes.say("some matrices follow each other sooner than a pair is measured; a pair left out is silent");
            }
            let is_empty = poll.iter().all(|row| row.rates[0].is_none());
            self.past.empty_polls = if is_empty { self.past.empty_polls + 1 } else { 0 };
            if self.past.empty_polls > HELD_POLLS || is_empty && self.past.demands.is_empty() {
                notes.add("left out polls that brought no value", time);
                continue;
            }
            self.past.demands = self.matrix(&poll, notes)?;
            return Ok(Some(Interval { time, demands: self.past.demands.clone(), down: Vec::new() }));
        }
        Ok(None)
    }

    fn rewind(&mut self) -> Result<(), InputError> {
        self.past = Past::default();
        self.polls.rewind()
    }
}

impl Rows for TableRows {
    fn next(&mut self) -> Result<Option<Row>, InputError> {
        let Self(rows, times) = self;
        let Some([from, to]) = rows.next_pair()? else {
            return Ok(None);
        };
        let (rate, time) = (rows.sample()?, times.read(&rows.table, TIME)?);
        Ok(Some(Row { time, line: rows.table.line(), key: [from.0, to.0], rates: [rate, None] }))
    }

    fn rewind(&mut self) -> Result<(), InputError> {
        self.0.table.rewound().map(|table| self.0.table = table)
    }
}
