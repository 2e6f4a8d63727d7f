//! Between the state machines' messages and their wire form. What comes in is checked here.

use std::net::IpAddr;
use std::time::Duration;

use prost::Message;
use tonic::codegen::Bytes;

use super::{DesiredState, MAX_PORTS, MAX_TEXT_CHARS, Order, PortOrder, PortReport, Report, Table, VERSION};
use crate::model::{BitRate, Moment, NodeId, Watts};
use crate::protocol::messages::Drain;
use crate::protocol::messages::{self, AgentState, Route, RouteKey, Setting};
use crate::protocol::snapshot::PortState;

impl From<messages::Order> for Order {
    fn from(order: messages::Order) -> Self {
        let port = |port: messages::PortOrder| PortOrder {
            name: port.name,
            desired: port.desired.into(),
            gateways: port.gateways.iter().map(octets).collect(),
            planned_watts: port.planned_watts.map(|watts| watts.0),
        };
        Self {
            version: VERSION,
            epoch: order.epoch,
            serial: order.serial,
            session: order.session,
            heard: order.heard.0,
            lease_ms: u64::try_from(order.lease.as_millis()).unwrap_or(u64::MAX),
            fail_safe: order.fail_safe,
            want_routes: order.want_routes,
            ports: order.ports.into_iter().map(|each| port(each).encode_to_vec().into()).collect(),
            routes: Some(route_table(&order.routes)),
        }
    }
}

impl TryFrom<Order> for messages::Order {
    type Error = String;

    fn try_from(order: Order) -> Result<Self, String> {
        check_version(order.version)?;
        let ports = decode_ports(order.ports, |port: PortOrder| {
            Ok(messages::PortOrder {
                name: port.name,
                desired: port.desired.into(),
                gateways: addresses(&port.gateways)?,
                planned_watts: port.planned_watts.filter(|watts| watts.is_finite() && *watts >= 0.0).map(Watts),
            })
        })?;
        Ok(Self {
            epoch: order.epoch,
            serial: order.serial,
            session: order.session,
            heard: Moment(order.heard),
            lease: Duration::from_millis(order.lease_ms),
            fail_safe: order.fail_safe,
            want_routes: order.want_routes,
            routes: routes(order.routes.unwrap_or_default(), ports.len())?,
            ports,
        })
    }
}

impl From<messages::Report> for Report {
    fn from(report: messages::Report) -> Self {
        Self {
            version: VERSION,
            session: report.session,
            sequence: report.sequence,
            at: report.at.0,
            measured_from: report.measured_from.0,
            measured_to: report.measured_to.0,
            epoch: report.epoch,
            serial: report.serial,
            fingerprint: report.fingerprint,
            agent_state: match report.agent_state {
                AgentState::Observing => 0,
                AgentState::Applying => 1,
                AgentState::Leaving => 2,
                AgentState::FailingSafe => 3,
            },
            has_hook: report.has_hook,
            ports: report.ports.into_iter().map(|port| PortReport::from(port).encode_to_vec().into()).collect(),
            routes: report.routes.as_deref().map(route_table),
            native_routes: report.native_routes.map(|rows| table(&rows, |&(to, port)| [to.0.into(), port.into()])),
            pair_rates: Some(table(&report.pair_rates, |&(to, rate)| [to.0.into(), rate.0])),
            fault: report.fault.map(shorten),
        }
    }
}

impl TryFrom<Report> for messages::Report {
    type Error = String;

    fn try_from(report: Report) -> Result<Self, String> {
        check_version(report.version)?;
        let ports = decode_ports(report.ports, |port: PortReport| port.try_into())?;
        let native_route = |[to, port]: [u64; 2]| Some((node(to)?, port_index(port, ports.len())?));
        Ok(Self {
            session: report.session,
            sequence: report.sequence,
            at: Moment(report.at),
            measured_from: Moment(report.measured_from),
            measured_to: Moment(report.measured_to),
            epoch: report.epoch,
            serial: report.serial,
            fingerprint: report.fingerprint,
            agent_state: match report.agent_state {
                0 => AgentState::Observing,
                1 => AgentState::Applying,
                2 => AgentState::Leaving,
                3 => AgentState::FailingSafe,
                other => return Err(format!("the condition {other} is unknown")),
            },
            has_hook: report.has_hook,
            router: None,
            routes: report.routes.map(|table| routes(table, ports.len())).transpose()?,
            native_routes: report.native_routes.map(|table| rows(table, native_route)).transpose()?,
            pair_rates: rows(report.pair_rates.unwrap_or_default(), |[to, rate]| Some((node(to)?, BitRate(rate))))?,
            fault: report.fault.map(shorten),
            ports,
        })
    }
}

