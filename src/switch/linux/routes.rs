//! Makes the kernel's routes, rules and marks equal to those that the agent wants.
//!
//! Each pass compares against what the kernel holds, so one function installs, moves, withdraws and repairs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;

use super::netlink::Netlink;
use super::netlink::fib::{self, MAIN_TABLE, NextHop, Rule, Slot};
use super::netlink::nftables::Pair;
use super::pairs::{self, MARK_MASK, Steering};
use super::{Context, LinuxError};
use crate::formats::config::{Placement, RouteConfig};
use crate::model::{Forwarding, Network};
use crate::protocol::messages::{Route, RouteKey};

/// FRR reads the top byte of a kernel route's metric as its distance, and this one as "never choose it".
const PARTING_METRIC: u32 = 0xff00_0000;
const PARTING_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Routes {
    network: Arc<Network>,
    config: RouteConfig,
    ports: Vec<Exit>,
    wanted: BTreeMap<RouteKey, u16>,
    /// Withdrawn host routes in the main table, which stay at a losing metric until the routing daemon's are back.
    parting: BTreeMap<IpNet, (NextHop, Instant)>,
    steering: Option<Steering>,
    /// Whether the kernel may differ from what is wanted.
    stale: bool,
    fault: Option<String>,
}

#[derive(Debug, Default)]
struct Exit {
    name: String,
    gateways: Vec<IpAddr>,
    /// The interface, while it passes packets.
    index: Option<u32>,
}

/// What the kernel should hold.
#[derive(Default)]
struct Layout {
    routes: BTreeMap<Slot, NextHop>,
    rules: BTreeSet<Rule>,
    marks: BTreeMap<Pair, u16>,
    faults: Vec<LinuxError>,
}

/// Deletes all that is ours, and says what there was.
pub fn purge(netlink: &mut Netlink, protocol: u8) -> Result<Vec<String>, LinuxError> {
    let tables = pairs::purge().context("delete our nftables tables")?;
    let mut done: Vec<_> = tables.iter().map(|table| format!("deleted the nftables table {table}")).collect();
    let rules = fib::rules_of(netlink, protocol).context("list the rules")?;
    rules.iter().try_for_each(|&rule| fib::delete_rule(netlink, rule)).context("delete our rules")?;
    let routes = fib::routes_of(netlink, protocol).context("list the routes")?;
    routes.iter().try_for_each(|it| fib::delete_route(netlink, it.slot, protocol)).context("delete our routes")?;
    if rules.len() + routes.len() > 0 {
        done.push(format!("withdrew {} routes and {} rules", routes.len(), rules.len()));
    }
    Ok(done)
}

impl Routes {
    pub fn new(network: Arc<Network>, config: RouteConfig, names: impl Iterator<Item = String>) -> Self {
        let ports = names.map(|name| Exit { name, ..Exit::default() }).collect();
        let (wanted, parting) = Default::default();
        Self { network, config, ports, wanted, parting, steering: None, stale: false, fault: None }
    }

    pub fn change(&mut self, changes: &[Route]) {
        for change in changes {
            let before = match change.port {
                Some(port) => self.wanted.insert(change.key, port),
                None => self.wanted.remove(&change.key),
            };
            self.stale |= before != change.port;
        }
    }

    pub fn set_gateways(&mut self, port: usize, gateways: &[IpAddr]) {
        if let Some(exit) = self.ports.get_mut(port).filter(|exit| exit.gateways != gateways) {
            exit.gateways = gateways.to_vec();
            self.doubt();
        }
    }

    /// Routes over a port without an interface are withheld, so that its traffic falls to the routing daemon's.
    pub fn set_interface(&mut self, port: usize, index: Option<u32>) {
        if let Some(exit) = self.ports.get_mut(port).filter(|exit| exit.index != index) {
            exit.index = index;
            self.doubt();
        }
    }

