//! The order in which agents restore links when no controller is there to lead them.

use std::time::Duration;

use petgraph::unionfind::UnionFind;

use crate::model::{Forwarding, Graph, LinkId, Network};

/// Plans under `native` have room for one link to go, so there each link has a slot to itself, up to this many.
const NATIVE_SLOTS: usize = 16;

/// From costing a link out to retuning it. Under `native` all its traffic depends on the routing daemon, which may hold
/// a new cost back for 5 s.
pub fn drain_time(forwarding: Forwarding) -> Duration {
    Duration::from_secs(if forwarding == Forwarding::Native { 8 } else { 2 })
}

/// How long a slot lasts: a drain, the slowest port's retrain, and `settle` for the routing daemon.
pub fn slot_time(network: &Network, settle: Duration) -> Duration {
    let retrain = network.link_ids().map(|link| network.link_profile(link).retrain).max().unwrap_or_default();
    drain_time(network.policy.forwarding).saturating_add(retrain).saturating_add(settle)
}

/// A slot for each link, such that the network stays connected while all links of one slot retrain.
///
/// It depends on the file alone, so both ends of a link agree without a word. Slot 0 holds the links that have no way
/// around, which are never slowed unless the operator allows their outage.
pub fn stagger_slots(network: &Network) -> Vec<u32> {
    let graph = Graph::new(network);
    let counts = |id: LinkId| {
        let link = network.link(id);
        !link.failed && link.ends.iter().all(|end| network.node(end.node).managed)
    };
    let mut slots = vec![0; network.links.len()];
    let most = match network.policy.forwarding {
        Forwarding::Native => network.links.len().div_ceil(NATIVE_SLOTS),
        _ => usize::MAX,
    };
    for slot in 1.. {
        // A spanning forest that prefers links whose slot has passed leaves out as many of the others as can go.
        let mut links: Vec<_> = network.link_ids().filter(|&link| counts(link)).collect();
        links.sort_by_key(|link| slots[link.index()] == 0);
        let mut forest = UnionFind::new(network.nodes.len());
        links.retain(|link| {
            !forest.union(graph.tail(link.arc(0)).0, graph.head(link.arc(0)).0) && slots[link.index()] == 0
        });
        if links.is_empty() {
            break;
        }
        links.into_iter().take(most).for_each(|link| slots[link.index()] = slot);
    }
    slots
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing::random_network;

    #[test]
    fn no_slot_splits_the_network_and_only_bridges_have_none() {
        for seed in 0..200 {
            let mut network = random_network(seed, 3 + seed as usize % 12);
            let is_native = seed % 2 == 0;
            network.policy.forwarding = if is_native { Forwarding::Native } else { Forwarding::PerDestination };
            let (graph, slots) = (Graph::new(&network), stagger_slots(&network));
            assert_eq!(slots.iter().map(|&slot| slot == 0).collect::<Vec<_>>(), graph.bridges(|_| true));
            for slot in 1..=network.links.len() as u32 {
                assert_eq!(graph.component_count(|link| slots[link.index()] != slot), 1, "seed {seed}, slot {slot}");
                let sharing = slots.iter().filter(|&&other| other == slot).count();
                assert!(!is_native || slots.len() > NATIVE_SLOTS || sharing <= 1, "seed {seed}, slot {slot}");
            }
        }
    }
}
