//! The files that lowtide reads and writes.

pub mod config;
pub mod report;

use std::path::Path;

use crate::model::{BitRate, Demand, Network};

/// Bad input, rendered with its file, line and cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InputError(String);

pub fn load_network(_path: &Path) -> Result<Network, InputError> {
    todo!()
}

/// Reads a daemon file and the network file that it names.
pub fn load_config(_path: &Path) -> Result<config::Config, InputError> {
    todo!()
}

/// Reads a `from,to,rate` CSV.
pub fn load_demands(_path: &Path, _network: &Network) -> Result<Vec<Demand>, InputError> {
    todo!()
}

/// One matrix of a traffic CSV.
#[derive(Clone, Debug, PartialEq)]
pub struct Interval {
    pub time: jiff::Timestamp,
    pub demands: Vec<Demand>,
}

/// Reads a `time,from,to,rate` CSV, interval by interval in order of time, in memory that does not grow with its rows.
pub fn load_traffic(
    _path: &Path,
    _network: &Network,
) -> Result<Box<dyn Iterator<Item = Result<Interval, InputError>>>, InputError> {
    todo!()
}

pub fn parse_rate(_text: &str) -> Result<BitRate, String> {
    todo!()
}

pub fn parse_duration(_text: &str) -> Result<std::time::Duration, String> {
    todo!()
}