    /// Makes the next pass look at the kernel.
    pub fn doubt(&mut self) {
        self.stale |= !self.wanted.is_empty();
    }

    pub fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    pub fn fault(&self) -> Option<String> {
        self.fault.clone()
    }

    /// How long until no withdrawn route needs to stay.
    pub fn parting_time(&self) -> Duration {
        self.parting.values().map(|(_, since)| PARTING_TIME.saturating_sub(since.elapsed())).max().unwrap_or_default()
    }

    /// Costs next to nothing unless something has changed.
    pub fn reconcile(&mut self, netlink: &mut Netlink) {
        let overdue = self.fault.is_some() || !self.parting.is_empty();
        if !(self.stale || overdue || self.steering.as_mut().is_some_and(Steering::needs_a_look)) {
            return;
        }
        self.stale = false;
        let mut layout = self.layout();
        let result = self.apply(netlink, &mut layout);
        let fault = result.err().or(layout.faults.into_iter().next()).map(|fault| fault.0);
        if let Some(fault) = fault.as_ref().filter(|_| fault != self.fault) {
            tracing::warn!("{fault}");
        }
        self.fault = fault;
    }

    /// Adds from the routes up to the marks and deletes in the other order, so nothing points at what is not there.
    fn apply(&mut self, netlink: &mut Netlink, layout: &mut Layout) -> Result<(), LinuxError> {
        let protocol = self.config.protocol;
        let routes = fib::routes_of(netlink, protocol).context("list the routes")?;
        let routes: BTreeMap<_, _> = routes.into_iter().map(|route| (route.slot, route.hops)).collect();
        let rules = BTreeSet::from_iter(fib::rules_of(netlink, protocol).context("list the rules")?);
        self.part(&routes, layout);

        let mut note = |result: Result<(), LinuxError>| layout.faults.extend(result.err());
        for (&slot, &hop) in layout.routes.iter().filter(|&(slot, &hop)| routes.get(slot).is_none_or(|it| *it != [hop]))
        {
            let result = fib::put_route(netlink, slot, hop, protocol, routes.contains_key(&slot));
            note(result.context(format_args!("install the route to {} in table {}", slot.prefix, slot.table)));
        }
        for &rule in layout.rules.difference(&rules) {
            note(fib::add_rule(netlink, rule).context(format_args!("add the rule for table {}", rule.table)));
        }
        if self.steering.is_none() && !layout.marks.is_empty() {
            self.steering = Some(Steering::open(self.ports.len()).context("reach nftables")?);
        }
        if let Some(steering) = &mut self.steering {
            steering.apply(std::mem::take(&mut layout.marks)).context("change the nftables map of pairs")?;
        }
        for &rule in rules.difference(&layout.rules) {
            note(fib::delete_rule(netlink, rule).context(format_args!("delete the rule for table {}", rule.table)));
        }
        for &slot in routes.keys().filter(|slot| !layout.routes.contains_key(slot)) {
            let result = fib::delete_route(netlink, slot, protocol);
            note(result.context(format_args!("withdraw the route to {}", slot.prefix)));
        }
        Ok(())
    }

    /// A host route cannot be halved, so it does displace the routing daemon's, which takes a moment to come back.
    fn part(&mut self, installed: &BTreeMap<Slot, Vec<NextHop>>, layout: &mut Layout) {
        for (slot, hops) in installed {
            let displaced = *slot == self.slot(MAIN_TABLE, slot.prefix) && is_host(slot.prefix);
            if let (true, &[hop]) = (displaced && !layout.routes.contains_key(slot), hops.as_slice()) {
                self.parting.insert(slot.prefix, (hop, Instant::now()));
            }
        }
        self.parting.retain(|_, (hop, since)| {
            since.elapsed() < PARTING_TIME && self.ports.iter().any(|exit| exit.index == Some(hop.index))
        });
        for (&prefix, &(hop, _)) in &self.parting {
            layout.routes.insert(Slot { table: MAIN_TABLE, prefix, metric: PARTING_METRIC }, hop);
        }
    }

