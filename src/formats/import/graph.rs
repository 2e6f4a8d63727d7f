//! GraphML and GML, which carry the same attributes in different dress.

use std::collections::HashMap;

use super::imported::{Cable, Imported};
use super::tree::{Element, point};
use crate::formats::{InputError, parse_rate};
use crate::model::BitRate;

/// Looks up a node's or an edge's attribute by its name in lower case.
type Attributes<'a> = &'a dyn Fn(&str) -> Option<&'a str>;

pub fn read_gml(text: &str, root: &Element<'_>, imported: &mut Imported) -> Result<(), InputError> {
    let graph = only_graph(root, imported)?;
    imported.name = ["label", "name", "network"].into_iter().find_map(|key| graph.get(key)).map(str::to_owned);
    for node in graph.all("node") {
        let drawn = node.child("graphics").and_then(Element::point);
        add_node(imported, node, &|name| node.get(name), (None, drawn))
            .map_err(|error| error.at_offset(text, node.offset))?;
    }
    let directed = graph.get("directed") == Some("1");
    graph.all("edge").try_for_each(|edge| {
        add_edge(imported, edge, &|name| edge.get(name), directed).map_err(|error| error.at_offset(text, edge.offset))
    })
}

pub fn read_graphml(text: &str, root: &Element<'_>, imported: &mut Imported) -> Result<(), InputError> {
    let document = root.child("graphml").ok_or_else(|| InputError::new("this XML is neither GraphML nor SNDlib"))?;
    let keys = Keys::new(document);
    let mut graphs = vec![only_graph(document, imported)?];
    imported.name =
        ["label", "name", "network"].into_iter().find_map(|key| keys.get(graphs[0], key)).map(str::to_owned);
    // An edge may come before its nodes, or reach into a nested graph.
    let mut next = 0;
    while let Some(&graph) = graphs.get(next) {
        next += 1;
        for node in graph.all("node") {
            if let Some(nested) = node.child("graph") {
                imported.notes.add(
                    "flattened nested graphs, keeping the nodes that held them",
                    node.get("id").unwrap_or_default(),
                );
                graphs.push(nested);
            }
            let drawn = |name| node.all("data").find_map(|data| data.descendant(name));
            let drawn = (drawn("NodeLabel").map(|label| &*label.text), drawn("Geometry").and_then(Element::point));
            add_node(imported, node, &|name| keys.get(node, name), drawn)
                .map_err(|error| error.at_offset(text, node.offset))?;
        }
    }
    for graph in graphs {
        if graph.child("hyperedge").is_some() {
            imported.notes.say("dropped the hyperedges");
        }
        let by_default = graph.get("edgedefault") == Some("directed");
        for edge in graph.all("edge") {
            let directed = edge.get("directed").map_or(by_default, |directed| directed == "true" || directed == "1");
            add_edge(imported, edge, &|name| keys.get(edge, name), directed)
                .map_err(|error| error.at_offset(text, edge.offset))?;
        }
    }
    Ok(())
}

/// GraphML's declarations of attributes, by the kind of element and the attribute's name.
struct Keys<'a>(HashMap<(&'a str, String), Vec<Key<'a>>>);

struct Key<'a> {
    id: &'a str,
    default: Option<&'a str>,
}

impl<'a> Keys<'a> {
    /// networkx declares a name once for each type of value; more than this many is no real file.
    const TYPES: usize = 8;

    fn new(document: &'a Element<'_>) -> Self {
        let mut keys: HashMap<_, Vec<_>> = HashMap::new();
        for (key, id) in document.all("key").filter_map(|key| Some((key, key.get("id")?))) {
            let name = key.get("attr.name").unwrap_or(id).to_ascii_lowercase();
            keys.entry((key.get("for").unwrap_or("all"), name))
                .or_default()
                .push(Key { id, default: key.get("default") });
        }
        Self(keys)
    }

