//! Sorts rows by time through a nameless temporary file: sorted runs go out, and are merged as they come back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use jiff::Timestamp;

use super::Row;
use crate::formats::InputError;
use crate::model::{BitRate, Demand, NodeId};

const RUN_ROWS: usize = 1 << 15;
const READ_ROWS: u64 = 64;

/// A row in big-endian words, time first, so that records sort as their bytes do.
type Record = [[u8; 8]; 4];
const RECORD_BYTES: u64 = size_of::<Record>() as u64;

pub struct Sorted {
    file: File,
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

pub fn by_time(mut next_row: impl FnMut() -> Result<Option<Row>, InputError>) -> Result<Sorted, InputError> {
    let file = tempfile::tempfile().map_err(failed)?;
    let (mut runs, mut records, mut written) = (Vec::new(), Vec::with_capacity(RUN_ROWS), 0);
    loop {
        while records.len() < RUN_ROWS
            && let Some(row) = next_row()?
        {
            records.push(encode(row));
        }
        if records.is_empty() {
            break;
        }
        records.sort_unstable();
        (&file).write_all(records.as_flattened().as_flattened()).map_err(failed)?;
        let end = written + records.len() as u64;
        runs.push(Run { unread: std::mem::replace(&mut written, end)..end, ready: Vec::new() });
        records.clear();
    }
    let mut sorted = Sorted { file, runs, heads: BinaryHeap::new() };
    (0..sorted.runs.len()).try_for_each(|run| sorted.offer_head(run))?;
    Ok(sorted)
}

impl Sorted {
    pub fn next(&mut self) -> Result<Option<Row>, InputError> {
        let Some(Reverse((record, run))) = self.heads.pop() else {
            return Ok(None);
        };
        self.offer_head(run)?;
        decode(record).map(Some)
    }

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

fn encode(Row { time, line, demand }: Row) -> Record {
    let time = time.as_microsecond().wrapping_sub(i64::MIN).cast_unsigned();
    let pair = u64::from(demand.from.0) << 32 | u64::from(demand.to.0);
    [time, line as u64, pair, demand.rate.0].map(u64::to_be_bytes)
}

fn decode(record: Record) -> Result<Row, InputError> {
    let [time, line, pair, rate] = record.map(u64::from_be_bytes);
    let time = Timestamp::from_microsecond(time.cast_signed().wrapping_add(i64::MIN)).map_err(InputError::new)?;
    let demand = Demand { from: NodeId((pair >> 32) as u32), to: NodeId(pair as u32), rate: BitRate(rate) };
    Ok(Row { time, line: line as usize, demand })
}

fn failed(error: io::Error) -> InputError {
    InputError::new(format!("cannot sort the rows in {}: {error}", std::env::temp_dir().display()))
        .hint("set TMPDIR to a folder with room, or sort the file by time")
}
