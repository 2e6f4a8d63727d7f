//! CSV as spreadsheets and exports save it, read row by row.

mod column;
mod header;

use std::cell::OnceCell;
use std::fmt::Display;
use std::io::{BufRead, BufReader, Read, Take};

use jiff::Timestamp;

pub use column::Column;
use header::Header;

use super::error::quoted;
use super::text::{TextFile, TextReader, unreadable};
use super::values::{DecimalMark, compact_time, is_missing, parse_rate_in, parse_time, unix_time};
use super::{InputError, limits};
use crate::model::BitRate;

/// How far down the header may be.
const TITLE_LINES: usize = 50;

/// A cursor over the rows of a CSV. Columns are indices into the list that it was opened with.
pub struct Table {
    file: TextFile,
    columns: &'static [Column],
    header: Header,
    reader: csv::Reader<Take<BufReader<TextReader>>>,
    row: csv::StringRecord,
    line: usize,
    decimal_mark: OnceCell<DecimalMark>,
    compact_dates: OnceCell<bool>,
}

impl Table {
    /// `formats` tells the user what can be read, if this file is no table at all.
    pub fn open(file: TextFile, columns: &'static [Column], formats: &str) -> Result<Self, InputError> {
        let header = header::find(&top_lines(&file), columns, formats).map_err(|error| error.in_file(&file.path))?;
        Self::start(file, columns, header)
    }

    /// A table whose headings are data, as in a square matrix. Its columns are the places in a row.
    pub fn open_grid(file: TextFile, is_heading: impl Fn(&str) -> bool) -> Result<Option<Self>, InputError> {
        let header = header::find_grid(&top_lines(&file), is_heading).map_err(|error| error.in_file(&file.path))?;
        header.map(|header| Self::start(file, &[], header)).transpose()
    }

    /// Whether some row near the top names any of the required columns.
    pub fn is_meant(file: &TextFile, columns: &[Column]) -> bool {
        header::nearest(&top_lines(file), columns).is_some()
    }

    /// Another cursor, before the first row.
    pub fn rewound(&self) -> Result<Self, InputError> {
        Self::start(self.file.clone(), self.columns, self.header.clone())
    }

