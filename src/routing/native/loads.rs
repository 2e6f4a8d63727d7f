//! A problem's loads over one set of awake links, with none cut or with any one.

use super::paths::{Topology, by_destination};
use crate::model::{ArcId, BitRate, Demand, Graph, LinkId};
use crate::routing::Problem;

pub(super) struct Loads<'a> {
    problem: &'a Problem<'a>,
    /// By arc; `None` where the link is not awake.
    costs: Vec<Option<u32>>,
    destinations: Vec<Destination>,
    /// By arc, with no cut.
    total: Vec<f64>,
}

struct Destination {
    demands: Vec<Demand>,
    /// With no cut.
    loads: Vec<(ArcId, f64)>,
}

impl<'a> Loads<'a> {
    pub fn new(problem: &'a Problem<'a>, graph: &Graph, awake: impl Fn(LinkId) -> bool) -> Self {
        let arcs = || (0..problem.costs.len()).map(ArcId::new);
        let costs = arcs().map(|arc| awake(arc.link()).then_some(problem.costs[arc.index()])).collect();
        let total = arcs().map(|arc| if awake(arc.link()) { problem.background[arc.index()].as_f64() } else { 0.0 });
        let mut this = Self { problem, costs, destinations: Vec::new(), total: total.collect() };
        let displaced = arcs().filter(|arc| !awake(arc.link())).filter_map(|arc| this.background(graph, arc));
        for demands in by_destination(problem.demands.iter().copied().chain(displaced).collect()) {
            let loads = this.topology(graph).paths_to(demands[0].to).spread(graph, &demands);
            loads.iter().for_each(|&(arc, load)| this.total[arc.index()] += load);
            this.destinations.push(Destination { demands, loads });
        }
        this
    }

    pub fn topology<'b>(&'b self, graph: &'b Graph) -> Topology<'b> {
        Topology { graph, costs: &self.costs, no_transit: &self.problem.no_transit }
    }

    /// By arc. The link that is cut must be awake.
    pub fn after(&self, graph: &Graph, cut: Option<LinkId>) -> Vec<f64> {
        let mut total = self.total.clone();
        let Some(cut) = cut else { return total };
        let (arcs, mut costs) = ([cut.arc(0), cut.arc(1)], self.costs.clone());
        arcs.iter().for_each(|arc| costs[arc.index()] = None);
        let topology = Topology { costs: &costs, ..self.topology(graph) };
        // Traffic that did not cross the link still has all of its least-cost paths, and gains none.
        for destination in self.destinations.iter().filter(|each| each.loads.iter().any(|(arc, _)| arc.link() == cut)) {
            let rerouted = topology.paths_to(destination.demands[0].to).spread(graph, &destination.demands);
            destination.loads.iter().for_each(|&(arc, load)| total[arc.index()] -= load);
            rerouted.iter().for_each(|&(arc, load)| total[arc.index()] += load);
        }
        let displaced: Vec<_> = arcs.iter().filter_map(|&arc| self.background(graph, arc)).collect();
        for ((total, more), cost) in total.iter_mut().zip(topology.loads(&displaced)).zip(&costs) {
            *total = if cost.is_some() { total.max(0.0) + more } else { 0.0 };
        }
        total
    }

    fn background(&self, graph: &Graph, arc: ArcId) -> Option<Demand> {
        let rate = self.problem.background[arc.index()];
        (rate > BitRate::ZERO).then(|| Demand { from: graph.tail(arc), to: graph.head(arc), rate })
    }
}
