//! A smooth stand-in for the step costs, under which single moves can see where traffic ought to gather.
//!
//! It runs through the corners of a link's ladder, straight at first and then bent ever closer to the steps.

use super::reroute::Pricing;
use super::{Routing, follow};
use crate::model::ArcId;
use crate::solve::dice::Dice;
use crate::solve::instance::{Flow, Rung};

#[derive(Clone, Copy, Debug)]
pub struct Smoothing {
    /// Zero joins the corners with straight lines.
    pub bend: f64,
    /// The cost for each bit/s that counts as much as one hop.
    pub hop_cost: f64,
}

impl Routing<'_> {
    /// Moves a random branch to where it costs least. Every link must be at its top rung.
    pub fn settle_one(&mut self, smoothing: Smoothing, dice: &mut Dice) {
        let tree = dice.below(self.trees.len());
        let Some(need) = self.trees.members.get(tree).and_then(|members| dice.pick(members)) else { return };
        let path = || follow(self.instance, self.tree_hops(tree), need.from);
        let skipped = if dice.chance(0.2) { dice.below(path().count()) } else { 0 };
        let node = path().nth(skipped).map_or(need.from, |arc| self.instance.graph.tail(arc));
        let start = self.branch_above(tree, node, 0.0, dice);
        self.reroute(tree, start, Pricing::Smooth(smoothing));
        self.commit();
    }

    /// What more traffic on an arc adds to the smooth cost.
    pub(super) fn smooth_rise(&self, smoothing: Smoothing, arc: ArcId, flow: Flow) -> f64 {
        let ladder = self.instance.ladder(arc.link());
        let top = ladder[ladder.len() - 1].capacity;
        let (load, opposite) = (top - self.room(arc), top - self.room(arc.reverse()));
        self.meter.spend(1);
        if self.instance.is_shared() {
            return smoothing.cost(ladder, load + flow) - smoothing.cost(ladder, load);
        }
        match load + flow > opposite {
            true => smoothing.cost(ladder, load + flow) - smoothing.cost(ladder, load.max(opposite)),
            false => 0.0,
        }
    }
}

impl Smoothing {
    fn cost(self, ladder: &[Rung], load: Flow) -> f64 {
        match ladder.iter().position(|rung| rung.capacity >= load) {
            Some(0) => ladder[0].cost as f64,
            Some(rung) => {
                let (below, above) = (ladder[rung - 1], ladder[rung]);
                let (part, whole) = ((load - below.capacity) as f64, (above.capacity - below.capacity) as f64);
                below.cost as f64
                    + (above.cost - below.cost) as f64 * part * (1.0 + self.bend) / (whole + self.bend * part)
            }
            None => ladder[ladder.len() - 1].cost as f64,
        }
    }
}
