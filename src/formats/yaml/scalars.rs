//! The kinds of value in lowtide's YAML files. Each is read from its text, so `no` and `010` stay as written.

use std::collections::HashSet;
use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{self, Deserializer, MapAccess, Visitor};

use crate::formats::error::quoted;
use crate::formats::values::{parse_duration, parse_name, parse_number, parse_rate};
use crate::model::BitRate;

/// Defines a type that is read by a function from text, with its description for errors and its JSON Schema.
macro_rules! scalar {
    ($name:ident($inner:ty), $expected:literal, $schema:tt, $parse:expr) => {
        #[doc = $expected]
        #[derive(Clone, Debug)]
        pub struct $name(pub $inner);

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let reader = $crate::formats::yaml::scalars::FromText { expected: $expected, parse: $parse };
                deserializer.deserialize_str(reader).map(Self)
            }
        }

        impl schemars::JsonSchema for $name {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    };
}
pub(in crate::formats) use scalar;

scalar!(Version(()), "the number 1", {"const": 1}, |text| match text {
    "1" | "1.0" => Ok(()),
    _ => Err(format!("this lowtide reads version 1, not {}", quoted(text))),
});
scalar!(Name(String), "a name", {"type": ["string", "number", "boolean"]}, parse_name);
scalar!(Rate(BitRate), "a rate", {"type": ["string", "number"], "minimum": 0, "examples": ["10G"]}, parse_rate);
scalar!(Span(Duration), "a duration", {"type": ["string", "integer"], "maximum": 0, "examples": ["5s"]}, parse_duration);
scalar!(Period(Duration), "a duration", {"type": "string", "examples": ["5s"]}, |text| {
    let span = parse_duration(text)?;
    if span < Duration::from_millis(1) { Err(format!("{} is too short: the least is 1ms", quoted(text))) } else { Ok(span) }
});
scalar!(Number(f64), "a number", {"type": "number"}, parse_number);
scalar!(Share(f64), "a share from 0 to 1", {"type": ["number", "string"], "minimum": 0, "maximum": 1}, |text| {
    let share = text.strip_suffix('%').map_or_else(|| parse_number(text), |percent| Ok(parse_number(percent)? / 100.0))?;
    let refusal = || format!("{} is not a share from 0 to 1: write it like 0.8 or 80%", quoted(text));
    Some(share).filter(|share| (0.0..=1.0).contains(share)).ok_or_else(refusal)
});
scalar!(Power(f64), "watts", {"type": "number", "minimum": 0}, |text| {
    let watts = parse_number(text.strip_suffix('W').unwrap_or(text))?;
    let refusal = || format!("{} is negative, or above a megawatt", quoted(text));
    Some(watts.abs()).filter(|_| (0.0..=1e6).contains(&watts)).ok_or_else(refusal)
});
scalar!(Count(u32), "a whole number", {"type": "integer", "minimum": 0}, |text| {
    let digits = text.strip_suffix(".0").unwrap_or(text);
    digits.parse().map_err(|_| format!("{} is not a whole number from 0 to {}", quoted(text), u32::MAX))
});
scalar!(Flag(bool), "true or false", {"type": "boolean"}, |text| match text.to_ascii_lowercase().as_str() {
    "true" | "yes" | "on" => Ok(true),
    "false" | "no" | "off" => Ok(false),
    _ => Err(format!("{} is neither true nor false", quoted(text))),
});

/// Parses within the visitor, because only there does an error get the value's own position.
pub struct FromText<T> {
    pub expected: &'static str,
    pub parse: fn(&str) -> Result<T, String>,
}

impl<T> Visitor<'_> for FromText<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.expected)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        (self.parse)(text.trim()).map_err(E::custom)
    }
}

/// Values by name, in the file's order. No name stands twice.
#[derive(Debug, JsonSchema)]
#[schemars(inline, description = "")]
pub struct Named<T>(#[schemars(with = "std::collections::BTreeMap<String, T>")] pub Vec<(String, T)>);

impl<T> Default for Named<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(NamedVisitor(PhantomData))
    }
}

struct NamedVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for NamedVisitor<T> {
    type Value = Named<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("names, each with a colon and its settings")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Named<T>, A::Error> {
        let (mut entries, mut seen) = (Vec::new(), HashSet::new());
        while let Some((Name(name), value)) = map.next_entry()? {
            if !seen.insert(name.clone()) {
                return Err(de::Error::custom(format!("{} is defined twice", quoted(&name))));
            }
            entries.push((name, value));
        }
        Ok(Named(entries))
    }
}
