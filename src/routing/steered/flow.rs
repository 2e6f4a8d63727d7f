//! Flows, their next hops, and the order in which next hops may change.
//!
//! One invariant keeps forwarding free of loops and black holes: a flow's table is *closed*. From any node with an
//! entry, entries alone lead to the destination. A node without one follows the routing daemon, until the packet
//! arrives or meets an entry.

use std::borrow::Cow;

use crate::model::{ArcId, Forwarding, Graph, LinkId, NodeId};

/// A position in `Fabric::flows`.
pub type FlowId = usize;

/// The traffic that is routed as one: all that goes to a node, or under `per_pair` only that from one other.
#[derive(Clone, Debug)]
pub struct Flow {
    pub to: NodeId,
    pub from: Option<NodeId>,
    /// Each source, with the index of its pair.
    pub sources: Vec<(NodeId, usize)>,
    /// What the switches have confirmed.
    pub table: Table,
    /// Entries that have been ordered and not confirmed: each may or may not be in force.
    pub pending: Vec<(NodeId, Option<ArcId>)>,
    /// Where the flow is moving to.
    pub goal: Option<Table>,
}

/// A flow's next hop at each node that has one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table(Vec<(NodeId, ArcId)>);

impl Flow {
    /// The flows that carry these pairs, sorted by `(to, from)` and with no routes yet.
    pub fn for_pairs(pairs: &[(NodeId, NodeId)], forwarding: Forwarding) -> Vec<Self> {
        let key = |pair: usize| (pairs[pair].1, (forwarding == Forwarding::PerPair).then_some(pairs[pair].0));
        let mut order: Vec<usize> = (0..pairs.len()).collect();
        order.sort_by_key(|&pair| key(pair));
        let flow = |group: &[usize]| {
            let (to, from) = key(group[0]);
            let sources = group.iter().map(|&pair| (pairs[pair].0, pair)).collect();
            Self { to, from, sources, table: Table::default(), pending: Vec::new(), goal: None }
        };
        order.chunk_by(|&a, &b| key(a) == key(b)).map(flow).collect()
    }

    /// Whether some of its traffic starts out on the routing daemon's routes.
    pub fn follows_daemon(&self) -> bool {
        self.sources.iter().any(|&(source, _)| self.table.get(source).is_none())
    }

    /// The table that it has, or will have once its move is done.
    pub fn final_table(&self) -> &Table {
        self.goal.as_ref().unwrap_or(&self.table)
    }

    /// The table once all that is pending is in force.
    pub fn ordered_table(&self) -> Cow<'_, Table> {
        let mut table = Cow::Borrowed(&self.table);
        self.pending.iter().for_each(|&(node, arc)| table.to_mut().set(node, arc));
        table
    }

    pub fn is_pending_at(&self, node: NodeId) -> bool {
        self.pending.iter().any(|entry| entry.0 == node)
    }

    /// Whether it has an entry on the link, or is to get one.
    pub fn uses(&self, link: LinkId, graph: &Graph) -> bool {
        self.table.uses(link, graph)
            || self.goal.as_ref().is_some_and(|goal| goal.uses(link, graph))
            || self.pending.iter().any(|entry| entry.1.is_some_and(|arc| arc.link() == link))
    }

    /// The entries that may change next, in any order and alongside the pending ones.
    ///
    /// Entries are set from the destination backward and then removed from the sources forward, so the table stays
    /// closed whichever of them are in force.
    pub fn next_entries(&self, graph: &Graph) -> Vec<(NodeId, Option<ArcId>)> {
        let Some(goal) = &self.goal else { return Vec::new() };
        if goal.entries().any(|(node, arc)| self.table.get(node) != Some(arc)) {
            return self.settable(goal, graph).map(|(node, arc)| (node, Some(arc))).collect();
        }
        let arcs = self.table.entries().map(|(_, arc)| arc).chain(self.pending.iter().filter_map(|entry| entry.1));
        let mut kept: Vec<_> =
            arcs.map(|arc| graph.head(arc)).chain(self.pending.iter().map(|entry| entry.0)).collect();
        kept.sort();
        let stale = self.table.entries().map(|(node, _)| node).filter(|&node| goal.get(node).is_none());
        stale.filter(|node| kept.binary_search(node).is_err()).map(|node| (node, None)).collect()
    }

    /// The entries of `goal` that are not yet ordered, and beyond which all of `goal` is certainly in force.
    pub fn settable<'a>(&'a self, goal: &'a Table, graph: &'a Graph) -> impl Iterator<Item = (NodeId, ArcId)> + 'a {
        let confirmed = move |arc: ArcId| self.table.get(graph.tail(arc)) == Some(arc);
        let in_force = move |arc: ArcId| confirmed(arc) && !self.is_pending_at(graph.tail(arc));
        goal.entries().filter(move |&(node, arc)| {
            !confirmed(arc) && !self.is_pending_at(node) && goal.path(graph.head(arc), graph).all(in_force)
        })
    }
}

