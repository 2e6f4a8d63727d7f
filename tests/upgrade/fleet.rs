//! A saving fleet of four routers, and what shows whether anything in it has moved.

use std::fs;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::daemon::Daemon;
use crate::support::lab::{FLEET_PORT, Lab, SERVER};
use crate::support::node::wait_until;

pub const FOUR_ROUTERS: [(usize, usize); 5] = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)];
const SAFETY: &str = "safety: {lease: 10s, quiet_rate: 40k, drain_timeout: 15s, verify: 500ms, settle: 6s}";

pub struct Fleet<'a> {
    pub lab: &'a Lab,
    pub controller: Daemon<'a>,
    pub agents: Vec<Daemon<'a>>,
}

impl<'a> Fleet<'a> {
    pub fn start(lab: &'a Lab) -> Self {
        let controller = lab.controller(0, SAFETY);
        let agent = |router| lab.agent(router, &[format!("{SERVER}:{FLEET_PORT}")], SAFETY);
        let mut fleet = Self { lab, controller, agents: (0..lab.routers.len()).map(agent).collect() };
        fleet.daemons().for_each(Daemon::await_ready);
        fleet
    }

    /// The controller first.
    pub fn daemons(&mut self) -> impl DoubleEndedIterator<Item = &mut Daemon<'a>> {
        std::iter::once(&mut self.controller).chain(&mut self.agents)
    }

    pub fn status(&self) -> Value {
        self.controller.status()["fleet"].take()
    }

    /// Until some link has left its top rate, and nothing has changed for longer than dwell and replan together.
    #[track_caller]
    pub fn await_saving(&self) {
        let mut last_change = (Instant::now(), Vec::new());
        wait_until("the fleet saves, and is at rest", 300, || {
            let speeds = self.lab.speeds();
            if speeds != last_change.1 || self.status()["phase"] != "steady" {
                last_change = (Instant::now(), speeds);
            }
            last_change.1.iter().any(|&speed| speed < 1000) && last_change.0.elapsed() > Duration::from_secs(6)
        });
    }

    /// From the controller's next start on it saves no further, so any change is one that the test has caused.
    pub fn stop_saving_further(&self) {
        let path = self.lab.path("controller0/lowtide.yaml");
        fs::write(&path, fs::read_to_string(&path).unwrap().replace("learn: 3s", "learn: 24h")).unwrap();
    }

    /// Waits until a controller is in charge, and for two more samples of every agent.
    #[track_caller]
    pub fn await_in_charge(&self) {
        std::thread::sleep(Duration::from_secs(1));
        wait_until("a controller is in charge", 60, || {
            self.status()["phase"].as_str().is_some_and(|it| it != "waiting")
        });
    }

    /// Each link's changes of carrier and each router's routes of lowtide's, as the kernel tells them.
    pub fn kernel_state(&self) -> Vec<String> {
        let router = |number: usize| {
            let ports = self.lab.links_of(number).map(|link| format!("/sys/class/net/swp{link}/carrier_changes"));
            let counts = self.lab.routers[number].sh(&format!("cat {}", ports.collect::<Vec<_>>().join(" ")));
            counts + &self.lab.leftovers(number)
        };
        (0..self.lab.routers.len()).map(router).collect()
    }

    /// With SIGTERM, which must leave the network as it was found.
    #[track_caller]
    pub fn stop(&mut self) {
        self.daemons().for_each(Daemon::stop);
        wait_until("the network is as it was found", 60, || self.lab.is_untouched());
    }
}

impl Drop for Fleet<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let status = self.controller.cli(&["status"]).stdout;
            eprintln!("cables: {:?}\n{}", self.lab.speeds(), String::from_utf8_lossy(&status));
        }
    }
}

#[track_caller]
pub fn restart(daemon: &Daemon) {
    let output = daemon.cli(&["restart"]);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
