//! A link's speed in free text, as on a drawing: `34 Mbps E3`, `2x10GE`, `100GBASE-LR4`, `OC768/STM256`.

use super::parse_rate;
use crate::model::BitRate;

/// Of a label, in characters.
const LONGEST: usize = 200;
/// Carriers that go by a name, in kbit/s.
const NAMED: [(&str, u64); 11] = [
    ("t1", 1544),
    ("ds1", 1544),
    ("e1", 2048),
    ("e3", 34_368),
    ("t3", 44_736),
    ("ds3", 44_736),
    ("fastethernet", 100_000),
    ("ge", 1_000_000),
    ("gbe", 1_000_000),
    ("gige", 1_000_000),
    ("gigabit", 1_000_000),
];

/// How many cables a label speaks of, and the speed of each. A stated rate beats a carrier's name, and the lowest of
/// several counts.
pub fn labelled_speed(label: &str) -> Option<(u64, BitRate)> {
    // A capital M is megabits, and a small one is more often the cable's length.
    let label: String =
        label.chars().take(LONGEST).map(|c| if c == 'M' { c } else { c.to_ascii_lowercase() }).collect();
    let label = label.replace('×', "x").replace("fast ethernet", "fastethernet");
    let starts = label.char_indices().map(|(start, _)| label.split_at(start)).filter(|(before, rest)| {
        let follows_count = count_before(before).is_some();
        let within_word = before.trim_end_matches(['.', ',']).ends_with(|c: char| c.is_ascii_digit())
            || before.ends_with(char::is_alphabetic);
        rest.starts_with(char::is_alphanumeric) && (follows_count || !within_word)
    });
    let lowest = |read: fn(&str) -> Option<BitRate>| {
        let found = starts.clone().filter_map(|(before, rest)| Some((count_before(before).unwrap_or(1), read(rest)?)));
        found.filter(|&(_, speed)| speed > BitRate::ZERO).min_by_key(|&(_, speed)| speed)
    };
    lowest(stated).or_else(|| lowest(carrier))
}

/// The 2 of `2x` or `2 * `.
fn count_before(before: &str) -> Option<u64> {
    let number = before.trim_end().strip_suffix(['x', '*'])?.trim_end();
    number.rsplit(|c: char| !c.is_alphanumeric()).next()?.parse().ok().filter(|count| (1..=64).contains(count))
}

fn stated(text: &str) -> Option<BitRate> {
    let (number, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',')?);
    let unit = rest.trim_start_matches([' ', '-']).split(|c: char| !c.is_alphabetic()).next()?;
    let prefix = match unit.to_ascii_lowercase().as_str() {
        "k" | "kb" | "kbps" | "kbit" | "kbits" => "k",
        _ if unit.starts_with("base") => "M",
        "m" if unit == "M" => "M",
        "mb" | "mbps" | "mbit" | "mbits" | "meg" => "M",
        "g" | "gb" | "gbps" | "gbit" | "gbits" | "ge" | "gbe" | "gig" | "gige" | "gigabit" => "G",
        _ if unit.starts_with("gbase") => "G",
        "tb" | "tbps" | "tbit" | "tbe" => "T",
        _ => return None,
    };
    parse_rate(&format!("{number}{prefix}")).ok()
}

fn carrier(text: &str) -> Option<BitRate> {
    let text = text.to_ascii_lowercase();
    let optical = [("oc", 51_840_000), ("stm", 155_520_000)].into_iter().find_map(|(prefix, bps)| {
        let multiple = text.strip_prefix(prefix)?.trim_start_matches(['-', ' ']);
        let multiple: u16 = multiple.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?;
        Some(BitRate(u64::from(multiple) * bps))
    });
    // With a slash or a dash after it, as in `e1/1` or `ge-0/0/1`, the word names a port.
    let word = text.replacen("ds-", "ds", 1);
    let word = word.split(|c: char| !c.is_alphanumeric() && c != '/' && c != '-').next()?;
    optical.or_else(|| NAMED.iter().find(|(name, _)| *name == word).map(|(_, kbps)| BitRate(kbps * 1000)))
}
