//! The operator's static routes, which admin-down deletes. They are kept at hand, because the kernel walks its whole
//! table to list them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::netlink::fib::{self, KernelRoute, Slot};
use super::netlink::{self, Netlink};

/// For all interfaces together; about 3 MiB.
pub const MAX_STATIC_ROUTES: usize = 16_384;

#[derive(Clone, Debug, Default)]
pub struct StaticRoutes {
    requests: BTreeMap<Key, Vec<u8>>,
    /// The interfaces of those that found no room.
    incomplete: BTreeSet<u32>,
}

/// With the interface and the gateway.
type Key = (Slot, u32, Option<IpAddr>);

impl StaticRoutes {
    /// Walks the whole table.
    pub fn read(netlink: &mut Netlink) -> netlink::Result<Self> {
        let mut routes = Self::default();
        fib::visit_routes(netlink, None, |route, message| routes.add(&route, message))?;
        Ok(routes)
    }

    /// Whether it is one that is kept: static, with one next hop.
    pub fn concerns(route: &KernelRoute) -> bool {
        key(route).is_some()
    }

    pub fn add(&mut self, route: &KernelRoute, message: &[u8]) {
        let Some(key) = key(route) else { return };
        if self.requests.len() < MAX_STATIC_ROUTES {
            self.requests.extend(fib::replay_request(message).map(|request| (key, request)));
        } else {
            self.incomplete.insert(key.1);
        }
    }

    pub fn remove(&mut self, route: &KernelRoute) {
        key(route).and_then(|key| self.requests.remove(&key));
    }

    /// For a route that another has replaced, which the kernel's event does not name.
    pub fn vacate(&mut self, slot: Slot) {
        self.requests.extract_if((slot, 0, None)..(slot, u32::MAX, None), |_, _| true).for_each(drop);
    }

    pub fn is_complete(&self, index: u32) -> bool {
        !self.incomplete.contains(&index)
    }

    /// Each with the request that adds it again. Those without a gateway come first, as a gateway may need one.
    pub fn over(&self, index: u32) -> Vec<(IpNet, Vec<u8>)> {
        let mut own: Vec<_> = self.requests.iter().filter(|(key, _)| key.1 == index).collect();
        own.sort_by_key(|(key, _)| key.2.is_some());
        own.into_iter().map(|(key, request)| (key.0.prefix, request.clone())).collect()
    }
}

fn key(route: &KernelRoute) -> Option<Key> {
    match (route.protocol, route.hops.as_slice(), route.object) {
        (libc::RTPROT_BOOT | libc::RTPROT_STATIC, [hop], None) => Some((route.slot, hop.index, hop.gateway)),
        _ => None,
    }
}
