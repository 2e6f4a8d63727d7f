//! Step 2: lets demands split and minimises the sum of the fitted costs, by path-based gradient projection.
//!
//! Under full duplex a link costs `g` of its busier direction, which has a kink where the two are equal. The method
//! of multipliers smooths it: each link keeps a `lean`, the share of its marginal cost that its first direction pays.

use crate::model::{ArcId, LinkId, UNREACHABLE};
use crate::solve::assignment::{NO_ARC, follow};
use crate::solve::budget::Meter;
use crate::solve::distances::Distances;
use crate::solve::instance::{ActiveDemand, Instance};

/// The relative duality gap at which the relaxation counts as solved.
pub const TOLERANCE: f64 = 1e-3;

/// `mu · load^beta` with `beta` at least one, and the load in units.
#[derive(Clone, Copy, Debug)]
pub struct Curve {
    pub mu: f64,
    pub beta: f64,
}

/// Part of a demand, in units, on one path.
#[derive(Clone, Debug)]
pub struct Strand {
    pub arcs: Vec<ArcId>,
    pub flow: f64,
}

pub struct Relaxed {
    /// As the instance's demands.
    pub strands: Vec<Vec<Strand>>,
    pub watts: f64,
    /// As a share of the watts.
    pub duality_gap: f64,
}

struct Relaxation<'a> {
    instance: &'a Instance<'a>,
    meter: &'a Meter<'a>,
    /// By link.
    curves: &'a [Curve],
    lean: Vec<f64>,
    /// By link: the difference between the directions over which the lean swings fully.
    width: Vec<f64>,
    /// By arc, in units.
    loads: Vec<f64>,
}

/// `unit` is in bit/s. It stops at [`TOLERANCE`], or once the share `until` of the budget is used.
pub fn relax(instance: &Instance, curves: &[Curve], unit: f64, meter: &Meter, until: f64) -> Relaxed {
    let loads = instance.problem.background.iter().map(|load| load.as_f64() / unit).collect();
    let links = instance.link_count();
    let mut state = Relaxation { instance, meter, curves, lean: vec![0.5; links], width: vec![1.0; links], loads };
    let mut strands: Vec<Vec<Strand>> = vec![Vec::new(); instance.demands.len()];
    let mut distances = Distances::new(instance);
    let mut dual = 0.0_f64;
    for round in 0.. {
        // With no load yet, a convex curve has no slope to tell long paths from short ones.
        let price = |arc: ArcId| if round == 0 { curves[arc.link().index()].mu } else { state.price(arc) };
        let prices: Vec<_> = (0..2 * links).map(ArcId::new).map(price).collect();
        let mut paths = Vec::with_capacity(strands.len());
        for group in instance.demands.chunk_by(|a, b| a.to == b.to) {
            cheapest_paths(instance, group, &prices, &mut distances, meter, &mut paths);
        }
        if round > 0 {
            let watts = state.watts();
            dual = dual.max(state.dual(&prices, &paths, unit));
            let duality_gap = if watts > 0.0 { (1.0 - dual / watts).max(0.0) } else { 0.0 };
            if duality_gap <= TOLERANCE || meter.used() >= until {
                return Relaxed { strands, watts, duality_gap };
            }
        }
        for ((demand, strands), arcs) in instance.demands.iter().zip(&mut strands).zip(paths) {
            if strands.iter().all(|strand| strand.arcs != arcs) {
                let flow = if strands.is_empty() { demand.rate as f64 / unit } else { 0.0 };
                arcs.iter().for_each(|arc| state.loads[arc.index()] += flow);
                strands.push(Strand { arcs, flow });
            }
        }
        for _ in 0..3 {
            strands.iter_mut().take_while(|_| meter.used() < until).for_each(|strands| state.balance(strands));
        }
        state.update_multipliers();
    }
    unreachable!("the rounds never run out")
}

