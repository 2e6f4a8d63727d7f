use std::fmt::Write;

use super::*;
use crate::model::testing::{demand, network, random_network};
use crate::model::{Demand, EdgePort, Graph, LinkId, ProfileId};
use crate::routing::native::Topology;

const RING: [(u32, u32); 4] = [(0, 1), (1, 2), (2, 3), (3, 0)];

struct Read {
    /// By interval, then by arc, in Gbit/s, with every link working.
    loads: Vec<Vec<f64>>,
    demands: Vec<Vec<Demand>>,
    down: Vec<Vec<LinkId>>,
    coverage: Coverage,
    notes: String,
}

fn loads(network: &Network, demands: &[Demand], down: Option<LinkId>) -> Vec<f64> {
    let costs = network.link_ids().flat_map(|link| [(Some(link) != down).then_some(network.link(link).cost); 2]);
    let (graph, no_transit) = (Graph::new(network), vec![false; network.nodes.len()]);
    let topology = Topology { graph: &graph, costs: &costs.collect::<Vec<_>>(), no_transit: &no_transit };
    let mut loads = vec![0.0; topology.costs.len()];
    let shares = demands.iter().flat_map(|&demand| topology.paths_to(demand.to).spread(&graph, &[demand]));
    shares.for_each(|(arc, bps)| loads[arc.index()] += bps);
    loads
}

/// What both ends of every link count in one poll.
fn poll(network: &Network, index: u32, loads: &[f64]) -> String {
    let mut rows = String::new();
    for arc in network.link_ids().flat_map(|link| [link.arc(0), link.arc(1)]) {
        let (node, port) = (network.tail(arc).0, arc.link().0);
        writeln!(rows, "{},n{node},p{port},{:.0},{:.0}", 300 * index, loads[arc.reverse().index()], loads[arc.index()])
            .unwrap();
    }
    rows
}

fn read(network: &Network, rows: &str) -> Read {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("time,node,port,rx,tx\n{rows}")).unwrap();
    let (mut ports, mut notes) = (Ports::new(network), Notes::default());
    let counters = Counters::load(file.path(), &mut ports).unwrap();
    let mut history = History::new(network, ports, counters).unwrap();
    let mut pass = |history: &mut History| -> Vec<_> {
        history.rewind().unwrap();
        std::iter::from_fn(|| history.next(&mut notes).unwrap()).collect()
    };
    let intervals = pass(&mut history);
    assert_eq!(intervals, pass(&mut history), "each pass gives the same matrices");
    let (demands, down): (Vec<_>, _) = intervals.into_iter().map(|it| (it.demands, it.down)).unzip();
    let in_gbps =
        |demands: &Vec<_>| loads(network, demands, None).iter().map(|bps| (bps / 1e8).round() / 10.0).collect();
    let loads = demands.iter().map(in_gbps).collect();
    Read { loads, demands, down, coverage: history.coverage(), notes: notes.into_lines().join("\n") }
}

/// The loads of the first link's first arc.
fn first_arc(read: &Read) -> Vec<f64> {
    read.loads.iter().map(|loads| loads[0]).collect()
}

#[test]
fn the_matrices_reproduce_the_counters_under_unequal_costs() {
    for seed in 0..20 {
        let mut network = random_network(seed, 7);
        network.links.iter_mut().zip(seed as u32..).for_each(|(link, index)| link.cost = 1 + index * 7 % 3);
        let pairs = (0..7).flat_map(|from| (0..7).map(move |to| (from, to))).filter(|(from, to)| from != to);
        let truth: Vec<_> =
            pairs.map(|(from, to)| demand(from, to, f64::from(1 + (from * 5 + to) % 7) / 4.0)).collect();
        let counted = loads(&network, &truth, None);
        let read = read(&network, &poll(&network, 0, &counted));
        let estimated = loads(&network, &read.demands[0], None);
        let error = counted.iter().zip(estimated).map(|(one, other)| (one - other).abs()).sum::<f64>();
        let error = error / counted.iter().sum::<f64>();
        assert!(error < 0.01 && read.coverage.fit_error < 0.01, "seed {seed}: {error}, {:?}", read.coverage);
    }
}

#[test]
fn one_end_is_enough_and_of_two_the_higher_counts() {
    let pair = network(2, &[(0, 1)]);
    let alone = read(&pair, "0,n1,p0,7G,2G\n");
    assert_eq!(alone.loads, [[7.0, 2.0]]);
    assert_eq!(
        (&alone.coverage.ports_without_counters[..], alone.coverage.warnings().len()),
        (&["n0:p0".into()][..], 0)
    );
    let both = read(&pair, "0,n1,p0,7G,2G\n0,n0,p0,1G,9G\n");
    assert_eq!((both.loads, both.coverage.links_whose_ends_disagree), (vec![vec![9.0, 2.0]], vec!["l0".into()]));
}

