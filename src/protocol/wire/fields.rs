//! The fields that orders and reports share, and the limits on what comes in.

use std::net::IpAddr;

use prost::Message;
use prost::bytes::Bytes;

use super::generated::{DesiredState, Table};
use crate::model::{BitRate, NodeId};
use crate::protocol::messages::{self, Drain, Route, RouteKey, Setting};

pub const VERSION: u32 = 1;
const MAX_PORTS: usize = 4096;
const MAX_TEXT_CHARS: usize = 500;

impl From<messages::DesiredState> for DesiredState {
    fn from(desired: messages::DesiredState) -> Self {
        let rate = match desired.setting {
            Setting::Original => None,
            Setting::Asleep => Some(0),
            Setting::Rate(rate) => Some(rate.0),
        };
        let extra_cost = match desired.drain {
            Drain::ExtraCost(cost) => Some(cost),
            Drain::Off | Drain::Full => None,
        };
        Self { rate, drained: desired.drain != Drain::Off, extra_cost }
    }
}

impl From<DesiredState> for messages::DesiredState {
    fn from(desired: DesiredState) -> Self {
        let setting = match desired.rate {
            None => Setting::Original,
            Some(0) => Setting::Asleep,
            Some(rate) => Setting::Rate(BitRate(rate)),
        };
        let drain = if desired.drained { desired.extra_cost.map_or(Drain::Full, Drain::ExtraCost) } else { Drain::Off };
        Self { setting, drain }
    }
}

pub fn check_version(version: u32) -> Result<(), String> {
    if version == VERSION { Ok(()) } else { Err(format!("a message has protocol version {version}, not {VERSION}")) }
}

pub fn decode_ports<Wire: Message + Default, Port>(
    ports: Vec<Bytes>,
    convert: impl Fn(Wire) -> Result<Port, String>,
) -> Result<Vec<Port>, String> {
    if ports.len() > MAX_PORTS {
        return Err(format!("a message lists {} ports, and the limit is {MAX_PORTS}", ports.len()));
    }
    ports.into_iter().map(|bytes| convert(Wire::decode(bytes).map_err(|error| error.to_string())?)).collect()
}

pub fn table<Row, const WIDTH: usize>(rows: &[Row], cells: impl Fn(&Row) -> [u64; WIDTH]) -> Table {
    Table { cells: rows.iter().flat_map(cells).collect() }
}

pub fn rows<Row, const WIDTH: usize>(
    table: Table,
    row: impl Fn([u64; WIDTH]) -> Option<Row>,
) -> Result<Vec<Row>, String> {
    let rows = table.cells.chunks(WIDTH).map(|cells| row(cells.try_into().ok()?));
    rows.collect::<Option<_>>().ok_or_else(|| "a message names a node or a port that is out of range".into())
}

pub fn route_table(routes: &[Route]) -> Table {
    table(routes, |route| {
        let from = route.key.from.map_or(0, |from| u64::from(from.0) + 1);
        [route.key.to.0.into(), from, route.port.map_or(0, |port| u64::from(port) + 1)]
    })
}

pub fn routes(table: Table, ports: usize) -> Result<Vec<Route>, String> {
    rows(table, |[to, from, port]| {
        let from = if from == 0 { None } else { Some(node(from - 1)?) };
        let port = if port == 0 { None } else { Some(port_index(port - 1, ports)?) };
        Some(Route { key: RouteKey { to: node(to)?, from }, port })
    })
}

pub fn node(cell: u64) -> Option<NodeId> {
    u32::try_from(cell).ok().map(NodeId)
}

pub fn port_index(cell: u64, ports: usize) -> Option<u16> {
    u16::try_from(cell).ok().filter(|&index| usize::from(index) < ports)
}

pub fn octets(address: &IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

pub fn addresses(list: &[Vec<u8>]) -> Result<Vec<IpAddr>, String> {
    let address = |octets: &[u8]| {
        let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
        v4.or(<[u8; 16]>::try_from(octets).map(IpAddr::from))
    };
    list.iter().map(|octets| address(octets).map_err(|_| "an address is neither IPv4 nor IPv6".into())).collect()
}

pub fn shorten(mut text: String) -> String {
    if let Some((end, _)) = text.char_indices().nth(MAX_TEXT_CHARS) {
        text.truncate(end);
    }
    text
}
