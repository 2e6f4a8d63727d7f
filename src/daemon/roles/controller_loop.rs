//! The thread that runs a controller: it gives it events and the time, and performs what it asks for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::controller::{Controller, ControllerAction, ControllerEvent, Memory};
use crate::daemon::DaemonError;
use crate::daemon::clock::Clock;
use crate::daemon::inbox::Inbox;
use crate::daemon::solver::Solver;
use crate::daemon::status::SharedStatus;
use crate::daemon::systemd::Heartbeat;
use crate::model::NodeId;
use crate::protocol::messages::Order;

/// The shared status lags by at most this. A large fleet's status costs too much to make after every report.
const PUBLISH_INTERVAL: Duration = Duration::from_millis(200);

pub struct ControllerLoop {
    pub controller: Controller,
    pub clock: Clock,
    pub inbox: Arc<Inbox<ControllerEvent>>,
    pub solve_time: Duration,
    /// Never blocks.
    pub send_order: Box<dyn Fn(NodeId, Box<Order>) + Send>,
    pub memory: watch::Sender<Memory>,
}

impl ControllerLoop {
    /// Until the controller has stopped, or the inbox is closed.
    pub fn run(mut self, shared_status: &SharedStatus) -> Result<(), DaemonError> {
        let heartbeat = shared_status.watchdog.watch("controller");
        let solver = Solver::new(self.inbox.clone());
        let mut next_publish = Instant::now();
        let mut status_is_stale = false;
        while !self.controller.stopped() {
            let longest = if status_is_stale {
                next_publish.saturating_duration_since(Instant::now())
            } else {
                Heartbeat::INTERVAL
            };
            let Some(events) = self.inbox.take(self.clock.until(self.controller.deadline()).min(longest)) else {
                break;
            };
            // Reports come before timers: after a stall, an agent whose report waits here is not absent.
            for event in events {
                self.handle(event, &solver)?;
                status_is_stale = true;
            }
            if self.controller.deadline() <= self.clock.moment() {
                self.handle(ControllerEvent::Tick, &solver)?;
                status_is_stale = true;
            }
            if status_is_stale && Instant::now() >= next_publish {
                let fleet = self.controller.status(self.clock.now());
                shared_status.update(|status| status.fleet = Some(fleet));
                (next_publish, status_is_stale) = (Instant::now() + PUBLISH_INTERVAL, false);
            }
            heartbeat.beat();
        }
        Ok(())
    }

    fn handle(&mut self, event: ControllerEvent, solver: &Solver) -> Result<(), DaemonError> {
        if let ControllerEvent::Reconfigure(settings) = &event {
            self.solve_time = settings.schedule.solve_time;
        }
        for action in self.controller.handle(self.clock.now(), event) {
            match action {
                ControllerAction::Order(node, order) => (self.send_order)(node, order),
                ControllerAction::Solve(job) => solver.start(job, self.solve_time)?,
                ControllerAction::Remember(memory) => drop(self.memory.send_replace(memory)),
            }
        }
        Ok(())
    }
}