impl Relaxation<'_> {
    fn directions(&self, link: LinkId) -> [f64; 2] {
        [0, 1].map(|side| self.loads[link.arc(side).index()].max(0.0))
    }

    fn watts(&self) -> f64 {
        let cost = |(link, curve): (LinkId, &Curve)| {
            let [one_way, other_way] = self.directions(link);
            curve.mu * self.instance.problem.policy.duplex.load(one_way, other_way).powf(curve.beta)
        };
        self.instance.links().zip(self.curves).map(cost).sum()
    }

    /// The smoothed load of a full-duplex link, and the share of it that follows the first direction.
    fn smoothed(&self, link: LinkId) -> (f64, f64) {
        let ([one_way, other_way], lean, width) =
            (self.directions(link), self.lean[link.index()], self.width[link.index()]);
        let share = (lean + (one_way - other_way) / width).clamp(0.0, 1.0);
        (share * one_way + (1.0 - share) * other_way - width * (share - lean).powi(2) / 2.0, share)
    }

    /// The marginal cost of load on an arc.
    fn price(&self, arc: ArcId) -> f64 {
        let Curve { mu, beta } = self.curves[arc.link().index()];
        let (load, share) = match self.instance.is_shared() {
            true => (self.directions(arc.link()).iter().sum(), 1.0),
            false => {
                let (load, share) = self.smoothed(arc.link());
                (load, [share, 1.0 - share][arc.side()])
            }
        };
        share * mu * beta * load.max(0.0).powf(beta - 1.0)
    }

    /// The Lagrangian dual at these prices: what all traffic pays on its cheapest paths, less the conjugate of `g`.
    fn dual(&self, prices: &[f64], paths: &[Vec<ArcId>], unit: f64) -> f64 {
        let paid = |(demand, arcs): (&ActiveDemand, &Vec<ArcId>)| {
            demand.rate as f64 * arcs.iter().map(|arc| prices[arc.index()]).sum::<f64>()
        };
        let background = self.instance.problem.background.iter().zip(prices).map(|(load, price)| load.as_f64() * price);
        let conjugate = |(pair, &Curve { mu, beta }): (&[f64], &Curve)| {
            let price = if self.instance.is_shared() { pair[0] } else { pair[0] + pair[1] };
            if beta > 1.0 + 1e-9 { (beta - 1.0) * mu * (price / (mu * beta)).powf(beta / (beta - 1.0)) } else { 0.0 }
        };
        (self.instance.demands.iter().zip(paths).map(paid).sum::<f64>() + background.sum::<f64>()) / unit
            - prices.chunks(2).zip(self.curves).map(conjugate).sum::<f64>()
    }

    fn update_multipliers(&mut self) {
        for link in self.instance.links() {
            self.lean[link.index()] = self.smoothed(link).1;
            self.width[link.index()] = self.directions(link).iter().sum::<f64>().max(1.0);
        }
    }

    /// Moves one demand's flow from each of its paths to the cheapest, until the two cost the same.
    fn balance(&mut self, strands: &mut Vec<Strand>) {
        if strands.len() < 2 {
            return;
        }
        let costs = strands.iter().map(|strand| self.path_price(&strand.arcs)).enumerate();
        let cheapest = costs.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index);
        strands.swap(0, cheapest);
        let [best, others @ ..] = &mut strands[..] else { return };
        for other in others {
            let only = |these: &[ArcId], those: &[ArcId]| -> Vec<_> {
                these.iter().copied().filter(|arc| !those.contains(arc)).collect()
            };
            let moved = self.line_search(&only(&other.arcs, &best.arcs), &only(&best.arcs, &other.arcs), other.flow);
            other.flow -= moved;
            best.flow += moved;
        }
        strands.retain(|strand| strand.flow > 0.0);
    }

    /// Shifts up to `most` between two sets of arcs, by regula falsi on the difference of their prices.
    fn line_search(&mut self, from: &[ArcId], to: &[ArcId], most: f64) -> f64 {
        let mut moved = 0.0;
        let mut saving_at = |amount: f64| {
            from.iter().for_each(|arc| self.loads[arc.index()] -= amount - moved);
            to.iter().for_each(|arc| self.loads[arc.index()] += amount - moved);
            moved = amount;
            self.path_price(from) - self.path_price(to)
        };
        let first_saving = saving_at(0.0);
        if first_saving > 0.0 {
            let (mut low, mut high) = ((0.0, first_saving), (most, saving_at(most)));
            for _ in 0..if high.1 < 0.0 { 12 } else { 0 } {
                let amount = low.0 + (high.0 - low.0) * low.1 / (low.1 - high.1);
                let saving = saving_at(amount);
                if saving.abs() < 0.05 * first_saving {
                    break;
                }
                // Halving the end that stays keeps it from holding up convergence.
                (low, high) = match saving > 0.0 {
                    true => ((amount, saving), (high.0, high.1 / 2.0)),
                    false => ((low.0, low.1 / 2.0), (amount, saving)),
                };
            }
        }
        moved
    }

    fn path_price(&self, arcs: &[ArcId]) -> f64 {
        self.meter.spend(4 + 3 * arcs.len());
        arcs.iter().map(|&arc| self.price(arc)).sum()
    }
}

/// Appends the cheapest path within the hop limit for each of these demands, which share a destination.
fn cheapest_paths(
    instance: &Instance,
    needs: &[ActiveDemand],
    prices: &[f64],
    distances: &mut Distances,
    meter: &Meter,
    paths: &mut Vec<Vec<ArcId>>,
) {
    let destination = needs[0].to;
    distances.measure(instance, destination, |arc| prices[arc.index()], meter);
    let limit = |demand: &ActiveDemand| instance.hop_limit(demand.from, destination);
    // Bellman-Ford: layer `n` has each node's cost and next hop with at most `n` hops.
    let mut layers = vec![vec![(f64::INFINITY, NO_ARC); instance.node_count()]];
    layers[0][destination.index()].0 = 0.0;
    for demand in needs {
        let mut path: Vec<_> = follow(instance, &distances.next, demand.from).collect();
        if limit(demand) != UNREACHABLE && path.len() > limit(demand) as usize {
            while layers.len() <= limit(demand) as usize {
                meter.spend(prices.len());
                layers.push(next_layer(instance, prices, &layers[layers.len() - 1]));
            }
            path.clear();
            let mut at = demand.from;
            while at != destination {
                let arc = layers[limit(demand) as usize - path.len()][at.index()].1;
                path.push(arc);
                at = instance.graph.head(arc);
            }
        }
        paths.push(path);
    }
}

fn next_layer(instance: &Instance, prices: &[f64], last: &[(f64, ArcId)]) -> Vec<(f64, ArcId)> {
    let mut layer = last.to_vec();
    for arc in (0..prices.len()).map(ArcId::new).filter(|arc| instance.usable(arc.link())) {
        let cost = prices[arc.index()] + last[instance.graph.head(arc).index()].0;
        if cost < layer[instance.graph.tail(arc).index()].0 {
            layer[instance.graph.tail(arc).index()] = (cost, arc);
        }
    }
    layer
}
