//! A folder with a file for each matrix, as SNDlib publishes its measured traffic.

use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::{Interval, Traffic};
use crate::formats::demands::{is_sndlib, load_matrix};
use crate::formats::text::{TextFile, unreadable};
use crate::formats::values::{compact_time, unix_time};
use crate::formats::{InputError, Notes};
use crate::model::Network;

pub struct Folder {
    network: Network,
    /// In order of time.
    files: Vec<(Timestamp, PathBuf)>,
    /// Those that are no matrices.
    others: Vec<PathBuf>,
    next: usize,
}

impl Folder {
    /// An SNDlib file counts as a folder with one matrix. `None` for any other file.
    pub fn open(path: &Path, network: &Network) -> Result<Option<Self>, InputError> {
        let mut paths = vec![path.to_owned()];
        if path.is_dir() {
            let entries = path.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            paths = entries.map_err(|error| unreadable(path, &error))?;
            paths.retain(|path| path.is_file() && !name(path).starts_with('.'));
            paths.sort();
        } else if !path.is_file() || !is_sndlib(&TextFile::open(path)?) {
            return Ok(None);
        }
        let (mut files, mut others) = (Vec::new(), Vec::new());
        for path in paths {
            let stated = match TextFile::open(&path) {
                Ok(file) if is_sndlib(&file) => Some(load_matrix(&path, network, &mut Notes::default())?.0),
                _ => None,
            };
            match stated.flatten().or_else(|| time_in(&name(&path))) {
                Some(time) => files.push((time, path)),
                None if stated.is_none() => others.push(path),
                None => return Err(timeless("this matrix states no time").in_file(&path)),
            }
        }
        files.sort();
        if let Some([(time, one), (_, other)]) = files.array_windows().find(|[one, other]| one.0 == other.0) {
            return Err(InputError::new(format!("this and {} are both the matrix of {time}", name(other))).in_file(one));
        }
        if files.is_empty() {
            return Err(timeless("the folder has no matrix with a time").in_file(path));
        }
        Ok(Some(Self { network: network.clone(), files, others, next: 0 }))
    }
}

impl Traffic for Folder {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Interval>, InputError> {
        while let Some((time, path)) = self.files.get(self.next) {
            self.next += 1;
            let demands = load_matrix(path, &self.network, notes)?.1;
            if !demands.is_empty() {
                return Ok(Some(Interval { time: *time, demands, down: Vec::new() }));
            }
            // SNDlib has such files where the measurement failed.
            notes.add("left out matrices with no demands", name(path));
        }
        self.others.iter().for_each(|path| notes.add("left out files with no time in their names", name(path)));
        Ok(None)
    }

    fn rewind(&mut self) -> Result<(), InputError> {
        self.next = 0;
        Ok(())
    }
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The time at the end of a name such as `demandMatrix-abilene-5min-20040301-0005.xml` or `2026-03-04T09-05.csv`.
fn time_in(name: &str) -> Option<Timestamp> {
    let numbers: Vec<_> = name.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty()).collect();
    let endings = (0..numbers.len()).map(|first| numbers[first..].concat());
    endings.filter(|digits| (8..=14).contains(&digits.len())).find_map(|digits| {
        let is_unix = [10, 13].contains(&digits.len()) && numbers.last() == Some(&digits.as_str());
        compact_time(&digits).or_else(|| unix_time(&digits).ok().filter(|_| is_unix))
    })
}

fn timeless(cause: &str) -> InputError {
    InputError::new(cause).hint("name each file after its time, such as traffic-20260304-0905.txt")
}
