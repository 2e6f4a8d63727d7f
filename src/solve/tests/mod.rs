//! Properties of all solvers, on seeded random problems under every policy.

mod bundles;
pub mod cases;
mod infeasible;
mod warm;

use cases::{Case, optimum};

use super::*;
use crate::model::testing::{demand, network};
use crate::model::{BitRate, Forwarding, Level, LinkId, Network, SleepRule};

pub fn run(problem: &Problem, solver: Solver, seed: u64, work: u64) -> Result<Solution, Infeasible> {
    solve(problem, &Options { solver, seed, ..Options::default() }, &Budget::work(work))
}

/// A ring of eight with two chords, and a demand of its own size between every two nodes.
fn mesh() -> Network {
    let ring = (0..8).map(|node| (node, (node + 1) % 8));
    let mut mesh = network(8, &ring.chain([(0, 4), (2, 6), (1, 3), (5, 7)]).collect::<Vec<_>>());
    let pairs = (0..8).flat_map(|from| (0..8).map(move |to| (from, to))).filter(|(from, to)| from != to);
    mesh.demands = pairs.map(|(from, to)| demand(from, to, f64::from(1 + (from * 5 + to * 3) % 11) / 4.0)).collect();
    mesh
}

#[test]
fn search_finds_the_optimum_of_tiny_problems() {
    let (mut solvable, mut missed) = (0, Vec::new());
    for seed in 0..400 {
        let case = Case::tiny(seed);
        let problem = case.problem();
        let found = run(&problem, Solver::Search, seed, 100_000);
        match (optimum(&problem), found) {
            (None, found) => assert!(found.is_err_and(|error| !error.cause.contains("faulty")), "seed {seed}"),
            (Some(_), Err(error)) => panic!("seed {seed}: {error}"),
            (Some(best), Ok(found)) => {
                solvable += 1;
                assert!(found.lower_bound.0 <= best + 1e-9, "seed {seed}: {} above {best}", found.lower_bound);
                if found.priced.watts.0 > best + 1e-9 {
                    missed.push(seed);
                }
            }
        }
    }
    assert!(solvable > 200 && missed.len() * 100 <= solvable, "missed {missed:?} of {solvable}");
}

#[test]
fn bounds_never_pass_the_optimum_and_often_meet_it() {
    let (mut solvable, mut met) = (0, 0);
    for seed in 1000..1400 {
        let case = Case::tiny(seed);
        let problem = case.problem();
        let Some(best) = optimum(&problem) else { continue };
        let meter = Meter::new(&Budget::work(300_000));
        let bound = instance::watts(bound::lower_bound(&Instance::new(&problem, None), i64::MAX, &meter, 1.0));
        assert!(bound.0 <= best + 1e-9, "seed {seed}: {bound} above {best}");
        solvable += 1;
        met += usize::from(bound.0 >= best - 1e-9);
    }
    assert!(solvable > 200 && 2 * met > solvable, "met {met} of {solvable}");
}

#[test]
fn search_is_never_worse_than_the_other_solvers_and_all_bounds_lie_below_it() {
    let mut compared = 0;
    for seed in 0..60 {
        let case = Case::new(seed, 6 + seed as usize % 7, [12, 40, 300][seed as usize % 3]);
        let problem = case.problem();
        let search = run(&problem, Solver::Search, seed, 300_000);
        for solver in [Solver::Shortest, Solver::Paper] {
            match run(&problem, solver, seed, 300_000) {
                Ok(other) => {
                    let watts = search.as_ref().unwrap().priced.watts.0;
                    assert!(watts <= other.priced.watts.0 + 1e-9, "seed {seed}, {solver:?}");
                    assert!(other.lower_bound.0 <= watts + 1e-9, "seed {seed}, {solver:?}");
                    compared += 1;
                }
                Err(error) => assert!(!error.cause.contains("faulty"), "seed {seed}, {solver:?}: {error}"),
            }
        }
    }
    assert!(compared > 40, "{compared}");
}

