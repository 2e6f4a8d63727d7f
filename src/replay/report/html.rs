//! The frame of a page, and the escaping that keeps names text.

use std::fmt::{self, Display, Formatter, Write};

/// Shows its content as text, in an element or in a quoted attribute.
pub struct Text<'a>(pub &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            _ if c.is_control() => f.write_char(char::REPLACEMENT_CHARACTER),
            _ => f.write_char(c),
        })
    }
}

/// A name cut to the room that a drawing has for it.
pub fn shorten(name: &str, chars: usize) -> String {
    if name.chars().count() <= chars { name.to_owned() } else { name.chars().take(chars - 1).chain(['…']).collect() }
}

pub fn page(title: &str, subtitle: &str, body: impl Fn(&mut Formatter<'_>) -> fmt::Result) -> String {
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
{style}</style>
<main>
<header><h1>{title}</h1><p>{subtitle}</p></header>
{body}
<footer>Watts are modelled from port profiles, not metered. Made by lowtide {version}.</footer>
</main>
</html>
"#,
        title = Text(title),
        subtitle = Text(subtitle),
        style = include_str!("style.css"),
        body = fmt::from_fn(body),
        version = env!("CARGO_PKG_VERSION"),
    )
}

/// A row of headline figures, each with its caption.
pub fn cards(f: &mut Formatter<'_>, cards: &[(String, String)]) -> fmt::Result {
    f.write_str(r#"<div class="cards">"#)?;
    for (figure, caption) in cards {
        write!(f, "<div><b>{}</b>{}</div>", Text(figure), Text(caption))?;
    }
    f.write_str("</div>\n")
}
