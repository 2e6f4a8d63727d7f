//! What lowtide reasons about: the network, its power profiles, demands and plans.

mod bundle;
mod graph;
mod ids;
mod network;
mod plan;
mod profile;
#[cfg(test)]
pub mod testing;
mod units;

pub use bundle::{Bundle, BundleSize, Joined};
pub use graph::{Graph, Hop, UNREACHABLE};
pub use ids::{ArcId, LinkId, NodeId, ProfileId};
pub use network::{
    Attachment, Demand, Duplex, EdgePort, Endpoint, Forwarding, Link, Network, Node, Policy, Port, SleepRule, Survive,
};
pub use plan::Plan;
pub use profile::{Fec, Level, LevelSet, Profile, SpeedControl, State};
pub use units::{BitRate, Moment, Watts};
