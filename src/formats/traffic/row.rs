//! What the rows of traffic and of counters have in common.

use jiff::Timestamp;

use crate::formats::InputError;
use crate::formats::table::Table;
use crate::model::BitRate;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub time: Timestamp,
    pub line: usize,
    /// What was measured: a pair of nodes, or a port.
    pub key: [u32; 2],
    /// `None` is a missing sample.
    pub rates: [Option<BitRate>; 2],
}

pub trait Rows {
    fn next(&mut self) -> Result<Option<Row>, InputError>;

    /// Back to before the first.
    fn rewind(&mut self) -> Result<(), InputError>;
}

/// Reads a column of times, in which most rows repeat the one before.
#[derive(Default)]
pub struct Times(Option<(String, Timestamp)>);

impl Times {
    pub fn read(&mut self, table: &Table, column: usize) -> Result<Timestamp, InputError> {
        let text = table.cell(column);
        match &self.0 {
            Some((last, time)) if last == text => Ok(*time),
            _ => Ok(self.0.insert((text.to_owned(), table.time(column)?)).1),
        }
    }
}
