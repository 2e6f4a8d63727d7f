//! The parser's messages in an operator's words, with a suggestion where there is one.

use crate::formats::error::quoted;
use crate::formats::{InputError, suggest};

/// For a file that is not YAML at all. `line` is where the parser stopped.
pub fn syntax(message: &str, line: &str) -> InputError {
    if message.contains("more than one document") {
        return InputError::new("the file holds more than one YAML document").hint("remove the second `---`");
    }
    let error = InputError::new(format!("this is not valid YAML: {message}"));
    if line.trim_start_matches(' ').starts_with('\t') {
        error.hint("YAML is indented with spaces, never with tabs")
    } else if line.contains('\u{a0}') {
        error.hint("this line holds a no-break space: replace it with a plain one")
    } else {
        error
    }
}

/// For a key or value that its type refused.
pub fn content(message: &str) -> InputError {
    if message == "repetition limit exceeded" {
        return InputError::new("the aliases expand past the limit of a hundred for each value in the file");
    }
    let message = message.rsplit_once(" at line ").map_or(message, |(message, _place)| message);
    let (path, cause) = message.split_once(": ").filter(|(path, _)| !path.contains(' ')).unwrap_or(("", message));
    let within = if path.is_empty() { String::new() } else { format!(" in {}", path.escape_debug()) };
    let unknown = |kind: &str| {
        let (given, expected) = cause.strip_prefix(kind)?.rsplit_once("`, expected ")?;
        Some((given, expected.split('`').skip(1).step_by(2).collect::<Vec<_>>()))
    };
    let key = |kind: &str| cause.strip_prefix(kind).map(|key| quoted(key.trim_end_matches('`')));
    if let Some((given, keys)) = unknown("unknown field `") {
        let help = match given {
            "<<" => Some("merge keys are not supported: write the keys out, or alias the whole value".into()),
            _ if given.starts_with(|c: char| c.is_ascii_digit()) => {
                Some("a comma ends a value between braces: write 2.5 and 1000, not 2,5 and 1,000".into())
            }
            _ if given.contains(':') => Some("put a space after the colon".into()),
            _ if given.contains('\u{a0}') => Some("replace the no-break spaces with plain ones".into()),
            _ => suggest(given, keys.iter().copied()),
        };
        let error = InputError::new(format!("unknown key {}{within}", quoted(given)));
        error.help(help).help(format!("the keys here are {}", keys.join(", ")))
    } else if let Some((given, choices)) = unknown("unknown variant `") {
        let error = InputError::new(format!("unknown value {}{within}", quoted(given)));
        error.help(suggest(given, choices.iter().copied())).help(format!("choose from {}", choices.join(", ")))
    } else if let Some(key) = key("missing field `") {
        let help = (key == "\"version\"").then(|| "start the file with `version: 1`".to_owned());
        InputError::new(format!("the key {key} is missing{within}")).help(help)
    } else if let Some(key) = key("duplicate field `") {
        InputError::new(format!("the key {key} is given twice{within}"))
    } else {
        let cause = cause.replace("a YAML tag starting with '!'", "one word").replace("a sequence", "a list");
        let cause = cause.replace("invalid type: sequence", "found a list").replace("invalid type: map", "found keys");
        let cause: String = cause.replace("invalid type: ", "found the ").chars().take(400).collect();
        InputError::new(if path.is_empty() { cause } else { format!("{}: {cause}", path.escape_debug()) })
    }
}
