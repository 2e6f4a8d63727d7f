//! SNDlib networks and demand matrices, native or XML.

use std::collections::HashMap;

use super::imported::{Cable, Imported};
use super::tree::{Element, point};
use super::xml;
use crate::formats::InputError;
use crate::formats::error::quoted;
use crate::formats::values::{parse_time, rate_unit};

/// What both forms list.
enum Entry<'a> {
    Unit(&'a str),
    Time(&'a str),
    Node { id: &'a str, position: Option<[f64; 2]> },
    Link { id: &'a str, ends: [&'a str; 2], installed: Option<&'a str> },
    Demand { ends: [&'a str; 2], value: &'a str },
    Unused(&'static str),
}

type Sink<'a> = &'a mut dyn FnMut(Entry<'_>) -> Result<(), InputError>;

const PATH_LIMITS: Entry<'_> = Entry::Unused("dropped the admissible paths and the limits on path length");

pub fn read(text: &str, imported: &mut Imported) -> Result<(), InputError> {
    fill(text, imported, true)?;
    // Whether links are directed is said in a separate model file. Networks that are list every link both ways.
    let mut balance: HashMap<_, i64> = HashMap::new();
    for &Cable { nodes: [from, to], .. } in &imported.cables {
        *balance.entry((from.min(to), from.max(to))).or_default() += if from < to { 1 } else { -1 };
    }
    let directed = balance.len() > 1 && balance.values().all(|&surplus| surplus == 0);
    imported.cables.iter_mut().for_each(|cable| cable.directed = directed);
    Ok(())
}

pub fn read_demands(text: &str, imported: &mut Imported) -> Result<(), InputError> {
    fill(text, imported, false)
}

fn fill(text: &str, imported: &mut Imported, with_topology: bool) -> Result<(), InputError> {
    let mut stated_unit = None;
    let mut take = |entry: Entry<'_>| {
        let unit = stated_unit.unwrap_or(1e6);
        match entry {
            Entry::Unit(name) if imported.unit.is_none() => stated_unit = Some(named_unit(name)?),
            Entry::Node { id, position } if with_topology => drop(imported.add_node(id, "", position)?),
            Entry::Link { id, ends, installed } if with_topology => {
                imported.notes.say("took a link's pre-installed capacity for its speed, and dropped modules and costs");
                let nodes = [imported.node(ends[0])?, imported.node(ends[1])?];
                let speed = installed.map(|capacity| imported.rate(capacity, unit)).transpose()?;
                imported.add_cable(Cable { nodes, name: Some(id.to_owned()), speed, ..Cable::default() })?;
            }
            Entry::Demand { ends, value } => {
                imported.notes.say("took each demand as one-way, from its source to its target");
                imported.add_demand(imported.node(ends[0])?, imported.node(ends[1])?, imported.rate(value, unit)?)?;
            }
            Entry::Time(text) => imported.time = parse_time(text).ok(),
            Entry::Unused(note) => imported.notes.say(note),
            _ => {}
        }
        Ok(())
    };
    if text.trim_start().starts_with('<') {
        from_xml(text, &mut take)?
    } else {
        from_native(text, &mut take)?
    }
    if stated_unit.or(imported.unit).is_none() {
        imported.notes.say("assumed Mbit/s, as the file states no unit (see --unit)");
    }
    Ok(())
}

fn named_unit(name: &str) -> Result<f64, InputError> {
    let plain = name.to_lowercase().replace(['_', ' '], "");
    let per_second = ["persecond", "persec"].into_iter().find_map(|ending| plain.strip_suffix(ending));
    let unit = rate_unit(per_second.unwrap_or(name)).ok().filter(|_| !name.is_empty());
    unit.ok_or_else(|| InputError::new(format!("the unit {} is unknown", quoted(name))).hint("give it with --unit"))
}

fn from_xml(text: &str, take: Sink<'_>) -> Result<(), InputError> {
    let root = xml::parse(text)?;
    let network = root.child("network").ok_or_else(|| InputError::new("this XML is no SNDlib network"))?;
    let structure = network.child("networkStructure");
    let lists = [
        (network.child("meta"), "unit"),
        (network.child("meta"), "time"),
        (structure.and_then(|structure| structure.child("nodes")), "node"),
        (structure.and_then(|structure| structure.child("links")), "link"),
        (network.child("demands"), "demand"),
    ];
    for (list, kind) in lists {
        for element in list.iter().flat_map(|list| list.all(kind)) {
            xml_entry(kind, element).and_then(&mut *take).map_err(|error| error.at_offset(text, element.offset))?;
            if element.child("admissiblePaths").or(element.child("maxPathLength")).is_some() {
                take(PATH_LIMITS)?;
            }
        }
    }
    Ok(())
}

fn xml_entry<'a>(kind: &str, element: &'a Element<'_>) -> Result<Entry<'a>, InputError> {
    let ends = || Ok::<_, InputError>([element.require("source")?, element.require("target")?]);
    Ok(match kind {
        "unit" => Entry::Unit(element.text.trim()),
        "time" => Entry::Time(element.text.trim()),
        "node" => {
            Entry::Node { id: element.require("id")?, position: element.child("coordinates").and_then(Element::point) }
        }
        "link" => {
            let installed = element.child("preInstalledModule").and_then(|module| module.get("capacity"));
            Entry::Link { id: element.require("id")?, ends: ends()?, installed }
        }
        _ => Entry::Demand { ends: ends()?, value: element.require("demandValue")? },
    })
}

/// Sections such as `NODES (` to `)`, with an entry on each line between.
fn from_native(text: &str, take: Sink<'_>) -> Result<(), InputError> {
    let (mut section, mut depth, mut next_offset) = (("", 0), 0, 0);
    for whole_line in text.split_inclusive('\n') {
        let offset = next_offset + whole_line.len() - whole_line.trim_start().len();
        next_offset += whole_line.len();
        let line = whole_line.split('#').next().unwrap_or_default().trim();
        let words: Vec<_> = line.split([' ', '\t', '(', ')', '=']).filter(|word| !word.is_empty()).take(8).collect();
        let malformed = |form: &str| Err(InputError::new(format!("this line should read `{form}`")));
        let step = match (section.0, words.as_slice()) {
            _ if line.starts_with('?') && !line.contains("network") => {
                Err(InputError::new("this is no SNDlib network"))
            }
            _ if line.starts_with('?') || words.is_empty() => Ok(()),
            (_, [name]) if depth == 0 && line.contains('(') => {
                section = (name, offset);
                Ok(())
            }
            _ if depth == 0 => malformed("SECTION ("),
            ("META", ["unit", unit]) => take(Entry::Unit(unit)),
            ("META", ["time", time]) => take(Entry::Time(time)),
            ("NODES", [id]) => take(Entry::Node { id, position: None }),
            ("NODES", [id, x, y]) => take(Entry::Node { id, position: point(x, y) }),
            ("NODES", _) => malformed("id ( longitude latitude )"),
            ("LINKS", [id, from, to, installed, ..]) => {
                take(Entry::Link { id, ends: [from, to], installed: Some(installed) })
            }
            ("LINKS", _) => malformed("id ( source target ) capacity cost routing_cost setup_cost ( modules )"),
            ("DEMANDS", [_, from, to, _, value, longest]) => take(Entry::Demand { ends: [from, to], value })
                .and_then(|()| if *longest == "UNLIMITED" { Ok(()) } else { take(PATH_LIMITS) }),
            ("DEMANDS", _) => malformed("id ( source target ) routing_unit value max_path_length"),
            ("ADMISSIBLE_PATHS", _) => take(PATH_LIMITS),
            _ => Ok(()),
        };
        step.map_err(|error| error.at_offset(text, offset))?;
        depth = (depth + line.matches('(').count()).saturating_sub(line.matches(')').count());
    }
    if depth > 0 {
        return Err(InputError::new("this section is never closed")
            .at_offset(text, section.1)
            .hint("is the file cut short?"));
    }
    Ok(())
}
