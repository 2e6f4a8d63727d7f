//! The paper's steps against values known from elsewhere.

use super::relax::{Strand, TOLERANCE};
use super::*;
use crate::model::testing::{demand, network};
use crate::model::{LinkId, Network, Policy, SleepRule};
use crate::routing::Problem;
use crate::solve::tests::cases::{Case, optimum};
use crate::solve::tests::run;
use crate::solve::{Budget, Solver};

const GIGABIT: BitRate = BitRate::mbps(1000);
const PAPERS_POLICY: Policy = Policy {
    max_utilization: 1.0,
    duplex: Duplex::Shared,
    sleep: SleepRule::Never,
    forwarding: Forwarding::PerPair,
    survive: crate::model::Survive::None,
    max_extra_hops: None,
};

/// From 2G to 64G, with a link's watts an eighth of the square of its rate.
fn square() -> Profile {
    let states = [2, 4, 8, 16, 32, 64].map(|gbps| (BitRate::mbps(1000 * gbps), (gbps * gbps) as f64 / 16.0));
    Profile::new("square", 0.0, &states)
}

fn papers_network(nodes: usize, links: &[(u32, u32)]) -> Network {
    Network { policy: PAPERS_POLICY, profiles: vec![square()], ..network(nodes, links) }
}

fn relaxed(problem: &Problem) -> (Relaxed, PaperReport) {
    fit_and_relax(&Instance::new(problem, None), &Meter::new(&Budget::work(100_000_000)))
}

#[test]
fn fits_match_an_independent_numerical_solution() {
    let wedge = network(0, &[]).profiles.remove(0);
    for (profile, known) in
        [(square(), [0.280616, 1.944444, 4.0, 2.160119]), (wedge, [0.378241, 0.471408, 3.019231, 1.820380])]
    {
        let fit = Fit::new(&profile, GIGABIT).unwrap();
        for (found, known) in [fit.mu, fit.beta, fit.sigma, fit.gap].into_iter().zip(known) {
            assert!((found - known).abs() < 1e-6, "{fit:?}");
        }
        assert_eq!(fit.objection().is_none(), profile.name == "square");
    }
}

#[test]
fn the_gap_lies_between_the_papers_limits_where_the_fit_crosses_every_step() {
    let Fit { mu, sigma, gap, crosses_every_step, .. } = Fit::new(&square(), GIGABIT).unwrap();
    assert!(crosses_every_step && 2.0 * sigma / (sigma + 1.0) <= gap && gap <= sigma.max(0.5 / mu));
}

#[test]
fn steps_that_end_at_or_below_one_unit_are_left_out() {
    let flat = Fit::new(&square(), BitRate::mbps(32_000)).unwrap();
    assert!(flat.beta.abs() < 1e-12 && (flat.mu - 512.0).abs() < 1e-9 && (flat.gap - 1.0).abs() < 1e-12);
    assert!(matches!(Fit::new(&square(), BitRate::mbps(64_000)), Err(fit::FitError::Unit(_))));
    let free = Profile::new("free", 0.0, &[(BitRate::mbps(2000), 0.0)]);
    assert!(matches!(Fit::new(&free, GIGABIT), Err(fit::FitError::NoPower(_))));
}

#[test]
fn the_relaxation_of_a_triangle_has_its_closed_form() {
    let mut triangle = papers_network(3, &[(0, 1), (0, 2), (2, 1)]);
    let Fit { mu, beta, .. } = Fit::new(&square(), GIGABIT).unwrap();
    // The marginal costs of the direct way and of the two-hop way are equal.
    let direct = 1.0 / (1.0 + 0.5f64.powf(1.0 / (beta - 1.0)));
    let cost = |load: f64| mu * load.powf(beta) * (direct.powf(beta) + 2.0 * (1.0 - direct).powf(beta));
    let demands = [demand(0, 1, 9.0), demand(1, 0, 1.0)];
    for (duplex, load) in [(Duplex::Shared, 10.0), (Duplex::Full, 9.0)] {
        triangle.policy.duplex = duplex;
        let watts = relaxed(&Problem::new(&triangle, &demands)).0.watts;
        assert!((1.0 - 1e-9..1.0 + 1.1 * TOLERANCE).contains(&(watts / cost(load))), "{duplex:?}: {watts}");
    }
}

#[test]
fn the_relaxation_closes_its_duality_gap_under_every_policy() {
    for seed in 0..60 {
        let mut case = Case::new(seed, 8, 20);
        case.network.profiles[seed as usize % 2] = square();
        let problem = case.problem();
        if crate::solve::infeasible::check_basics(&Instance::new(&problem, None)).is_ok() {
            let gap = relaxed(&problem).0.duality_gap;
            assert!(gap <= TOLERANCE, "seed {seed}: {gap}");
        }
    }
}

