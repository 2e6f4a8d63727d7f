//! Rates, power and time as types.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Bits per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BitRate(pub u64);

/// Power as modelled from a profile, never as metered.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Watts(pub f64);

/// Milliseconds on one process's monotonic clock. Moments of two processes cannot be compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Moment(pub u64);

impl BitRate {
    pub const ZERO: Self = Self(0);

    pub const fn mbps(megabits: u64) -> Self {
        Self(megabits.saturating_mul(1_000_000))
    }

    /// Rounds to a whole bit/s. Negative values and NaN become zero.
    pub fn from_f64(bps: f64) -> Self {
        Self(bps.round() as u64)
    }

    pub fn as_f64(self) -> f64 {
        self.0 as f64
    }
}

impl Add for BitRate {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sum for BitRate {
    fn sum<I: Iterator<Item = Self>>(rates: I) -> Self {
        rates.fold(Self::ZERO, Add::add)
    }
}

/// For people, to two decimals: `2.5G`, `100M`. It does not round-trip.
impl fmt::Display for BitRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bps = self.as_f64();
        let suffixes = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
        let (scale, suffix) = suffixes.into_iter().find(|(scale, _)| bps >= *scale).unwrap_or((1.0, ""));
        f.pad(&format!("{}{suffix}", (bps / scale * 100.0).round() / 100.0))
    }
}

impl Add for Watts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Watts {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Sum for Watts {
    fn sum<I: Iterator<Item = Self>>(watts: I) -> Self {
        watts.fold(Self(0.0), Add::add)
    }
}

impl fmt::Display for Watts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:.2} W", self.0))
    }
}

impl Moment {
    pub const NEVER: Self = Self(u64::MAX);

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(span.as_millis()).unwrap_or(u64::MAX)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_print_with_the_largest_suffix() {
        let shown = [0, 999, 2_500_000_000, 100_000_000, 1_234_567].map(|bps| BitRate(bps).to_string());
        assert_eq!(shown, ["0", "999", "2.5G", "100M", "1.23M"]);
    }

    #[test]
    fn arithmetic_saturates() {
        assert_eq!(BitRate(u64::MAX) + BitRate(1), BitRate(u64::MAX));
        assert_eq!(Moment(5) + Duration::MAX, Moment::NEVER);
        assert_eq!(Moment(5).since(Moment(9)), Duration::ZERO);
        assert_eq!(BitRate::from_f64(f64::NAN), BitRate::ZERO);
    }
}
