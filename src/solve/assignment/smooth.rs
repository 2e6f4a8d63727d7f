//! A smooth stand-in for the step costs, under which single moves can see where traffic ought to gather.
//!
//! It runs through the corners of a link's rate steps, straight at first and then bent ever closer to the steps.

use super::reroute::{Pricing, Smoothing};
use super::{Assignment, follow};
use crate::model::ArcId;
use crate::solve::instance::{Flow, RateStep};
use crate::solve::rng::SeededRng;

impl Assignment<'_> {
    /// Moves a random branch to where it costs least. Every link must be at its top rate step.
    pub fn gather_one(&mut self, smoothing: Smoothing, rng: &mut SeededRng) {
        let tree = rng.below(self.trees.len());
        let Some(demand) = self.trees.members.get(tree).and_then(|members| rng.pick(members)) else { return };
        let path = || follow(self.instance, self.tree_hops(tree), demand.from);
        let skipped = if rng.chance(0.2) { rng.below(path().count()) } else { 0 };
        let node = path().nth(skipped).map_or(demand.from, |arc| self.instance.graph.tail(arc));
        let start = self.branch_above(tree, node, 0.0, rng);
        self.reroute(tree, start, Pricing::Smooth(smoothing));
        self.commit();
    }

    /// What more traffic on an arc adds to the smooth cost.
    pub(super) fn smooth_rise(&self, smoothing: Smoothing, arc: ArcId, flow: Flow) -> f64 {
        let steps = self.instance.steps(arc.link());
        let top = steps[steps.len() - 1].capacity;
        let (load, opposite) = (top - self.room(arc), top - self.room(arc.reverse()));
        self.meter.spend(1);
        if self.instance.is_shared() {
            return smoothing.cost(steps, load + flow) - smoothing.cost(steps, load);
        }
        match load + flow > opposite {
            true => smoothing.cost(steps, load + flow) - smoothing.cost(steps, load.max(opposite)),
            false => 0.0,
        }
    }
}

impl Smoothing {
    fn cost(self, steps: &[RateStep], load: Flow) -> f64 {
        match steps.iter().position(|step| step.capacity >= load) {
            Some(0) => steps[0].cost as f64,
            Some(step) => {
                let (below, above) = (steps[step - 1], steps[step]);
                let (part, whole) = ((load - below.capacity) as f64, (above.capacity - below.capacity) as f64);
                below.cost as f64
                    + (above.cost - below.cost) as f64 * part * (1.0 + self.bend) / (whole + self.bend * part)
            }
            None => steps[steps.len() - 1].cost as f64,
        }
    }
}
