//! One simulated cable: two ports that negotiate a speed, and lose carrier while they retrain.

use std::time::Duration;

use crate::model::{BitRate, Level, Moment, Profile, SpeedControl, Watts};
use crate::protocol::messages::Setting;

/// How long a Linux switch takes to find that a peer no longer answers ARP or neighbour discovery.
const PROBING: Duration = Duration::from_secs(4);

#[derive(Clone, Debug)]
pub struct Phy {
    /// The far end of an edge port stays at its original settings.
    pub settings: [Setting; 2],
    /// `None` without carrier.
    pub speed: Option<BitRate>,
    pub carrier_changes: u32,
    /// How often it has come to rest in another state than before.
    pub state_changes: u64,
    pub fault: Option<Fault>,
    /// Bytes, by end.
    pub sent: [f64; 2],
    pub received: [f64; 2],
    pub trained_at: Moment,
    /// Whether its ends have found it silent, and when they will.
    pub is_unanswered: bool,
    pub unanswered_at: Moment,
    /// The rate that it last rested at; zero for asleep.
    rested_at: BitRate,
    /// How long both ends together had slept when one was last set, and when that was.
    slept: (f64, Moment),
}

/// Outside tests, cables are only ever cut.
#[cfg_attr(not(test), allow(dead_code))]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Cut,
    /// It keeps its carrier, and drops every frame.
    Silent,
    /// It accepts any speed, and stays at the top one.
    IgnoresSpeed,
    /// It trains at the top speed only.
    NoCarrierWhenSlow,
}

impl Phy {
    pub fn new(profile: &Profile, fault: Option<Fault>) -> Self {
        let top = profile.rate(profile.top());
        let mut phy = Self {
            settings: [Setting::Original; 2],
            speed: (fault != Some(Fault::Cut)).then_some(top),
            carrier_changes: 0,
            state_changes: 0,
            fault: None,
            sent: [0.0; 2],
            received: [0.0; 2],
            trained_at: Moment::NEVER,
            is_unanswered: false,
            unanswered_at: Moment::NEVER,
            rested_at: top,
            slept: (0.0, Moment(0)),
        };
        phy.set_fault(Moment(0), fault);
        phy
    }

    pub fn set(&mut self, now: Moment, side: usize, setting: Setting) {
        self.slept = (self.port_seconds_asleep(now), now);
        self.settings[side] = setting;
    }

    pub fn port_seconds_asleep(&self, now: Moment) -> f64 {
        let asleep = self.settings.iter().filter(|&&setting| setting == Setting::Asleep).count();
        self.slept.0 + asleep as f64 * now.since(self.slept.1).as_secs_f64()
    }

    /// Returns the fault that it had.
    pub fn set_fault(&mut self, now: Moment, fault: Option<Fault>) -> Option<Fault> {
        if self.fault != fault {
            self.is_unanswered = false;
            self.unanswered_at = if fault == Some(Fault::Silent) { now + PROBING } else { Moment::NEVER };
        }
        std::mem::replace(&mut self.fault, fault)
    }

    pub fn next_event(&self) -> Moment {
        self.trained_at.min(self.unanswered_at)
    }

    pub fn retrain(&mut self, now: Moment, profile: &Profile) {
        self.carrier_changes += u32::from(self.speed.take().is_some());
        self.trained_at = now + profile.retrain;
        if self.settings == [Setting::Asleep; 2] {
            self.rest(BitRate::ZERO);
        }
    }

    pub fn finish_training(&mut self, profile: &Profile) {
        self.trained_at = Moment::NEVER;
        self.speed = self.negotiate(profile);
        if let Some(speed) = self.speed {
            self.carrier_changes += 1;
            self.rest(speed);
        }
    }

    /// A port that is up without carrier draws its top watts.
    pub fn port_watts(&self, side: usize, profile: &Profile) -> Watts {
        profile.port_watts(match self.speed {
            _ if self.settings[side] == Setting::Asleep => Level::ASLEEP,
            Some(speed) => profile.level_covering(speed),
            None => profile.top(),
        })
    }

    fn rest(&mut self, rate: BitRate) {
        self.state_changes += u64::from(std::mem::replace(&mut self.rested_at, rate) != rate);
    }

    fn negotiate(&self, profile: &Profile) -> Option<BitRate> {
        let top = profile.rate(profile.top());
        let speed = match self.settings {
            [Setting::Asleep, _] | [_, Setting::Asleep] => None,
            _ if self.fault == Some(Fault::IgnoresSpeed) => Some(top),
            [Setting::Original, Setting::Original] => Some(top),
            [Setting::Rate(a), Setting::Rate(b)] => (a == b).then_some(a),
            [Setting::Rate(rate), _] | [_, Setting::Rate(rate)] => {
                (profile.speed_control == SpeedControl::Advertise).then_some(rate)
            }
        };
        speed.filter(|&speed| match self.fault {
            Some(Fault::Cut) => false,
            Some(Fault::NoCarrierWhenSlow) => speed == top,
            _ => true,
        })
    }
}
