//! Which routing daemon is simulated, how fast it is, and how agents reach it.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::model::{Forwarding, Network, NodeId};

#[derive(Clone, Debug)]
pub struct RoutingOptions {
    pub integration: Integration,
    /// By node, for eBGP in place of a link-state protocol. Only tests have it.
    pub asns: Option<Vec<u32>>,
    /// From carrier until the link is announced.
    pub adjacency: Duration,
    /// The longest that a router takes to act on a change. With zero, all routers converge at once.
    pub longest_delay: Duration,
    /// For those delays.
    pub seed: u64,
}

/// How an agent reaches its routing daemon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integration {
    /// As with `routing: {daemon: frr}`: it reads the daemon's state, and can raise a cost in steps.
    BuiltIn,
    /// It can cost a link out in one step, and sees only the kernel's routes.
    Hooks,
    /// It cannot drain.
    #[cfg(test)]
    Absent,
}

impl RoutingOptions {
    /// A link-state daemon that is built in, and converges router by router.
    pub fn built_in() -> Self {
        Self {
            integration: Integration::BuiltIn,
            adjacency: Duration::from_secs(3),
            longest_delay: Duration::from_millis(800),
            ..Self::instant_hooks()
        }
    }

    /// A link-state daemon behind hooks, which takes no time for anything.
    pub fn instant_hooks() -> Self {
        let (adjacency, longest_delay) = (Duration::ZERO, Duration::ZERO);
        Self { integration: Integration::Hooks, asns: None, adjacency, longest_delay, seed: 0 }
    }

    /// What the demo and `replay` assume for the network's way to forward.
    pub fn usual(network: &Network) -> Self {
        if network.policy.forwarding == Forwarding::Native { Self::built_in() } else { Self::instant_hooks() }
    }

    pub fn can_drain(&self) -> bool {
        matches!(self.integration, Integration::BuiltIn | Integration::Hooks)
    }

    /// How long `router` takes to act on a change at `origin`. It never varies, so updates keep their order, and two
    /// worlds with one seed answer the same event in the same way.
    pub(super) fn delay(&self, router: NodeId, origin: NodeId) -> Duration {
        let pair = u64::from(router.0) << 16 ^ u64::from(origin.0);
        self.longest_delay.mul_f64(Pcg64Mcg::seed_from_u64(self.seed << 32 ^ pair).random())
    }
}
