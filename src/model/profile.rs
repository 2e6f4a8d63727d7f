//! Power profiles: the states a port can be in, what each draws, and how to get there.

use std::time::Duration;

use super::{BitRate, Watts};

/// The power of one kind of port.
#[derive(Clone, Debug, PartialEq)]
pub struct Profile {
    pub name: String,
    /// With its module at full power.
    pub sleep_watts: Watts,
    /// The part of `sleep_watts` that a module in low power does not draw.
    pub module_watts: Watts,
    /// At least one and at most [`Profile::MAX_STATES`]. Rates rise strictly and watts never fall.
    pub states: Vec<State>,
    pub speed_control: SpeedControl,
    /// How long carrier is usually lost when the speed changes.
    pub retrain: Duration,
    /// How long a port may take to reach a state before it is rolled back.
    pub retrain_timeout: Duration,
    /// Whether to let the pluggable module drop to low power while its port sleeps.
    pub module_power: bool,
    /// Where the figures come from.
    pub source: Option<String>,
    /// Whether the figures were guessed from the port's speeds.
    pub guess: bool,
}

/// One speed of a port.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct State {
    pub rate: BitRate,
    /// Per port.
    pub watts: Watts,
    /// The error correction that this speed needs; left as found where absent.
    pub fec: Option<Fec>,
}

/// Forward error correction, by ethtool's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fec {
    Auto,
    Off,
    Rs,
    BaseR,
    Llrs,
}

/// How a port is told its speed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SpeedControl {
    /// Narrow the advertised modes and let the ends negotiate. Copper at 1G and above needs this.
    #[default]
    Advertise,
    /// Turn negotiation off and set the speed, at both ends.
    Force,
}

/// A port's state: 0 is asleep, and `n` is the profile's `n`th state, counted from the slowest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Level(pub u8);

/// The levels that a link may take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LevelSet(u32);

impl Profile {
    pub const MAX_STATES: usize = 31;

    /// A profile of `(rate, watts per port)` states, with defaults for the rest.
    pub fn new(name: &str, sleep_watts: f64, states: &[(BitRate, f64)]) -> Self {
        Self {
            name: name.to_owned(),
            sleep_watts: Watts(sleep_watts),
            module_watts: Watts(0.0),
            states: states.iter().map(|&(rate, watts)| State { rate, watts: Watts(watts), fec: None }).collect(),
            speed_control: SpeedControl::default(),
            retrain: Duration::from_secs(5),
            retrain_timeout: Duration::from_secs(60),
            module_power: false,
            source: None,
            guess: false,
        }
    }

    pub fn top(&self) -> Level {
        Level(self.states.len() as u8)
    }

    /// `None` when asleep.
    pub fn state(&self, level: Level) -> Option<&State> {
        self.states.get(usize::from(level.0).checked_sub(1)?)
    }

    /// Zero when asleep.
    pub fn rate(&self, level: Level) -> BitRate {
        self.state(level).map_or(BitRate::ZERO, |state| state.rate)
    }

    /// As plans reckon it: under `module_power`, the module of a sleeping port is in low power.
    pub fn port_watts(&self, level: Level) -> Watts {
        self.state(level).map_or_else(|| self.watts_asleep(self.module_power), |state| state.watts)
    }

    pub fn watts_asleep(&self, module_low_power: bool) -> Watts {
        if module_low_power { self.sleep_watts - self.module_watts } else { self.sleep_watts }
    }

    pub fn link_watts(&self, level: Level) -> Watts {
        Watts(2.0 * self.port_watts(level).0)
    }

    /// The level of exactly this rate.
    pub fn level_of(&self, rate: BitRate) -> Option<Level> {
        self.awake_levels().iter().find(|&level| self.rate(level) == rate)
    }

    /// The slowest awake level that is at least this fast, or else the top one.
    pub fn level_covering(&self, rate: BitRate) -> Level {
        self.awake_levels().iter().find(|&level| self.rate(level) >= rate).unwrap_or(self.top())
    }

    pub fn awake_levels(&self) -> LevelSet {
        (1..=self.top().0).map(Level).collect()
    }
}

impl Level {
    pub const ASLEEP: Self = Self(0);

    pub fn is_awake(self) -> bool {
        self != Self::ASLEEP
    }
}

impl LevelSet {
    pub fn only(level: Level) -> Self {
        Self::default().with(level)
    }

    pub fn with(self, level: Level) -> Self {
        Self(self.0 | Self::bit(level))
    }

    pub fn contains(self, level: Level) -> bool {
        self.0 & Self::bit(level) != 0
    }

    /// From the lowest up.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Level> {
        (0..(u32::BITS - self.0.leading_zeros()) as u8).map(Level).filter(move |&level| self.contains(level))
    }

    /// Asleep for the empty set.
    pub fn highest(self) -> Level {
        self.iter().next_back().unwrap_or(Level::ASLEEP)
    }

    pub fn filter(self, keep: impl Fn(Level) -> bool) -> Self {
        self.iter().filter(|&level| keep(level)).collect()
    }

    fn bit(level: Level) -> u32 {
        1u32.checked_shl(level.0.into()).unwrap_or(0)
    }
}

impl FromIterator<Level> for LevelSet {
    fn from_iter<I: IntoIterator<Item = Level>>(levels: I) -> Self {
        levels.into_iter().fold(Self::default(), Self::with)
    }
}
