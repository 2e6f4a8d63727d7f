//! Moves traffic to the links with the most room, at fixed rate steps: room that costs no watts is what absorbs a burst.
//!
//! It lowers the sum of load over free room, which is Kleinrock's measure of delay. The same sum counts the links that
//! a burst is likely to overload, if bursts come in step with traffic and one twice as large comes half as often.

use super::Assignment;
use super::reroute::Pricing;
use crate::model::ArcId;
use crate::solve::instance::Flow;

/// A link's rate as a multiple of its capacity, under the usual policy.
const RATE: f64 = 1.25;
/// What a hop on an idle link of the fastest kind counts, beside the hop itself.
const WEIGHT: f64 = 2.0;
const PASSES: usize = 4;

impl Assignment<'_> {
    /// Until no path gains much by moving, or about this many steps are spent.
    pub fn spread(&mut self, steps: u64) {
        let (last_step, instance, trees) = (self.meter.steps() + steps, self.instance, self.trees);
        let fastest = instance.links().map(|link| instance.step(link, instance.top(link)).capacity).max();
        let pricing = Pricing::Crowding { unit: WEIGHT * RATE * fastest.unwrap_or(0) as f64 };
        for _ in 0..PASSES {
            let mut moved = false;
            for (tree, needs) in trees.members.iter().enumerate() {
                for demand in needs {
                    if self.meter.steps() > last_step {
                        return;
                    }
                    moved |= self.reroute(tree, demand.from, pricing);
                    self.keep_if_it_fits();
                }
            }
            if !moved {
                return;
            }
        }
    }

    /// What each bit/s of this flow adds to the arc's load over its free room.
    pub(super) fn crowding(&self, arc: ArcId, flow: Flow) -> f64 {
        let capacity = self.instance.step(arc.link(), self.link_steps[arc.link().index()]).capacity as f64;
        let free = self.room(arc).max(0) as f64 + (RATE - 1.0) * capacity;
        RATE * capacity / (free * (free - flow as f64)).max(1.0)
    }
}
