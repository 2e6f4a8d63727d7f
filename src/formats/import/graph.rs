//! GraphML, GML and DOT, which carry the same attributes in different dress.

use std::collections::{HashMap, HashSet};

use super::dot;
use super::imported::{Cable, Imported};
use super::tree::{Element, point};
use crate::formats::values::labelled_speed;
use crate::formats::{InputError, parse_rate};
use crate::model::BitRate;

const GROUPS: &str = "dropped groups, keeping the nodes in them";

/// Looks up a node's or an edge's attribute by its name in lower case.
type Attributes<'a> = &'a dyn Fn(&str) -> Option<&'a str>;

/// An edge, as each of the formats gives it.
struct Edge<'a> {
    nodes: [&'a str; 2],
    ports: [Option<&'a str>; 2],
    directed: bool,
    /// The text beside it on a drawing.
    labels: Vec<&'a str>,
}

pub fn read_gml(text: &str, root: &Element<'_>, imported: &mut Imported) -> Result<(), InputError> {
    let graph = only_graph(root, imported)?;
    imported.name = ["label", "name", "network"].into_iter().find_map(|key| graph.get(key)).map(str::to_owned);
    let from_yed = root.get("creator") == Some("yFiles");
    let linked = linked_ids(&[graph]);
    for node in graph.all("node") {
        let label = node.get("label").filter(|_| from_yed).and_then(first_line);
        let added = node.require("id").and_then(|id| {
            if node.get("isGroup") == Some("1") && !linked.contains(id) {
                imported.notes.add(GROUPS, label.unwrap_or(id));
                return Ok(());
            }
            let attribute = |name: &str| label.filter(|_| name == "label").or(node.get(name));
            add_node(imported, id, &attribute, (None, node.child("graphics").and_then(Element::point)))
        });
        added.map_err(|error| error.at_offset(text, node.offset))?;
    }
    for edge in graph.all("edge") {
        let has_arrow = |end| edge.child("graphics").and_then(|drawn| drawn.get(end)).is_some_and(|it| it != "none");
        let directed =
            graph.get("directed") == Some("1") && (!from_yed || has_arrow("sourceArrow") != has_arrow("targetArrow"));
        let labels = edge.all("LabelGraphics").filter_map(|label| label.get("text")).collect();
        ends(edge)
            .and_then(|nodes| {
                add_edge(imported, Edge { nodes, ports: [None; 2], directed, labels }, &|name| edge.get(name))
            })
            .map_err(|error| error.at_offset(text, edge.offset))?;
    }
    Ok(())
}

pub fn read_graphml(text: &str, root: &Element<'_>, imported: &mut Imported) -> Result<(), InputError> {
    let document = root.child("graphml").ok_or_else(|| super::detect::unknown(text))?;
    let keys = Keys::new(document);
    let mut graphs = vec![only_graph(document, imported)?];
    imported.name =
        ["label", "name", "network"].into_iter().find_map(|key| keys.get(graphs[0], key)).map(str::to_owned);
    // An edge may come before its nodes, or reach into a nested graph.
    let mut next = 0;
    while let Some(&graph) = graphs.get(next) {
        next += 1;
        graphs.extend(graph.all("node").filter_map(|node| node.child("graph")));
    }
    let linked = linked_ids(&graphs);
    for node in graphs.iter().flat_map(|graph| graph.all("node")) {
        let label = drawn_labels(node, "NodeLabel").into_iter().find_map(first_line);
        let added = node.require("id").and_then(|id| {
            if node.child("graph").is_some() && !linked.contains(id) {
                imported.notes.add(GROUPS, label.unwrap_or(id));
                return Ok(());
            }
            let place = ["Geometry", "RectD"].into_iter().find_map(|name| drawn(node, name).first()?.point());
            add_node(imported, id, &|name| keys.get(node, name), (label, place))
        });
        added.map_err(|error| error.at_offset(text, node.offset))?;
    }
    // yEd Live gives every edge ports, which are only places on the drawing.
    let ports_are_drawn = text.contains("yfiles-common");
    for graph in graphs {
        if graph.child("hyperedge").is_some() {
            imported.notes.say("dropped the hyperedges");
        }
        let by_default = graph.get("edgedefault") == Some("directed");
        for edge in graph.all("edge") {
            // yEd calls every graph directed, and only the arrows show what was meant.
            let has_one_arrow = |arrows: &&Element<'_>| {
                (arrows.get("source") == Some("none")) != (arrows.get("target") == Some("none"))
            };
            let directed = edge.get("directed").map_or(by_default, |directed| directed == "true" || directed == "1")
                && drawn(edge, "Arrows").first().is_none_or(has_one_arrow);
            let ports = ["sourceport", "targetport"].map(|name| edge.get(name).filter(|_| !ports_are_drawn));
            let labels = drawn_labels(edge, "EdgeLabel");
            ends(edge)
                .and_then(|nodes| {
                    add_edge(imported, Edge { nodes, ports, directed, labels }, &|name| keys.get(edge, name))
                })
                .map_err(|error| error.at_offset(text, edge.offset))?;
        }
    }
    Ok(())
}

