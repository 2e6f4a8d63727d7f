//! Finds a table's header, its delimiter and the wanted columns.

use crate::formats::error::quoted;
use crate::formats::values::rate_unit;
use crate::formats::{InputError, suggest};

/// A column that a reader wants.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    /// Its own name first, then others that exports give it. In lower case, with `_` between words.
    pub names: &'static [&'static str],
    pub required: bool,
    /// Whether its heading may end in a unit, as in `rate (Mbps)` or `rate_mbps`.
    pub holds_rates: bool,
}

#[derive(Clone, Debug)]
pub struct Header {
    /// From 1.
    pub line: usize,
    pub delimiter: u8,
    pub width: usize,
    /// For each wanted column, its place in a row.
    pub places: Vec<Option<usize>>,
    /// The bit/s that a bare number stands for.
    pub unit: f64,
    /// Headings that no wanted column has.
    pub unused: Vec<String>,
}

impl Column {
    pub const fn required(names: &'static [&'static str]) -> Self {
        Self { names, required: true, holds_rates: false }
    }

    pub const fn optional(names: &'static [&'static str]) -> Self {
        Self { required: false, ..Self::required(names) }
    }

    pub const fn of_rates(self) -> Self {
        Self { holds_rates: true, ..self }
    }

    /// If the heading is this column's: how far down the list its name is, and the unit that follows.
    fn recognise<'a>(&self, heading: &'a str) -> Option<(usize, &'a str)> {
        let plain = heading.to_ascii_lowercase().replace([' ', '-', '\u{a0}'], "_");
        self.names.iter().enumerate().find_map(|(rank, name)| {
            plain.strip_prefix(name)?;
            let rest = heading.get(name.len()..)?;
            let unit = rest.trim_matches([' ', '_', '(', ')', '[', ']']).trim_start_matches("in ");
            let is_unit = self.holds_rates && rest.starts_with([' ', '_', '(', '[']);
            let is_note = rest.trim_start().starts_with(['(', '[']) && unit.eq_ignore_ascii_case("utc");
            let rank = 2 * rank + usize::from(!rest.is_empty());
            (rest.is_empty() || is_unit || is_note).then_some((rank, if is_unit { unit } else { "" }))
        })
    }
}

/// The first of these lines that has every required column.
pub fn find(lines: &[String], columns: &[Column]) -> Result<Header, InputError> {
    let required = || columns.iter().filter(|column| column.required);
    let mut nearest = (0, 0, Vec::new());
    for (index, line) in lines.iter().enumerate() {
        for delimiter in *b",;\t|" {
            let headings = split(line, delimiter);
            let has = |column: &&Column| headings.iter().any(|heading| column.recognise(heading).is_some());
            let found = required().filter(has).count();
            if found == required().count() {
                return assign(&headings, columns, index + 1, delimiter)
                    .map_err(|error| error.on_line(index + 1, 1, line));
            }
            if found > nearest.0 {
                nearest = (found, index, headings);
            }
        }
    }
    let wanted = required().map(|column| column.names[0]).collect::<Vec<_>>().join(",");
    let (found, index, headings) = nearest;
    let lacks = |column: &&Column| headings.iter().all(|heading| column.recognise(heading).is_none());
    let error = match required().find(lacks).map(|column| column.names[0]) {
        _ if lines.iter().all(|line| line.trim().is_empty()) => InputError::new("the file is empty"),
        Some(name) if found > 0 => {
            let near = headings.iter().find(|heading| suggest(heading, [name]).is_some());
            InputError::new(format!("the header has no column {}", quoted(name)))
                .help(near.map(|heading| format!("is {} meant to be {}?", quoted(heading), quoted(name))))
        }
        _ => InputError::new("the file has no header"),
    };
    let line = lines.get(index).map_or("", String::as_str);
    Err(error.on_line(index + 1, 1, line).help(format!("the first row must name the columns: {wanted}")))
}

fn split(line: &str, delimiter: u8) -> Vec<String> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).delimiter(delimiter).from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    record.iter().map(|cell| super::clean(cell.trim_start_matches('#')).to_owned()).collect()
}

fn assign(headings: &[String], columns: &[Column], line: usize, delimiter: u8) -> Result<Header, InputError> {
    let width = headings.iter().rposition(|heading| !heading.is_empty()).map_or(0, |last| last + 1);
    let mut header = Header { line, delimiter, width, places: Vec::new(), unit: 1.0, unused: Vec::new() };
    for column in columns {
        let recognised = headings
            .iter()
            .enumerate()
            .filter_map(|(place, heading)| column.recognise(heading).map(|(rank, unit)| (rank, place, unit)));
        let mut matches: Vec<_> = recognised.collect();
        matches.sort_unstable();
        match matches[..] {
            // For a column that matters, only its own name outranks a rival.
            [(rank, first, _), (rival, second, _), ..] if rank == rival || rank > 0 && column.required => {
                let (first, second, name) = (quoted(&headings[first]), quoted(&headings[second]), column.names[0]);
                let error = InputError::new(format!("the columns {first} and {second} could both be {name}"));
                return Err(error.help(format!("name exactly one of them {}", quoted(name))));
            }
            [(_, place, unit), ..] if !unit.is_empty() => {
                let refuse = |cause| InputError::new(format!("the column {} {cause}", quoted(&headings[place])));
                header.unit = rate_unit(unit).map_err(refuse)?;
            }
            _ => {}
        }
        header.places.push(matches.first().map(|&(_, place, _)| place));
    }
    let is_unused = |&(place, heading): &(usize, &String)| !header.places.contains(&Some(place)) && !heading.is_empty();
    header.unused = headings.iter().enumerate().filter(is_unused).map(|(_, heading)| heading.clone()).collect();
    Ok(header)
}
