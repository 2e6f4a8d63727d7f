//! Single values as people write them. Each parser's error is a sentence that quotes the value and says what to do.

mod duration;
mod number;
mod rate;
mod speed_label;
mod time;

pub use duration::parse_duration;
pub use number::{DecimalMark, parse_number};
pub use rate::{exact_rate, parse_rate, parse_rate_in, parse_unit, rate_unit};
pub use speed_label::labelled_speed;
pub use time::{compact_time, parse_time, unix_time};

use super::error::quoted;
use super::limits;

/// Any text may name a node, port, link or profile, as long as it can be shown on one line.
pub fn parse_name(text: &str) -> Result<String, String> {
    match text.trim() {
        "" => Err("a name cannot be empty".into()),
        name if name.len() > limits::NAME_BYTES => {
            Err(format!("the name {} is longer than the limit of {} bytes", quoted(name), limits::NAME_BYTES))
        }
        name if name.contains(char::is_control) => Err(format!("the name {} holds a control character", quoted(name))),
        name => Ok(name.to_owned()),
    }
}

/// Whether a cell says that a poll brought no value, as spreadsheets, RRDtool and databases write that.
pub fn is_missing(text: &str) -> bool {
    let spellings =
        ["", "-", "nan", "-nan", "null", "none", "nil", "na", "n/a", "#n/a", "u", "unkn", "undefined", "\\n"];
    spellings.iter().any(|spelling| spelling.eq_ignore_ascii_case(text))
}

/// Splits `node:port` at the last colon. Only the list of nodes can show that an earlier one was meant.
pub fn parse_endpoint(text: &str) -> Result<(String, String), String> {
    match text.rsplit_once(':') {
        Some((node, port)) if !node.trim().is_empty() && !port.trim().is_empty() => {
            Ok((parse_name(node)?, parse_name(port)?))
        }
        _ => Err(format!("the endpoint {} is not of the form \"node:port\"", quoted(text))),
    }
}