pub fn read_dot(text: &str, graph: &dot::Graph, imported: &mut Imported) -> Result<(), InputError> {
    imported.name.clone_from(&graph.name);
    for node in &graph.nodes {
        // PTM matches hosts by a node's own name, whatever its label.
        let place = node.attributes.get("pos").and_then(|place| place.trim_end_matches('!').split_once(','));
        let place = place.and_then(|(x, y)| point(x, y));
        imported.add_node(&node.name, "", place).map_err(|error| error.at_offset(text, node.offset))?;
    }
    graph.edges.iter().try_for_each(|edge| {
        let attribute = |name: &str| edge.attributes.get(name).map(String::as_str);
        let ports = [0, 1].map(|side| edge.ends[side].port.as_deref().or(attribute(["taillabel", "headlabel"][side])));
        let directed = graph.directed && !matches!(attribute("dir"), Some("none" | "both"));
        let nodes = edge.ends.each_ref().map(|end| end.node.as_str());
        add_edge(imported, Edge { nodes, ports, directed, labels: Vec::new() }, &attribute)
            .map_err(|error| error.at_offset(text, edge.offset))
    })
}

fn ends<'a>(edge: &'a Element<'_>) -> Result<[&'a str; 2], InputError> {
    Ok([edge.require("source")?, edge.require("target")?])
}

fn linked_ids<'a>(graphs: &[&'a Element<'_>]) -> HashSet<&'a str> {
    graphs.iter().flat_map(|graph| graph.all("edge")).filter_map(|edge| ends(edge).ok()).flatten().collect()
}

/// What a drawing program keeps under this name in a node or an edge.
fn drawn<'a, 'b>(element: &'a Element<'b>, name: &str) -> Vec<&'a Element<'b>> {
    element.all("data").flat_map(|data| data.descendants(name)).collect()
}

/// `name` is yEd's for such a label. yEd Live calls them all `Label`.
fn drawn_labels<'a>(element: &'a Element<'_>, name: &str) -> Vec<&'a str> {
    let live = drawn(element, "Label").into_iter().filter_map(|label| label.get("Text").or(label.get("Label.Text")));
    drawn(element, name).into_iter().map(|label| &*label.text).chain(live).collect()
}

/// On a drawing, a box's address or model often stands below its name.
fn first_line(label: &str) -> Option<&str> {
    label.lines().map(str::trim).find(|line| !line.is_empty())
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
    id: &str,
    attribute: Attributes<'_>,
    drawn: (Option<&str>, Option<[f64; 2]>),
) -> Result<(), InputError> {
    let label = attribute("label").or(attribute("name")).or(drawn.0).unwrap_or_default();
    let axes = [("longitude", "latitude"), ("lon", "lat"), ("x", "y")];
    let position = axes.into_iter().find_map(|(x, y)| point(attribute(x)?, attribute(y)?));
    let id = imported.add_node(id, label, position.or(drawn.1.map(|[x, down]| [x, -down])))?;
    let name = &imported.nodes[id.index()].name;
    if attribute("internal") == Some("0") {
        imported.notes.add("kept nodes that belong to other networks", name);
    } else if attribute("hyperedge") == Some("1") {
        imported.notes.add("kept junctions of links as nodes", name);
    }
    Ok(())
}

fn add_edge<'a>(imported: &mut Imported, edge: Edge<'a>, attribute: Attributes<'a>) -> Result<(), InputError> {
    let nodes = [imported.node(edge.nodes[0])?, imported.node(edge.nodes[1])?];
    let port_keys = [["source_port", "src_port", "source_interface"], ["target_port", "dst_port", "target_interface"]];
    let ports = [0, 1].map(|side| {
        let port = edge.ports[side].or_else(|| port_keys[side].into_iter().find_map(attribute));
        port.filter(|port| !port.trim().is_empty()).map(str::to_owned)
    });
    let has_ports = ports.iter().any(Option::is_some);
    let label = || attribute("label").into_iter().chain(edge.labels).find_map(labelled_speed);
    let (count, speed) = match speed(imported, attribute)? {
        Some(speed) => (1, Some(speed)),
        None => label().map_or((1, None), |(count, each)| (count, Some(each))),
    };
    // One port ends one cable, so where ports are named, `2x10G` can only be a bundle's.
    let (count, speed) = if has_ports { (1, speed.map(|each| BitRate(count * each.0))) } else { (count, speed) };
    let cost = ["cost", "metric", "igp_metric"].into_iter().find_map(attribute).and_then(|cost| imported.cost(cost));
    let cable = Cable { nodes, ports, speed, cost, directed: edge.directed && !has_ports, ..Cable::default() };
    (0..count).try_for_each(|_| imported.add_cable(cable.clone()))
}

fn speed(imported: &mut Imported, attribute: Attributes<'_>) -> Result<Option<BitRate>, InputError> {
    let attribute = |name| attribute(name).filter(|value| !value.is_empty());
    let in_all = |label| labelled_speed(label).map(|(count, each)| BitRate(count * each.0));
    if let Some(bps) = attribute("linkspeedraw") {
        return parse_rate(bps).map(Some).map_err(InputError::new);
    }
    if let Some((number, unit)) = attribute("linkspeed").zip(attribute("linkspeedunits"))
        && let Ok(speed) = parse_rate(&format!("{number}{unit}"))
    {
        return Ok(Some(speed));
    }
    if let Some(text) = ["speed", "bandwidth", "capacity", "bw"].into_iter().find_map(attribute) {
        let speed =
            imported.rate(text, 1.0).or_else(|error| in_all(text).filter(|_| !text.starts_with('-')).ok_or(error))?;
        if imported.unit.is_some() || speed >= BitRate::mbps(1) || text.ends_with(char::is_alphabetic) {
            return Ok(Some(speed));
        }
        imported.notes.add("ignored speeds that have no unit and are too low for bit/s (see --unit)", text);
    }
    Ok(attribute("linklabel").and_then(in_all))
}
