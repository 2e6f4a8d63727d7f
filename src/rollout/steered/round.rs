//! One round: moves and link changes that are safe together, in whatever order the agents apply them.

use super::detour::{HOP, PathFinder};
use super::reservations::Reservations;
use super::speed_up_step::SpeedUpStep;
use super::{Fabric, FlowId, OperStatus, Table};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

/// A round takes on no further link once it has looked at this many flows, which bounds the time to build it.
const FLOWS_PER_ROUND: usize = 40_000;

#[derive(Clone, Debug, Default)]
pub struct Round {
    /// The flows that were given a goal.
    pub moves: Vec<FlowId>,
    /// The links that were marked busy.
    pub changes: Vec<Change>,
    /// What found its work, if it serves a speed-up.
    pub step: Option<SpeedUpStep>,
}

#[derive(Clone, Debug)]
pub struct Change {
    pub link: LinkId,
    pub level: Level,
    /// The flows that must have left the link before it is drained.
    pub after: Vec<FlowId>,
    /// The traffic stays on the link, and is lost while it retrains.
    pub outage: bool,
}

impl Round {
    pub fn is_empty(&self) -> bool {
        self.moves.is_empty() && self.changes.is_empty()
    }

    /// Leaves the fabric as it will be when the round is done.
    pub(super) fn complete(&self, fabric: &mut Fabric) {
        fabric.settle_routes();
        for change in &self.changes {
            let link = &mut fabric.links[change.link.index()];
            (link.level, link.oper_status) = (change.level, OperStatus::Ready);
        }
    }
}

/// A round in the making. What it accepts is marked in the fabric at once.
#[derive(Debug)]
pub(super) struct RoundBuilder<'a> {
    pub fabric: &'a mut Fabric,
    pub reservations: Reservations<'a>,
    pub paths: PathFinder,
    /// The links onto which a drain may put the flows that fit nowhere.
    pub dropping_links: Vec<LinkId>,
    pub keeps_hop_limit: bool,
    /// Whether it may take a step that loses traffic, where no other is left.
    pub may_lose: bool,
    /// By link: the higher, the sooner its way up closes. Empty if the order does not matter.
    pub tightness: Vec<u32>,
    /// By arc, with what this round's drains may add.
    pub background: Vec<f64>,
    pub changes: Vec<Change>,
    pub step: Option<SpeedUpStep>,
    /// The flows that this round has given a goal.
    moves: Vec<FlowId>,
    /// By flow: its move belongs to an earlier round, and is getting on.
    under_way: Vec<bool>,
    effort: usize,
}

impl<'a> RoundBuilder<'a> {
    pub fn new(fabric: &'a mut Fabric, traffic: &'a Matrix) -> Self {
        Self {
            reservations: Reservations::new(fabric, traffic),
            paths: PathFinder::new(fabric),
            keeps_hop_limit: true,
            may_lose: true,
            tightness: Vec::new(),
            background: traffic.background.clone(),
            step: None,
            dropping_links: Vec::new(),
            moves: Vec::new(),
            under_way: fabric.flows.iter().map(|flow| flow.goal.is_some() && !fabric.is_stalled(flow)).collect(),
            changes: Vec::new(),
            effort: 0,
            fabric,
        }
    }

    pub fn finish(mut self) -> Round {
        self.moves.sort();
        self.moves.dedup();
        Round { moves: self.moves, changes: self.changes, step: self.step }
    }

    pub fn is_under_way(&self, id: FlowId) -> bool {
        self.under_way[id]
    }

    pub fn moves_routes(&self) -> bool {
        !self.moves.is_empty()
    }

    /// Moves a flow to `goal` if its links are in service, or as a last resort one next hop toward it.
    pub fn approach(&mut self, id: FlowId, goal: &Table) -> bool {
        let (flow, graph) = (&self.fabric.flows[id], &self.fabric.graph);
        if flow.table == *goal
            || flow.goal.is_some()
            || !goal.entries().all(|(_, arc)| self.fabric.forwards(arc, flow.to))
        {
            return false;
        }
        // A whole tree reserves the worst of all orders, and that may not fit where single steps do.
        let steps: Vec<_> = if flow.from.is_none() { flow.settable(goal, graph).collect() } else { Vec::new() };
        self.try_move(id, goal.clone(), false)
            || steps.into_iter().any(|(node, arc)| {
                let mut table = self.fabric.flows[id].table.clone();
                table.set(node, Some(arc));
                self.try_move(id, table, false)
            })
    }

