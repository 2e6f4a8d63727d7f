//! Traffic on lowtide's own routes: one next hop for each destination, or for each pair.

mod flow;
mod paths;

pub use flow::{Flow, FlowId, Table};
