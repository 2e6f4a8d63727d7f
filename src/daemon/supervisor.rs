//! The daemon's life: it starts the roles, and answers signals by reloading, reopening or stopping them.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{error, info, warn};

use super::metrics::Exporter;
use super::roles::{Lifecycle, LoadedConfig, Roles};
use super::socket::StatusSocket;
use super::status::{SharedStatus, Status};
use super::{DaemonError, RunOptions, Task, on_thread, systemd};
use crate::formats::config::{Backend, Config};
use crate::protocol::settings::Mode;

pub async fn supervise(options: RunOptions) -> Result<(), DaemonError> {
    let mut signals = Signals::listen().map_err(DaemonError::runtime)?;
    let mut current = load(&options).await?;
    systemd::starting();
    let shared_status = Arc::new(SharedStatus::default());
    let watched = shared_status.clone();
    let _watchdog = Task::spawn(async move { watched.watchdog.feed().await });
    let mut supervisor = Supervisor { options, shared_status, exporter: None, socket: None };
    let mut roles = supervisor.open(&current).await?;
    loop {
        let mut next = None;
        loop {
            tokio::select! {
                ended = roles.ended() => break ended?,
                _ = signals.terminate.recv() => stop(&roles, &supervisor.shared_status),
                _ = signals.interrupt.recv() => stop(&roles, &supervisor.shared_status),
                _ = signals.hangup.recv(), if roles.lifecycle() < Lifecycle::Stop => {
                    supervisor.reload(&roles, &mut current, &mut next).await;
                }
            }
        }
        let Some(next) = next.filter(|_| roles.lifecycle() == Lifecycle::Reopen) else {
            info!("stopped");
            return Ok(());
        };
        roles = match supervisor.open(&next).await {
            Ok(roles) => {
                current = next;
                roles
            }
            Err(error) => {
                supervisor.refuse(&error);
                supervisor.open(&current).await?
            }
        };
    }
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }
}

/// What outlasts the roles. Each listener is kept with the address that was asked for.
struct Supervisor {
    options: RunOptions,
    shared_status: Arc<SharedStatus>,
    exporter: Option<(SocketAddr, Exporter)>,
    socket: Option<(Option<Box<Path>>, StatusSocket)>,
}

impl Supervisor {
    async fn open(&mut self, loaded: &Arc<LoadedConfig>) -> Result<Roles, DaemonError> {
        let config = &loaded.config;
        self.describe(config);
        self.listen(config).await?;
        let socket = self.socket.as_ref().map(|(_, socket)| socket.path.as_path());
        let roles = Roles::open(loaded.clone(), &self.shared_status, socket).await?;
        systemd::ready(&summary(config));
        Ok(roles)
    }

    async fn reload(&mut self, roles: &Roles, current: &mut Arc<LoadedConfig>, next: &mut Option<Arc<LoadedConfig>>) {
        systemd::reloading();
        let loaded = match load(&self.options).await {
            Ok(loaded) => self.listen(&loaded.config).await.map(|()| loaded),
            Err(error) => Err(error),
        };
        match loaded {
            Ok(loaded) => {
                self.shared_status.update(|status| status.reload_error = None);
                let change = current.change_that_reopens(&loaded);
                if change.is_some() || next.is_some() {
                    info!(changed = change, "reloaded; the change takes effect after a return to full power");
                    *next = Some(loaded);
                    roles.advance(Lifecycle::Reopen);
                } else {
                    info!("reloaded");
                    roles.reconfigure(loaded.clone());
                    *current = loaded;
                }
            }
            Err(error) => self.refuse(&error),
        }
        systemd::ready(&summary(&current.config));
    }

    fn refuse(&self, error: &DaemonError) {
        error!("the reload is refused, and the old configuration stays in force");
        let cause = error.to_string();
        cause.lines().for_each(|line| error!("  {line}"));
        self.shared_status.update(|status| status.reload_error = Some(cause));
    }

    /// Moves the metrics and the status socket to where `config` wants them: both, or on an error neither.
    async fn listen(&mut self, config: &Config) -> Result<(), DaemonError> {
        let address = self.options.metrics_listen.unwrap_or(config.metrics_listen);
        let mut exporter = None;
        if self.exporter.as_ref().is_none_or(|(asked, _)| *asked != address) {
            exporter = Some((address, self.bind_exporter(address, config).await?));
        }
        let path = config.status_socket.as_deref().map(Box::from);
        if self.socket.as_ref().is_none_or(|(asked, socket)| *asked != path && path.as_deref() != Some(&socket.path)) {
            let socket = match &path {
                Some(path) => Some(StatusSocket::at(path, &self.shared_status)?),
                None => StatusSocket::anywhere(config.backend == Backend::Simulated, &self.shared_status),
            };
            self.socket = socket.map(|socket| (path, socket));
        }
        if let Some((_, bound)) = &exporter {
            self.shared_status.update(|status| status.metrics_listen = Some(bound.address));
            self.exporter = exporter;
        }
        Ok(())
    }

    async fn bind_exporter(&self, address: SocketAddr, config: &Config) -> Result<Exporter, DaemonError> {
        let is_demo = config.backend == Backend::Simulated && config.fleet.is_none();
        match Exporter::bind(address, &self.shared_status).await {
            Err(_) if is_demo && self.options.metrics_listen.is_none() && self.exporter.is_none() => {
                warn!(%address, "the metrics address is not free, so the demo takes another port");
                Exporter::bind(SocketAddr::new(address.ip(), 0), &self.shared_status).await
            }
            bound => bound,
        }
    }

    fn describe(&self, config: &Config) {
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or(path.into()).display().to_string();
        let simulated = config.backend == Backend::Simulated;
        info!(version = env!("CARGO_PKG_VERSION"), "{}; watts are modelled, not metered", summary(config));
        self.shared_status.update(|status| {
            status.version = Status::VERSION;
            status.lowtide_version = env!("CARGO_PKG_VERSION").into();
            status.watts_from = "profiles".into();
            status.network = config.network.name.clone();
            status.mode = mode(config).into();
            status.backend = if simulated { "simulated" } else { "linux" }.into();
            status.config = self.options.config.as_deref().map(absolute);
            status.state_dir = absolute(&config.state_dir);
            status.simulation_speed = simulated.then_some(config.simulation.speed);
            (status.simulated_time, status.demand_file) = (None, None);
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
        Lifecycle::Run | Lifecycle::Reopen => {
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
