//! Moves flows off links that are down and routers that refuse transit, and ends those whose prefixes have moved.

use super::round::RoundBuilder;
use super::{Fabric, Flow, OperStatus, Round, Table};
use crate::demand::Matrix;
use crate::model::ArcId;
use crate::rollout::cost_steps::COSTED_OUT;

impl Round {
    /// A flow goes over full links if there is no other way, and back to the routing daemon if there is none at all.
    /// While `more_room_is_coming`, one that loses nothing where it is waits for that.
    pub fn repair(fabric: &mut Fabric, traffic: &Matrix, more_room_is_coming: bool) -> Self {
        let mut broken: Vec<_> =
            (0..fabric.flows.len()).filter(|&id| needs_repair(fabric, &fabric.flows[id])).collect();
        if broken.is_empty() {
            return Self::default();
        }
        let may_yet_join = |link| fabric.is_usable(link) && !fabric.carries(link);
        let links_are_coming = more_room_is_coming && fabric.network.link_ids().any(may_yet_join);
        let mut builder = RoundBuilder::new(fabric, traffic);
        builder.keeps_hop_limit = false;
        builder.sort_largest_first(&mut broken);
        for id in broken {
            if builder.fabric.unsteerable[builder.fabric.flows[id].to.index()] {
                builder.try_move(id, Table::default(), true);
                continue;
            }
            if builder.is_under_way(id) || builder.detour(id, false) {
                continue;
            }
            let (fabric, flow) = (&*builder.fabric, &builder.fabric.flows[id]);
            if more_room_is_coming && !flow.final_table().entries().any(|(_, arc)| loses_traffic(fabric, arc)) {
                continue;
            }
            let (table, whole) = builder.paths.reroute(fabric, &builder.reservations, flow, true);
            builder.try_move(id, if whole || links_are_coming { table } else { Table::default() }, true);
        }
        builder.finish()
    }
}

/// Whether the flow is routed, or on its way to be, where the routing daemon is not willing to send it.
pub fn needs_repair(fabric: &Fabric, flow: &Flow) -> bool {
    flow.final_table().entries().any(|(_, arc)| {
        fabric.link(arc.link()).oper_status == OperStatus::Down
            || fabric.refuses_transit(arc, flow.to)
            || fabric.unsteerable[flow.to.index()]
            || fabric.bgp_lacks_route(fabric.graph.tail(arc), flow.to)
    })
}

/// A link that the operator has costed out still works.
fn loses_traffic(fabric: &Fabric, arc: ArcId) -> bool {
    let is_costed_out = |arc: ArcId| fabric.costs_in_force[arc.index()].is_some_and(|cost| cost >= COSTED_OUT);
    fabric.link(arc.link()).oper_status == OperStatus::Down && !is_costed_out(arc) && !is_costed_out(arc.reverse())
}
