//! The controller's role: it stands for election if there is one, and while it leads, joins a controller's loop to
//! the agents, the demand file and the place where its memory is kept.

use std::convert::Infallible;
use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tracing::{info, warn};

use super::agent::AgentHandle;
use super::controller_loop::ControllerLoop;
use super::demands::Demands;
use super::{Lifecycle, LoadedConfig, RoleContext};
use crate::controller::{Controller, ControllerEvent, Memory, Setup};
use crate::daemon::inbox::Inbox;
use crate::daemon::memory::{self, MemoryFiles};
use crate::daemon::status::ControllerState;
use crate::daemon::{DaemonError, on_thread};
use crate::fleet::etcd::{Election, ElectionError, Term};
use crate::fleet::{self, Dispatcher, Leadership};
use crate::protocol::messages::Order;

/// For the last orders of a controller that has stopped to leave the box.
const LINGER: Duration = Duration::from_millis(100);
const STORE_RETRY: Duration = Duration::from_millis(250);
const STORED_BYTES_PER_SECOND: f64 = 50e3;

pub struct ControllerRole {
    context: RoleContext,
    /// Absent on a box that runs alone.
    listener: Option<TcpListener>,
    election: Option<Election>,
    files: MemoryFiles,
    demands: Demands,
}

impl ControllerRole {
    /// `None` on a box that only follows.
    pub async fn open(context: RoleContext, files: MemoryFiles) -> Result<Option<Self>, DaemonError> {
        let loaded = context.loaded();
        let (listener, candidate) = match loaded.config.fleet.as_ref().map(|fleet| fleet.listen) {
            None => (None, String::new()),
            Some(None) => return Ok(None),
            Some(Some(address)) => {
                let failed = |error| DaemonError::runtime(format!("cannot listen for agents on {address}: {error}"));
                let listener = fleet::listen(address).map_err(failed)?;
                let address = listener.local_addr().map_err(failed)?;
                info!(%address, "listening for agents");
                let host = nix::unistd::gethostname().unwrap_or_default();
                (Some(listener), format!("{} {address}", host.display()))
            }
        };
        let election = loaded.config.etcd.as_ref().map(|etcd| Election::new(etcd, candidate));
        let election = election.transpose().map_err(DaemonError::input)?;
        Ok(Some(Self { demands: Demands::follow(&context), context, listener, election, files }))
    }

    pub async fn run(self, local: Option<AgentHandle>) -> Result<(), DaemonError> {
        let ended = match &self.election {
            None => self.lead(None, self.files.load(), local.as_ref()).await,
            Some(election) => {
                let ended = tokio::select! {
                    ended = self.lead_when_elected(election, local.as_ref()) => ended,
                    never = self.refresh(election) => match never {},
                };
                election.leave().await;
                ended
            }
        };
        self.context.shared_status.clear_leader(None);
        ended
    }

    async fn lead_when_elected(&self, election: &Election, local: Option<&AgentHandle>) -> Result<(), DaemonError> {
        let turn_away = async || match &self.listener {
            Some(listener) => fleet::turn_away(listener).await,
            None => pending().await,
        };
        loop {
            self.context.shared_status.clear_leader(Some(ControllerState::Standby));
            let (term, stored) = tokio::select! {
                biased;
                _ = self.context.reached(Lifecycle::HandOver) => return Ok(()),
                won = election.win() => won,
                never = turn_away() => match never {},
            };
            info!(epoch = term.epoch(), "elected leader");
            self.lead(Some(&term), stored.as_deref().map(memory::decode).unwrap_or_default(), local).await?;
        }
    }

    async fn refresh(&self, election: &Election) -> Infallible {
        let mut context = self.context.clone();
        loop {
            if let Some(Err(error)) = context.reloaded().await.config.etcd.as_ref().map(|etcd| election.refresh(etcd)) {
                warn!(%error, "the certificates for etcd stay as they were");
            }
        }
    }

