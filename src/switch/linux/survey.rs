//! Reads the kernel's routes: where the routing daemon sends each node's prefixes, which interfaces it uses at all,
//! and what is there of ours.
//!
//! The table may be the whole Internet's, so it is read on a thread of its own, in bounded memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use ipnet::IpNet;

use super::netlink::fib::{self, KernelRoute, LOCAL_TABLE, MAIN_TABLE, NextHop, NextHopObject, Offload, Slot};
use super::netlink::{self, Netlink};
use super::static_routes::StaticRoutes;
use crate::model::Network;

/// How many more specific routes are kept for one prefix. With more, it is left to the routing daemon.
pub const MAX_MORE_SPECIFIC: usize = 256;
/// What FRR marks its static routes with.
const RTPROT_ZSTATIC: u8 = 196;

#[derive(Clone, Debug, Default)]
pub struct View {
    /// When the reading began. It shows every change made before then.
    pub began: Option<Instant>,
    /// For each prefix of the network file that has any.
    pub prefixes: BTreeMap<IpNet, PrefixRoutes>,
    /// The interfaces that a route with a gateway leaves by, ours apart.
    pub in_use: BTreeSet<u32>,
    /// In every table.
    pub ours: BTreeMap<Slot, KernelRoute>,
    /// Whether a switch chip mirrors the routes.
    pub has_chip: bool,
    /// The interfaces that the chip forwards to by itself.
    pub offloaded: BTreeSet<u32>,
    pub statics: StaticRoutes,
}

/// Others' routes that concern one prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PrefixRoutes {
    /// The one that the kernel prefers among those that cover all of it.
    pub best: Option<KernelRoute>,
    /// A host route of ours in the same table keeps the routing daemon from installing its own.
    /// `best` is then the one last seen.
    pub hidden: bool,
    /// Up to one more than [`MAX_MORE_SPECIFIC`].
    pub more_specific: BTreeSet<IpNet>,
    /// The interfaces by which more specific static routes reach their gateways.
    pub static_exits: BTreeSet<u32>,
}

#[derive(Clone, Debug)]
pub struct Survey {
    /// Every node's prefixes, sorted. No two overlap.
    prefixes: Vec<IpNet>,
    /// That of our own routes.
    pub protocol: u8,
    /// The routing daemon's: the main one, or a VRF's.
    pub table: u32,
}

impl Survey {
    pub fn new(network: &Network, protocol: u8, table: u32) -> Self {
        let mut prefixes: Vec<_> = network.nodes.iter().flat_map(|node| &node.prefixes).map(IpNet::trunc).collect();
        prefixes.sort();
        Self { prefixes, protocol, table }
    }

    pub fn without_prefixes(protocol: u8) -> Self {
        Self { prefixes: Vec::new(), protocol, table: MAIN_TABLE }
    }

    pub fn read(&self, netlink: &mut Netlink) -> netlink::Result<View> {
        let mut view = View { began: Some(Instant::now()), ..View::default() };
        let objects = Objects::read(netlink)?;
        fib::visit_routes(netlink, None, |mut route, message| {
            objects.resolve(&mut route);
            self.take(&mut view, route, message);
        })?;
        for (&prefix, routes) in &mut view.prefixes {
            routes.hidden &= routes.best.as_ref().is_none_or(|best| best.slot.prefix != prefix);
        }
        Ok(view)
    }

    /// Takes in one route of a dump.
    pub fn take(&self, view: &mut View, route: KernelRoute, message: &[u8]) {
        if route.protocol == self.protocol {
            if is_host(route.slot.prefix) && self.covered_by(&route).next().is_some() {
                view.prefixes.entry(route.slot.prefix).or_default().hidden = true;
            }
            view.ours.insert(route.slot, route);
            return;
        }
        self.add(view, &route, message);
        // The kernel passes over a route whose next hops are all dead.
        for &prefix in self.covered_by(&route).filter(|_| !route.is_unicast() || !route.hops.is_empty()) {
            let best = &mut view.prefixes.entry(prefix).or_default().best;
            if best.as_ref().is_none_or(|best| rank(&route) > rank(best)) {
                *best = Some(route.clone());
            }
        }
    }

    /// Notes all that another's route means whatever other routes there are, so that an event need not wait for a dump.
    pub fn add(&self, view: &mut View, route: &KernelRoute, message: &[u8]) {
        view.in_use.extend(route.gateway_interfaces());
        view.statics.add(route, message);
        view.has_chip |= route.offload != Offload::No;
        if route.offload == Offload::Offloaded {
            view.offloaded.extend(route.hops.iter().map(|hop| hop.index));
        }
        if let Some(prefix) = self.around(route) {
            let routes = view.prefixes.entry(prefix).or_default();
            if routes.more_specific.len() <= MAX_MORE_SPECIFIC {
                routes.more_specific.insert(route.slot.prefix);
            }
            if matches!(route.protocol, libc::RTPROT_BOOT | libc::RTPROT_STATIC | RTPROT_ZSTATIC) {
                routes.static_exits.extend(route.gateway_interfaces());
            }
        }
    }

    /// The prefixes that lie wholly within this route.
    pub fn covered_by(&self, route: &KernelRoute) -> impl Iterator<Item = &IpNet> {
        let Slot { table, prefix, .. } = route.slot;
        let is_consulted = table == self.table || (table == LOCAL_TABLE && self.table == MAIN_TABLE);
        let first = self.prefixes.partition_point(|it| it.network() < prefix.network());
        self.prefixes[first..].iter().take_while(move |it| is_consulted && prefix.contains(*it))
    }

    /// The prefix that this route is more specific than.
    pub fn around(&self, route: &KernelRoute) -> Option<IpNet> {
        let Slot { table, prefix, .. } = route.slot;
        let before = &self.prefixes[..self.prefixes.partition_point(|it| it.network() <= prefix.network())];
        before.last().copied().filter(|it| table == self.table && it.contains(&prefix) && *it != prefix)
    }
}

impl View {
    /// Takes over from the view before it what a route of ours now hides.
    pub fn remember(&mut self, before: &Self) {
        for (prefix, routes) in self.prefixes.iter_mut().filter(|(_, routes)| routes.hidden) {
            routes.best = before.prefixes.get(prefix).and_then(|it| it.best.clone());
        }
    }

    /// The interfaces by which the routing daemon sends to a prefix.
    pub fn exits(&self, prefix: IpNet) -> impl Iterator<Item = u32> {
        let best = self.prefixes.get(&prefix.trunc()).and_then(|routes| routes.best.as_ref());
        best.into_iter().flat_map(|route| &route.hops).map(|hop| hop.index)
    }
}

fn rank(route: &KernelRoute) -> impl Ord {
    (route.slot.table == LOCAL_TABLE, route.slot.prefix.prefix_len(), Reverse(route.slot.metric))
}

pub fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}

/// The kernel's nexthop objects, by their id.
struct Objects(BTreeMap<u32, NextHopObject>);

impl Objects {
    fn read(netlink: &mut Netlink) -> netlink::Result<Self> {
        Ok(Self(fib::next_hop_objects(netlink)?.into_iter().map(|object| (object.id, object)).collect()))
    }

    /// Fills in the next hops of a route that only names an object.
    fn resolve(&self, route: &mut KernelRoute) {
        if let Some(object) = route.object.and_then(|id| self.0.get(&id)).filter(|_| route.lacks_hops()) {
            let members = object.members.iter().filter_map(|id| self.0.get(id)?.hop);
            route.hops = members.chain(object.hop).collect::<Vec<NextHop>>();
        }
    }
}
