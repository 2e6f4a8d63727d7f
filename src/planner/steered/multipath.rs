//! Which flows are left to the routing daemon: those that no single path can carry, and those that steering saves
//! nothing on. Every link that the daemon sends them over stays at its top rate.

use super::loads;
use super::planner::{Candidate, Planner};
use crate::demand::Matrix;
use crate::model::{ArcId, Level, LinkId};
use crate::rollout::steered::{self, OutOfTime, Walker};
use crate::rollout::{Fabric, Target};
use crate::routing::steered::{FlowId, Table};

/// The flows in which the traffic of some pair is more than the widest path between its nodes may carry.
pub fn too_large_for_one_path(fabric: &Fabric, traffic: &Matrix) -> Vec<FlowId> {
    let capacity = |link| if fabric.is_usable(link) { fabric.capacity(link, fabric.top(link)) } else { 0.0 };
    let mut widths: Vec<_> = fabric.network.link_ids().map(capacity).filter(|&width| width > 0.0).collect();
    widths.sort_by(f64::total_cmp);
    widths.dedup();
    let joined: Vec<_> = widths.iter().map(|&width| fabric.graph.components(|link| capacity(link) >= width)).collect();
    let is_too_large = |&id: &FlowId| {
        let flow = &fabric.flows[id];
        flow.sources.iter().any(|&(source, pair)| {
            let has_path = |width: usize| joined.get(width).is_some_and(|it| it[source.index()] == it[flow.to.index()]);
            has_path(0) && !has_path(widths.partition_point(|&width| width < traffic.rates[pair]))
        })
    };
    (0..fabric.flows.len()).filter(is_too_large).collect()
}

impl Planner<'_> {
    /// Takes out of a new plan the routes of flows that follow the routing daemon now, and may go on doing so.
    pub fn steer_no_more_than_needed(&self, plan: &mut Target) {
        let (fabric, Some(tables)) = (&self.job.fabric, &mut plan.tables) else { return };
        let is_unsteered = |id: FlowId| fabric.flows[id].table.is_empty();
        if is_full_power(fabric, &plan.levels) && (0..tables.len()).all(is_unsteered) {
            return tables.fill(Table::default());
        }
        self.leave_to_daemon(&plan.levels, tables, is_unsteered);
    }

    /// The running state, less the routes that it does not need. `None` if it needs them all.
    pub fn hand_back_needless(&self) -> Result<Option<Candidate>, OutOfTime> {
        let (fabric, levels) = (&self.job.fabric, self.job.fabric.levels());
        let mut tables: Vec<_> = fabric.flows.iter().map(|flow| flow.table.clone()).collect();
        let steered = |fabric: &Fabric| fabric.flows.iter().filter(|flow| !flow.table.is_empty()).count();
        self.leave_to_daemon(&levels, &mut tables, |_| true);
        if tables.iter().filter(|table| !table.is_empty()).count() == steered(fabric) {
            return Ok(None);
        }
        let candidate = self.candidate(Target { levels, tables: Some(tables) })?;
        Ok((steered(&candidate.end) < steered(fabric) && self.fault(&candidate.end)?.is_none()).then_some(candidate))
    }

    /// For a network that is overloaded at full power: no routes of ours, unless they load the fullest link less.
    pub fn hand_back_all(&self) -> Option<Target> {
        let (fabric, none) = (&self.job.fabric, vec![Table::default(); self.job.fabric.flows.len()]);
        let fullest = |tables: Option<&[Table]>| {
            let loads = steered::loads(fabric, tables, &self.job.current);
            let utilization = |link| fabric.link_load(link, &loads) / fabric.rate(link, fabric.top(link));
            fabric.network.link_ids().filter(|&link| fabric.is_usable(link)).map(utilization).fold(0.0, f64::max)
        };
        let is_no_worse = is_full_power(fabric, &fabric.levels()) && fullest(Some(&none)) <= fullest(None);
        is_no_worse.then(|| Target { levels: fabric.levels(), tables: Some(none) })
    }

    /// Empties the table of each `chosen` flow whose paths under the routing daemon are at their top rate and have room.
    fn leave_to_daemon(&self, levels: &[Level], tables: &mut [Table], chosen: impl Fn(FlowId) -> bool) {
        let (fabric, none) = (&self.job.fabric, Table::default());
        let now = Fabric { daemon_routes: self.daemon_routes_now.clone(), ..fabric.clone() };
        let traffic = loads::scaled(&self.needed, 1.0 + 2.0 * self.job.stability.hysteresis);
        let (mut loads, mut walker) = (steered::loads(fabric, Some(tables), &traffic), Walker::new(fabric));
        let is_at_top = |link: LinkId| {
            fabric.carries(link)
                && levels[link.index()] == fabric.top(link)
                && fabric.link(link).level == fabric.top(link)
        };
        for (id, flow) in fabric.flows.iter().enumerate().filter(|(id, _)| chosen(*id)) {
            let mut at_rest = |fabric, table: &Table| walker.at_rest(fabric, flow, table, &traffic.rates).to_vec();
            let all_at_top = |arcs: &[(ArcId, f64)]| arcs.iter().all(|(arc, _)| is_at_top(arc.link()));
            let theirs = at_rest(fabric, &none);
            if tables[id].is_empty() || !all_at_top(&theirs) || !all_at_top(&at_rest(&now, &none)) {
                continue;
            }
            let mut after = loads.clone();
            at_rest(fabric, &tables[id]).into_iter().for_each(|(arc, load)| after[arc.index()] -= load);
            theirs.iter().for_each(|&(arc, load)| after[arc.index()] += load);
            let has_room = |link| {
                fabric.link_load(link, &after)
                    <= fabric.capacity(link, fabric.top(link)).max(fabric.link_load(link, &loads) + 1.0)
            };
            if theirs.iter().all(|(arc, _)| has_room(arc.link())) {
                (tables[id], loads) = (Table::default(), after);
            }
        }
    }
}

fn is_full_power(fabric: &Fabric, levels: &[Level]) -> bool {
    fabric.network.link_ids().all(|link| !fabric.is_usable(link) || levels[link.index()] == fabric.top(link))
}
