//! A job as the solver sees it: the demands, the levels open to each link, and the price of a change.

use super::Job;
use super::loads::PlanningLoads;
use crate::demand::Matrix;
use crate::model::{BitRate, Demand, Level, LevelSet, LinkId, NodeId, Policy, Watts};
use crate::rollout::steered::Drainable;
use crate::rollout::{LinkView, OperStatus, Target};
use crate::routing::Problem;
use crate::solve::{self, Budget, Options, SmallCut, WarmStart};

/// The changes that the solver reckons with, beside its own, for a link that needs another woken before it can retune,
const CHANGES_TO_WAKE_BYPASS: f64 = 1.0;
/// and for one that needs another sped up.
const CHANGES_TO_SPEED_UP_BYPASS: f64 = 3.0;

impl Job {
    pub(super) fn solve(
        &self,
        planning_loads: &PlanningLoads,
        traffic: &Matrix,
        allowed: &[LevelSet],
        small_cuts: &[SmallCut],
        attempt: u64,
        budget: &Budget,
    ) -> Option<Target> {
        let (fabric, network) = (&self.fabric, &*self.fabric.network);
        let components = fabric.graph.components(|link| fabric.is_usable(link));
        // Every pair that can have a route gets one, since traffic may start at any time.
        let demand = |(&(from, to), &rate): (&(NodeId, NodeId), &f64)| {
            let joined = components[from.index()] == components[to.index()];
            Demand { from, to, rate: if joined { BitRate::from_f64(rate.max(1.0)) } else { BitRate::ZERO } }
        };
        let demands: Vec<_> = self.pairs.iter().zip(&traffic.rates).map(demand).collect();
        let problem = Problem {
            policy: Policy { sleep: fabric.sleep_rule(), ..network.policy },
            allowed: allowed.to_vec(),
            background: traffic.background.iter().map(|&load| BitRate::from_f64(load)).collect(),
            ..Problem::new(network, &demands)
        };
        let options = Options {
            seed: self.seed.wrapping_add(attempt << 32),
            threads: self.threads,
            warm: Some(self.warm_start(&planning_loads.drainable, small_cuts)),
            skip_bound: true,
            ..Options::default()
        };
        let solution = solve::solve(&problem, &options, budget);
        let plan = solution.inspect_err(|cause| tracing::debug!(%cause, "no plan")).ok()?.plan;
        let tables = Some(fabric.tables_of(&plan));
        let level = |link: LinkId| match fabric.link(link).oper_status {
            OperStatus::Down => fabric.link(link).level,
            _ => plan.levels[link.index()],
        };
        Some(Target { levels: network.link_ids().map(level).collect(), tables })
    }

    fn warm_start(&self, drainable: &[Drainable], small_cuts: &[SmallCut]) -> WarmStart {
        let (fabric, links) = (&self.fabric, || self.fabric.network.link_ids());
        let needs_bypass_woken = fabric.graph.bridges(|link| fabric.carries(link));
        let retune_price = |link: LinkId| {
            let wake = if needs_bypass_woken[link.index()] { CHANGES_TO_WAKE_BYPASS } else { 0.0 };
            let speed_up = if drainable[link.index()] == Drainable::Now { 0.0 } else { CHANGES_TO_SPEED_UP_BYPASS };
            Watts((1.0 + wake + speed_up) * self.change_price(link).0)
        };
        WarmStart {
            plan: fabric.plan(self.pairs.len()),
            change_price: links().map(|link| self.change_price(link)).collect(),
            retune_price: links().map(retune_price).collect(),
            headroom: 2.0 * self.stability.hysteresis,
            small_cuts: small_cuts.to_vec(),
            small_cut_headroom: self.stability.hysteresis / 2.0,
            spread: true,
        }
    }

    pub(super) fn allowed_levels(&self, planning_loads: &PlanningLoads) -> Vec<LevelSet> {
        let fabric = &self.fabric;
        let bridges = fabric.bridges();
        let allowed = |link: LinkId| {
            let (view, open) = (fabric.link(link), fabric.network.open_levels(link));
            if view.oper_status == OperStatus::Down {
                return LevelSet::only(Level::ASLEEP);
            }
            if !view.outage && (bridges[link.index()] || planning_loads.drainable[link.index()] == Drainable::Never) {
                return LevelSet::only(if view.level.is_awake() { view.level } else { fabric.top(link) });
            }
            let levels = view
                .allowed
                .filter(|level| open.contains(level) && (self.may_slow[link.index()] || level >= view.level));
            if levels == LevelSet::default() { LevelSet::only(view.level) } else { levels }
        };
        fabric.network.link_ids().map(allowed).collect()
    }

    /// Each link may stay as it is, wake or fall asleep. None of that needs a way around it.
    pub(super) fn levels_without_retuning(&self, planning_loads: &PlanningLoads) -> Vec<LevelSet> {
        let narrow = |(allowed, link): (LevelSet, &LinkView)| {
            let levels = allowed.filter(|level| level == link.level || !link.level.is_awake() || !level.is_awake());
            if levels == LevelSet::default() { allowed } else { levels }
        };
        self.allowed_levels(planning_loads).into_iter().zip(&self.fabric.links).map(narrow).collect()
    }
}
