//! What each port received and sent, poll by poll: from a `time,node,port,rx,tx` CSV, or from any other source.

use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;

use super::polls::Polls;
use super::ports::Ports;
use super::row::{Row, Times};
use super::sort::Sorter;
use crate::formats::InputError;
use crate::formats::table::{Column, Table};
use crate::formats::text::TextFile;
use crate::formats::values::parse_number;
use crate::model::BitRate;

const FORMATS: &str = "counters are a CSV with the columns time,node,port,rx,tx in bit/s";
const RATE_WORDS: &[&str] = &["", "rate", "traffic"];

static COLUMNS: [Column; 5] = [
    Column::required(&["time", "timestamp", "datetime"]).or_phrases(&["date", "poll", ""], &["time", "date"]),
    Column::required(&["node"])
        .or_phrases(&["", "name"], &["device", "hostname", "host", "router", "switch", "instance"]),
    Column::required(&["port"]).or_phrases(&["", "name"], &["interface", "if", "port", "iface", "intf", "if_descr"]),
    Column::required(&["rx"])
        .of_rates()
        .or_phrases(RATE_WORDS, &["rx", "in", "input", "inbound", "receive", "received"]),
    Column::required(&["tx"])
        .of_rates()
        .or_phrases(RATE_WORDS, &["tx", "out", "output", "outbound", "transmit", "sent"]),
];
const TIME: usize = 0;
const NODE: usize = 1;
const PORT: usize = 2;
const RATES: [usize; 2] = [3, 4];

pub struct Counters {
    polls: Polls,
    ports: usize,
}

pub struct CounterPoll {
    pub time: Timestamp,
    /// By index in [`Ports`]: received and sent. `None` is unknown.
    pub rates: Vec<[Option<BitRate>; 2]>,
}

/// Takes samples in any order, and keeps them in a temporary file.
pub struct CounterRecorder(Sorter);

impl Counters {
    /// Rows of ports that the network lacks are left out, and `ports` remembers them.
    pub fn load(path: &Path, ports: &mut Ports) -> Result<Self, InputError> {
        let mut table = Table::open(TextFile::open(path)?, &COLUMNS, FORMATS)?;
        let (mut recorder, mut times) = (CounterRecorder::new()?, Times::default());
        while table.advance()? {
            let time = times.read(&table, TIME)?;
            let rates = [sample(&table, RATES[0])?, sample(&table, RATES[1])?];
            if let Some(port) = ports.find(&[table.filled(NODE)?], &[table.filled(PORT)?]) {
                recorder.push(time, port, rates)?;
            }
        }
        recorder.finish(ports).map_err(|error| error.in_file(path))
    }

    /// Where a poll has a port twice, as from two pollers, the higher rate counts.
    pub fn next(&mut self) -> Result<Option<CounterPoll>, InputError> {
        Ok(self.polls.next()?.map(|poll| {
            let mut rates = vec![[None; 2]; self.ports];
            for row in &poll {
                let kept = &mut rates[row.key[0] as usize];
                *kept = [0, 1].map(|way| row.rates[way].max(kept[way]));
            }
            CounterPoll { time: poll[0].time, rates }
        }))
    }

    pub fn rewind(&mut self) -> Result<(), InputError> {
        self.polls.rewind()
    }
}

impl CounterRecorder {
    pub fn new() -> Result<Self, InputError> {
        Sorter::new().map(Self)
    }

    pub fn push(&mut self, time: Timestamp, port: usize, rates: [Option<BitRate>; 2]) -> Result<(), InputError> {
        self.0.push(Row { time, line: 0, key: [port as u32, 0], rates })
    }

    pub fn finish(self, ports: &Ports) -> Result<Counters, InputError> {
        let polls = Polls::new(Box::new(self.0.finish()?), Duration::MAX)?;
        Ok(Counters {
            polls: polls.ok_or_else(|| {
                ports.none_matched().help((!ports.strangers().is_empty()).then(|| Ports::HOW_TO_NAME.to_owned()))
            })?,
            ports: ports.all().len(),
        })
    }
}

/// A poller that subtracts across a counter's reset gets a negative rate or, without a sign, an enormous one.
fn sample(table: &Table, column: usize) -> Result<Option<BitRate>, InputError> {
    let is_reset = || parse_number(table.cell(column)).is_ok_and(|number| !(0.0..1e9).contains(&number));
    table.sample(column, None).or_else(|error| if is_reset() { Ok(None) } else { Err(error) })
}
