//! Instants in traffic files.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use super::parse_number;
use crate::formats::error::quoted;

/// Reads RFC 3339, also with a space or without an offset (then in UTC), and Unix seconds or milliseconds.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    let refuse = |cause: &str| {
        format!("the time {} {cause}: write it like 2026-03-04T22:00:00Z, or in Unix seconds", quoted(text))
    };
    if let Ok(number) = parse_number(text) {
        return from_unix(text, number).map_err(refuse);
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
    let standard = format!("{year}-{month:0>2}-{day:0>2}T{pad}{clock}");
    let in_utc = || standard.parse::<DateTime>().ok().and_then(|time| Offset::UTC.to_timestamp(time).ok());
    // A civil time drops what it does not need, such as the name of a zone.
    let has_zone = clock.contains(['+', '-', '[']);
    let time = standard.parse().ok().or_else(|| in_utc().filter(|_| !has_zone));
    time.ok_or_else(|| refuse("is not a valid date and time"))
}

fn from_unix(text: &str, number: f64) -> Result<Timestamp, &'static str> {
    let milliseconds = match number {
        _ if text.contains(['e', 'E']) && number % 1000.0 == 0.0 => return Err("has lost digits to an exponent"),
        30_000.0..70_000.0 if number.fract() != 0.0 => return Err("looks like a spreadsheet's count of days"),
        0.0..1e10 => number * 1000.0,
        1e12..1e13 => number,
        _ => return Err("is out of range"),
    };
    Timestamp::from_duration(SignedDuration::from_millis(milliseconds.round() as i64)).map_err(|_| "is out of range")
}
