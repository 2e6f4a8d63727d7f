//! How far an arc's load can stray from its even share, since multipath splits flows and not bits.

use crate::model::{ArcId, Demand, Graph};
use crate::routing::native::PathsTo;

/// Room is kept for this many standard deviations. For a lone flow over up to five paths, that is the whole flow.
const DEVIATIONS: f64 = 2.0;

/// What some traffic puts on one arc, in bit/s.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Load {
    /// If it splits evenly.
    pub even: f64,
    /// If all that can take the arc does.
    most: f64,
    variance: f64,
}

impl Load {
    pub fn certain(load: f64) -> Self {
        Self { even: load, most: load, variance: 0.0 }
    }

    /// If the flows hash badly.
    pub fn uneven(self) -> f64 {
        self.most.min(self.even + DEVIATIONS * self.variance.sqrt())
    }

    pub fn plus(self, other: Self) -> Self {
        Self { even: self.even + other.even, most: self.most + other.most, variance: self.variance + other.variance }
    }

    pub fn max(self, other: Self) -> Self {
        let (even, most) = (self.even.max(other.even), self.most.max(other.most));
        Self { even, most, variance: self.variance.max(other.variance) }
    }
}

/// The loads of demands that end at the paths' destination, and consist of flows of at most `largest_flow`.
pub(super) fn spread(graph: &Graph, paths: &PathsTo, demands: &[Demand], largest_flow: f64) -> Vec<(ArcId, Load)> {
    let (mut passing, mut total, mut largest) = (vec![(0.0, 0.0); graph.node_count()], 0.0, 0.0_f64);
    for (from, rate) in demands.iter().map(|demand| (demand.from, demand.rate.as_f64())) {
        (passing[from.index()], total, largest) = ((rate, rate), total + rate, largest.max(rate));
    }
    let mut loads = Vec::with_capacity(graph.node_count());
    for &node in paths.nearest_first().iter().rev() {
        let (next_hops, (even, most)) = (paths.next_hops(node), passing[node.index()]);
        // Paths that part and meet again count twice in `most`, which errs toward more room.
        let (even, most) = (even / next_hops.len() as f64, f64::min(most, total));
        for &arc in next_hops.iter().filter(|_| even > 0.0) {
            let next = &mut passing[graph.head(arc).index()];
            *next = (next.0 + even, next.1 + most);
            let variance = largest.min(largest_flow) * even * (1.0 - even / most).max(0.0);
            loads.push((arc, Load { even, most, variance }));
        }
    }
    loads
}
