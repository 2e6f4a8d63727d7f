//! The time that the state machines see: real, or sped up under the simulated backend.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::controller::Now;
use crate::formats::config::{Backend, Config};
use crate::model::Moment;

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: Instant,
    /// The moment of the origin.
    first: Moment,
    speed: f64,
    /// The simulated wall time at the origin; absent on a real network.
    simulated_start: Option<Timestamp>,
}

impl Clock {
    pub fn start(config: &Config, first: Moment) -> Self {
        let origin = Instant::now();
        match config.backend {
            Backend::Linux => Self { origin, first, speed: 1.0, simulated_start: None },
            Backend::Simulated => {
                let today = TimeZone::UTC.to_datetime(Timestamp::now()).date();
                let start = TimeZone::UTC.to_timestamp(today.to_datetime(config.simulation.start));
                Self { origin, first, speed: config.simulation.speed, simulated_start: Some(start.unwrap_or_default()) }
            }
        }
    }

    pub fn moment(&self) -> Moment {
        Moment(self.first.0 + (self.origin.elapsed().as_secs_f64() * self.speed * 1e3) as u64)
    }

    pub fn now(&self) -> Now {
        self.at(self.moment())
    }

    pub fn at(&self, moment: Moment) -> Now {
        let simulated = |start: Timestamp| start.checked_add(Duration::from_millis(moment.0)).unwrap_or(Timestamp::MAX);
        Now { moment, wall: self.simulated_start.map_or_else(Timestamp::now, simulated) }
    }

    /// How long a span of this clock takes in real time.
    pub fn real(&self, span: Duration) -> Duration {
        Duration::try_from_secs_f64(span.as_secs_f64() / self.speed).unwrap_or(Duration::MAX)
    }

    /// The real time until `deadline`. Never zero, so that a deadline that stays in the past cannot make a loop spin.
    pub fn until(&self, deadline: Moment) -> Duration {
        self.real(deadline.since(self.moment())).max(Duration::from_millis(1))
    }
}
