//! The operator's static routes, which admin-down deletes. They are kept at hand, because the kernel walks its whole
//! table to list them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::netlink::fib::{self, KernelRoute, Slot};

/// For all interfaces together; about 3 MiB.
pub const MAX_STATIC_ROUTES: usize = 16_384;

#[derive(Clone, Debug, Default)]
pub struct StaticRoutes {
    requests: BTreeMap<Key, Vec<u8>>,
    /// The interfaces of those that found no room.
    incomplete: BTreeSet<u32>,
}

/// The interface, the gateway and the rest.
type Key = (u32, Option<IpAddr>, Slot);

impl StaticRoutes {
    /// Whether it is one that is kept: static, with one next hop.
    pub fn concerns(route: &KernelRoute) -> bool {
        key(route).is_some()
    }

    pub fn add(&mut self, route: &KernelRoute, message: &[u8]) {
        let Some(key) = key(route) else { return };
        if self.requests.len() < MAX_STATIC_ROUTES {
            self.requests.extend(fib::replay_request(message).map(|request| (key, request)));
        } else {
            self.incomplete.insert(key.0);
        }
    }

    pub fn remove(&mut self, route: &KernelRoute) {
        key(route).and_then(|key| self.requests.remove(&key));
    }

    /// For a route that another has replaced, which the kernel's event does not name.
    pub fn vacate(&mut self, slot: Slot) {
        self.requests.retain(|key, _| key.2 != slot);
    }

    pub fn is_complete(&self, index: u32) -> bool {
        !self.incomplete.contains(&index)
    }

    /// Each with the request that adds it again. Those without a gateway come first, as a gateway may need one.
    pub fn over(&self, index: u32) -> Vec<(IpNet, Vec<u8>)> {
        let own = self.requests.iter().filter(|(key, _)| key.0 == index);
        own.map(|(key, request)| (key.2.prefix, request.clone())).collect()
    }
}

fn key(route: &KernelRoute) -> Option<Key> {
    match (route.protocol, route.hops.as_slice(), route.object) {
        (libc::RTPROT_BOOT | libc::RTPROT_STATIC, [hop], None) => Some((hop.index, hop.gateway, route.slot)),
        _ => None,
    }
}
