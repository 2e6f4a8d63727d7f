//! Named values within named values: what XML and GML both parse to.

use std::borrow::Cow;

use super::imported::check_limit;
use crate::formats::values::parse_number;
use crate::formats::{InputError, limits};

/// An XML element or attribute, or a GML key with its value.
#[derive(Debug, Default)]
pub struct Element<'a> {
    pub name: Cow<'a, str>,
    pub text: Cow<'a, str>,
    pub children: Vec<Element<'a>>,
    /// Of its start in the file.
    pub offset: usize,
}

/// Builds a tree within the limits on depth and size.
#[derive(Default)]
pub struct Builder<'a> {
    root: Element<'a>,
    open: Vec<Element<'a>>,
    count: usize,
}

impl<'a> Element<'a> {
    pub fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name.eq_ignore_ascii_case(name))
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.all(name).next()
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.child(name).map(|child| child.text.trim())
    }

    pub fn require(&self, name: &str) -> Result<&str, InputError> {
        self.get(name).ok_or_else(|| InputError::new(format!("this {} has no {name}", self.name)))
    }

    /// The elements of this name at any depth.
    pub fn descendants(&self, name: &str) -> Vec<&Self> {
        self.all(name).chain(self.children.iter().flat_map(|child| child.descendants(name))).collect()
    }

    pub fn point(&self) -> Option<[f64; 2]> {
        point(self.get("x")?, self.get("y")?)
    }
}

pub fn point(x: &str, y: &str) -> Option<[f64; 2]> {
    Some([parse_number(x).ok()?, parse_number(y).ok()?])
}

impl<'a> Builder<'a> {
    pub fn open(&mut self, name: impl Into<Cow<'a, str>>, offset: usize) -> Result<(), InputError> {
        check_limit(self.open.len(), limits::NESTING, "levels of nesting")?;
        check_limit(self.count, limits::VALUES, "elements and values")?;
        self.count += 1;
        self.open.push(Element { name: name.into(), offset, ..Element::default() });
        Ok(())
    }

    /// Adds to the text of the open element.
    pub fn text(&mut self, text: Cow<'a, str>) {
        match self.open.last_mut() {
            Some(element) if element.text.trim_start().is_empty() => element.text = text,
            Some(element) => element.text.to_mut().push_str(&text),
            None => {}
        }
    }

    pub fn close(&mut self) -> Result<(), InputError> {
        let mut element = self.open.pop().ok_or_else(|| InputError::new("this closes nothing"))?;
        element.children.shrink_to_fit();
        self.open.last_mut().unwrap_or(&mut self.root).children.push(element);
        Ok(())
    }

    /// A nameless element that holds the file's top ones.
    pub fn finish(self, text: &str) -> Result<Element<'a>, InputError> {
        match self.open.last() {
            Some(open) => {
                Err(InputError::new("this is never closed").at_offset(text, open.offset).hint("is the file cut short?"))
            }
            None => Ok(self.root),
        }
    }
}