    fn layout(&self) -> Layout {
        let mut layout = Layout::default();
        for (key, &port) in &self.wanted {
            match key.from {
                None => {
                    let prefixes = self.network.nodes.get(key.to.index()).into_iter().flat_map(|node| &node.prefixes);
                    prefixes.for_each(|prefix| self.lay_destination(&mut layout, prefix.trunc(), port));
                }
                Some(from) => {
                    pairs::between(&self.network, from, key.to).for_each(|pair| self.lay_pair(&mut layout, pair, port));
                }
            }
        }
        layout
    }

    fn lay_destination(&self, layout: &mut Layout, prefix: IpNet, port: u16) {
        let ipv6 = prefix.addr().is_ipv6();
        let hop = self.next_hop(layout, port, ipv6);
        match self.config.placement {
            Placement::Table => {
                // After the rules for marks, so that a pair's own route wins.
                let behind = u32::from(self.network.policy.forwarding == Forwarding::PerPair);
                let priority = self.config.rule_priority.saturating_add(behind);
                layout.rules.insert(Rule { priority, ..self.rule(ipv6, self.config.table) });
                layout.routes.extend(hop.map(|hop| (self.slot(self.config.table, prefix), hop)));
            }
            Placement::Main => {
                // A routing daemon withdraws its route when it sees ours for the same prefix. Two halves win as well,
                // and leave its route in place for the moment that ours go.
                let halves = prefix.subnets((prefix.prefix_len() + 1).min(prefix.max_prefix_len()));
                let slots = halves.into_iter().flatten().map(|half| self.slot(MAIN_TABLE, half));
                layout.routes.extend(slots.filter_map(|slot| Some((slot, hop?))));
            }
        }
    }

    fn lay_pair(&self, layout: &mut Layout, pair: Pair, port: u16) {
        let Some(mark) = pairs::mark(port).filter(|_| usize::from(port) < self.ports.len()) else {
            return layout.faults.push(LinuxError("per_pair forwarding can use only a node's first 255 ports".into()));
        };
        let ipv6 = pair.0.addr().is_ipv6();
        let table = self.config.table.saturating_add(1 + u32::from(port));
        let hop = self.next_hop(layout, port, ipv6);
        layout.routes.extend(hop.map(|hop| (self.slot(table, fib::everything(ipv6)), hop)));
        layout.rules.insert(Rule { mark: Some((mark, MARK_MASK)), ..self.rule(ipv6, table) });
        layout.marks.insert(pair, port);
    }

    fn next_hop(&self, layout: &mut Layout, port: u16, ipv6: bool) -> Option<NextHop> {
        let exit = self.ports.get(usize::from(port))?;
        let index = exit.index?;
        let of_family = |ipv6| exit.gateways.iter().copied().find(|gateway| gateway.is_ipv6() == ipv6);
        // IPv4 can go by an IPv6 gateway, but not the other way round.
        let gateway = of_family(ipv6).or_else(|| of_family(true));
        if gateway.is_none() && layout.faults.is_empty() {
            let family = if ipv6 { "IPv6" } else { "IP" };
            let name = &exit.name;
            layout.faults.push(LinuxError(format!("cannot route over {name}: its peer has no {family} address")));
        }
        gateway.is_some().then_some(NextHop { index, gateway })
    }

    fn slot(&self, table: u32, prefix: IpNet) -> Slot {
        // IPv6 reads a metric of 0 as 1024.
        Slot { table, prefix, metric: self.config.metric.max(1) }
    }

    fn rule(&self, ipv6: bool, table: u32) -> Rule {
        Rule { ipv6, priority: self.config.rule_priority, table, mark: None, protocol: self.config.protocol }
    }
}

pub fn is_host(prefix: IpNet) -> bool {
    prefix.prefix_len() == prefix.max_prefix_len()
}
