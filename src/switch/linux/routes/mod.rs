//! Makes the kernel's routes, rules and marks equal to those that the agent wants and the routing daemon allows.
//!
//! Each pass compares against what the kernel holds, so one function installs, moves, withdraws and repairs.

mod following;
mod installed;
mod layout;
mod next_hops;
mod preview;
mod site;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;

use self::following::Following;
use self::installed::Installed;
use self::layout::{LOSING_METRIC, Layout};
use self::next_hops::{NextHops, Reach};
pub use self::preview::{Preview, preview};
pub use self::site::Site;
use super::netlink::Netlink;
use super::netlink::fib::{self, Action, MAIN_TABLE, NextHop, Slot};
use super::pairs::{self, Steering};
use super::reader::KnownPort;
use super::survey::{View, is_host};
use super::{Context, LinuxError};
use crate::formats::config::RouteConfig;
use crate::model::{Attachment, Forwarding, Network, NodeId, Port};
use crate::protocol::messages::{Route, RouteKey};
use crate::protocol::snapshot::Snapshot;

const PARTING_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Routes {
    network: Arc<Network>,
    config: RouteConfig,
    site: Site,
    ports: Vec<Exit>,
    following: Following,
    wanted: BTreeMap<RouteKey, u16>,
    /// Changes that wait for a next hop's first answer. Until then the routes before them stay.
    waiting: BTreeMap<RouteKey, u16>,
    /// Withdrawn host routes in the daemon's table, which stay at a losing metric until the daemon's are back.
    parting: BTreeMap<IpNet, (NextHop, Instant)>,
    /// The ports and destinations that pairs have just left. A packet that has the old mark may still look them up.
    vacated: BTreeMap<(u16, IpNet), Instant>,
    installed: Installed,
    steering: Option<Steering>,
    /// Whether the kernel may differ from what is wanted.
    stale: bool,
    fault: Option<String>,
}

#[derive(Debug, Default)]
struct Exit {
    name: String,
    is_link: bool,
    /// As last seen: a survey may still show routes over a port that has vanished.
    interfaces: Vec<u32>,
    gateways: Vec<IpAddr>,
    next_hops: NextHops,
    unservable: Option<String>,
}

