//! A planning problem, and the one function that validates and prices a plan for it.

use crate::model::{
    BitRate, Demand, Forwarding, Graph, Level, LevelSet, LinkId, Network, Plan, Policy, SleepRule, Watts,
};

/// One traffic matrix to carry over one network.
#[derive(Clone, Debug)]
pub struct Problem<'a> {
    pub network: &'a Network,
    /// Stands in for the network's own.
    pub policy: Policy,
    pub demands: &'a [Demand],
    /// By link; never empty. A link with no awake level has failed, and does not count for the sleep rule.
    pub allowed: Vec<LevelSet>,
    /// By arc: load that no route can move. Under native forwarding it goes around a link that is asleep or cut.
    pub background: Vec<BitRate>,
    /// By arc: the routing protocol's cost. Only native forwarding uses it.
    pub costs: Vec<u32>,
    /// By node: native forwarding passes through it only where there is no other way.
    pub no_transit: Vec<bool>,
}

/// What a valid plan carries and draws.
#[derive(Clone, Debug, PartialEq)]
pub struct Priced {
    pub watts: Watts,
    /// By link: the load that counts under the duplex policy.
    pub loads: Vec<BitRate>,
}

/// The first rule that a plan breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("the plan does not have one state for each link and one path for each demand")]
    Shape,
    #[error("link {0} is in a state that is not open to it")]
    Level(String),
    #[error("the bundle {0} has fewer members awake than its min_links")]
    MinLinks(String),
    #[error("the route {0} is not a loop-free path of awake links")]
    Path(String),
    #[error("the route {0} is longer than max_extra_hops allows")]
    TooLong(String),
    #[error("node {node} has two next hops toward {to}")]
    TwoNextHops { node: String, to: String },
    #[error("link {link} would carry {load}, and its state may carry {capacity}")]
    Overload { link: String, load: BitRate, capacity: BitRate },
    #[error("after a cut of {cut}, link {link} would carry {load} at a rate of {rate}")]
    OverloadAfterCut { cut: String, link: String, load: BitRate, rate: BitRate },
    #[error("the sleeping links split the network")]
    Split,
    #[error("the sleeping links leave a single point of failure")]
    LostRedundancy,
}

impl<'a> Problem<'a> {
    /// The problem as the network's file states it.
    pub fn new(network: &'a Network, demands: &'a [Demand]) -> Self {
        Self {
            network,
            policy: network.policy,
            demands,
            allowed: network.link_ids().map(|link| network.open_levels(link)).collect(),
            background: vec![BitRate::ZERO; 2 * network.links.len()],
            costs: network.links.iter().flat_map(|link| [link.cost; 2]).collect(),
            no_transit: vec![false; network.nodes.len()],
        }
    }

    /// Whether the link can be awake at all.
    pub fn usable(&self, link: LinkId) -> bool {
        self.allowed[link.index()].highest().is_awake()
    }

    /// The most that the link may carry at this level.
    pub fn capacity(&self, link: LinkId, level: Level) -> BitRate {
        self.policy.capacity(self.network.link_profile(link).rate(level))
    }

    /// Checks a plan against every policy, and says what it draws.
    pub fn price(&self, plan: &Plan) -> Result<Priced, Violation> {
        let network = self.network;
        let native = self.policy.forwarding == Forwarding::Native;
        if plan.levels.len() != network.links.len() || plan.paths.len() != if native { 0 } else { self.demands.len() } {
            return Err(Violation::Shape);
        }
        let mut watts = Watts(0.0);
        for (link, &level) in network.link_ids().zip(&plan.levels) {
            let sleeps_unlawfully = self.policy.sleep == SleepRule::Never && !level.is_awake() && self.usable(link);
            let is_slowed_member =
                network.link(link).bundle.is_some() && level.is_awake() && level != network.link_profile(link).top();
            if !self.allowed[link.index()].contains(level) || sleeps_unlawfully || is_slowed_member {
                return Err(Violation::Level(network.link(link).name.clone()));
            }
            watts = watts + network.link_profile(link).link_watts(level);
        }
        for bundle in network.bundles() {
            if bundle.is_up(|link| self.usable(link)) && !bundle.is_up(|link| plan.levels[link.index()].is_awake()) {
                return Err(Violation::MinLinks(bundle.name));
            }
        }
        let loads = if native { self.check_native(&plan.levels)? } else { self.check_steered(plan)? };
        Ok(Priced { watts, loads })
    }
}

