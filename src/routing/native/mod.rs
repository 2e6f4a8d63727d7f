//! The routing daemon's own forwarding: least-cost paths, with traffic split evenly at each node.
//!
//! This judges plans, so it is written to be plain. The search has faster code of its own, which is tested against it.

mod events;
mod loads;
mod paths;
mod rule;
#[cfg(test)]
mod tests;

pub use events::{CutSummary, Detour, Event, Events, WorstCut};
pub use paths::{PathsTo, TRANSIT_PENALTY, Topology};
