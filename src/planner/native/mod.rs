//! Plans under the routing daemon's own routes: whether the links may stay as they are, and what should replace that.

mod problem;

use self::problem::PlanningTraffic;
use super::{Job, Outcome};
use crate::model::{Level, LevelSet, LinkId, Survive, Watts};
use crate::rollout::native::{Rehearsal, Rollout, open_to_uneven_hash};
use crate::rollout::{Fabric, OperStatus, Target};
use crate::solve::Budget;

/// A plan that cannot be reached is tried again this often in all, without the changes that blocked it.
const ATTEMPTS: u64 = 3;

/// A state is first checked with this many times its traffic. Most pass, and are then left unchecked for long.
const AMPLE: f64 = 1.5;

impl Job {
    pub(super) fn run_native(mut self, budget: &Budget) -> Outcome {
        for link in self.fabric.network.link_ids() {
            if self.fabric.link(link).oper_status != OperStatus::Down {
                self.fabric.set_level(link, self.fabric.link(link).level);
            }
        }
        let is_ample = self.fault(&self.fabric, &PlanningTraffic::new(&self, AMPLE)).is_none();
        let traffic = PlanningTraffic::new(&self, 1.0);
        let fault = if is_ample { None } else { self.fault(&self.fabric, &traffic) };
        let uncovered_cuts = || if fault.is_some() { self.uncovered_cuts() } else { Vec::new() };
        let uncovered_cuts = (self.fabric.network.policy.survive == Survive::SingleCut).then(uncovered_cuts);
        let (mut target, mut skipped) = (None, Vec::new());
        if fault.is_some() || self.may_slow.contains(&true) {
            (target, skipped) = self.search_native(&traffic, fault.is_some(), budget);
        }
        Outcome {
            id: self.id,
            remark: None,
            reserves: Vec::new(),
            levels: target.clone().unwrap_or_else(|| self.fabric.levels()),
            target: target.map(|levels| Target { levels, tables: None }),
            fault,
            skipped,
            loads: Vec::new(),
            uncovered_cuts,
            room: if is_ample { AMPLE } else { 1.0 },
        }
    }

    /// What is wrong with staying in this state.
    fn fault(&self, state: &Fabric, traffic: &PlanningTraffic) -> Option<String> {
        let (network, links) = (&state.network, || state.network.link_ids().filter(|&link| state.is_usable(link)));
        if links().all(|link| state.link(link).level == state.top(link) && network.link(link).pin.is_none()) {
            return None;
        }
        if let Some(link) = links().find(|&link| !self.open_levels(state, link).contains(state.link(link).level)) {
            return Some(format!("{} may not stay as it is", network.link(link).name));
        }
        if let Err(violation) = self.judge(state, &traffic.to_stay) {
            return Some(format!("at the expected traffic, {violation}"));
        }
        if let Some(&link) = open_to_uneven_hash(state, &traffic.staying).iter().find(|&&link| self.may_rise(link)) {
            return Some(format!("{} had no room for flows that hash unevenly", network.link(link).name));
        }
        let stuck = self.without_way_up(state, traffic);
        stuck.first().map(|&link| format!("traffic was closing the safe way up for {}", network.link(link).name))
    }

