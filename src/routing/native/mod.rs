//! The routing daemon's own forwarding: least-cost paths, with traffic split evenly at each node.
//!
//! [`Topology`] routes afresh, and is written to be plain. [`Routes`] follows one link's change at a time, for the
//! judge's cuts and for the search, and is tested against it.

mod adjacency;
mod changed_costs;
mod events;
mod paths;
mod routes;
mod rule;
mod spf;
#[cfg(test)]
mod tests;

pub use events::{CutSummary, Event, Events};
pub use paths::{PathsTo, Topology};
pub use routes::Routes;
pub use spf::Spf;