    fn get(&self, element: &'a Element<'_>, name: &str) -> Option<&'a str> {
        let declared = [&*element.name, "all"].into_iter().find_map(|kind| self.0.get(&(kind, name.to_owned())))?;
        let mut declared = declared.iter().take(Self::TYPES);
        let given = declared.clone().find_map(|key| element.all("data").find(|data| data.get("key") == Some(key.id)));
        given.map(|data| data.text.trim()).or_else(|| declared.find_map(|key| key.default))
    }
}

fn only_graph<'a, 'b>(parent: &'a Element<'b>, imported: &mut Imported) -> Result<&'a Element<'b>, InputError> {
    if parent.all("graph").count() > 1 {
        imported.notes.say("dropped all graphs but the first");
    }
    parent.child("graph").ok_or_else(|| InputError::new("the file has no graph"))
}

/// `drawn` is the label and the place on screen that a drawing program gave it.
fn add_node(
    imported: &mut Imported,
    node: &Element<'_>,
    attribute: Attributes<'_>,
    drawn: (Option<&str>, Option<[f64; 2]>),
) -> Result<(), InputError> {
    let label = attribute("label").or(attribute("name")).or(drawn.0).unwrap_or_default();
    let axes = [("longitude", "latitude"), ("lon", "lat"), ("x", "y")];
    let position = axes.into_iter().find_map(|(x, y)| point(attribute(x)?, attribute(y)?));
    let id = imported.add_node(node.require("id")?, label, position.or(drawn.1.map(|[x, down]| [x, -down])))?;
    let name = &imported.nodes[id.index()].name;
    if attribute("internal") == Some("0") {
        imported.notes.add("kept nodes that belong to other networks", name);
    } else if attribute("hyperedge") == Some("1") {
        imported.notes.add("kept junctions of links as nodes", name);
    }
    Ok(())
}

fn add_edge(
    imported: &mut Imported,
    edge: &Element<'_>,
    attribute: Attributes<'_>,
    directed: bool,
) -> Result<(), InputError> {
    let nodes = [imported.node(edge.require("source")?)?, imported.node(edge.require("target")?)?];
    let speed = speed(imported, attribute)?;
    imported.add_cable(Cable { nodes, speed, directed, ..Cable::default() })
}

fn speed(imported: &mut Imported, attribute: Attributes<'_>) -> Result<Option<BitRate>, InputError> {
    let attribute = |name| attribute(name).filter(|value| !value.is_empty());
    if let Some(bps) = attribute("linkspeedraw") {
        return parse_rate(bps).map(Some).map_err(InputError::new);
    }
    if let Some((number, unit)) = attribute("linkspeed").zip(attribute("linkspeedunits"))
        && let Ok(speed) = parse_rate(&format!("{number}{unit}"))
    {
        return Ok(Some(speed));
    }
    if let Some(text) = ["speed", "bandwidth", "capacity", "bw"].into_iter().find_map(attribute) {
        let speed = imported.rate(text, 1.0)?;
        if imported.unit.is_some() || speed >= BitRate::mbps(1) || text.ends_with(char::is_alphabetic) {
            return Ok(Some(speed));
        }
        imported.notes.add("ignored speeds that have no unit and are too low for bit/s (see --unit)", text);
    }
    Ok(attribute("linklabel").and_then(labelled_speed))
}

/// The Topology Zoo's labels are free text. Only a plain rate, `OC-n` and `STM-n` are taken.
fn labelled_speed(label: &str) -> Option<BitRate> {
    let carriers = [("OC", 51_840_000), ("STM", 155_520_000)].into_iter().find_map(|(prefix, bps)| {
        let multiple: u16 = label.strip_prefix(prefix)?.trim_start_matches('-').trim_end_matches('c').parse().ok()?;
        Some(BitRate(u64::from(multiple) * bps))
    });
    carriers.or_else(|| parse_rate(label).ok().filter(|_| label.ends_with(char::is_alphabetic)))
}
