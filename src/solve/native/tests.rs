use super::choices::Choices;
use crate::model::testing::{demand, network, random_network};
use crate::model::{
    BitRate, Demand, Duplex, Forwarding, Level, LevelSet, Network, Plan, Profile, ProfileId, SleepRule, Survive, Watts,
};
use crate::routing::Problem;
use crate::solve::budget::Meter;
use crate::solve::instance::watts;
use crate::solve::rng::SeededRng;
use crate::solve::{Budget, Options, Solution, Solver, WarmStart, solve};

const WORK: u64 = 300_000;

/// Any policy, unequal costs, and traffic from idle to more than full power carries.
fn case(seed: u64, nodes: usize) -> Network {
    let (mut network, mut rng) = (random_network(seed, nodes), SeededRng::new(seed, 1));
    let rules = [SleepRule::Never, SleepRule::KeepRedundant, SleepRule::KeepConnected, SleepRule::Unrestricted];
    network.policy.forwarding = Forwarding::Native;
    network.policy.sleep = rules[rng.below(7).div_ceil(2)];
    network.policy.survive = [Survive::None, Survive::SingleCut][rng.below(2)];
    network.policy.duplex = [Duplex::Full, Duplex::Shared][rng.below(2)];
    network.policy.max_extra_hops = [None, Some(0), Some(1)][rng.below(3)];
    let (most_cost, gbps) = (1 + rng.below(3), [2.0, 10.0, 30.0, 120.0][rng.below(4)]);
    network.links.iter_mut().for_each(|link| link.cost = 1 + rng.below(most_cost) as u32);
    for (from, to) in (0..nodes as u32).flat_map(|from| (0..nodes as u32).map(move |to| (from, to))) {
        if from != to && rng.chance(0.4) {
            network.demands.push(demand(from, to, gbps * rng.unit()));
        }
    }
    network
}

/// With what the daemon adds: background, costs that differ by direction, avoided nodes, and narrowed levels.
fn as_in_the_daemon(network: &Network, seed: u64) -> Problem<'_> {
    let (mut problem, mut rng) = (Problem::new(network, &network.demands), SeededRng::new(seed, 2));
    for arc in 0..problem.costs.len() {
        problem.costs[arc] += u32::from(rng.chance(0.2));
        problem.background[arc] = BitRate::from_f64(if rng.chance(0.2) { 9e9 * rng.unit() } else { 0.0 });
    }
    problem.no_transit.iter_mut().for_each(|avoided| *avoided = rng.chance(0.1));
    for allowed in &mut problem.allowed {
        let other = Level(rng.below(4) as u8);
        *allowed = match rng.below(10) {
            0 => LevelSet::only(other),
            1 => allowed.filter(|level| level != other),
            _ => *allowed,
        };
    }
    problem
}

/// The least watts of all plans that the judge passes.
fn optimum(problem: &Problem) -> Option<f64> {
    let mut plans = vec![Vec::new()];
    for allowed in &problem.allowed {
        plans = plans.iter().flat_map(|plan| allowed.iter().map(|level| [&plan[..], &[level]].concat())).collect();
    }
    let watts = |levels: &[Level]| -> f64 {
        problem
            .network
            .link_ids()
            .map(|link| problem.network.link_profile(link).link_watts(levels[link.index()]).0)
            .sum()
    };
    plans.sort_by_cached_key(|levels| (watts(levels) * 1e6) as u64);
    plans.into_iter().find_map(|levels| problem.price(&Plan { levels, paths: Vec::new() }).ok()).map(|it| it.watts.0)
}

fn solved(problem: &Problem, options: Options) -> Solution {
    solve(problem, &options, &Budget::work(WORK)).unwrap()
}

fn warm(levels: &[Level], price: f64, headroom: f64) -> Options {
    let (plan, prices) = (Plan { levels: levels.to_vec(), paths: Vec::new() }, vec![Watts(price); levels.len()]);
    let warm = WarmStart { plan, change_price: prices.clone(), retune_price: prices, headroom, ..WarmStart::default() };
    Options { warm: Some(warm), ..Options::default() }
}

