//! The protobuf form of orders and reports, and the limits on both.
//!
//! Tags are fixed for good. A new optional field keeps [`VERSION`]; a change of meaning raises it.

mod convert;

use prost::Message;
use tonic::codegen::Bytes;

pub const VERSION: u32 = 1;
/// `rpc Follow(stream Report) returns (stream Order)`.
pub const PATH: &str = "/lowtide.Fleet/Follow";
/// The request header in which an agent names its node.
pub const NODE_HEADER: &str = "lowtide-node-bin";
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// HTTP/2's window, which bounds what piles up for a peer that has stopped reading.
pub const WINDOW_BYTES: u32 = 256 << 10;
const MAX_PORTS: usize = 4096;
const MAX_TEXT_CHARS: usize = 500;

#[derive(Clone, PartialEq, Message)]
pub struct Order {
    #[prost(uint32, tag = "1")]
    pub version: u32,
    #[prost(uint64, tag = "2")]
    epoch: u64,
    #[prost(uint64, tag = "3")]
    serial: u64,
    #[prost(fixed64, tag = "4")]
    session: u64,
    #[prost(uint64, tag = "5")]
    heard: u64,
    #[prost(uint64, tag = "6")]
    lease_ms: u64,
    #[prost(bool, tag = "7")]
    fail_safe: bool,
    #[prost(bool, tag = "8")]
    want_routes: bool,
    /// Each a [`PortOrder`], left encoded so that they can be counted before they take up memory.
    #[prost(bytes = "bytes", repeated, tag = "9")]
    ports: Vec<Bytes>,
    #[prost(message, optional, tag = "10")]
    routes: Option<Table>,
}

#[derive(Clone, PartialEq, Message)]
struct PortOrder {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(message, required, tag = "2")]
    desired: DesiredState,
    #[prost(bytes = "vec", repeated, tag = "3")]
    gateways: Vec<Vec<u8>>,
    #[prost(double, optional, tag = "4")]
    planned_watts: Option<f64>,
}

#[derive(Clone, PartialEq, Message)]
struct DesiredState {
    /// Absent for the original setting, and zero for sleep.
    #[prost(uint64, optional, tag = "1")]
    rate: Option<u64>,
    #[prost(bool, tag = "2")]
    drained: bool,
}

/// Rows of numbers, end to end. A route's row is `to`, `from + 1` and `port + 1`, with zero for none.
#[derive(Clone, PartialEq, Message)]
struct Table {
    #[prost(uint64, repeated, tag = "1")]
    cells: Vec<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Report {
    #[prost(uint32, tag = "1")]
    pub version: u32,
    #[prost(fixed64, tag = "2")]
    session: u64,
    #[prost(uint64, tag = "3")]
    sequence: u64,
    #[prost(uint64, tag = "4")]
    at: u64,
    #[prost(uint64, tag = "5")]
    measured_from: u64,
    #[prost(uint64, tag = "6")]
    measured_to: u64,
    #[prost(uint64, tag = "7")]
    epoch: u64,
    #[prost(uint64, tag = "8")]
    serial: u64,
    #[prost(fixed64, tag = "9")]
    fingerprint: u64,
    #[prost(uint32, tag = "10")]
    agent_state: u32,
    #[prost(bool, tag = "11")]
    has_hook: bool,
    /// Each an encoded [`PortReport`].
    #[prost(bytes = "bytes", repeated, tag = "12")]
    ports: Vec<Bytes>,
    #[prost(message, optional, tag = "13")]
    routes: Option<Table>,
    /// Rows of node and port.
    #[prost(message, optional, tag = "14")]
    native_routes: Option<Table>,
    /// Rows of node and bit/s.
    #[prost(message, optional, tag = "15")]
    pair_rates: Option<Table>,
    #[prost(string, optional, tag = "16")]
    fault: Option<String>,
}

#[derive(Clone, PartialEq, Message)]
struct PortReport {
    #[prost(string, tag = "1")]
    name: String,
    #[prost(bool, tag = "2")]
    admin_up: bool,
    #[prost(bool, tag = "3")]
    carrier: bool,
    #[prost(uint32, tag = "4")]
    carrier_changes: u32,
    #[prost(uint64, optional, tag = "5")]
    speed: Option<u64>,
    #[prost(uint64, repeated, tag = "6")]
    supported: Vec<u64>,
    #[prost(uint64, repeated, tag = "7")]
    peer_speeds: Vec<u64>,
    #[prost(bytes = "vec", repeated, tag = "8")]
    addresses: Vec<Vec<u8>>,
    #[prost(bool, tag = "9")]
    foreign_routes: bool,
    #[prost(bool, tag = "10")]
    control_path: bool,
    #[prost(string, optional, tag = "11")]
    miscabled: Option<String>,
    #[prost(uint64, optional, tag = "12")]
    rx: Option<u64>,
    #[prost(uint64, optional, tag = "13")]
    tx: Option<u64>,
    #[prost(message, required, tag = "14")]
    desired: DesiredState,
    #[prost(bool, tag = "15")]
    busy: bool,
    #[prost(string, optional, tag = "16")]
    fault: Option<String>,
}
