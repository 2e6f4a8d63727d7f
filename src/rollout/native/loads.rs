//! The loads that least-cost routing gives while some links leave service and others enter it.

use std::borrow::Cow;

use super::hashing::{Load, spread};
use crate::demand::Matrix;
use crate::model::{ArcId, BitRate, Demand, LinkId, NodeId};
use crate::rollout::{Fabric, as_loops};
use crate::routing::native::PathsTo;

/// A traffic matrix in the form that routing by destination wants.
#[derive(Debug)]
pub struct Traffic {
    /// The demands toward each destination that has any.
    toward: Vec<Vec<Demand>>,
    /// By arc: load that no pair explains.
    background: Vec<f64>,
    /// The share of the rates that is there for their error.
    pub(super) margin: f64,
    largest_flow: f64,
}

/// The routes and loads as they are, from which those after a change are worked out where it touches them.
#[derive(Debug)]
pub(super) struct Loads<'a> {
    fabric: &'a Fabric,
    traffic: &'a Traffic,
    routes: Routes,
    /// By arc.
    pub now: Vec<Load>,
}

/// One traffic's routes on one fabric. Those after its next round follow from them for less than it takes to route afresh.
#[derive(Debug)]
pub(super) struct Routes {
    /// By arc.
    costs: Vec<Option<u32>>,
    /// In the order of `Traffic::toward`.
    destinations: Vec<Routed>,
}

/// By arc, for a network that passes through some states.
#[derive(Debug)]
pub(super) struct Passage {
    /// The most that it can carry on the way. Each destination counts at its worst, since routers update them one by one.
    pub peak: Vec<Load>,
    /// What it carries in the last state, if that splits evenly.
    pub end: Vec<f64>,
}

/// The traffic to one destination.
#[derive(Debug)]
struct Routed {
    paths: PathsTo,
    loads: Vec<(ArcId, Load)>,
    /// How many of its sources have a route that BGP would take too.
    reached: usize,
}

impl Traffic {
    pub fn new(pairs: &[(NodeId, NodeId)], matrix: &Matrix, margin: f64, largest_flow: BitRate) -> Self {
        let nodes = pairs.iter().map(|pair| pair.1.index() + 1).max().unwrap_or(0);
        let mut toward: Vec<_> = (0..nodes).map(|_| Vec::with_capacity(pairs.len() / nodes + 1)).collect();
        pairs.iter().zip(&matrix.rates).for_each(|(&(from, to), &rate)| {
            toward[to.index()].push(Demand { from, to, rate: BitRate::from_f64(rate) })
        });
        toward.retain(|demands| !demands.is_empty());
        Self { toward, background: matrix.background.clone(), margin, largest_flow: largest_flow.as_f64() }
    }

    pub(super) fn total(&self) -> f64 {
        self.toward.iter().flatten().map(|demand| demand.rate.as_f64()).sum()
    }

    fn background_loads(&self) -> Vec<Load> {
        self.background.iter().copied().map(Load::certain).collect()
    }

    /// The demands are for one destination, and at least one.
    fn route(&self, fabric: &Fabric, costs: &[Option<u32>], demands: &[Demand]) -> Routed {
        self.route_over(fabric, fabric.topology(costs).paths_to(demands[0].to), demands)
    }

    fn route_over(&self, fabric: &Fabric, paths: PathsTo, demands: &[Demand]) -> Routed {
        let loops = as_loops(fabric, &paths);
        let reached = demands.iter().filter(|it| paths.distance(it.from).is_some() && !loops[it.from.index()]).count();
        Routed { loads: spread(&fabric.graph, &paths, demands, self.largest_flow), paths, reached }
    }
}

impl Routes {
    pub fn new(fabric: &Fabric, traffic: &Traffic) -> Self {
        let route = |demands: &Vec<_>| traffic.route(fabric, &fabric.costs_in_force, demands);
        Self { costs: fabric.costs_in_force.clone(), destinations: traffic.toward.iter().map(route).collect() }
    }

    fn follow_costs(&mut self, fabric: &Fabric, traffic: &Traffic) {
        let costs = &fabric.costs_in_force;
        let changed: Vec<_> = (0..costs.len()).filter(|&arc| costs[arc] != self.costs[arc]).map(ArcId::new).collect();
        for (demands, routed) in traffic.toward.iter().zip(&mut self.destinations) {
            if let Cow::Owned(paths) = fabric.topology(costs).paths_after(&routed.paths, &changed) {
                *routed = traffic.route_over(fabric, paths, demands);
            }
        }
        self.costs.clone_from(costs);
    }
}

