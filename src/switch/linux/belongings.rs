//! What admin-down deletes of the operator's, and how it is put back.

use serde::{Deserialize, Serialize};

use super::netlink::links::Link;
use super::netlink::wire::{self, Body};
use super::netlink::{Netlink, addresses, fib, neighbours};
use super::{Context, LinuxError};

const ROUTE_HEADER: usize = 12;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Belongings {
    /// IPv6 only: the kernel keeps the others.
    addresses: Vec<Saved>,
    /// The static ones.
    routes: Vec<Saved>,
    /// The permanent ones.
    #[serde(default)]
    neighbours: Vec<Saved>,
}

/// Kept as the netlink request that adds it again, so that no attribute is lost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Saved {
    prefix: ipnet::IpNet,
    request: Vec<u8>,
}

impl Belongings {
    pub fn read(netlink: &mut Netlink, link: &Link) -> Result<Self, LinuxError> {
        let (index, name) = (link.status.index, &link.name);
        let all = addresses::all(netlink).context(format_args!("read the addresses of {name}"))?;
        // The kernel lists the newest first.
        let own = all.into_iter().rev().filter(|address| address.index == index);
        let addresses = own.filter_map(|it| Some(Saved { prefix: it.net, request: it.replay? })).collect();

        let mut routes = Vec::new();
        for protocol in [libc::RTPROT_BOOT, libc::RTPROT_STATIC] {
            let visited = fib::visit_routes(netlink, Some(protocol), |route, message| {
                if let ([hop], None) = (route.hops.as_slice(), route.object)
                    && let Some(request) = fib::replay_request(message).filter(|_| hop.index == index)
                {
                    routes.push((hop.gateway.is_some(), Saved { prefix: route.slot.prefix, request }));
                }
            });
            visited.context(format_args!("read the static routes over {name}"))?;
        }
        // A gateway may be reachable only by one of the routes that have none.
        routes.sort_by_key(|&(has_gateway, _)| has_gateway);

        let mut neighbours =
            neighbours::permanent(netlink, index).context(format_args!("read the neighbours of {name}"))?;
        neighbours.sort_unstable();
        Ok(Self {
            addresses,
            routes: routes.into_iter().map(|(_, route)| route).collect(),
            neighbours: neighbours.into_iter().map(|(to, request)| Saved { prefix: to.into(), request }).collect(),
        })
    }

    /// Names what was missing. The port may have another index than when they were read.
    pub fn put_back(&self, netlink: &mut Netlink, link: &Link) -> Result<Vec<String>, LinuxError> {
        let (index, name) = (link.status.index, &link.name);
        let mut restored = Vec::new();
        for Saved { prefix, request } in &self.addresses {
            let added = addresses::replay(netlink, &with_index(request, index));
            if added.context(format_args!("give {name} its address {prefix} back"))? {
                restored.push(format!("{name}: restored the address {prefix}"));
            }
        }
        if !self.neighbours.is_empty() {
            let present =
                neighbours::permanent(netlink, index).context(format_args!("read the neighbours of {name}"))?;
            for saved in self.neighbours.iter().filter(|it| present.iter().all(|(to, _)| *to != it.prefix.addr())) {
                let to = saved.prefix.addr();
                neighbours::replay(netlink, &with_index(&saved.request, index))
                    .context(format_args!("give {name} its neighbour {to} back"))?;
                restored.push(format!("{name}: restored the neighbour {to}"));
            }
        }
        for Saved { prefix, request } in &self.routes {
            match fib::replay(netlink, &with_exit(request, index)) {
                Ok(true) => restored.push(format!("{name}: restored the static route to {prefix}")),
                Ok(false) => {}
                // Its gateway's subnet may have been removed since, and no retry would mend that.
                Err(error) => tracing::warn!(port = name, %prefix, %error, "cannot restore a static route"),
            }
        }
        Ok(restored)
    }
}

/// The headers of addresses and of neighbours hold the interface in the same place.
fn with_index(request: &[u8], index: u32) -> Vec<u8> {
    let mut request = request.to_vec();
    request.iter_mut().skip(4).zip(index.to_ne_bytes()).for_each(|(slot, byte)| *slot = byte);
    request
}

fn with_exit(route: &[u8], index: u32) -> Body {
    let header = Body::with_header(route.get(..ROUTE_HEADER).unwrap_or_default());
    wire::attributes(wire::after(route, ROUTE_HEADER)).fold(header, |request, (kind, value)| match kind {
        libc::RTA_OIF => request.u32(kind, index),
        _ => request.bytes(kind, value),
    })
}