impl SleepRule {
    /// Whether the `awake` links, a subset of the `usable` ones, keep the connectivity that this rule asks for.
    pub fn check(
        self,
        graph: &Graph,
        usable: impl Fn(LinkId) -> bool,
        awake: impl Fn(LinkId) -> bool,
    ) -> Result<(), Violation> {
        if self != Self::Unrestricted && graph.component_count(&awake) != graph.component_count(&usable) {
            return Err(Violation::Split);
        }
        if self == Self::KeepRedundant && graph.redundant_group_count(&awake) != graph.redundant_group_count(&usable) {
            return Err(Violation::LostRedundancy);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing::{demand, network};
    use crate::model::{Duplex, Forwarding};

    fn price(policy: Policy, demands: &[Demand], levels: [u8; 4], paths: &[&[u32]]) -> Result<Priced, Violation> {
        let network = Network { policy, ..network(4, &[(0, 1), (1, 2), (2, 3), (3, 0)]) };
        let paths = paths.iter().map(|path| path.iter().copied().map(LinkId).collect()).collect();
        Problem::new(&network, demands).price(&Plan { levels: levels.map(Level).to_vec(), paths })
    }

    #[test]
    fn a_link_draws_for_two_ports_and_duplex_decides_its_load() {
        let (full, both_ways) = (Policy::default(), [demand(0, 1, 8.0), demand(1, 0, 5.0)]);
        let priced = price(full, &both_ways, [1; 4], &[&[0], &[0]]).unwrap();
        assert!((priced.watts.0 - 8.0 * 0.31).abs() < 1e-12);
        assert_eq!(priced.loads[0], BitRate::mbps(8000));
        let shared = Policy { duplex: Duplex::Shared, ..full };
        assert!(matches!(price(shared, &both_ways, [1; 4], &[&[0], &[0]]), Err(Violation::Overload { .. })));
    }

    #[test]
    fn each_sleep_rule_refuses_what_it_should() {
        let judge = |sleep, levels| price(Policy { sleep, ..Policy::default() }, &[], levels, &[]).err();
        assert_eq!(judge(SleepRule::Never, [1, 1, 1, 0]), Some(Violation::Level("l3".into())));
        assert_eq!(judge(SleepRule::KeepRedundant, [1, 1, 1, 0]), Some(Violation::LostRedundancy));
        assert_eq!(judge(SleepRule::KeepConnected, [1, 1, 1, 0]), None);
        assert_eq!(judge(SleepRule::KeepConnected, [1, 0, 1, 0]), Some(Violation::Split));
        assert_eq!(judge(SleepRule::Unrestricted, [0; 4]), None);
    }

    #[test]
    fn paths_must_arrive_without_loops_forks_or_long_detours() {
        let (policy, one) = (Policy::default(), [demand(0, 1, 1.0)]);
        for path in [&[][..], &[1], &[3], &[3, 3, 0], &[9]] {
            assert!(matches!(price(policy, &one, [1; 4], &[path]), Err(Violation::Path(_))), "{path:?}");
        }
        let short = Policy { max_extra_hops: Some(1), ..policy };
        assert!(matches!(price(short, &one, [1; 4], &[&[3, 2, 1]]), Err(Violation::TooLong(_))));
        let (two, forked) = ([demand(0, 1, 1.0), demand(3, 1, 1.0)], [&[3, 2, 1][..], &[3, 0]]);
        assert!(matches!(price(policy, &two, [1; 4], &forked), Err(Violation::TwoNextHops { .. })));
        assert!(price(Policy { forwarding: Forwarding::PerPair, ..policy }, &two, [1; 4], &forked).is_ok());
    }
}
