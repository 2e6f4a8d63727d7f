//! One search for a plan, run away from the control loop: solve, secure the way back up, rehearse, decide.

use super::vet;
use crate::control::stability::Stability;
use crate::demand::Matrix;
use crate::model::{BitRate, Demand, Level, LevelSet, LinkId, NodeId, Policy, Problem, Watts};
use crate::rollout::{self, Condition, Fabric, Rehearsal, Rollout, Target};
use crate::solve::{self, Budget, Options, WarmStart};

/// The price of changing a link whose budget is spent, in multiples of its top watts.
const SPENT_BUDGET_PRICE: f64 = 10.0;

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
        let (fabric, room) = (&self.fabric, self.stability.hysteresis);
        let fault = vet::fault(fabric, &self.forecast, room / 2.0);
        if fault.is_none() && !self.may_slow.contains(&true) {
            return self.outcome(None, fabric, None, Vec::new());
        }
        let roomy = vet::scaled(&self.forecast, 1.0 + room);
        let plan =
            self.solve(&roomy, budget).or_else(|| fault.as_ref().and_then(|_| self.solve(&self.forecast, budget)));
        let mut skipped = Vec::new();
        let mut tables = None;
        if let Some(mut target) = plan.filter(|target| fault.is_some() || self.saves_enough(&target.levels)) {
            vet::secure(fabric, &mut target, &roomy);
            let rollout = Rollout::new(target);
            let Rehearsal { fabric: end, changes } = rollout.clone().rehearse(fabric.clone(), &self.current);
            skipped = rollout.unfinished(&end).collect();
            let strayed = rollout.has_strayed(&end);
            let mut target = rollout.target;
            let as_planned = skipped.is_empty() && !strayed;
            let affordable = changes.iter().zip(&self.changes_left).all(|(needed, left)| needed <= left);
            let wanted = fault.is_some() || (affordable && self.saves_enough(&end.levels()));
            if wanted && (as_planned || vet::fault(&end, &self.forecast, room / 2.0).is_none()) {
                target.levels = end.levels();
                return self.outcome(Some(target), &end, fault, skipped);
            }
            tables = target.tables;
        }
        if fault.is_none() {
            return self.outcome(None, fabric, None, skipped);
        }
        let target = Target { tables, ..Target::full_power(fabric) };
        let end = Rollout::new(target.clone()).rehearse(fabric.clone(), &self.current).fabric;
        self.outcome(Some(target), &end, fault, skipped)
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

    fn solve(&self, traffic: &Matrix, budget: &Budget) -> Option<Target> {
        let (fabric, network) = (&self.fabric, &*self.fabric.network);
        let components = fabric.graph.components(|link| fabric.is_usable(link));
        // Every pair that can have a route gets one, since traffic may start at any time.
        let demand = |(&(from, to), &rate): (&(NodeId, NodeId), &f64)| {
            let joined = components[from.index()] == components[to.index()];
            Demand { from, to, rate: if joined { BitRate::from_f64(rate.max(1.0)) } else { BitRate::ZERO } }
        };
        let demands: Vec<_> = self.pairs.iter().zip(&traffic.rates).map(demand).collect();
        let problem = Problem {
            network,
            policy: Policy { sleep: fabric.sleep_rule(), ..network.policy },
            demands: &demands,
            allowed: self.allowed_levels(),
            background: traffic.background.iter().map(|&load| BitRate::from_f64(load)).collect(),
        };
        let price = |link: LinkId| {
            let profile = network.link_profile(link);
            let share =
                if self.changes_left[link.index()] == 0 { SPENT_BUDGET_PRICE } else { self.stability.change_price };
            Watts(share * profile.link_watts(profile.top()).0)
        };
        let warm =
            WarmStart { plan: fabric.plan(demands.len()), change_price: network.link_ids().map(price).collect() };
        let options = Options {
            seed: self.seed,
            threads: self.threads,
            warm: Some(warm),
            skip_bound: true,
            ..Options::default()
        };
        let solution = solve::solve(&problem, &options, budget);
        let plan = solution.inspect_err(|cause| tracing::debug!(%cause, "no plan")).ok()?.plan;
        let tables = Some(fabric.tables_of(&plan));
        let level = |link: LinkId| match fabric.link(link).condition {
            Condition::Down => fabric.link(link).level,
            _ => plan.levels[link.index()],
        };
        Some(Target { levels: network.link_ids().map(level).collect(), tables })
    }

    fn allowed_levels(&self) -> Vec<LevelSet> {
        let fabric = &self.fabric;
        let bridges = fabric.graph.bridges(|link| fabric.is_usable(link));
        let allowed = |link: LinkId| {
            let (view, open) = (fabric.link(link), fabric.network.open_levels(link));
            if view.condition == Condition::Down {
                return LevelSet::only(Level::ASLEEP);
            }
            if bridges[link.index()] && !view.outage {
                return LevelSet::only(if view.level.is_awake() { view.level } else { fabric.top(link) });
            }
            let levels = view
                .allowed
                .filter(|level| open.contains(level) && (self.may_slow[link.index()] || level >= view.level));
            if levels == LevelSet::default() { LevelSet::only(view.level) } else { levels }
        };
        fabric.network.link_ids().map(allowed).collect()
    }

    fn saves_enough(&self, levels: &[Level]) -> bool {
        let network = &self.fabric.network;
        let watts: Watts =
            network.link_ids().zip(levels).map(|(link, &level)| network.link_profile(link).link_watts(level)).sum();
        watts.0 + 1e-9 < self.fabric.watts().0 * (1.0 - self.stability.least_saving)
    }

    fn outcome(&self, target: Option<Target>, end: &Fabric, fault: Option<String>, skipped: Vec<LinkId>) -> Outcome {
        let loads = vet::by_link(end, &rollout::loads(end, None, &self.forecast));
        Outcome { id: self.id, target, fault, skipped, levels: end.levels(), loads }
    }
}
