//! REPETITA's `.graph` and `.demands`. Edges are directed, nodes go by their place in the list, and rates are kbit/s.

use super::imported::{Cable, Imported};
use super::tree::point;
use crate::formats::InputError;
use crate::model::{Forwarding, NodeId};

const KBPS: f64 = 1e3;

pub fn read(text: &str, imported: &mut Imported) -> Result<(), InputError> {
    if imported.unit.is_none() {
        imported.notes.say("took bandwidths as kbit/s (see --unit)");
    }
    imported.notes.say("took the weights for costs, and dropped the delays");
    // Its demands are scaled to fill the links even when split over all paths, so single paths cannot carry them.
    imported.policy.forwarding = Forwarding::Native;
    imported.notes.say("chose `forwarding: native`, as these networks split traffic over their least-cost paths");
    rows(text, |section, words| match (section, words) {
        ("NODES", [label @ .., x, y]) if !label.is_empty() => {
            let position = point(x, y).filter(|&position| position != [0.0; 2]);
            imported.add_node(&imported.nodes.len().to_string(), &label.join(" "), position).map(drop)
        }
        ("NODES", _) => Err(malformed("label x y")),
        ("EDGES", [_, from, to, weight, bandwidth, _]) => {
            let (nodes, speed) = ([node(imported, from)?, node(imported, to)?], Some(imported.rate(bandwidth, KBPS)?));
            let cost = imported.cost(weight);
            imported.add_cable(Cable { nodes, speed, cost, directed: true, ..Cable::default() })
        }
        ("EDGES", _) => Err(malformed("label src dest weight bw delay")),
        _ if imported.nodes.is_empty() => Err(InputError::new("these are demands without their topology")
            .hint("import the .graph, and give this file with --demands")),
        _ => demand(imported, words),
    })
}

pub fn read_demands(text: &str, imported: &mut Imported) -> Result<(), InputError> {
    rows(text, |section, words| match section {
        "DEMANDS" => demand(imported, words),
        _ => Err(InputError::new("this is a topology, not demands")),
    })
}

fn demand(imported: &mut Imported, words: &[&str]) -> Result<(), InputError> {
    let [_, from, to, bandwidth] = words else {
        return Err(malformed("label src dest bw"));
    };
    imported.add_demand(node(imported, from)?, node(imported, to)?, imported.rate(bandwidth, KBPS)?)
}

fn node(imported: &Imported, index: &str) -> Result<NodeId, InputError> {
    let count = imported.nodes.len();
    let found = index.parse().ok().filter(|&index| index < count).map(NodeId::new);
    found.ok_or_else(|| InputError::new(format!("there is no node {index:.20}: the {count} nodes are numbered from 0")))
}

fn malformed(form: &str) -> InputError {
    InputError::new(format!("this line should read `{form}`"))
}

/// Calls `take` with the section and the words of each row.
fn rows(text: &str, mut take: impl FnMut(&str, &[&str]) -> Result<(), InputError>) -> Result<(), InputError> {
    let (mut section, mut next_offset) = (None::<Section<'_>>, 0);
    for line in text.split_inclusive('\n') {
        let offset = next_offset;
        next_offset += line.len();
        let words: Vec<_> = line.split_whitespace().take(32).collect();
        match (words.as_slice(), &mut section) {
            ([], _) | (["label", "x", "y"] | ["label", "src", "dest", ..], _) => {}
            ([first, ..], _) if first.starts_with('#') => {}
            ([name @ ("NODES" | "EDGES" | "DEMANDS"), count @ ..], _) if count.len() < 2 => {
                let announced = count.first().and_then(|count| count.parse().ok());
                section
                    .replace(Section { name, offset, announced, rows: 0 })
                    .map_or(Ok(()), |done| done.check(text))?;
            }
            (_, Some(section)) => {
                section.rows += 1;
                take(section.name, &words).map_err(|error| error.at_offset(text, offset))?;
            }
            (_, None) => return Err(malformed("NODES count").at_offset(text, offset)),
        }
    }
    section.map_or(Ok(()), |last| last.check(text))
}

struct Section<'a> {
    name: &'a str,
    offset: usize,
    announced: Option<usize>,
    rows: usize,
}

impl Section<'_> {
    fn check(self, text: &str) -> Result<(), InputError> {
        match self.announced {
            // REPETITA's own converter from GraphML counts the two directions of a link as one edge.
            Some(count) if self.name == "EDGES" && count.checked_mul(2) == Some(self.rows) => Ok(()),
            Some(count) if count != self.rows => {
                let error = InputError::new(format!("this announces {count} rows, and {} follow", self.rows));
                Err(error.at_offset(text, self.offset).hint("is the file cut short?"))
            }
            _ => Ok(()),
        }
    }
}
