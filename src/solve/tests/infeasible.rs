//! What is said when nothing fits.

use super::*;

fn refusal(network: &Network, demands: &[crate::model::Demand]) -> Infeasible {
    run(&Problem::new(network, demands), Solver::Search, 0, 100_000).unwrap_err()
}

#[track_caller]
fn assert_proved(error: Infeasible, cause: &str) {
    assert_eq!((error.proved, error.cause.as_str()), (true, cause));
}

#[test]
fn a_demand_without_a_path_or_too_large_for_one_is_named() {
    let mut line = network(3, &[(0, 1), (0, 1), (1, 2)]);
    assert_proved(
        refusal(&line, &[demand(0, 1, 90.0)]),
        "the demand n0 -> n1 of 90G is never split, and every path has a link that cannot carry it",
    );
    line.links[2].failed = true;
    assert_proved(refusal(&line, &[demand(0, 2, 1.0)]), "the demand n0 -> n2 of 1G has no path over working links");
}

#[test]
fn a_hop_limit_that_rules_out_the_wide_path_is_named() {
    let mut triangle = network(3, &[(0, 1), (1, 2), (0, 2)]);
    triangle.links[2].pin = Some(Level(1));
    triangle.policy.max_extra_hops = Some(0);
    let error = refusal(&triangle, &[demand(0, 2, 20.0)]);
    assert!(error.proved && error.cause.contains("every path within max_extra_hops"), "{error}");
}

#[test]
fn a_cut_that_is_too_narrow_is_named() {
    let barbell = network(6, &[(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4)]);
    assert_proved(
        refusal(&barbell, &[demand(0, 3, 60.0), demand(1, 4, 60.0), demand(2, 5, 60.0)]),
        "180G must leave nodes n0, n1, n2, over links l6, l7, which may carry 160G",
    );
}

#[test]
fn background_load_above_the_top_rate_is_named() {
    let pair = network(2, &[(0, 1)]);
    let problem = Problem { background: vec![BitRate::mbps(90_000); 2], ..Problem::new(&pair, &[]) };
    assert_proved(
        run(&problem, Solver::Search, 0, 0).unwrap_err(),
        "link l0 has 90G that no route can move, and may carry 80G",
    );
}

#[test]
fn a_packing_that_fails_is_not_called_a_proof() {
    let fork = network(5, &[(0, 3), (1, 3), (2, 3), (3, 4), (3, 4)]);
    let error = refusal(&fork, &[demand(0, 4, 40.0), demand(1, 4, 40.0), demand(2, 4, 40.0)]);
    assert!(!error.proved && error.cause.contains("overload link l"), "{error}");
    assert!(error.to_string().contains("not found in time"));
}
