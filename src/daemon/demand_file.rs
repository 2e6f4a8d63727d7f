//! Follows a demand CSV that another system rewrites, and tells a finished file from a half-written one.
//!
//! A file is read once it has stayed the same for a whole poll. A CSV that is cut at a line end, or inside its last
//! number, is still well formed, so one that was rewritten in place is also compared with the last good one.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Arc;

use crate::formats;
use crate::model::{Demand, Network, NodeId};

#[derive(Debug)]
pub struct DemandFile {
    path: PathBuf,
    network: Arc<Network>,
    /// At the previous poll.
    seen: Option<Stamp>,
    /// When the file was last judged.
    judged: Option<Stamp>,
    good: Option<Shape>,
    /// Of the last version that seemed cut short.
    doubted: Option<Shape>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Stamp {
    inode: u64,
    length: u64,
    changed: (i64, i64),
    ends_line: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Shape {
    inode: u64,
    rows: usize,
    last_pair: Option<(NodeId, NodeId)>,
    ends_line: bool,
}

impl DemandFile {
    pub fn new(path: PathBuf, network: Arc<Network>) -> Self {
        Self { path, network, seen: None, judged: None, good: None, doubted: None }
    }

    /// New demands, or why the file is not to be used; `None` while the file is unchanged.
    pub fn poll(&mut self) -> Option<Result<Vec<Demand>, String>> {
        let stamp = match self.stamp() {
            Ok(stamp) => stamp,
            Err(error) => {
                self.judged = None;
                return Some(Err(format!("cannot read {}: {error}", self.path.display())));
            }
        };
        if self.seen.replace(stamp) != Some(stamp) || self.judged == Some(stamp) {
            return None;
        }
        let demands = formats::load_demands_in_file_order(&self.path, &self.network);
        if self.stamp().ok() != Some(stamp) {
            return None;
        }
        self.judged = Some(stamp);
        Some(demands.map_err(|error| error.to_string()).and_then(|demands| self.judge(stamp, demands)))
    }

    /// Takes the operator's word that the file is whole as it stands.
    pub fn trust(&mut self) {
        (self.judged, self.good) = (None, None);
    }

    fn judge(&mut self, stamp: Stamp, demands: Vec<Demand>) -> Result<Vec<Demand>, String> {
        let pair = |demand: &Demand| (demand.from, demand.to);
        let last_pair = demands.last().map(pair);
        let shape = Shape { inode: stamp.inode, rows: demands.len(), last_pair, ends_line: stamp.ends_line };
        let cut_short = self.good.is_some_and(|good| {
            let lost_its_end = shape.rows < good.rows && !demands.iter().any(|row| Some(pair(row)) == good.last_pair);
            good.inode == shape.inode && (lost_its_end || good.ends_line && !shape.ends_line)
        });
        // A writer that ends at the same row twice means it.
        let confirmed = self.doubted.take() == Some(shape) && shape.ends_line;
        if cut_short && !confirmed {
            self.doubted = Some(shape);
            return Err(format!(
                "{} seems cut short; if it is whole, write it again, put it in place by renaming, or send SIGHUP",
                self.path.display()
            ));
        }
        self.good = Some(shape);
        Ok(demands)
    }

    fn stamp(&self) -> io::Result<Stamp> {
        let file = File::open(&self.path)?;
        let metadata = file.metadata()?;
        // Two bytes, for UTF-16.
        let mut end = [0; 2];
        file.read_at(&mut end, metadata.len().saturating_sub(2))?;
        Ok(Stamp {
            inode: metadata.ino(),
            length: metadata.len(),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
            ends_line: matches!(end, [_, b'\n'] | [b'\n', 0]),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing;

    const WHOLE: &str = "from,to,rate\nn0,n1,10G\nn1,n2,20G\nn2,n0,30G\n";

    fn following_a_whole_file() -> (tempfile::TempDir, DemandFile) {
        let folder = tempfile::tempdir().unwrap();
        let network = Arc::new(testing::network(3, &[(0, 1), (1, 2)]));
        let mut file = DemandFile::new(folder.path().join("demands.csv"), network);
        assert!(file.poll().unwrap().is_err(), "the file is not there yet");
        assert_eq!(rewrite(&mut file, WHOLE), Ok(3));
        (folder, file)
    }

    fn rewrite(file: &mut DemandFile, content: &str) -> Result<usize, String> {
        std::fs::write(&file.path, content).unwrap();
        settle(file)
    }

    fn settle(file: &mut DemandFile) -> Result<usize, String> {
        assert!(file.poll().is_none(), "a file that has just changed is not read");
        let verdict = file.poll().unwrap();
        assert!(file.poll().is_none());
        verdict.map(|demands| demands.len())
    }

    #[test]
    fn no_cut_of_the_file_is_taken_for_the_whole() {
        for length in 0..WHOLE.len() {
            let (_folder, mut file) = following_a_whole_file();
            assert!(rewrite(&mut file, &WHOLE[..length]).is_err(), "took {:?}", &WHOLE[..length]);
            assert_eq!(rewrite(&mut file, WHOLE), Ok(3));
        }
    }

    #[test]
    fn a_shorter_file_is_believed_when_repeated_renamed_or_vouched_for() {
        let shorter = "from,to,rate\nn0,n1,1G\n";
        let (_folder, mut file) = following_a_whole_file();
        assert!(rewrite(&mut file, shorter).is_err());
        assert_eq!(rewrite(&mut file, "from,to,rate\nn0,n1,1.5G\n"), Ok(1));

        let (folder, mut file) = following_a_whole_file();
        std::fs::write(folder.path().join("draft"), shorter).unwrap();
        std::fs::rename(folder.path().join("draft"), &file.path).unwrap();
        assert_eq!(settle(&mut file), Ok(1));

        let (_folder, mut file) = following_a_whole_file();
        assert!(rewrite(&mut file, shorter).is_err());
        file.trust();
        assert_eq!(file.poll().unwrap().unwrap().len(), 1);
    }

    #[test]
    fn a_row_dropped_from_the_middle_is_no_cut() {
        let (_folder, mut file) = following_a_whole_file();
        assert_eq!(rewrite(&mut file, "from,to,rate\nn0,n1,10G\nn2,n0,30G\n"), Ok(2));
    }
}
