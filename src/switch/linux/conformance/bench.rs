//! Two boxes on one modelled cable, each with the backend's own reader, tuner and journal.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::hardware::{Cable, Settings};
use super::kernel::Socket;
use super::ports::Case;
use super::released::Released;
use crate::formats::config;
use crate::model::{Profile, SpeedControl};
use crate::protocol::messages::Setting;
use crate::protocol::snapshot::PortReading;
use crate::switch::linux::events::Changes;
use crate::switch::linux::hook::ModuleHooks;
use crate::switch::linux::journal::{Journal, StateDir, journal_path};
use crate::switch::linux::netlink::Netlink;
use crate::switch::linux::netlink::ethtool::Ethtool;
use crate::switch::linux::reader::Reader;
use crate::switch::linux::tuner::Tuner;
use crate::switch::linux::{Kernel, restore};

pub type Outcome = Result<(), String>;

/// What the second end finds when its order comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Second {
    NoCarrier,
    /// The link has had the time to train, if it can.
    Retrained,
}

pub struct Bench {
    cable: Arc<Mutex<Cable>>,
    pub ends: [End; 2],
    pub profile: Profile,
    pub second: Second,
    /// The end that gets each order first.
    pub first: usize,
    before: Settings,
}

pub struct End {
    pub kernel: Kernel,
    reader: Reader,
    pub tuner: Option<Tuner>,
    /// Takes the place of the tuner.
    pub released: Option<Released>,
    pub folder: tempfile::TempDir,
}

impl Bench {
    pub fn new(case: &Case, control: SpeedControl, second: Second) -> Self {
        let (cable, profile) = (Arc::new(Mutex::new(Cable::new(case.nic.clone()))), case.profile(control));
        let ends = [0, 1].map(|side| {
            // Each journal is synced to disk, which would take most of the suite's time.
            let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
            let port = folder.path().join("class/net/swp0");
            std::fs::create_dir_all(port.join("device")).unwrap();
            std::fs::write(port.join("ifindex"), case.nic.index.to_string()).unwrap();
            std::os::unix::fs::symlink(case.nic.driver.name, port.join("device/driver")).unwrap();
            let socket = |is_generic| Netlink::over(Socket::new(&cable, side, is_generic), 0);
            let kernel = Kernel::over(socket(false), Ethtool::over(socket(true)).unwrap(), folder.path());
            let mut journal = Journal::new(75, None, Duration::ZERO);
            journal.module_hooks = case.module_hooks.map(module_hooks);
            cable.lock().unwrap().nics[side].module.vendor_setting =
                case.module_hooks.map(|_| folder.path().join("swp0"));
            let ports = [("swp0".to_owned(), Arc::new(profile.clone()))].into_iter();
            let tuner = Tuner::new(StateDir::lock(folder.path()).unwrap(), journal, ports);
            End { kernel, reader: Reader::new(&["swp0".into()]), tuner: Some(tuner), released: None, folder }
        });
        let mut bench = Self { cable, ends, profile, second, first: 0, before: case.nic.settings.clone() };
        bench.settle();
        bench
    }

    pub fn cable(&self) -> MutexGuard<'_, Cable> {
        self.cable.lock().unwrap()
    }

    pub fn sample(&mut self, side: usize) -> PortReading {
        let End { kernel, reader, tuner, .. } = &mut self.ends[side];
        reader.read(kernel, &Changes { everything: true, ..Changes::default() });
        if let Some(tuner) = tuner {
            tuner.tend(kernel, reader, Instant::now());
        }
        reader.ports[0].reading.clone()
    }

    /// Lets the link train, as often as the ends may bounce it, and gives its speed.
    pub fn settle(&mut self) -> Option<u32> {
        for _ in 0..5 {
            self.cable().train();
            self.sample(0);
            self.sample(1);
        }
        self.cable().nics[0].link
    }

    pub fn set_one(&mut self, side: usize, setting: Setting) -> Outcome {
        self.sample(side);
        let End { kernel, tuner, released, .. } = &mut self.ends[side];
        let result = match released {
            Some(released) => released.set(kernel, &self.profile, setting),
            None => {
                let tuner = tuner.as_mut().unwrap();
                let set = tuner.set(kernel, 0, setting).map_err(|error| error.0);
                set.and(tuner.module_job(0).unwrap().map_or(Ok(()), |job| job()))
            }
        };
        result.map_err(|cause| format!("{setting:?} at end {side}: {cause}"))
    }

    /// Orders both ends, and requires this speed of the link.
    pub fn set(&mut self, setting: Setting, speed: Option<u32>) -> Outcome {
        self.set_one(self.first, setting)?;
        if self.second == Second::Retrained {
            self.settle();
        }
        self.set_one(1 - self.first, setting)?;
        let trained = self.settle();
        if trained == speed { Ok(()) } else { Err(format!("{setting:?} gave {trained:?}, not {speed:?}")) }
    }

    /// Kills the daemon at one end, edits its journal, and runs `lowtide restore`.
    pub fn crash_and_restore(&mut self, side: usize, edit: impl FnOnce(&mut serde_json::Value)) -> Outcome {
        self.cable().is_prompt = true;
        let End { kernel, tuner, folder, .. } = &mut self.ends[side];
        *tuner = None;
        let path = journal_path(folder.path());
        let mut journal = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        edit(&mut journal);
        std::fs::write(&path, journal.to_string()).unwrap();
        let state_dir = StateDir::lock(folder.path()).unwrap();
        let journal = state_dir.read().unwrap().unwrap();
        restore::replay_with(kernel, &state_dir, &journal, |_, _| Ok(Vec::new())).map(drop).map_err(|error| error.0)
    }

    pub fn shared_cable(&self) -> Arc<Mutex<Cable>> {
        Arc::clone(&self.cable)
    }

    /// Whether every setting of both ports is as it began.
    pub fn is_as_before(&self) -> Outcome {
        match self.cable().nics.iter().find(|nic| nic.settings != self.before || !nic.admin_up) {
            Some(nic) => Err(format!("it began as {:?}, and ended as {:?}", self.before, nic.settings)),
            None => Ok(()),
        }
    }
}

/// A vendor's command. With the file `slow`, a wake takes effect later; with `stuck`, never; with `broken`, all fails.
const VENDOR: &str = r#"cd "$LOWTIDE_STATE_DIR"; [ ! -e broken ] || exit 1
    case $0 in
    sleep) grep -qA1 sleeping_modules journal.json && echo low > "$1";;
    wake) if [ -e slow ]; then (sleep 0.3; echo high > next; mv next "$1") & elif [ ! -e stuck ]; then echo high > "$1"; fi;;
    state) cat "$1";;
    esac"#;

fn module_hooks(can_read: bool) -> ModuleHooks {
    let command = |verb| ["sh", "-c", VENDOR, verb, "{port}"].map(String::from).to_vec();
    let (state, timeout) = (can_read.then(|| command("state")), Duration::from_secs(60));
    ModuleHooks::new(&config::ModuleHooks { sleep: command("sleep"), wake: command("wake"), state, timeout }, "a")
}
