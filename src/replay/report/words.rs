//! Numbers and lists as people read them.

/// A list shows this many of its names.
const SHOWN: usize = 6;

/// To three significant digits, or to the unit.
pub fn figure(value: f64) -> String {
    let decimals = if value.abs() < 1e-9 { 0.0 } else { 2.0 - value.abs().log10().floor() };
    format!("{:.*}", decimals as usize, value.max(0.0))
}

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub fn count(number: u64, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

pub fn duration(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3600.0, "hours"), (60.0, "minutes")];
    let (size, unit) = units.into_iter().find(|(size, _)| seconds >= 2.0 * size).unwrap_or((1.0, "seconds"));
    format!("{} {unit}", (10.0 * seconds / size).round() / 10.0)
}

/// The first few, and how many more there are.
pub fn names(names: &[String]) -> String {
    match names.split_at_checked(SHOWN) {
        Some((shown, rest)) if !rest.is_empty() => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => names.join(", "),
    }
}

/// In bit/s, with the unit spelt out for readers who do not know it.
pub fn rate(bps: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (size, prefix) = units.into_iter().find(|&(size, _)| bps >= size).unwrap_or((1.0, ""));
    format!("{} {prefix}bit/s", figure(bps / size))
}
