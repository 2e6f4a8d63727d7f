//! FRR: reads what OSPF, IS-IS and BGP think of each port, and drains ports.
//!
//! A thread of its own does the talking, so a busy or hung daemon never holds the agent up.

mod bgp;
mod config;
mod costs;
mod igp;
mod inspect;
mod isis;
mod ospf;
mod reading;
mod route_maps;
mod router;
mod saved;
#[cfg(test)]
mod tests;
mod vrf;
mod vty;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use self::costs::CostJournal;
pub use self::inspect::{Inspection, inspect};
pub use self::reading::Reading;
pub use self::router::Wanted;
use self::router::{Progress, Router};
use self::saved::SavedConfig;
use self::vrf::VrfMembers;
use super::HookJob;
use crate::formats::config::Routing;
use crate::protocol::messages::Drain;

/// The rest between two looks at FRR, and the same while a change is under way.
const REST: Duration = Duration::from_secs(1);
const BUSY_REST: Duration = Duration::from_millis(200);
/// A daemon that is slow to answer rests this many times as long as a look took, up to `LONGEST_REST`.
const THRIFT: u32 = 10;
const LONGEST_REST: Duration = Duration::from_secs(5);
/// IS-IS may hold a change back for 120 s.
const PATIENCE: Duration = Duration::from_secs(150);

/// One port, as it is to be kept from the start.
#[derive(Clone, Debug, Default)]
pub struct RoutedPort {
    /// What FRR routes over: the port, or what sits on top of it.
    pub interface: String,
    pub wanted: Wanted,
}

#[derive(Debug)]
pub struct Frr {
    shared: Arc<Shared>,
    state_dir: PathBuf,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug, Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Debug, Default)]
struct State {
    ports: Vec<RoutedPort>,
    /// Rises with each change of `ports`, and each request for a look.
    asked: u64,
    /// The value of `asked` when the latest look began.
    answered: u64,
    reading: Reading,
    /// For each port: whether it is as desired, or why it cannot be.
    outcomes: Vec<Result<bool, String>>,
    /// The same for all of FRR, with interfaces that belong to no port.
    outcome: Option<Result<(), String>>,
    undone: BTreeSet<String>,
    stop: bool,
}

/// The FRR that an earlier run with this state folder has drained ports in, if any.
pub fn last_used(state_dir: &Path) -> Result<Option<Routing>, String> {
    Ok(CostJournal::read(state_dir)?.map(|journal| Routing { pathspace: journal.pathspace }))
}

/// Undoes every drain that is on record in a state folder, whose lock the caller holds.
pub fn restore(state_dir: &Path, vrfs: VrfMembers) -> Result<Vec<String>, String> {
    let Some(routing) = last_used(state_dir)? else { return Ok(Vec::new()) };
    Frr::open(&routing, state_dir, true, Vec::new(), vrfs, || ())?.settle()
}

/// Takes our drains out of FRR's saved configuration alone. It needs no lock, and root on Debian.
pub fn clean_saved_config(state_dir: &Path) -> Result<Vec<String>, String> {
    let Some(journal) = CostJournal::read(state_dir)? else { return Ok(Vec::new()) };
    let mut saved = SavedConfig::new(journal.pathspace.as_deref());
    if saved.is_being_written() {
        std::thread::sleep(saved::WRITING);
    }
    let (done, failed): (Vec<_>, Vec<_>) = saved.clean(&journal).into_iter().partition(Result::is_ok);
    failed.into_iter().chain(done).collect()
}

impl Frr {
    /// With `may_change`, the caller holds the state folder's lock, and whatever `ports` does not ask for gets undone.
    /// `on_change` is called from another thread when the reading changes.
    pub fn open(
        routing: &Routing,
        state_dir: &Path,
        may_change: bool,
        ports: Vec<RoutedPort>,
        vrfs: VrfMembers,
        on_change: impl Fn() + Send + 'static,
    ) -> Result<Self, String> {
        let mut journal = CostJournal::read_for(routing, state_dir);
        if may_change {
            let journal = journal.as_mut().map_err(|fault| fault.clone())?;
            ports.iter().for_each(|port| journal.adopt_from_hook(state_dir, &port.interface));
            if CostJournal::read(state_dir)?.as_ref() != Some(journal) {
                journal.write(state_dir)?;
            }
        }
        let journal = journal.unwrap_or_else(|_| CostJournal::new(routing));
        let mut router = Router::new(journal, may_change.then(|| state_dir.to_owned()), vrfs);
        let shared = Arc::new(Shared { state: Mutex::new(State { ports, ..State::default() }), ..Shared::default() });
        shared.look(&mut router);
        let theirs = Arc::clone(&shared);
        let thread = std::thread::Builder::new().name("frr".into()).spawn(move || theirs.run(router, on_change));
        let thread = Some(thread.map_err(|error| format!("cannot start a thread: {error}"))?);
        Ok(Self { shared, state_dir: state_dir.to_owned(), thread })
    }

    pub fn reading(&self) -> Reading {
        self.shared.lock().reading.clone()
    }

