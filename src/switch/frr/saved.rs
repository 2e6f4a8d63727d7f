//! Takes our drains out of FRR's saved configuration, where `write memory` has put them.
//!
//! Saving again would also save whatever the operator is only trying out. So the files are edited, and only in our lines.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::config::{self, Line};
use super::costs::CostJournal;
use super::route_maps::{DrainMap, Policy};
use super::vty;

const FILES: [&str; 5] = ["frr.conf", "ospfd.conf", "ospf6d.conf", "isisd.conf", "bgpd.conf"];
/// vtysh writes in place, so a file that is younger than this may not be whole yet.
pub const WRITING: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct SavedConfig {
    folder: PathBuf,
    /// When each file had last been written, when it was last looked into.
    seen: BTreeMap<&'static str, SystemTime>,
}

impl SavedConfig {
    pub fn new(pathspace: Option<&str>) -> Self {
        Self { folder: vty::folder("/etc/frr", pathspace), seen: BTreeMap::new() }
    }

    pub fn is_being_written(&self) -> bool {
        FILES.iter().any(|name| self.folder.join(name).metadata().and_then(|it| it.modified()).is_ok_and(is_young))
    }

    /// Says what it did to each file that held a drain. It passes over those that this user may not read, as Debian's
    /// are to all but root and FRR.
    pub fn clean(&mut self, journal: &CostJournal) -> Vec<Result<String, String>> {
        let clean = |name| {
            let path = self.folder.join(name);
            let metadata = path.metadata().ok()?;
            let written = metadata.modified().ok().filter(|&written| !is_young(written))?;
            if self.seen.insert(name, written) == Some(written) {
                return None;
            }
            let cleaned = without_drains(&fs::read_to_string(&path).ok()?, journal)?;
            Some(match replace(&path, &metadata, &cleaned) {
                Ok(()) => Ok(format!("{}: removed a drain that had been saved", path.display())),
                Err(error) => Err(format!("cannot remove a saved drain from {}: {error}", path.display())),
            })
        };
        FILES.into_iter().filter_map(clean).collect()
    }
}

fn is_young(written: SystemTime) -> bool {
    written.elapsed().is_ok_and(|age| age < WRITING)
}

/// `None` if it holds none.
pub fn without_drains(config: &str, journal: &CostJournal) -> Option<String> {
    let (mut cleaned, mut changed) = (String::new(), false);
    for (line, original) in config::lines(config).zip(config.split_inclusive('\n')) {
        let Some(lines) = replacement(&line, journal) else {
            cleaned += original;
            continue;
        };
        let indentation = &original[..original.len() - original.trim_start_matches(' ').len()];
        lines.iter().for_each(|line| cleaned.extend([indentation, line, "\n"]));
        changed = true;
    }
    changed.then_some(cleaned)
}

/// The operator's lines for one of ours. A step on the way to a drain is left, as it could be their own edit.
fn replacement(line: &Line<'_>, journal: &CostJournal) -> Option<Vec<String>> {
    if line.route_map().and_then(DrainMap::from_name).is_some() {
        return Some(Vec::new());
    }
    if let ["neighbor", neighbour, "route-map", map, direction] = line.words()[..] {
        return DrainMap::from_name(map).map(|ours| match ours.policy {
            Policy::Own(map) => vec![format!("neighbor {neighbour} route-map {map} {direction}")],
            Policy::None | Policy::Inherited(_) => Vec::new(),
        });
    }
    let interface = line.interface()?;
    let drained = journal.costs.iter().filter(|(igp, _)| igp.cost_in(line) == Some(igp.drained_cost()));
    let costs: Vec<_> = drained.filter_map(|(igp, records)| Some((igp, records.get(interface)?.operator))).collect();
    (!costs.is_empty())
        .then(|| costs.iter().filter(|it| it.1.is_some()).map(|(igp, cost)| igp.command(*cost)).collect())
}

/// Keeps the owner, the mode and any symbolic link.
fn replace(path: &Path, read: &Metadata, text: &str) -> io::Result<()> {
    let path = path.canonicalize()?;
    let folder = path.parent().unwrap_or(Path::new("/"));
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    draft.write_all(text.as_bytes())?;
    fchown(draft.as_file(), Some(read.uid()), Some(read.gid()))?;
    draft.as_file().set_permissions(read.permissions())?;
    draft.as_file().sync_all()?;
    if path.metadata()?.modified()? != read.modified()? {
        return Err(io::Error::other("it was saved again meanwhile"));
    }
    draft.persist(&path)?;
    File::open(folder)?.sync_all()
}