    /// The levels to go to, and the links whose change has no safe order. If `urgent`, any sound plan will do, and
    /// failing that one that can only be reached in part.
    fn search_native(
        &self,
        traffic: &PlanningTraffic,
        urgent: bool,
        budget: &Budget,
    ) -> (Option<Vec<Level>>, Vec<LinkId>) {
        let (fabric, links) = (&self.fabric, || self.fabric.network.link_ids());
        let mut bar = if urgent { f64::INFINITY } else { fabric.watts().0 - self.least_saving().0 - 1e-9 };
        let (mut allowed, mut best, mut first) = (self.allowed_native_levels(), None, None);
        for attempt in 0..ATTEMPTS {
            // Most searches end after one attempt, so each gets half of what the last has left.
            let share = 0.5_f64.powi(attempt as i32 + 1);
            let elapsed = budget.elapsed.map(|elapsed| move || ((elapsed() - 1.0) / share + 2.0).max(0.0));
            let budget = Budget {
                work: budget.work.map(|work| work >> (attempt + 1)),
                elapsed: elapsed.as_ref().map(|it| it as _),
            };
            let Some(mut plan) = self.solve_native(traffic, &allowed, attempt, &budget) else { break };
            let changes = |plan: &[Level]| {
                links().map(|link| u32::from(plan[link.index()] != fabric.link(link).level)).collect::<Vec<_>>()
            };
            if self.cost(&plan, &changes(&plan)) >= bar {
                break;
            }
            self.add_room(&mut plan, traffic);
            let Rehearsal { fabric: end, changes } = Rollout::new(plan.clone()).rehearse(fabric.clone(), &traffic.now);
            let (reached, cost) = (end.levels(), self.cost(&end.levels(), &changes));
            let differing: Vec<_> = links().filter(|link| reached[link.index()] != plan[link.index()]).collect();
            let affordable = urgent || changes.iter().zip(&self.changes_left).all(|(changes, left)| changes <= left);
            if cost < bar && affordable && (differing.is_empty() || self.fault(&end, traffic).is_none()) {
                (bar, best) = (cost, Some(reached.clone()));
            }
            differing.iter().for_each(|link| allowed[link.index()] = LevelSet::only(reached[link.index()]));
            let is_done = differing.is_empty();
            let blocked = differing.into_iter().filter(|&link| reached[link.index()] == fabric.link(link).level);
            first.get_or_insert((plan, blocked.collect::<Vec<_>>()));
            if is_done {
                break;
            }
        }
        let (first, skipped) = first.unzip();
        let full_power = || links().map(|link| self.open_levels(fabric, link).highest()).collect();
        (best.or_else(|| urgent.then(|| first.unwrap_or_else(full_power))), skipped.unwrap_or_default())
    }

    /// Raises levels of the plan until each slowed link has room for a bad hash, and a safe way up.
    /// A rate moves no route, so the plan stays valid.
    fn add_room(&self, plan: &mut [Level], traffic: &PlanningTraffic) {
        let mut state = self.fabric.clone();
        let usable = self.fabric.network.link_ids().filter(|&link| self.fabric.is_usable(link));
        usable.for_each(|link| state.set_level(link, plan[link.index()]));
        loop {
            let mut stuck = open_to_uneven_hash(&state, &traffic.entering);
            stuck.retain(|&link| self.may_rise(link));
            if stuck.is_empty() {
                stuck = self.without_way_up(&state, traffic);
            }
            if stuck.is_empty() {
                return plan.copy_from_slice(&state.levels());
            }
            // A link that is that fast already costs no change.
            stuck.sort_by_key(|&link| (self.fabric.link(link).level <= state.link(link).level, state.link(link).level));
            for &link in &stuck[..stuck.len().div_ceil(4)] {
                let faster = state.link(link).allowed.iter().find(|&level| level > state.link(link).level);
                state.set_level(link, faster.unwrap_or(state.top(link)));
            }
        }
    }

    /// Leaves out the links that no plan could help: bridges, and those that the file pins.
    fn without_way_up(&self, state: &Fabric, traffic: &PlanningTraffic) -> Vec<LinkId> {
        let (mut stuck, bridges) = (Rollout::without_way_up(state, &traffic.way_up), state.bridges());
        stuck.retain(|&link| !bridges[link.index()] && self.may_rise(link));
        stuck
    }

    fn may_rise(&self, link: LinkId) -> bool {
        self.fabric.network.link(link).pin.is_none()
    }

    /// The watts at these levels, with the price of so many changes of each link.
    fn cost(&self, levels: &[Level], changes: &[u32]) -> f64 {
        let network = &self.fabric.network;
        let cost = |link: LinkId| {
            let price = Watts(self.change_price(link).0 * f64::from(changes[link.index()]));
            network.link_profile(link).link_watts(levels[link.index()]) + price
        };
        network.link_ids().map(cost).sum::<Watts>().0
    }
}
