//! Phrases that several subcommands print.

use crate::model::Network;

/// As in `2 nodes, 1 link`.
pub fn contents(network: &Network) -> String {
    let edge_ports = network.nodes.iter().map(|node| node.edge_ports.len()).sum();
    let mut parts = vec![counted(network.nodes.len(), "node"), counted(network.links.len(), "link")];
    parts.extend((edge_ports > 0).then(|| counted(edge_ports, "edge port")));
    parts.extend((!network.demands.is_empty()).then(|| counted(network.demands.len(), "demand")));
    parts.join(", ")
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
