//! Carries flows to their goals, a batch of next hops at a time, each confirmed before the next.

use std::collections::BTreeMap;

use super::context::Context;
use super::line::Line;
use super::peer::Peer;
use super::scope::Scope;
use crate::control::messages::{Route, RouteKey};
use crate::model::{ArcId, NodeId};
use crate::rollout::{Condition, Fabric, FlowId};

/// For each moving flow, the entries that have been ordered and not confirmed.
#[derive(Debug, Default)]
pub struct Moves(BTreeMap<FlowId, Vec<(NodeId, Option<ArcId>)>>);

impl Moves {
    /// Takes on flows that have just been given a goal.
    pub fn start(&mut self, flows: &[FlowId], fabric: &mut Fabric, lines: &[Line], peers: &mut [Peer]) {
        flows.iter().for_each(|&flow| self.order_next(flow, fabric, lines, peers));
    }

    /// Books what the agents have confirmed, and orders what that makes safe. True if any route has changed.
    pub fn advance(&mut self, context: &mut Context, scope: &Scope, fabric: &mut Fabric, lines: &[Line]) -> bool {
        let mut changed = false;
        for node in scope.nodes() {
            for Route { key, .. } in context.peers[node.index()].confirmed_routes() {
                let Some(id) = fabric.find_flow(key.to, key.from) else { continue };
                let Some(pending) = self.0.get_mut(&id) else { continue };
                for (_, arc) in pending.extract_if(.., |entry| entry.0 == node) {
                    fabric.flows[id].table.set(node, arc);
                    changed = true;
                }
                if pending.is_empty() {
                    self.order_next(id, fabric, lines, context.peers);
                }
            }
        }
        changed
    }

    /// Ends each move that leads onto a link that is down, as soon as what was ordered is confirmed.
    pub fn cut_short(&self, fabric: &mut Fabric) {
        for (&id, pending) in &self.0 {
            let flow = &fabric.flows[id];
            if flow.final_table().entries().any(|(_, arc)| fabric.link(arc.link()).condition == Condition::Down) {
                let mut table = flow.table.clone();
                pending.iter().for_each(|&(node, arc)| table.set(node, arc));
                fabric.flows[id].goal = Some(table);
            }
        }
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Whether any move waits only for agents that keep up.
    pub fn is_active(&self, fabric: &Fabric) -> bool {
        self.0.values().any(|pending| pending.iter().all(|(node, _)| !fabric.lagging[node.index()]))
    }

    fn order_next(&mut self, id: FlowId, fabric: &mut Fabric, lines: &[Line], peers: &mut [Peer]) {
        let flow = &mut fabric.flows[id];
        let entries = flow.next_entries(&fabric.graph);
        for &(node, arc) in &entries {
            let port = arc.map(|arc| lines[arc.link().index()].ends[arc.side()].port as u16);
            peers[node.index()].route(RouteKey { to: flow.to, from: flow.from }, port);
        }
        if entries.is_empty() {
            flow.goal = None;
            self.0.remove(&id);
        } else {
            self.0.insert(id, entries);
        }
    }
}
