//! The tracker against traffic whose true matrix is known.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::model::testing::{network, random_network};
use crate::model::{EdgePort, Graph, LinkId, ProfileId};

const RING: [(u32, u32); 4] = [(0, 1), (1, 2), (2, 3), (3, 0)];

struct Bench {
    network: Network,
    pairs: Vec<(NodeId, NodeId)>,
    routing: Routing,
    tracker: Tracker,
    now: Moment,
}

impl Bench {
    fn new(network: Network, source: Source) -> Self {
        let nodes = network.node_ids();
        let pairs = nodes.clone().flat_map(|from| nodes.clone().map(move |to| (from, to)));
        let pairs: Vec<_> = pairs.filter(|(from, to)| from != to).collect();
        let settings = DemandSettings { source, margin: Some(0.0), ..DemandSettings::default() };
        let tracker = Tracker::new(&network, &pairs, &settings, BitRate(10_000));
        let mut bench = Self { network, pairs, routing: Routing::default(), tracker, now: Moment(0) };
        bench.route(|_| true);
        bench
    }

    fn route(&mut self, usable: impl Fn(LinkId) -> bool) {
        let graph = Graph::new(&self.network);
        self.routing = Routing::default();
        for &(mut at, to) in &self.pairs {
            let hops = graph.distances(to, &usable);
            self.routing.push(std::iter::from_fn(|| {
                let mut onward = graph.hops_from(at).iter().filter(|hop| usable(hop.arc.link()));
                let hop = onward.find(|hop| hops[hop.to.index()] < hops[at.index()])?;
                at = hop.to;
                Some((hop.arc, 1.0))
            }));
        }
    }

    fn loads(&self, rates: &[f64]) -> Vec<f64> {
        self.routing.loads(rates, 2 * self.network.links.len())
    }

    fn measure(&self, rates: &[f64], edge_ports: bool) -> Measured {
        let mut measured = Measured { arcs: self.loads(rates).into_iter().map(Some).collect(), ..Measured::default() };
        for node in self.network.node_ids().filter(|_| edge_ports) {
            let flows = || self.pairs.iter().zip(rates);
            measured.ingress.push(Some(flows().filter(|flow| flow.0.0 == node).map(|flow| flow.1).sum()));
            measured.egress.push(Some(flows().filter(|flow| flow.0.1 == node).map(|flow| flow.1).sum()));
        }
        measured
    }

    fn observe(&mut self, seconds: u64, measured: &Measured) -> Matrix {
        self.now = self.now + Duration::from_secs(seconds);
        self.tracker.observe(self.now, &self.routing, measured);
        self.tracker.current()
    }

    fn random_rates(&self, seed: u64) -> Vec<f64> {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        self.pairs.iter().map(|_| if rng.random_bool(0.3) { 0.0 } else { rng.random_range(1e6..1e9) }).collect()
    }
}

/// The absolute error as a share of the truth.
fn error(estimate: &[f64], truth: &[f64]) -> f64 {
    estimate.iter().zip(truth).map(|(a, b)| (a - b).abs()).sum::<f64>() / truth.iter().sum::<f64>()
}

#[test]
fn the_estimate_explains_the_counters_after_any_change_of_traffic() {
    for seed in 0..60 {
        let mut bench = Bench::new(random_network(seed, 3 + seed as usize % 8), Source::Estimate);
        for (round, scale) in [1.0, 0.0, 100.0, 0.01, 1.0].into_iter().enumerate() {
            let truth: Vec<_> = bench.random_rates(seed + round as u64).iter().map(|rate| rate * scale).collect();
            let found = bench.observe(1, &bench.measure(&truth, seed % 2 == 0));
            assert!(found.rates.iter().all(|&rate| is_rate(rate)), "seed {seed}");
            assert!(found.background.iter().all(|&load| load == 0.0), "seed {seed}, round {round}: {found:?}");
            for (found, load) in bench.loads(&found.rates).into_iter().zip(bench.loads(&truth)) {
                assert!((found - load).abs() <= 0.05 * load + 1.0, "seed {seed}, round {round}: {found} for {load}");
            }
        }
    }
}

#[test]
fn gravity_traffic_is_recovered() {
    let mut bench = Bench::new(random_network(3, 10), Source::Estimate);
    let truth: Vec<_> = bench.pairs.iter().map(|(from, to)| f64::from((1 + from.0) * (12 - to.0)) * 1e6).collect();
    assert!(error(&bench.observe(1, &bench.measure(&truth, true)).rates, &truth) < 0.01);
}

#[test]
fn what_earlier_routings_revealed_is_kept() {
    let mut bench = Bench::new(network(4, &RING), Source::Estimate);
    let truth = bench.random_rates(2);
    let mut error_without_link_0 = |visit: bool| {
        if visit {
            bench.observe(60, &bench.measure(&truth, false));
        }
        bench.route(|_| true);
        let found = bench.observe(600, &bench.measure(&truth, false));
        bench.route(|link| link.0 != 0);
        error(&bench.loads(&found.rates), &bench.loads(&truth))
    };
    let (unseen, seen) = (error_without_link_0(false), error_without_link_0(true));
    assert!(seen < 0.75 * unseen, "{unseen} then {seen}");
}

