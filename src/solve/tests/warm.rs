//! Starting from a running plan.

use super::*;
use crate::model::Graph;

fn replan(problem: &Problem, running: &Plan, price: f64) -> Result<Solution, Infeasible> {
    solve_from(problem, priced(running, price))
}

fn priced(running: &Plan, price: f64) -> WarmStart {
    let prices = vec![Watts(price); running.levels.len()];
    WarmStart { plan: running.clone(), change_price: prices.clone(), retune_price: prices, ..WarmStart::default() }
}

fn solve_from(problem: &Problem, warm: WarmStart) -> Result<Solution, Infeasible> {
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

#[test]
fn only_a_link_that_changes_needs_headroom() {
    let pair = network(2, &[(0, 1)]);
    let demands = [demand(0, 1, 7.5)];
    let level = |running| {
        let running = Plan { levels: vec![Level(running)], paths: vec![vec![LinkId(0)]] };
        let warm = WarmStart { headroom: 0.1, ..priced(&running, 0.01) };
        solve_from(&Problem::new(&pair, &demands), warm).unwrap().plan.levels[0]
    };
    assert_eq!([1, 3].map(level), [1, 2].map(Level));
}

#[test]
fn a_small_cut_stays_open_in_the_cheapest_way() {
    let mut pair = network(3, &[(0, 1), (0, 1), (2, 0)]);
    (pair.policy.sleep, pair.policy.forwarding) = (SleepRule::KeepConnected, Forwarding::PerPair);
    let levels = |gbps: f64, way_around: u64| {
        let demands = [demand(0, 1, gbps), demand(2, 1, 7.0)];
        let running = Plan { levels: vec![Level(3); 3], paths: vec![vec![LinkId(0)], vec![LinkId(2), LinkId(0)]] };
        let small_cut = SmallCut { links: vec![LinkId(0), LinkId(1)], load: BitRate::mbps(1000 * way_around) };
        let problem = Problem::new(&pair, &demands);
        let plan =
            solve_from(&problem, WarmStart { small_cuts: vec![small_cut], ..priced(&running, 0.0) }).unwrap().plan;
        [plan.levels[0].min(plan.levels[1]).0, plan.levels[0].max(plan.levels[1]).0]
    };
    assert_eq!([levels(15.0, 25), levels(15.0, 26), levels(5.0, 26)], [[1, 2], [0, 3], [0, 2]]);
}

#[test]
fn every_small_cut_that_can_be_open_is() {
    let mut closed_without = 0;
    for seed in 0..150 {
        let case = Case::new(seed, 7, 20);
        let (problem, network) = (case.problem(), &case.network);
        let Ok(running) = run(&problem, Solver::Search, seed, 20_000) else { continue };
        let graph = Graph::new(network);
        let small_cut = |node| {
            let links = graph.hops_from(node).iter().map(|hop| hop.arc.link()).filter(|&link| problem.usable(link));
            SmallCut { links: links.collect(), load: BitRate::mbps(30_000) }
        };
        let small_cuts: Vec<_> = network.node_ids().map(small_cut).collect();
        let any_closed = |plan: &Plan| {
            let way = |small_cut: &SmallCut| small_cut.way_up(network, |link| plan.levels[link.index()]);
            small_cuts.iter().any(|small_cut| way(small_cut).is_some_and(|way| way < small_cut.load))
        };
        let warm =
            WarmStart { small_cuts: small_cuts.clone(), spread: true, headroom: 0.1, ..priced(&running.plan, 0.05) };
        assert!(!any_closed(&solve_from(&problem, warm).unwrap().plan), "seed {seed}");
        closed_without += u32::from(any_closed(&running.plan));
    }
    assert!(closed_without > 20, "{closed_without}");
}

#[test]
fn traffic_spreads_to_the_link_with_more_room() {
    let pair = network(2, &[(0, 1), (0, 1)]);
    let demands = [demand(0, 1, 7.0)];
    let running = Plan { levels: vec![Level(1), Level(3)], paths: vec![vec![LinkId(0)]] };
    let plan = |spread| solve_from(&Problem::new(&pair, &demands), WarmStart { spread, ..priced(&running, 9.0) });
    assert_eq!(plan(false).unwrap().plan, running);
    assert_eq!(plan(true).unwrap().plan, Plan { paths: vec![vec![LinkId(1)]], ..running.clone() });
}
