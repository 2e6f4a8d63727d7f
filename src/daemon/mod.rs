//! The shell around the state machines: threads, timers, signals, metrics and the status socket.
//!
//! The main thread runs tokio and does nothing that takes long. The agent, the controller, each search and each hook
//! have a thread of their own, so none of them can hold up another, a scrape or a lease.

mod clock;
mod demand_file;
mod inbox;
mod listeners;
pub mod logging;
mod memory;
mod metrics;
mod restart;
mod roles;
pub mod socket;
mod solver;
mod status;
mod supervisor;
mod systemd;
mod transition;

use std::fmt::Display;
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};

pub use status::{CertificateStatus, ControllerState, Metered, Status};

const MAX_OPEN_FILES: rlim_t = 1 << 16;

/// What the command line says.
#[derive(Clone, Debug)]
pub struct RunOptions {
    /// The daemon file; absent for the built-in demo.
    pub config: Option<PathBuf>,
    pub metrics_listen: Option<SocketAddr>,
}

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    /// The files are at fault.
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Runtime(String),
}

/// Runs until a signal stops it, and the network is back at full power.
pub fn run(options: RunOptions) -> Result<(), DaemonError> {
    // A daemon that has lost a thread could keep ports slowed with nobody watching them.
    std::panic::set_hook(Box::new(|panic| {
        logging::flush();
        let _ = writeln!(std::io::stderr(), "lowtide {panic}\n{}", std::backtrace::Backtrace::capture());
        std::process::abort();
    }));
    // A controller needs a descriptor for each agent. If this is refused, a small fleet still fits.
    let _ = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(soft, hard)| setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(MAX_OPEN_FILES)), hard));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(16)
        .build()
        .map_err(DaemonError::runtime)?;
    let result = runtime.block_on(supervisor::supervise(options));
    // A name lookup that hangs must not delay the exit.
    runtime.shutdown_background();
    logging::flush();
    result
}

impl DaemonError {
    fn input(cause: impl Display) -> Self {
        Self::Input(cause.to_string())
    }

    fn runtime(cause: impl Display) -> Self {
        Self::Runtime(cause.to_string())
    }
}

/// A task that ends when this is dropped.
struct Task(tokio::task::JoinHandle<()>);

impl Task {
    fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Starts `work` on a thread of its own, at once. The future gives its result.
fn on_thread<T: Send + 'static, Work: FnOnce() -> T + Send + 'static>(
    name: &'static str,
    work: Work,
) -> impl Future<Output = Result<T, DaemonError>> + use<T, Work> {
    let (sender, result) = tokio::sync::oneshot::channel();
    let thread = std::thread::Builder::new().name(name.into()).spawn(move || drop(sender.send(work())));
    async move {
        thread.map_err(|error| DaemonError::runtime(format!("cannot start the {name} thread: {error}")))?;
        result.await.map_err(DaemonError::runtime)
    }
}

/// A panic aborts the process, so no lock is ever poisoned.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
