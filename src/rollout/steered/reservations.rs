//! The load reserved on each arc, counting every move in flight at its worst.

use super::walk::Walker;
use super::{Fabric, Flow, FlowId, Table};
use crate::demand::Matrix;
use crate::model::{ArcId, LinkId};

/// Sums of rates differ by less than this many bit/s through rounding alone.
const ROUNDING: f64 = 0.01;

/// The load on each arc at rest, on the given tables or else on those that the flows are moving to.
pub fn loads(fabric: &Fabric, tables: Option<&[Table]>, traffic: &Matrix) -> Vec<f64> {
    let (mut walker, mut loads) = (Walker::new(fabric), traffic.background.clone());
    for (id, flow) in fabric.flows.iter().enumerate() {
        let table = tables.map_or(flow.final_table(), |tables| &tables[id]);
        walker.at_rest(fabric, flow, table, &traffic.rates).iter().for_each(|&(arc, load)| loads[arc.index()] += load);
    }
    loads
}

#[derive(Debug)]
pub(super) struct Reservations<'a> {
    pub traffic: &'a Matrix,
    /// By arc.
    pub loads: Vec<f64>,
    /// By link: the flows that have or had an entry or traffic on it. It may name a flow twice.
    pub flows_on: Vec<Vec<u32>>,
    /// Links that take any load, because they drop traffic already.
    pub unlimited: Vec<LinkId>,
    /// The share of its rate up to which a link takes more.
    pub ceiling: f64,
    /// By pair: how much larger than in `traffic` it may be. Empty if none is.
    pub possible_errors: Vec<f64>,
    pub walker: Walker,
    /// The loads before the last reservation, in the order in which it changed them.
    undo: Vec<(ArcId, f64)>,
}

impl<'a> Reservations<'a> {
    pub fn new(fabric: &Fabric, traffic: &'a Matrix) -> Self {
        let (mut walker, mut loads) = (Walker::new(fabric), traffic.background.clone());
        let mut flows_on = vec![Vec::new(); fabric.links.len()];
        for (id, flow) in fabric.flows.iter().enumerate() {
            walker.footprint(fabric, flow, flow.goal.as_ref(), &traffic.rates, |arc, load| {
                loads[arc.index()] += load;
                note_flow(&mut flows_on, arc, id);
            });
            let entries = flow.table.entries().chain(flow.goal.iter().flat_map(Table::entries));
            entries.for_each(|(_, arc)| note_flow(&mut flows_on, arc, id));
        }
        Self {
            traffic,
            loads,
            flows_on,
            unlimited: Vec::new(),
            ceiling: fabric.ceiling(),
            possible_errors: Vec::new(),
            walker,
            undo: Vec::new(),
        }
    }

    /// How much more an arc may take. Negative where it is over the ceiling already.
    pub fn room(&self, fabric: &Fabric, arc: ArcId) -> f64 {
        if self.unlimited.contains(&arc.link()) {
            return f64::INFINITY;
        }
        self.room_at(fabric, arc, fabric.rate(arc.link(), fabric.link(arc.link()).level))
    }

    /// The same, if the link had this rate.
    pub fn room_at(&self, fabric: &Fabric, arc: ArcId, rate: f64) -> f64 {
        let policy = &fabric.network.policy;
        let (own, opposite) = (self.loads[arc.index()], self.loads[arc.reverse().index()]);
        let taken = if policy.duplex == crate::model::Duplex::Shared { own + opposite } else { own };
        rate * self.ceiling - taken
    }

    /// Replaces the flow's reservation with one for a move to `goal`. Unless `regardless`, it changes nothing and
    /// returns false if that would raise an arc's load above the ceiling, or leave it no room for a pair's possible error.
    pub fn reserve(&mut self, fabric: &Fabric, id: FlowId, goal: Option<&Table>, regardless: bool) -> bool {
        let flow = &fabric.flows[id];
        self.undo.clear();
        self.book(fabric, flow, flow.goal.as_ref(), -1.0);
        self.book(fabric, flow, goal, 1.0);
        self.undo.sort_by_key(|entry| entry.0);
        self.undo.dedup_by_key(|entry| entry.0);
        let overloads =
            |&(arc, before): &(ArcId, f64)| self.loads[arc.index()] > before + ROUNDING && self.room(fabric, arc) < 0.0;
        let is_risky = |goal| self.lacks_room_for_error(fabric, flow, goal);
        if !regardless && (self.undo.iter().any(overloads) || goal.is_some_and(is_risky)) {
            self.undo.iter().for_each(|&(arc, before)| self.loads[arc.index()] = before);
            return false;
        }
        let known = flow.final_table();
        for (_, arc) in goal.into_iter().flat_map(Table::entries).filter(|&(node, arc)| known.get(node) != Some(arc)) {
            note_flow(&mut self.flows_on, arc, id);
        }
        true
    }

    pub fn possible_error(&self, pair: usize) -> f64 {
        self.possible_errors.get(pair).copied().unwrap_or(0.0)
    }

    /// How much more a slowed arc takes before it drops traffic. One at its top rate is no worse than without lowtide.
    pub fn room_for_error(&self, fabric: &Fabric, arc: ArcId) -> f64 {
        let (link, level) = (arc.link(), fabric.link(arc.link()).level);
        let above_ceiling = (1.0 - self.ceiling) * fabric.rate(link, level);
        if level < fabric.top(link) { self.room(fabric, arc) + above_ceiling } else { f64::INFINITY }
    }

    /// Whether the move adds a pair to an arc that would drop traffic if that one pair were as large as it may be.
    fn lacks_room_for_error(&self, fabric: &Fabric, flow: &Flow, goal: &Table) -> bool {
        flow.sources.iter().any(|&(source, pair)| {
            let error = self.possible_error(pair);
            let is_new = |arc: ArcId| flow.table.path(source, &fabric.graph).all(|old| old != arc);
            error > 0.0
                && goal.path(source, &fabric.graph).any(|arc| self.room_for_error(fabric, arc) < error && is_new(arc))
        })
    }

    fn book(&mut self, fabric: &Fabric, flow: &Flow, goal: Option<&Table>, sign: f64) {
        self.walker.footprint(fabric, flow, goal, &self.traffic.rates, |arc, load| {
            self.undo.push((arc, self.loads[arc.index()]));
            self.loads[arc.index()] += sign * load;
        });
    }
}

fn note_flow(flows_on: &mut [Vec<u32>], arc: ArcId, flow: FlowId) {
    let flows_on = &mut flows_on[arc.link().index()];
    if flows_on.last() != Some(&(flow as u32)) {
        flows_on.push(flow as u32);
    }
}
