//! The columns that a reader wants, and the headings that people give them.

use crate::formats::values::rate_unit;

type Words = &'static [&'static str];

/// Headings are compared by their letters and digits alone, so `StartDevice` and `start-device` are `start_device`.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    /// Its own name first, then others that exports give it.
    pub names: Words,
    pub required: bool,
    /// Whether its heading may end in a unit, as in `rate (Mbps)` or `rate_mbps`.
    holds_rates: bool,
    /// A word from each list, in either order, also makes its heading. A word may be empty.
    phrases: [Words; 2],
}

/// How well a heading fits a column, best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// With its place in the list, and whether anything follows it.
    Name(usize, bool),
    /// With the place of its second word in that list.
    Phrase(usize),
    /// A name, and then something that is no unit, as in `rate_limit`.
    NameAndMore,
}

impl Column {
    pub const fn required(names: Words) -> Self {
        Self { names, required: true, holds_rates: false, phrases: [&[], &[]] }
    }

    pub const fn optional(names: Words) -> Self {
        Self { required: false, ..Self::required(names) }
    }

    pub const fn of_rates(self) -> Self {
        Self { holds_rates: true, ..self }
    }

    pub const fn or_phrases(self, first: Words, second: Words) -> Self {
        Self { phrases: [first, second], ..self }
    }

    /// If the heading is this column's: how well it fits, and the unit that follows.
    pub fn recognise<'a>(&self, heading: &'a str) -> Option<(Fit, &'a str)> {
        let named = self.names.iter().enumerate().filter_map(|(rank, name)| {
            let rest = strip_word(heading, name)?;
            let unknown = self.holds_rates && rest.starts_with([' ', '_', '(', '[']);
            let known = self.ending(rest).map(|unit| (Fit::Name(rank, !rest.is_empty()), unit));
            known.or_else(|| unknown.then(|| (Fit::NameAndMore, unit_in(rest))))
        });
        let [firsts, seconds] = self.phrases;
        let phrases = seconds.iter().enumerate().flat_map(|(rank, second)| {
            firsts.iter().flat_map(move |first| [(rank, first, second), (rank, second, first)])
        });
        let phrased = phrases.filter_map(|(rank, one, other)| {
            let rest = strip_word(strip_word(heading, one)?, other)?;
            let unit = self.ending(rest).filter(|unit| rest.len() < heading.len() || unit.len() > 2)?;
            Some((Fit::Phrase(rank), unit))
        });
        named.chain(phrased).min()
    }

    /// The unit, or none, if this may follow the column's name.
    fn ending<'a>(&self, rest: &'a str) -> Option<&'a str> {
        match unit_in(rest) {
            unit if unit.is_empty() || unit.eq_ignore_ascii_case("utc") => Some(""),
            // One in bytes is a unit too, and is refused for that later.
            unit => {
                let plain = unit.to_lowercase();
                (self.holds_rates && (rate_unit(&plain).is_ok() || plain.contains("byte"))).then_some(unit)
            }
        }
    }
}

/// Whether a heading is this name and no more.
pub fn is_named(heading: &str, name: &str) -> bool {
    strip_word(heading, name).is_some_and(|rest| unit_in(rest).is_empty())
}

fn strip_word<'a>(heading: &'a str, word: &str) -> Option<&'a str> {
    word.chars().filter(char::is_ascii_alphanumeric).try_fold(heading, |rest, letter| {
        rest.trim_start_matches(is_filling).strip_prefix(|c: char| c.eq_ignore_ascii_case(&letter))
    })
}

fn unit_in(rest: &str) -> &str {
    let unit = rest.trim_matches(|c| is_filling(c) || "()[]:*,".contains(c));
    unit.strip_prefix("in ").or(unit.strip_prefix("in_")).unwrap_or(unit)
}

fn is_filling(c: char) -> bool {
    c.is_whitespace() || "_-./".contains(c)
}
