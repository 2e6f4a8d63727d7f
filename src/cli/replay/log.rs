//! The table that `--intervals` writes, a row at a time.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::{Failure, cannot_write};
use crate::replay::run::Score;

const HEADER: &str = "time,seconds,traffic_bps,opening_watts,mean_watts,overloaded_links,state_changes";

pub struct Log<'a> {
    path: &'a Path,
    file: BufWriter<File>,
}

impl<'a> Log<'a> {
    pub fn create(path: &'a Path) -> Result<Self, Failure> {
        let mut file = BufWriter::new(File::create(path).map_err(|error| cannot_write(path, error))?);
        writeln!(file, "{HEADER}").map_err(|error| cannot_write(path, error))?;
        Ok(Self { path, file })
    }

    pub fn add(&mut self, score: &Score) -> Result<(), Failure> {
        let span = &score.span;
        let (time, seconds, traffic) = (span.start, span.seconds, span.traffic_bps());
        let (opening, mean) = (score.opening_watts.0, span.watts());
        let overloaded = span.overloaded.iter().filter(|&&overloaded| overloaded).count();
        let changes: u64 = score.changes.iter().sum();
        writeln!(self.file, "{time},{seconds},{traffic:.0},{opening:.3},{mean:.3},{overloaded},{changes}")
            .map_err(|error| cannot_write(self.path, error))
    }

    pub fn finish(mut self) -> Result<(), Failure> {
        self.file.flush().map_err(|error| cannot_write(self.path, error))
    }
}
