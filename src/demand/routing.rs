//! Which arcs each pair's traffic crosses.

use crate::model::ArcId;

/// For each pair in turn, the arcs that it crosses and the share of its traffic on each (below 1 under ECMP).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Routing {
    ends: Vec<u32>,
    shares: Vec<(ArcId, f32)>,
}

impl Routing {
    pub fn push(&mut self, shares: impl IntoIterator<Item = (ArcId, f32)>) {
        self.shares.extend(shares);
        self.ends.push(self.shares.len() as u32);
    }

    /// By pair.
    pub fn paths(&self) -> impl Iterator<Item = &[(ArcId, f32)]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.shares[start as usize..end as usize])
    }

    /// By arc: what these rates, by pair, put on it.
    pub fn loads(&self, rates: &[f64], arcs: usize) -> Vec<f64> {
        let mut loads = vec![0.0; arcs];
        for (path, rate) in self.paths().zip(rates).filter(|(_, rate)| **rate != 0.0) {
            for &(arc, share) in path {
                loads[arc.index()] += rate * f64::from(share);
            }
        }
        loads
    }
}
