//! Starting from a running plan.

use super::*;

fn replan(problem: &Problem, running: &Plan, price: f64) -> Result<Solution, Infeasible> {
    let warm = WarmStart { plan: running.clone(), change_price: vec![Watts(price); problem.allowed.len()] };
    solve(problem, &Options { warm: Some(warm), skip_bound: true, ..Options::default() }, &Budget::work(100_000))
}

#[test]
fn any_running_plan_is_a_usable_start() {
    let mut solved = 0;
    for seed in 0..200 {
        // Every other running plan is for another network altogether.
        let (case, other) = (Case::new(seed, 9, 30), Case::new(seed + seed % 2, 9, 30));
        let Ok(running) = run(&other.problem(), Solver::Search, 0, 20_000) else { continue };
        let problem = Problem { policy: Case::tiny(seed + 1000).network.policy, ..case.problem() };
        match replan(&problem, &running.plan, 0.1) {
            Ok(_) => solved += 1,
            Err(error) => assert!(run(&problem, Solver::Search, 0, 20_000).is_err(), "seed {seed}: {error}"),
        }
    }
    assert!(solved > 80, "{solved}");
}

#[test]
fn a_valid_plan_stays_as_it_is_if_change_is_dear() {
    for seed in 0..100 {
        let case = Case::new(seed, 16, [30, 600][seed as usize % 2]);
        let Ok(running) = run(&case.problem(), Solver::Search, seed, 30_000) else { continue };
        assert_eq!(replan(&case.problem(), &running.plan, 100.0).unwrap().plan, running.plan, "seed {seed}");
    }
}

#[test]
fn a_small_change_in_traffic_changes_little() {
    let mut mesh = mesh();
    let running = run(&Problem::new(&mesh, &mesh.demands), Solver::Search, 0, 1_000_000).unwrap().plan;
    mesh.demands.iter_mut().for_each(|demand| demand.rate = BitRate::from_f64(demand.rate.as_f64() * 1.08));
    let problem = Problem::new(&mesh, &mesh.demands);
    assert!(problem.price(&running).is_err());
    let plan = replan(&problem, &running, 0.5).unwrap().plan;
    let retuned = plan.levels.iter().zip(&running.levels).filter(|(new, old)| new != old).count();
    let moved = plan.paths.iter().zip(&running.paths).filter(|(new, old)| new != old).count();
    assert!(retuned <= 2 && moved <= mesh.demands.len() / 4, "{retuned} links and {moved} paths");
}

#[test]
fn a_link_changes_only_if_that_saves_more_than_its_price() {
    let pair = network(2, &[(0, 1)]);
    let demands = [demand(0, 1, 1.0)];
    let running = Plan { levels: vec![Level(2)], paths: vec![vec![LinkId(0)]] };
    let level = |price| replan(&Problem::new(&pair, &demands), &running, price).unwrap().plan.levels[0];
    assert_eq!([0.41, 0.43, f64::INFINITY].map(level), [1, 2, 2].map(Level));
}