#[test]
fn rounding_gives_each_link_its_fractional_load_on_average() {
    const DRAWS: u32 = 4000;
    let grid = papers_network(6, &[(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]);
    let demands = [demand(0, 5, 4.0), demand(2, 3, 2.0), demand(1, 4, 1.0), demand(3, 5, 3.0)];
    let problem = Problem::new(&grid, &demands);
    let instance = Instance::new(&problem, None);
    let strands = relaxed(&problem).0.strands;
    let mut surplus = [0.0; 7];
    for Strand { arcs, flow } in strands.iter().flatten() {
        arcs.iter().for_each(|arc| surplus[arc.link().index()] -= flow);
    }
    let pieces = instance.demands.iter().zip(strands);
    let choices: Vec<_> = pieces.map(|(&demand, strands)| round::extract_paths(&instance, demand, strands)).collect();
    assert!(choices.iter().any(|paths| paths.len() > 1));
    let mut rng = SeededRng::new(1, 0);
    for _ in 0..DRAWS {
        for (demand, path) in demands.iter().zip(round::draw(&instance, &choices, &mut rng)) {
            path.iter().for_each(|link| surplus[link.index()] += demand.rate.as_f64() / 1e9 / f64::from(DRAWS));
        }
    }
    assert!(surplus.iter().all(|surplus| surplus.abs() < 0.15), "{surplus:?}");
}

#[test]
fn extraction_drops_flow_that_circles() {
    let diamond = papers_network(4, &[(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]);
    let demands = [demand(0, 3, 1.0)];
    let problem = Problem::new(&diamond, &demands);
    let instance = Instance::new(&problem, None);
    let strand =
        |arcs: [(u32, usize); 3], flow| Strand { arcs: arcs.map(|(link, side)| LinkId(link).arc(side)).into(), flow };
    let crossing = vec![strand([(0, 0), (2, 0), (4, 0)], 0.75), strand([(1, 0), (2, 1), (3, 0)], 0.25)];
    let paths = round::extract_paths(&instance, instance.demands[0], crossing);
    assert_eq!(paths.iter().map(|path| path.flow).sum::<f64>(), 1.0);
    assert!(paths.iter().all(|path| path.arcs.len() <= 3));
}

/// The paper's reduction: with a first rate of one demand and a dear second one, a plan is cheap exactly when the
/// demands have link-disjoint paths.
#[test]
fn a_cheap_plan_exists_exactly_when_link_disjoint_paths_do() {
    fn disjoint(
        network: &Network,
        pending: &[crate::model::Demand],
        at: Option<crate::model::NodeId>,
        used: u32,
    ) -> bool {
        let [first, rest @ ..] = pending else { return true };
        let at = at.unwrap_or(first.from);
        let mut exits =
            network.link_ids().filter(|link| used >> link.0 & 1 == 0).filter_map(|link| network.arc_from(at, link));
        match at == first.to {
            true => disjoint(network, rest, None, used),
            false => exits.any(|arc| disjoint(network, pending, Some(network.head(arc)), used | 1 << arc.link().0)),
        }
    }
    let mut seen = [0; 2];
    for seed in 0..80 {
        let mut network = crate::model::testing::random_network(seed, 6);
        network.policy = PAPERS_POLICY;
        network.profiles = vec![Profile::new("two", 0.0, &[(GIGABIT, 0.5), (BitRate::mbps(8000), 500.0)])];
        let demands = [demand(0, 5, 1.0), demand(1, 4, 1.0), demand(2, 3, 1.0)];
        let exist = disjoint(&network, &demands, None, 0);
        let cheap =
            |solver| run(&Problem::new(&network, &demands), solver, seed, 100_000).unwrap().priced.watts.0 < 100.0;
        assert_eq!(cheap(Solver::Search), exist, "seed {seed}");
        assert!(exist || !cheap(Solver::Paper), "seed {seed}");
        seen[usize::from(exist)] += 1;
    }
    assert!(seen.iter().all(|&count| count >= 10), "{seen:?}");
}

#[test]
fn on_tiny_graphs_the_mean_cost_is_within_the_guarantee_of_the_optimum() {
    for seed in 0..20 {
        let network = Network {
            policy: PAPERS_POLICY,
            profiles: vec![square()],
            ..crate::model::testing::random_network(seed, 4)
        };
        let demands = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)].map(|(from, to)| demand(from, to, 1.0));
        let problem = Problem::new(&network, &demands);
        let best = optimum(&problem).unwrap();
        let solutions: Vec<_> = (0..8).map(|seed| run(&problem, Solver::Paper, seed, 200_000).unwrap()).collect();
        assert!(solutions.iter().all(|solution| solution.priced.watts.0 >= best - 1e-9));
        assert!(solutions[0].paper.as_ref().unwrap().objections.is_empty());
        // The guarantee allows φ²·σ·λ, at least 64 here. One factor of σ is enough.
        assert!(
            solutions.iter().map(|solution| solution.priced.watts.0).sum::<f64>() / 8.0 <= 4.0 * best,
            "seed {seed}"
        );
    }
}

#[test]
fn an_overloaded_draw_is_repaired_and_voids_the_guarantee() {
    // Power is concave here, so the relaxation puts both demands on the short way, where only one fits.
    let mut triangle = network(3, &[(0, 1), (0, 2), (2, 1)]);
    triangle.policy = PAPERS_POLICY;
    let demands = [demand(0, 1, 70.0), demand(1, 0, 60.0)];
    let solution = run(&Problem::new(&triangle, &demands), Solver::Paper, 0, 100_000).unwrap();
    assert_eq!(solution.plan.paths.iter().map(Vec::len).sum::<usize>(), 3);
    let objections = solution.paper.unwrap().objections.concat();
    assert!(objections.contains("concave") && objections.contains("repaired"), "{objections}");
}
