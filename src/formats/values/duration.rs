//! Spans of time.

use std::time::Duration;

use super::number::{DecimalMark, split_number};
use crate::formats::error::quoted;

const YEAR_SECONDS: f64 = 366.0 * 86_400.0;

/// Reads `500ms`, `1.5s`, `5m`, `2h`, `1d` or `1h30m`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let refuse = |cause: &str| format!("the duration {} {cause}: write it like 500ms, 1s, 5m or 2h", quoted(text));
    let (mut rest, mut seconds) = (text.trim(), 0.0);
    if rest == "0" {
        return Ok(Duration::ZERO);
    }
    loop {
        let (number, after) = split_number(rest, DecimalMark::default()).map_err(|_| refuse("is not understood"))?;
        let (unit, after) = after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let scale = match unit {
            "ms" | "msec" => 0.001,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            "" => return Err(refuse("has no unit")),
            _ => return Err(refuse("has an unknown unit")),
        };
        if number < 0.0 {
            return Err(refuse("is negative"));
        }
        seconds += number * scale;
        rest = after.trim();
        if rest.is_empty() {
            let duration = Duration::try_from_secs_f64(seconds).ok().filter(|_| seconds <= YEAR_SECONDS);
            return duration.ok_or_else(|| refuse("is longer than a year"));
        }
    }
}
