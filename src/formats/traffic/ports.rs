//! Matches the names that monitoring has for boxes and ports to those of the network file.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use crate::formats::error::quoted;
use crate::formats::table::{Column, Table};
use crate::formats::text::TextFile;
use crate::formats::{InputError, same_host, same_port, suggest};
use crate::model::{Network, NodeId, Port};

/// Of the names that match nothing, this many are kept to show.
const EXAMPLES: usize = 5;
/// Monitoring may know far more hosts than the network has, so no more answers than this are remembered.
const REMEMBERED: usize = 100_000;

static NAMES: [Column; 4] = [
    Column::required(&["seen_node"]),
    Column::required(&["node"]),
    Column::optional(&["seen_port"]),
    Column::optional(&["port"]),
];

pub struct Ports {
    nodes: Vec<String>,
    /// In the order of their nodes.
    ports: Vec<(NodeId, Port)>,
    /// What monitoring's names have turned out to mean, or were said to.
    seen_nodes: HashMap<String, Option<NodeId>>,
    /// By node, for the ports that go by other names.
    seen_ports: HashMap<NodeId, HashMap<String, usize>>,
    strangers: BTreeSet<String>,
}

impl Ports {
    pub const HOW_TO_NAME: &str =
        "give --names a CSV with the columns seen_node,node and, if the ports differ too, seen_port,port";

    pub fn new(network: &Network) -> Self {
        let ports =
            network.node_ids().flat_map(|node| network.ports_of(node).into_iter().map(move |port| (node, port)));
        let nodes: Vec<_> = network.nodes.iter().map(|node| node.name.clone()).collect();
        Self {
            seen_nodes: nodes.iter().cloned().zip(network.node_ids().map(Some)).collect(),
            nodes,
            ports: ports.collect(),
            seen_ports: HashMap::new(),
            strangers: BTreeSet::new(),
        }
    }

    /// Reads a `seen_node,node,seen_port,port` CSV.
    pub fn load_names(&mut self, path: &Path) -> Result<(), InputError> {
        let formats = "names are a CSV with the columns seen_node,node and perhaps seen_port,port";
        let mut table = Table::open(TextFile::open_bounded(path)?, &NAMES, formats)?;
        while table.advance()? {
            let name = table.filled(1)?;
            let node = self.nodes.iter().position(|node| node == name).map(NodeId::new).ok_or_else(|| {
                let error = table.error(1, format!("the node {} is not in the network", quoted(name)));
                error.help(suggest(name, self.nodes.iter().map(String::as_str)))
            })?;
            self.seen_nodes.insert(table.filled(0)?.to_owned(), Some(node));
            if !table.cell(2).is_empty() || !table.cell(3).is_empty() {
                let wanted = table.filled(3)?;
                let port = self.of(node).find(|&(_, port)| port == wanted).map(|(index, _)| index);
                let port = port.ok_or_else(|| table.error(3, format!("{name} has no port {}", quoted(wanted))))?;
                self.seen_ports.entry(node).or_default().insert(table.filled(2)?.to_owned(), port);
            }
        }
        Ok(())
    }

    pub fn all(&self) -> &[(NodeId, Port)] {
        &self.ports
    }

    /// As `node:port`.
    pub fn name(&self, index: usize) -> String {
        let (node, port) = &self.ports[index];
        format!("{}:{}", self.nodes[node.index()], port.name)
    }

    /// The index of the port that goes by one of these names, on the first of these nodes that the network has.
    pub fn find(&mut self, nodes: &[&str], ports: &[&str]) -> Option<usize> {
        let found = nodes.iter().find_map(|name| self.node(name)).and_then(|node| {
            let told = ports.iter().find_map(|name| self.seen_ports.get(&node)?.get(*name).copied());
            let by = |same: fn(&str, &str) -> bool| {
                ports.iter().find_map(|name| only(self.of(node).filter(|(_, port)| same(port, name))))
            };
            told.or_else(|| by(|one, other| one == other).or_else(|| by(same_port)).map(|(index, _)| index))
        });
        if found.is_none() && self.strangers.len() < EXAMPLES {
            let [node, port] = [nodes, ports].map(|names| names.first().copied().unwrap_or("?"));
            self.strangers.insert(quoted(&format!("{node}:{port}")));
        }
        found
    }

    /// A few of the names that matched no port.
    pub fn strangers(&self) -> Vec<String> {
        self.strangers.iter().cloned().collect()
    }

    pub fn none_matched(&self) -> InputError {
        if self.strangers.is_empty() {
            return InputError::new("there are no counters");
        }
        let own: Vec<_> = (0..self.ports.len().min(2)).map(|index| quoted(&self.name(index))).collect();
        let (seen, own) = (self.strangers().join(", "), own.join(", "));
        InputError::new(format!("no counter is of a port in the network: they are for {seen}, and it has {own}"))
    }

    /// A target's name may have a domain and a TCP port.
    fn node(&mut self, seen: &str) -> Option<NodeId> {
        if let Some(&known) = self.seen_nodes.get(seen) {
            return known;
        }
        let host = seen.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(seen, |(host, _)| host);
        let host = host.trim_matches(['[', ']']);
        let alike = || only(self.nodes.iter().enumerate().filter(|(_, name)| same_host(name, host)));
        let node =
            self.seen_nodes.get(host).copied().flatten().or_else(|| alike().map(|(index, _)| NodeId::new(index)));
        if self.seen_nodes.len() < REMEMBERED {
            self.seen_nodes.insert(seen.to_owned(), node);
        }
        node
    }

    fn of(&self, node: NodeId) -> impl Iterator<Item = (usize, &str)> {
        let first = self.ports.partition_point(|(other, _)| *other < node);
        let own = self.ports[first..].iter().take_while(move |(other, _)| *other == node);
        (first..).zip(own.map(|(_, port)| port.name.as_str()))
    }
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}
