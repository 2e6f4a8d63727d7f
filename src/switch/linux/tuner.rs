//! Changes ports on the agent's behalf, never before the journal holds the way back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::journal::{Journal, StateDir};
use super::port::{Original, Port};
use super::{Kernel, LinuxError};
use crate::model::Profile;
use crate::protocol::messages::Setting;
use crate::switch::HookJob;

#[derive(Debug)]
pub struct Tuner {
    state_dir: StateDir,
    journal: Journal,
    written: bool,
    ports: Vec<TunedPort>,
}

#[derive(Debug)]
struct TunedPort {
    name: String,
    profile: Arc<Profile>,
    /// Whether it may differ from the journal by our doing.
    touched: bool,
    /// Whether it may lack what sleep deletes.
    slept: bool,
    drained: Arc<AtomicBool>,
}

impl Tuner {
    pub fn new(state_dir: StateDir, journal: Journal, ports: impl Iterator<Item = (String, Arc<Profile>)>) -> Self {
        let port = |(name, profile)| TunedPort { name, profile, touched: false, slept: false, drained: Arc::default() };
        Self { state_dir, journal, written: false, ports: ports.map(port).collect() }
    }

    /// Call before any change to routes or nftables, which `restore` purges only if it finds a journal.
    pub fn begin(&mut self) -> Result<(), LinuxError> {
        if !self.written {
            self.state_dir.write(&self.journal)?;
            self.written = true;
        }
        Ok(())
    }

    pub fn has_begun(&self) -> bool {
        self.written
    }

    /// Removes the journal if every port is as the operator left it.
    pub fn finish(&mut self) -> Result<(), LinuxError> {
        if self.ports.iter().any(|port| port.touched || port.drained.load(Ordering::SeqCst)) {
            return Ok(());
        }
        self.state_dir.remove_journal()
    }

    pub fn set(&mut self, kernel: &mut Kernel, index: usize, setting: Setting) -> Result<(), LinuxError> {
        if setting == Setting::Original && !self.port(index)?.touched {
            return Ok(());
        }
        let mut port = match Port::find(kernel, &self.port(index)?.name)? {
            Some(port) => port,
            None if setting == Setting::Original => {
                // Our changes have vanished with it.
                (self.ports[index].touched, self.ports[index].slept) = (false, false);
                return Ok(());
            }
            None => return Err(self.ports[index].missing()),
        };
        let original = self.record(&mut port, index, setting == Setting::Asleep)?;
        let tuned = &mut self.ports[index];
        if !original.admin_up {
            return Err(LinuxError(format!("{} was shut down by the operator, and stays so", tuned.name)));
        }
        tuned.touched = true;
        if setting == Setting::Asleep {
            tuned.slept = true;
            return port.sleep(&original);
        }
        tuned.slept |= port.wake(&original)?;
        let tuning = match setting {
            Setting::Rate(rate) => port.set_rate(rate, &tuned.profile, &original),
            _ => port.restore_tuning(&original),
        };
        if tuned.slept {
            port.refurnish(&original)?;
            tuned.slept = false;
        }
        tuning?;
        tuned.touched = setting != Setting::Original;
        Ok(())
    }

    pub fn hook(&mut self, kernel: &mut Kernel, index: usize, drained: bool) -> Result<HookJob, LinuxError> {
        let Some(hooks) = self.journal.hooks.clone() else { return Ok(Box::new(|| Ok(()))) };
        if drained {
            let tuned = self.port(index)?;
            let mut port = Port::find(kernel, &tuned.name)?.ok_or_else(|| tuned.missing())?;
            self.record(&mut port, index, false)?;
            self.port(index)?.drained.store(true, Ordering::SeqCst);
        }
        let port = self.port(index)?;
        let (name, flag, state_dir) = (port.name.clone(), Arc::clone(&port.drained), self.state_dir.path().to_owned());
        Ok(Box::new(move || hooks.run(&name, drained, &state_dir).inspect(|()| flag.store(drained, Ordering::SeqCst))))
    }

    /// The operator may change a port while it is not ours, so it is read again each time that we take it over.
    /// The journal is written only if that finds something new.
    fn record(&mut self, port: &mut Port, index: usize, for_sleep: bool) -> Result<Original, LinuxError> {
        let tuned = self.port(index)?;
        let recorded = self.journal.ports.get(&tuned.name);
        let original = match recorded.filter(|_| tuned.touched).cloned() {
            Some(mut original) if for_sleep && !tuned.slept && port.link.status.admin_up => {
                port.read_what_sleep_deletes(&mut original)?;
                original
            }
            Some(original) => original,
            None => port.read_original(&tuned.profile)?,
        };
        if recorded != Some(&original) {
            let mut journal = self.journal.clone();
            journal.ports.insert(tuned.name.clone(), original.clone());
            self.state_dir.write(&journal)?;
            (self.journal, self.written) = (journal, true);
        }
        Ok(original)
    }

    fn port(&self, index: usize) -> Result<&TunedPort, LinuxError> {
        self.ports.get(index).ok_or_else(|| LinuxError(format!("the network file lists no port number {index}")))
    }
}

impl TunedPort {
    fn missing(&self) -> LinuxError {
        LinuxError(format!("this box has no port {}", self.name))
    }
}
