//! Rates in bit/s.

use super::number::{DecimalMark, split_number};
use crate::formats::error::quoted;
use crate::formats::limits;
use crate::model::BitRate;

const PREFIXES: [(char, u64); 4] = [('T', 1_000_000_000_000), ('G', 1_000_000_000), ('M', 1_000_000), ('k', 1000)];

/// Reads `2500000000`, `2.5G`, `2500 Mbps`, `2.5 Gbit/s` or `2.5E+09`.
pub fn parse_rate(text: &str) -> Result<BitRate, String> {
    parse_rate_in(text, 1.0, DecimalMark::default())
}

/// The same, where a bare number counts in `unit` bit/s.
pub fn parse_rate_in(text: &str, unit: f64, mark: DecimalMark) -> Result<BitRate, String> {
    let (number, suffix) = split_number(text, mark).map_err(|cause| format!("the rate {cause}"))?;
    let refuse = |cause: &str| format!("the rate {} {cause}", quoted(text));
    let bps = number * if suffix.is_empty() { unit } else { rate_unit(suffix).map_err(refuse)? };
    if bps < 0.0 {
        Err(refuse("is negative"))
    } else if bps > limits::RATE_BPS {
        Err(refuse(&format!("is above the limit of {}", BitRate::from_f64(limits::RATE_BPS))))
    } else {
        Ok(BitRate::from_f64(bps))
    }
}

/// The bit/s that a bare number stands for, given as `Mbps`, `M` or `1M`.
pub fn parse_unit(text: &str) -> Result<f64, String> {
    match rate_unit(text) {
        Err(_) if text.starts_with(|c: char| c.is_ascii_digit()) => parse_rate(text).map(BitRate::as_f64),
        unit => unit.map_err(|cause| format!("a rate in {} {cause}", quoted(text))),
    }
}

/// The bit/s in a unit such as `G` or `Mbit/s`. The error ends a sentence about the text that has this unit.
pub fn rate_unit(unit: &str) -> Result<f64, &'static str> {
    let prefixed = PREFIXES.iter().zip([40, 30, 20, 10]).find_map(|(&(prefix, scale), bits)| {
        let rest = unit.strip_prefix(|c: char| c.eq_ignore_ascii_case(&prefix))?;
        Some(rest.strip_prefix('i').map_or((scale, rest), |rest| (1 << bits, rest)))
    });
    let (scale, rest) = prefixed.unwrap_or((1, unit));
    match rest.to_ascii_lowercase().as_str() {
        "" | "bit" | "bits" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec" | "bitps" | "bit_s" | "bits_per_second" => {
            Ok(scale as f64)
        }
        "e" | "be" if scale == 1_000_000_000 => Ok(scale as f64),
        // Among capitals, a capital B says nothing of bytes.
        "bps" if rest == "BPS" => Ok(scale as f64),
        "b" | "bps" | "b/s" | "b/sec" if rest.starts_with('b') => Ok(scale as f64),
        "b" | "bps" | "b/s" | "b/sec" | "byte" | "bytes" | "byte/s" | "bytes/s" => {
            Err("is in bytes, or has a capital B by mistake: rates are in bit/s, and 1 MB/s is 8 Mb/s")
        }
        _ => Err("has an unknown unit: write bit/s as a plain number, or with k, M, G or T"),
    }
}

/// A short spelling that reads back as exactly this rate.
pub fn exact_rate(rate: BitRate) -> String {
    let fitting = PREFIXES.iter().find(|&&(_, scale)| rate.0 >= scale && rate.0.is_multiple_of(scale / 100));
    fitting.map_or(rate.0.to_string(), |&(prefix, scale)| format!("{}{prefix}", rate.as_f64() / scale as f64))
}
