//! The daemons of a lab, and what the cases ask of them.

use std::time::Instant;

use serde_json::Value;

use crate::support::daemon::Daemon;
use crate::support::lab::{FLEET_PORT, Lab, SERVER};
use crate::support::node::{wait_for, wait_until};
use crate::support::traffic::time_of_day;

pub struct Fleet<'a> {
    pub lab: &'a Lab,
    pub agents: Vec<Daemon<'a>>,
    /// `None` where the first agent is the controller too.
    pub server: Option<Daemon<'a>>,
}

impl<'a> Fleet<'a> {
    /// The controller runs on the server, which the agents reach over the management network.
    pub fn start(lab: &'a Lab, yaml: &str) -> Self {
        let mut server = lab.controller(0, yaml);
        server.await_ready();
        let agent = |router| lab.agent(router, &[format!("{SERVER}:{FLEET_PORT}")], yaml);
        Self { lab, agents: (0..lab.routers.len()).map(agent).collect(), server: Some(server) }.ready()
    }

    /// The controller runs on `r0`, which the agents reach over the links that it manages.
    pub fn start_in_band(lab: &'a Lab, yaml: &str) -> Self {
        let daemon = |router| match router {
            0 => lab.router_daemon(0, &format!("listen: '10.0.0.1:{FLEET_PORT}'"), yaml),
            _ => lab.agent(router, &[format!("10.0.0.1:{FLEET_PORT}")], yaml),
        };
        Self { lab, agents: (0..lab.routers.len()).map(daemon).collect(), server: None }.ready()
    }

    pub fn controller(&self) -> &Daemon<'a> {
        self.server.as_ref().unwrap_or(&self.agents[0])
    }

    pub fn status(&self) -> Value {
        self.controller().status()["fleet"].take()
    }

    pub fn total(&self, name: &str) -> u64 {
        self.status()["totals"][name].as_u64().unwrap()
    }

    /// From the agents' metrics.
    pub fn watts(&self) -> f64 {
        let watts = |agent: &Daemon| agent.metric("lowtide_port_power_watts");
        wait_for("every agent exports its watts", 30, || self.agents.iter().map(watts).sum())
    }

    /// Waits until the cables' speeds pass a test, and no rollout is under way.
    #[track_caller]
    pub fn await_steady(&self, what: &str, holds: impl Fn(&[u32]) -> bool) {
        wait_until(what, 300, || holds(&self.lab.speeds()) && self.status()["phase"] == "steady");
        note(format_args!("{what}: {:?}", self.lab.speeds()));
    }

    fn ready(mut self) -> Self {
        self.agents.iter_mut().for_each(Daemon::await_ready);
        self
    }
}

impl Drop for Fleet<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let status = self.controller().cli(&["status"]).stdout;
            eprintln!("cables: {:?}\n{}", self.lab.speeds(), String::from_utf8_lossy(&status));
        }
    }
}

/// Whether every link sleeps or runs at its slowest.
pub fn at_the_floor(speeds: &[u32]) -> bool {
    speeds.iter().all(|&speed| speed <= 10)
}

/// Prints a measurement under the case's name.
pub fn note(text: impl std::fmt::Display) {
    println!("{} {}: {text}", time_of_day(Instant::now()), std::thread::current().name().unwrap_or_default());
}
