//! The matrix that puts a poll's loads on the links, under least-cost multipath with the file's costs.

use std::time::Duration;

use super::readings::Reading;
use crate::demand::{Estimator, Routing};
use crate::model::{ArcId, BitRate, Bundle, Demand, Graph, LinkId, Network, NodeId};
use crate::routing::native::Topology;

pub struct MatrixEstimator<'a> {
    network: &'a Network,
    graph: Graph,
    /// By destination, then by source.
    pairs: Vec<(NodeId, NodeId)>,
    estimator: Estimator,
    /// By link: those that the paths below go around.
    down: Vec<bool>,
    bundles: Vec<Bundle>,
    failed: Vec<LinkId>,
    routing: Routing,
    /// Each pair of neighbours whose traffic takes only the links between them, with those arcs.
    neighbours: Vec<(usize, Vec<ArcId>)>,
}

impl<'a> MatrixEstimator<'a> {
    pub fn new(network: &'a Network) -> Self {
        let pairs = network.node_ids().flat_map(|to| network.node_ids().map(move |from| (from, to)));
        let pairs: Vec<_> = pairs.filter(|(from, to)| from != to).collect();
        Self {
            network,
            graph: Graph::new(network),
            estimator: Estimator::new(network, &pairs),
            pairs,
            down: Vec::new(),
            bundles: network.bundles(),
            failed: Vec::new(),
            routing: Routing::default(),
            neighbours: Vec::new(),
        }
    }

    /// The demands in the order of their pairs, and the load that they put on each arc.
    pub fn estimate(&mut self, elapsed: Duration, reading: &Reading) -> (Vec<Demand>, Vec<f64>) {
        if self.down != reading.down {
            self.route_around(&reading.down);
        }
        // Hashing loads parallel links unevenly, and no matrix does. Their sum is what a matrix can explain.
        let mut measured = reading.measured.clone();
        let firsts = self.bundles.iter().flat_map(|bundle| [0, 1].map(|side| bundle.members[0].arc(side)));
        let bundles: Vec<_> = firsts.map(|arc| self.carriers(arc, &self.down)).collect();
        for arcs in bundles.iter().chain(self.neighbours.iter().map(|(_, arcs)| arcs)) {
            let known: Vec<_> = arcs.iter().filter_map(|arc| measured.arcs[arc.index()]).collect();
            let mean = (!known.is_empty()).then(|| known.iter().sum::<f64>() / known.len() as f64);
            arcs.iter().for_each(|arc| measured.arcs[arc.index()] = mean);
        }
        let fitted = self.estimator.update(elapsed, &self.routing, &measured).unwrap_or_default();
        let routed = self.routing.paths().zip(fitted).map(|(path, &rate)| if path.is_empty() { 0.0 } else { rate });
        let mut rates: Vec<_> = routed.collect();
        rates.resize(self.pairs.len(), 0.0);
        // Load that the fit has left out would show as a saving, so it goes to the pair at the link's ends.
        let loads = self.routing.loads(&rates, measured.arcs.len());
        for (pair, arcs) in &self.neighbours {
            let missing = arcs.iter().filter_map(|arc| Some(measured.arcs[arc.index()]? - loads[arc.index()]));
            rates[*pair] += missing.sum::<f64>().max(0.0);
        }
        let demands =
            self.pairs.iter().zip(&rates).map(|(&(from, to), &bps)| Demand { from, to, rate: BitRate::from_f64(bps) });
        let mut demands: Vec<_> = demands.filter(|demand| demand.rate > BitRate::ZERO).collect();
        demands.sort_by_key(|demand| demand.from);
        (demands, self.routing.loads(&rates, loads.len()))
    }

    /// The arcs that carry what is routed over this one: those of its bundle's members that are up, or itself.
    fn carriers(&self, arc: ArcId, down: &[bool]) -> Vec<ArcId> {
        let Some(bundle) = self.bundles.iter().find(|bundle| bundle.members[0] == arc.link()) else { return vec![arc] };
        let up = bundle.members.iter().filter(|member| !down[member.index()]);
        up.filter_map(|&member| self.network.arc_from(self.graph.tail(arc), member)).collect()
    }

    /// The links that counted nothing in the last poll although the routing daemon would have used them. A link that
    /// is dearer than the way around it, or that has none, is more likely idle.
    pub fn failed_links(&self) -> &[LinkId] {
        &self.failed
    }

    fn route_around(&mut self, down: &[bool]) {
        let routed = self.network.next_hop_links(&self.bundles, |link| !down[link.index()]);
        let costs = self.network.links.iter().zip(routed).flat_map(|(link, routed)| [routed.then_some(link.cost); 2]);
        let (costs, graph): (Vec<_>, _) = (costs.collect(), &self.graph);
        let topology = Topology { graph, costs: &costs, no_transit: &vec![false; graph.node_count()] };
        let carriers: Vec<_> = (0..costs.len()).map(|arc| self.carriers(ArcId::new(arc), down)).collect();
        let (mut routing, mut neighbours) = (Routing::default(), Vec::new());
        let mut pairs = self.pairs.iter().enumerate().peekable();
        for destination in self.network.node_ids() {
            let paths = topology.paths_to(destination);
            while let Some((pair, &(from, to))) = pairs.next_if(|(_, pair)| pair.1 == destination) {
                let shares = paths.spread(graph, &[Demand { from, to, rate: BitRate(1) }]);
                routing.push(shares.into_iter().flat_map(|(arc, share)| {
                    let carriers = &carriers[arc.index()];
                    carriers.iter().map(move |&arc| (arc, (share / carriers.len() as f64) as f32))
                }));
                let hops = paths.next_hops(from);
                if !hops.is_empty() && hops.iter().all(|&arc| graph.head(arc) == to) {
                    neighbours.push((pair, hops.iter().flat_map(|arc| &carriers[arc.index()]).copied().collect()));
                }
            }
        }
        let has_failed = |&id: &LinkId| {
            let (link, arc) = (self.network.link(id), id.arc(0));
            let way_around = || topology.paths_to(graph.head(arc)).distance(graph.tail(arc));
            down[id.index()] && !link.failed && way_around().is_some_and(|cost| cost >= u64::from(link.cost))
        };
        self.failed = self.network.link_ids().filter(has_failed).collect();
        (self.down, self.routing, self.neighbours) = (down.to_vec(), routing, neighbours);
    }
}
