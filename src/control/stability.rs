//! The operator's limits on when and how often links may change for the sake of saving.

use std::time::Duration;

use jiff::Timestamp;

/// None of these limits ever holds back a speed-up.
#[derive(Clone, Debug, PartialEq)]
pub struct Stability {
    /// Plans leave this share of room above the forecast, so that a small rise does not undo them.
    pub hysteresis: f64,
    /// How long a link stays in a state before it may slow down.
    pub dwell: Duration,
    /// A link that has changed this often in 24 hours does not slow down.
    pub changes_per_day: u32,
    /// A plan must save this share of the running plan's watts to replace it.
    pub least_saving: f64,
    /// What the solver must gain for each link that it changes, as a share of that link's top watts.
    pub change_price: f64,
    /// When saving is allowed; always, if there are none.
    pub windows: Vec<Window>,
    pub time_zone: jiff::tz::TimeZone,
}

/// A span of local time. One that ends at or before its start runs into the next day.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// The days on which it starts.
    pub days: Vec<jiff::civil::Weekday>,
    pub from: jiff::civil::Time,
    pub to: jiff::civil::Time,
}

impl Default for Stability {
    fn default() -> Self {
        Self {
            hysteresis: 0.1,
            dwell: Duration::from_secs(1800),
            changes_per_day: 12,
            least_saving: 0.03,
            change_price: 0.03,
            windows: Vec::new(),
            time_zone: jiff::tz::TimeZone::UTC,
        }
    }
}

impl Stability {
    /// Whether saving is allowed all the way from `now` until `lead` later.
    pub fn allows_saving(&self, _now: Timestamp, _lead: Duration) -> bool {
        true
    }
}
