//! Decides, from this router's tables, which prefixes may be steered and what within them must not be.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use ipnet::IpNet;

use crate::model::{Network, NodeId};
use crate::switch::linux::netlink::fib::NextHop;
use crate::switch::linux::survey::{MAX_MORE_SPECIFIC, PrefixRoutes, View};

/// A routing daemon is without a route for a moment whenever it reroutes.
const CONVERGENCE: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub struct Following {
    node: NodeId,
    prefixes: BTreeMap<IpNet, Followed>,
}

#[derive(Debug)]
struct Followed {
    owner: NodeId,
    /// The routes within it that win over ours. `None` while all of it is left to the routing daemon.
    exceptions: Option<BTreeSet<IpNet>>,
    missing_since: Option<Instant>,
    objection: Option<Objection>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Objection {
    NoRoute,
    Moved,
    Discarded,
    OtherWay,
    Subdivided,
    StaticDetour,
}

impl Following {
    pub fn new(network: &Network, node: NodeId) -> Self {
        let of_node = |owner| {
            let followed = move || Followed { owner, exceptions: None, missing_since: None, objection: None };
            network.node(owner).prefixes.iter().map(move |prefix| (prefix.trunc(), followed()))
        };
        Self { node, prefixes: network.node_ids().flat_map(of_node).collect() }
    }

    /// `links` are the interfaces of the listed links. Says whether anything has changed.
    pub fn update(&mut self, view: &View, links: &BTreeSet<u32>, now: Instant) -> bool {
        let (mut changed, none) = (false, PrefixRoutes::default());
        for (&prefix, followed) in &mut self.prefixes {
            let routes = view.prefixes.get(&prefix).unwrap_or(&none);
            let mut objection = if followed.owner == self.node {
                objection_at_owner(prefix, routes, links)
            } else {
                objection_elsewhere(prefix, routes, links)
            };
            let is_missing = objection == Some(Objection::NoRoute) && followed.exceptions.is_some();
            followed.missing_since = is_missing.then(|| followed.missing_since.unwrap_or(now));
            if followed.missing_since.is_some_and(|since| now.duration_since(since) < CONVERGENCE) {
                objection = None;
            }
            match (followed.objection, objection) {
                (before, Some(now)) if before != objection => {
                    tracing::info!(%prefix, reason = now.reason(), "leaving a prefix to the routing daemon");
                }
                (Some(_), None) => tracing::info!(%prefix, "the routing daemon has the prefix where the file says"),
                _ => {}
            }
            let exceptions = objection.is_none().then_some(&routes.more_specific);
            if exceptions != followed.exceptions.as_ref() {
                (followed.exceptions, changed) = (exceptions.cloned(), true);
            }
            followed.objection = objection;
        }
        changed
    }

    /// The routes that win over ours within a prefix, if it may be steered at all.
    pub fn exceptions(&self, prefix: IpNet) -> Option<&BTreeSet<IpNet>> {
        self.prefixes.get(&prefix)?.exceptions.as_ref()
    }

    pub fn objections(&self) -> impl Iterator<Item = (IpNet, &'static str)> {
        self.prefixes.iter().filter_map(|(&prefix, followed)| Some((prefix, followed.objection?.reason())))
    }

    /// The nodes with a prefix that may not be steered, sorted.
    pub fn unsteerable(&self) -> Vec<NodeId> {
        let refused = self.prefixes.values().filter(|it| it.exceptions.is_none());
        refused.map(|it| it.owner).collect::<BTreeSet<_>>().into_iter().collect()
    }
}

/// A discard route counts as having it: that is how a router holds an aggregate.
fn objection_at_owner(prefix: IpNet, routes: &PrefixRoutes, links: &BTreeSet<u32>) -> Option<Objection> {
    let Some(best) = &routes.best else { return Some(Objection::NoRoute) };
    let leaves = best.gateway_interfaces().any(|index| links.contains(&index));
    leaves.then_some(if best.slot.prefix == prefix { Objection::Moved } else { Objection::NoRoute })
}

fn objection_elsewhere(prefix: IpNet, routes: &PrefixRoutes, links: &BTreeSet<u32>) -> Option<Objection> {
    let over_link = |hop: &NextHop| hop.gateway.is_some() && links.contains(&hop.index);
    match &routes.best {
        None if routes.hidden => {}
        Some(best) if !best.hops.is_empty() && best.hops.iter().all(over_link) => {}
        Some(best) if best.slot.prefix == prefix && best.discards() => return Some(Objection::Discarded),
        Some(best) if best.slot.prefix == prefix => return Some(Objection::OtherWay),
        _ => return Some(Objection::NoRoute),
    }
    if !routes.static_exits.is_disjoint(links) {
        // The next router does not know of it, and might steer its traffic back here.
        Some(Objection::StaticDetour)
    } else if routes.more_specific.len() > MAX_MORE_SPECIFIC || share_covered(prefix, &routes.more_specific) > 0.5 {
        Some(Objection::Subdivided)
    } else {
        None
    }
}

fn share_covered(prefix: IpNet, parts: &BTreeSet<IpNet>) -> f64 {
    // In their order, a prefix comes just before those within it.
    let mut outer: Option<IpNet> = None;
    let outermost = parts.iter().filter(|&part| {
        let is_new = outer.is_none_or(|outer| !outer.contains(part));
        outer = if is_new { Some(*part) } else { outer };
        is_new
    });
    outermost.map(|part| 0.5_f64.powi(i32::from(part.prefix_len()) - i32::from(prefix.prefix_len()))).sum()
}

impl Objection {
    fn reason(self) -> &'static str {
        match self {
            Self::NoRoute => "no route leads to its node",
            Self::Moved => "the file has it at this node, and the routing daemon at another",
            Self::Discarded => "it is blackholed here",
            Self::OtherWay => "it is here too, or is reached by a port that is no listed link",
            Self::Subdivided => "more specific routes take most of it",
            Self::StaticDetour => "a static route sends part of it over a listed link",
        }
    }
}
