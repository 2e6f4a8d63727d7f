//! Recorded traffic: matrices in a CSV or a folder, and the counters of ports. None is ever held in memory whole.

mod counters;
mod folder;
mod matrices;
mod polls;
mod ports;
mod row;
mod sort;

use std::path::Path;

use jiff::Timestamp;

pub use counters::{CounterPoll, CounterRecorder, Counters};
pub use ports::Ports;

use super::{InputError, Notes};
use crate::model::{Demand, LinkId, Network};

/// For how many polls in a row the last value stands in for a missing one.
pub const HELD_POLLS: u32 = 3;

/// One matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    pub time: Timestamp,
    pub demands: Vec<Demand>,
    /// The links that had failed, beside those that the network file marks so. Only counters show them.
    pub down: Vec<LinkId>,
}

/// Matrices in order of time.
pub trait Traffic {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Interval>, InputError>;

    /// Back to before the first.
    fn rewind(&mut self) -> Result<(), InputError>;
}

/// Opens a `time,from,to,rate` CSV, or a folder with a file for each matrix.
pub fn load_traffic(path: &Path, network: &Network) -> Result<Box<dyn Traffic>, InputError> {
    Ok(match folder::Folder::open(path, network)? {
        Some(folder) => Box::new(folder),
        None => Box::new(matrices::Matrices::open(path, network)?),
    })
}
