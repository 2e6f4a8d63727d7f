//! eBGP with a session on each link and multipath over AS paths of one length.
//!
//! A router refuses a path that holds its own AS number. A route that has crossed a drained session carries the
//! graceful-shutdown community from there on, and with it the lowest preference.

use std::collections::BTreeMap;

use super::{OSPF_MAX_COST, Protocol, RoutingOptions, Table};
use crate::model::{ArcId, Graph, Moment, NodeId};

/// News crosses several sessions in turn, so each takes this part of the longest delay.
const DELAY_DIVISOR: u32 = 4;

#[derive(Debug)]
pub struct Bgp {
    graph: Graph,
    options: RoutingOptions,
    asns: Vec<u32>,
    /// By arc, as its sender has it: `None` while the session is down, and else whether it is drained.
    sessions: Vec<Option<bool>>,
    /// By arc: what its sender has heard from the neighbour, and has told it.
    heard: Vec<Routes>,
    told: Vec<Routes>,
    /// By when they arrive, and the arc that leads back to their sender.
    updates: BTreeMap<(Moment, ArcId), Routes>,
    new_tables: Vec<Option<Table>>,
}

/// By destination; empty for none at all.
type Routes = Vec<Option<Route>>;

#[derive(Clone, Debug, Default, PartialEq)]
struct Route {
    graceful_shutdown: bool,
    as_path: Vec<u32>,
}

impl Bgp {
    pub fn new(graph: &Graph, costs: &[Option<u32>], asns: &[u32], options: &RoutingOptions) -> Self {
        let mut bgp = Self {
            graph: graph.clone(),
            options: RoutingOptions { longest_delay: std::time::Duration::ZERO, ..options.clone() },
            asns: asns.to_vec(),
            sessions: costs.iter().map(|cost| cost.map(|_| false)).collect(),
            heard: vec![Vec::new(); costs.len()],
            told: vec![Vec::new(); costs.len()],
            updates: BTreeMap::new(),
            new_tables: vec![None; graph.node_count()],
        };
        (0..graph.node_count()).for_each(|router| bgp.decide(Moment(0), NodeId::new(router)));
        bgp.advance(Moment(0));
        bgp.options.longest_delay = options.longest_delay / DELAY_DIVISOR;
        bgp
    }

    /// Chooses the router's best routes, and tells each neighbour what has changed.
    fn decide(&mut self, now: Moment, router: NodeId) {
        let (asn, hops) = (self.asns[router.index()], self.graph.hops_from(router));
        let (mut table, mut best) = (Table::default(), Routes::new());
        for to in (0..self.graph.node_count()).map(NodeId::new) {
            let offers = hops.iter().filter(|_| to != router).filter_map(|hop| {
                let route = self.heard[hop.arc.index()].get(to.index())?.as_ref()?;
                let rank = (self.sessions[hop.arc.index()]? || route.graceful_shutdown, route.as_path.len());
                (!route.as_path.contains(&asn)).then_some((rank, hop.arc, route))
            });
            let first = offers.clone().min_by_key(|offer| offer.0);
            table.push(offers.filter(|offer| Some(offer.0) == first.map(|first| first.0)).map(|offer| offer.1));
            let learned = first.map(|(rank, _, route)| Route { graceful_shutdown: rank.0, ..route.clone() });
            best.push(learned.or((to == router).then(Route::default)));
        }
        self.new_tables[router.index()] = Some(table);
        for hop in hops {
            let Some(is_drained) = self.sessions[hop.arc.index()] else { continue };
            let export = |route: &Route| Route {
                graceful_shutdown: route.graceful_shutdown || is_drained,
                as_path: [&[asn], &route.as_path[..]].concat(),
            };
            let routes: Routes = best.iter().map(|route| route.as_ref().map(export)).collect();
            if routes != self.told[hop.arc.index()] {
                self.told[hop.arc.index()].clone_from(&routes);
                self.updates.insert((now + self.options.delay(hop.to, router), hop.arc.reverse()), routes);
            }
        }
    }
}

impl Protocol for Bgp {
    fn announce(&mut self, now: Moment, arc: ArcId, cost: Option<u32>) {
        self.sessions[arc.index()] = cost.map(|cost| cost >= OSPF_MAX_COST);
        if cost.is_none() {
            self.heard[arc.index()].clear();
            self.told[arc.index()].clear();
            self.updates.retain(|key, _| key.1 != arc);
        }
        self.decide(now, self.graph.tail(arc));
    }

    fn next_event(&self) -> Moment {
        self.updates.first_key_value().map_or(Moment::NEVER, |(key, _)| key.0)
    }

    fn advance(&mut self, now: Moment) {
        while let Some(entry) = self.updates.first_entry().filter(|entry| entry.key().0 <= now) {
            let ((_, arc), routes) = entry.remove_entry();
            self.heard[arc.index()] = routes;
            self.decide(now, self.graph.tail(arc));
        }
    }

    fn new_table(&mut self, router: NodeId) -> Option<Table> {
        self.new_tables[router.index()].take()
    }
}
