//! Cuts: sets of nodes whose links to the rest must carry some traffic, or keep the network together.
//!
//! Every valid plan obeys them, so they refute states without routing, bound the watts, and prove that nothing fits.

mod connectivity;
mod pool;
mod separate;
mod small_cuts;

pub use connectivity::Connectivity;
pub use pool::CutPool;
pub use separate::Separator;
pub use small_cuts::{SmallCut, SmallCuts};

use super::instance::{Flow, Instance, RateStep};
use crate::model::{ArcId, Forwarding, LinkId, NodeId};

/// The links that leave a set of nodes, and what is asked of them.
#[derive(Clone, Debug)]
pub struct Cut {
    /// The usable arcs that leave the set.
    pub arcs: Vec<ArcId>,
    /// The traffic that leaves and that enters, with the background. Under shared duplex the first has both.
    pub traffic: [Flow; 2],
    /// The largest demand across it; zero where demands may be split.
    pub largest: Flow,
    /// How many of the links the sleep rule keeps awake.
    pub awake: u8,
}

/// What a cut asks of its links, as a sum over them that must reach a target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// Their capacities add up to this.
    Carry(Flow),
    /// One of them has this capacity, since a demand is never split.
    Fit(Flow),
    /// This many are awake.
    Stay(u8),
}

impl Cut {
    /// `inside` is by node, and true for exactly the `members`.
    pub fn new(instance: &Instance, members: &[NodeId], inside: &[bool]) -> Self {
        let mut cut = Self { arcs: Vec::new(), traffic: [0; 2], largest: 0, awake: 0 };
        let mut background: [Flow; 2] = [0; 2];
        for &node in members {
            for hop in instance.graph.hops_from(node) {
                if !inside[hop.to.index()] && instance.usable(hop.arc.link()) {
                    cut.arcs.push(hop.arc);
                    cut.awake = cut.awake.max(instance.paths_wanted[hop.arc.link().index()]);
                    background[0] = background[0].saturating_add(instance.background(hop.arc));
                    background[1] = background[1].saturating_add(instance.background(hop.arc.reverse()));
                }
            }
            for partner in instance.partners[node.index()].iter().filter(|partner| !inside[partner.node.index()]) {
                cut.traffic = [cut.traffic[0] + partner.sent, cut.traffic[1] + partner.received];
                cut.largest = cut.largest.max(partner.sent).max(partner.received);
            }
        }
        if instance.problem.policy.forwarding == Forwarding::Native {
            cut.largest = 0;
        }
        let [out, back] = cut.traffic;
        cut.traffic = match instance.is_shared() {
            true => [background[0].saturating_add(out + back), 0],
            false => [background[0].saturating_add(out), background[1].saturating_add(back)],
        };
        cut
    }

    pub fn around(instance: &Instance, members: &[NodeId]) -> Self {
        let mut inside = vec![false; instance.node_count()];
        for node in members {
            inside[node.index()] = true;
        }
        Self::new(instance, members, &inside)
    }

    /// What is asked of the other links once this one is lost. They may then fill their whole rate, which is the
    /// same as fitting `max_utilization` of the traffic into their capacity.
    pub fn without(&self, lost: LinkId, max_utilization: f64) -> Self {
        Self {
            arcs: self.arcs.iter().copied().filter(|arc| arc.link() != lost).collect(),
            traffic: self.traffic.map(|traffic| (traffic as f64 * max_utilization * (1.0 - 1e-7)) as Flow),
            largest: 0,
            awake: 0,
        }
    }

    pub fn links(&self) -> impl Iterator<Item = LinkId> + Clone {
        self.arcs.iter().map(|arc| arc.link())
    }

    pub fn load(&self) -> Flow {
        self.traffic[0].max(self.traffic[1])
    }

    pub fn rules(&self) -> [Rule; 3] {
        [Rule::Carry(self.load()), Rule::Fit(self.largest), Rule::Stay(self.awake)]
    }

    /// Whether these rate steps, which are by link, obey one of the cut's rules.
    pub fn obeys(&self, instance: &Instance, rule: Rule, link_steps: &[u8]) -> bool {
        let values = self.links().map(|link| rule.value(instance.step(link, link_steps[link.index()])));
        values.fold(0, Flow::saturating_add) >= rule.target()
    }
}

impl Rule {
    pub fn target(self) -> Flow {
        match self {
            Self::Carry(load) => load,
            Self::Fit(rate) => Flow::from(rate > 0),
            Self::Stay(count) => Flow::from(count),
        }
    }

    /// What a link at this rate step adds to the sum.
    pub fn value(self, step: RateStep) -> Flow {
        match self {
            Self::Carry(load) => step.capacity.min(load),
            Self::Fit(rate) => Flow::from(step.capacity >= rate),
            Self::Stay(_) => Flow::from(step.level.is_awake()),
        }
    }
}
