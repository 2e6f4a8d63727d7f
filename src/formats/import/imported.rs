//! A topology as a foreign file gives it. Errors here have no place yet: the reader adds that.

use std::collections::{BTreeMap, HashMap, VecDeque};

use jiff::Timestamp;

use crate::formats::error::quoted;
use crate::formats::values::{DecimalMark, parse_name, parse_number, parse_rate_in};
use crate::formats::{InputError, Notes, UniqueNames, limits, suggest};
use crate::model::{BitRate, Link, Node, NodeId, Policy, Profile};

/// A node, and its port if the file names that.
type Peer = (NodeId, Option<String>);

#[derive(Debug, Default)]
pub struct Imported {
    pub name: Option<String>,
    /// As the user gave it.
    pub unit: Option<f64>,
    pub policy: Policy,
    pub nodes: Vec<Node>,
    pub cables: Vec<Cable>,
    /// Each with its speed and its bundle.
    pub edge_ports: Vec<(NodeId, String, Option<BitRate>, Option<String>)>,
    pub demands: BTreeMap<(NodeId, NodeId), BitRate>,
    /// When the demands were measured.
    pub time: Option<Timestamp>,
    pub notes: Notes,
    /// The named ports in use, each with the end that it leads to.
    pub ports: HashMap<(NodeId, String), Option<Peer>>,
    /// By the key that the file's links and demands use.
    ids: HashMap<String, NodeId>,
    names: UniqueNames,
}

#[derive(Clone, Debug, Default)]
pub struct Cable {
    pub nodes: [NodeId; 2],
    pub ports: [Option<String>; 2],
    pub name: Option<String>,
    pub speed: Option<BitRate>,
    pub profile: Option<&'static Profile>,
    pub cost: Option<u32>,
    /// Tells the bundles between its two nodes apart.
    pub bundle: Option<String>,
    pub min_links: Option<u32>,
    /// Whether it stands for one direction only.
    pub directed: bool,
}

impl Imported {
    pub fn new(unit: Option<f64>) -> Self {
        Self { unit, ..Self::default() }
    }

    /// The node is named after its label, or after its key if the label is blank.
    pub fn add_node(&mut self, key: &str, label: &str, position: Option<[f64; 2]>) -> Result<NodeId, InputError> {
        let id = NodeId::new(self.nodes.len());
        check_limit(self.nodes.len(), limits::NODES, "nodes")?;
        if self.ids.insert(key.to_owned(), id).is_some() {
            return Err(InputError::new(format!("the node {} is defined twice", quoted(key))));
        }
        let wanted = [label, key, "node"].into_iter().find_map(one_line).unwrap_or_default();
        let name = self.names.take(&wanted);
        if name != wanted {
            self.notes.add("renamed nodes whose names were repeated or too long", format_args!("{wanted} to {name}"));
        }
        self.nodes.push(Node { position, ..Node::new(&name) });
        Ok(id)
    }

    pub fn find(&self, key: &str) -> Option<NodeId> {
        self.ids.get(key).copied()
    }

    /// For formats in which naming a node makes it.
    pub fn find_or_add(&mut self, key: &str) -> Result<NodeId, InputError> {
        self.find(key).map_or_else(|| self.add_node(key, "", None), Ok)
    }

    pub fn node(&self, key: &str) -> Result<NodeId, InputError> {
        self.find(key).ok_or_else(|| {
            let mut keys: Vec<_> = self.ids.keys().map(String::as_str).collect();
            keys.sort_unstable();
            let help = suggest(key, keys).filter(|_| key.parse::<i64>().is_err());
            InputError::new(format!("the node {} is not defined", quoted(key))).help(help)
        })
    }

    pub fn add_cable(&mut self, mut cable: Cable) -> Result<(), InputError> {
        check_limit(self.cables.len(), 2 * limits::LINKS, "directions of links")?;
        if cable.nodes[0] == cable.nodes[1] {
            self.notes.add("dropped links from a node to itself", &self.nodes[cable.nodes[0].index()].name);
            return Ok(());
        }
        for port in cable.ports.iter_mut().flatten() {
            // A network file keeps a colon within a port's name, but no blank beside it.
            let parts: Vec<_> = port.split(':').map(str::trim).filter(|part| !part.is_empty()).collect();
            *port = parse_name(&parts.join(":")).map_err(InputError::new)?;
        }
        for side in 0..2 {
            let Some(port) = &cable.ports[side] else { continue };
            let peer = Some((cable.nodes[1 - side], cable.ports[1 - side].clone()));
            if self.ports.get(&(cable.nodes[side], port.clone())) == Some(&peer) {
                let end = self.end_name(cable.nodes[side], port);
                self.notes.add("dropped second listings of a cable", end);
                return Ok(());
            }
            self.claim(cable.nodes[side], port, peer)?;
        }
        self.cables.push(cable);
        Ok(())
    }