    /// Gives a flow a goal, if the agents concerned answer and, unless `regardless`, the move fits and is no
    /// further over the limit on hops.
    pub fn try_move(&mut self, id: FlowId, goal: Table, regardless: bool) -> bool {
        let flow = &self.fabric.flows[id];
        let accepted = !self.under_way[id]
            && *flow.final_table() != goal
            && (goal.is_empty() || !self.fabric.unsteerable[flow.to.index()])
            && !flow.ordered_table().differences(&goal).any(|node| self.fabric.lagging[node.index()])
            && (regardless || !self.is_too_long(id, &goal))
            && self.reservations.reserve(self.fabric, id, Some(&goal), regardless);
        if accepted {
            self.fabric.flows[id].goal = Some(goal);
            self.moves.push(id);
        }
        accepted
    }

    /// Changes a link that needs no drain: one that sleeps, or one where an outage is accepted.
    pub fn change_at_once(&mut self, link: LinkId, level: Level) {
        let view = &mut self.fabric.links[link.index()];
        view.oper_status = OperStatus::Busy;
        self.changes.push(Change { link, level, after: Vec::new(), outage: view.level.is_awake() });
    }

    /// Tries something with a link that is ready taken out of service.
    pub fn without(&mut self, link: LinkId, attempt: impl FnOnce(&mut Self) -> bool) -> bool {
        self.fabric.links[link.index()].oper_status = OperStatus::Busy;
        let succeeded = attempt(self);
        self.fabric.links[link.index()].oper_status = OperStatus::Ready;
        succeeded
    }

    /// Whether the round has taken on as many links as it should.
    pub fn is_full(&self) -> bool {
        self.effort > FLOWS_PER_ROUND && !self.changes.is_empty()
    }

    /// Whether other links in service join its ends.
    pub fn has_way_around(&mut self, link: LinkId) -> bool {
        let fabric = &*self.fabric;
        self.paths.around(fabric, link.arc(0), |arc| fabric.carries(arc.link()).then_some(HOP)).is_some()
            && self.bgp_has_way_around(link)
    }

    /// Takes an awake link out of service for a change, if its ends stay joined and all its traffic can go around.
    pub fn drain(&mut self, link: LinkId, level: Level, regardless: bool) -> bool {
        self.has_way_around(link) && self.move_all_off(link, level, regardless)
    }

    /// The same, for a link that is known to have a way around it.
    pub fn move_all_off(&mut self, link: LinkId, level: Level, regardless: bool) -> bool {
        let mut after = self.flows_on(link);
        self.effort += after.len();
        self.fabric.links[link.index()].oper_status = OperStatus::Busy;
        if self.fabric.touches_shared_as(link) {
            let others: Vec<_> =
                (0..self.fabric.flows.len()).filter(|id| !after.contains(id) && self.loses_route(*id, link)).collect();
            after.extend(others);
        }
        let (loads, background, moves) = (self.reservations.loads.clone(), self.background.clone(), self.moves.len());
        let mut earlier_goals = Vec::new();
        let (unsteerable, after): (Vec<_>, Vec<_>) =
            after.into_iter().partition(|&id| self.fabric.unsteerable[self.fabric.flows[id].to.index()]);
        let drained = (self.reserve_for_unsteered(link, &unsteerable) || regardless)
            && after.iter().all(|&id| {
                let flow = &self.fabric.flows[id];
                if self.under_way[id] {
                    return false;
                }
                let has_entries = flow.final_table().uses(link, &self.fabric.graph) || self.loses_route(id, link);
                earlier_goals.push((id, flow.goal.clone()));
                if flow.follows_daemon() {
                    let is_taken = self.take_from_daemon(id, link);
                    // The daemon moves its part whatever the loads, but not ours.
                    if is_taken || !regardless {
                        return is_taken;
                    }
                }
                !has_entries
                    || self.detour(id, false)
                    || self.detour_over_dropping(id)
                    || (regardless && self.detour(id, true))
            });
        if drained {
            self.changes.push(Change { link, level, after, outage: false });
        } else {
            earlier_goals.into_iter().for_each(|(id, goal)| self.fabric.flows[id].goal = goal);
            (self.reservations.loads, self.background) = (loads, background);
            self.moves.truncate(moves);
            self.fabric.links[link.index()].oper_status = OperStatus::Ready;
        }
        drained
    }

