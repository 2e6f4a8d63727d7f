//! One decision, made away from the control loop: whether the running state may stay, and what should replace it.

use super::search::{Candidate, Search};
use super::vet::{self, Fault, Outlook};
use crate::control::stability::Stability;
use crate::demand::Matrix;
use crate::model::{Level, LinkId, NodeId};
use crate::rollout::{self, Condition, Fabric, Rollout, Target};
use crate::solve::Budget;

#[derive(Debug)]
pub struct Job {
    /// Comes back in the outcome.
    pub(crate) id: u64,
    pub(super) fabric: Fabric,
    pub(super) pairs: Vec<(NodeId, NodeId)>,
    pub(super) current: Matrix,
    pub(super) forecast: Matrix,
    /// By link.
    pub(super) may_slow: Vec<bool>,
    pub(super) changes_left: Vec<u32>,
    pub(super) stability: Stability,
    pub(super) threads: usize,
    pub(super) seed: u64,
}

#[derive(Debug)]
pub struct Outcome {
    pub(crate) id: u64,
    /// Where to go; `None` to stay.
    pub(crate) target: Option<Target>,
    /// What is wrong with the running state. Without that, the target merely saves power.
    pub(crate) fault: Option<String>,
    /// The links whose change in the solver's plan has no safe order.
    pub(crate) skipped: Vec<LinkId>,
    /// By link, in the state that this leads to.
    pub(super) levels: Vec<Level>,
    pub(super) loads: Vec<f64>,
}

impl Job {
    pub fn run(mut self, budget: &Budget) -> Outcome {
        self.settle();
        let outlook = Outlook::new(&self.current, &self.forecast, self.stability.hysteresis);
        let fault = outlook.fault(&self.fabric);
        let mut search = Search::new(&self, &outlook, fault.is_some());
        let mut best = None;
        if fault.is_some() || self.may_slow.contains(&true) {
            best = search.run(budget);
        }
        let best = best.or_else(|| self.retreat(&outlook, fault.as_ref()?));
        let end = best.as_ref().map_or(&self.fabric, |best| &best.end);
        Outcome {
            id: self.id,
            fault: fault.map(|fault| fault.describe(&self.fabric.network)),
            skipped: search.skipped,
            levels: end.levels(),
            loads: vet::by_link(end, &rollout::loads(end, None, &self.forecast)),
            target: best.map(|best| best.target),
        }
    }

    /// Full power, for a fault that no plan mends. That is no use where the way up is closed and all traffic fits.
    fn retreat(&self, outlook: &Outlook, fault: &Fault) -> Option<Candidate> {
        let target = Target::full_power(&self.fabric);
        let end = Rollout::new(target.clone()).rehearse(self.fabric.clone(), &self.current).fabric;
        let helps = !matches!(fault, Fault::NoWayUp(_)) || outlook.fault(&end).is_none();
        helps.then_some(Candidate { target, end })
    }

    /// Takes the work that slow agents still owe as done, and forgets load on links that are down.
    fn settle(&mut self) {
        self.fabric.lagging.fill(false);
        self.fabric.settle_routes();
        for link in self.fabric.network.link_ids() {
            let view = &mut self.fabric.links[link.index()];
            match view.condition {
                Condition::Ready => {}
                Condition::Busy => (view.condition, self.may_slow[link.index()]) = (Condition::Ready, false),
                Condition::Down => (0..2).for_each(|side| self.forecast.background[link.arc(side).index()] = 0.0),
            }
        }
    }
}
