//! The roles that a daemon file asks for, from their start to their end: agent, controller, both, or the demo.

mod agent;
mod agent_loop;
mod controller;
mod controller_loop;
mod demands;
mod demo;
mod loaded;
mod traffic_curve;

use std::path::Path;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::task::JoinSet;

use self::agent::AgentRole;
use self::controller::ControllerRole;
use super::DaemonError;
use super::clock::Clock;
use super::memory::MemoryFiles;
use super::status::SharedStatus;
use crate::fleet::Timing;
use crate::protocol::settings::Settings;

pub use loaded::Loaded;

/// Where the roles are headed. It only ever moves down this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Course {
    Run,
    /// Return to full power in order, to start again from new files.
    Reopen,
    /// The same for good, except that a leader hands over if it can.
    Stop,
    /// The agent restores every port at once, and the controller just ends.
    Abort,
    /// End now, and leave it to the journal.
    Quit,
}

pub struct Roles {
    course: watch::Sender<Course>,
    loaded: watch::Sender<Arc<Loaded>>,
    tasks: JoinSet<Result<(), DaemonError>>,
    failure: Option<DaemonError>,
}

impl Roles {
    pub async fn open(
        loaded: Arc<Loaded>,
        shared_status: &Arc<SharedStatus>,
        socket: Option<&Path>,
    ) -> Result<Self, DaemonError> {
        let config = &loaded.config;
        let mut roles = Self {
            course: watch::Sender::new(Course::Run),
            loaded: watch::Sender::new(loaded.clone()),
            tasks: JoinSet::new(),
            failure: None,
        };
        let helm = Helm {
            shared_status: shared_status.clone(),
            clock: Clock::start(config),
            course: roles.course.subscribe(),
            loaded: roles.loaded.subscribe(),
        };
        if loaded.is_demo() {
            roles.tasks.spawn(demo::run(helm));
            return Ok(roles);
        }
        // The controller comes first: if its port is taken, the box has not been touched.
        let files = MemoryFiles::new(&config.state_dir, socket);
        let controller = ControllerRole::open(helm.clone(), files).await?;
        let agent = AgentRole::open(helm).await?;
        if let Some(controller) = controller {
            roles.tasks.spawn(controller.run(agent.as_ref().and_then(AgentRole::local)));
        }
        match agent {
            Some(agent) => drop(roles.tasks.spawn(agent.run())),
            None => shared_status.update(|status| status.agents.clear()),
        }
        Ok(roles)
    }

    pub fn course(&self) -> Course {
        *self.course.borrow()
    }

    pub fn steer(&self, course: Course) {
        self.course.send_if_modified(|now| std::mem::replace(now, course.max(*now)) < course);
    }

    /// Only for files in which [`Loaded::change_that_reopens`] finds nothing.
    pub fn reconfigure(&self, loaded: Arc<Loaded>) {
        self.loaded.send_replace(loaded);
    }

    /// Waits for every role to end. One that fails takes the other with it. The wait may be broken off and resumed.
    pub async fn ended(&mut self) -> Result<(), DaemonError> {
        while let Some(ended) = self.tasks.join_next().await {
            if let Err(error) = ended.map_err(DaemonError::runtime).flatten() {
                self.failure.get_or_insert(error);
                self.steer(Course::Abort);
            }
        }
        self.failure.take().map_or(Ok(()), Err)
    }
}

/// What every role steers by. Each copy keeps its own track of the changes that it has seen.
#[derive(Clone)]
struct Helm {
    shared_status: Arc<SharedStatus>,
    clock: Clock,
    course: watch::Receiver<Course>,
    loaded: watch::Receiver<Arc<Loaded>>,
}

impl Helm {
    fn loaded(&self) -> Arc<Loaded> {
        self.loaded.borrow().clone()
    }

    /// Waits until the course is at least this one.
    async fn reached(&self, course: Course) -> Course {
        self.course.clone().wait_for(|now| *now >= course).await.map_or(Course::Quit, |now| *now)
    }

    async fn reloaded(&mut self) -> Arc<Loaded> {
        if self.loaded.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
        self.loaded()
    }

    /// Hands on the settings of each reload, until the course is no longer [`Course::Run`].
    async fn until_stopping(&mut self, reconfigure: impl Fn(Box<Settings>)) -> Course {
        let watcher = self.clone();
        loop {
            tokio::select! {
                loaded = self.reloaded() => reconfigure(Box::new(loaded.config.settings.clone())),
                course = watcher.reached(Course::Reopen) => return course,
            }
        }
    }

    /// Waits until `read` gives something other than it does now.
    async fn changed<T: PartialEq>(&self, read: impl Fn(&Loaded) -> T) {
        let mut helm = self.clone();
        let before = read(&self.loaded());
        while read(&*helm.reloaded().await) == before {}
    }

    fn timing(&self, loaded: &Loaded) -> Timing {
        Timing::for_lease(self.clock.real(loaded.config.settings.lease()))
    }
}
