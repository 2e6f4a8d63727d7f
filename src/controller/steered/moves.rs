//! Carries flows to their goals: a next hop is ordered only when all that it depends on is confirmed.

use std::collections::BTreeSet;

use crate::controller::context::Context;
use crate::controller::link_fsm::LinkFsm;
use crate::controller::peer::Peer;
use crate::controller::scope::Scope;
use crate::protocol::messages::{Route, RouteKey};
use crate::rollout::Fabric;
use crate::routing::steered::{Flow, FlowId};

/// The flows that have a goal.
#[derive(Debug, Default)]
pub struct Moves(BTreeSet<FlowId>);

impl Moves {
    /// Orders the next entries of flows that have a new goal or a new confirmation.
    pub fn push_on(&mut self, flows: &[FlowId], fabric: &mut Fabric, fsms: &[LinkFsm], peers: &mut [Peer]) {
        for &id in flows {
            let flow = &mut fabric.flows[id];
            for (node, arc) in flow.next_entries(&fabric.graph) {
                let port = arc.map(|arc| fsms[arc.link().index()].ends[arc.side()].port as u16);
                peers[node.index()].route(RouteKey { to: flow.to, from: flow.from }, port);
                flow.pending.push((node, arc));
            }
            if flow.pending.is_empty() {
                (flow.goal, flow.pending) = (None, Vec::new());
                self.0.remove(&id);
            } else {
                self.0.insert(id);
            }
        }
    }

    /// Books what the agents have confirmed, and orders what that makes safe. True if any route has changed.
    pub fn advance(&mut self, context: &mut Context, scope: &Scope, fabric: &mut Fabric, fsms: &[LinkFsm]) -> bool {
        let mut changed = Vec::new();
        for node in scope.nodes() {
            for Route { key, .. } in context.peers[node.index()].confirmed_routes() {
                let Some(id) = fabric.find_flow(key.to, key.from) else { continue };
                let flow = &mut fabric.flows[id];
                for (_, arc) in flow.pending.extract_if(.., |entry| entry.0 == node) {
                    flow.table.set(node, arc);
                    changed.push(id);
                }
            }
        }
        changed.sort();
        changed.dedup();
        self.push_on(&changed, fabric, fsms, context.peers);
        !changed.is_empty()
    }

    /// Ends the chosen moves as soon as what was ordered is confirmed.
    pub fn cut_short(&self, fabric: &mut Fabric, chosen: impl Fn(&Fabric, &Flow) -> bool) {
        for &id in &self.0 {
            if chosen(fabric, &fabric.flows[id]) {
                fabric.flows[id].goal = Some(fabric.flows[id].ordered_table().into_owned());
            }
        }
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Whether any move waits for an agent that keeps up.
    pub fn is_active(&self, fabric: &Fabric) -> bool {
        self.0.iter().any(|&id| !fabric.is_stalled(&fabric.flows[id]))
    }
}
