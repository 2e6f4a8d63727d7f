//! The demo: a simulated network with all its agents and its controller on one thread, paced by a faster clock.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::info;

use super::demands::Demands;
use super::traffic_curve::TrafficCurve;
use super::{Course, Helm};
use crate::controller::ControllerEvent;
use crate::daemon::inbox::Inbox;
use crate::daemon::solver::Solver;
use crate::daemon::status::Carry;
use crate::daemon::{DaemonError, logging, on_thread};
use crate::model::Moment;
use crate::protocol::status::{FleetStatus, LinkState, Phase};
use crate::sim::Simulation;

/// Between two turns of the loop, and the longest that one turn catches up for.
const FRAME: Duration = Duration::from_millis(25);
/// A stopping demo runs as fast as it can toward full power, for at most this long.
const LONGEST_STOP: Duration = Duration::from_millis(500);
const STOP_STRIDE: Duration = Duration::from_secs(10);

pub async fn run(helm: Helm) -> Result<(), DaemonError> {
    let inbox = Arc::new(Inbox::new());
    let demands = Demands::follow(&helm);
    let (shared_status, demo) = (helm.shared_status.clone(), (helm.clone(), inbox.clone()));
    let ended = tokio::select! {
        ended = on_thread("demo", move || Demo::new(demo.0, demo.1).run()) => ended.flatten(),
        never = steer(helm, &inbox) => match never {},
        never = demands.feed(&inbox) => match never {},
    };
    shared_status.unseat_leader(None);
    logging::set_simulated_time(None);
    ended
}

async fn steer(mut helm: Helm, inbox: &Inbox<ControllerEvent>) -> Infallible {
    helm.until_stopping(|settings| inbox.push(ControllerEvent::Reconfigure(settings))).await;
    inbox.push(ControllerEvent::Stop);
    let _ = tokio::time::timeout(LONGEST_STOP, helm.reached(Course::Abort)).await;
    inbox.close();
    std::future::pending().await
}

struct Demo {
    helm: Helm,
    inbox: Arc<Inbox<ControllerEvent>>,
    simulation: Simulation,
    traffic_curve: TrafficCurve,
    solver: Solver,
    carry: Carry,
    /// The last summary that was logged.
    told: String,
}

impl Demo {
    fn new(helm: Helm, inbox: Arc<Inbox<ControllerEvent>>) -> Self {
        let config = &helm.loaded().config;
        let simulation =
            Simulation::new(config.network.clone(), config.settings.clone(), helm.clock.at(Moment(0)).wall);
        helm.shared_status.seat_leader(inbox.clone(), simulation.controller().status(simulation.now()));
        let (traffic_curve, carry) = (TrafficCurve::new(config, helm.clock), Carry::from(&helm.shared_status));
        Self { solver: Solver::new(inbox.clone()), helm, inbox, simulation, traffic_curve, carry, told: String::new() }
    }

    fn run(mut self) -> Result<(), DaemonError> {
        let pulse = self.helm.shared_status.watchdog.watch("demo");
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
            let goal = if stopping { self.simulation.now().moment + STOP_STRIDE } else { self.helm.clock.moment() };
            self.catch_up(goal)?;
            self.post();
            pause = if stopping || self.simulation.now().moment < goal { Duration::from_millis(1) } else { FRAME };
            pulse.beat();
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
                return self.solver.start(job, self.helm.loaded().config.settings.schedule.solve_time);
            }
        }
        Ok(())
    }

    fn post(&mut self) {
        let now = self.simulation.now();
        let fleet = self.simulation.controller().status(now);
        if matches!(fleet.phase, Phase::Learning | Phase::Observing | Phase::Steady | Phase::FullPower) {
            let summary = summary(&fleet);
            if summary != self.told {
                info!("{summary}");
                self.told = summary;
            }
        }
        let agents = self.simulation.agents().map(|agent| self.carry.add_to(agent.status(now.moment))).collect();
        self.helm.shared_status.update(|status| {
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
