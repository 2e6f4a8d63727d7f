//! Reads the ports back. A sample is one dump of the links; the rest is read again only when it may have changed.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::Kernel;
use super::drivers::{self, Family};
use super::events::Changes;
use super::membership::Membership;
use super::netlink::addresses::{self, Address, is_link_local};
use super::netlink::ethtool::full_duplex_speeds;
use super::netlink::links::{self, LinkStatus};
use super::netlink::queues;
use super::routed::{Routed, Stack};
use crate::model::Port;
use crate::protocol::snapshot::PortReading;

/// Drivers learn the speed and the peer's modes a little after the carrier, and send no event for it.
const SETTLING: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Reader {
    by_name: BTreeMap<String, usize>,
    pub ports: Vec<KnownPort>,
    /// The ports as the network file has them, for their bundles.
    pub listed: Vec<Port>,
    addresses_stale: bool,
}

#[derive(Clone, Debug, Default)]
pub struct KnownPort {
    /// `None` while the port is missing.
    pub status: Option<LinkStatus>,
    /// `None` while the port is missing.
    pub stack: Option<Stack>,
    /// See [`Membership::read`].
    pub member: Option<Result<Membership, String>>,
    /// All but what depends on routes and on LLDP.
    pub reading: PortReading,
    /// Whether the driver has been asked for its link modes since the tuner last looked.
    pub modes_fresh: bool,
    family: Family,
    /// By the driver, which does not count what its queue drops.
    tx_dropped: u64,
    changed: Option<Instant>,
    modes_stale: bool,
}

impl Reader {
    pub fn new(names: &[String]) -> Self {
        let by_name = names.iter().cloned().zip(0..).collect();
        Self { by_name, ports: vec![KnownPort::default(); names.len()], listed: Vec::new(), addresses_stale: true }
    }

    /// Says whether the status of any port, or what is above it, has changed.
    pub fn read(&mut self, kernel: &mut Kernel, changes: &Changes) -> bool {
        let mut links = links::all(&mut kernel.netlink).unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot list the interfaces");
            Vec::new()
        });
        let mut found = vec![None; self.ports.len()];
        for link in &mut links {
            if let Some(&port) = self.by_name.get(&link.name) {
                // The kernel acts on carrier once a second, or, since Linux 6.8, when asked about that one link.
                if link.status.carrier != link.status.running
                    && let Ok(Some(settled)) = links::named(&mut kernel.netlink, &link.name)
                {
                    *link = settled;
                }
                found[port] = Some(&*link);
            }
        }
        let mut any_changed = false;
        for (port, link) in self.ports.iter_mut().zip(found) {
            any_changed |= port.status != link.map(|link| link.status);
            match link {
                Some(link) => port.update(kernel, link, changes),
                None => *port = KnownPort::default(),
            }
        }
        any_changed |= self.read_bonds(&links);
        if self.addresses_stale || any_changed || changes.addresses || changes.everything {
            any_changed |= self.read_stacks(kernel, &links);
        }
        any_changed
    }

    /// Adds the drops of these ports to the last reading, which takes a dump of the queues.
    pub fn read_drops(&mut self, kernel: &mut Kernel, is_wanted: impl Fn(usize) -> bool) {
        let queues = (0..self.ports.len()).any(&is_wanted).then(|| queues::drops(&mut kernel.netlink).ok()).flatten();
        for (index, port) in self.ports.iter_mut().enumerate() {
            let known = queues.as_ref().zip(port.status).filter(|_| is_wanted(index));
            let queued = known.map(|(queues, status)| queues.get(&status.index).copied().unwrap_or(0));
            port.reading.tx_dropped = queued.map(|queued| port.tx_dropped.wrapping_add(queued.into()));
        }
    }

    /// For a change of our own, whose event may come after the next sample.
    pub fn doubt(&mut self, port: usize) {
        if let Some(port) = self.ports.get_mut(port) {
            port.modes_stale = true;
        }
    }

    /// The kernel sends no event when the far end's LACP state changes. Says whether a port has become one to serve, or
    /// one to leave alone.
    fn read_bonds(&mut self, links: &[links::Link]) -> bool {
        let mut any_changed = false;
        for (index, port) in self.ports.iter_mut().enumerate() {
            let link = links.iter().find(|link| Some(link.status) == port.status);
            let member = link.and_then(|link| Membership::read(link, &self.listed, links));
            any_changed |= member.as_ref().map(Result::is_ok) != port.member.as_ref().map(Result::is_ok);
            port.member = member;
            port.reading.state.member = port.membership().map(|member| member.state.clone());
            let is_bundled = self.listed.get(index).is_some_and(|port| port.bundle.is_some());
            port.reading.state.unservable = port.member.clone().filter(|_| is_bundled).and_then(Result::err);
        }
        any_changed
    }

    /// Says whether any has changed.
    fn read_stacks(&mut self, kernel: &mut Kernel, links: &[links::Link]) -> bool {
        let all = addresses::all(&mut kernel.netlink);
        self.addresses_stale = all.is_err();
        let Ok(all) = all else { return false };
        let mut any_changed = false;
        for port in &mut self.ports {
            let link = links.iter().find(|link| Some(link.status) == port.status);
            let stack = link.map(|link| Stack::above(link, links, &all).unless(port.member.as_ref()));
            any_changed |= stack != port.stack;
            port.stack = stack;
            port.reading.state.addresses = port.routed().map(|it| next_hops(&all, it.status.index)).unwrap_or_default();
        }
        any_changed
    }
}