fn ring(survive: Survive) -> Network {
    let mut network = network(4, &[(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]);
    (network.policy.forwarding, network.policy.survive) = (Forwarding::Native, survive);
    network
}

#[test]
fn small_networks_get_the_optimum_and_a_bound_below_it() {
    for seed in 0..120 {
        let network = case(seed, 2 + seed as usize % 3);
        if network.links.len() > 5 {
            continue;
        }
        for problem in [Problem::new(&network, &network.demands), as_in_the_daemon(&network, seed)] {
            let found = solve(&problem, &Options::default(), &Budget::work(WORK));
            match (optimum(&problem), found) {
                (Some(optimum), Ok(Solution { priced, lower_bound, .. })) => {
                    assert!((priced.watts.0 - optimum).abs() < 1e-6, "seed {seed}: {} for {optimum}", priced.watts);
                    assert!(lower_bound.0 <= optimum + 1e-6, "seed {seed}");
                }
                (None, Err(_)) => {}
                (optimum, found) => panic!("seed {seed}: {found:?} for {optimum:?}"),
            }
        }
    }
}

#[test]
fn no_link_of_a_plan_could_be_slower() {
    for seed in 0..30 {
        let network = case(seed, 6 + seed as usize % 9);
        let problem = Problem::new(&network, &network.demands);
        let plan = solved(&problem, Options::default()).plan;
        for link in (0..plan.levels.len()).filter(|&link| plan.levels[link] > Level(1)) {
            let mut slower = plan.clone();
            slower.levels[link].0 -= 1;
            assert!(problem.price(&slower).is_err(), "seed {seed}, link {link}");
        }
    }
}

#[test]
fn the_bound_for_split_demands_stays_below_plans_and_counts_cuts() {
    let bound = |problem: &Problem| {
        let meter = Meter::new(&Budget::work(WORK));
        watts(super::bound::lower_bound(&Choices::new(problem, None), i64::MAX, &meter, 1.0)).0
    };
    for seed in 0..60 {
        let network = case(seed, 3 + seed as usize % 5);
        for problem in [Problem::new(&network, &network.demands), as_in_the_daemon(&network, seed)] {
            if let Ok(solution) = solve(&problem, &Options::default(), &Budget::work(WORK)) {
                assert!(bound(&problem) <= solution.priced.watts.0 + 1e-6, "seed {seed}");
            }
        }
    }
    // Two paths of 10G carry this, and one does not.
    let demands = [demand(1, 3, 15.0)];
    let [none, single_cut] = [Survive::None, Survive::SingleCut].map(|it| bound(&Problem::new(&ring(it), &demands)));
    assert!((none - 4.0 * 0.62).abs() < 1e-6 && (single_cut - 4.0 * 1.04).abs() < 1e-6, "{none} and {single_cut}");
}

#[test]
fn annealing_finds_the_one_ring_that_a_cheaper_kind_of_link_makes() {
    let pairs: Vec<_> = (0..8).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let mut network = Network { policy: ring(Survive::SingleCut).policy, ..network(8, &pairs) };
    network.profiles.push(Profile::new("cheap", 0.0, &[(BitRate::mbps(10_000), 0.2)]));
    for (link, (a, b)) in network.links.iter_mut().zip(pairs) {
        link.profile = ProfileId(u32::from([3, 5].contains(&(a - b))));
    }
    // The descent lets idle links sleep first, and those are the cheap ones.
    let demands: Vec<_> = (0..8).map(|node| demand(node, (node + 1) % 8, 0.1)).collect();
    let solution = solve(&Problem::new(&network, &demands), &Options::default(), &Budget::work(10 * WORK)).unwrap();
    assert!((solution.priced.watts.0 - 8.0 * 0.4).abs() < 1e-6, "{}", solution.priced.watts);
}

#[test]
fn a_hop_limit_is_not_traded_for_watts() {
    // Any link of a full mesh may sleep within one extra hop, and the best plan is a star.
    let pairs: Vec<_> = (0..7).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let mut network = Network { policy: ring(Survive::None).policy, ..network(7, &pairs) };
    (network.policy.sleep, network.policy.max_extra_hops) = (SleepRule::KeepConnected, Some(1));
    let demands: Vec<_> = pairs.iter().map(|&(a, b)| demand(a, b, 0.1)).collect();
    let solution = solve(&Problem::new(&network, &demands), &Options::default(), &Budget::work(10 * WORK)).unwrap();
    assert!((solution.priced.watts.0 - 6.0 * 0.62).abs() < 1e-6, "{}", solution.priced.watts);
}

#[test]
fn a_seed_and_a_work_budget_fix_the_plan_and_threads_never_worsen_it() {
    for seed in 0..6 {
        let network = case(seed, 20);
        let problem = Problem::new(&network, &network.demands);
        let run = |threads| solved(&problem, Options { seed, threads, ..Options::default() });
        assert_eq!(run(3).plan, run(3).plan);
        assert!(run(3).priced.watts.0 <= run(1).priced.watts.0 + 1e-9);
    }
}

#[test]
fn there_is_a_plan_with_no_budget_and_with_more_traffic_than_fits() {
    let (network, demands) = (ring(Survive::SingleCut), [demand(0, 2, 500.0)]);
    let solution = solve(&Problem::new(&network, &demands), &Options::default(), &Budget::work(0)).unwrap();
    assert_eq!(solution.plan.levels[4], Level(3));
    assert!(solution.plan.paths.is_empty());
}

#[test]
fn the_shortest_solver_slows_links_and_lets_none_sleep() {
    let (network, demands) = (ring(Survive::SingleCut), [demand(0, 2, 22.0)]);
    let options = Options { solver: Solver::Shortest, ..Options::default() };
    assert_eq!(solved(&Problem::new(&network, &demands), options).plan.levels, [2, 2, 2, 2, 3].map(Level));
}

#[test]
fn a_warm_start_changes_only_what_is_needed_or_worth_its_price() {
    let network = ring(Survive::None);
    let levels = |demands: &[Demand], running: [u8; 5], price, headroom| {
        let plan = solved(&Problem::new(&network, demands), warm(&running.map(Level), price, headroom)).plan;
        plan.levels.iter().map(|level| level.0).collect::<Vec<_>>()
    };
    assert_eq!(levels(&[], [2, 1, 1, 1, 1], 1.0, 0.0), [2, 1, 1, 1, 1]);
    assert_eq!(levels(&[], [2, 1, 1, 1, 1], 0.5, 0.0), [2, 1, 1, 1, 0]);
    assert_eq!(levels(&[], [2, 1, 1, 1, 1], 0.1, 0.0), [1, 1, 1, 1, 0]);
    assert_eq!(levels(&[], [1, 1, 1, 0, 0], 9.0, 0.0), [1, 1, 1, 1, 0]);
    let one = [demand(0, 1, 7.9)];
    assert_eq!(levels(&one, [1, 1, 1, 1, 0], 0.1, 0.05), [1, 1, 1, 1, 0]);
    assert_eq!(levels(&one, [3, 1, 1, 1, 0], 0.1, 0.05), [2, 1, 1, 1, 0]);
}
