//! What one port carries and draws, from what is read back.

use std::time::Duration;

use crate::demand::{Meter, Peak};
use crate::model::{BitRate, Level, Moment, Policy, Profile, Watts};
use crate::protocol::snapshot::{PortReading, PortState};
use crate::protocol::status::PortStatus;

/// Fewer in one span, and none in the span before, may be the stragglers of a change.
const MANY_DROPS: u64 = 10;

#[derive(Debug)]
pub struct Usage {
    pub rx: Option<BitRate>,
    pub tx: Option<BitRate>,
    /// Whether it is slowed, and lost packets in the last span.
    pub dropping: bool,
    /// What the controller's latest plan would make it draw.
    pub planned_watts: Option<Watts>,
    pub changes: u64,
    pub baseline_watts: Watts,
    meters: [Meter; 2],
    /// Its counts of drops and of carrier changes, if it had carrier, and whether the first had just risen.
    drops: Option<(u64, u32, bool)>,
    peak: Peak,
    watts: Watts,
    /// Actual, baseline and planned, up to `recorded_at`.
    joules: [f64; 3],
    recorded_at: Option<Moment>,
}

impl Usage {
    pub fn new(profile: &Profile, peak_window: Duration) -> Self {
        let top = profile.port_watts(profile.top());
        Self {
            rx: None,
            tx: None,
            dropping: false,
            drops: None,
            planned_watts: None,
            changes: 0,
            meters: Default::default(),
            peak: Peak::new(peak_window),
            watts: top,
            baseline_watts: top,
            joules: [0.0; 3],
            recorded_at: None,
        }
    }

    /// Records the energy up to now, and the power from now on.
    ///
    /// While the port is `untouched` it is its own baseline: one that the operator left slow or down is no saving.
    pub fn record_energy(&mut self, now: Moment, state: &PortState, profile: &Profile, untouched: bool) {
        self.joules = self.joules_at(now);
        self.recorded_at = Some(now);
        self.watts = state.watts(profile);
        if untouched {
            self.baseline_watts = state.watts_at(state.baseline_level(profile), profile);
        }
    }

    pub fn measure(&mut self, now: Moment, reading: &PortReading, profile: &Profile) {
        let ceiling = profile.rate(profile.top()).max(reading.state.speed.unwrap_or_default());
        self.meters.iter_mut().for_each(|meter| meter.expect_refresh(reading.refresh));
        self.count_drops(reading);
        self.rx = self.meters[0].read(now, reading.rx_bytes, ceiling);
        self.tx = self.meters[1].read(now, reading.tx_bytes, ceiling);
        if let Some(load) = self.rx.max(self.tx) {
            self.peak.observe(now, load.as_f64());
        }
    }

    pub fn lag(&self) -> Duration {
        self.meters[0].lag().max(self.meters[1].lag())
    }

    pub fn status(&self, now: Moment, name: &str, state: &PortState, profile: &Profile, policy: &Policy) -> PortStatus {
        let [joules, baseline_joules, planned_joules] = self.joules_at(now);
        let peak = BitRate::from_f64(self.peak.get());
        let enough = |&level: &Level| {
            let settable = state.supported.is_empty() || state.supported.contains(&profile.rate(level));
            settable && policy.capacity(profile.rate(level)) >= peak
        };
        let floor = profile.awake_levels().iter().find(enough).map(|level| profile.port_watts(level));
        PortStatus {
            name: name.to_owned(),
            admin_up: state.admin_up,
            module_low_power: state.module_low_power,
            rate_bps: state.speed.unwrap_or_default(),
            rx_bps: self.rx.unwrap_or_default(),
            tx_bps: self.tx.unwrap_or_default(),
            watts: self.watts,
            joules,
            baseline_watts: self.baseline_watts,
            baseline_joules,
            planned_watts: self.planned_watts.unwrap_or(self.watts),
            planned_joules,
            floor_watts: floor.filter(|&floor| floor < self.baseline_watts).unwrap_or(self.baseline_watts),
            changes: self.changes,
        }
    }

    /// What a port drops while it has no carrier says nothing of its rate.
    fn count_drops(&mut self, reading: &PortReading) {
        let (count, changes) = (reading.tx_dropped.filter(|_| reading.state.carrier), reading.state.carrier_changes);
        let before = self.drops.filter(|before| before.1 == changes);
        let new = count.zip(before).map_or(0, |(count, before)| count.saturating_sub(before.0));
        self.dropping = new >= MANY_DROPS || (new > 0 && before.is_some_and(|before| before.2));
        self.drops = count.map(|count| (count, changes, new > 0));
    }

    fn joules_at(&self, now: Moment) -> [f64; 3] {
        let seconds = now.since(self.recorded_at.unwrap_or(now)).as_secs_f64();
        let watts = [self.watts, self.baseline_watts, self.planned_watts.unwrap_or(self.watts)];
        std::array::from_fn(|kind| self.joules[kind] + watts[kind].0 * seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn profile() -> Profile {
        Profile::new("copper", 0.0, &[(BitRate::mbps(10), 0.1), (BitRate::mbps(1000), 0.9)])
    }

    #[test]
    fn drops_count_only_while_carrier_holds() {
        let mut usage = Usage::new(&profile(), Duration::from_secs(60));
        let dropping =
            [(500, 0), (501, 0), (502, 0), (502, 0), (600, 0), (900, 2), (900, 2)].map(|(count, carrier_changes)| {
                let state = PortState { carrier: true, carrier_changes, ..PortState::default() };
                usage.count_drops(&PortReading { state, tx_dropped: Some(count), ..PortReading::default() });
                usage.dropping
            });
        assert_eq!(dropping, [false, false, true, false, true, false, false]);
    }

    #[test]
    fn a_module_saves_only_once_it_reads_back_as_in_low_power() {
        let lit = Profile::new("optic", 3.0, &[(BitRate::mbps(1000), 5.0)]);
        let profile = Profile { module_watts: Watts(2.5), module_power: true, ..lit };
        let mut usage = Usage::new(&profile, Duration::from_secs(60));
        let booked = [(false, false), (false, true), (true, true)].map(|(admin_up, module_low_power)| {
            let state = PortState { admin_up, module_low_power, ..PortState::default() };
            usage.record_energy(Moment(0), &state, &profile, false);
            usage.watts.0
        });
        assert_eq!(booked, [3.0, 0.5, 5.0]);
    }

    #[test]
    fn a_port_that_stayed_slow_keeps_its_baseline() {
        let mut usage = Usage::new(&profile(), Duration::from_secs(60));
        let (speed, original_speed) = (Some(BitRate::mbps(10)), Some(BitRate::mbps(1000)));
        let state = PortState { admin_up: true, speed, original_speed, ..PortState::default() };
        usage.record_energy(Moment(0), &state, &profile(), true);
        assert_eq!((usage.watts, usage.baseline_watts), (Watts(0.1), Watts(0.9)));
    }
}
