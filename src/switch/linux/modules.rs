//! Runs the hooks that set and read the power of modules, away from the agent's loop.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::LinuxError;
use super::hook::ModuleHooks;
use super::poller::{Need, Pace, Poller, lock};
use crate::switch::HookJob;

/// A sleeping module is read each minute: it may have been replaced by one at full power.
const PACE: Pace = Pace { gap: Duration::from_secs(2), period: Duration::from_secs(60) };
/// How long a module that has yet to read as in low power is read at the quicker pace.
const POWERING_DOWN: Duration = Duration::from_secs(30);
/// Between two readings of a module that is waking.
const POLL: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Modules {
    shared: Arc<Shared>,
    poller: Poller,
}

#[derive(Debug)]
struct Shared {
    hooks: ModuleHooks,
    state_dir: PathBuf,
    /// By port.
    modules: Vec<(String, Mutex<Module>)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Module {
    /// From before the sleep hook runs until the wake hook has worked.
    pub owes_wake: bool,
    /// What `module_state` last said, or carrier has shown since.
    pub low_power: bool,
    /// When the sleep hook ended, unless the port has been told to wake since.
    asleep_since: Option<Instant>,
    has_carrier: bool,
}

impl Modules {
    /// Each port comes with whether an earlier agent has left its module asleep.
    pub fn start(hooks: ModuleHooks, state_dir: &Path, ports: Vec<(String, bool)>) -> Result<Self, LinuxError> {
        let module =
            |asleep: bool| Module { owes_wake: asleep, asleep_since: asleep.then(Instant::now), ..Module::default() };
        let modules = ports.into_iter().map(|(name, asleep)| (name, Mutex::new(module(asleep)))).collect();
        let (shared, poller) =
            (Arc::new(Shared { hooks, state_dir: state_dir.to_owned(), modules }), Poller::default());
        if shared.hooks.can_read() {
            let theirs = Arc::clone(&shared);
            poller
                .start("modules", PACE, move || (0..theirs.modules.len()).for_each(|port| theirs.read_asleep(port)))?;
        }
        Ok(Self { shared, poller })
    }

    /// Call after each reading of the port. A module whose port has carrier is at full power, whatever a hook says.
    pub fn follow(&self, port: usize, has_carrier: bool) -> Module {
        let mut module = lock(&self.shared.modules[port].1);
        (module.has_carrier, module.low_power) = (has_carrier, module.low_power && !has_carrier);
        if !module.low_power && module.asleep_since.is_some_and(|since| since.elapsed() < POWERING_DOWN) {
            self.poller.ask(Need::Soon);
        }
        *module
    }

    pub fn owes_wake(&self, port: usize) -> bool {
        lock(&self.shared.modules[port].1).owes_wake
    }

    /// The journal must name the port already.
    pub fn sleep(&self, port: usize) -> HookJob {
        lock(&self.shared.modules[port].1).owes_wake = true;
        let shared = Arc::clone(&self.shared);
        Box::new(move || {
            let (name, module) = &shared.modules[port];
            let result = shared.hooks.set(name, true, &shared.state_dir);
            lock(module).asleep_since = Some(Instant::now());
            shared.read_asleep(port);
            result
        })
    }

    /// The job fails if the module is still in low power after `limit`.
    pub fn wake(&self, port: usize, limit: Duration) -> HookJob {
        let shared = Arc::clone(&self.shared);
        let mut module = lock(&self.shared.modules[port].1);
        (module.asleep_since, module.has_carrier) = (None, false);
        Box::new(move || {
            let (name, module) = &shared.modules[port];
            shared.hooks.set(name, false, &shared.state_dir)?;
            let deadline = Instant::now() + limit;
            let woken =
                await_full_power(&shared.hooks, name, &shared.state_dir, deadline, &mut || lock(module).has_carrier);
            let mut module = lock(module);
            (module.owes_wake, module.low_power) = (woken.is_err(), woken.is_err());
            woken
        })
    }
}

impl Drop for Modules {
    fn drop(&mut self) {
        self.poller.ask(Need::Stop);
    }
}

impl Shared {
    fn read_asleep(&self, port: usize) {
        let (name, module) = &self.modules[port];
        let Some(since) = lock(module).asleep_since else { return };
        let low_power = self.hooks.is_low_power(name, &self.state_dir);
        let mut module = lock(module);
        if module.asleep_since == Some(since) {
            module.low_power = low_power;
        }
    }
}

/// For a module whose wake hook has run.
pub fn await_full_power(
    hooks: &ModuleHooks,
    port: &str,
    state_dir: &Path,
    deadline: Instant,
    has_carrier: &mut dyn FnMut() -> bool,
) -> Result<(), String> {
    while hooks.is_low_power(port, state_dir) && !has_carrier() {
        if Instant::now() >= deadline {
            return Err(format!("the module of {port} stays in low power after the wake hook"));
        }
        std::thread::sleep(POLL);
    }
    Ok(())
}
