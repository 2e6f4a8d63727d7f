//! Follows the paths of a steered plan, and checks each against the policy.

use crate::model::{BitRate, Forwarding, Graph, LinkId, NodeId, Plan};
use crate::routing::{Problem, Violation};

impl Problem<'_> {
    /// The load on each link, if the plan keeps every rule.
    pub(in crate::routing) fn check_steered(&self, plan: &Plan) -> Result<Vec<BitRate>, Violation> {
        let graph = Graph::new(self.network);
        let (mut arc_loads, bundles) = (self.walk_paths(plan, &graph)?, self.network.bundles());
        if !bundles.is_empty() {
            let mut loads: Vec<_> = arc_loads.iter().map(|load| load.as_f64()).collect();
            let awake = |link: LinkId| plan.levels[link.index()].is_awake();
            bundles.iter().for_each(|bundle| bundle.share_out(self.network, &mut loads, awake));
            arc_loads = loads.into_iter().map(|load| BitRate::from_f64(load.floor())).collect();
        }
        let mut loads = Vec::with_capacity(plan.levels.len());
        for (link, &level) in self.network.link_ids().zip(&plan.levels) {
            let load = self.policy.duplex.load(arc_loads[link.arc(0).index()], arc_loads[link.arc(1).index()]);
            let capacity = self.capacity(link, level);
            if load > capacity {
                return Err(Violation::Overload { link: self.network.link(link).name.clone(), load, capacity });
            }
            loads.push(load);
        }
        self.policy.sleep.check(&graph, |link| self.usable(link), |link| plan.levels[link.index()].is_awake())?;
        Ok(loads)
    }

    /// The load on each arc. Demands are taken by destination, so that the checks need memory for one only.
    fn walk_paths(&self, plan: &Plan, graph: &Graph) -> Result<Vec<BitRate>, Violation> {
        let network = self.network;
        let name = |node: NodeId| network.node(node).name.clone();
        let mut loads = self.background.clone();
        let mut order: Vec<usize> = (0..self.demands.len()).collect();
        order.sort_by_key(|&index| self.demands[index].to);
        let mut last_visitor = vec![usize::MAX; network.nodes.len()];
        for group in order.chunk_by(|&a, &b| self.demands[a].to == self.demands[b].to) {
            let to = self.demands[group[0]].to;
            let limits = self.policy.max_extra_hops.map(|extra| (graph.distances(to, |link| self.usable(link)), extra));
            let mut next_hops = vec![None; network.nodes.len()];
            for &index in group {
                let (demand, path) = (self.demands[index], &plan.paths[index]);
                if path.is_empty() && demand.rate == BitRate::ZERO {
                    continue;
                }
                let route = || format!("{} -> {}", name(demand.from), name(to));
                let mut at = demand.from;
                last_visitor[at.index()] = index;
                for &link in path {
                    let arc = network.arc_from(at, link).filter(|_| plan.levels[link.index()].is_awake());
                    let arc = arc.ok_or_else(|| Violation::Path(route()))?;
                    if self.policy.forwarding == Forwarding::PerDestination
                        && *next_hops[at.index()].get_or_insert(link) != link
                    {
                        return Err(Violation::TwoNextHops { node: name(at), to: name(to) });
                    }
                    loads[arc.index()] = loads[arc.index()] + demand.rate;
                    at = graph.head(arc);
                    if std::mem::replace(&mut last_visitor[at.index()], index) == index {
                        return Err(Violation::Path(route()));
                    }
                }
                if at != to {
                    return Err(Violation::Path(route()));
                }
                if let Some((hops, extra)) = &limits
                    && path.len() > hops[demand.from.index()].saturating_add(*extra) as usize
                {
                    return Err(Violation::TooLong(route()));
                }
            }
        }
        Ok(loads)
    }
}
