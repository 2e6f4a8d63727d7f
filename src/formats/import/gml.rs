//! GML into a tree. A file is a list of keys, each followed by a number, a "string" or a [ list ].

use std::borrow::Cow;

use super::tree::{Builder, Element};
use crate::formats::InputError;

/// HTML's names for U+00C0 to U+00FF, by which GML spells ISO 8859-1 in ASCII.
const LETTER_ENTITIES: &str = "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute \
    Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig \
    agrave aacute acirc atilde auml aring aelig ccedil egrave eacute ecirc euml igrave iacute \
    icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave uacute ucirc uuml yacute thorn yuml";

pub fn parse(text: &str) -> Result<Element<'_>, InputError> {
    let (mut tree, mut rest) = (Builder::default(), text);
    loop {
        rest = skip_blanks(rest);
        let offset = text.len() - rest.len();
        if rest.is_empty() {
            return tree.finish(text);
        }
        rest = entry(&mut tree, rest, offset).map_err(|error| error.at_offset(text, offset))?;
    }
}

/// Reads the end of a list, or a key with its plain value or the start of its list. Returns what follows.
fn entry<'a>(tree: &mut Builder<'a>, text: &'a str, offset: usize) -> Result<&'a str, InputError> {
    if let Some(rest) = text.strip_prefix(']') {
        return tree.close().map(|()| rest);
    }
    let (key, rest) = word(text);
    if !key.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        return Err(InputError::new("this is not valid GML: a key should stand here"));
    }
    tree.open(key, offset)?;
    let rest = skip_blanks(rest);
    if let Some(rest) = rest.strip_prefix('[') {
        return Ok(rest);
    }
    let (value, rest) = match rest.strip_prefix('"') {
        Some(string) => string.split_once('"').ok_or_else(|| InputError::new("a quote is left open"))?,
        None => Some(word(rest))
            .filter(|(value, _)| !value.is_empty())
            .ok_or_else(|| InputError::new("this key has no value"))?,
    };
    tree.text(unescape(value));
    tree.close().map(|()| rest)
}

fn word(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| c.is_whitespace() || "[]\"".contains(c)).unwrap_or(text.len()))
}

fn skip_blanks(mut text: &str) -> &str {
    while let Some(comment) = text.trim_start().strip_prefix('#') {
        text = comment.split_once('\n').map_or("", |(_, rest)| rest);
    }
    text.trim_start()
}

/// A bare `&`, as in `AT&T`, stays.
fn unescape(text: &str) -> Cow<'_, str> {
    let Some((start, rest)) = text.split_once('&') else {
        return Cow::Borrowed(text);
    };
    let mut plain = start.to_owned();
    for piece in rest.split('&') {
        let (character, after) =
            piece.split_once(';').and_then(|(name, after)| Some((entity(name)?, after))).unwrap_or(('&', piece));
        plain.push(character);
        plain.push_str(after);
    }
    Cow::Owned(plain)
}

fn entity(name: &str) -> Option<char> {
    let letter = LETTER_ENTITIES.split(' ').zip('\u{c0}'..).find(|(known, _)| *known == name);
    letter.map(|(_, letter)| letter).or_else(|| quick_xml::escape::unescape(&format!("&{name};")).ok()?.chars().next())
}
