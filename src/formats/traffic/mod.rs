//! The traffic CSV: a matrix for each moment.

mod sort;

use std::path::Path;

use jiff::Timestamp;

use super::InputError;
use super::demands::{COLUMNS, DemandRows, Matrix, TIME, by_pair};
use super::table::Table;
use super::text::TextFile;
use super::values::parse_time;
use crate::model::{Demand, Network};

/// One matrix of a traffic CSV.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    pub time: Timestamp,
    pub demands: Vec<Demand>,
}

/// Reads a `time,from,to,rate` CSV, interval by interval in order of time, in memory that does not grow with its rows.
///
/// Every row is checked before this returns, so only a repeated pair or a failing disk can stop the intervals.
pub fn load_traffic(
    path: &Path,
    network: &Network,
) -> Result<Box<dyn Iterator<Item = Result<Interval, InputError>>>, InputError> {
    let mut rows =
        Rows { demands: DemandRows::new(Table::open(TextFile::open(path)?, &COLUMNS)?, network), last_time: None };
    let (mut latest, mut in_order) = (None, true);
    while let Some(row) = rows.next()? {
        in_order &= latest.replace(row.time) <= Some(row.time);
    }
    if latest.is_none() {
        return Err(InputError::new("the file has a header, but no traffic").in_file(path));
    }
    rows.demands.table = rows.demands.table.rewound()?;
    let sorted = if in_order { None } else { Some(sort::by_time(|| rows.next())?) };
    let mut intervals = Intervals { rows, sorted, ahead: None, matrix: Matrix::default() };
    intervals.ahead = intervals.next_row()?;
    Ok(Box::new(std::iter::from_fn(move || intervals.next().transpose())))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Row {
    time: Timestamp,
    line: usize,
    demand: Demand,
}

/// The rows in the file's order.
struct Rows {
    demands: DemandRows,
    /// Most rows repeat the time of the one before.
    last_time: Option<(String, Timestamp)>,
}

struct Intervals {
    rows: Rows,
    /// Stands in for `rows` where those are out of order.
    sorted: Option<sort::Sorted>,
    /// The first row of the next interval.
    ahead: Option<Row>,
    matrix: Matrix,
}

impl Rows {
    fn next(&mut self) -> Result<Option<Row>, InputError> {
        let Some(demand) = self.demands.next_demand()? else {
            return Ok(None);
        };
        let table = &self.demands.table;
        let text = table.filled(TIME)?;
        let time = match &self.last_time {
            Some((last, time)) if last == text => *time,
            _ => {
                let time = parse_time(text).map_err(|cause| table.error(TIME, cause))?;
                self.last_time.insert((text.to_owned(), time)).1
            }
        };
        Ok(Some(Row { time, line: table.line(), demand }))
    }
}

impl Intervals {
    fn next(&mut self) -> Result<Option<Interval>, InputError> {
        let Some(mut row) = self.ahead.take() else {
            return Ok(None);
        };
        let time = row.time;
        loop {
            self.matrix.add(row.demand, row.line, &self.rows.demands)?;
            match self.next_row()? {
                Some(next) if next.time == time => row = next,
                later => {
                    self.ahead = later;
                    return Ok(Some(Interval { time, demands: by_pair(self.matrix.take()) }));
                }
            }
        }
    }

    fn next_row(&mut self) -> Result<Option<Row>, InputError> {
        match &mut self.sorted {
            Some(sorted) => sorted.next(),
            None => self.rows.next(),
        }
    }
}
