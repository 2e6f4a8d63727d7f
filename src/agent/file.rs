//! The agent's network file as the controller hears of it, and the way to the next one.

use std::sync::Arc;

use super::port::AgentPort;
use crate::model::{Forwarding, Moment, Network, NodeId};
use crate::protocol::file_summary::{FileSummary, fingerprint, keeps_routes, ports_under_both};
use crate::protocol::messages::DesiredState;
use crate::protocol::status::NextFile;

#[derive(Debug)]
pub struct File {
    pub fingerprint: u64,
    pub summary: FileSummary,
    pub controller_reads_summary: bool,
    /// When the summary last changed, until the controller has heard a later report.
    unacknowledged_since: Option<Moment>,
    next: Option<Next>,
}

#[derive(Debug)]
struct Next {
    reload: u64,
    keeps_routes: bool,
    /// Whether nodes and ports keep their indices.
    keeps_indices: bool,
    /// By port: whether it is still listed.
    listed: Vec<bool>,
    /// Whether some port may be set to less than before.
    narrows: bool,
}

impl File {
    pub fn new(network: &Network, node: NodeId, now: Moment) -> Self {
        Self {
            fingerprint: fingerprint(network),
            summary: FileSummary::of(network, node),
            controller_reads_summary: false,
            unacknowledged_since: Some(now),
            next: None,
        }
    }

    /// From now on the controller hears only of the settings that both files allow.
    pub fn expect(&mut self, now: Moment, node: NodeId, [present, next]: &[Arc<Network>; 2], reload: u64) {
        let names = |network: &Network, node| network.ports_of(node).into_iter().map(|port| port.name).collect();
        let old: Vec<_> = names(present, node);
        let new: Vec<_> = next.find_node(&present.node(node).name).map(|node| names(next, node)).unwrap_or_default();
        // Under `per_pair`, a port's index is also its firewall mark and its table.
        let keeps_marks = present.policy.forwarding != Forwarding::PerPair
            || present.links.iter().filter(|link| link.ends.iter().any(|end| end.node == node)).count()
                <= old.iter().zip(&new).take_while(|(old, new)| old == new).count();
        self.summary.ports = ports_under_both(present, node, next);
        self.next = Some(Next {
            reload,
            keeps_routes: keeps_routes(present, next) && keeps_marks,
            keeps_indices: old == new && fingerprint(next) == self.fingerprint,
            listed: old.iter().map(|name| new.contains(name)).collect(),
            narrows: self.summary.ports != FileSummary::of(present, node).ports,
        });
        self.resend(now);
    }

    pub fn next(&self, ports: &[AgentPort], has_lease: bool) -> Option<NextFile> {
        let next = self.next.as_ref()?;
        let needs_restore = if !next.keeps_routes {
            Some("it changes the forwarding, or a node or a link that routes may use")
        } else if has_lease && !self.controller_reads_summary && (next.narrows || !next.keeps_indices) {
            Some("the controller is of a release that needs the same nodes and ports in every file")
        } else {
            None
        };
        let stands_in_the_way = |(index, port): &(usize, &AgentPort)| {
            let is_allowed = |state: DesiredState| {
                self.summary.ports[*index].permits(state.setting)
                    && (next.listed[*index] || state == DesiredState::default())
            };
            !port.held().states().all(is_allowed)
        };
        let mut waits_for: Vec<_> =
            ports.iter().enumerate().filter(stands_in_the_way).map(|(_, port)| port.spec.name.clone()).collect();
        // Until then, an order that the next file forbids may be on its way.
        if waits_for.is_empty() && has_lease && next.narrows && self.unacknowledged_since.is_some() {
            waits_for.push("the controller".into());
        }
        Some(NextFile { reload: next.reload, waits_for, needs_restore: needs_restore.map(Into::into) })
    }

    pub fn heard(&mut self, report_at: Moment) {
        self.unacknowledged_since.take_if(|since| report_at > *since);
    }

    pub fn resend(&mut self, now: Moment) {
        self.unacknowledged_since = Some(now);
    }

    pub fn unacknowledged(&self) -> Option<FileSummary> {
        self.unacknowledged_since.map(|_| self.summary.clone())
    }
}
