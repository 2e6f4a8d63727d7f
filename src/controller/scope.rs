//! The part of the network that has agents, and the pairs whose traffic is routed across it.

use std::sync::Arc;

use super::peer::Peer;
use crate::demand::Source;
use crate::model::{Attachment, Bundle, EdgePort, Joined, Link, LinkId, Network, NodeId};

/// Above this many pairs, a file's own demands say which of them talk.
const ALL_PAIRS_UP_TO: usize = 50_000;

#[derive(Clone, Debug)]
pub struct Scope {
    /// By node.
    pub members: Vec<bool>,
    /// With the same nodes as the file's. Unless it is native, a link to a node outside has become an edge port.
    /// Each bundle of links has become one link.
    pub network: Arc<Network>,
    /// Each of those links, with its members.
    pub bundles: Vec<(LinkId, Vec<Link>)>,
    /// The bundles whose links have become edge ports, by their name there, each with its `min_links`.
    pub outward_bundles: Vec<(String, usize)>,
    /// Whether the routing daemon alone routes the traffic.
    pub is_native: bool,
    /// Sorted.
    pub pairs: Vec<(NodeId, NodeId)>,
}

/// Where routes may be steered: the nodes and links that have agents, and that every agent's file has alike.
#[derive(Clone, Debug, PartialEq)]
pub struct Agreement {
    /// By node.
    pub members: Vec<bool>,
    /// By link.
    links: Vec<bool>,
}

impl Agreement {
    /// `members` are the nodes that have agents.
    pub fn among(whole: &Network, mut members: Vec<bool>, peers: &[Peer]) -> Self {
        let mut links = vec![true; whole.links.len()];
        let peers: Vec<_> = peers.iter().zip(&members).filter_map(|(peer, member)| member.then_some(peer)).collect();
        for peer in peers.into_iter().filter(|peer| peer.mismatch.is_none() && !peer.file.differences.is_empty()) {
            peer.file.lacks.iter().for_each(|node| members[node.index()] = false);
            for (index, port) in peer.ports.iter().enumerate() {
                if let Attachment::Link(arc) = port.spec.attachment {
                    links[arc.link().index()] &= peer.file.agrees_on(index);
                }
            }
        }
        for (agreed, link) in links.iter_mut().zip(&whole.links) {
            *agreed &= link.ends.iter().all(|end| members[end.node.index()]);
        }
        for bundle in whole.bundles() {
            let agreed = bundle.members.iter().all(|member| links[member.index()]);
            bundle.members.iter().for_each(|member| links[member.index()] = agreed);
        }
        Self { members, links }
    }

    pub fn includes(&self, other: &Self) -> bool {
        let covers = |more: &[bool], less: &[bool]| more.iter().zip(less).all(|(more, less)| more >= less);
        covers(&self.members, &other.members) && covers(&self.links, &other.links)
    }
}

impl Scope {
    /// The routing daemon also routes across nodes that have no agent, so here they and their links stay in view.
    pub fn native(whole: &Network, source: Source) -> Self {
        let members: Vec<_> = whole.nodes.iter().map(|node| node.managed).collect();
        let mut network = Network { demands: Vec::new(), ..whole.clone() };
        network.nodes.iter_mut().filter(|node| !node.managed).for_each(|node| node.edge_ports.clear());
        let no_prefixes = whole.nodes.iter().all(|node| node.prefixes.is_empty());
        let mut pairs = pairs_of(whole, |id| {
            let node = whole.node(id);
            no_prefixes
                || !node.prefixes.is_empty()
                || (source != Source::Counters && (!node.edge_ports.is_empty() || !node.managed))
        });
        pairs.retain(|(from, _)| source != Source::Counters || members[from.index()]);
        Self::new(members, true, network, pairs)
    }

    pub fn steered(whole: &Network, agreement: &Agreement) -> Self {
        let members = agreement.members.clone();
        let mut network = Network { links: Vec::new(), demands: Vec::new(), ..whole.clone() };
        for (node, _) in network.nodes.iter_mut().zip(&members).filter(|(_, member)| !**member) {
            node.edge_ports.clear();
        }
        for (link, &agreed) in whole.links.iter().zip(&agreement.links) {
            if agreed {
                network.links.push(link.clone());
                continue;
            }
            let inside: Vec<_> = link.ends.iter().filter(|end| members[end.node.index()]).collect();
            for end in &inside {
                network.nodes[end.node.index()].edge_ports.push(EdgePort {
                    name: end.port.clone(),
                    profile: link.profile,
                    allow_outage: link.allow_outage && link.pin.is_none() && !link.failed && inside.len() == 1,
                    bundle: link.bundle.as_deref().map(Bundle::port_name),
                });
            }
        }
        let no_prefixes = whole.nodes.iter().all(|node| node.prefixes.is_empty());
        let is_terminal =
            |node: NodeId| members[node.index()] && (no_prefixes || !whole.node(node).prefixes.is_empty());
        let pairs = pairs_of(whole, is_terminal);
        let outward = whole.bundles().into_iter().filter(|bundle| !agreement.links[bundle.members[0].index()]);
        let outward_bundles = outward.map(|bundle| (Bundle::port_name(&bundle.name), bundle.min_links)).collect();
        Self { outward_bundles, ..Self::new(members, false, network, pairs) }
    }

    fn new(members: Vec<bool>, is_native: bool, network: Network, pairs: Vec<(NodeId, NodeId)>) -> Self {
        let links = network.links.clone();
        let Joined { network, bundles, .. } = network.join_bundles();
        let members_of = |ids: Vec<LinkId>| ids.iter().map(|id| links[id.index()].clone()).collect();
        let bundles = bundles.into_iter().map(|(link, bundle)| (link, members_of(bundle.members))).collect();
        Self { members, network: Arc::new(network), bundles, outward_bundles: Vec::new(), is_native, pairs }
    }

    /// How many state machines come before those of the edge ports.
    pub fn links_and_members(&self) -> usize {
        self.network.links.len() + self.bundles.iter().map(|(_, members)| members.len()).sum::<usize>()
    }

    /// Whether it routes every pair that `other` does, whose file may number the nodes differently.
    pub fn has_pairs_of(&self, other: &Self) -> bool {
        let ids: Vec<_> = other.network.nodes.iter().map(|node| self.network.find_node(&node.name)).collect();
        let pair = |&(from, to): &(NodeId, NodeId)| self.pair(ids[from.index()]?, ids[to.index()]?);
        other.pairs.iter().all(|old| pair(old).is_some())
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.network.node_ids().filter(|node| self.members[node.index()])
    }

    pub fn pair(&self, from: NodeId, to: NodeId) -> Option<usize> {
        self.pairs.binary_search(&(from, to)).ok()
    }
}

/// The pairs of nodes at which traffic can start and end, sorted.
fn pairs_of(whole: &Network, is_terminal: impl Fn(NodeId) -> bool) -> Vec<(NodeId, NodeId)> {
    let terminals: Vec<_> = whole.node_ids().filter(|&node| is_terminal(node)).collect();
    let mut pairs: Vec<_> = if terminals.len().saturating_pow(2) <= ALL_PAIRS_UP_TO || whole.demands.is_empty() {
        terminals.iter().flat_map(|&from| terminals.iter().map(move |&to| (from, to))).collect()
    } else {
        whole.demands.iter().map(|demand| (demand.from, demand.to)).collect()
    };
    pairs.retain(|&(from, to)| from != to && is_terminal(from) && is_terminal(to));
    pairs.sort();
    pairs
}