    /// Moves to the next row that holds anything, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool, InputError> {
        loop {
            // Without a bound, one open quote would take the rest of the file into memory.
            self.reader.get_mut().set_limit(limits::ROW_BYTES);
            let read = self.reader.read_record(&mut self.row);
            let (too_long, open_quote) = (self.reader.get_ref().limit() == 0, self.ends_in_open_quote());
            // The reader counts the empty lines before a row as part of it, so count back from the row's end.
            let breaks = self.row.as_slice().matches('\n').count() + usize::from(!too_long && !open_quote);
            self.line = (self.header.line + self.reader.position().line() as usize).saturating_sub(breaks);
            if too_long {
                let cause = format!("this row is longer than the limit of {} KiB", limits::ROW_BYTES >> 10);
                return Err(self.error_on(self.line, cause).hint("is a quote left open?"));
            }
            if open_quote {
                return Err(self.error_on(self.line, "a quote is left open"));
            }
            if !read.map_err(|error| self.error_on(self.line, error))? {
                return Ok(false);
            }
            if self.is_filler() {
                continue;
            }
            if self.row.iter().skip(self.header.headings.len()).any(|cell| !clean(cell).is_empty()) {
                let cause =
                    format!("this row has {} cells, and the header has {}", self.row.len(), self.header.headings.len());
                let help = "a comma within a number splits it: write 2.5 and 1000, not 2,5 and 1,000";
                return Err(self.error_on(self.line, cause).hint(help));
            }
            return Ok(true);
        }
    }

    /// Of the present row, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    pub fn headings(&self) -> &[String] {
        &self.header.headings
    }

    pub fn header_line(&self) -> usize {
        self.header.line
    }

    pub fn unused_columns(&self) -> impl Iterator<Item = &String> {
        let is_unused =
            |&(place, heading): &(_, &String)| !self.header.places.contains(&Some(place)) && !heading.is_empty();
        self.header.headings.iter().enumerate().filter(is_unused).map(|(_, heading)| heading)
    }

    /// Whether the column goes by this name here.
    pub fn is_headed(&self, column: usize, name: &str) -> bool {
        self.header.places[column].is_some_and(|place| column::is_named(&self.header.headings[place], name))
    }

    /// Empty where the table or the row lacks the column.
    pub fn cell(&self, column: usize) -> &str {
        self.header.places[column].and_then(|place| self.row.get(place)).map_or("", clean)
    }

    pub fn filled(&self, column: usize) -> Result<&str, InputError> {
        match self.cell(column) {
            "" => Err(self.error(column, format!("this row has no {}", quoted(self.columns[column].names[0])))),
            cell => Ok(cell),
        }
    }

    /// A bare number counts in `unit`, or else in the unit of the column's heading.
    pub fn rate(&self, column: usize, unit: Option<f64>) -> Result<BitRate, InputError> {
        let text = self.filled(column)?;
        let unit = unit.unwrap_or(self.header.units[column]);
        let rate = parse_rate_in(text, unit, DecimalMark::Unknown)
            .or_else(|_| parse_rate_in(text, unit, *self.decimal_mark.get_or_init(|| self.find_decimal_mark(column))));
        rate.map_err(|cause| self.error(column, cause))
    }

    /// The same, or `None` where the cell says that a poll brought no value. A row that is cut short does not.
    pub fn sample(&self, column: usize, unit: Option<f64>) -> Result<Option<BitRate>, InputError> {
        let is_there = self.header.places[column].is_some_and(|place| place < self.row.len());
        if is_there && is_missing(self.cell(column)) { Ok(None) } else { self.rate(column, unit).map(Some) }
    }

    /// `2026030409` is an hour if its whole column reads as dates, and else a Unix time.
    pub fn time(&self, column: usize) -> Result<Timestamp, InputError> {
        let text = self.filled(column)?;
        let is_short_number = |text: &str| text.len() <= 10 && text.bytes().all(|byte| byte.is_ascii_digit());
        let all_dates = || {
            let mut all = true;
            self.each_cell(column, |cell| all &= !is_short_number(cell) || compact_time(cell).is_some());
            all
        };
        let in_doubt = is_short_number(text) && compact_time(text).is_some();
        let time =
            if in_doubt && !self.compact_dates.get_or_init(all_dates) { unix_time(text) } else { parse_time(text) };
        time.map_err(|cause| self.error(column, cause))
    }

    /// An error at a cell of the present row.
    pub fn error(&self, column: usize, cause: impl Display) -> InputError {
        self.place(self.line, Some(column), InputError::new(cause))
    }

    pub fn error_on(&self, line: usize, cause: impl Display) -> InputError {
        self.place(line, None, InputError::new(cause))
    }

    /// Points an error at a line, and at a column's cell in it if one is given.
    pub fn place(&self, line: usize, column: Option<usize>, error: InputError) -> InputError {
        let place = column.and_then(|column| self.header.places[column]);
        let mut text = String::new();
        if let Ok(reader) = skip_lines(&self.file, line.saturating_sub(1)) {
            // The error stands without its line quoted.
            let _ = reader.take(limits::ROW_BYTES).read_line(&mut text);
        }
        let (mut cells_before, mut in_quotes) = (place.unwrap_or(0), false);
        let before = text.chars().take_while(|&c| {
            let is_before = cells_before > 0 || c == ' ';
            in_quotes ^= c == '"';
            cells_before -= usize::from(cells_before > 0 && !in_quotes && c == char::from(self.header.delimiter));
            is_before
        });
        error.in_file(&self.file.path).on_line(line, before.count() + 1, text.trim_end_matches('\n'))
    }

    fn start(file: TextFile, columns: &'static [Column], header: Header) -> Result<Self, InputError> {
        let body = skip_lines(&file, header.line).map_err(|error| unreadable(&file.path, &error))?;
        let mut builder = csv::ReaderBuilder::new();
        let reader = builder.has_headers(false).flexible(true).delimiter(header.delimiter).from_reader(body.take(0));
        let row = csv::StringRecord::new();
        Ok(Self {
            file,
            columns,
            line: header.line,
            header,
            reader,
            row,
            decimal_mark: OnceCell::new(),
            compact_dates: OnceCell::new(),
        })
    }

    /// The text always ends in a line break, so only an open quote makes the reader run into the end for a row.
    fn ends_in_open_quote(&self) -> bool {
        self.row.as_slice().ends_with('\n') && self.reader.get_ref().get_ref().get_ref().is_done()
    }

    /// An empty row, a comment, or the header again where two files were joined.
    fn is_filler(&self) -> bool {
        let mut filled = self.row.iter().map(clean).filter(|cell| !cell.is_empty());
        let Some(first) = filled.next() else {
            return true;
        };
        let mut required = self.columns.iter().enumerate().filter(|(_, column)| column.required);
        let is_heading = |index, column: &Column| {
            let cell = self.cell(index);
            cell.eq_ignore_ascii_case(column.names[0])
                || self.header.places[index].is_some_and(|place| cell == self.header.headings[place] && cell.len() > 1)
        };
        first.starts_with("# ")
            || (first.starts_with('#') && filled.next().is_none())
            || (!self.columns.is_empty() && required.all(|(index, column)| is_heading(index, column)))
    }

    /// What the whole column says about `1,000` and `1.000`.
    fn find_decimal_mark(&self, column: usize) -> DecimalMark {
        let (mut shown, mut mixed) = (None, false);
        // All of a grid's columns hold the same kind of number.
        for column in if self.columns.is_empty() { 1..self.header.places.len() } else { column..column + 1 } {
            self.each_cell(column, |cell| {
                mixed |= DecimalMark::shown_by(cell).is_some_and(|mark| *shown.get_or_insert(mark) != mark);
            });
        }
        if mixed {
            return DecimalMark::Unknown;
        }
        // Semicolons are the delimiter where the comma is the decimal mark, and there a point divides thousands.
        shown.unwrap_or(if self.header.delimiter == b';' { DecimalMark::Unknown } else { DecimalMark::LikelyPoint })
    }

    /// Stops at a bad row, which the main cursor will report.
    fn each_cell(&self, column: usize, mut visit: impl FnMut(&str)) {
        if let Ok(mut rows) = self.rewound() {
            while rows.advance().unwrap_or(false) {
                visit(rows.cell(column));
            }
        }
    }
}

fn top_lines(file: &TextFile) -> Vec<String> {
    BufReader::new(file.reader().take(limits::ROW_BYTES)).lines().map_while(Result::ok).take(TITLE_LINES).collect()
}

fn skip_lines(file: &TextFile, count: usize) -> std::io::Result<BufReader<TextReader>> {
    let mut reader = BufReader::new(file.reader());
    (0..count).try_for_each(|_| reader.skip_until(b'\n').map(drop))?;
    Ok(reader)
}

/// Drops padding, and the quotes that the CSV reader leaves on a padded cell.
fn clean(cell: &str) -> &str {
    let trimmed = cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'));
    let unquoted = trimmed.strip_prefix('"').and_then(|inner| inner.strip_suffix('"'));
    unquoted.filter(|_| !cell.starts_with('"')).map_or(trimmed, str::trim)
}
