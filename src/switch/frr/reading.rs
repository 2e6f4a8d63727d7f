//! What FRR's protocols together say of each port, and of the router.

use super::route_maps::MOST_PREPENDS;
use super::router::Router;
use crate::protocol::snapshot::{PortRouting, RouterState};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    pub router: RouterState,
    pub ports: Vec<PortRouting>,
}

/// One protocol on one interface.
struct Adjacency<'a> {
    is_up: bool,
    advertised: bool,
    /// The operator's, and the most that it can be raised to short of a full drain. BGP has none.
    cost: Option<(u32, u32)>,
    /// Whether it is eBGP, whose AS path can be lengthened instead.
    takes_prepends: bool,
    costed_out: bool,
    undrainable: Option<&'a String>,
}

impl Reading {
    /// `ports` holds each port's routed interface.
    pub fn new(router: &Router, ports: &[&str], earlier: Option<&Self>) -> Self {
        let was_adjacent = |port: usize| earlier.is_none_or(|it| it.ports.get(port).is_some_and(|it| it.adjacent));
        let is_listed = |name: &String| ports.contains(&name.as_str());
        let mut state = RouterState::default();
        for daemon in router.daemons.values() {
            let mut igps = daemon.igps.iter().filter(|(_, igp)| igp.interfaces.keys().any(is_listed));
            state.no_transit |= igps.any(|(_, igp)| igp.no_transit);
            for session in daemon.bgp.sessions.iter().filter(|it| it.interface.as_ref().is_some_and(is_listed)) {
                state.no_transit |= session.no_transit;
                state.asn = state.asn.or(session.asn);
            }
        }
        let ports = ports.iter().enumerate().map(|(index, name)| port(router, name, was_adjacent(index)));
        Self { router: state, ports: ports.collect() }
    }
}

/// Why a drain of this interface would move no traffic, if it would not.
pub fn obstacle(router: &Router, name: &str) -> Option<String> {
    let all = adjacencies(router, name);
    router.absence().or_else(|| all.iter().find_map(|it| it.undrainable.cloned()))
}

fn port(router: &Router, name: &str, was_adjacent: bool) -> PortRouting {
    let all = adjacencies(router, name);
    let costs = || all.iter().filter_map(|it| it.cost);
    let prepends = if all.iter().all(|it| it.takes_prepends) && !all.is_empty() { MOST_PREPENDS } else { 0 };
    // OSPFv2 does not list an interface that is down, as a sleeping one is.
    let is_recorded = || router.journal.costs.values().any(|it| it.contains_key(name));
    let unrouted = || format!("FRR runs no OSPF, IS-IS or BGP on {name}");
    PortRouting {
        adjacent: !all.is_empty() && all.iter().all(|it| it.is_up && (it.advertised || was_adjacent)),
        cost: costs().next().map_or(1, |(cost, _)| cost),
        costed_out: all.iter().any(|it| it.costed_out),
        max_extra_cost: costs().map(|(cost, most)| most.saturating_sub(cost)).min().unwrap_or(prepends),
        undrainable: obstacle(router, name).or_else(|| (all.is_empty() && !is_recorded()).then(unrouted)),
    }
}

/// OSPFv2 comes first, then OSPFv3 and IS-IS.
fn adjacencies<'a>(router: &'a Router, name: &str) -> Vec<Adjacency<'a>> {
    let mut all = Vec::new();
    for daemon in router.daemons.values() {
        let answers = daemon.stopped.is_none() && daemon.fault.is_none();
        for (igp, state) in &daemon.igps {
            if let Some(interface) = state.interfaces.get(name) {
                let (configured, cost) = match router.journal.record(*igp, name) {
                    Some(record) if record.is_in_force() => (record.operator, record.own_cost()),
                    _ => (state.configured.get(name).copied(), interface.cost),
                };
                let adjacency = Adjacency {
                    is_up: answers && interface.has_neighbour,
                    advertised: interface.advertised,
                    cost: Some((cost.unwrap_or(1), igp.drained_cost() - 1)),
                    takes_prepends: false,
                    costed_out: configured.is_some_and(|cost| igp.is_costed_out(cost)),
                    undrainable: interface.undrainable.as_ref(),
                };
                all.push((Some(*igp), adjacency));
            }
        }
        for session in &daemon.bgp.sessions {
            if session.interface.as_deref() == Some(name) {
                let (is_up, undrainable) = (answers && session.is_up, session.undrainable.as_ref());
                all.push((
                    None,
                    Adjacency {
                        is_up,
                        advertised: true,
                        cost: None,
                        takes_prepends: session.asn.is_some(),
                        costed_out: session.costed_out,
                        undrainable,
                    },
                ));
            }
        }
    }
    all.sort_by_key(|&(igp, _)| igp);
    all.into_iter().map(|(_, adjacency)| adjacency).collect()
}
