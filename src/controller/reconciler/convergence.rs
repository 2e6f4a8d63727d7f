//! Orders the steps in link costs, and waits after each until the routers have taken it up.

use std::time::Duration;

use super::Shared;
use crate::controller::context::Context;
use crate::controller::peer::Peer;
use crate::model::{ArcId, LinkId, Moment, NodeId};
use crate::rollout::Prediction;
use crate::rollout::cost_steps::{self, COSTED_OUT, CostChange, most_at_once};
use crate::rollout::native::{LinkChange, next_to_return};

/// With hooks, nothing but its next hops tells that a router has its neighbour again. They get this many times `settle`.
const SETTLES_WITH_HOOKS: u32 = 4;

/// Steps that were ordered together.
#[derive(Debug)]
pub(super) struct Convergence {
    links: Vec<LinkId>,
    /// When the last of their agents had carried its step out.
    advertised: Option<Moment>,
    /// The longest wait after that for next hops that are as predicted.
    patience: Duration,
}

impl Shared {
    /// Whether the routers are taking up a change of cost that was ordered.
    pub fn is_converging(&self) -> bool {
        self.convergence.is_some()
    }

    /// Where a router's next hops toward a node are known, and are not those that the costs predict.
    pub fn unexplained_next_hops(&mut self, peers: &[Peer]) -> Vec<(NodeId, NodeId)> {
        let arcs = self.arcs_by_port(peers);
        let prediction = Prediction::refresh(&mut self.prediction, &self.fabric);
        let mut unexplained = Vec::new();
        // An agent reports no next hop over a port that its file lacks.
        let sees_all = |peer: &Peer| (0..peer.ports.len()).all(|port| peer.lists(port));
        for node in self.scope.nodes().filter(|it| !self.fabric.lagging[it.index()] && sees_all(&peers[it.index()])) {
            let arc = |&(_, port): &(NodeId, u16)| -> Option<ArcId> { *arcs[node.index()].get(usize::from(port))? };
            for routes in peers[node.index()].native_routes.chunk_by(|a, b| a.0 == b.0) {
                let (to, seen) = (routes[0].0, || routes.iter().filter_map(arc));
                let differs = |predicted: &[ArcId]| {
                    seen().count() != predicted.len() || !seen().all(|arc| predicted.contains(&arc))
                };
                // A route that leaves by an edge port alone says nothing of the links.
                if seen().next().is_some() && prediction.next_hops(node, to).is_some_and(differs) {
                    unexplained.push((node, to));
                }
            }
        }
        unexplained
    }

    /// Ends the wait for the last steps, if they have been taken up.
    pub(super) fn check_convergence(&mut self, context: &mut Context) {
        let (now, Some(convergence)) = (context.now.moment, &mut self.convergence) else { return };
        if convergence.links.iter().any(|link| self.fsms[link.index()].awaits_cost(context.peers)) {
            return;
        }
        let advertised = *convergence.advertised.get_or_insert(now);
        let (earliest, latest) = (advertised + context.settings.safety.verify, advertised + convergence.patience);
        if now < earliest {
            context.wake_at(earliest);
            return;
        }
        if now < latest
            && self.unexplained_next_hops(context.peers).iter().any(|at| !self.known_unexplained.contains(at))
        {
            return;
        }
        let links = self.convergence.take().into_iter().flat_map(|convergence| convergence.links);
        links.for_each(|link| self.fsms[link.index()].converged());
    }

    /// Links that come back go first, since they add room.
    pub(super) fn order_cost_steps(&mut self, context: &mut Context) {
        let wanted = self.fsms.iter().filter_map(|fsm| fsm.wanted_cost(context.peers));
        let mut wanted: Vec<CostChange> = wanted.filter(|change| !self.fabric.has_lagging_end(change.link)).collect();
        if self.is_converging() || wanted.is_empty() {
            return;
        }
        if self.scope.is_native {
            self.hold_back_returns(context, &mut wanted);
        }
        wanted.sort_by_key(|change| change.to);
        let steps =
            cost_steps::next_steps(&self.fabric, Prediction::refresh(&mut self.prediction, &self.fabric), &wanted);
        for step in &steps {
            let fsm = &mut self.fsms[step.link.index()];
            tracing::debug!(link = fsm.name, from = step.from, to = step.to, "changing the extra cost");
            fsm.order_cost(context.peers, step.to);
        }
        let has_hooks = |step: &CostChange| {
            self.fsms[step.link.index()].reports(context.peers).any(|port| port.state.routing.is_none())
        };
        let settles = if steps.iter().any(has_hooks) { SETTLES_WITH_HOOKS } else { 1 };
        let (links, patience) =
            (steps.iter().map(|step| step.link).collect(), context.settings.safety.settle * settles);
        self.convergence = Some(Convergence { links, advertised: None, patience });
    }

    /// More links than a round has were woken with no check of their loads. They return in the order that overloads least.
    fn hold_back_returns(&self, context: &Context, wanted: &mut Vec<CostChange>) {
        let returning = |has_begun: bool| {
            let steps = wanted.iter().filter(|it| it.to == 0 && (it.from < COSTED_OUT) == has_begun);
            let level = |link: LinkId| self.fsms[link.index()].destination();
            steps.map(|it| LinkChange { link: it.link, level: level(it.link), outage: false }).collect::<Vec<_>>()
        };
        let (mut under_way, mut waiting, most) = (returning(true), returning(false), most_at_once(&self.fabric.graph));
        if under_way.len() + waiting.len() <= most {
            return;
        }
        let traffic = self.traffic(&self.telemetry.traffic, context.settings);
        while under_way.len() < most
            && let Some(next) = next_to_return(&self.fabric, &traffic, &under_way, &waiting)
        {
            under_way.extend(waiting.extract_if(.., |change| *change == next));
        }
        wanted.retain(|step| waiting.iter().all(|change| change.link != step.link));
        wanted.sort_by_key(|step| under_way.iter().position(|change| change.link == step.link));
    }
}
