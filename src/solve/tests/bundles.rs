//! Plans for networks with bundles.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::model::Survive;
use crate::model::testing::{bundle, random_bundles};
use crate::routing::Violation;

#[test]
fn a_bundle_is_one_next_hop_beside_a_link_and_splits_among_its_awake_members() {
    let mut network = network(2, &[(0, 1), (1, 0), (0, 1), (0, 1)]);
    network.policy.forwarding = Forwarding::Native;
    bundle(&mut network, 0..3);
    network.links[0].min_links = 2;
    let demands = [demand(0, 1, 120.0)];
    let price = |levels: [u8; 4]| {
        Problem::new(&network, &demands).price(&Plan { levels: levels.map(Level).to_vec(), paths: Vec::new() })
    };
    assert_eq!(price([0, 3, 3, 3]).unwrap().loads, [0, 30_000, 30_000, 60_000].map(BitRate::mbps));
    assert_eq!(price([0, 0, 3, 3]), Err(Violation::MinLinks("b0".into())));
    assert_eq!(price([3, 2, 3, 3]), Err(Violation::Level("l1".into())));
}

#[test]
fn a_plan_is_valid_and_keeps_no_member_awake_that_the_judge_would_let_sleep() {
    let mut members_asleep = 0;
    for seed in 0..120 {
        let (mut rng, mut network) = (Pcg64Mcg::seed_from_u64(seed), random_bundles(seed, 5));
        let ways = [Forwarding::Native, Forwarding::Native, Forwarding::PerDestination, Forwarding::PerPair];
        network.policy.forwarding = ways[seed as usize % 4];
        network.policy.survive = if seed % 4 == 0 { Survive::SingleCut } else { Survive::None };
        network.policy.sleep = [SleepRule::KeepConnected, SleepRule::KeepRedundant][rng.random_range(0..2)];
        network.links[0].failed = seed % 7 == 0 && network.policy.forwarding == Forwarding::Native;
        let parts = crate::model::Graph::new(&network).component_count(|link| link.0 > 0 || !network.links[0].failed);
        network.links[0].failed &= parts == 1 && network.links[0].min_links == 1;
        let demands: Vec<_> = (1..5).map(|to| demand(to - 1, to, rng.random_range(0.0..70.0))).collect();
        let problem = Problem::new(&network, &demands);
        for solver in [Solver::Search, Solver::Shortest, Solver::Paper] {
            if solver == Solver::Paper && network.policy.forwarding != Forwarding::PerPair {
                continue;
            }
            let found = match run(&problem, solver, seed, 20_000) {
                Ok(found) => found,
                Err(error) if seed % 4 > 1 && !error.cause.contains("faulty") => continue,
                Err(error) => panic!("seed {seed}, {solver:?}: {error}"),
            };
            assert!(found.lower_bound <= found.priced.watts, "seed {seed}");
            for bundle in network.bundles().iter().filter(|_| solver == Solver::Search) {
                let mut plan = found.plan.clone();
                let awake: Vec<_> = bundle.members.iter().filter(|it| plan.levels[it.index()].is_awake()).collect();
                members_asleep += bundle.members.len() - awake.len();
                // The spare member is a rule of its own.
                if awake.len() > bundle.min_links + 1 {
                    plan.levels[awake[awake.len() - 1].index()] = Level::ASLEEP;
                    assert!(problem.price(&plan).is_err(), "seed {seed}, {}", bundle.name);
                }
            }
        }
    }
    assert!(members_asleep > 200, "{members_asleep}");
}
