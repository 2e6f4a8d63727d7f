//! The last touches, at fixed rate steps: the running paths back if there are any, or else the shortest that fit.

use crate::solve::assignment::{Assignment, Effort, Snapshot};
use crate::solve::rng::SeededRng;

/// Routes at the best state's rate steps with as few changes to the running paths as it can find.
pub fn keep_running_paths(assignment: &mut Assignment, best: &Snapshot, rng: &mut SeededRng) {
    let trees = assignment.trees;
    assignment.load(&best.link_steps, &trees.first_hops);
    assignment.reset_prices();
    if !assignment.repair(Effort { patience: 20, steps: 10_000_000, tentative: false }, rng) {
        assignment.load(&best.link_steps, &best.next);
    }
    assignment.commit();
    for (tree, running) in trees.first_hops.chunks(assignment.instance.node_count().max(1)).enumerate() {
        assignment.replace_tree(tree, running);
        assignment.keep_if_it_fits();
    }
}

/// Shortens paths until none can be, or until about this many steps are spent.
pub fn shorten_paths(assignment: &mut Assignment, steps: u64) {
    let last_step = assignment.meter.steps() + steps;
    for _ in 0..8 {
        let mut moved = false;
        for tree in 0..assignment.trees.len() {
            if assignment.meter.steps() > last_step {
                return;
            }
            moved |= assignment.shorten(tree);
            assignment.commit();
        }
        if !moved {
            return;
        }
    }
}
