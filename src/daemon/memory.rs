//! The stored form of the controller's [`Memory`], and its files where there is no etcd.
//!
//! Only the operator's hold goes to the state folder, which may be flash. The rest changes with every rollout, so it
//! lives beside the status socket, and lasts until the box reboots.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::controller::Memory;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    /// Tells apart daemons that have used the same runtime folder in turn.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    state_dir: String,
    memory: Memory,
}

pub fn encode(memory: Memory) -> Vec<u8> {
    Stored { version: VERSION, state_dir: String::new(), memory }.to_bytes()
}

/// What cannot be read may have been a hold, so it counts as one.
pub fn decode(bytes: &[u8]) -> Memory {
    Stored::parse(bytes).map(|stored| stored.memory).unwrap_or_else(|error| {
        warn!(error, "cannot read what the last controller stored; holding full power until `lowtide resume`");
        holding(Memory::default(), true)
    })
}

#[derive(Clone, Debug)]
pub struct MemoryFiles {
    state_dir: PathBuf,
    runtime_file: Option<PathBuf>,
}

impl MemoryFiles {
    pub fn new(state_dir: &Path, status_socket: Option<&Path>) -> Self {
        Self { state_dir: state_dir.to_owned(), runtime_file: status_socket.map(|path| path.with_extension("memory")) }
    }

    pub fn load(&self) -> Memory {
        let bytes = self.runtime_file.as_ref().and_then(|path| fs::read(path).ok());
        let stored = bytes.and_then(|bytes| {
            Stored::parse(&bytes).inspect_err(|error| warn!(error, "forgetting quarantines and counts of changes")).ok()
        });
        let memory = stored.filter(|stored| stored.state_dir == self.state_dir.to_string_lossy());
        holding(memory.map(|stored| stored.memory).unwrap_or_default(), self.hold_file().exists())
    }

    /// A failure is logged: the memory is still in force for as long as this controller runs.
    pub fn store(&self, memory: Memory) {
        if let Err(error) = self.store_hold(memory.held) {
            warn!(file = %self.hold_file().display(), %error, "cannot record the hold for the next start");
        }
        let Some(path) = &self.runtime_file else { return };
        let stored = Stored { version: VERSION, state_dir: self.state_dir.to_string_lossy().into_owned(), memory };
        let draft = path.with_extension("memory.new");
        if let Err(error) = fs::write(&draft, stored.to_bytes()).and_then(|()| fs::rename(&draft, path)) {
            warn!(file = %path.display(), %error, "cannot record quarantines and counts of changes");
        }
    }

    /// The file's presence is the hold, so one that a power cut has left empty still holds.
    fn store_hold(&self, held: bool) -> io::Result<()> {
        let path = self.hold_file();
        match (path.exists(), held) {
            (false, true) => {
                fs::create_dir_all(&self.state_dir)?;
                let mut file = File::create(&path)?;
                writeln!(file, r#"{{"version": {VERSION}}}"#)?;
                file.sync_all()?;
            }
            (true, false) => fs::remove_file(&path)?,
            _ => return Ok(()),
        }
        File::open(&self.state_dir)?.sync_all()
    }

    fn hold_file(&self) -> PathBuf {
        self.state_dir.join("hold.json")
    }
}

impl Stored {
    fn parse(bytes: &[u8]) -> Result<Self, String> {
        match serde_json::from_slice::<Self>(bytes) {
            Ok(stored) if stored.version == VERSION => Ok(stored),
            Ok(stored) => Err(format!("it has version {}, and this lowtide knows {VERSION}", stored.version)),
            Err(error) => Err(error.to_string()),
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }
}

fn holding(mut memory: Memory, held: bool) -> Memory {
    memory.held = held;
    memory
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_hold_touches_the_state_folder_and_it_outlives_the_runtime_folder() {
        let (flash, runtime) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let state_dir = flash.path().join("state");
        let files = MemoryFiles::new(&state_dir, Some(&runtime.path().join("status.sock")));
        files.store(Memory::default());
        assert!(!state_dir.exists());

        files.store(holding(Memory::default(), true));
        drop(runtime);
        assert!(files.load().held);
        files.store(Memory::default());
        assert!(!files.load().held);
    }

    #[test]
    fn the_released_memory_and_hold_open_whole() {
        let released = include_bytes!("../../tests/release/46cd742/status.memory");
        let stored: serde_json::Value = serde_json::from_slice(released).unwrap();
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("status.memory"), released).unwrap();
        let state_dir = Path::new(stored["state_dir"].as_str().unwrap());
        let memory = MemoryFiles::new(state_dir, Some(&folder.path().join("status.sock"))).load();
        assert_eq!(serde_json::to_value(&memory).unwrap()["links"], stored["memory"]["links"]);
        assert_eq!(decode(released), memory);

        assert!(!memory.held);
        fs::write(folder.path().join("hold.json"), include_bytes!("../../tests/release/46cd742/hold.json")).unwrap();
        assert!(MemoryFiles::new(folder.path(), None).load().held);
    }

    #[test]
    fn memory_of_another_version_counts_as_a_hold() {
        let stored = String::from_utf8(encode(Memory::default())).unwrap();
        assert_eq!(decode(stored.as_bytes()), Memory::default());
        assert!(decode(stored.replace(r#""version":1"#, r#""version":2"#).as_bytes()).held);
        assert!(decode(b"{").held);
    }
}