/// Deletes all that is ours, and says what there was. It walks the whole table, so it is for a start and a stop.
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
    pub fn new(network: Arc<Network>, node: NodeId, config: RouteConfig) -> Self {
        let exit =
            |port: Port| Exit { is_link: port.attachment != Attachment::Edge, name: port.name, ..Exit::default() };
        Self {
            site: Site { table: MAIN_TABLE, has_chip: false },
            ports: network.ports_of(node).into_iter().map(exit).collect(),
            following: Following::new(&network, node),
            wanted: BTreeMap::new(),
            waiting: BTreeMap::new(),
            parting: BTreeMap::new(),
            vacated: BTreeMap::new(),
            installed: Installed::new(config.protocol),
            steering: None,
            stale: false,
            fault: None,
            network,
            config,
        }
    }

    pub fn change(&mut self, changes: &[Route]) {
        for &Route { key, port } in changes {
            if let Some(port) = port {
                self.waiting.insert(key, port);
            } else {
                self.stale |= self.wanted.remove(&key).is_some() | self.waiting.remove(&key).is_some();
            }
        }
    }

    pub fn set_gateways(&mut self, port: usize, gateways: &[IpAddr]) {
        let Some(exit) = self.ports.get_mut(port).filter(|exit| exit.gateways != gateways) else { return };
        exit.gateways = gateways.to_vec();
        let prefixes = self.network.nodes.iter().flat_map(|node| &node.prefixes);
        let mut families: BTreeSet<_> = prefixes.map(|prefix| prefix.addr().is_ipv6()).collect();
        if families.is_empty() {
            families.insert(false);
        }
        let used: Vec<_> = families.into_iter().filter_map(|ipv6| exit.gateway(ipv6)).collect();
        exit.next_hops.set_gateways(&used);
        self.stale |= !self.wanted.is_empty();
    }

    /// Takes in the ports as just read.
    pub fn follow_ports(&mut self, ports: &[KnownPort]) {
        let (now, mut changed) = (Instant::now(), false);
        for (exit, known) in self.ports.iter_mut().zip(ports) {
            let state = &known.reading.state;
            let routed = known.routed().map(|it| it.status).filter(|status| status.usable());
            // A route over a member is one over its bond, whatever becomes of the member.
            let (interface, rx_bytes) = match known.membership() {
                Some(member) => (routed.map(|it| (it.index, it.carrier_changes)), member.rx_bytes),
                None => {
                    let routed = routed.filter(|_| state.carrier);
                    (routed.map(|it| (it.index, state.carrier_changes)), known.reading.rx_bytes)
                }
            };
            changed |= exit.next_hops.set_interface(interface);
            exit.next_hops.hear(rx_bytes, now);
        }
        let links = self.ports.iter().zip(ports).filter(|(exit, _)| exit.is_link);
        let table = Site::table_of(links.filter_map(|(_, known)| known.stack.as_ref())).unwrap_or(self.site.table);
        if std::mem::replace(&mut self.site.table, table) != table || changed {
            self.doubt();
        }
    }

    /// The table that holds the routing daemon's routes over the listed links.
    pub fn table(&self) -> u32 {
        self.site.table
    }

    /// Takes in the latest survey of the kernel's routes.
    pub fn follow_daemon(&mut self, ports: &[KnownPort], view: &View) {
        let forwarding = self.network.policy.forwarding;
        let mut changed = self.installed.compare(view);
        if view.has_chip && !self.site.has_chip {
            tracing::info!("a switch chip forwards: routes go into the main table, and count once it has taken them");
            (self.site.has_chip, changed) = (true, true);
        }
        let mut links = BTreeSet::new();
        for (exit, known) in self.ports.iter_mut().zip(ports).filter(|(exit, _)| exit.is_link) {
            if let Some(stack) = &known.stack {
                exit.interfaces.clone_from(&stack.interfaces);
            }
            links.extend(&exit.interfaces);
            let obstacle = known.stack.as_ref().and_then(|stack| self.site.obstacle(stack, forwarding, view));
            if let Some(reason) = obstacle.as_ref().filter(|_| obstacle != exit.unservable) {
                tracing::warn!(port = exit.name, reason, "leaving the port alone");
            }
            changed |= obstacle != exit.unservable;
            exit.unservable = obstacle;
        }
        if forwarding != Forwarding::Native {
            changed |= self.following.update(view, &links, Instant::now());
        }
        self.stale |= changed && !self.wanted.is_empty();
    }

    /// Makes the next pass put back what has vanished from the kernel.
    pub fn doubt(&mut self) {
        self.installed.doubt();
        self.stale |= !self.wanted.is_empty();
    }

    pub fn is_empty(&self) -> bool {
        self.wanted.is_empty() && self.waiting.is_empty()
    }

    /// Whether only a new survey can show that the routes count.
    pub fn awaits_chip(&self) -> bool {
        self.installed.awaits_chip()
    }

    pub fn report(&self, snapshot: &mut Snapshot) {
        for (exit, port) in self.ports.iter().zip(&mut snapshot.ports) {
            port.state.silent = exit.next_hops.reach() == Reach::Silent;
            port.state.unservable = port.state.unservable.take().or_else(|| exit.unservable.clone());
        }
        if self.network.policy.forwarding != Forwarding::Native {
            snapshot.unsteerable = self.following.unsteerable();
        }
        snapshot.routes_pending = !self.waiting.is_empty() || self.any_unverified(&self.wanted) || self.awaits_chip();
        snapshot.route_fault = snapshot.route_fault.take().or_else(|| self.fault.clone());
    }

    /// How long until no withdrawn route needs to stay.
    pub fn parting_time(&self) -> Duration {
        self.parting.values().map(|(_, since)| PARTING_TIME.saturating_sub(since.elapsed())).max().unwrap_or_default()
    }

    /// Costs next to nothing unless something has changed.
    pub fn reconcile(&mut self, netlink: &mut Netlink) {
        for exit in &mut self.ports {
            self.stale |= exit.next_hops.check(netlink, Instant::now()) && !self.wanted.is_empty();
        }
        if !self.waiting.is_empty() && !self.any_unverified(&self.waiting) {
            self.wanted.append(&mut self.waiting);
            self.stale = true;
        }
        let overdue = self.fault.is_some() || !self.parting.is_empty() || !self.vacated.is_empty();
        if !(self.stale || overdue || self.steering.as_mut().is_some_and(Steering::needs_a_look)) {
            return;
        }
        self.stale = false;
        let mut layout = self.layout();
        self.keep_vacated(&mut layout);
        let result = self.apply(netlink, &mut layout);
        let fault = result.err().or(layout.faults.into_iter().next()).map(|fault| fault.0);
        if let Some(fault) = fault.as_ref().filter(|_| fault != self.fault) {
            tracing::warn!("{fault}");
        }
        self.fault = fault;
    }

    fn any_unverified(&self, routes: &BTreeMap<RouteKey, u16>) -> bool {
        let mut unverified = self.ports.iter().zip(0..).filter(|(exit, _)| exit.next_hops.reach() == Reach::Unverified);
        unverified.any(|(_, port)| routes.values().any(|&it| it == port))
    }

    /// Adds from the routes up to the marks and deletes in the other order, so nothing points at what is not there.
    fn apply(&mut self, netlink: &mut Netlink, layout: &mut Layout) -> Result<(), LinuxError> {
        let rules = BTreeSet::from_iter(fib::rules_of(netlink, self.config.protocol).context("list the rules")?);
        layout.faults.extend(self.installed.leave_out_refused(&mut layout.routes));
        self.part(layout);

        let needs_offload = |slot: Slot| {
            self.site.has_chip && !(slot.metric == LOSING_METRIC && self.parting.contains_key(&slot.prefix))
        };
        layout.faults.extend(self.installed.add(netlink, &layout.routes, needs_offload));
        let mut note = |result: Result<(), LinuxError>| layout.faults.extend(result.err());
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
        layout.faults.extend(self.installed.remove_others(netlink, &layout.routes));
        Ok(())
    }

    /// A host route cannot be halved, so it does displace the routing daemon's, which takes a moment to come back.
    fn part(&mut self, layout: &mut Layout) {
        let table = self.site.table;
        for slot in self.installed.slots().filter(|slot| is_host(slot.prefix) && !layout.routes.contains_key(slot)) {
            if let Some(Action::Forward(hop)) =
                self.installed.get(slot).filter(|_| slot == self.slot(table, slot.prefix))
            {
                self.parting.insert(slot.prefix, (hop, Instant::now()));
            }
        }
        self.parting.retain(|_, (hop, since)| {
            let carries =
                |exit: &Exit| exit.next_hops.index() == Some(hop.index) && exit.next_hops.reach() != Reach::Silent;
            since.elapsed() < PARTING_TIME && self.ports.iter().any(carries)
        });
        for (&prefix, &(hop, _)) in &self.parting {
            layout.routes.insert(Slot { table, prefix, metric: LOSING_METRIC }, Action::Forward(hop));
        }
    }
}

impl Exit {
    /// IPv4 can go by an IPv6 gateway, but not the other way round.
    fn gateway(&self, ipv6: bool) -> Option<IpAddr> {
        let of_family = |ipv6| self.gateways.iter().copied().find(|gateway| gateway.is_ipv6() == ipv6);
        of_family(ipv6).or_else(|| of_family(true))
    }
}
