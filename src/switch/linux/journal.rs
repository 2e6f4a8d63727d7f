//! The journal: all that it takes to undo our changes, on disk before the first of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::hook::{ModuleHooks, NodeHooks};
use super::original::Original;
use super::redirect::Redirected;
use super::{Context, LinuxError, millis};

const VERSION: u32 = 1;
/// While it lists members of bonds, whose filters a release that reads only version 1 would leave behind.
const VERSION_WITH_MEMBERS: u32 = 2;
const FILE: &str = "journal.json";
const DRAFT: &str = "journal.json.new";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Journal {
    version: u32,
    /// A reboot resets ports and routes, and the operator's configuration may have changed with it.
    boot_id: Option<String>,
    /// Marks our routes and rules.
    pub protocol: u8,
    pub hooks: Option<NodeHooks>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub module_hooks: Option<ModuleHooks>,
    /// The ports that are owed a run of the wake hook.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub sleeping_modules: BTreeSet<String>,
    /// How long the routing daemon may need to use a link that has come up.
    pub settle_ms: u64,
    pub ports: BTreeMap<String, Original>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub members: BTreeMap<String, Redirected>,
}

/// The state folder, locked against other processes while this lives.
#[derive(Debug)]
pub struct StateDir {
    path: PathBuf,
    folder: File,
}

impl Journal {
    pub fn new(protocol: u8, hooks: Option<NodeHooks>, settle: Duration) -> Self {
        Self { version: VERSION, boot_id: boot_id(), protocol, hooks, settle_ms: millis(settle), ..Self::default() }
    }

    pub fn with_members(&self, members: BTreeMap<String, Redirected>) -> Self {
        Self { version: if members.is_empty() { VERSION } else { VERSION_WITH_MEMBERS }, members, ..self.clone() }
    }

    /// The longest that any of its members may need to get carrier.
    pub fn member_retrain(&self) -> Duration {
        let originals = self.members.keys().filter_map(|name| self.ports.get(name));
        Duration::from_millis(originals.map(|it| it.retrain_ms).max().unwrap_or(0))
    }

    pub fn is_from_an_earlier_boot(&self) -> bool {
        self.boot_id.as_ref().zip(boot_id()).is_some_and(|(then, now)| *then != now)
    }
}

impl StateDir {
    pub fn lock(path: &Path) -> Result<Self, LinuxError> {
        let shown = path.display();
        let folder = File::open(path).context(format_args!("open the state folder {shown}"))?;
        match folder.try_lock() {
            Ok(()) => Ok(Self { path: path.to_owned(), folder }),
            Err(TryLockError::WouldBlock) => Err(LinuxError(format!("another lowtide is running on {shown}"))),
            Err(TryLockError::Error(error)) => Err(error).context(format_args!("lock the state folder {shown}")),
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn read(&self) -> Result<Option<Journal>, LinuxError> {
        let path = journal_path(&self.path);
        let mut bytes = Vec::new();
        let metadata = match File::open(&path).and_then(|mut file| file.read_to_end(&mut bytes).and(file.metadata())) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.context(format_args!("read the journal {}", path.display()))?,
        };
        let mut journal = parse(&bytes).map_err(|cause| {
            let help = "it was left as it is; set the ports right by hand, then delete it";
            LinuxError(format!("the journal {} {cause}\nhelp: {help}", path.display()))
        })?;
        // Whoever can write the journal chooses its hooks, so root does not run those of a service user as root.
        let is_foreign = nix::unistd::geteuid().is_root() && metadata.uid() != 0;
        let account = is_foreign.then(|| (metadata.uid(), metadata.gid()));
        journal.hooks.iter_mut().for_each(|hooks| hooks.runner.account = account);
        journal.module_hooks.iter_mut().for_each(|hooks| hooks.runner.account = account);
        Ok(Some(journal))
    }

    /// A crash at any point leaves either the old journal or the new one.
    pub fn write(&self, journal: &Journal) -> Result<(), LinuxError> {
        let (draft, path) = (self.path.join(DRAFT), journal_path(&self.path));
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(&serde_json::to_vec_pretty(journal)?)?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            self.folder.sync_all()
        };
        write().context(format_args!("write the journal {}", path.display()))
    }

    pub fn remove_journal(&self) -> Result<(), LinuxError> {
        let path = journal_path(&self.path);
        let removed = fs::remove_file(&path).and_then(|()| self.folder.sync_all());
        removed.context(format_args!("remove the journal {}", path.display()))
    }
}

impl Drop for StateDir {
    fn drop(&mut self) {
        // Closing is not enough while a child between fork and exec shares the descriptor.
        let _ = self.folder.unlock();
    }
}

pub fn journal_path(state_dir: &Path) -> PathBuf {
    state_dir.join(FILE)
}

fn parse(bytes: &[u8]) -> Result<Journal, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let damaged = |error| format!("is damaged: {error}");
    match serde_json::from_slice::<Versioned>(bytes).map_err(damaged)?.version {
        VERSION | VERSION_WITH_MEMBERS => serde_json::from_slice(bytes).map_err(damaged),
        other => Err(format!("has version {other}, and this lowtide reads none above {VERSION_WITH_MEMBERS}")),
    }
}

fn boot_id() -> Option<String> {
    fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().map(|id| id.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn journal() -> Journal {
        let mut journal = Journal::new(75, None, Duration::from_secs(15));
        journal.ports.insert("swp1".into(), Original::default());
        journal
    }

    #[test]
    fn it_reads_back_under_one_lock_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let first = StateDir::lock(folder.path()).unwrap();
        assert_eq!(first.read().unwrap(), None);
        first.write(&journal()).unwrap();
        assert!(StateDir::lock(folder.path()).unwrap_err().0.contains("another lowtide"));
        drop(first);
        assert_eq!(StateDir::lock(folder.path()).unwrap().read().unwrap(), Some(journal()));
    }

    #[test]
    fn no_part_of_a_journal_passes_for_the_whole() {
        let bytes = serde_json::to_vec(&journal()).unwrap();
        assert!((0..bytes.len()).all(|length| parse(&bytes[..length]).unwrap_err().contains("damaged")));
        assert!(parse(br#"{"version": 3}"#).unwrap_err().contains("version 3"));
    }

    #[test]
    fn it_knows_its_boot() {
        assert!(!journal().is_from_an_earlier_boot());
        assert!(Journal { boot_id: Some("another".into()), ..journal() }.is_from_an_earlier_boot());
    }
}
