//! XML into a tree, without namespaces. Entities that a file defines for itself are refused, never expanded.

use std::borrow::Cow;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::tree::{Builder, Element};
use crate::formats::InputError;

pub fn parse(text: &str) -> Result<Element<'_>, InputError> {
    let (mut reader, mut tree) = (Reader::from_str(text), Builder::default());
    reader.config_mut().expand_empty_elements = true;
    loop {
        let offset = reader.buffer_position() as usize;
        let step = match reader.read_event() {
            Ok(Event::Start(tag)) => open(&mut tree, &tag, offset),
            Ok(Event::End(_)) => tree.close(),
            Ok(Event::Text(content)) => {
                tree.text(content.into_inner());
                Ok(())
            }
            Ok(Event::CData(content)) => {
                tree.text(content.into_inner());
                Ok(())
            }
            Ok(Event::GeneralRef(name)) => quick_xml::escape::unescape(&format!("&{};", &*name))
                .map(|character| tree.text(Cow::Owned(character.into_owned())))
                .map_err(invalid),
            Ok(Event::Eof) => return tree.finish(text),
            Ok(_) => Ok(()),
            Err(error) => Err(invalid(error)),
        };
        step.map_err(|error| error.at_offset(text, offset))?;
    }
}

fn open(tree: &mut Builder<'_>, tag: &BytesStart<'_>, offset: usize) -> Result<(), InputError> {
    tree.open(tag.local_name().into_inner().to_owned(), offset)?;
    // The check for repeated attributes takes quadratic time.
    for attribute in tag.attributes().with_checks(false) {
        let attribute = attribute.map_err(invalid)?;
        tree.open(attribute.key.local_name().into_inner().to_owned(), offset)?;
        tree.text(attribute.normalized_value(XmlVersion::Implicit1_0).map_err(invalid)?.into_owned().into());
        tree.close()?;
    }
    Ok(())
}

fn invalid(error: impl std::fmt::Display) -> InputError {
    InputError::new(format!("this is not valid XML: {:.200}", error.to_string()))
}
