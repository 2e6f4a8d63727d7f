//! Sorts rows by time through a nameless temporary file: sorted runs go out, and are merged as they come back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use jiff::Timestamp;

use super::row::{Row, Rows};
use crate::formats::InputError;
use crate::model::BitRate;

const RUN_ROWS: usize = 1 << 15;
const READ_ROWS: u64 = 64;
/// Stands for a missing sample, being far above the limit on rates.
const MISSING: u64 = u64::MAX;

/// A row in big-endian words, time first, so that records sort as their bytes do.
type Record = [[u8; 8]; 5];
const RECORD_BYTES: u64 = size_of::<Record>() as u64;

pub struct Sorter {
    file: File,
    written: u64,
    /// The run that is being gathered.
    records: Vec<Record>,
}

pub struct Sorted {
    file: File,
    /// How many records it holds.
    length: u64,
    runs: Vec<Run>,
    /// The first row of each run that has any left, with the run's index.
    heads: BinaryHeap<Reverse<(Record, usize)>>,
}

struct Run {
    /// Positions of records in the file.
    unread: Range<u64>,
    /// Last first.
    ready: Vec<Record>,
}

impl Sorter {
    pub fn new() -> Result<Self, InputError> {
        Ok(Self { file: tempfile::tempfile().map_err(failed)?, written: 0, records: Vec::new() })
    }

    pub fn push(&mut self, row: Row) -> Result<(), InputError> {
        self.records.push(encode(row));
        if self.records.len() == RUN_ROWS { self.write_run() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Sorted, InputError> {
        self.write_run()?;
        let mut sorted = Sorted { file: self.file, length: self.written, runs: Vec::new(), heads: BinaryHeap::new() };
        sorted.rewind().map(|()| sorted)
    }

    fn write_run(&mut self) -> Result<(), InputError> {
        self.records.sort_unstable();
        self.file.write_all(self.records.as_flattened().as_flattened()).map_err(failed)?;
        self.written += self.records.len() as u64;
        self.records.clear();
        Ok(())
    }
}

impl Rows for Sorted {
    fn next(&mut self) -> Result<Option<Row>, InputError> {
        let Some(Reverse((record, run))) = self.heads.pop() else {
            return Ok(None);
        };
        self.offer_head(run)?;
        decode(record).map(Some)
    }

    fn rewind(&mut self) -> Result<(), InputError> {
        let run = |start| Run { unread: start..self.length.min(start + RUN_ROWS as u64), ready: Vec::new() };
        self.runs = (0..self.length).step_by(RUN_ROWS).map(run).collect();
        self.heads.clear();
        (0..self.runs.len()).try_for_each(|run| self.offer_head(run))
    }
}

impl Sorted {
    fn offer_head(&mut self, index: usize) -> Result<(), InputError> {
        let Run { unread, ready } = &mut self.runs[index];
        if ready.is_empty() {
            let count = READ_ROWS.min(unread.end - unread.start);
            ready.resize(count as usize, Record::default());
            let bytes = ready.as_flattened_mut().as_flattened_mut();
            self.file.read_exact_at(bytes, unread.start * RECORD_BYTES).map_err(failed)?;
            ready.reverse();
            unread.start += count;
        }
        self.heads.extend(ready.pop().map(|record| Reverse((record, index))));
        Ok(())
    }
}

fn encode(Row { time, line, key, rates }: Row) -> Record {
    let time = time.as_microsecond().wrapping_sub(i64::MIN).cast_unsigned();
    let [first, second] = rates.map(|rate| rate.map_or(MISSING, |rate| rate.0));
    [time, line as u64, u64::from(key[0]) << 32 | u64::from(key[1]), first, second].map(u64::to_be_bytes)
}

fn decode(record: Record) -> Result<Row, InputError> {
    let [time, line, key, first, second] = record.map(u64::from_be_bytes);
    let time = Timestamp::from_microsecond(time.cast_signed().wrapping_add(i64::MIN)).map_err(InputError::new)?;
    let rates = [first, second].map(|rate| (rate != MISSING).then_some(BitRate(rate)));
    Ok(Row { time, line: line as usize, key: [(key >> 32) as u32, key as u32], rates })
}

fn failed(error: io::Error) -> InputError {
    InputError::new(format!("cannot sort the rows in {}: {error}", std::env::temp_dir().display()))
        .hint("set TMPDIR to a folder with room")
}
