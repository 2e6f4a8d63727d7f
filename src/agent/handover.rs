//! What an agent leaves to the next one on its box, which goes on in the same session and under the same lease.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::port::HeldPort;
use super::{Agent, AgentAction};
use crate::model::{Moment, Network, NodeId};
use crate::protocol::file_summary::{FileSummary, NodeSummary, PortSummary, match_nodes};
use crate::protocol::messages::{DesiredState, Route, RouteKey};

/// One build writes this and a later one reads it, so a new field needs a default. Ports go by name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Handover {
    node: String,
    session: u64,
    sequence: u64,
    epoch: u64,
    serial: u64,
    lease_until: Option<Moment>,
    report_routes: bool,
    controller_reads_summary: bool,
    ports: BTreeMap<String, HeldPort>,
    nodes: Vec<NodeSummary>,
    /// The destination and any source, as positions in `nodes`, and the port.
    routes: Vec<(u32, Option<u32>, String)>,
}

impl Handover {
    /// By name: the ports that are not as the operator left them, and what may be in force on each.
    pub fn held_ports(&self) -> BTreeMap<String, DesiredState> {
        let states = self.ports.iter().map(|(name, port)| (name.clone(), port.in_force()));
        states.filter(|(_, state)| *state != DesiredState::default()).collect()
    }

    pub fn holds_state(&self) -> bool {
        !self.routes.is_empty() || !self.held_ports().is_empty()
    }

    /// Fails with what an agent that has this file could not take up.
    pub fn check(&self, network: &Network, node: NodeId) -> Result<(), String> {
        if network.node(node).name != self.node {
            return Err(format!("this box was the node {}", self.node));
        }
        let ports = network.ports_of(node);
        for (name, held) in self.ports.iter().filter(|(_, held)| held.states().any(|it| it != DesiredState::default()))
        {
            let port = ports.iter().find(|port| port.name == *name).map(|port| PortSummary::of(network, port));
            if !port.is_some_and(|port| held.states().all(|state| port.permits(state.setting))) {
                return Err(format!("the network file does not allow the state of {name}"));
            }
        }
        let names: Vec<_> = ports.iter().map(|port| &*port.name).collect();
        let routes = self.routes_in(&FileSummary::without_ports(network).nodes, &names);
        routes.map(drop).ok_or_else(|| "the network file lacks a node or a port that routes use".into())
    }

    fn routes_in(&self, nodes: &[NodeSummary], ports: &[&str]) -> Option<BTreeMap<RouteKey, u16>> {
        let (nodes, ports) = (match_nodes(&self.nodes, nodes), BTreeMap::from_iter(ports.iter().copied().zip(0..)));
        let node = |index: u32| *nodes.get(index as usize)?;
        let route = |(to, from, port): &(u32, Option<u32>, String)| {
            let from = from.map_or(Some(None), |from| node(from).map(Some))?;
            Some((RouteKey { to: node(*to)?, from }, *ports.get(&**port)?))
        };
        self.routes.iter().map(route).collect()
    }
}

impl Agent {
    /// After [`super::AgentEvent::HandOver`], once no call is running and no fail-safe is under way.
    pub fn handover(&self) -> Option<Handover> {
        if !self.is_handing_over() || self.ports.iter().any(|port| port.is_calling()) {
            return None;
        }
        let route = |(key, &port): (&RouteKey, &u16)| {
            (key.to.0, key.from.map(|from| from.0), self.ports[usize::from(port)].spec.name.clone())
        };
        Some(Handover {
            node: self.name.clone(),
            session: self.session,
            sequence: self.sequence,
            epoch: self.epoch,
            serial: self.serial,
            lease_until: self.lease_until,
            report_routes: self.report_routes,
            controller_reads_summary: self.file.controller_reads_summary,
            ports: self.ports.iter().map(|port| (port.spec.name.clone(), port.held())).collect(),
            nodes: self.file.summary.nodes.clone(),
            routes: self.routes.iter().map(route).collect(),
        })
    }

    pub(super) fn is_handing_over(&self) -> bool {
        self.wants_to_hand_over && self.fail_safe.is_none() && self.stop_by.is_none()
    }

    /// Tells the switch of the gateways and routes that it holds already, and changes none.
    pub(super) fn take_up(&mut self, mut handover: Handover, actions: &mut Vec<AgentAction>) {
        let names: Vec<_> = self.ports.iter().map(|port| &*port.spec.name).collect();
        self.routes = handover.routes_in(&self.file.summary.nodes, &names).unwrap_or_default();
        (self.session, self.sequence) = (handover.session, handover.sequence);
        (self.epoch, self.serial) = (handover.epoch, handover.serial);
        (self.lease_until, self.report_routes) = (handover.lease_until, handover.report_routes);
        self.file.controller_reads_summary = handover.controller_reads_summary;
        for (index, port) in self.ports.iter_mut().enumerate() {
            handover.ports.remove(&port.spec.name).into_iter().for_each(|held| port.take_up(held));
            if !port.gateways.is_empty() {
                actions.push(AgentAction::SetGateways { port: index, gateways: port.gateways.clone() });
            }
        }
        if !self.routes.is_empty() {
            let routes = self.routes.iter().map(|(&key, &port)| Route { key, port: Some(port) });
            actions.push(AgentAction::SetRoutes(routes.collect()));
        }
    }
}
