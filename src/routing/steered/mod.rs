//! Traffic on lowtide's own routes: one next hop for each destination, or for each pair.

mod daemon_routes;
mod flow;
mod paths;

pub use daemon_routes::DaemonRoutes;
pub use flow::{Flow, FlowId, Table};