#[test]
fn a_pair_may_be_as_large_as_the_quietest_counter_on_its_path() {
    let mut bench = Bench::new(network(4, &[(0, 1), (1, 2), (2, 3)]), Source::Estimate);
    let pair = |from, to| bench.pairs.iter().position(|&pair| pair == (NodeId(from), NodeId(to))).unwrap();
    let (mut truth, [first, second, alone]) = (vec![0.0; 12], [pair(0, 2), pair(1, 3), pair(1, 0)]);
    (truth[first], truth[second], truth[alone]) = (1e9, 1e9, 1e9);
    let found = bench.observe(1, &bench.measure(&truth, true)).rates;
    let errors = bench.tracker.possible_errors();
    assert!(found[first] < 0.6e9, "the counters cannot tell these two from 0 to 3 and 1 to 2: {found:?}");
    assert_eq!(found[first] + errors[first], 1e9);
    assert!(errors[alone] < 0.01e9, "{errors:?}");
    assert!(Bench::new(network(4, &RING), Source::Counters).tracker.possible_errors().is_empty());
}

#[test]
fn an_uneven_hash_does_not_spoil_what_was_known_before() {
    let mut bench = Bench::new(network(4, &RING), Source::Estimate);
    let truth = bench.random_rates(2);
    for lost in (0..40).map(|round| round % 4) {
        bench.route(|link| link.0 != lost);
        bench.observe(1, &bench.measure(&truth, true));
    }
    let (single_paths, known) = (bench.routing.clone(), bench.tracker.current().rates);
    // All traffic takes the first of two ways, where an even split is expected.
    let [first, second] = [0, 2].map(|lost| {
        bench.route(|link| link.0 != lost);
        (bench.routing.clone(), bench.measure(&truth, true))
    });
    bench.routing = Routing::default();
    for (one, other) in first.0.paths().zip(second.0.paths()) {
        bench.routing.push(one.iter().chain(other).map(|&(arc, _)| (arc, 0.5)));
    }
    assert!(error(&bench.observe(1, &first.1).rates, &known) > 0.1);
    bench.routing = single_paths;
    assert!(error(&bench.observe(1, &bench.measure(&truth, true)).rates, &known) < 0.01);
}

#[test]
fn load_that_no_pair_explains_stays_on_its_link() {
    for source in [Source::Estimate, Source::File] {
        let mut bench = Bench::new(network(4, &RING), source);
        bench.route(|link| link.0 != 3);
        let truth = vec![1e6; 12];
        let mut measured = bench.measure(&truth, true);
        measured.pairs = (source == Source::File).then_some(truth);
        // More than the edge ports took in, load where no route leads, and hellos.
        (measured.arcs[0], measured.arcs[6], measured.arcs[7]) = (Some(5e8), Some(2e6), Some(900.0));
        let background = bench.observe(1, &measured).background;
        assert!((background[0] / 4.97e8 - 1.0).abs() < 0.01, "{background:?}");
        assert_eq!(background[1..], [0.0, 0.0, 0.0, 0.0, 0.0, 2e6, 0.0]);
    }
}

#[test]
fn traffic_between_the_edge_ports_of_one_node_is_no_demand() {
    let mut network = network(4, &RING);
    network.nodes[0].edge_ports =
        vec![EdgePort { name: "host".into(), profile: ProfileId(0), allow_outage: false, bundle: None }; 2];
    let mut bench = Bench::new(network, Source::Estimate);
    let truth = vec![1e6; 12];
    let mut measured = bench.measure(&truth, true);
    (measured.ingress[0], measured.egress[0]) = (Some(1e9), Some(1e9));
    let found = bench.observe(1, &measured);
    assert!(error(&bench.loads(&found.rates), &bench.loads(&truth)) < 0.02, "{found:?}");
}

#[test]
fn unknown_and_absurd_readings_change_nothing() {
    let mut bench = Bench::new(network(4, &RING), Source::Estimate);
    let before = bench.observe(1, &bench.measure(&bench.random_rates(1), true));
    let arcs = vec![None, Some(f64::NAN), Some(-1.0), Some(f64::INFINITY)];
    assert_eq!(bench.observe(1, &Measured { arcs, ..Measured::default() }).rates, before.rates);
}

#[test]
fn one_quiet_link_says_nothing_of_those_that_were_not_read() {
    let mut bench = Bench::new(network(4, &RING), Source::Estimate);
    let before = bench.observe(1, &bench.measure(&[1e6; 12], false));
    let after = bench.observe(1, &Measured { arcs: vec![Some(0.0)], ..Measured::default() });
    assert!(after.rates[0] < 1.0 && error(&after.rates[11..], &before.rates[11..]) < 0.01, "{after:?}");
}

#[test]
fn the_forecast_holds_peaks_for_the_window_but_not_passing_background() {
    let mut bench = Bench::new(network(2, &[(0, 1)]), Source::Counters);
    let mut observe = |seconds, rate, load| {
        let measured = Measured { arcs: vec![Some(load)], pairs: Some(vec![rate, 0.0]), ..Measured::default() };
        bench.observe(seconds, &measured);
        let forecast = bench.tracker.forecast();
        (forecast.rates[0], forecast.background[0])
    };
    assert_eq!(observe(1, 5e6, 9e6), (5e6, 0.0));
    assert_eq!(observe(7000, 1e6, 1e6), (5e6, 0.0));
    assert_eq!([1200, 1, 1].map(|seconds| observe(seconds, 1e6, 3e6)), [(1e6, 0.0), (1e6, 0.0), (1e6, 2e6)]);
    assert_eq!([1, 400].map(|seconds| observe(seconds, 1e6, 1e6)), [(1e6, 2e6), (1e6, 0.0)]);
}
