//! The daemon's life: it starts the roles, and answers signals by reloading, restarting or stopping them.

use std::path::Path;
use std::sync::Arc;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{error, info};

use super::listeners::Listeners;
use super::restart::{Inheritance, Program, TimedHandover};
use super::roles::{Lifecycle, LoadedConfig, Roles};
use super::status::{SharedStatus, Status};
use super::transition::{Transition, restore_first};
use super::{DaemonError, RunOptions, Task, on_thread, systemd};
use crate::formats::config::{Backend, Config};
use crate::protocol::settings::Mode;
use crate::switch::linux;

pub async fn supervise(options: RunOptions) -> Result<(), DaemonError> {
    let mut signals = Signals::listen().map_err(DaemonError::runtime)?;
    let inherited = Inheritance::inherit();
    let shared_status = Arc::new(SharedStatus::default());
    shared_status.update(|status| (status.agents, status.restarts) = (inherited.counts, inherited.restarts));
    let current = load(&options).await?;
    systemd::starting();
    let watched = shared_status.clone();
    let _watchdog = Task::spawn(async move { watched.watchdog.feed().await });
    let listeners = Listeners::new(options.metrics_listen, shared_status.clone());
    let mut supervisor = Supervisor {
        options,
        program: Program::find(),
        shared_status,
        listeners,
        current,
        transition: None,
        reloads: 0,
    };
    let mut roles = supervisor.open_current(inherited.agent).await?;
    loop {
        let is_stopping = supervisor.attend(&mut roles, &mut signals).await?;
        let Some(transition) = supervisor.transition.take().filter(|_| roles.lifecycle() <= Lifecycle::Reopen) else {
            info!("stopped");
            return Ok(());
        };
        let handover = roles.take_handover();
        if transition.restarts && !is_stopping {
            supervisor.exec(handover.clone());
        }
        roles = match supervisor.open(transition.next, handover.clone()).await {
            Ok(roles) => roles,
            Err(error) => {
                supervisor.refuse(&error);
                supervisor.open_current(handover).await?
            }
        };
        if is_stopping {
            stop(&roles, &supervisor.shared_status);
        }
    }
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
    restart: Signal,
}

impl Signals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
            restart: signal(SignalKind::user_defined2())?,
        })
    }
}

/// What outlasts the roles.
struct Supervisor {
    options: RunOptions,
    program: Program,
    shared_status: Arc<SharedStatus>,
    listeners: Listeners,
    current: Arc<LoadedConfig>,
    transition: Option<Transition>,
    reloads: u64,
}

impl Supervisor {
    async fn open(&mut self, loaded: Arc<LoadedConfig>, handover: Option<TimedHandover>) -> Result<Roles, DaemonError> {
        self.describe(&loaded);
        self.listeners.listen(&loaded.config).await?;
        let roles = Roles::open(loaded.clone(), &self.shared_status, self.listeners.socket_path(), handover).await?;
        systemd::ready(&summary(&loaded.config));
        self.shared_status.update(|status| status.ready = true);
        self.current = loaded;
        Ok(roles)
    }

    /// There is nothing to fall back on, so ports that were handed over must not stay as they are if it fails.
    async fn open_current(&mut self, handover: Option<TimedHandover>) -> Result<Roles, DaemonError> {
        let (has_ports, state_dir) = (handover.is_some(), self.current.config.state_dir.clone());
        let opened = self.open(self.current.clone(), handover).await;
        if opened.is_err() && has_ports {
            match on_thread("restore", move || linux::restore(&state_dir)).await? {
                Ok(lines) => lines.iter().for_each(|line| info!("{line}")),
                Err(error) => error!("{error}"),
            }
        }
        opened
    }

    /// Answers signals until the roles have ended. True if one asked for a stop that their successors must make.
    async fn attend(&mut self, roles: &mut Roles, signals: &mut Signals) -> Result<bool, DaemonError> {
        let (shared_status, mut is_stopping) = (self.shared_status.clone(), false);
        let mut ask_to_stop = |roles: &Roles| match roles.lifecycle() {
            Lifecycle::HandOver => is_stopping = true,
            _ => stop(roles, &shared_status),
        };
        loop {
            let may_reload = matches!(roles.lifecycle(), Lifecycle::Run | Lifecycle::Reopen);
            let is_waiting = self.transition.is_some() && roles.lifecycle() == Lifecycle::Run;
            tokio::select! {
                biased;
                _ = signals.terminate.recv() => ask_to_stop(roles),
                _ = signals.interrupt.recv() => ask_to_stop(roles),
                ended = roles.ended() => return ended.map(|()| is_stopping),
                _ = signals.hangup.recv(), if may_reload => self.reload(roles, false).await,
                _ = signals.restart.recv(), if may_reload => self.reload(roles, true).await,
                () = shared_status.restart_asked.notified(), if may_reload => self.reload(roles, true).await,
                () = tokio::time::sleep(Transition::POLL), if is_waiting => {
                    self.transition.iter().for_each(|it| it.advance(roles, &shared_status.status()));
                }
            }
        }
    }

