//! containerlab's topology files, with links in the brief or the extended format.

use std::fmt;
use std::path::Path;

use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, Deserializer, IgnoredAny, MapAccess, Visitor};

use super::imported::{Cable, Imported};
use crate::formats::InputError;
use crate::formats::error::quoted;
use crate::formats::yaml::scalars::Named;
use crate::formats::yaml::{Document, at};
use crate::model::NodeId;

/// What the brief format names in place of a node, for a link that leaves the lab.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

#[derive(Deserialize)]
#[serde(expecting = "a containerlab topology")]
struct Lab {
    name: Option<String>,
    topology: Topology,
    /// Only to tell the user that they are misplaced.
    links: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(expecting = "nodes and links")]
struct Topology {
    nodes: Named<Option<LabNode>>,
    links: Option<Vec<LabLink>>,
}

#[derive(Deserialize)]
#[serde(expecting = "a node's settings")]
struct LabNode {
    kind: Option<String>,
    /// Only to tell the user that they are misplaced.
    links: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(expecting = "a link with its endpoints")]
struct LabLink {
    #[serde(default)]
    endpoints: Vec<Brief>,
    /// Of the kinds of link that leave the lab.
    endpoint: Option<Brief>,
}

#[derive(Deserialize)]
struct End {
    node: String,
    interface: String,
}

/// An end in either format.
struct Brief(End);

pub fn read(path: &Path, text: String, imported: &mut Imported) -> Result<(), InputError> {
    let document = Document::new(path, text)?;
    let Lab { name, topology, links } = document.parse_merged()?;
    let misplaced = || InputError::new("`links` belongs under `topology`").hint("indent it as far as `nodes`");
    if links.is_some() {
        return Err(document.place(at!["links"], misplaced()));
    }
    if topology.links.is_none() {
        imported.notes.say("found no `links` under `topology`");
    }
    imported.name = name;
    for (name, node) in topology.nodes.0 {
        if node.as_ref().is_some_and(|node| node.links.is_some()) {
            return Err(document.place(at!["topology", "nodes", name.as_str(), "links"], misplaced()));
        }
        let id = imported.add_node(&name, "", None).map_err(|error| document.place(at!["topology", "nodes"], error))?;
        if node.and_then(|node| node.kind).is_some_and(|kind| kind == "bridge" || kind == "ovs-bridge") {
            imported.nodes[id.index()].managed = false;
            imported.notes.add("marked bridges as `managed: false`", name);
        }
    }
    topology.links.unwrap_or_default().into_iter().enumerate().try_for_each(|(index, link)| {
        add_link(imported, link).map_err(|error| document.place(at!["topology", "links", index], error))
    })
}

fn add_link(imported: &mut Imported, link: LabLink) -> Result<(), InputError> {
    let mut inside: Vec<(NodeId, String)> = Vec::new();
    let mut leaves_lab = link.endpoint.is_some();
    for Brief(End { node, interface }) in link.endpoints.into_iter().chain(link.endpoint) {
        if OUTSIDE.contains(&node.as_str()) && imported.find(&node).is_none() {
            leaves_lab = true;
            continue;
        }
        if interface.contains(['/', ' ']) {
            imported.notes.add("kept interface aliases, which the daemon needs as Linux names", &interface);
        }
        inside.push((imported.node(&node)?, interface));
    }
    match (inside.as_slice(), leaves_lab) {
        ([(near, near_port), (far, far_port)], false) => {
            let ports = [Some(near_port.clone()), Some(far_port.clone())];
            imported.add_cable(Cable { nodes: [*near, *far], ports, ..Cable::default() })
        }
        ([(node, port)], true) => {
            let end = format!("{}:{port}", imported.nodes[node.index()].name);
            imported.notes.add("made edge ports of links that leave the lab", end);
            imported.add_edge_port(*node, port, None, None)
        }
        _ => Err(InputError::new("a link needs two endpoints, and at least one of them on a node")),
    }
}

impl<'de> Deserialize<'de> for Brief {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EndVisitor).map(Self)
    }
}

struct EndVisitor;

impl<'de> Visitor<'de> for EndVisitor {
    type Value = End;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"node:interface\", or the keys node and interface")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<End, E> {
        let malformed = || E::custom(format!("the endpoint {} is not of the form \"node:interface\"", quoted(text)));
        let (node, interface) = text.split_once(':').ok_or_else(malformed)?;
        Ok(End { node: node.trim().to_owned(), interface: interface.to_owned() })
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<End, A::Error> {
        End::deserialize(MapAccessDeserializer::new(map))
    }
}
