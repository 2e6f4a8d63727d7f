//! The way from this box to its controllers.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};

use super::netlink::{Netlink, addresses, fib, links};
use super::poller::lock;
use super::routed::Stack;
use crate::formats::config::Config;
use crate::model::Attachment;

/// The controllers' addresses, as far as they are known.
#[derive(Clone, Debug)]
pub struct Controllers(Arc<Mutex<Vec<Controller>>>);

/// Its `host:port`, and what that resolves to.
type Controller = (String, Vec<IpAddr>);

/// The address to dial a controller from, where the way there leaves by a listed port: one within the node's prefixes.
/// The kernel would choose the port's own, which the others cannot reach once that port sleeps or retrains.
pub fn control_source(config: &Config, controller: IpAddr) -> Option<IpAddr> {
    let node = config.node?;
    let mut netlink = Netlink::route().ok()?;
    let ports = config.network.ports_of(node);
    let ends_a_link = |name: &str| ports.iter().any(|it| it.name == name && it.attachment != Attachment::Edge);
    let (links, addresses) = (links::all(&mut netlink).ok()?, addresses::all(&mut netlink).ok()?);
    let stacks = links.iter().filter(|link| ends_a_link(&link.name)).map(|link| Stack::above(link, &links, &addresses));
    let managed: Vec<_> = stacks.flat_map(|stack| stack.interfaces).collect();
    let (_, exits) = way_to(&mut netlink, controller)?;
    if !exits.iter().any(|index| managed.contains(index)) {
        return None;
    }
    let prefixes = &config.network.node(node).prefixes;
    let own = addresses.into_iter().filter(|it| it.usable && !managed.contains(&it.index));
    own.map(|address| address.net.addr())
        .find(|address| address.is_ipv6() == controller.is_ipv6() && prefixes.iter().any(|it| it.contains(address)))
}

impl Controllers {
    pub fn new(config: &Config) -> Self {
        let literal = |name: &String| name.parse::<SocketAddr>().iter().map(SocketAddr::ip).collect();
        let names = config.fleet.iter().flat_map(|fleet| &fleet.controllers);
        Self(Arc::new(Mutex::new(names.map(|name| (name.clone(), literal(name))).collect())))
    }

    /// Asks the resolver, which may take seconds. A name that fails keeps its last addresses.
    pub fn resolve(&self) {
        let mut controllers = lock(&self.0).clone();
        for (name, addresses) in &mut controllers {
            if let Ok(found) = name.to_socket_addrs() {
                *addresses = found.map(|address| address.ip()).collect();
            }
        }
        *lock(&self.0) = controllers;
    }

    /// The interfaces that lead to a controller by a route that is not of our `protocol`.
    pub fn foreign_exits(&self, netlink: &mut Netlink, protocol: u8) -> Vec<u32> {
        let controllers = lock(&self.0);
        let ways = controllers.iter().flat_map(|(_, addresses)| addresses).filter_map(|&it| way_to(netlink, it));
        ways.filter(|&(owner, _)| owner != protocol).flat_map(|(_, exits)| exits).collect()
    }
}

/// The protocol of the route to an address, and its interfaces.
fn way_to(netlink: &mut Netlink, address: IpAddr) -> Option<(u8, Vec<u32>)> {
    let route = fib::lookup(netlink, address).ok()?;
    let hops = match route.object {
        Some(id) if route.lacks_hops() => fib::next_hops_of(netlink, id).ok()?,
        _ => route.hops,
    };
    Some((route.protocol, hops.iter().map(|hop| hop.index).collect()))
}
