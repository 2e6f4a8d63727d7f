//! The routes, rules and marks that carry out what the agent wants.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use ipnet::IpNet;

use super::{PARTING_TIME, Routes};
use crate::formats::config::Placement;
use crate::model::Forwarding;
use crate::switch::linux::LinuxError;
use crate::switch::linux::netlink::fib::{Action, NextHop, Rule, Slot};
use crate::switch::linux::netlink::nftables::Pair;
use crate::switch::linux::pairs::{self, MARK_MASK, Steering};
use crate::switch::linux::survey::is_host;

/// FRR reads the top byte of a kernel route's metric as its distance, and this one as "never choose it".
pub const LOSING_METRIC: u32 = 0xff00_0000;

/// What the kernel should hold.
#[derive(Default)]
pub struct Layout {
    pub routes: BTreeMap<Slot, Action>,
    pub rules: BTreeSet<Rule>,
    pub marks: BTreeMap<Pair, u16>,
    pub faults: Vec<LinuxError>,
}

impl Routes {
    pub(super) fn layout(&self) -> Layout {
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

    /// The slot of a route that competes by its metric.
    pub(super) fn slot(&self, table: u32, prefix: IpNet) -> Slot {
        // IPv6 reads a metric of 0 as 1024.
        Slot { table, prefix, metric: self.config.metric.max(1) }
    }

    fn lay_destination(&self, layout: &mut Layout, prefix: IpNet, port: u16) {
        let ipv6 = prefix.addr().is_ipv6();
        let Some((exceptions, hop)) = self.following.exceptions(prefix).zip(self.next_hop(layout, port, ipv6)) else {
            return;
        };
        let table = self.site.table;
        match self.site.placement(self.config.placement) {
            Placement::Table => {
                // After the rules for marks, so that a pair's own route wins.
                let behind = u32::from(self.network.policy.forwarding == Forwarding::PerPair);
                let priority = self.config.rule_priority.saturating_add(behind);
                layout.rules.insert(Rule { priority, ..self.rule(ipv6, self.config.table) });
                self.lay_in_own_table(layout, self.config.table, prefix, hop, exceptions);
            }
            Placement::Main if is_host(prefix) => {
                layout.routes.insert(self.slot(table, prefix), Action::Forward(hop));
            }
            Placement::Main => {
                // A routing daemon withdraws its route when it sees ours for the same prefix. Two halves win by their
                // length and leave its route in place; by their metric they lose to any route that is as specific.
                let halves = prefix.subnets(prefix.prefix_len() + 1).into_iter().flatten();
                for prefix in halves.filter(|half| !exceptions.contains(half)) {
                    layout.routes.insert(Slot { table, prefix, metric: LOSING_METRIC }, Action::Forward(hop));
                }
            }
        }
    }

    /// Adds the routes that moved pairs have just left, for the packets that were marked before the move.
    pub(super) fn keep_vacated(&mut self, layout: &mut Layout) {
        for (pair, port) in self.steering.iter().flat_map(Steering::installed) {
            if layout.marks.get(pair).is_some_and(|next| next != port) {
                self.vacated.insert((*port, pair.1), Instant::now());
            }
        }
        self.vacated.retain(|_, since| since.elapsed() < PARTING_TIME && !layout.marks.is_empty());
        let faults = layout.faults.len();
        for &(port, prefix) in self.vacated.keys() {
            self.lay_marked(layout, prefix, port);
        }
        layout.faults.truncate(faults);
    }

    fn lay_pair(&self, layout: &mut Layout, pair: Pair, port: u16) {
        if self.lay_marked(layout, pair.1, port) {
            layout.marks.insert(pair, port);
        }
    }

    /// Routes the packets to `prefix` that have the port's mark. False if the route is withheld.
    fn lay_marked(&self, layout: &mut Layout, prefix: IpNet, port: u16) -> bool {
        let Some(mark) = pairs::mark(port).filter(|_| usize::from(port) < self.ports.len()) else {
            layout.faults.push(LinuxError("per_pair forwarding can use only a node's first 255 ports".into()));
            return false;
        };
        let ipv6 = prefix.addr().is_ipv6();
        let Some((exceptions, hop)) = self.following.exceptions(prefix).zip(self.next_hop(layout, port, ipv6)) else {
            return false;
        };
        let table = self.config.table.saturating_add(1 + u32::from(port));
        self.lay_in_own_table(layout, table, prefix, hop, exceptions);
        layout.rules.insert(Rule { mark: Some((mark, MARK_MASK)), ..self.rule(ipv6, table) });
        true
    }

    /// Our tables come before the routing daemon's, so its more specific routes need a `throw` each.
    fn lay_in_own_table(&self, layout: &mut Layout, table: u32, prefix: IpNet, hop: NextHop, except: &BTreeSet<IpNet>) {
        if layout.routes.insert(self.slot(table, prefix), Action::Forward(hop)).is_none() {
            layout.routes.extend(except.iter().map(|&part| (self.slot(table, part), Action::Throw)));
        }
    }

    /// Without one, the route is withheld, and its traffic falls to the routing daemon's.
    fn next_hop(&self, layout: &mut Layout, port: u16, ipv6: bool) -> Option<NextHop> {
        let exit = self.ports.get(usize::from(port))?;
        let mut refuse = |cause: &str| {
            if layout.faults.is_empty() {
                layout.faults.push(LinuxError(format!("cannot route over {}: {cause}", exit.name)));
            }
            None
        };
        if let Some(cause) = &exit.unservable {
            return refuse(cause);
        }
        let index = exit.next_hops.index()?;
        match exit.gateway(ipv6) {
            Some(gateway) => exit.next_hops.may_carry(gateway).then_some(NextHop { index, gateway: Some(gateway) }),
            None => refuse(if ipv6 { "its peer has no IPv6 address" } else { "its peer has no IP address" }),
        }
    }

    fn rule(&self, ipv6: bool, table: u32) -> Rule {
        Rule { ipv6, priority: self.config.rule_priority, table, mark: None, protocol: self.config.protocol }
    }
}