    /// Runs one controller until it has stopped, handed over, or lost its term.
    async fn lead(
        &self,
        term: Option<&Term<'_>>,
        memory: Memory,
        local: Option<&AgentHandle>,
    ) -> Result<(), DaemonError> {
        let (loaded, shared_status, clock) =
            (self.context.loaded(), self.context.shared_status.clone(), self.context.clock);
        let inbox = Arc::new(Inbox::new());
        let leadership = term.map(|term| term.leadership.clone()).unwrap_or_default();
        let dispatcher = Arc::new(self.dispatcher(&inbox, leadership.clone()));
        let controller = Controller::new(setup(&loaded), term.map(Term::epoch), memory.clone(), clock.now());
        shared_status.set_leader(inbox.clone(), controller.status(clock.now()));

        let (memory, remembered) = watch::channel(memory);
        let (remote, handle) = (dispatcher.clone(), local.cloned());
        let send_order = Box::new(move |node, order: Box<Order>| match &handle {
            Some(handle) if handle.node == node && leadership.holds() => handle.order(0, *order),
            _ => remote.send(node, order),
        });
        let solve_time = loaded.config.settings.schedule.solve_time;
        let control = ControllerLoop { controller, clock, inbox: inbox.clone(), solve_time, send_order, memory };
        let thread = on_thread("controller", move || control.run(&shared_status));
        local.inspect(|handle| handle.nudge());

        // The last memory is stored before the term is given up.
        let mut ended = pin!(async { tokio::join!(thread, self.keep_memory(term, remembered)).0.flatten() });
        let mut serving = pin!(self.serve(dispatcher));
        let failure = tokio::select! {
            ended = &mut ended => {
                if self.listener.is_some() {
                    let _ = tokio::time::timeout(LINGER, serving).await;
                }
                return ended;
            }
            failure = &mut serving => Some(failure),
            () = keep_term(term) => None,
            never = self.relay_signals(term, &inbox) => match never {},
            never = self.demands.feed(&inbox) => match never {},
        };
        inbox.close();
        let ended = ended.await;
        failure.map_or(ended, Err)
    }

    fn dispatcher(&self, inbox: &Arc<Inbox<ControllerEvent>>, leadership: Leadership) -> Dispatcher {
        let (inbox, shared_status) = (inbox.clone(), self.context.shared_status.clone());
        Dispatcher::new(
            &self.context.loaded().config.network,
            leadership,
            move |node, report| inbox.replace((node.index(), 0), ControllerEvent::Report(node, report)),
            move || shared_status.update(|status| status.refused_connections += 1),
        )
    }

    /// Lets agents dial in anew when a reload brings another certificate or lease.
    async fn serve(&self, dispatcher: Arc<Dispatcher>) -> DaemonError {
        let parameters = |loaded: &LoadedConfig| (loaded.controller_credentials.clone(), self.context.timing(loaded));
        loop {
            let (Some(listener), (Some(credentials), timing)) = (&self.listener, parameters(&self.context.loaded()))
            else {
                return pending().await;
            };
            tokio::select! {
                Err(error) = fleet::serve(listener, &credentials, timing, dispatcher.clone()) => {
                    return DaemonError::runtime(error);
                }
                () = self.context.changed(parameters) => {}
            }
        }
    }

    async fn relay_signals(&self, term: Option<&Term<'_>>, inbox: &Inbox<ControllerEvent>) -> Infallible {
        let mut context = self.context.clone();
        let reconfigure = |settings| inbox.push(ControllerEvent::Reconfigure(settings));
        let announce = |(network, reload)| inbox.push(ControllerEvent::NextFile { network, reload });
        let lifecycle = context.until_stopping(reconfigure, announce).await;
        match term {
            _ if lifecycle == Lifecycle::HandOver => {}
            Some(term) if lifecycle == Lifecycle::Stop && term.has_standby().await => {
                info!("handing over to a standby")
            }
            _ => {
                inbox.push(ControllerEvent::Stop);
                context.reached(Lifecycle::Abort).await;
            }
        }
        inbox.close();
        pending().await
    }

    /// Ends once the loop has, and its last memory is stored or can no longer be.
    async fn keep_memory(&self, term: Option<&Term<'_>>, mut remembered: watch::Receiver<Memory>) {
        while remembered.changed().await.is_ok() {
            let memory = remembered.borrow_and_update().clone();
            let (held, bytes) = (memory.held, memory::encode(memory.clone()));
            // Every change of a link brings a new memory, so a large one is paced. Only the hold cannot wait.
            let pause = Duration::from_secs_f64(bytes.len() as f64 / STORED_BYTES_PER_SECOND);
            match term {
                Some(term) => store_in_etcd(term, bytes).await,
                None => {
                    let files = self.files.clone();
                    let _ = tokio::task::spawn_blocking(move || files.store(memory)).await;
                }
            }
            let _ = tokio::time::timeout(pause, remembered.clone().wait_for(|now| now.held != held)).await;
        }
    }
}

async fn store_in_etcd(term: &Term<'_>, bytes: Vec<u8>) {
    while let Err(error) = term.store(bytes.clone()).await {
        if matches!(error, ElectionError::Deposed) || !term.leadership.holds() {
            return warn!(%error, "the latest hold, quarantines and counts of changes are not in etcd");
        }
        tokio::time::sleep(STORE_RETRY).await;
    }
}

async fn keep_term(term: Option<&Term<'_>>) {
    match term {
        Some(term) => {
            let error = term.keep().await;
            warn!(%error, "no longer the leader");
        }
        None => pending().await,
    }
}

fn setup(loaded: &LoadedConfig) -> Setup {
    let config = &loaded.config;
    let alone = config.node.filter(|_| config.fleet.is_none());
    Setup { network: config.network.clone(), settings: config.settings.clone(), alone }
}