    /// Whether the flow has an entry at an end of the link that BGP has left without a route for it.
    fn loses_route(&self, id: FlowId, link: LinkId) -> bool {
        let (fabric, flow) = (&*self.fabric, &self.fabric.flows[id]);
        let ends = &fabric.network.link(link).ends;
        ends.iter().any(|end| fabric.bgp_lacks_route(end.node, flow.to) && flow.final_table().get(end.node).is_some())
    }

    /// The flows that may be on a link, the largest first.
    pub fn flows_on(&self, link: LinkId) -> Vec<FlowId> {
        let mut flows: Vec<_> = self.reservations.flows_on[link.index()].iter().map(|&id| id as FlowId).collect();
        self.sort_largest_first(&mut flows);
        flows.dedup();
        flows
    }

    /// The largest flows are the hardest to place.
    pub fn sort_largest_first(&self, flows: &mut [FlowId]) {
        let size = |id: FlowId| {
            self.fabric.flows[id].sources.iter().map(|s| self.reservations.traffic.rates[s.1]).sum::<f64>()
        };
        flows.sort_by_cached_key(|&id| (std::cmp::Reverse(size(id) as u64), id));
    }

    /// Whether no flow is routed over the link. The reservations also list flows whose detours were taken back.
    pub fn is_unused(&self, link: LinkId) -> bool {
        let uses = |&id: &u32| self.fabric.flows[id as FlowId].uses(link, &self.fabric.graph);
        !self.reservations.flows_on[link.index()].iter().any(uses)
    }

    pub fn detour(&mut self, id: FlowId, regardless: bool) -> bool {
        let (table, whole) = self.paths.reroute(self.fabric, &self.reservations, &self.fabric.flows[id], regardless);
        if whole && !regardless && self.is_too_long(id, &table) {
            // A router further back may have a shorter way than the one at the link.
            let shortest = self.paths.tables(self.fabric, &self.fabric.flows[id..=id], |_| HOP).remove(0);
            return self.try_move(id, shortest, false);
        }
        whole && self.try_move(id, table, regardless)
    }

    /// Steers a flow around a link before that is drained, since the routing daemon takes no account of slowed links.
    fn take_from_daemon(&mut self, id: FlowId, link: LinkId) -> bool {
        let flow = &self.fabric.flows[id];
        if flow.goal.as_ref().is_some_and(|goal| !goal.is_empty() && !goal.uses(link, &self.fabric.graph)) {
            return true;
        }
        let table = self.paths.fast_tables(self.fabric, &self.fabric.flows[id..=id]).remove(0);
        if table == *flow.final_table() {
            // Its only way is one that our routes may not take, such as a link that is costed out.
            return self.leave_to_daemon(link, id);
        }
        !table.is_empty() && self.try_move(id, table, false)
    }

    fn is_too_long(&mut self, id: FlowId, goal: &Table) -> bool {
        let (flow, walker) = (&self.fabric.flows[id], &mut self.reservations.walker);
        let excess =
            if self.keeps_hop_limit && !goal.is_empty() { walker.excess_hops(self.fabric, flow, goal) } else { 0 };
        excess > 0 && excess > walker.excess_hops(self.fabric, flow, flow.final_table())
    }

    fn detour_over_dropping(&mut self, id: FlowId) -> bool {
        self.reservations.unlimited.clone_from(&self.dropping_links);
        let moved = !self.dropping_links.is_empty() && self.detour(id, false);
        self.reservations.unlimited.clear();
        moved
    }
}
