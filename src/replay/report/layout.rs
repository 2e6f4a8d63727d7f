//! Where the nodes stand on a map.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::model::{Graph, Network, NodeId, UNREACHABLE};

/// Distances are kept to this many nodes only, so that the work grows in step with the network.
const LANDMARKS: usize = 64;
const ROUNDS: i32 = 40;

/// By node, with y downward: the file's positions if all have one, filling a box from the origin to `[1, height]`.
pub fn positions(network: &Network) -> Vec<[f64; 2]> {
    let given: Option<Vec<_>> = network.nodes.iter().map(|node| node.position.map(|[x, y]| [x, -y])).collect();
    let points = given.unwrap_or_else(|| lie_flat(by_hop_count(network)));
    let bounds = |axis: usize| {
        let values = points.iter().map(|point| point[axis]);
        (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max))
    };
    let ((left, right), (top, bottom)) = (bounds(0), bounds(1));
    let size = (right - left).max(bottom - top).max(f64::MIN_POSITIVE);
    let indent = (1.0 - (right - left) / size) / 2.0;
    points.iter().map(|[x, y]| [indent + (x - left) / size, (y - top) / size]).collect()
}

/// Stress minimisation by stochastic gradient descent: pairs of nodes are nudged toward their distance in hops.
fn by_hop_count(network: &Network) -> Vec<[f64; 2]> {
    let (graph, count) = (Graph::new(network), network.nodes.len());
    let mut rng = Pcg64Mcg::seed_from_u64(1);
    let mut nodes: Vec<_> = (0..count).collect();
    nodes.shuffle(&mut rng);
    let mut springs = Vec::new();
    for &landmark in nodes.iter().take(LANDMARKS) {
        let hops = graph.distances(NodeId::new(landmark), |_| true);
        let apart = hops.iter().filter(|&&hops| hops != UNREACHABLE).fold(2, |apart, &hops| apart.max(hops + 1));
        let others = hops.iter().enumerate().filter(|&(node, _)| node != landmark);
        springs.extend(others.map(|(node, &hops)| (node, landmark, f64::from(hops.min(apart)))));
    }
    for node in network.node_ids() {
        springs.extend(graph.hops_from(node).iter().map(|hop| (node.index(), hop.to.index(), 1.0)));
    }
    let longest = springs.iter().map(|spring| spring.2).fold(1.0, f64::max);
    let mut points: Vec<[f64; 2]> = (0..count).map(|_| [rng.random(), rng.random()]).collect();
    for round in 0..=ROUNDS {
        let step = longest.powi(2) * (0.02 / longest.powi(2)).powf(f64::from(round) / f64::from(ROUNDS));
        springs.shuffle(&mut rng);
        for &(node, anchor, length) in &springs {
            let ([x, y], [ax, ay]) = (points[node], points[anchor]);
            let distance = (x - ax).hypot(y - ay).max(1e-9);
            let pull = (step / length.powi(2)).min(0.5) * (distance - length) / distance;
            points[node] = [x - pull * (x - ax), y - pull * (y - ay)];
        }
    }
    points
}

/// Turns the points so that they spread furthest from left to right.
fn lie_flat(points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let mean = |of: &dyn Fn(&[f64; 2]) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let (cx, cy) = (mean(&|p| p[0]), mean(&|p| p[1]));
    let covariance = mean(&|p| (p[0] - cx) * (p[1] - cy));
    let angle = (2.0 * covariance).atan2(mean(&|p| (p[0] - cx).powi(2) - (p[1] - cy).powi(2))) / 2.0;
    let (sin, cos) = angle.sin_cos();
    points.iter().map(|[x, y]| [x * cos + y * sin, y * cos - x * sin]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing::network;

    #[test]
    fn nodes_stand_apart_inside_the_box() {
        let ring: Vec<_> = (0..8).map(|node| (node, (node + 1) % 8)).collect();
        for network in [network(1, &[]), network(2, &[(0, 1)]), network(8, &ring), network(10, &ring)] {
            let points = positions(&network);
            assert!(points.iter().flatten().all(|value| (0.0..=1.0).contains(value)), "{points:?}");
            for (index, a) in points.iter().enumerate() {
                assert!(points[..index].iter().all(|b| (a[0] - b[0]).hypot(a[1] - b[1]) > 0.08), "{points:?}");
            }
        }
    }

    #[test]
    fn given_positions_keep_north_up() {
        let mut network = network(2, &[(0, 1)]);
        (network.nodes[0].position, network.nodes[1].position) = (Some([-120.0, 50.0]), Some([-80.0, 30.0]));
        assert_eq!(positions(&network), [[0.0, 0.0], [1.0, 0.5]]);
    }
}
