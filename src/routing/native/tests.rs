use super::*;
use crate::model::testing::{demand, network, random_network};
use crate::model::{BitRate, Forwarding, Graph, Level, LinkId, Network, NodeId, Plan, SleepRule, Survive};
use crate::routing::{Problem, Violation};

/// A ring of four with the diagonal `l4` from `n0` to `n2`.
fn diamond(survive: Survive) -> Network {
    let mut network = network(4, &[(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]);
    (network.policy.forwarding, network.policy.survive) = (Forwarding::Native, survive);
    network
}

fn fault(problem: &Problem, levels: [u8; 5]) -> Option<Violation> {
    problem.price(&Plan { levels: levels.map(Level).to_vec(), paths: Vec::new() }).err()
}

#[test]
fn each_node_splits_evenly_among_its_least_cost_links() {
    let graph = Graph::new(&network(4, &[(0, 1), (0, 1), (0, 2), (1, 3), (2, 3), (0, 3)]));
    let mut costs = [Some(1); 12];
    costs[10] = Some(3);
    let gbps = |no_transit: [bool; 4], from, to| {
        let loads = Topology { graph: &graph, costs: &costs, no_transit: &no_transit }.loads(&[demand(from, to, 6.0)]);
        loads.chunks(2).map(|link| (link[0] + link[1]) / 1e9).collect::<Vec<_>>()
    };
    assert_eq!(gbps([false; 4], 0, 3), [2.0, 2.0, 2.0, 4.0, 2.0, 0.0]);
    assert_eq!(gbps([false; 4], 3, 0), [0.0, 0.0, 0.0, 0.0, 0.0, 6.0]);
    assert_eq!(gbps([true, true, false, true], 0, 3), [0.0, 0.0, 6.0, 0.0, 6.0, 0.0]);
    assert_eq!(gbps([true, false, false, true], 2, 1), [1.5, 1.5, 3.0, 3.0, 3.0, 0.0]);
}

#[test]
fn a_cut_may_fill_a_link_to_its_rate_and_no_further() {
    let (network, levels) = (diamond(Survive::SingleCut), [1, 1, 1, 1, 0]);
    assert_eq!(fault(&Problem::new(&network, &[demand(0, 2, 10.0)]), levels), None);
    let more = [demand(0, 2, 11.0)];
    assert!(matches!(fault(&Problem::new(&network, &more), levels), Some(Violation::OverloadAfterCut { .. })));
    assert_eq!(fault(&Problem::new(&diamond(Survive::None), &more), levels), None);
    let summary = Events::new(&Problem::new(&network, &more), &levels.map(Level)).cut_summary();
    assert_eq!((summary.cuts, summary.uncovered.len(), summary.splitting), (4, 4, 0));
    assert_eq!(summary.worst.map(|worst| worst.utilization), Some(1.1));
}

#[test]
fn a_link_at_its_top_rate_may_carry_what_it_would_at_full_power() {
    let (network, demands) = (diamond(Survive::SingleCut), [demand(0, 2, 300.0)]);
    let problem = Problem::new(&network, &demands);
    assert_eq!(fault(&problem, [3; 5]), None);
    assert!(matches!(fault(&problem, [3, 3, 3, 3, 2]), Some(Violation::Overload { .. })));
    assert!(matches!(fault(&problem, [3, 3, 3, 3, 0]), Some(Violation::Overload { .. })));
}

#[test]
fn detours_and_background_go_around_a_sleeping_link() {
    let (mut network, demands) = (diamond(Survive::None), [demand(0, 2, 0.0)]);
    let mut problem = Problem::new(&network, &demands);
    problem.background[8] = BitRate::mbps(18_000);
    assert_eq!(fault(&problem, [1, 1, 1, 1, 2]), None);
    assert!(matches!(fault(&problem, [1, 1, 1, 1, 0]), Some(Violation::Overload { .. })));
    network.policy.max_extra_hops = Some(0);
    assert_eq!(fault(&Problem::new(&network, &demands), [1, 1, 1, 1, 0]), Some(Violation::TooLong("n0 -> n2".into())));
}

#[test]
fn a_node_that_is_not_for_transit_is_no_way_around() {
    let mut network = diamond(Survive::None);
    network.policy.sleep = SleepRule::Unrestricted;
    let mut problem = Problem::new(&network, &[]);
    assert_eq!(fault(&problem, [1, 1, 0, 0, 1]), Some(Violation::Split));
    assert_eq!(fault(&problem, [1, 1, 1, 0, 0]), None);
    problem.no_transit[1] = true;
    assert_eq!(fault(&problem, [1, 1, 1, 0, 0]), Some(Violation::Split));
}

#[test]
fn the_loads_after_a_cut_are_those_of_routing_afresh() {
    for seed in 0..60 {
        let mut network = random_network(seed, 3 + seed as usize % 6);
        network.links.iter_mut().zip(seed..).for_each(|(link, turn)| link.cost = 1 + turn as u32 % 3);
        let nodes = || network.node_ids().map(|NodeId(node)| node);
        let demands: Vec<_> =
            nodes().skip(1).flat_map(|node| [demand(node, node / 2, 1.0), demand(0, node, 2.0)]).collect();
        let (problem, graph) = (Problem::new(&network, &demands), Graph::new(&network));
        for event in Events::new(&problem, &vec![Level(1); network.links.len()]).cuts() {
            let cost = |(arc, &cost): (usize, &u32)| (event.cut != Some(LinkId::new(arc / 2))).then_some(cost);
            let costs: Vec<_> = problem.costs.iter().enumerate().map(cost).collect();
            let afresh = Topology { graph: &graph, costs: &costs, no_transit: &problem.no_transit }.loads(&demands);
            assert!(afresh.iter().zip(&event.loads).all(|(a, b)| (a - b).abs() < 1e-3), "seed {seed}");
        }
    }
}
