//! The library, as another crate sees it.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use lowtide::{ErrorKind, Network, PlanOptions};

const PAIR: &str = "
version: 1
nodes: [{name: a}, {name: b}]
links: [{name: ab, endpoints: ['a:swp1', 'b:swp1'], profile: wedge}]
demands: [{from: a, to: b, rate: 2.5G}]
";

#[test]
fn a_network_and_its_demands_load_from_files() {
    let folder = tempfile::tempdir().unwrap();
    let [network_file, demands_file] = ["pair.yaml", "day.csv"].map(|name| folder.path().join(name));
    std::fs::write(&network_file, PAIR).unwrap();
    std::fs::write(&demands_file, "from,to,rate\nb,a,12G\n").unwrap();
    let mut network = Network::load(&network_file).unwrap();
    network.load_demands(&demands_file).unwrap();
    assert_eq!(network.load_demands(&network_file).unwrap_err().kind(), ErrorKind::Input);

    let plan = network.plan(&PlanOptions::default().time_limit(Duration::from_secs(60)).threads(2).seed(1)).unwrap();
    assert_eq!([plan.watts(), plan.lower_bound_watts(), plan.baseline_watts()], [1.04, 1.04, 2.0 * 1.57]);
    let (link, route) = (&plan.links()[0], &plan.routes()[0]);
    assert_eq!((link.rate_bps, link.load_bps), (25_000_000_000, 12_000_000_000));
    assert_eq!([&route.from, &route.to, &route.links[0]], ["b", "a", "ab"]);
}

#[test]
fn errors_have_a_kind_and_name_their_cause() {
    let error = PAIR.replace("to: b", "to: c").parse::<Network>().unwrap_err();
    assert!(error.kind() == ErrorKind::Input && error.to_string().contains("network:5"), "{error}");
    let error = PAIR.replace("2.5G", "1T").parse::<Network>().unwrap().plan(&PlanOptions::default()).unwrap_err();
    assert!(error.kind() == ErrorKind::Impossible && error.to_string().contains("a -> b"), "{error}");
}