impl<'a> Loads<'a> {
    /// The `routes` may be from before some links changed.
    pub fn new(fabric: &'a Fabric, traffic: &'a Traffic, mut routes: Routes) -> Self {
        routes.follow_costs(fabric, traffic);
        let mut now = traffic.background_loads();
        routes
            .destinations
            .iter()
            .flat_map(|routed| &routed.loads)
            .for_each(|&(arc, load)| now[arc.index()] = now[arc.index()].plus(load));
        Self { fabric, traffic, routes, now }
    }

    pub fn into_routes(self) -> Routes {
        self.routes
    }

    /// With these links out of service, or back in it. `None` if some traffic loses its route.
    pub fn after(&self, toggled: Vec<LinkId>) -> Option<Vec<Load>> {
        Some(self.through(&[toggled])?.peak)
    }

    /// Each state is a set of links that have left service or entered it. `None` if some traffic loses its route.
    pub fn through(&self, states: &[Vec<LinkId>]) -> Option<Passage> {
        let (fabric, mut end) = (self.fabric, self.traffic.background.clone());
        let costs: Vec<_> = states.iter().map(|toggled| self.costs_with(toggled)).collect();
        let (mut peak, mut worst) = (self.traffic.background_loads(), vec![Load::default(); self.now.len()]);
        let arcs_of = |toggled: &Vec<LinkId>| toggled.iter().flat_map(|link| [link.arc(0), link.arc(1)]).collect();
        let (changed, mut touched): (Vec<Vec<_>>, _) = (states.iter().map(arcs_of).collect(), Vec::new());
        for (demands, routed) in self.traffic.toward.iter().zip(&self.routes.destinations) {
            for (state, (changed, costs)) in changed.iter().zip(&costs).enumerate() {
                let rerouted = match fabric.topology(costs).paths_after(&routed.paths, changed) {
                    Cow::Owned(paths) => Some(self.traffic.route_over(fabric, paths, demands)),
                    Cow::Borrowed(_) => None,
                };
                let then = rerouted.as_ref().unwrap_or(routed);
                if then.reached < routed.reached {
                    return None;
                }
                for &(arc, load) in &then.loads {
                    worst[arc.index()] = worst[arc.index()].max(load);
                    touched.push(arc.index());
                }
                if state + 1 == states.len() {
                    then.loads.iter().for_each(|&(arc, load)| end[arc.index()] += load.even);
                }
            }
            touched.drain(..).for_each(|arc| peak[arc] = peak[arc].plus(std::mem::take(&mut worst[arc])));
        }
        let mut displaced = Vec::new();
        for (toggled, costs) in states.iter().zip(&costs) {
            displaced = self.displaced_background(toggled, costs);
            worst.iter_mut().zip(&displaced).for_each(|(worst, &load)| *worst = worst.max(load));
        }
        end.iter_mut().zip(displaced).for_each(|(end, load)| *end += load.even);
        let peak = peak.into_iter().zip(worst).map(|(routed, displaced)| routed.plus(displaced)).collect();
        Some(Passage { peak, end })
    }

    fn costs_with(&self, toggled: &[LinkId]) -> Vec<Option<u32>> {
        let mut costs = self.fabric.costs_in_force.clone();
        for (&link, side) in toggled.iter().flat_map(|link| [(link, 0), (link, 1)]) {
            costs[link.arc(side).index()] = (!self.fabric.carries(link)).then_some(self.fabric.link(link).cost[side]);
        }
        costs
    }

    /// Nothing tells where a link's background is going, so it is taken to go around to the link's other end.
    fn displaced_background(&self, toggled: &[LinkId], costs: &[Option<u32>]) -> Vec<Load> {
        let (mut loads, graph) = (vec![Load::default(); self.now.len()], &self.fabric.graph);
        for arc in toggled.iter().filter(|&&link| self.fabric.carries(link)).flat_map(|link| [link.arc(0), link.arc(1)])
        {
            let load = self.traffic.background[arc.index()];
            if load > 0.0 {
                let around = self.traffic.route(
                    self.fabric,
                    costs,
                    &[Demand { from: graph.tail(arc), to: graph.head(arc), rate: BitRate::from_f64(load) }],
                );
                around.loads.into_iter().for_each(|(arc, load)| loads[arc.index()] = loads[arc.index()].plus(load));
            }
        }
        loads
    }
}