impl From<messages::PortReport> for PortReport {
    fn from(port: messages::PortReport) -> Self {
        let bps = |rate: BitRate| rate.0;
        Self {
            name: port.name,
            admin_up: port.state.admin_up,
            carrier: port.state.carrier,
            carrier_changes: port.state.carrier_changes,
            speed: port.state.speed.map(bps),
            supported: port.state.supported.into_iter().map(bps).collect(),
            peer_speeds: port.state.peer_speeds.into_iter().map(bps).collect(),
            addresses: port.state.addresses.iter().map(octets).collect(),
            foreign_routes: port.state.foreign_routes,
            control_path: port.state.control_path,
            miscabled: port.state.miscabled.map(shorten),
            rx: port.rx.map(bps),
            tx: port.tx.map(bps),
            desired: port.desired.into(),
            busy: port.busy,
            fault: port.fault.map(shorten),
        }
    }
}

impl TryFrom<PortReport> for messages::PortReport {
    type Error = String;

    fn try_from(port: PortReport) -> Result<Self, String> {
        Ok(Self {
            name: shorten(port.name),
            state: PortState {
                routing: None,
                admin_up: port.admin_up,
                carrier: port.carrier,
                carrier_changes: port.carrier_changes,
                speed: port.speed.map(BitRate),
                supported: port.supported.into_iter().map(BitRate).collect(),
                peer_speeds: port.peer_speeds.into_iter().map(BitRate).collect(),
                addresses: addresses(&port.addresses)?,
                foreign_routes: port.foreign_routes,
                control_path: port.control_path,
                miscabled: port.miscabled.map(shorten),
            },
            rx: port.rx.map(BitRate),
            tx: port.tx.map(BitRate),
            desired: port.desired.into(),
            busy: port.busy,
            fault: port.fault.map(shorten),
        })
    }
}

impl From<messages::DesiredState> for DesiredState {
    fn from(desired: messages::DesiredState) -> Self {
        let rate = match desired.setting {
            Setting::Original => None,
            Setting::Asleep => Some(0),
            Setting::Rate(rate) => Some(rate.0),
        };
        Self { rate, drained: desired.drain != Drain::Off }
    }
}

impl From<DesiredState> for messages::DesiredState {
    fn from(desired: DesiredState) -> Self {
        let setting = match desired.rate {
            None => Setting::Original,
            Some(0) => Setting::Asleep,
            Some(rate) => Setting::Rate(BitRate(rate)),
        };
        Self { setting, drain: if desired.drained { Drain::Full } else { Drain::Off } }
    }
}

fn check_version(version: u32) -> Result<(), String> {
    if version == VERSION { Ok(()) } else { Err(format!("a message has protocol version {version}, not {VERSION}")) }
}

fn decode_ports<Wire: Message + Default, Port>(
    ports: Vec<Bytes>,
    convert: impl Fn(Wire) -> Result<Port, String>,
) -> Result<Vec<Port>, String> {
    if ports.len() > MAX_PORTS {
        return Err(format!("a message lists {} ports, and the limit is {MAX_PORTS}", ports.len()));
    }
    ports.into_iter().map(|bytes| convert(Wire::decode(bytes).map_err(|error| error.to_string())?)).collect()
}

fn table<Row, const WIDTH: usize>(rows: &[Row], cells: impl Fn(&Row) -> [u64; WIDTH]) -> Table {
    Table { cells: rows.iter().flat_map(cells).collect() }
}

fn rows<Row, const WIDTH: usize>(table: Table, row: impl Fn([u64; WIDTH]) -> Option<Row>) -> Result<Vec<Row>, String> {
    let rows = table.cells.chunks(WIDTH).map(|cells| row(cells.try_into().ok()?));
    rows.collect::<Option<_>>().ok_or_else(|| "a message names a node or a port that is out of range".into())
}

fn route_table(routes: &[Route]) -> Table {
    table(routes, |route| {
        let from = route.key.from.map_or(0, |from| u64::from(from.0) + 1);
        [route.key.to.0.into(), from, route.port.map_or(0, |port| u64::from(port) + 1)]
    })
}

fn routes(table: Table, ports: usize) -> Result<Vec<Route>, String> {
    rows(table, |[to, from, port]| {
        let from = if from == 0 { None } else { Some(node(from - 1)?) };
        let port = if port == 0 { None } else { Some(port_index(port - 1, ports)?) };
        Some(Route { key: RouteKey { to: node(to)?, from }, port })
    })
}

fn node(cell: u64) -> Option<NodeId> {
    u32::try_from(cell).ok().map(NodeId)
}

fn port_index(cell: u64, ports: usize) -> Option<u16> {
    u16::try_from(cell).ok().filter(|&index| usize::from(index) < ports)
}

fn octets(address: &IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

fn addresses(list: &[Vec<u8>]) -> Result<Vec<IpAddr>, String> {
    let address = |octets: &[u8]| {
        let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
        v4.or(<[u8; 16]>::try_from(octets).map(IpAddr::from))
    };
    list.iter().map(|octets| address(octets).map_err(|_| "an address is neither IPv4 nor IPv6".into())).collect()
}

fn shorten(mut text: String) -> String {
    if let Some((end, _)) = text.char_indices().nth(MAX_TEXT_CHARS) {
        text.truncate(end);
    }
    text
}