    async fn reload(&mut self, roles: &Roles, restarts: bool) {
        systemd::reloading();
        if let Err(error) = self.try_reload(roles, restarts).await {
            self.refuse(&error);
        }
        systemd::ready(&summary(&self.current.config));
    }

    async fn try_reload(&mut self, roles: &Roles, restarts: bool) -> Result<(), DaemonError> {
        let restarts = restarts || self.transition.as_ref().is_some_and(|it| it.restarts);
        let (program, path) = (self.program.clone(), self.options.config.clone());
        let takes_handover = !restarts
            || on_thread("probe", move || program.probe(path.as_deref())).await?.map_err(DaemonError::Input)?;
        let loaded = match load(&self.options).await {
            // The new program has accepted them, so they use keys that this one does not know.
            Err(_) if restarts => self.current.clone(),
            loaded => loaded?,
        };
        self.listeners.listen(&loaded.config).await?;
        self.shared_status.update(|status| status.reload_error = None);
        info!("{}", if restarts { "restarting as the installed program" } else { "reloaded" });
        let change = self.current.change_that_reopens(&loaded, restarts).map(|key| format!("`{key}` has changed"));
        let change = change.or((!takes_handover).then(|| "that program cannot take up ports as they are".into()));
        if change.is_none() && !restarts && self.transition.is_none() && self.current.has_network_of(&loaded) {
            self.describe_files(&loaded);
            roles.reconfigure(loaded.clone());
            self.current = loaded;
            return Ok(());
        }
        self.reloads += 1;
        self.transition = Some(Transition::begin(roles, loaded, restarts, self.reloads));
        change.inspect(|reason| restore_first(roles, reason));
        Ok(())
    }

    /// Returns only if it fails.
    fn exec(&self, handover: Option<TimedHandover>) {
        let status = self.shared_status.status();
        systemd::reloading();
        let error = self.program.exec(&Inheritance::new(handover, status.agents, status.restarts + 1));
        self.refuse(&DaemonError::Runtime(error));
    }

    fn refuse(&self, error: &DaemonError) {
        error!("the reload is refused, and the old configuration stays in force");
        let cause = error.to_string();
        cause.lines().for_each(|line| error!("  {line}"));
        self.shared_status.update(|status| status.reload_error = Some(cause));
    }

    fn describe(&self, loaded: &LoadedConfig) {
        let config = &loaded.config;
        self.describe_files(loaded);
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or(path.into()).display().to_string();
        let simulated = config.backend == Backend::Simulated;
        info!(version = env!("CARGO_PKG_VERSION"), "{}; watts are modelled, not metered", summary(config));
        self.shared_status.update(|status| {
            status.version = Status::VERSION;
            status.lowtide_version = env!("CARGO_PKG_VERSION").into();
            status.watts_from = "profiles".into();
            status.mode = mode(config).into();
            status.backend = if simulated { "simulated" } else { "linux" }.into();
            status.config = self.options.config.as_deref().map(absolute);
            status.state_dir = absolute(&config.state_dir);
            status.simulation_speed = simulated.then_some(config.simulation.speed);
            (status.simulated_time, status.demand_file) = (None, None);
        });
    }

    fn describe_files(&self, loaded: &LoadedConfig) {
        self.shared_status.update(|status| {
            status.network = loaded.config.network.name.clone();
            status.certificates = loaded.certificates.clone();
        });
    }
}

async fn load(options: &RunOptions) -> Result<Arc<LoadedConfig>, DaemonError> {
    let path = options.config.clone();
    on_thread("load", move || LoadedConfig::read(path.as_deref()).map(Arc::new)).await?
}

/// Each signal asks for a quicker end than the one before.
fn stop(roles: &Roles, shared_status: &Arc<SharedStatus>) {
    let (lifecycle, how) = match roles.lifecycle() {
        Lifecycle::Run | Lifecycle::HandOver | Lifecycle::Reopen => {
            (Lifecycle::Stop, "stopping in order; a second signal restores every port at once")
        }
        Lifecycle::Stop => {
            (Lifecycle::Abort, "restoring every port at once; a third signal leaves that to the journal")
        }
        Lifecycle::Abort | Lifecycle::Quit => (Lifecycle::Quit, "restoring from the journal"),
    };
    info!("{how}");
    let shared_status = shared_status.clone();
    tokio::spawn(async move { shared_status.watchdog.stopping().await });
    roles.advance(lifecycle);
}

fn summary(config: &Config) -> String {
    let role = match (&config.fleet, config.node) {
        (None, None) => "a simulated network".to_owned(),
        (None, Some(node)) => format!("{} alone", config.network.node(node).name),
        (Some(fleet), Some(node)) if fleet.listen.is_some() => {
            format!("the controller and the agent of {}", config.network.node(node).name)
        }
        (Some(_), Some(node)) => format!("the agent of {}", config.network.node(node).name),
        (Some(fleet), None) if fleet.listen.is_some() => "the controller".to_owned(),
        (Some(_), None) => "simulated agents".to_owned(),
    };
    super::logging::printable(&format!("running {role} in {} mode", mode(config)))
}

fn mode(config: &Config) -> &'static str {
    match config.settings.mode {
        Mode::Observe => "observe",
        Mode::Apply => "apply",
    }
}
