//! A bundle of links as one port of the controller's own making, so that routes, costs and loads know of no members.
//!
//! These ports follow the agent's in each report as it comes in, and leave each order before it goes out.

use crate::model::{Attachment, BitRate, Bundle, Port};
use crate::protocol::messages::{Order, PortReport, Report};
use crate::protocol::snapshot::PortState;

#[derive(Debug)]
pub struct BondPorts {
    /// The number of the agent's own ports.
    first: usize,
    /// Each one's name, and its members among those.
    bonds: Vec<(String, Vec<usize>)>,
}

impl BondPorts {
    pub fn append_to(ports: &mut Vec<Port>) -> Self {
        let mut this = Self { first: ports.len(), bonds: Vec::new() };
        for index in 0..this.first {
            let port = &ports[index];
            let Some(bundle) = port.bundle.as_ref().filter(|_| port.attachment != Attachment::Edge) else { continue };
            let name = Bundle::port_name(bundle);
            match this.bonds.iter_mut().find(|bond| bond.0 == name) {
                Some((_, members)) => members.push(index),
                None => {
                    ports.push(Port { name: name.clone(), attachment: Attachment::Edge, ..port.clone() });
                    this.bonds.push((name, vec![index]));
                }
            }
        }
        this
    }

    pub fn first(&self) -> usize {
        self.first
    }

    /// `None` for one of the agent's own ports.
    pub fn members(&self, port: usize) -> Option<&[usize]> {
        Some(&self.bonds.get(port.checked_sub(self.first)?)?.1)
    }

    pub fn add_to(&self, report: &mut Report) {
        if self.bonds.is_empty() {
            return;
        }
        let mut exits: Vec<_> = (0..self.first as u16).collect();
        for (name, members) in &self.bonds {
            members.iter().for_each(|&member| exits[member] = report.ports.len() as u16);
            let bond = as_one(name, &members.iter().map(|&member| &report.ports[member]).collect::<Vec<_>>());
            report.ports.push(bond);
        }
        let exit = |port: u16| exits.get(usize::from(port)).copied().unwrap_or(u16::MAX);
        report.routes.iter_mut().flatten().for_each(|route| route.port = route.port.map(exit));
        if let Some(routes) = &mut report.native_routes {
            routes.iter_mut().for_each(|route| route.1 = exit(route.1));
            routes.sort_unstable();
            routes.dedup();
        }
    }

    /// A route over any member takes the whole bond. It names the first, awake or not, so that it never has to change.
    pub fn remove_from(&self, order: &mut Order) {
        for (bond, (_, members)) in order.ports.split_off(self.first).into_iter().zip(&self.bonds) {
            members.iter().for_each(|&member| order.ports[member].gateways.clone_from(&bond.gateways));
        }
        for port in order.routes.iter_mut().filter_map(|route| route.port.as_mut()) {
            *port = self.members(usize::from(*port)).map_or(*port, |members| members[0] as u16);
        }
    }
}

/// Whether the port has carrier, and is in use by its bond if it has one. Without LACP, only the carrier tells.
pub fn is_distributing(state: &PortState) -> bool {
    state.carrier && (state.unservable.is_some() || state.member.as_ref().is_none_or(|member| member.distributing))
}

/// Each member reports its bond's addresses and routing, so any that is in use can speak for it.
fn as_one(name: &str, members: &[&PortReport]) -> PortReport {
    let in_use = || members.iter().filter(|port| is_distributing(&port.state));
    let speaker = &in_use().next().unwrap_or(&members[0]).state;
    let min_links = speaker.member.as_ref().map_or(1, |member| member.min_links.max(1));
    let sum = |rate: fn(&PortReport) -> Option<BitRate>| {
        members.iter().map(|port| rate(port).or((!is_distributing(&port.state)).then_some(BitRate::ZERO))).sum()
    };
    PortReport {
        name: name.to_owned(),
        state: PortState {
            admin_up: members.iter().any(|port| port.state.admin_up),
            carrier: in_use().count() >= min_links as usize,
            addresses: speaker.addresses.clone(),
            foreign_routes: members.iter().any(|port| port.state.foreign_routes),
            control_path: members.iter().any(|port| port.state.control_path),
            silent: speaker.silent && in_use().all(|port| port.state.silent),
            unservable: speaker.unservable.clone(),
            routing: speaker.routing.clone(),
            ..PortState::default()
        },
        rx: sum(|port| port.rx),
        tx: sum(|port| port.tx),
        lag: members.iter().map(|port| port.lag).max().unwrap_or_default(),
        ..PortReport::default()
    }
}
