//! Random problems, and their optimum by brute force.

use crate::model::testing::{demand, random_network};
use crate::model::*;
use crate::routing::Problem;
use crate::solve::rng::SeededRng;

/// Any policy, with mixed profiles, parallel, pinned and failed links, and background load.
pub struct Case {
    pub network: Network,
    pub background: Vec<BitRate>,
}

impl Case {
    /// Small enough for [`optimum`].
    pub fn tiny(seed: u64) -> Self {
        Self::new(seed, 3 + seed as usize % 3, 4)
    }

    pub fn new(seed: u64, nodes: usize, demands: usize) -> Self {
        let mut rng = SeededRng::new(seed, 7);
        let mut network = random_network(seed, nodes);
        let gbps = |rate: u64| BitRate::mbps(1000 * rate);
        network.profiles.push(Profile::new("square", 0.1, &[(gbps(10), 0.2), (gbps(20), 0.8), (gbps(40), 3.2)]));
        let rules = [SleepRule::Never, SleepRule::KeepRedundant, SleepRule::KeepConnected, SleepRule::Unrestricted];
        network.policy = Policy {
            max_utilization: [0.8, 1.0][rng.below(2)],
            duplex: [Duplex::Full, Duplex::Shared][rng.below(2)],
            sleep: rules[rng.below(4)],
            forwarding: [Forwarding::PerDestination, Forwarding::PerPair][rng.below(2)],
            survive: crate::model::Survive::None,
            max_extra_hops: [None, None, Some(0), Some(1)][rng.below(4)],
        };
        let mut background = vec![BitRate::ZERO; 2 * network.links.len()];
        for (index, link) in network.links.iter_mut().enumerate() {
            link.profile = ProfileId(rng.chance(0.3).into());
            match rng.below(24) {
                0 => link.failed = true,
                1 => link.pin = Some(Level(1 + rng.below(3) as u8)),
                2 => background[2 * index + rng.below(2)] = gbps(1 + rng.below(12) as u64),
                _ => {}
            }
        }
        let largest = 120.0 / (demands as f64).max(4.0);
        for _ in 0..demands {
            let from = rng.below(nodes);
            let to = (from + 1 + rng.below(nodes - 1)) % nodes;
            let new = demand(from as u32, to as u32, (largest * rng.unit() * rng.unit()).ceil());
            if network.demands.iter().all(|old| (old.from, old.to) != (new.from, new.to)) {
                network.demands.push(new);
            }
        }
        Self { network, background }
    }

    pub fn problem(&self) -> Problem<'_> {
        Problem { background: self.background.clone(), ..Problem::new(&self.network, &self.network.demands) }
    }
}

/// The fewest watts over every choice of paths and of idle links to keep awake, as the model judges them.
pub fn optimum(problem: &Problem) -> Option<f64> {
    let graph = Graph::new(problem.network);
    let choices: Vec<_> =
        problem.demands.iter().map(|demand| simple_paths(&graph, &[demand.from], demand.to)).collect();
    let mut best: Option<f64> = None;
    for mut number in 0..choices.iter().map(Vec::len).product() {
        let (mut loads, mut paths) = (problem.background.clone(), Vec::new());
        for (demand, choice) in problem.demands.iter().zip(&choices) {
            let path = &choice[number % choice.len()];
            number /= choice.len();
            path.iter().for_each(|arc| loads[arc.index()] = loads[arc.index()] + demand.rate);
            paths.push(path.iter().map(|arc| arc.link()).collect());
        }
        let lowest = |link: LinkId, awake: bool| {
            let load = problem.policy.duplex.load(loads[link.arc(0).index()], loads[link.arc(1).index()]);
            let allowed = problem.allowed[link.index()];
            let fits = |&level: &Level| problem.capacity(link, level) >= load && (level.is_awake() || !awake);
            allowed.iter().find(fits).unwrap_or(allowed.highest())
        };
        let links = || problem.network.link_ids();
        let idle: Vec<_> = links().filter(|&link| lowest(link, false) != lowest(link, true)).collect();
        let mut plan = Plan { levels: links().map(|link| lowest(link, false)).collect(), paths };
        for awake in 0..1u32 << idle.len() {
            for (bit, &link) in idle.iter().enumerate() {
                plan.levels[link.index()] = lowest(link, awake >> bit & 1 == 1);
            }
            let watts: Watts =
                links().map(|link| problem.network.link_profile(link).link_watts(plan.levels[link.index()])).sum();
            if best.is_none_or(|best| watts.0 < best) && problem.price(&plan).is_ok() {
                best = Some(watts.0);
            }
        }
    }
    best
}

fn simple_paths(graph: &Graph, visited: &[NodeId], to: NodeId) -> Vec<Vec<ArcId>> {
    let at = visited[visited.len() - 1];
    if at == to {
        return vec![Vec::new()];
    }
    let onward = graph.hops_from(at).iter().filter(|hop| !visited.contains(&hop.to));
    onward
        .flat_map(|hop| {
            let rests = simple_paths(graph, &[visited, &[hop.to]].concat(), to);
            rests.into_iter().map(|rest| [&[hop.arc][..], &rest].concat())
        })
        .collect()
}