impl KnownPort {
    /// The port, and all that sends by it.
    pub fn interfaces(&self) -> &[u32] {
        self.stack.as_ref().map_or(&[], |stack| &stack.interfaces)
    }

    pub fn routed(&self) -> Option<&Routed> {
        self.stack.as_ref()?.routed.as_ref().ok()
    }

    pub fn membership(&self) -> Option<&Membership> {
        self.member.as_ref()?.as_ref().ok()
    }

    fn update(&mut self, kernel: &mut Kernel, link: &links::Link, changes: &Changes) {
        let status = link.status;
        if self.status.is_some_and(|before| before != status) {
            self.changed = Some(Instant::now());
        }
        if self.status.is_none_or(|before| before.index != status.index) {
            self.family = drivers::name(&kernel.sysfs, link).as_deref().and_then(drivers::family).unwrap_or_default();
        }
        let settling = self.changed.is_some_and(|when| when.elapsed() < SETTLING);
        let announced = changes.everything || changes.modes.contains(&status.index);
        let state = &mut self.reading.state;
        if self.status.is_none() || self.modes_stale || settling || announced {
            self.modes_fresh = true;
            let modes = kernel.ethtool.modes(status.index);
            self.modes_stale = modes.is_err() && status.admin_up;
            let modes = modes.ok().flatten().unwrap_or_default();
            let is_believed = status.usable() || (!status.admin_up && self.family.shows_link_while_down);
            state.speed = modes.tuning.speed().filter(|_| is_believed);
            state.peer_speeds = full_duplex_speeds(&modes.peer);
            // Some drivers list no modes while their port is down.
            if status.admin_up || !modes.supported.is_empty() {
                state.supported = full_duplex_speeds(&modes.supported);
            }
        }
        (state.admin_up, state.carrier) = (status.admin_up, status.usable());
        state.carrier_changes = status.carrier_changes;
        (self.reading.rx_bytes, self.reading.tx_bytes) = (link.rx_bytes, link.tx_bytes);
        (self.reading.refresh, self.tx_dropped) = (self.family.refresh, link.tx_dropped);
        self.status = Some(status);
    }
}

/// The primary IPv4 address, and the link-local IPv6 one if the port has any, as routing daemons choose them.
fn next_hops(all: &[Address], index: u32) -> Vec<IpAddr> {
    let usable = || all.iter().filter(|it| it.index == index && it.usable).map(|address| address.net.addr());
    let ipv6 = usable().filter(IpAddr::is_ipv6).min_by_key(|&address| !is_link_local(address));
    usable().find(IpAddr::is_ipv4).into_iter().chain(ipv6).collect()
}