#[test]
fn shortest_keeps_every_link_awake_and_every_path_shortest() {
    let mesh = mesh();
    let plan = run(&Problem::new(&mesh, &mesh.demands), Solver::Shortest, 0, 0).unwrap().plan;
    let graph = crate::model::Graph::new(&mesh);
    assert!(plan.levels.iter().all(|level| level.is_awake()) && plan.levels.contains(&Level(1)));
    for (demand, path) in mesh.demands.iter().zip(&plan.paths) {
        assert_eq!(path.len() as u32, graph.distances(demand.to, |_| true)[demand.from.index()]);
    }
}

/// The figures are the same on every architecture. They change whenever the search does.
#[test]
fn a_seed_and_a_work_budget_fix_the_plan() {
    let mesh = mesh();
    let problem = Problem::new(&mesh, &mesh.demands);
    let fingerprint = |threads| {
        let solution = solve(&problem, &Options { seed: 5, threads, ..Options::default() }, &Budget::work(400_000));
        let Solution { plan, lower_bound, .. } = solution.unwrap();
        let numbers =
            plan.paths.iter().flatten().map(|link| link.0).chain(plan.levels.iter().map(|level| level.0.into()));
        (numbers.fold(0u32, |hash, number| hash.wrapping_mul(31).wrapping_add(number)), lower_bound.0)
    };
    assert_eq!([1, 3].map(fingerprint), [(3625855596, 5.32), (2375260434, 5.32)]);
}

#[test]
fn search_stops_at_a_proven_optimum() {
    let mut ring = network(4, &[(0, 1), (1, 2), (2, 3), (3, 0)]);
    ring.policy.sleep = SleepRule::KeepConnected;
    let demands = [demand(0, 1, 50.0), demand(2, 3, 12.0)];
    let options = Options { threads: 2, ..Options::default() };
    let solution = solve(&Problem::new(&ring, &demands), &options, &Budget::work(u64::MAX)).unwrap();
    assert_eq!(solution.lower_bound, solution.priced.watts);
    assert!((solution.priced.watts.0 - 2.0 * (1.57 + 0.52 + 0.31)).abs() < 1e-9);
}

#[test]
fn at_equal_watts_paths_are_short() {
    for forwarding in [Forwarding::PerDestination, Forwarding::PerPair] {
        let mut square = network(4, &[(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]);
        square.policy = crate::model::Policy { forwarding, sleep: SleepRule::KeepConnected, ..square.policy };
        // Every spanning tree draws the same, and only one has all three demands on one hop.
        let demands = [demand(0, 1, 1.0), demand(0, 2, 1.0), demand(2, 3, 1.0)];
        for seed in 0..10 {
            let plan = run(&Problem::new(&square, &demands), Solver::Search, seed, 100_000).unwrap().plan;
            assert_eq!(plan.paths, [0, 4, 2].map(|link| vec![LinkId(link)]), "seed {seed}");
        }
    }
}

#[test]
fn demands_of_rate_zero_get_paths_and_keep_nothing_awake() {
    let mut mesh = mesh();
    mesh.demands.iter_mut().step_by(3).for_each(|demand| demand.rate = BitRate::ZERO);
    let plan = run(&Problem::new(&mesh, &mesh.demands), Solver::Search, 0, 100_000).unwrap().plan;
    assert!(plan.paths.iter().all(|path| !path.is_empty()));

    mesh.policy.sleep = SleepRule::Unrestricted;
    let idle = run(&Problem::new(&mesh, &mesh.demands[..1]), Solver::Search, 0, 100_000).unwrap();
    assert_eq!(idle.priced.watts, Watts(0.0));
}

#[test]
fn networks_without_links_or_demands_have_plans() {
    for mut bare in [network(0, &[]), network(1, &[]), network(3, &[(0, 1), (0, 1), (0, 1)])] {
        bare.policy.forwarding = Forwarding::PerPair;
        for solver in [Solver::Search, Solver::Paper, Solver::Shortest] {
            let plan = run(&Problem::new(&bare, &[]), solver, 0, 10_000).unwrap().plan;
            let awake = plan.levels.iter().filter(|level| level.is_awake()).count();
            assert_eq!(awake, bare.links.len().min(if solver == Solver::Shortest { 3 } else { 2 }));
        }
    }
}