#[test]
fn a_reset_is_a_missing_sample_and_a_wrong_speed_is_not() {
    let pair = network(2, &[(0, 1)]);
    let rows = |rates: &[&str]| -> String {
        rates.iter().zip(0..).map(|(rate, index)| format!("{},n0,p0,1G,{rate}\n", 300 * index)).collect()
    };
    let reset = read(&pair, &rows(&["5G", "-8e12", "6G", "4.9e17", "900G", "NaN", "7G"]));
    assert_eq!(first_arc(&reset), [5.0, 5.0, 6.0, 6.0, 6.0, 6.0, 7.0]);
    assert!(reset.notes.contains("above their port's speed") && reset.coverage.warnings().is_empty());
    let faster = read(&pair, &rows(&["90G", "150G", "200G", "300G"]));
    assert_eq!(first_arc(&faster), [90.0, 150.0, 200.0, 300.0]);
    assert_eq!(faster.coverage.ports_faster_than_file, ["n0:p0"]);
}

#[test]
fn polls_may_be_skewed_and_one_that_missed_most_links_is_left_out() {
    let line = network(4, &RING[..3]);
    let rows = "0,n0,p0,1G,2G\n9,n2,p1,1G,1G\n17,n2,p2,1G,1G\n300,n0,p0,1G,3G\n\
                600,n0,p0,1G,4G\n609,n2,p1,1G,1G\n617,n2,p2,1G,1G\n909,n2,p1,1G,1G\n917,n2,p2,1G,1G\n";
    let read = read(&line, rows);
    assert_eq!(first_arc(&read), [2.0, 4.0, 4.0]);
    assert!(read.notes.contains("most links had no counter: 1970-01-01T00:05:00Z"), "{}", read.notes);
}

#[test]
fn traffic_that_went_around_a_dead_link_is_still_that_pair_s() {
    let ring = network(3, &[(0, 1), (1, 2), (2, 0)]);
    let truth = [demand(0, 1, 30.0), demand(1, 2, 0.1), demand(2, 0, 0.1)];
    let polls = [None, Some(LinkId(0)), None].into_iter().zip(0..);
    let read =
        read(&ring, &polls.map(|(down, index)| poll(&ring, index, &loads(&ring, &truth, down))).collect::<String>());
    assert!(first_arc(&read).iter().all(|&gbps| (28.0..31.0).contains(&gbps)), "{:?}", read.loads);
    assert_eq!(read.coverage.links_down, ["l0"]);
    assert_eq!(read.down, [vec![], vec![LinkId(0)], vec![]]);
    assert!(read.coverage.fit_error < 0.01);
}

#[test]
fn a_silent_spur_or_backup_link_is_idle_and_has_not_failed() {
    let mut net = network(4, &[(0, 1), (1, 2), (2, 0), (2, 3)]);
    net.links[2].cost = 10 * net.links[0].cost;
    let read = read(&net, &(poll(&net, 0, &[1e9; 8]) + &poll(&net, 1, &[1e9, 1e9, 1e9, 1e9, 0.0, 0.0, 0.0, 0.0])));
    assert_eq!(read.down, [[], []]);
}

#[test]
fn uneven_members_keep_their_sum_and_a_dead_one_does_not_lower_it() {
    let bundle = network(2, &[(0, 1); 3]);
    let read = read(&bundle, "0,n0,p0,3G,24G\n0,n0,p1,3G,36G\n0,n0,p2,0,0\n");
    assert_eq!(read.loads, [[20.0, 2.0, 20.0, 2.0, 20.0, 2.0]]);
    assert!((read.coverage.fit_error - 12.0 / 66.0).abs() < 0.005, "{:?}", read.coverage);
    assert_eq!(read.coverage.links_silent, ["l2"]);
}

#[test]
fn load_where_the_costs_send_none_is_reported() {
    let mut ring = network(4, &RING);
    let counted = poll(&ring, 0, &[5e9; 8]);
    ring.links[3].cost = 10;
    let coverage = read(&ring, &counted).coverage;
    assert_eq!(coverage.links_poorly_fitted, ["l3"]);
    assert!((coverage.fit_error - 0.25).abs() < 0.01 && coverage.warnings()[0].contains("`cost`"), "{coverage:?}");
}

#[test]
fn edge_ports_tell_transit_from_local_traffic_unless_some_are_missing() {
    let mut line = network(3, &RING[..2]);
    line.nodes[1].edge_ports.push(EdgePort {
        name: "e".into(),
        profile: ProfileId(0),
        allow_outage: false,
        bundle: None,
    });
    let through = read(&line, "0,n1,p0,8G,0\n0,n1,p1,0,8G\n0,n1,e,0,0\n");
    let passing = through.demands[0].iter().find(|it| (it.from.0, it.to.0) == (0, 2)).unwrap();
    assert!(passing.rate > BitRate::mbps(7900), "{:?}", through.demands);
    let partial = read(&line, "0,n1,p0,8G,0\n0,n1,p1,0,2G\n0,n1,e,0,1G\n");
    assert_eq!((&partial.loads[0][..], partial.coverage.nodes_with_edge_counters), (&[8.0, 0.0, 2.0, 0.0][..], 0));
}

#[test]
fn names_are_matched_as_monitoring_spells_them() {
    let mut pair = network(2, &[(0, 1)]);
    pair.links[0].ends[0].port = "GigabitEthernet1/7".into();
    let read = read(&pair, "0,N0.example.net:9100,Gi1/7,1G,2G\n0,n1,lo,5G,5G\n");
    assert_eq!((read.loads, read.coverage.unmatched_examples), (vec![vec![2.0, 1.0]], vec!["\"n1:lo\"".into()]));
}
