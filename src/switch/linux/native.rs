//! What the routing daemon does: where it sends each node's traffic, and which interfaces it uses at all.
//!
//! The table may be the whole Internet's, so it is read on a thread of its own, in constant memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::netlink::fib::{self, KernelRoute, MAIN_TABLE, NextHop, NextHopObject};
use super::netlink::{self, Netlink};
use super::routes::is_host;
use crate::model::{Network, NodeId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NativeView {
    /// The interfaces towards each other node's first prefix.
    pub towards: BTreeMap<NodeId, Vec<u32>>,
    /// The interfaces that a route with a gateway leaves by, ours apart.
    pub in_use: BTreeSet<u32>,
}

#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// Each other node's first prefix, sorted.
    targets: Vec<(IpNet, NodeId)>,
    /// That of our own routes.
    pub protocol: u8,
}

impl Survey {
    pub fn new(network: &Network, node: NodeId, protocol: u8) -> Self {
        let others = network.node_ids().filter(|&other| other != node);
        let mut targets: Vec<_> =
            others.filter_map(|id| Some((network.node(id).prefixes.first()?.trunc(), id))).collect();
        targets.sort();
        Self { targets, protocol }
    }

    /// A survey that finds only the interfaces in use.
    pub fn without_targets(protocol: u8) -> Self {
        Self { targets: Vec::new(), protocol }
    }

    /// The nodes that this route leads to.
    pub fn covered_by(&self, route: &KernelRoute) -> impl Iterator<Item = NodeId> {
        let prefix = route.slot.prefix;
        let first = self.targets.partition_point(|(target, _)| target.network() < prefix.network());
        let candidates = if route.slot.table == MAIN_TABLE { &self.targets[first..] } else { &[] };
        candidates.iter().take_while(move |(target, _)| prefix.contains(target)).map(|&(_, node)| node)
    }

    pub fn read(&self, netlink: &mut Netlink, previous: &NativeView) -> netlink::Result<NativeView> {
        let objects = Objects::read(netlink)?;
        let mut view = NativeView::default();
        let mut best = BTreeMap::new();
        fib::visit_routes(netlink, None, |route, _| {
            let hops = objects.hops(&route);
            let ours = route.protocol == self.protocol;
            if !ours {
                view.in_use.extend(gateway_interfaces(&hops));
            }
            // Our host route in the main table hides the routing daemon's, so what was last seen must do.
            let hiding = ours && is_host(route.slot.prefix);
            let rank = (route.slot.prefix.prefix_len(), !ours, Reverse(route.slot.metric));
            for node in self.covered_by(&route).filter(|_| hiding || !ours) {
                if best.get(&node).is_none_or(|best| rank > *best) {
                    best.insert(node, rank);
                    let remembered = || previous.towards.get(&node).cloned().unwrap_or_default();
                    view.towards
                        .insert(node, if ours { remembered() } else { hops.iter().map(|it| it.index).collect() });
                }
            }
        })?;
        Ok(view)
    }
}

pub fn gateway_interfaces(hops: &[NextHop]) -> impl Iterator<Item = u32> {
    hops.iter().filter(|hop| hop.gateway.is_some()).map(|hop| hop.index)
}

/// The kernel's nexthop objects, by their id.
#[derive(Default)]
pub struct Objects(BTreeMap<u32, NextHopObject>);

impl Objects {
    pub fn read(netlink: &mut Netlink) -> netlink::Result<Self> {
        Ok(Self(fib::next_hop_objects(netlink)?.into_iter().map(|object| (object.id, object)).collect()))
    }

    /// A route's next hops, whether it lists them or only names an object.
    pub fn hops(&self, route: &KernelRoute) -> Vec<NextHop> {
        match route.object.and_then(|id| self.0.get(&id)).filter(|_| route.hops.is_empty()) {
            Some(object) => object.members.iter().filter_map(|id| self.0.get(id)?.hop).chain(object.hop).collect(),
            None => route.hops.clone(),
        }
    }
}
