//! Numbers with a decimal point or comma, with or without marks between the thousands.

use crate::formats::error::quoted;

/// What settles a number such as `1,000` or `1.000`, which reads in two ways.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1.000` is one, and `1,000` is refused.
    #[default]
    LikelyPoint,
    /// Both are refused.
    Unknown,
    Point,
    Comma,
}

/// Never mistaken for a decimal mark.
const SEPARATORS: [char; 7] = [' ', '_', '\'', '\u{2019}', '\u{a0}', '\u{2009}', '\u{202f}'];

/// A finite number.
pub fn parse_number(text: &str) -> Result<f64, String> {
    match split_number(text, DecimalMark::default())? {
        (number, "") => Ok(number),
        _ => Err(format!("{} is not a number", quoted(text))),
    }
}

/// The finite number that starts a text, and what follows it.
pub(super) fn split_number(text: &str, mark: DecimalMark) -> Result<(f64, &str), String> {
    let invalid = || format!("{} is not a finite number", quoted(text));
    let (sign, digits, rest) = split_digits(text);
    let exponent = rest.strip_prefix(['e', 'E']).map_or(0, |after| {
        let unsigned = after.strip_prefix(['+', '-']).unwrap_or(after);
        let tail = unsigned.trim_start_matches(|c: char| c.is_ascii_digit());
        if tail.len() == unsigned.len() { 0 } else { rest.len() - tail.len() }
    });
    let (exponent, rest) = rest.split_at(exponent);
    let decimal = match (DecimalMark::shown_by(text), mark) {
        (Some(DecimalMark::Comma), _) | (None, DecimalMark::Comma) => ',',
        (Some(_), _) | (None, DecimalMark::Point) => '.',
        (None, DecimalMark::LikelyPoint) if !digits.contains(',') => '.',
        (None, _) => match digits.split_once([',', '.']) {
            None => '.',
            Some((whole, part)) => {
                let text = quoted(text);
                return Err(format!(
                    "{text} is ambiguous, as the mark may divide thousands or decimals: \
                     write {whole}{part} or {whole}.{part}0"
                ));
            }
        },
    };
    let (whole, fraction) = digits.split_once(decimal).unwrap_or((digits, ""));
    let mut groups = whole.split(|c: char| !c.is_ascii_digit());
    let first = groups.next().unwrap_or_default();
    let grouped = first == whole || ((1..=3).contains(&first.len()) && groups.all(|group| group.len() == 3));
    if !grouped || digits.is_empty() {
        return Err(invalid());
    }
    let whole: String = whole.chars().filter(char::is_ascii_digit).collect();
    let number = [&whole, ".", fraction, exponent].concat().parse().ok().filter(|number: &f64| number.is_finite());
    Ok((sign * number.ok_or_else(invalid)?, rest.trim()))
}

impl DecimalMark {
    /// The mark that this number proves its writer to use, if it proves any.
    pub fn shown_by(text: &str) -> Option<Self> {
        let (_, digits, rest) = split_digits(text);
        let position = digits.rfind([',', '.'])?;
        let (before, last, after) = (&digits[..position], &digits[position..=position], &digits[position + 1..]);
        let (itself, other) = if last == "," { (Self::Comma, Self::Point) } else { (Self::Point, Self::Comma) };
        if before.contains(last) {
            return Some(other);
        }
        let may_be_thousands = (1..=3).contains(&before.len())
            && before.bytes().all(|byte| byte.is_ascii_digit())
            && !before.starts_with('0')
            && after.len() == 3
            && !rest.starts_with(['e', 'E']);
        (!may_be_thousands).then_some(itself)
    }
}

fn split_digits(text: &str) -> (f64, &str, &str) {
    let text = text.trim();
    let (sign, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(unsigned) => (-1.0, unsigned),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    let in_number = |c: char| c.is_ascii_digit() || c == ',' || c == '.' || SEPARATORS.contains(&c);
    let digits = text[..text.find(|c| !in_number(c)).unwrap_or(text.len())].trim_end();
    (sign, digits, &text[digits.len()..])
}