    pub fn set_interface(&self, port: usize, interface: &str) {
        if self.shared.lock().ports.get(port).is_some_and(|port| port.interface != interface) {
            self.shared.ask(port, |port| port.interface = interface.into());
        }
    }

    pub fn set_retuned(&self, port: usize, retuned: bool) {
        self.shared.ask(port, |port| port.wanted.retuned = retuned);
    }

    /// The job ends when the change has been advertised to the neighbours.
    pub fn drain(&self, port: usize, drain: Drain) -> HookJob {
        let (shared, asked) = (Arc::clone(&self.shared), self.shared.ask(port, |port| port.wanted.drain = drain));
        Box::new(move || {
            shared.wait(asked, |state| match state.outcomes.get(port) {
                Some(Ok(false)) => None,
                Some(Ok(true)) => Some(Ok(())),
                Some(Err(fault)) => Some(Err(fault.clone())),
                None => Some(Err(format!("the network file lists no port number {port}"))),
            })
        })
    }

    /// Waits until all of FRR is as desired, and returns a line for each thing that was put back meanwhile.
    pub fn settle(&self) -> Result<Vec<String>, String> {
        self.shared.wait(0, |state| state.outcome.clone())?;
        // The running configuration is right, which is all that a user without rights to the saved one can see to.
        let cleaned = clean_saved_config(&self.state_dir).inspect_err(|fault| tracing::warn!("{fault}"));
        Ok(std::mem::take(&mut self.shared.lock().undone).into_iter().chain(cleaned.unwrap_or_default()).collect())
    }
}

/// Drains stay as they are.
impl Drop for Frr {
    fn drop(&mut self) {
        self.shared.lock().stop = true;
        self.shared.changed.notify_all();
        self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn ask(&self, port: usize, change: impl FnOnce(&mut RoutedPort)) -> u64 {
        let mut state = self.lock();
        state.ports.get_mut(port).map(change);
        state.asked += 1;
        self.changed.notify_all();
        state.asked
    }

    fn wait(&self, asked: u64, result: impl Fn(&State) -> Option<Result<(), String>>) -> Result<(), String> {
        let result = |state: &State| result(state).filter(|_| state.answered >= asked);
        let waited = self.changed.wait_timeout_while(self.lock(), PATIENCE, |it| !it.stop && result(it).is_none());
        let state = waited.unwrap_or_else(PoisonError::into_inner).0;
        result(&state).unwrap_or_else(|| Err(format!("FRR did not advertise the change within {PATIENCE:?}")))
    }

    fn run(&self, mut router: Router, on_change: impl Fn()) {
        let mut took = Duration::ZERO;
        loop {
            let state = self.lock();
            let rest = if state.outcome.is_none() { BUSY_REST } else { REST };
            let rest = rest.max(took * THRIFT).min(LONGEST_REST);
            let waited = self.changed.wait_timeout_while(state, rest, |it| !it.stop && it.asked == it.answered);
            if waited.unwrap_or_else(PoisonError::into_inner).0.stop {
                return;
            }
            let began = Instant::now();
            if self.look(&mut router) {
                on_change();
            }
            took = began.elapsed();
        }
    }

    /// Says whether the reading has changed.
    fn look(&self, router: &mut Router) -> bool {
        let (ports, asked) = {
            let state = self.lock();
            (state.ports.clone(), state.asked)
        };
        let progress = router.look(&by_interface(&ports));
        let mut state = self.lock();
        let interfaces: Vec<_> = ports.iter().map(|port| port.interface.as_str()).collect();
        let reading = Reading::new(router, &interfaces, Some(&state.reading).filter(|it| !it.ports.is_empty()));
        state.outcomes = ports.iter().map(|port| outcome(router, &progress, port)).collect();
        let fault = progress.failed.values().chain(router.daemons.values().flat_map(|it| &it.fault)).next();
        state.outcome = fault.cloned().map(Err).or_else(|| progress.waiting.is_empty().then_some(Ok(())));
        state.undone.append(&mut router.undone);
        state.answered = asked;
        self.changed.notify_all();
        std::mem::replace(&mut state.reading, reading) != state.reading
    }
}

/// A bond takes the highest cost that any of its members asks for.
fn by_interface(ports: &[RoutedPort]) -> BTreeMap<String, Wanted> {
    let mut all = BTreeMap::<String, Wanted>::new();
    for &RoutedPort { ref interface, wanted: own } in ports {
        let wanted = all.entry(interface.clone()).or_insert(own);
        *wanted = Wanted { drain: wanted.drain.max(own.drain), retuned: wanted.retuned || own.retuned };
    }
    all
}

/// A daemon that is not running has no drain to undo: its configuration went with it.
fn outcome(router: &Router, progress: &Progress, port: &RoutedPort) -> Result<bool, String> {
    let obstacle = match port.wanted.drain {
        Drain::Off => router.daemons.values().find_map(|daemon| daemon.fault.clone()),
        _ => reading::obstacle(router, &port.interface),
    };
    match progress.failed.get(&port.interface).cloned().or(obstacle) {
        Some(fault) => Err(fault),
        None => Ok(!progress.waiting.contains(&port.interface)),
    }
}
