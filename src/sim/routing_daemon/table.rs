//! One router's next hops.

use crate::model::{ArcId, NodeId};

#[derive(Clone, Debug, Default)]
pub struct Table {
    /// By destination: where its next hops end in `arcs`.
    ends: Vec<u32>,
    arcs: Vec<ArcId>,
}

impl Table {
    pub fn with_room_for(destinations: usize) -> Self {
        Self { ends: Vec::with_capacity(destinations), arcs: Vec::with_capacity(2 * destinations) }
    }

    /// Adds the next destination.
    pub fn push(&mut self, next_hops: impl Iterator<Item = ArcId>) {
        self.arcs.extend(next_hops);
        self.ends.push(self.arcs.len() as u32);
    }

    /// In the order of the links.
    pub fn next_hops(&self, to: NodeId) -> &[ArcId] {
        let Some(&end) = self.ends.get(to.index()) else { return &[] };
        let start = to.index().checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.arcs[start as usize..end as usize]
    }
}
