use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::model::testing::{demand, network, random_network};
use crate::model::{ArcId, BitRate, Demand, Forwarding, Graph, Level, LinkId, Network, Plan, SleepRule, Survive};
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
        let (demand, mut gbps) = (demand(from, to, 6.0), [0.0; 6]);
        let paths = Topology { graph: &graph, costs: &costs, no_transit: &no_transit }.paths_to(demand.to);
        paths.spread(&graph, &[demand]).iter().for_each(|(arc, load)| gbps[arc.link().index()] += load / 1e9);
        gbps
    };
    assert_eq!(gbps([false; 4], 0, 3), [2.0, 2.0, 2.0, 4.0, 2.0, 0.0]);
    assert_eq!(gbps([false; 4], 3, 0), [0.0, 0.0, 0.0, 0.0, 0.0, 6.0]);
    assert_eq!(gbps([true, true, false, true], 0, 3), [0.0, 0.0, 6.0, 0.0, 6.0, 0.0]);
    assert_eq!(gbps([true, false, false, true], 2, 1), [1.5, 1.5, 3.0, 3.0, 3.0, 0.0]);
}

#[test]
fn the_quick_test_for_an_uncovered_cut_agrees_with_all_cuts() {
    let mut verdicts = [0; 2];
    for seed in 0..300 {
        let (network, mut rng) = (random_network(seed, 3 + seed as usize % 6), Pcg64Mcg::seed_from_u64(seed));
        let demands = [(0, 1), (1, 2), (2, 0)].map(|(from, to)| demand(from, to, rng.random_range(0.0..20.0)));
        let level = |link| match rng.random_bool(0.3) {
            true => Level(rng.random_range(0..2)),
            false => network.link_profile(link).top(),
        };
        let (problem, levels): (_, Vec<_>) =
            (Problem::new(&network, &demands), network.link_ids().map(level).collect());
        let events = Events::new(&problem, &levels);
        assert_eq!(events.has_uncovered_cut(), events.cuts().any(|cut| cut.breaks_rule()), "seed {seed}");
        verdicts[usize::from(events.has_uncovered_cut())] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 30), "{verdicts:?}");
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

/// The loads by arc and the hops by demand, with nothing incremental.
fn afresh(problem: &Problem, graph: &Graph, awake: &[bool]) -> (Vec<f64>, Vec<u32>) {
    let arcs = || (0..problem.costs.len()).map(ArcId::new);
    let costs: Vec<_> = arcs().map(|arc| awake[arc.link().index()].then_some(problem.costs[arc.index()])).collect();
    let topology = Topology { graph, costs: &costs, no_transit: &problem.no_transit };
    let (mut demands, mut loads) = (problem.demands.to_vec(), vec![0.0; costs.len()]);
    for (arc, &rate) in arcs().zip(&problem.background) {
        match costs[arc.index()] {
            Some(_) => loads[arc.index()] = rate.as_f64(),
            None => demands.push(Demand { from: graph.tail(arc), to: graph.head(arc), rate }),
        }
    }
    for demand in demands {
        for (arc, load) in topology.paths_to(demand.to).spread(graph, &[demand]) {
            loads[arc.index()] += load;
        }
    }
    let hops = |demand: &Demand| {
        let (paths, mut hops) = (topology.paths_to(demand.to), vec![0; graph.node_count()]);
        for &node in paths.nearest_first() {
            let ways = paths.next_hops(node).iter().map(|&arc| 1 + hops[graph.head(arc).index()]);
            hops[node.index()] = ways.max().unwrap_or(0);
        }
        hops[demand.from.index()]
    };
    (loads, problem.demands.iter().map(hops).collect())
}

#[test]
fn following_changes_and_cuts_gives_what_routing_afresh_does() {
    for seed in 0..100 {
        let (network, mut rng) = (random_network(seed, 3 + seed as usize % 9), Pcg64Mcg::seed_from_u64(seed));
        let others = 1..network.nodes.len() as u32;
        let demands: Vec<_> = others.flat_map(|node| [demand(node, node / 2, 1.0), demand(0, node, 2.0)]).collect();
        let (mut problem, graph) = (Problem::new(&network, &demands), Graph::new(&network));
        problem.costs.fill_with(|| rng.random_range(1..=1 + seed as u32 % 3));
        problem.background.fill_with(|| BitRate::mbps(rng.random_range(0..2) * 70));
        problem.no_transit.fill_with(|| rng.random_bool(0.1));
        let mut spf = Spf::new(graph.node_count());
        let mut routes = Routes::new(&problem, &graph, |_| true, &mut spf);
        routes.limit_hops(&problem, &routes.clone(), 1);
        let (_, full_power_hops) = afresh(&problem, &graph, routes.adjacency().awake());
        let agree = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-2);
        for _ in 0..20 {
            let mut any_link = || LinkId(rng.random_range(0..network.links.len() as u32));
            let (link, cut) = (any_link(), any_link());
            routes.toggle(link, &mut spf);
            match rng.random_range(0..3) {
                0 => routes.commit(),
                1 => routes.roll_back(),
                _ => {}
            }
            let mut awake = routes.adjacency().awake().to_vec();
            let (mut loads, hops) = afresh(&problem, &graph, &awake);
            assert!(agree(&loads, routes.loads()), "seed {seed}");
            let excess = hops.iter().zip(&full_power_hops).map(|(hops, full)| u64::from(hops.saturating_sub(full + 1)));
            assert_eq!(routes.excess_hops(), excess.sum::<u64>(), "seed {seed}");
            if std::mem::take(&mut awake[cut.index()]) {
                routes.loads_after(cut, &mut spf, &mut loads);
                assert!(agree(&loads, &afresh(&problem, &graph, &awake).0), "seed {seed}");
            }
        }
    }
}
