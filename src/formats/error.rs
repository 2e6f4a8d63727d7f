//! Errors in input: the cause, the place with its line quoted, and what to do.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

/// Bad input, rendered with its file, line and cause.
#[derive(Debug, thiserror::Error)]
pub struct InputError(Box<Details>);

#[derive(Debug)]
struct Details {
    cause: String,
    path: Option<PathBuf>,
    spot: Option<Spot>,
    help: Option<String>,
}

#[derive(Debug)]
struct Spot {
    /// From 1.
    line: usize,
    /// In characters, from 1.
    column: usize,
    /// Empty where the line is not worth quoting.
    text: String,
}

/// The candidate that was most likely meant, as a question.
pub fn suggest<'a>(given: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let given = given.chars().take(super::limits::NAME_BYTES).collect::<String>().to_lowercase();
    let scored = candidates.into_iter().map(|name| (strsim::osa_distance(&given, &name.to_lowercase()), name));
    let (distance, name) = scored.min_by_key(|&(distance, _)| distance)?;
    let length = given.chars().count();
    (distance <= length.div_ceil(3) && distance < length).then(|| format!("did you mean {}?", quoted(name)))
}

/// Text from a file, made fit for a message: in quotes, escaped, and cut short.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

impl InputError {
    const LONGEST_QUOTED_LINE: usize = 1000;

    pub fn new(cause: impl Display) -> Self {
        Self(Box::new(Details { cause: cause.to_string(), path: None, spot: None, help: None }))
    }

    pub fn in_file(mut self, path: &Path) -> Self {
        self.0.path = Some(path.to_owned());
        self
    }

    /// `text` is the whole line.
    pub fn on_line(mut self, line: usize, column: usize, text: &str) -> Self {
        let visible = |c: char| if c.is_control() && c != '\t' { char::REPLACEMENT_CHARACTER } else { c };
        let text = if text.len() > Self::LONGEST_QUOTED_LINE { "" } else { text };
        self.0.spot = Some(Spot { line, column, text: text.chars().map(visible).collect() });
        self
    }

    /// Points at a byte of a file's text.
    pub fn at_offset(self, text: &str, offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let start = before.rfind('\n').map_or(0, |end| end + 1);
        let line = text[start..].lines().next().unwrap_or_default();
        self.on_line(before.matches('\n').count() + 1, before[start..].chars().count() + 1, line)
    }

    /// The first help that is given stands.
    pub fn help(mut self, help: impl Into<Option<String>>) -> Self {
        self.0.help = self.0.help.or(help.into());
        self
    }

    pub fn hint(self, help: &str) -> Self {
        self.help(help.to_owned())
    }
}

impl Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { cause, path, spot, help } = &*self.0;
        f.write_str(cause)?;
        match (path.as_deref().map(Path::display), spot) {
            (Some(path), Some(spot)) => write!(f, "\n{}", spot.render(&path.to_string()))?,
            (Some(path), None) => write!(f, "\n  --> {path}")?,
            (None, _) => {}
        }
        help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

impl Spot {
    fn render(&self, path: &str) -> String {
        let Some((start, first)) = self.text.char_indices().nth(self.column.saturating_sub(1)) else {
            return format!("  --> {path}:{}:{}", self.line, self.column);
        };
        let after = start + first.len_utf8();
        let rest = &self.text[after..];
        let length = match first {
            '"' | '\'' => rest.find(first).map_or(0, |end| end + 1),
            '{' | '[' => 0,
            _ => rest.find([' ', '\t', ',', ';', '}', ']']).unwrap_or(rest.len()),
        };
        let marked = AnnotationKind::Primary.span(start..after + rest[..length].trim_end_matches(':').len());
        let snippet = Snippet::source(&self.text).line_start(self.line).path(path).annotation(marked);
        let rendered = Renderer::plain().render(&[Level::ERROR.primary_title("").element(snippet)]);
        rendered.split_once('\n').map_or("", |(_title, rest)| rest).to_owned()
    }
}
