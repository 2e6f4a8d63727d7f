//! What admin-down deletes of the operator's, and how it is put back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::netlink::addresses::Address;
use super::netlink::links::{self, Link};
use super::netlink::wire::{self, Body};
use super::netlink::{Netlink, addresses, fib, neighbours};
use super::routed::Stack;
use super::static_routes::StaticRoutes;
use super::{Context, Kernel, LinuxError};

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
    /// The VLANs above a port go down with it, and all come up with it. `None` for one that was shut down.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    vlans: BTreeMap<String, Option<Belongings>>,
}

/// Kept as the netlink request that adds it again, so that no attribute is lost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Saved {
    prefix: ipnet::IpNet,
    request: Vec<u8>,
}

impl Belongings {
    pub fn read(kernel: &mut Kernel, port: &Link) -> Result<Self, LinuxError> {
        let name = &port.name;
        let links = links::all(&mut kernel.netlink).context(format_args!("read the VLANs of {name}"))?;
        let all = addresses::all(&mut kernel.netlink).context(format_args!("read the addresses of {name}"))?;
        let mut belongings = Self::of_interface(kernel, port, &all)?;
        // A bond stays up, and so do the VLANs on it.
        let is_bonded = port.member.is_some();
        let above = if is_bonded { Vec::new() } else { Stack::above(port, &links, &all).interfaces.split_off(1) };
        for vlan in links.iter().filter(|it| above.contains(&it.status.index) && it.kind.as_deref() == Some("vlan")) {
            let own = if vlan.status.admin_up { Some(Self::of_interface(kernel, vlan, &all)?) } else { None };
            belongings.vlans.insert(vlan.name.clone(), own);
        }
        Ok(belongings)
    }

    /// Names what was missing. The port may have another index than when they were read.
    pub fn put_back(&self, netlink: &mut Netlink, port: &Link) -> Result<Vec<String>, LinuxError> {
        let mut restored = self.give_to(netlink, port)?;
        for (name, belongings) in &self.vlans {
            match (links::named(netlink, name).context(format_args!("read {name}"))?, belongings) {
                (Some(vlan), Some(belongings)) if vlan.status.admin_up => {
                    restored.extend(belongings.give_to(netlink, &vlan)?)
                }
                (Some(vlan), None) if vlan.status.admin_up => {
                    links::set_admin(netlink, vlan.status.index, false)
                        .context(format_args!("shut {name} down again"))?;
                    restored.push(format!("{name}: shut it down again"));
                }
                _ => {}
            }
        }
        Ok(restored)
    }

    fn of_interface(kernel: &mut Kernel, link: &Link, all: &[Address]) -> Result<Self, LinuxError> {
        let (index, name, netlink) = (link.status.index, &link.name, &mut kernel.netlink);
        // The kernel lists the newest first.
        let own = all.iter().rev().filter(|address| address.index == index);
        let addresses = own.filter_map(|it| Some(Saved { prefix: it.net, request: it.replay.clone()? })).collect();
        let routes = match &kernel.listener {
            Some(listener) => listener.static_routes(index),
            None => {
                StaticRoutes::read(netlink).context(format_args!("read the static routes over {name}"))?.over(index)
            }
        };
        let mut neighbours =
            neighbours::permanent(netlink, index).context(format_args!("read the neighbours of {name}"))?;
        neighbours.sort_unstable();
        Ok(Self {
            addresses,
            routes: routes.into_iter().map(|(prefix, request)| Saved { prefix, request }).collect(),
            neighbours: neighbours.into_iter().map(|(to, request)| Saved { prefix: to.into(), request }).collect(),
            vlans: BTreeMap::new(),
        })
    }

    fn give_to(&self, netlink: &mut Netlink, link: &Link) -> Result<Vec<String>, LinuxError> {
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
