//! Changes ports on the agent's behalf, never before the journal holds the way back.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::bounce::SpeedUp;
use super::journal::{Journal, StateDir};
use super::modules::Modules;
use super::original::{Identity, LinkSettings, Original};
use super::port::Port;
use super::reader::{KnownPort, Reader};
use super::redirect::Redirected;
use super::{HeldPorts, Kernel, LinuxError, tuning};
use crate::model::{BitRate, Profile};
use crate::protocol::messages::{Drain, Setting};
use crate::switch::HookJob;

#[derive(Debug)]
pub struct Tuner {
    state_dir: StateDir,
    journal: Journal,
    written: bool,
    ports: Vec<TunedPort>,
    /// Present once the module hooks have been needed.
    modules: Option<Modules>,
}

#[derive(Debug)]
struct TunedPort {
    name: String,
    profile: Arc<Profile>,
    /// Whether it may differ from the journal by our doing.
    touched: bool,
    /// Whether it may lack what sleep deletes.
    slept: bool,
    /// Whether it took its last order to sleep.
    is_shut_down: bool,
    drained: Arc<AtomicBool>,
    /// What it showed when it last had carrier, and was not ours.
    trained: Option<LinkSettings>,
    /// Since when the far end seems to hold it below that.
    slower_since: Option<Instant>,
    /// What it was last told to be.
    setting: Setting,
    /// Whether its speed settings or FEC may be ours.
    retuned: bool,
    speed_up: Option<SpeedUp>,
    /// The speed that it had before we slowed it, until it has that again.
    original_speed: Option<BitRate>,
    /// Whether it was missing when it was to be restored. Its firmware may bring our settings back with it.
    awaited: bool,
}

impl Tuner {
    pub fn new(state_dir: StateDir, journal: Journal, ports: impl Iterator<Item = (String, Arc<Profile>)>) -> Self {
        let port = |(name, profile)| TunedPort {
            name,
            profile,
            touched: false,
            slept: false,
            is_shut_down: false,
            drained: Arc::default(),
            trained: None,
            slower_since: None,
            setting: Setting::Original,
            retuned: false,
            speed_up: None,
            original_speed: None,
            awaited: false,
        };
        Self { state_dir, journal, written: false, ports: ports.map(port).collect(), modules: None }
    }

    /// Goes on with the journal of the agent before this one, which has left these ports changed.
    pub fn take_up(&mut self, held: &HeldPorts) -> Result<(), LinuxError> {
        let Some(mut journal) = self.state_dir.read()? else { return Ok(()) };
        // What is no longer listed has been restored, and is the operator's again.
        let listed = journal.ports.len();
        journal.ports.retain(|name, _| self.ports.iter().any(|port| port.name == *name));
        if journal.ports.len() < listed {
            self.state_dir.write(&journal)?;
        }
        for port in &mut self.ports {
            let Some((state, original)) = held.get(&port.name).zip(journal.ports.get(&port.name)) else { continue };
            (port.touched, port.slept) = (state.setting != Setting::Original, state.setting == Setting::Asleep);
            (port.setting, port.retuned) = (state.setting, port.touched && original.may_be_retuned());
            port.original_speed =
                original.link.trained_mbps.filter(|_| port.retuned).map(|it| BitRate::mbps(it.into()));
            port.drained.store(state.drain != Drain::Off, Ordering::SeqCst);
        }
        (self.journal, self.written) = (journal, true);
        if !self.journal.sleeping_modules.is_empty() {
            self.start_modules()?;
        }
        Ok(())
    }

