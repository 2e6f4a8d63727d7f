//! Moves a simulated network's traffic along its daily curve.

use std::time::Duration;

use crate::daemon::clock::Clock;
use crate::formats::config::Config;
use crate::model::Moment;
use crate::sim::{DailyTraffic, World};

/// For how long the simulated traffic stays the same.
const STEP: Duration = Duration::from_secs(60);

pub struct TrafficCurve {
    traffic: DailyTraffic,
    clock: Clock,
    /// When the traffic next changes.
    pub turn: Moment,
}

impl TrafficCurve {
    pub fn new(config: &Config, clock: Clock) -> Self {
        let traffic = DailyTraffic::new(&config.network.demands, config.simulation.trough, config.simulation.seed);
        Self { traffic, clock, turn: Moment(0) }
    }

    pub fn update(&mut self, world: &mut World) {
        if world.now() >= self.turn {
            world.set_traffic(&self.traffic.at(self.clock.at(world.now()).wall));
            self.turn = world.now() + STEP;
        }
    }
}
