//! The roles that a daemon file asks for, from their start to their end: agent, controller, both, or the demo.

mod agent;
mod agent_loop;
mod controller;
mod controller_loop;
mod demands;
mod demo;
mod loaded_config;
mod metering;
mod traffic_curve;

use std::path::Path;
use std::sync::{Arc, Mutex};

use tokio::sync::watch;
use tokio::task::JoinSet;

use self::agent::AgentRole;
use self::controller::ControllerRole;
use super::clock::Clock;
use super::memory::MemoryFiles;
use super::restart::TimedHandover;
use super::status::SharedStatus;
use super::{DaemonError, lock};
use crate::fleet::Timing;
use crate::model::{Moment, Network};
use crate::protocol::settings::Settings;

pub use loaded_config::LoadedConfig;

/// Whether the roles run, and how they are to end. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lifecycle {
    Run,
    /// End and leave everything as it is, for successors that start at once.
    HandOver,
    /// Return to full power in order, to start again from new files.
    Reopen,
    /// The same for good, except that a leader hands over if it can.
    Stop,
    /// The agent restores every port at once, and the controller just ends.
    Abort,
    /// End now, and leave it to the journal.
    Quit,
}

/// A network file that is to follow the one in force, and the number of its reload.
type Announcement = (Arc<Network>, u64);

pub struct Roles {
    announced: watch::Sender<Option<Announcement>>,
    handover: Arc<Mutex<Option<TimedHandover>>>,
    lifecycle: watch::Sender<Lifecycle>,
    loaded: watch::Sender<Arc<LoadedConfig>>,
    tasks: JoinSet<Result<(), DaemonError>>,
    failure: Option<DaemonError>,
}

impl Roles {
    pub async fn open(
        loaded: Arc<LoadedConfig>,
        shared_status: &Arc<SharedStatus>,
        socket: Option<&Path>,
        handover: Option<TimedHandover>,
    ) -> Result<Self, DaemonError> {
        let config = &loaded.config;
        let mut roles = Self {
            announced: watch::Sender::new(None),
            handover: Arc::default(),
            lifecycle: watch::Sender::new(Lifecycle::Run),
            loaded: watch::Sender::new(loaded.clone()),
            tasks: JoinSet::new(),
            failure: None,
        };
        let context = RoleContext {
            shared_status: shared_status.clone(),
            clock: Clock::start(config, handover.as_ref().map_or(Moment(0), TimedHandover::now)),
            announced: roles.announced.subscribe(),
            lifecycle: roles.lifecycle.subscribe(),
            loaded: roles.loaded.subscribe(),
        };
        if loaded.is_demo() {
            roles.tasks.spawn(demo::run(context));
            return Ok(roles);
        }
        // The controller comes first: if its port is taken, the box has not been touched.
        let files = MemoryFiles::new(&config.state_dir, socket);
        let controller = ControllerRole::open(context.clone(), files).await?;
        let agent = AgentRole::open(context, handover.map(|it| it.handover)).await?;
        if let Some(controller) = controller {
            roles.tasks.spawn(controller.run(agent.as_ref().and_then(AgentRole::local)));
        }
        match agent {
            Some(agent) => drop(roles.tasks.spawn(agent.run(roles.handover.clone()))),
            None => shared_status.update(|status| status.agents.clear()),
        }
        Ok(roles)
    }

    pub fn lifecycle(&self) -> Lifecycle {
        *self.lifecycle.borrow()
    }

    pub fn advance(&self, lifecycle: Lifecycle) {
        self.lifecycle.send_if_modified(|now| std::mem::replace(now, lifecycle.max(*now)) < lifecycle);
    }

    /// The roles answer in their status.
    pub fn announce(&self, network: Arc<Network>, reload: u64) {
        self.announced.send_replace(Some((network, reload)));
    }

    /// What an agent has left, once the roles have ended.
    pub fn take_handover(&self) -> Option<TimedHandover> {
        lock(&self.handover).take()
    }

    /// Only for files with the same network, in which [`LoadedConfig::change_that_reopens`] finds nothing.
    pub fn reconfigure(&self, loaded: Arc<LoadedConfig>) {
        self.loaded.send_replace(loaded);
    }

    /// Waits for every role to end. One that fails takes the other with it. The wait may be broken off and resumed.
    pub async fn ended(&mut self) -> Result<(), DaemonError> {
        while let Some(ended) = self.tasks.join_next().await {
            if let Err(error) = ended.map_err(DaemonError::runtime).flatten() {
                self.failure.get_or_insert(error);
                self.advance(Lifecycle::Abort);
            }
        }
        self.failure.take().map_or(Ok(()), Err)
    }
}

/// What every role needs: the clock, the status, the files in force, and when to stop.
/// Each copy keeps its own track of the changes that it has seen.
#[derive(Clone)]
struct RoleContext {
    shared_status: Arc<SharedStatus>,
    clock: Clock,
    announced: watch::Receiver<Option<Announcement>>,
    lifecycle: watch::Receiver<Lifecycle>,
    loaded: watch::Receiver<Arc<LoadedConfig>>,
}

impl RoleContext {
    fn loaded(&self) -> Arc<LoadedConfig> {
        self.loaded.borrow().clone()
    }

    /// Waits until the lifecycle is at least this one.
    async fn reached(&self, lifecycle: Lifecycle) -> Lifecycle {
        self.lifecycle.clone().wait_for(|now| *now >= lifecycle).await.map_or(Lifecycle::Quit, |now| *now)
    }

    async fn reloaded(&mut self) -> Arc<LoadedConfig> {
        if self.loaded.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
        self.loaded()
    }

    /// Hands on the settings of each reload and the next network file, until the lifecycle is no longer `Run`.
    async fn until_stopping(
        &mut self,
        reconfigure: impl Fn(Box<Settings>),
        announce: impl Fn(Announcement),
    ) -> Lifecycle {
        let (watcher, mut announced) = (self.clone(), self.announced.clone());
        announced.mark_changed();
        loop {
            tokio::select! {
                loaded = self.reloaded() => reconfigure(Box::new(loaded.config.settings.clone())),
                Ok(()) = announced.changed() => announced.borrow().clone().into_iter().for_each(&announce),
                lifecycle = watcher.reached(Lifecycle::HandOver) => return lifecycle,
            }
        }
    }

    /// Waits until `read` gives something other than it does now.
    async fn changed<T: PartialEq>(&self, read: impl Fn(&LoadedConfig) -> T) {
        let mut context = self.clone();
        let before = read(&self.loaded());
        while read(&*context.reloaded().await) == before {}
    }

    fn timing(&self, loaded: &LoadedConfig) -> Timing {
        Timing::for_lease(self.clock.real(loaded.config.settings.lease()))
    }
}
