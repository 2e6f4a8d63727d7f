//! A report, to and from its wire form.

use std::time::Duration;

use prost::Message;

use super::fields::{
    VERSION, addresses, check_version, decode_ports, node, octets, port_index, route_table, routes, rows, shorten,
    table,
};
use super::generated::{AgentState, BondMember, PortReport, PortRouting, Report, RouterState};
use crate::model::{BitRate, Moment};
use crate::protocol::messages;
use crate::protocol::snapshot::{self, PortState};

/// A drain waits this much longer, so an agent must not be able to make it endless.
const LONGEST_LAG: Duration = Duration::from_secs(60);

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
            file: report.file.map(Into::into),
            agent_state: AgentState::from(report.agent_state).into(),
            has_hook: report.has_hook,
            router: report.router.map(|router| RouterState { no_transit: router.no_transit, asn: router.asn }),
            ports: report.ports.into_iter().map(|port| PortReport::from(port).encode_to_vec().into()).collect(),
            routes: report.routes.as_deref().map(route_table),
            native_routes: report.native_routes.map(|rows| table(&rows, |&(to, port)| [to.0.into(), port.into()])),
            unsteerable: (!report.unsteerable.is_empty()).then(|| table(&report.unsteerable, |to| [to.0.into()])),
            routes_pending: report.routes_pending,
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
            file: report.file.map(|file| file.convert(ports.len())).transpose()?,
            agent_state: agent_state(report.agent_state)?,
            has_hook: report.has_hook,
            router: report
                .router
                .map(|router| snapshot::RouterState { no_transit: router.no_transit, asn: router.asn }),
            routes: report.routes.map(|table| routes(table, ports.len())).transpose()?,
            native_routes: report.native_routes.map(|table| rows(table, native_route)).transpose()?,
            unsteerable: rows(report.unsteerable.unwrap_or_default(), |[to]| node(to))?,
            routes_pending: report.routes_pending,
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
            silent: port.state.silent,
            module_low_power: port.state.module_low_power,
            unservable: port.state.unservable.map(shorten),
            routing: port.state.routing.map(Into::into),
            member: port.state.member.map(|snapshot::BondMember { bond, distributing, min_links }| BondMember {
                bond,
                distributing,
                min_links,
            }),
            rx: port.rx.map(bps),
            tx: port.tx.map(bps),
            lag_ms: u64::try_from(port.lag.as_millis()).unwrap_or(u64::MAX),
            dropping: port.dropping,
            original_speed: port.state.original_speed.map(bps),
            desired: Some(port.desired.into()),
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
                admin_up: port.admin_up,
                carrier: port.carrier,
                carrier_changes: port.carrier_changes,
                speed: port.speed.map(BitRate),
                original_speed: port.original_speed.map(BitRate),
                supported: port.supported.into_iter().map(BitRate).collect(),
                peer_speeds: port.peer_speeds.into_iter().map(BitRate).collect(),
                addresses: addresses(&port.addresses)?,
                foreign_routes: port.foreign_routes,
                control_path: port.control_path,
                miscabled: port.miscabled.map(shorten),
                silent: port.silent,
                module_low_power: port.module_low_power,
                unservable: port.unservable.map(shorten),
                routing: port.routing.map(TryInto::try_into).transpose()?,
                member: port.member.map(|BondMember { bond, distributing, min_links }| snapshot::BondMember {
                    bond: shorten(bond),
                    distributing,
                    min_links,
                }),
            },
            rx: port.rx.map(BitRate),
            tx: port.tx.map(BitRate),
            lag: Duration::from_millis(port.lag_ms).min(LONGEST_LAG),
            dropping: port.dropping,
            desired: port.desired.unwrap_or_default().into(),
            busy: port.busy,
            fault: port.fault.map(shorten),
        })
    }
}

impl From<snapshot::PortRouting> for PortRouting {
    fn from(routing: snapshot::PortRouting) -> Self {
        Self {
            adjacent: routing.adjacent,
            cost: routing.cost,
            costed_out: routing.costed_out,
            max_extra_cost: routing.max_extra_cost,
            undrainable: routing.undrainable.map(shorten),
        }
    }
}

impl TryFrom<PortRouting> for snapshot::PortRouting {
    type Error = String;

    fn try_from(routing: PortRouting) -> Result<Self, String> {
        if routing.cost.checked_add(routing.max_extra_cost).is_none() {
            return Err(format!("a port's cost of {} cannot rise by {}", routing.cost, routing.max_extra_cost));
        }
        Ok(Self {
            adjacent: routing.adjacent,
            cost: routing.cost,
            costed_out: routing.costed_out,
            max_extra_cost: routing.max_extra_cost,
            undrainable: routing.undrainable.map(shorten),
        })
    }
}

impl From<messages::AgentState> for AgentState {
    fn from(state: messages::AgentState) -> Self {
        match state {
            messages::AgentState::Observing => Self::Observing,
            messages::AgentState::Applying => Self::Applying,
            messages::AgentState::Leaving => Self::Leaving,
            messages::AgentState::FailingSafe => Self::FailingSafe,
        }
    }
}

fn agent_state(number: i32) -> Result<messages::AgentState, String> {
    Ok(match AgentState::try_from(number).map_err(|_| format!("the agent state {number} is unknown"))? {
        AgentState::Observing => messages::AgentState::Observing,
        AgentState::Applying => messages::AgentState::Applying,
        AgentState::Leaving => messages::AgentState::Leaving,
        AgentState::FailingSafe => messages::AgentState::FailingSafe,
    })
}
