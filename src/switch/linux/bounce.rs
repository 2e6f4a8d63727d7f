//! When to take a link down and up again, for a PHY that stays slow after it was told to speed up.

use std::time::{Duration, Instant};

use super::netlink::links::LinkStatus;
use crate::model::BitRate;

/// A port that still has carrier this long after a change is not going to retrain.
pub const CARRIER_DROP: Duration = Duration::from_secs(1);
/// One for its own change, and one for that of the far end.
const BOUNCES: u8 = 2;

/// Follows a port from a speed-up until it has its speed, or its time to train is over.
#[derive(Clone, Copy, Debug)]
pub struct SpeedUp {
    pub speed: BitRate,
    until: Instant,
    /// The port's count of carrier changes when it was last changed, bounced or judged, and the time.
    last: (u32, Instant),
    bounces: u8,
    /// Whether the next training is that of our own bounce.
    is_bouncing: bool,
}

impl SpeedUp {
    pub fn new(speed: BitRate, before: LinkStatus, now: Instant, limit: Duration) -> Self {
        Self { speed, until: now + limit, last: (before.carrier_changes, now), bounces: 0, is_bouncing: false }
    }

    pub fn is_over(&self, now: Instant) -> bool {
        now > self.until || self.bounces >= BOUNCES
    }

    /// Whether the link has just trained, or failed to retrain. Only then may it be bounced: it carries nothing yet.
    pub fn is_due(&mut self, status: LinkStatus, now: Instant) -> bool {
        let (changes, since) = self.last;
        let ignored = self.bounces == 0 && (CARRIER_DROP..5 * CARRIER_DROP).contains(&now.duration_since(since));
        if !status.carrier || (status.carrier_changes == changes && !ignored) {
            return false;
        }
        self.last.0 = status.carrier_changes;
        !std::mem::take(&mut self.is_bouncing)
    }

    pub fn note_bounce(&mut self) {
        (self.bounces, self.is_bouncing) = (self.bounces + 1, true);
    }
}
