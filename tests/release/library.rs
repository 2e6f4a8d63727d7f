//! The released library's public items. If a signature or a trait changes, this no longer compiles.

use std::fmt::Debug;
use std::time::Duration;

use lowtide::{Error, ErrorKind, LinkState, Network, Plan, PlanOptions, Route};

use crate::{RELEASE, released};

fn is_plain_data<T: Clone + Debug + Send + Sync + 'static>() {}
fn compares<T: PartialEq>() {}
fn is_key<T: Eq>() {}

#[test]
fn a_program_written_against_the_release_still_runs() {
    is_plain_data::<(Network, PlanOptions, Plan, LinkState, Route, Error, ErrorKind)>();
    compares::<(Plan, LinkState)>();
    is_key::<(Route, ErrorKind)>();

    let parsed: Result<Network, Error> = released("network.yaml").parse();
    let mut network: Network = Network::load(format!("{RELEASE}/network.yaml")).unwrap();
    let loaded: Result<(), Error> = network.load_demands(format!("{RELEASE}/demands.csv"));
    loaded.unwrap();
    let options = PlanOptions::default().time_limit(Duration::from_secs(60)).work(100_000_u64).threads(1_usize);
    let options: PlanOptions = options.seed(0_u64);
    let plan: Plan = network.plan(&options).unwrap();
    assert_eq!(parsed.unwrap().plan(&options).unwrap().links(), plan.links());

    let watts: [f64; 3] = [plan.lower_bound_watts(), plan.watts(), plan.baseline_watts()];
    assert_eq!(watts.map(|watts| (watts * 100.0).round())[1..], [1860.0, 54326.0]);
    assert!(watts[0] <= watts[1]);
    let (links, routes): (&[LinkState], &[Route]) = (plan.links(), plan.routes());
    let LinkState { name, rate_bps, load_bps, watts, .. } = links[0].clone();
    let link: (String, u64, u64, f64) = (name, rate_bps, load_bps, watts);
    assert_eq!(link, ("ab".into(), 25_000_000_000, 14_500_000_000, 0.4));
    let Route { from, to, rate_bps, links, .. } = routes[0].clone();
    let route: (String, String, u64, Vec<String>) = (from, to, rate_bps, links);
    assert_eq!(route, ("a".into(), "b".into(), 12_000_000_000, vec!["ab".into()]));

    let error: Error = "version: 1".parse::<Network>().unwrap_err();
    let kind: ErrorKind = error.kind();
    assert_eq!(
        [ErrorKind::Input, ErrorKind::Impossible, ErrorKind::NotFound].map(|it| it == kind),
        [true, false, false]
    );
    let error: Box<dyn std::error::Error + Send + Sync> = error.into();
    assert!(error.to_string().contains("nodes"), "{error}");
}
