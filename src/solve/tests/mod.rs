//! Properties of all solvers, on seeded random problems under every policy.

mod cases;

use cases::{Case, optimum};

use super::*;

#[test]
fn search_finds_the_optimum_of_tiny_problems() {
    let (mut solvable, mut missed) = (0, Vec::new());
    for seed in 0..600 {
        let case = Case::tiny(seed);
        let problem = case.problem();
        let found = solve(&problem, &Options { seed, ..Options::default() }, &Budget::work(100_000));
        match (optimum(&problem), found) {
            (None, found) => assert!(found.is_err(), "seed {seed}"),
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
    assert!(solvable > 300 && missed.len() * 100 <= solvable, "missed {missed:?} of {solvable}");
}

#[test]
fn any_running_plan_is_a_usable_start() {
    for seed in 0..300 {
        let (case, other) = (Case::new(seed, 9, 30), Case::new(seed + seed % 2, 9, 30));
        let Ok(running) = solve(&other.problem(), &Options::default(), &Budget::work(20_000)) else { continue };
        let mut problem = case.problem();
        problem.policy = Case::tiny(seed + 1000).network.policy;
        let warm = WarmStart { plan: running.plan, change_price: vec![Watts(0.1); case.network.links.len()] };
        let options = Options { warm: Some(warm), skip_bound: true, ..Options::default() };
        if let Err(error) = solve(&problem, &options, &Budget::work(50_000)) {
            assert!(error.proved || error.cause.contains("overload"), "seed {seed}: {error}");
            assert!(solve(&problem, &Options::default(), &Budget::work(50_000)).is_err(), "seed {seed}: {error}");
        }
    }
}