impl Table {
    pub fn get(&self, node: NodeId) -> Option<ArcId> {
        self.entry(node).copied()
    }

    /// The same as a slice of one or none.
    pub fn next_hops(&self, node: NodeId) -> &[ArcId] {
        self.entry(node).map_or(&[], std::slice::from_ref)
    }

    fn entry(&self, node: NodeId) -> Option<&ArcId> {
        // A tree has an entry for every node but its destination, so there are only two places to look first.
        let at = |index: usize| self.0.get(index).filter(|entry| entry.0 == node);
        let search = || at(self.0.binary_search_by_key(&node, |entry| entry.0).ok()?);
        at(node.index()).or_else(|| at(node.index().wrapping_sub(1))).or_else(search).map(|entry| &entry.1)
    }

    pub fn set(&mut self, node: NodeId, arc: Option<ArcId>) {
        match (self.0.binary_search_by_key(&node, |entry| entry.0), arc) {
            (Ok(at), Some(arc)) => self.0[at].1 = arc,
            (Ok(at), None) => drop(self.0.remove(at)),
            (Err(at), Some(arc)) => self.0.insert(at, (node, arc)),
            (Err(_), None) => {}
        }
    }

    pub fn entries(&self) -> impl Iterator<Item = (NodeId, ArcId)> + '_ {
        self.0.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn uses(&self, link: LinkId, graph: &Graph) -> bool {
        [link.arc(0), link.arc(1)].into_iter().any(|arc| self.get(graph.tail(arc)) == Some(arc))
    }

    /// The arcs that entries lead along from `node`. It ends even on a table that is not closed.
    pub fn path<'a>(&'a self, node: NodeId, graph: &'a Graph) -> impl Iterator<Item = ArcId> + 'a {
        std::iter::successors(self.get(node), |&arc| self.get(graph.head(arc))).take(self.0.len())
    }

    pub fn is_closed(&self, to: NodeId, graph: &Graph) -> bool {
        self.get(to).is_none()
            && self.entries().all(|(node, _)| self.path(node, graph).last().is_some_and(|arc| graph.head(arc) == to))
    }

    /// The nodes whose entries differ between the two tables.
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = NodeId> + 'a {
        let unlike = |a: &'a Self, b: &'a Self| a.entries().filter(|&(node, arc)| b.get(node) != Some(arc));
        unlike(self, other).chain(unlike(other, self)).map(|(node, _)| node)
    }

    /// The table that holds these arcs, of which no two different ones may leave the same node.
    pub fn from_arcs(arcs: impl IntoIterator<Item = ArcId>, graph: &Graph) -> Self {
        let mut entries: Vec<_> = arcs.into_iter().map(|arc| (graph.tail(arc), arc)).collect();
        entries.sort();
        entries.dedup();
        entries.shrink_to_fit();
        Self(entries)
    }

    /// Gives an entry to every other node that `usable` links join to the table, keeping `old` ones where it can.
    pub fn span(&mut self, to: NodeId, old: &Self, graph: &Graph, usable: impl Fn(LinkId) -> bool) {
        let mut joined: Vec<_> = std::iter::once(to).chain(self.entries().map(|(node, _)| node)).collect();
        for any_arc in [false, true] {
            let mut next = 0;
            while let Some(&node) = joined.get(next) {
                next += 1;
                for hop in graph.hops_from(node).iter().filter(|hop| usable(hop.arc.link())) {
                    let back = Some(hop.arc.reverse());
                    if hop.to != to && self.get(hop.to).is_none() && (any_arc || old.get(hop.to) == back) {
                        self.set(hop.to, back);
                        joined.push(hop.to);
                    }
                }
            }
        }
    }
}
