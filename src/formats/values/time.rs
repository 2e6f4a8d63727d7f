//! Instants in traffic files.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::parse_number;
use crate::formats::error::quoted;

/// Reads RFC 3339, also with a space or without an offset (then in UTC), compact dates, and Unix time.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    let refuse = |cause| refusal(text, cause);
    if let Some(time) = compact_time(text) {
        return Ok(time);
    }
    if parse_number(text).is_ok() {
        return unix_time(text);
    }
    let (date, clock) = text.split_once(['T', 't', ' ']).unwrap_or((text, "00:00"));
    let date = date.trim_end_matches(',');
    let (year, month, day) = match *date.split(['-', '/', '.']).collect::<Vec<_>>() {
        [year, month, day] if year.len() == 4 => (year, month, day),
        // Nobody puts the month first between points.
        [day, month, year] if year.len() == 4 && date.contains('.') => (year, month, day),
        [_, _, _] => return Err(refuse("is ambiguous, as its day or its month may come first")),
        _ => return Err(refuse("is not understood")),
    };
    let clock = clock.trim_end_matches("UTC").trim_end_matches("GMT").replace(' ', "");
    let pad = if clock.find(':') == Some(1) { "0" } else { "" };
    let time = from_standard(&format!("{year}-{month:0>2}-{day:0>2}"), &format!("{pad}{clock}"));
    time.ok_or_else(|| refuse("is not a valid date and time"))
}

/// Reads `20260304`, `202603040905`, `20260304-0905` or `20260304T090500Z`. Some of these are Unix times too.
pub fn compact_time(text: &str) -> Option<Timestamp> {
    let (date, clock) = text.split_at_checked(8)?;
    let is_date = date.bytes().all(|byte| byte.is_ascii_digit()) && ("1980".."2100").contains(&&date[..4]);
    let clock = clock.strip_prefix(['T', 't', ' ', '-', '_']).unwrap_or(clock);
    is_date.then(|| from_standard(date, if clock.is_empty() { "00" } else { clock }))?
}

/// Reads seconds, milliseconds, microseconds or nanoseconds since 1970.
pub fn unix_time(text: &str) -> Result<Timestamp, String> {
    from_unix(text, parse_number(text)?).map_err(|cause| refusal(text, cause))
}

fn refusal(text: &str, cause: &str) -> String {
    format!("the time {} {cause}: write it like 2026-03-04T22:00:00Z, or in Unix seconds", quoted(text))
}

fn from_standard(date: &str, clock: &str) -> Option<Timestamp> {
    let standard = format!("{date}T{clock}");
    let in_utc = || standard.parse::<DateTime>().ok().and_then(|time| Offset::UTC.to_timestamp(time).ok());
    // A civil time drops what it does not need, such as the name of a zone.
    let has_zone = clock.contains(['+', '-', '[']);
    standard.parse().ok().or_else(|| in_utc().filter(|_| !has_zone))
}

fn from_unix(text: &str, number: f64) -> Result<Timestamp, &'static str> {
    let milliseconds = match number {
        _ if text.contains(['e', 'E']) && number % 1000.0 == 0.0 => return Err("has lost digits to an exponent"),
        30_000.0..70_000.0 if number.fract() != 0.0 => return Err("looks like a spreadsheet's count of days"),
        0.0..1e10 => number * 1000.0,
        1e12..1e13 => number,
        1e15..1e16 => number / 1e3,
        1e18..1e19 => number / 1e6,
        _ => return Err("is out of range"),
    };
    Timestamp::from_duration(SignedDuration::from_millis(milliseconds.round() as i64)).map_err(|_| "is out of range")
}
