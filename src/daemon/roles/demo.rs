//! The demo: a simulated network with all its agents and its controller on one thread, paced by a faster clock.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::info;

use super::demands::Demands;
use super::traffic_curve::TrafficCurve;
use super::{Lifecycle, RoleContext};
use crate::controller::ControllerEvent;
use crate::daemon::inbox::Inbox;
use crate::daemon::solver::Solver;
use crate::daemon::status::EarlierCounts;
use crate::daemon::{DaemonError, logging, on_thread};
use crate::model::Moment;
use crate::protocol::status::{FleetStatus, LinkState, Phase};
use crate::sim::Simulation;

/// Between two turns of the loop, and the longest that one turn catches up for.
const FRAME: Duration = Duration::from_millis(25);
/// A stopping demo runs as fast as it can toward full power, for at most this long.
const LONGEST_STOP: Duration = Duration::from_millis(500);
const STOP_STRIDE: Duration = Duration::from_secs(10);

pub async fn run(context: RoleContext) -> Result<(), DaemonError> {
    let inbox = Arc::new(Inbox::new());
    let demands = Demands::follow(&context);
    let (shared_status, demo) = (context.shared_status.clone(), (context.clone(), inbox.clone()));
    let ended = tokio::select! {
        ended = on_thread("demo", move || Demo::new(demo.0, demo.1).run()) => ended.flatten(),
        never = relay_signals(context, &inbox) => match never {},
        never = demands.feed(&inbox) => match never {},
    };
    shared_status.clear_leader(None);
    logging::set_simulated_time(None);
    ended
}

async fn relay_signals(mut context: RoleContext, inbox: &Inbox<ControllerEvent>) -> Infallible {
    context.until_stopping(|settings| inbox.push(ControllerEvent::Reconfigure(settings)), drop).await;
    inbox.push(ControllerEvent::Stop);
    let _ = tokio::time::timeout(LONGEST_STOP, context.reached(Lifecycle::Abort)).await;
    inbox.close();
    std::future::pending().await
}

struct Demo {
    context: RoleContext,
    inbox: Arc<Inbox<ControllerEvent>>,
    simulation: Simulation,
    traffic_curve: TrafficCurve,
    solver: Solver,
    earlier_counts: EarlierCounts,
    last_summary: String,
}

impl Demo {
    fn new(context: RoleContext, inbox: Arc<Inbox<ControllerEvent>>) -> Self {
        let config = &context.loaded().config;
        let simulation =
            Simulation::new(config.network.clone(), config.settings.clone(), context.clock.at(Moment(0)).wall);
        context.shared_status.set_leader(inbox.clone(), simulation.controller().status(simulation.now()));
        let (traffic_curve, earlier_counts) =
            (TrafficCurve::new(config, context.clock), EarlierCounts::from(&context.shared_status));
        Self {
            solver: Solver::new(inbox.clone()),
            context,
            inbox,
            simulation,
            traffic_curve,
            earlier_counts,
            last_summary: String::new(),
        }
    }

    fn run(mut self) -> Result<(), DaemonError> {
        let heartbeat = self.context.shared_status.watchdog.watch("demo");
        let mut stopping = false;
        let mut pause = Duration::ZERO;
        while let Some(events) = self.inbox.take(pause).filter(|_| !self.simulation.controller().stopped()) {
            for event in events {
                stopping |= matches!(event, ControllerEvent::Stop);
                match event {
                    ControllerEvent::Reconfigure(settings) => self.simulation.reconfigure(&settings),
                    event => self.simulation.send(event),
                }
            }
            let goal = if stopping { self.simulation.now().moment + STOP_STRIDE } else { self.context.clock.moment() };
            self.catch_up(goal)?;
            self.publish();
            pause = if stopping || self.simulation.now().moment < goal { Duration::from_millis(1) } else { FRAME };
            heartbeat.beat();
        }
        Ok(())
    }

    /// Returns early when a search starts, so that a simulation that lags does not race ahead of its answer.
    fn catch_up(&mut self, goal: Moment) -> Result<(), DaemonError> {
        let start = Instant::now();
        while self.simulation.now().moment < goal && start.elapsed() < FRAME {
            self.traffic_curve.update(&mut self.simulation.world());
            logging::set_simulated_time(Some(self.simulation.now().wall));
            if let Some(job) = self.simulation.run_until(goal.min(self.traffic_curve.turn)) {
                return self.solver.start(job, self.context.loaded().config.settings.schedule.solve_time);
            }
        }
        Ok(())
    }

    fn publish(&mut self) {
        let now = self.simulation.now();
        let fleet = self.simulation.controller().status(now);
        if matches!(fleet.phase, Phase::Learning | Phase::Observing | Phase::Steady | Phase::FullPower) {
            let summary = summary(&fleet);
            if summary != self.last_summary {
                info!("{summary}");
                self.last_summary = summary;
            }
        }
        let agents =
            self.simulation.agents().map(|agent| self.earlier_counts.add_to(agent.status(now.moment))).collect();
        self.context.shared_status.update(|status| {
            (status.fleet, status.agents) = (Some(fleet), agents);
            status.simulated_time = Some(format!("{:.0}", now.wall));
        });
    }
}

fn summary(fleet: &FleetStatus) -> String {
    let [full, slowed, asleep] = [LinkState::Full, LinkState::Slowed, LinkState::Asleep]
        .map(|state| fleet.links.iter().filter(|link| link.state == state).count());
    let (watts, baseline) = (fleet.watts, fleet.baseline_watts);
    format!("== {full} links at full rate, {slowed} slowed, {asleep} asleep: ports draw {watts} of {baseline} ==")
}
