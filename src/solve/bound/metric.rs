//! Metric inequalities: under any lengths, capacity times length covers each demand times its distance.
//!
//! Good lengths are prices on capacity. They come from subgradient steps on the Lagrangian of the flow constraints.

use super::program::{Kind, Program};
use crate::model::{ArcId, LinkId};
use crate::solve::budget::Meter;
use crate::solve::distances::Distances;
use crate::solve::instance::{Instance, RateStep};

pub struct Metric<'a> {
    instance: &'a Instance<'a>,
    /// By load slot, in cost per bit/s.
    lengths: Vec<f64>,
    /// By load slot: a running mean of the size of its load and capacity, which scales its steps.
    sizes: Vec<f64>,
    steps_taken: u32,
    distances: Distances,
}

impl<'a> Metric<'a> {
    /// Starts each link at the lowest price at which it would buy any capacity.
    pub fn new(instance: &'a Instance<'a>) -> Self {
        let directions = if instance.is_shared() { 1.0 } else { 2.0 };
        let length = |arc: ArcId| {
            let (lowest, higher) = (instance.step(arc.link(), 0), &instance.steps(arc.link())[1..]);
            let slopes = higher
                .iter()
                .map(|step| (step.cost - lowest.cost) as f64 / (step.capacity - lowest.capacity + 1) as f64);
            slopes.reduce(f64::min).unwrap_or(0.0) / directions
        };
        let lengths: Vec<_> = (0..2 * instance.link_count()).map(ArcId::new).map(length).collect();
        let sizes = vec![0.0; lengths.len()];
        Self { instance, lengths, sizes, steps_taken: 0, distances: Distances::new(instance) }
    }

    /// Improves the lengths against the costs that the program's other rows leave, and adds the best ones' row.
    pub fn add_inequality(&mut self, program: &mut Program, meter: &Meter, out_of_time: impl Fn() -> bool) {
        let instance = self.instance;
        let (_, costs) = program.priced_costs(|kind| kind != Kind::Metric);
        let mut best = (f64::MIN, 0.0, Vec::new());
        let began = meter.steps();
        for _ in 0..20 {
            let (volume, loads) = self.route(meter);
            let link_lengths: Vec<f64> = instance
                .links()
                .map(|link| self.load_slots(link.arc(0)).map(|load_slot| self.lengths[load_slot]).sum())
                .collect();
            let stride = 0.3 / (1.0 + f64::from(self.steps_taken) / 20.0);
            self.steps_taken += 1;
            let mut value = volume;
            for link in instance.links() {
                let net = instance.steps(link).iter().zip(&costs[link.index()]).map(|(step, cost)| {
                    (cost - link_lengths[link.index()] * step.capacity as f64, step.capacity as f64)
                });
                let (cost, capacity) = net.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
                value += cost;
                for load_slot in self.load_slots(link.arc(0)) {
                    let size = &mut self.sizes[load_slot];
                    *size = (0.9 * *size + 0.1 * (loads[load_slot] + capacity))
                        .max(0.6 * (loads[load_slot] - capacity).abs());
                    self.lengths[load_slot] *= 1.0 + stride * (loads[load_slot] - capacity) / (*size + 1.0);
                }
            }
            if value > best.0 {
                best = (value, volume, link_lengths);
            }
            if out_of_time() || meter.steps() - began > 3_000_000 {
                break;
            }
        }
        let (_, volume, lengths) = best;
        let length = |link: LinkId| lengths.get(link.index()).copied().unwrap_or(0.0);
        let value = |link, step: RateStep| length(link) * step.capacity as f64;
        if let Some(row) = program.row(Kind::Metric, instance.links(), value, volume * (1.0 - 1e-10)) {
            program.add(row);
        }
    }

    /// The one or two load slots of the arc's link.
    fn load_slots(&self, arc: ArcId) -> impl Iterator<Item = usize> + use<> {
        [arc.index(), arc.reverse().index()].into_iter().take(if self.instance.is_shared() { 1 } else { 2 })
    }

    /// Sends every demand its shortest way. Returns load times length in all, and the load by load slot.
    fn route(&mut self, meter: &Meter) -> (f64, Vec<f64>) {
        let instance = self.instance;
        let mut loads = vec![0.0; self.lengths.len()];
        for arc in (0..loads.len()).map(ArcId::new) {
            loads[instance.load_slot(arc)] = instance.background(arc) as f64;
        }
        for group in instance.demands.chunk_by(|a, b| a.to == b.to) {
            self.distances.measure(instance, group[0].to, |arc| self.lengths[instance.load_slot(arc)], meter);
            self.distances.send(instance, group, |arc, flow| loads[instance.load_slot(arc)] += flow as f64);
        }
        (loads.iter().zip(&self.lengths).map(|(load, length)| load * length).sum(), loads)
    }
}
