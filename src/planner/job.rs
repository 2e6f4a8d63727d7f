//! One decision, made away from the control loop: whether the running state may stay, and what should replace it.

use super::Stability;
use crate::demand::Matrix;
use crate::model::{BitRate, Forwarding, Level, LinkId, NodeId, Watts};
use crate::rollout::{Fabric, OperStatus, Target};
use crate::solve::Budget;

/// The least price of changing a link whose budget is spent, as a share of its top watts.
const SPENT_BUDGET_PRICE: f64 = 0.2;

#[derive(Debug)]
pub struct Job {
    /// Comes back in the outcome.
    pub id: u64,
    pub fabric: Fabric,
    pub pairs: Vec<(NodeId, NodeId)>,
    pub current: Matrix,
    pub forecast: Matrix,
    /// The share of the peak window that the forecast has not seen.
    pub unwatched_share: f64,
    /// The present traffic with its rising trends, as far ahead as it takes to speed links up.
    pub projected: Matrix,
    /// By pair: how far it has just surged.
    pub surges: Vec<f64>,
    /// By pair: how far above `current` an estimate allows it to be. Empty where demand is exact.
    pub possible_errors: Vec<f64>,
    /// Whether to search even if nothing is wrong with the running state.
    pub seeks_saving: bool,
    /// By link.
    pub may_slow: Vec<bool>,
    pub changes_left: Vec<u32>,
    pub stability: Stability,
    pub rerouting_margin: f64,
    pub largest_flow: BitRate,
    pub threads: usize,
    /// The links that are bundles, and whether each is sure to keep a member more than its `min_links`.
    pub bundles: Vec<(LinkId, bool)>,
    pub seed: u64,
}

#[derive(Debug)]
pub struct Outcome {
    pub id: u64,
    /// Where to go; `None` to stay.
    pub target: Option<Target>,
    /// What is wrong with the running state. Without that, the target merely saves power.
    pub fault: Option<String>,
    /// What keeps it from saving more, where an operator should know.
    pub remark: Option<String>,
    /// The links whose change in the solver's plan has no safe order.
    pub skipped: Vec<LinkId>,
    /// By link, in the state that this leads to.
    pub levels: Vec<Level>,
    pub loads: Vec<f64>,
    /// Under `survive: single_cut`: the links whose loss the running state would not survive at the present traffic.
    pub uncovered_cuts: Option<Vec<LinkId>>,
    /// The running state is known to be sound with this many times the traffic, so it needs no check until then.
    pub room: f64,
    /// For each of the job's bundles, in the running state.
    pub reserves: Vec<Reserve>,
}

/// What a bundle must have room for beyond its own traffic. In bit/s, at the forecast traffic without its margin.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reserve {
    /// The most that is added to the bundle's load when all links wake, when a slowed link is drained to speed up, or
    /// under `single_cut` when any other link is lost.
    pub extra: f64,
    /// Under `single_cut`: the share of its rate that the fullest link would carry if the whole bundle were lost.
    /// `None` where that would split the network. Slowed links are left out, since plans keep room on those.
    pub after_loss: Option<f64>,
    /// All traffic together.
    pub traffic: f64,
}

impl Job {
    pub fn run(mut self, budget: &Budget) -> Outcome {
        self.settle();
        let (reserves, is_native) = (self.reserves(), self.fabric.network.policy.forwarding == Forwarding::Native);
        let outcome = if is_native { self.run_native(budget) } else { self.run_steered(budget) };
        // Reserves hold only for the traffic that they were found for.
        Outcome { room: if reserves.is_empty() { outcome.room } else { 1.0 }, reserves, ..outcome }
    }

    /// What a plan must save to replace the running one. Like the price of a change, it is a share of the watts that
    /// a plan can act on, which leaves out those that the links draw even asleep.
    pub(super) fn least_saving(&self) -> Watts {
        let network = &self.fabric.network;
        let asleep: Watts = network.link_ids().map(|link| network.link_profile(link).link_watts(Level::ASLEEP)).sum();
        Watts(self.stability.least_saving * (self.fabric.watts().0 - asleep.0))
    }

    /// What a plan must save for each change of this link.
    pub(super) fn change_price(&self, link: LinkId) -> Watts {
        let profile = self.fabric.network.link_profile(link);
        let least = if self.changes_left[link.index()] == 0 { SPENT_BUDGET_PRICE } else { 0.0 };
        Watts(
            self.stability.change_price.max(least)
                * (profile.link_watts(profile.top()).0 - profile.link_watts(Level::ASLEEP).0),
        )
    }

    /// Takes the work that slow agents still owe as done, and forgets load on links that are down.
    fn settle(&mut self) {
        self.fabric.lagging.fill(false);
        self.fabric.settle_routes();
        for link in self.fabric.network.link_ids() {
            let view = &mut self.fabric.links[link.index()];
            match view.oper_status {
                OperStatus::Ready => {}
                OperStatus::Busy => (view.oper_status, self.may_slow[link.index()]) = (OperStatus::Ready, false),
                OperStatus::Down => (0..2).for_each(|side| self.forecast.background[link.arc(side).index()] = 0.0),
            }
        }
    }
}
