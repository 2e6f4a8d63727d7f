//! Finds a table's header, its delimiter and the wanted columns.

use super::column::{Column, Fit};
use crate::formats::error::quoted;
use crate::formats::values::rate_unit;
use crate::formats::{InputError, suggest};

#[derive(Clone, Debug)]
pub struct Header {
    /// From 1.
    pub line: usize,
    pub delimiter: u8,
    pub headings: Vec<String>,
    /// For each wanted column, its place in a row.
    pub places: Vec<Option<usize>>,
    /// For each wanted column, the bit/s that a bare number stands for.
    pub units: Vec<f64>,
}

/// The first of these lines that has every required column.
pub fn find(lines: &[String], columns: &[Column], formats: &str) -> Result<Header, InputError> {
    let required = || columns.iter().filter(|column| column.required);
    let wanted = required().map(|column| column.names[0]).collect::<Vec<_>>().join(",");
    let help = format!("the first row must name the columns: {wanted}");
    let Some(header) = nearest(lines, columns) else {
        return Err(match lines.iter().find(|line| !line.trim().is_empty()) {
            None => InputError::new("the file is empty").help(help),
            Some(_) if is_table(lines) => InputError::new("the file has no header").on_line(1, 1, &lines[0]).help(help),
            Some(_) => InputError::new("the file is in a format that lowtide does not read here").hint(formats),
        });
    };
    let place = |error: InputError, line: usize| error.on_line(line, 1, &lines[line - 1]);
    let line = header.line;
    match required().find(|column| !header.has(column)).map(|column| column.names[0]) {
        None => header.assign(columns).map_err(|error| place(error, line)),
        Some(name) => {
            let near = header.headings.iter().find(|heading| suggest(heading, [name]).is_some());
            let error = InputError::new(format!("the header has no column {}", quoted(name)))
                .help(near.map(|heading| format!("is {} meant to be {}?", quoted(heading), quoted(name))));
            // A table that lacks several columns is likelier of another kind than misspelt.
            let is_far = required().filter(|column| !header.has(column)).count() > 1;
            Err(place(error, line).help(if is_far { format!("{help}\nhelp: {formats}") } else { help }))
        }
    }
}

/// The first line with the most required columns, if any has one.
pub fn nearest(lines: &[String], columns: &[Column]) -> Option<Header> {
    let required = || columns.iter().filter(|column| column.required);
    let mut best = (0, None);
    for header in candidates(lines) {
        let found = required().filter(|column| header.has(column)).count();
        if found == required().count() {
            return Some(header);
        }
        if found > best.0 {
            best = (found, Some(header));
        }
    }
    best.1
}

/// The first line that is mostly such headings after its corner. The corner may give the unit, as in `from/to (Mbps)`.
pub fn find_grid(lines: &[String], is_heading: impl Fn(&str) -> bool) -> Result<Option<Header>, InputError> {
    let is_grid = |header: &Header| {
        let known = header.headings[1..].iter().filter(|heading| is_heading(heading)).count();
        known >= 2 && 2 * known >= header.headings.len()
    };
    let Some(mut header) = candidates(lines).find(is_grid) else {
        return Ok(None);
    };
    // R writes no corner.
    if is_heading(&header.headings[0]) {
        header.headings.insert(0, String::new());
    }
    let corner = &header.headings[0];
    let unit = corner.split([' ', '(', ')', '[', ']', '_']).rfind(|word| !word.is_empty()).unwrap_or_default();
    let unit = match rate_unit(unit) {
        Err(cause) if rate_unit(&unit.to_lowercase()).is_ok() && unit.len() > 1 => {
            return Err(InputError::new(format!("the corner {} {cause}", quoted(corner))));
        }
        unit => unit.unwrap_or(1.0),
    };
    let width = header.headings.len();
    Ok(Some(Header { places: (0..width).map(Some).collect(), units: vec![unit; width], ..header }))
}

/// Each line, split at each delimiter that it has.
fn candidates(lines: &[String]) -> impl Iterator<Item = Header> {
    let ways = lines.iter().zip(1..).flat_map(|(text, line)| b",;\t|".map(|delimiter| (text, line, delimiter)));
    let headers = ways.filter(|(text, _, delimiter)| text.contains(char::from(*delimiter)));
    let headers = headers.map(|(text, line, delimiter)| Header {
        line,
        delimiter,
        headings: split(text, delimiter),
        places: Vec::new(),
        units: Vec::new(),
    });
    headers.filter(|header| header.headings.len() > 1)
}

/// Whether most lines have cells, and the text is no JSON or XML.
fn is_table(lines: &[String]) -> bool {
    let mut filled = lines.iter().map(|line| line.trim()).filter(|line| !line.is_empty());
    let with_cells = filled.clone().filter(|line| line.contains([',', ';', '\t', '|']) && !line.contains('{'));
    2 * with_cells.count() > filled.clone().count() && !filled.next().is_some_and(|line| line.starts_with(['[', '<']))
}

fn split(line: &str, delimiter: u8) -> Vec<String> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).delimiter(delimiter).from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    let mut cells: Vec<_> = record.iter().map(|cell| super::clean(cell.trim_start_matches('#')).to_owned()).collect();
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    cells
}

impl Header {
    fn has(&self, column: &Column) -> bool {
        self.headings.iter().any(|heading| column.recognise(heading).is_some())
    }

    fn assign(mut self, columns: &[Column]) -> Result<Self, InputError> {
        for column in columns {
            let free = self.headings.iter().enumerate().filter(|(place, _)| !self.places.contains(&Some(*place)));
            let recognised =
                free.filter_map(|(place, heading)| column.recognise(heading).map(|(fit, unit)| (fit, place, unit)));
            let mut matches: Vec<_> = recognised.collect();
            matches.sort_unstable();
            if let [(fit, first, _), (rival, second, _), ..] = matches[..] {
                // For a column that matters, only its own name outranks another name.
                let is_close = column.required && fit > Fit::Name(0, false) && matches!(rival, Fit::Name(..));
                if fit == rival || is_close {
                    let [first, second] = [first, second].map(|place| quoted(&self.headings[place]));
                    let name = column.names[0];
                    let error = InputError::new(format!("the columns {first} and {second} could both be {name}"));
                    return Err(error.help(format!("name exactly one of them {}", quoted(name))));
                }
            }
            let unit = matches.first().map_or(Ok(1.0), |&(_, place, unit)| {
                let heading = quoted(&self.headings[place]);
                rate_unit(unit).map_err(|cause| InputError::new(format!("the column {heading} {cause}")))
            });
            self.units.push(unit?);
            self.places.push(matches.first().map(|&(_, place, _)| place));
        }
        Ok(self)
    }
}
