//! Refuses YAML that is past the limits before it costs memory or time.
//!
//! The parser holds every value of a file before it hands out the first, and takes quadratic time over deep
//! brackets. So [`survey`] sizes a file up from its punctuation alone.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, VariantAccess, Visitor};

use crate::formats::{InputError, limits};

/// What a document may still expand to.
pub struct Budget {
    pub values: usize,
    pub bytes: usize,
}

/// Walks a document through its aliases, keeping nothing.
pub struct Expansion<'a> {
    pub budget: &'a mut Budget,
    pub depth: usize,
}

/// Counts a file's aliases, and fails where it has too many of those, too many values or too deep brackets.
pub fn survey(text: &str) -> Result<usize, InputError> {
    let (mut values, mut aliases, mut brackets) = (0, 0, Vec::new());
    let (bytes, mut offset, mut at_value) = (text.as_bytes(), 0, true);
    while let Some(&byte) = bytes.get(offset) {
        let rest = &bytes[offset + 1..];
        let spaced = rest.first().is_none_or(u8::is_ascii_whitespace);
        let starts_value = std::mem::replace(&mut at_value, true);
        match (byte, brackets.last()) {
            (b'\n', None) => {}
            (b' ' | b'\t' | b'\n', _) => at_value = starts_value,
            (b'#', _) if offset == 0 || bytes[offset - 1].is_ascii_whitespace() => {
                offset += rest.iter().take_while(|&&next| next != b'\n').count();
            }
            (b'"' | b'\'', open) if starts_value => offset += quoted_length(rest, byte, open.is_some()) + 1,
            (b'&' | b'!', _) if starts_value => {
                offset += rest.iter().take_while(|next| !b" \t\n,[]{}".contains(next)).count();
            }
            (b'*', _) if starts_value => aliases += 1,
            (b'[' | b'{', open) if starts_value || open.is_some() => {
                values += if byte == b'{' { 3 } else { 2 };
                brackets.push(byte);
            }
            (b']' | b'}', _) => drop(brackets.pop()),
            (b',', Some(&open)) => values += if open == b'{' { 2 } else { 1 },
            (b':', Some(b'{')) if spaced || starts_value => {}
            (b':' | b'?', Some(_)) if spaced || starts_value => values += 3,
            (b':', None) if spaced => values += if rest.starts_with(b"\n") { 3 } else { 2 },
            (b'?', None) if spaced && starts_value => values += 3,
            (b'-', None) if spaced && starts_value => values += if rest.starts_with(b" {") { 1 } else { 2 },
            (b'-', None) if starts_value && rest.starts_with(b"--") => offset += 2,
            _ => at_value = false,
        }
        let excess = if brackets.len() > limits::NESTING {
            InputError::new(too_deep())
        } else if aliases > limits::YAML_ALIASES {
            InputError::new(format!("the file has more than the limit of {} aliases", limits::YAML_ALIASES))
        } else if values > limits::VALUES {
            InputError::new(format!("the file has more than the limit of {} keys and values", limits::VALUES))
                .hint("a large matrix belongs in a CSV, for --demands")
        } else {
            offset += 1;
            continue;
        };
        return Err(excess.at_offset(text, offset));
    }
    Ok(aliases)
}

/// Outside brackets the quote may be mere text in a block, so there it hides no more than its own line.
fn quoted_length(rest: &[u8], quote: u8, in_brackets: bool) -> usize {
    let mut escaped = false;
    let is_inside = |&&byte: &&u8| {
        let inside = (escaped || byte != quote) && (in_brackets || byte != b'\n');
        escaped = !escaped && byte == b'\\' && quote == b'"';
        inside
    };
    rest.iter().take_while(is_inside).count()
}

fn too_deep() -> String {
    format!("the file nests deeper than the limit of {} levels", limits::NESTING)
}

impl Expansion<'_> {
    fn spend<E: de::Error>(&mut self, bytes: usize) -> Result<(), E> {
        let left = self.budget.values.checked_sub(1).zip(self.budget.bytes.checked_sub(bytes));
        let (values, bytes) = left.ok_or_else(|| {
            let (values, mebibytes) = (limits::VALUES, limits::FILE_BYTES >> 20);
            E::custom(format!("the aliases expand past the limit of {values} values or {mebibytes} MiB"))
        })?;
        *self.budget = Budget { values, bytes };
        if self.depth > limits::NESTING { Err(E::custom(too_deep())) } else { Ok(()) }
    }

    fn inner(&mut self) -> Expansion<'_> {
        Expansion { budget: self.budget, depth: self.depth + 1 }
    }
}

impl<'de> DeserializeSeed<'de> for Expansion<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! spend_on {
    ($($method:ident($($kind:ty)?)),*) => {
        $(fn $method<E: de::Error>(mut self $(, _: $kind)?) -> Result<(), E> {
            self.spend(0)
        })*
    };
}

impl<'de> Visitor<'de> for Expansion<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    spend_on!(visit_unit(), visit_none(), visit_bool(bool), visit_f64(f64));
    spend_on!(visit_i64(i64), visit_u64(u64), visit_i128(i128), visit_u128(u128));

    fn visit_str<E: de::Error>(mut self, text: &str) -> Result<(), E> {
        self.spend(text.len())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        self.spend(0)?;
        while items.next_element_seed(self.inner())?.is_some() {}
        Ok(())
    }

    fn visit_map<A: de::MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        self.spend(0)?;
        while entries.next_key_seed(self.inner())?.is_some() {
            entries.next_value_seed(self.inner())?;
        }
        Ok(())
    }

    fn visit_enum<A: de::EnumAccess<'de>>(mut self, tagged: A) -> Result<(), A::Error> {
        tagged.variant::<de::IgnoredAny>()?.1.newtype_variant_seed(self.inner())
    }
}
