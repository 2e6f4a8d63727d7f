//! Gives flows back to the routing daemon: those whose target is an empty table.

use super::Rollout;
use crate::model::ArcId;
use crate::rollout::Fabric;
use crate::rollout::steered::round::RoundBuilder;
use crate::routing::steered::{FlowId, Table};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HandBack {
    /// The routing daemon may not yet route over all the links that are up.
    NotYet,
    /// If the daemon's paths are at full power, and the move fits or the flow's present path is overloaded.
    #[default]
    WhereBetter,
    /// In the end also the rest, which loads links as it did before we came.
    All,
}

impl Rollout {
    pub fn has_flows_to_hand_back(&self, fabric: &Fabric) -> bool {
        !self.flows_to_hand_back(fabric).is_empty()
    }

    pub(super) fn hand_flows_back(&mut self, builder: &mut RoundBuilder) -> bool {
        let mut flows = self.flows_to_hand_back(builder.fabric);
        if self.hand_back == HandBack::NotYet {
            return false;
        }
        if self.hand_back != HandBack::All {
            flows.retain(|&id| {
                let stays_at_top = |fabric: &Fabric, arc: ArcId| {
                    let (link, top) = (arc.link(), fabric.top(arc.link()));
                    fabric.carries(link) && fabric.link(link).level == top && self.target.levels[link.index()] == top
                };
                arcs(builder, id, &Table::default()).into_iter().all(|arc| stays_at_top(builder.fabric, arc))
            });
        }
        if flows.iter().filter(|&&id| builder.try_move(id, Table::default(), false)).count() > 0 {
            return true;
        }
        if !builder.may_lose {
            return false;
        }
        if self.hand_back != HandBack::All {
            flows.retain(|&id| {
                let arcs = arcs(builder, id, &builder.fabric.flows[id].table.clone());
                let (fabric, loads) = (&*builder.fabric, &builder.reservations.loads);
                arcs.iter()
                    .map(|arc| arc.link())
                    .any(|link| fabric.link_load(link, loads) > fabric.capacity(link, fabric.link(link).level))
            });
        }
        flows.iter().filter(|&&id| builder.try_move(id, Table::default(), true)).count() > 0
    }

    fn flows_to_hand_back(&self, fabric: &Fabric) -> Vec<FlowId> {
        let tables = self.target.tables.iter().flatten().zip(&fabric.flows).enumerate();
        tables
            .filter(|(_, (table, flow))| table.is_empty() && !flow.final_table().is_empty())
            .map(|(id, _)| id)
            .collect()
    }
}

/// The arcs that the flow can reach under this table.
fn arcs(builder: &mut RoundBuilder, id: FlowId, table: &Table) -> Vec<ArcId> {
    let (fabric, reservations) = (&*builder.fabric, &mut builder.reservations);
    let loads = reservations.walker.at_rest(fabric, &fabric.flows[id], table, &reservations.traffic.rates);
    loads.iter().map(|&(arc, _)| arc).collect()
}
