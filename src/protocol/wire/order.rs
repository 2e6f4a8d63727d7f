//! An order, to and from its wire form.

use std::time::Duration;

use prost::Message;

use super::fields::{VERSION, addresses, check_version, decode_ports, octets, route_table, routes};
use super::generated::{Order, PortOrder};
use crate::model::{Moment, Watts};
use crate::protocol::messages;

impl From<messages::Order> for Order {
    fn from(order: messages::Order) -> Self {
        let port = |port: messages::PortOrder| PortOrder {
            name: port.name,
            desired: Some(port.desired.into()),
            gateways: port.gateways.iter().map(octets).collect(),
            planned_watts: port.planned_watts.map(|watts| watts.0),
            slot: port.slot,
        };
        let millis = |span: Duration| u64::try_from(span.as_millis()).unwrap_or(u64::MAX);
        Self {
            version: VERSION,
            epoch: order.epoch,
            serial: order.serial,
            session: order.session,
            heard: order.heard.0,
            lease_ms: millis(order.lease),
            fingerprint: order.fingerprint,
            slot_time_ms: order.slot_time.map(millis),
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
                desired: port.desired.unwrap_or_default().into(),
                gateways: addresses(&port.gateways)?,
                planned_watts: port.planned_watts.filter(|watts| watts.is_finite() && *watts >= 0.0).map(Watts),
                slot: port.slot,
            })
        })?;
        Ok(Self {
            epoch: order.epoch,
            serial: order.serial,
            session: order.session,
            heard: Moment(order.heard),
            lease: Duration::from_millis(order.lease_ms),
            fingerprint: order.fingerprint,
            slot_time: order.slot_time_ms.map(Duration::from_millis),
            fail_safe: order.fail_safe,
            want_routes: order.want_routes,
            routes: routes(order.routes.unwrap_or_default(), ports.len())?,
            ports,
        })
    }
}
