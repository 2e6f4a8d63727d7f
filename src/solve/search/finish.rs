//! The last touches, at fixed rungs: the running paths back if there are any, or else the shortest that fit.

use crate::solve::dice::Dice;
use crate::solve::routing::{Effort, Routing, Snapshot};

/// Routes at the best state's rungs with as few changes to the running paths as it can find.
pub fn keep_running_paths(routing: &mut Routing, best: &Snapshot, dice: &mut Dice) {
    let trees = routing.trees;
    routing.load(&best.rungs, &trees.first_hops);
    routing.release_pressure();
    if !routing.repair(Effort { patience: 20, steps: 10_000_000, tentative: false }, dice) {
        routing.load(&best.rungs, &best.next);
    }
    routing.commit();
    for (tree, running) in trees.first_hops.chunks(routing.instance.node_count().max(1)).enumerate() {
        routing.replace_tree(tree, running);
        routing.keep_if_it_fits();
    }
}

/// Shortens paths until none can be, or until about this many steps are spent.
pub fn shorten_paths(routing: &mut Routing, steps: u64) {
    let last_step = routing.meter.steps() + steps;
    for _ in 0..8 {
        let mut moved = false;
        for tree in 0..routing.trees.len() {
            if routing.meter.steps() > last_step {
                return;
            }
            moved |= routing.shorten(tree);
            routing.commit();
        }
        if !moved {
            return;
        }
    }
}
