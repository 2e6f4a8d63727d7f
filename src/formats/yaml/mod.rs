//! YAML into types, and from a place in those types back to a line. Only this module names the parser's crate.

mod explain;
mod guard;
mod locate;
pub mod scalars;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::de::{DeserializeOwned, DeserializeSeed};
use serde_yaml::{Mapping, Value};

pub use locate::Step;

use super::{InputError, limits, text};

/// A place in a document, as keys and list indices: `at!["links", 7, "profile"]`.
macro_rules! at {
    ($($step:expr),* $(,)?) => { &[$($crate::formats::yaml::Step::from($step)),*] };
}
pub(super) use at;

/// A YAML file within the limits on size, nesting and aliases.
#[derive(Debug)]
pub struct Document {
    path: PathBuf,
    text: String,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self, InputError> {
        Self::new(path, text::read(path)?)
    }

    /// `path` is only for messages and relative paths.
    pub fn new(path: &Path, text: String) -> Result<Self, InputError> {
        let document = Self { path: path.to_owned(), text };
        let text = &document.text;
        let aliases = guard::survey(text).map_err(|error| error.in_file(path))?;
        if text.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#') || line == "---") {
            return Err(InputError::new("the file is empty").in_file(path));
        }
        if aliases > 0 {
            let mut budget = guard::Budget { values: limits::VALUES, bytes: limits::FILE_BYTES as usize };
            document
                .feed(guard::Expansion { budget: &mut budget, depth: 0 })
                .map_err(|error| document.explain(&error))?;
        }
        Ok(document)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether some line seems to give this key, at any depth. Far quicker than parsing.
    pub fn mentions(&self, key: &str) -> bool {
        let gives = |line: &str| {
            let mut pieces = line.split(['{', ',']).filter_map(|piece| piece.split_once(':'));
            pieces.any(|(name, _)| name.trim_matches([' ', '\t', '"', '\'']) == key)
        };
        self.text.lines().filter(|line| line.contains(key) && !line.trim_start().starts_with('#')).any(gives)
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        serde_yaml::from_str(&self.text).map_err(|error| self.explain(&error))
    }

    /// For other programs' files, which may use merge keys, as in `<<: *leaf`. Every scalar is then read as text.
    pub fn parse_merged<T: DeserializeOwned>(&self) -> Result<T, InputError> {
        if !self.mentions("<<") && !self.mentions("- <<") {
            return self.parse();
        }
        serde_yaml::from_value(merged(self.parse()?)).map_err(|error| self.explain(&error))
    }

    pub fn error(&self, place: &[Step<'_>], cause: impl Display) -> InputError {
        self.place(place, InputError::new(cause))
    }

    /// Points an error at this place, or as near to it as the file goes.
    ///
    /// The parser keeps no positions, so this parses again. Files without errors pay nothing for it.
    pub fn place(&self, place: &[Step<'_>], error: InputError) -> InputError {
        let found = (0..=place.len()).rev().find_map(|length| self.feed(locate::Seek(&place[..length])).err());
        self.point(error, found.and_then(|error| error.location()))
    }

    fn feed<'a>(&'a self, seed: impl DeserializeSeed<'a, Value = ()>) -> Result<(), serde_yaml::Error> {
        seed.deserialize(serde_yaml::Deserializer::from_str(&self.text))
    }

    fn explain(&self, error: &serde_yaml::Error) -> InputError {
        // A slip in the syntax often shows first as a value of the wrong type, which would mislead.
        let syntax = serde_yaml::from_str::<serde::de::IgnoredAny>(&self.text).err();
        let error = syntax.as_ref().unwrap_or(error);
        let line = error.location().map_or("", |location| self.line(location.line()));
        let explained = match syntax {
            Some(_) => explain::syntax(&error.to_string(), line),
            None => explain::content(&error.to_string()),
        };
        self.point(explained, error.location())
    }

    fn point(&self, error: InputError, location: Option<serde_yaml::Location>) -> InputError {
        match location {
            Some(at) => error.in_file(&self.path).on_line(at.line(), at.column(), self.line(at.line())),
            None => error.in_file(&self.path),
        }
    }

    fn line(&self, number: usize) -> &str {
        self.text.lines().nth(number.saturating_sub(1)).unwrap_or_default()
    }
}

/// A mapping's own keys beat merged ones, and earlier merged ones beat later ones.
fn merged(value: Value) -> Value {
    match value {
        Value::Mapping(entries) => {
            let mut own: Mapping = entries.into_iter().map(|(key, value)| (merged(key), merged(value))).collect();
            let sources = match own.shift_remove("<<") {
                Some(Value::Sequence(sources)) => sources,
                source => source.into_iter().collect(),
            };
            for (key, value) in sources.iter().filter_map(Value::as_mapping).flatten() {
                own.entry(key.clone()).or_insert_with(|| value.clone());
            }
            Value::Mapping(own)
        }
        Value::Sequence(items) => items.into_iter().map(merged).collect(),
        Value::Tagged(tagged) => merged(tagged.value),
        Value::Number(number) => number.to_string().into(),
        Value::Bool(flag) => flag.to_string().into(),
        Value::Null | Value::String(_) => value,
    }
}