    pub fn add_edge_port(
        &mut self,
        node: NodeId,
        port: &str,
        speed: Option<BitRate>,
        bundle: Option<&str>,
    ) -> Result<(), InputError> {
        let port = parse_name(port).map_err(InputError::new)?;
        self.claim(node, &port, None)?;
        self.edge_ports.push((node, port, speed, bundle.and_then(|name| parse_name(name).ok())));
        Ok(())
    }

    pub fn add_demand(&mut self, from: NodeId, to: NodeId, rate: BitRate) -> Result<(), InputError> {
        check_limit(self.demands.len(), limits::DEMANDS, "demands")?;
        let [from_name, to_name] = [from, to].map(|node| &self.nodes[node.index()].name);
        if from == to {
            self.notes.add("dropped demands from a node to itself", from_name);
        } else if let Some(sum) = self.demands.get_mut(&(from, to)) {
            *sum = (*sum + rate).min(BitRate::from_f64(limits::RATE_BPS));
            self.notes.add("added up repeated demands", format_args!("{from_name} to {to_name}"));
        } else {
            self.demands.insert((from, to), rate);
        }
        Ok(())
    }

    pub fn forget_demands(&mut self) {
        if !std::mem::take(&mut self.demands).is_empty() {
            self.notes.say("replaced the topology's own demands");
        }
    }

    /// A number that counts in the user's unit, or else in `usual` bit/s.
    pub fn rate(&self, text: &str, usual: f64) -> Result<BitRate, InputError> {
        parse_rate_in(text, self.unit.unwrap_or(usual), DecimalMark::default()).map_err(InputError::new)
    }

    /// A routing protocol's cost, if the text is one.
    pub fn cost(&mut self, text: &str) -> Option<u32> {
        let cost = parse_number(text)
            .ok()
            .filter(|cost| cost.fract() == 0.0 && (1.0..=f64::from(Link::MAX_COST)).contains(cost));
        if cost.is_none() && !text.is_empty() {
            self.notes.add(&format!("ignored costs that are no whole number from 1 to {}", Link::MAX_COST), text);
        }
        cost.map(|cost| cost as u32)
    }

    /// Makes one cable of each two that are opposite directions.
    pub fn pair_directions(&mut self) {
        let mut cables: Vec<Cable> = Vec::new();
        let mut unpaired: HashMap<[NodeId; 2], VecDeque<usize>> = HashMap::new();
        for cable in std::mem::take(&mut self.cables) {
            let [from, to] = cable.nodes;
            match unpaired.get_mut(&[to, from]).filter(|_| cable.directed).and_then(VecDeque::pop_front) {
                Some(index) => {
                    self.notes.say("made one link of each two edges that run in opposite directions");
                    let other = &mut cables[index];
                    if other.speed != cable.speed {
                        self.notes.add("took the lower speed where two directions differ", self.pair_name(other.nodes));
                    }
                    other.speed = other.speed.into_iter().chain(cable.speed).min();
                    if other.cost != cable.cost {
                        self.notes.add("took the higher cost where two directions differ", self.pair_name(other.nodes));
                    }
                    other.cost = other.cost.max(cable.cost);
                    other.directed = false;
                }
                None => {
                    unpaired.entry(cable.nodes).or_default().extend(cable.directed.then_some(cables.len()));
                    cables.push(cable);
                }
            }
        }
        for cable in cables.iter().filter(|cable| cable.directed) {
            self.notes.add("took one-way edges for two-way links", self.pair_name(cable.nodes));
        }
        self.cables = cables;
    }

    pub fn pair_name(&self, nodes: [NodeId; 2]) -> String {
        nodes.map(|node| self.nodes[node.index()].name.as_str()).join("-")
    }

    fn end_name(&self, node: NodeId, port: &str) -> String {
        format!("{}:{port}", self.nodes[node.index()].name)
    }

    fn claim(&mut self, node: NodeId, port: &str, peer: Option<Peer>) -> Result<(), InputError> {
        match self.ports.insert((node, port.to_owned()), peer) {
            Some(_) => Err(InputError::new(format!("the port {} has two cables", self.end_name(node, port)))),
            None => Ok(()),
        }
    }
}

/// The words of a text with single spaces between them, if it has any.
pub fn one_line(text: &str) -> Option<String> {
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    Some(words.take(limits::NAME_BYTES).collect::<Vec<_>>().join(" ")).filter(|line| !line.is_empty())
}

/// Fails if one more would be too many.
pub fn check_limit(count: usize, limit: usize, what: &str) -> Result<(), InputError> {
    if count < limit {
        Ok(())
    } else {
        Err(InputError::new(format!("the file has more than the limit of {limit} {what}")))
    }
}
