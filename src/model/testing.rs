//! Small networks for unit tests.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{BitRate, Demand, Endpoint, Link, Network, Node, NodeId, Profile, ProfileId};

/// Nodes `n0..` and links `l0..` under the default policy. Link `lN` uses port `pN` at both ends, at 10, 25 or 100G.
pub fn network(nodes: usize, links: &[(u32, u32)]) -> Network {
    let states = [(BitRate::mbps(10_000), 0.31), (BitRate::mbps(25_000), 0.52), (BitRate::mbps(100_000), 1.57)];
    let link = |(index, &(a, b)): (usize, &(u32, u32))| {
        let ends = [a, b].map(|node| Endpoint { node: NodeId(node), port: format!("p{index}") });
        Link::new(&format!("l{index}"), ends, ProfileId(0))
    };
    Network {
        name: "test".into(),
        profiles: vec![Profile::new("wedge", 0.0, &states)],
        nodes: (0..nodes).map(|index| Node::new(&format!("n{index}"))).collect(),
        links: links.iter().enumerate().map(link).collect(),
        ..Network::default()
    }
}

/// A random tree of at least two nodes and up to as many links again, so with bridges and parallel links.
pub fn random_network(seed: u64, nodes: usize) -> Network {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let count = nodes as u32;
    let mut links: Vec<_> = (1..count).map(|node| (rng.random_range(0..node), node)).collect();
    for _ in 0..rng.random_range(1..=count) {
        let a = rng.random_range(0..count);
        links.push((a, (a + rng.random_range(1..count)) % count));
    }
    network(nodes, &links)
}

/// Makes these links the members of one bundle, which is named after the first.
pub fn bundle(network: &mut Network, members: std::ops::Range<usize>) {
    let name = format!("b{}", members.start);
    network.links[members].iter_mut().for_each(|link| link.bundle = Some(name.clone()));
}

/// [`random_network`] with about half of its links turned into bundles of up to four, some of them with `min_links`.
pub fn random_bundles(seed: u64, nodes: usize) -> Network {
    let mut rng = Pcg64Mcg::seed_from_u64(!seed);
    let (mut ends, mut bundles) = (Vec::new(), Vec::new());
    for link in random_network(seed, nodes).links {
        let ([a, b], members) = (link.ends.map(|end| end.node.0), rng.random_range(-1..=4_i32).max(1) as usize);
        bundles.extend((members > 1).then_some(ends.len()..ends.len() + members));
        ends.extend((0..members).map(|_| if rng.random() { (a, b) } else { (b, a) }));
    }
    let mut network = network(nodes, &ends);
    for members in bundles {
        network.links[members.start].min_links = if rng.random_bool(0.25) { 2 } else { 1 };
        bundle(&mut network, members);
    }
    network
}

pub fn demand(from: u32, to: u32, gbps: f64) -> Demand {
    Demand { from: NodeId(from), to: NodeId(to), rate: BitRate::from_f64(gbps * 1e9) }
}