    /// Call before any change to routes or nftables, which `restore` purges only if it finds a journal.
    pub fn begin(&mut self) -> Result<(), LinuxError> {
        if !self.written {
            self.state_dir.write(&self.journal)?;
            self.written = true;
        }
        Ok(())
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// Journals the members of bonds that may have filters of ours.
    pub fn record_members(&mut self, members: BTreeMap<String, Redirected>) -> Result<(), LinuxError> {
        if members == self.journal.members { Ok(()) } else { self.store(self.journal.with_members(members)) }
    }

    pub fn has_begun(&self) -> bool {
        self.written
    }

    /// Removes the journal if every port is as the operator left it.
    pub fn finish(&mut self) -> Result<(), LinuxError> {
        self.note_woken_modules()?;
        let is_changed = |port: &TunedPort| port.touched || port.drained.load(Ordering::SeqCst);
        if self.ports.iter().any(is_changed) || !self.journal.sleeping_modules.is_empty() {
            return Ok(());
        }
        self.state_dir.remove_journal()
    }

    pub fn set(&mut self, kernel: &mut Kernel, index: usize, setting: Setting) -> Result<(), LinuxError> {
        if setting == Setting::Original && !self.port(index)?.touched {
            return Ok(());
        }
        let found = self.find(kernel, index)?;
        self.ports[index].is_shut_down = false;
        self.ports[index].awaited = found.is_none() && setting == Setting::Original;
        let mut port = match found {
            Some(port) => port,
            None if setting == Setting::Original => {
                self.ports[index].setting = setting;
                return Ok(());
            }
            None => return Err(self.ports[index].missing()),
        };
        let original = self.record(&mut port, index, setting)?;
        let tuned = &mut self.ports[index];
        if !original.admin_up {
            return Err(LinuxError(format!("{} was shut down by the operator, and stays so", tuned.name)));
        }
        (tuned.touched, tuned.speed_up) = (true, None);
        let before = std::mem::replace(&mut tuned.setting, setting);
        if setting == Setting::Asleep {
            tuned.slept = true;
            return port.sleep(&original).inspect(|()| tuned.is_shut_down = true);
        }
        tuned.slept |= port.wake(&original)?;
        let retuned = self.retune(&mut port, index, &original, before);
        self.furnish(&mut port, index)?;
        retuned?;
        self.ports[index].touched = setting != Setting::Original;
        Ok(())
    }

    /// The sleep or the wake hook, if the port's last setting calls for one.
    pub fn module_job(&mut self, index: usize) -> Result<Option<HookJob>, LinuxError> {
        let tuned = self.port(index)?;
        if tuned.setting != Setting::Asleep {
            let modules = self.modules.as_ref().filter(|modules| modules.owes_wake(index));
            return Ok(modules.map(|modules| modules.wake(index, tuned.profile.retrain_timeout)));
        }
        if !tuned.profile.module_power || !tuned.is_shut_down || self.journal.module_hooks.is_none() {
            return Ok(None);
        }
        let mut journal = self.journal.clone();
        journal.sleeping_modules.insert(tuned.name.clone());
        self.start_modules()?;
        self.store(journal)?;
        Ok(self.modules.as_ref().map(|modules| modules.sleep(index)))
    }

    /// Call after each reading of the ports.
    pub fn tend(&mut self, kernel: &mut Kernel, reader: &mut Reader, now: Instant) {
        for (index, known) in reader.ports.iter_mut().enumerate().filter(|(_, known)| known.status.is_some()) {
            let Some(tuned) = self.ports.get_mut(index) else { return };
            tuned.speed_up.take_if(|it| it.is_over(now));
            let changed = if tuned.awaited {
                self.set(kernel, index, Setting::Original).map(|()| true)
            } else {
                self.follow(kernel, index, known, now)
            };
            self.read_module(kernel, index, known);
            known.modes_fresh = false;
            if changed.inspect_err(|error| tracing::warn!("{error}")).unwrap_or(false) {
                // What was read a moment ago no longer holds.
                (known.reading.state.carrier, known.reading.state.speed) = (false, None);
            }
            let tuned = &self.ports[index];
            known.reading.state.original_speed = tuned.original_speed.filter(|_| !tuned.touched);
        }
        if let Err(error) = self.note_woken_modules() {
            tracing::debug!("{error}");
        }
        let is_slowed = |port: &TunedPort| matches!(port.setting, Setting::Rate(_));
        reader.read_drops(kernel, |index| self.ports.get(index).is_some_and(is_slowed));
    }

    pub fn hook(&mut self, kernel: &mut Kernel, index: usize, drained: bool) -> Result<HookJob, LinuxError> {
        let Some(hooks) = self.journal.hooks.clone() else { return Ok(Box::new(|| Ok(()))) };
        if drained {
            let tuned = self.port(index)?;
            let mut port = self.find(kernel, index)?.ok_or_else(|| tuned.missing())?;
            self.record(&mut port, index, Setting::Original)?;
            self.port(index)?.drained.store(true, Ordering::SeqCst);
        }
        let port = self.port(index)?;
        let (name, flag, state_dir) = (port.name.clone(), Arc::clone(&port.drained), self.state_dir.path().to_owned());
        Ok(Box::new(move || hooks.run(&name, drained, &state_dir).inspect(|()| flag.store(drained, Ordering::SeqCst))))
    }

    fn start_modules(&mut self) -> Result<(), LinuxError> {
        if let Some(hooks) = self.journal.module_hooks.clone().filter(|_| self.modules.is_none()) {
            let port = |port: &TunedPort| (port.name.clone(), self.journal.sleeping_modules.contains(&port.name));
            self.modules = Some(Modules::start(hooks, self.state_dir.path(), self.ports.iter().map(port).collect())?);
        }
        Ok(())
    }

    /// A driver asks the module itself, so it is asked only about a port that has just changed or is waking.
    fn read_module(&self, kernel: &mut Kernel, index: usize, known: &mut KnownPort) {
        let state = &mut known.reading.state;
        let hooked = self.modules.as_ref().map(|modules| modules.follow(index, state.carrier));
        state.module_low_power = match (known.status, hooked) {
            _ if state.carrier || !self.ports[index].profile.module_power => false,
            (_, Some(module)) if self.journal.module_hooks.as_ref().is_some_and(|it| it.can_read()) => module.low_power,
            (Some(status), _) if known.modes_fresh || (state.admin_up && state.module_low_power) => {
                kernel.ethtool.module_is_low_power(status.index).unwrap_or(false)
            }
            _ => state.module_low_power,
        };
    }

    fn note_woken_modules(&mut self) -> Result<(), LinuxError> {
        let Some(modules) = &self.modules else { return Ok(()) };
        let is_woken = |(index, port): &(usize, &TunedPort)| {
            self.journal.sleeping_modules.contains(&port.name) && !modules.owes_wake(*index)
        };
        let mut woken = self.ports.iter().enumerate().filter(is_woken).peekable();
        if woken.peek().is_none() {
            return Ok(());
        }
        let mut journal = self.journal.clone();
        woken.for_each(|(_, port)| _ = journal.sleeping_modules.remove(&port.name));
        self.store(journal)
    }

    fn store(&mut self, journal: Journal) -> Result<(), LinuxError> {
        self.state_dir.write(&journal)?;
        (self.journal, self.written) = (journal, true);
        Ok(())
    }

    fn follow(
        &mut self,
        kernel: &mut Kernel,
        index: usize,
        known: &KnownPort,
        now: Instant,
    ) -> Result<bool, LinuxError> {
        let tuned = &self.ports[index];
        let is_news = known.modes_fresh && !tuned.touched && known.reading.state.carrier;
        if !is_news && tuned.speed_up.is_none() {
            return Ok(false);
        }
        let Some(mut port) = self.find(kernel, index)? else { return Ok(false) };
        let tuned = &mut self.ports[index];
        if is_news {
            let seen = port.read_link_settings(&tuned.profile)?;
            if let Some(speed) = seen.trained_mbps.map(|speed| BitRate::mbps(speed.into())) {
                let modes = |link: &LinkSettings| link.tuning.as_ref().map(|it| (it.autoneg, it.advertised.clone()));
                let is_edited = self.journal.ports.get(&tuned.name).is_none_or(|it| modes(&it.link) != modes(&seen));
                tuned.original_speed.take_if(|original| speed >= *original || is_edited);
                // The far end may have had its order first, and then ours follows.
                let is_slowed = tuned.trained.as_ref().is_some_and(|trained| seen.is_slowed_view_of(trained));
                tuned.slower_since = is_slowed.then(|| tuned.slower_since.unwrap_or(now));
                if tuned.slower_since.is_none_or(|since| now.duration_since(since) > tuned.profile.retrain_timeout) {
                    (tuned.trained, tuned.slower_since) = (Some(seen), None);
                }
            }
        }
        let Some(speed_up) = &mut tuned.speed_up else { return Ok(false) };
        if known.reading.state.speed >= Some(speed_up.speed) {
            tuned.speed_up = None;
        } else if speed_up.is_due(port.link.status, now) && port.is_stuck_below(speed_up.speed)? {
            tracing::warn!(port = tuned.name, wanted = %speed_up.speed, "the link stays slow: taking it down and up");
            speed_up.note_bounce();
            let was_touched = std::mem::replace(&mut tuned.touched, true);
            let bounced = self.while_down(&mut port, index, |_| Ok(()));
            self.furnish(&mut port, index).and(bounced)?;
            self.ports[index].touched = was_touched;
            return Ok(true);
        }
        Ok(false)
    }

    /// Gives an awake port its setting.
    fn retune(
        &mut self,
        port: &mut Port,
        index: usize,
        original: &Original,
        before: Setting,
    ) -> Result<(), LinuxError> {
        let tuned = &mut self.ports[index];
        let rate = if let Setting::Rate(rate) = tuned.setting { Some(rate) } else { None };
        if rate.is_none() && !tuned.retuned {
            return Ok(());
        }
        let Some(target) = port.target(rate.map(|rate| (rate, &*tuned.profile)), original)? else { return Ok(()) };
        tuned.retuned = true;
        if !port.has(&target)? {
            let trained = original.link.trained_mbps.map(|speed| BitRate::mbps(speed.into()));
            tuned.original_speed = tuned.original_speed.max(trained);
            let is_faster = |speed: &BitRate| matches!(before, Setting::Rate(before) if before < *speed);
            let (status, limit) = (port.link.status, tuned.profile.retrain_timeout);
            let speed = rate.or(tuned.original_speed).filter(is_faster);
            tuned.speed_up = speed.map(|speed| SpeedUp::new(speed, status, Instant::now(), limit));
            if !port.try_to_tune(&target)? {
                self.while_down(port, index, |port| port.tune(&target))?;
            }
        }
        if rate.is_none() {
            port.confirm_restored(&target)?;
            self.ports[index].retuned = false;
        }
        Ok(())
    }

    /// [`Self::furnish`] must follow.
    fn while_down(
        &mut self,
        port: &mut Port,
        index: usize,
        work: impl FnOnce(&mut Port) -> Result<(), LinuxError>,
    ) -> Result<(), LinuxError> {
        let original = self.record(port, index, Setting::Asleep)?;
        self.ports[index].slept = true;
        port.while_down(&original, work)
    }

    fn furnish(&mut self, port: &mut Port, index: usize) -> Result<(), LinuxError> {
        let tuned = &mut self.ports[index];
        if let Some(original) = self.journal.ports.get(&tuned.name).filter(|_| tuned.slept) {
            port.refurnish(original)?;
            tuned.slept = false;
        }
        Ok(())
    }

    /// A port that is ours is followed to a new name.
    fn find<'a>(&self, kernel: &'a mut Kernel, index: usize) -> Result<Option<Port<'a>>, LinuxError> {
        let tuned = self.port(index)?;
        let recorded = self.journal.ports.get(&tuned.name).filter(|_| tuned.touched);
        Port::find(kernel, &tuned.name, recorded.map(|it| &it.identity))
    }

    /// Journals the way back from a setting. The operator may change a port while it is not ours, so it is read again
    /// each time that we take it over. The journal is written only if that finds something new.
    fn record(&mut self, port: &mut Port, index: usize, setting: Setting) -> Result<Original, LinuxError> {
        let tuned = self.port(index)?;
        let recorded = self.journal.ports.get(&tuned.name);
        let mut original = match recorded.filter(|_| tuned.touched).cloned() {
            Some(original) if setting == Setting::Asleep && !tuned.slept && port.link.status.admin_up => {
                Original { belongings: port.belongings()?, identity: Identity::of(&port.link), ..original }
            }
            Some(original) => original,
            None => port.read_original(&tuned.profile, tuned.trained.as_ref())?,
        };
        if tuned.original_speed.is_some() {
            // What it runs at is still our doing.
            original.link.trained_mbps = original.link.trained_mbps.max(recorded.and_then(|it| it.link.trained_mbps));
        }
        let was_retuned = recorded.is_some_and(|it| it.link == original.link && it.may_be_retuned());
        if let (Some(ours), Some(before)) = (&mut original.ours, &original.link.tuning) {
            let for_rate = |rate| tuning::for_rate(rate, tuned.profile.speed_control, &original.link.supported, before);
            if was_retuned || matches!(setting, Setting::Rate(rate) if for_rate(rate).is_ok()) {
                *ours = tuned.profile.states.iter().flat_map(|state| for_rate(state.rate)).collect();
            }
        }
        if recorded != Some(&original) {
            let mut journal = self.journal.clone();
            journal.ports.insert(tuned.name.clone(), original.clone());
            self.store(journal)?;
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
