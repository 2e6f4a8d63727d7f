//! Orders and reports as protobuf. `proto/lowtide.proto` defines them, and says how to add a field.

mod fields;
mod file_summary;
mod generated;
mod order;
mod report;
#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;

pub use generated::{Order, Report};

/// The path of the one gRPC method.
pub const PATH: &str = "/lowtide.Fleet/Follow";
/// The request header in which an agent names its node.
pub const NODE_HEADER: &str = "lowtide-node-bin";
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;
