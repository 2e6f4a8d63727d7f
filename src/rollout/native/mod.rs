//! Rollouts under the routing daemon's own routes, where the only means is which links are in service, and how fast.
//!
//! A round takes a few links out of service or wakes them, and ends when all that stay awake are back.

mod hashing;
mod loads;
mod returning;
mod round;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use self::loads::Routes;
pub use self::loads::Traffic;
pub use self::returning::next_to_return;
pub use self::round::LinkChange;
use self::round::{Obstacle, RoundCheck};
use super::Fabric;
use super::cost_steps::most_at_once;
use crate::model::{Level, LinkId, Survive};

/// Links change together only if that fills no other beyond this share of its rate. With each of them at some step
/// of its cost, there are more states on the way than can be checked.
const TOGETHER: f64 = 0.75;

/// Traffic rises steeply if it grows by this factor within one round.
const STEEP: f64 = 1.1;

/// The slowed links that a bad hash would overload, also after any cut that the policy wants room for.
pub fn open_to_uneven_hash(fabric: &Fabric, traffic: &Traffic) -> Vec<LinkId> {
    RoundCheck::new(fabric, traffic).open_to_uneven_hash(fabric.network.policy.survive == Survive::SingleCut)
}

/// What a rollout tries, in this order. The first that has something to do makes the round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    /// Speed up all of [`Rollout::dropping`] that have a way around, if that is several. Counters cannot show how much
    /// traffic wants them, and one at a time would draw the loss out for minutes.
    EndDrops,
    Wake,
    SpeedUp,
    /// Wake a link that lets a blocked one be drained. It sleeps again at the end.
    WakeForSpeedUp,
    /// Speed up the links that a blocked change would overload.
    SpeedUpOthers,
    /// Wake or speed up with no room left for an error in the traffic's estimate.
    WithoutMargin,
    /// Wake or speed up one of [`Rollout::overdue`] although that loses traffic: the one that loses least.
    LeastHarm,
    SlowDown,
    WakeForSlowDown,
    Sleep,
}

const STEPS: [Step; 10] = [
    Step::EndDrops,
    Step::Wake,
    Step::SpeedUp,
    Step::WakeForSpeedUp,
    Step::SpeedUpOthers,
    Step::WithoutMargin,
    Step::LeastHarm,
    Step::SlowDown,
    Step::WakeForSlowDown,
    Step::Sleep,
];

/// Picks each round from the state as it is then, so it copes with changes that fail.
#[derive(Clone, Debug)]
pub struct Rollout {
    /// By link.
    pub target: Vec<Level>,
    /// Links that are saturated, or have waited too long for a safe way up.
    pub overdue: Vec<LinkId>,
    /// Those of them that are losing traffic.
    pub dropping: Vec<LinkId>,
    /// By link: woken only so that others can be drained.
    borrowed: Vec<bool>,
    /// By link: how often it could not go to sleep even alone.
    refusals: Vec<u32>,
    /// Whether links have begun to fall asleep, after which none is borrowed any more.
    is_ending: bool,
    /// Whether it keeps the margin for an error in the estimate, even if it then gets stuck.
    is_cautious: bool,
    is_rehearsal: bool,
}

/// Where a rollout leads if every change succeeds.
#[derive(Debug)]
pub struct Rehearsal {
    pub fabric: Fabric,
    /// By link, counting those of borrowed links.
    pub changes: Vec<u32>,
}

impl Rollout {
    pub fn new(target: Vec<Level>) -> Self {
        let (borrowed, refusals) = (vec![false; target.len()], vec![0; target.len()]);
        let (overdue, dropping) = (Vec::new(), Vec::new());
        Self {
            target,
            overdue,
            dropping,
            borrowed,
            refusals,
            is_ending: false,
            is_cautious: false,
            is_rehearsal: false,
        }
    }

    /// The slowed links that no safe order brings back to their top rate under this traffic.
    pub fn without_way_up(fabric: &Fabric, traffic: &Traffic) -> Vec<LinkId> {
        let is_slowed = |link| fabric.carries(link) && fabric.link(link).level < fabric.top(link);
        let level = |link| if is_slowed(link) { fabric.top(link) } else { fabric.link(link).level };
        let target = fabric.network.link_ids().map(level).collect();
        let end = Self { is_cautious: true, ..Self::new(target) }.rehearse(fabric.clone(), traffic).fabric;
        fabric.network.link_ids().filter(|&link| is_slowed(link) && end.link(link).level < fabric.top(link)).collect()
    }

    /// The next changes, and the step that found them. `None` if no safe one is left.
    pub fn next_round(&mut self, fabric: &Fabric, traffic: &Traffic) -> Option<(Step, Vec<LinkChange>)> {
        if self.is_done(fabric) { None } else { self.find_round(&RoundCheck::new(fabric, traffic), traffic.margin) }
    }

    fn is_done(&self, fabric: &Fabric) -> bool {
        self.pending(fabric).is_empty() && (self.is_ending || !self.borrowed.contains(&true))
    }

    fn find_round(&mut self, check: &RoundCheck, margin: f64) -> Option<(Step, Vec<LinkChange>)> {
        loop {
            let before = (self.target.clone(), self.borrowed.clone());
            for step in STEPS {
                let round = self.try_step(step, check, margin);
                if !round.is_empty() {
                    return Some((step, round));
                }
                if (&self.target, &self.borrowed) != (&before.0, &before.1) {
                    break;
                }
            }
            if (&self.target, &self.borrowed) == (&before.0, &before.1) {
                return None;
            }
        }
    }

    /// The same for traffic that will have risen from `now` to `soon` by the end of the round, as far as that leaves a choice.
    pub fn next_round_while_rising(
        &mut self,
        fabric: &Fabric,
        [now, soon]: [&Traffic; 2],
    ) -> Option<(Step, Vec<LinkChange>)> {
        if soon.total() > STEEP * now.total() {
            self.borrow_all_if_many_wait(fabric);
        }
        let mut ahead = self.clone();
        match ahead.next_round(fabric, soon) {
            Some((Step::WithoutMargin | Step::LeastHarm, _)) => self.next_round(fabric, now),
            None if ahead.has_to_speed_up(fabric) => self.next_round(fabric, now),
            round => {
                *self = ahead;
                round
            }
        }
    }

    pub fn has_to_speed_up(&self, fabric: &Fabric) -> bool {
        self.pending(fabric).iter().any(|change| change.level > fabric.link(change.link).level)
    }

    /// Whether all that is left is to slow links down or put them to sleep, other than those that it has borrowed.
    pub fn only_saves(&self, fabric: &Fabric) -> bool {
        let saves = |change: &LinkChange| change.level < fabric.link(change.link).level;
        let pending = self.pending(fabric);
        !self.borrowed.contains(&true) && !pending.is_empty() && pending.iter().all(saves)
    }

    /// Runs every round on a fabric of its own, one link at a time, which ends the same and costs less.
    pub fn rehearse(mut self, mut fabric: Fabric, traffic: &Traffic) -> Rehearsal {
        self.is_rehearsal = true;
        let (mut changes, mut routes) = (vec![0; fabric.links.len()], None);
        while !self.is_done(&fabric) {
            let check =
                RoundCheck::following(&fabric, traffic, routes.unwrap_or_else(|| Routes::new(&fabric, traffic)));
            let Some((_, round)) = self.find_round(&check, traffic.margin) else { break };
            routes = Some(check.into_routes());
            for LinkChange { link, level, .. } in round {
                changes[link.index()] += 1;
                fabric.set_level(link, level);
            }
        }
        Rehearsal { fabric, changes }
    }

    /// Leaves a link whose change failed at this level.
    pub fn give_up_on(&mut self, link: LinkId, level: Level) {
        (self.target[link.index()], self.borrowed[link.index()]) = (level, false);
    }

    pub fn is_borrowed(&self, link: LinkId) -> bool {
        self.borrowed[link.index()] && !self.is_ending
    }

    /// The changes that are still to be made to links that are free for one.
    pub fn pending(&self, fabric: &Fabric) -> Vec<LinkChange> {
        let change = |link: LinkId| {
            let level = if self.is_borrowed(link) { fabric.top(link) } else { self.target[link.index()] };
            let view = fabric.link(link);
            (fabric.is_free(link) && level != view.level && view.allowed.contains(level)).then_some(LinkChange {
                link,
                level,
                outage: false,
            })
        };
        fabric.network.link_ids().filter_map(change).collect()
    }

    /// Returns a round, or else may add to the target or to the borrowed links.
    fn try_step(&mut self, step: Step, check: &RoundCheck, margin: f64) -> Vec<LinkChange> {
        let fabric = check.fabric;
        self.is_ending |= step == Step::Sleep;
        let mut changes = self.pending(fabric);
        changes.retain(|change| step.takes(fabric.link(change.link).level, change.level));
        if step == Step::SpeedUp && !self.is_rehearsal {
            // Traffic is likely to be rising, so the drain that is closest to not fitting cannot wait.
            let room = |link| Reverse((check.fullest_without(link) * 1e3) as u64);
            changes.sort_by_cached_key(|it| (!self.overdue.contains(&it.link), room(it.link)));
        } else if step < Step::SlowDown {
            changes.sort_by_key(|it| (!self.overdue.contains(&it.link), check.load(it.link) as u64));
        } else {
            // The way up in reverse: links that stay fast, and busy ones, need the most room around them.
            changes.sort_by_key(|it| Reverse((fabric.rate(it.link, it.level) as u64, check.load(it.link) as u64)));
            // Each check is costly, and a link that did not fit before is the least likely to fit now.
            changes.sort_by_key(|it| self.refusals[it.link.index()]);
        }
        // The loads hold a margin. A speed-up may count on part of it, as it is the lesser risk.
        let going_up = (fabric.ceiling() * (1.0 + margin)).min(1.0);
        match step {
            Step::EndDrops => return self.all_that_drop(check, &changes),
            Step::Wake | Step::SpeedUp => return self.fill_round(check, &changes, going_up),
            Step::WithoutMargin if !self.is_cautious => return self.fill_round(check, &changes, 1.0 + margin),
            Step::WithoutMargin => {}
            Step::LeastHarm => return self.least_harmful(check, &changes).into_iter().collect(),
            Step::SlowDown | Step::Sleep => return self.fill_round(check, &changes, fabric.ceiling()),
            Step::WakeForSpeedUp => self.borrow(check, &changes, going_up, true),
            Step::WakeForSlowDown => self.borrow(check, &changes, fabric.ceiling(), false),
            Step::SpeedUpOthers => self.raise_obstacles(check, &changes, going_up),
        }
        Vec::new()
    }

    /// Takes on as many of the changes as are safe together. A bridge goes only where an outage is allowed.
    fn fill_round(&mut self, check: &RoundCheck, changes: &[LinkChange], ceiling: f64) -> Vec<LinkChange> {
        let (fabric, bridges, mut round) = (check.fabric, check.fabric.bridges(), Vec::new());
        let (mut refused, size) = (0, if self.is_rehearsal { 1 } else { most_at_once(&fabric.graph) });
        let covers_cuts = fabric.network.policy.survive == Survive::SingleCut;
        for &change in changes {
            let view = fabric.link(change.link);
            let outage =
                bridges[change.link.index()] && view.outage && view.level.is_awake() && change.level.is_awake();
            round.push(LinkChange { outage, ..change });
            // One link must be out of service to change at all. A saving is no reason to risk more than that.
            let is_rash = covers_cuts && change.level < view.level && round.len() > 1 && !check.stays_redundant(&round);
            let ceiling = if round.len() > 1 { ceiling.min(TOGETHER) } else { ceiling };
            if is_rash
                || !(change.level.is_awake() || check.keeps_sleep_rule(&round))
                || (check.check(&[], &round, ceiling).is_err() && !check.mends_split(change.link))
            {
                round.pop();
                refused += usize::from(!round.is_empty());
                self.refusals[change.link.index()] += u32::from(round.is_empty() && !change.level.is_awake());
            }
            if round.len() == size || refused > 2 * size {
                break;
            }
        }
        round
    }

    /// Without the sleeping links as ways around, the others can often speed up only one at a time. A steep rise would
    /// overtake that.
    fn borrow_all_if_many_wait(&mut self, fabric: &Fabric) {
        let waiting =
            self.pending(fabric).into_iter().filter(|it| Step::SpeedUp.takes(fabric.link(it.link).level, it.level));
        if waiting.count() > 2 && !self.is_ending {
            for link in fabric.network.link_ids().filter(|&link| fabric.is_free(link) && fabric.is_usable(link)) {
                self.borrowed[link.index()] |= !fabric.carries(link) && !self.target[link.index()].is_awake();
            }
        }
    }

    /// Borrows one sleeping link that unblocks a change. For a speed-up it may take them all, whatever their budgets.
    fn borrow(&mut self, check: &RoundCheck, blocked: &[LinkChange], ceiling: f64, going_up: bool) {
        let fabric = check.fabric;
        let can_lend = |&link: &LinkId| {
            let is_spare = !fabric.link(link).level.is_awake()
                && !self.target[link.index()].is_awake()
                && !self.borrowed[link.index()];
            is_spare && fabric.is_free(link) && fabric.is_usable(link) && (going_up || fabric.link(link).lendable)
        };
        let sleepers: Vec<_> = fabric.network.link_ids().filter(can_lend).collect();
        let unblocks = |woken: &&[LinkId]| blocked.iter().any(|&change| check.check(woken, &[change], ceiling).is_ok());
        let mut choices = sleepers.chunks(1).chain((going_up && sleepers.len() > 1).then_some(&sleepers[..]));
        if let Some(woken) = choices.find(unblocks).filter(|_| !self.is_ending) {
            woken.iter().for_each(|link| self.borrowed[link.index()] = true);
        }
    }

    /// Raises the targets of the links that stand in the way of the first blocked change that this can unblock.
    fn raise_obstacles(&mut self, check: &RoundCheck, blocked: &[LinkChange], ceiling: f64) {
        let fabric = check.fabric;
        let enough = |&(link, load): &(LinkId, f64)| {
            let mut levels = fabric.link(link).allowed.iter().filter(|&level| level >= self.target[link.index()]);
            Some((link, levels.find(|&level| ceiling * fabric.rate(link, level) >= load)?))
        };
        let remedy = |&change: &LinkChange| {
            let Err(Obstacle::Overloads(overloads)) = check.check(&[], &[change], ceiling) else { return None };
            let raised: Vec<_> = overloads.iter().map(enough).collect::<Option<_>>()?;
            raised.iter().any(|&(link, level)| level > self.target[link.index()]).then_some(raised)
        };
        let raised = blocked.iter().find_map(remedy);
        raised.into_iter().flatten().for_each(|(link, level)| self.target[link.index()] = level);
    }

    fn all_that_drop(&self, check: &RoundCheck, changes: &[LinkChange]) -> Vec<LinkChange> {
        let mut round = Vec::new();
        for &change in changes.iter().filter(|change| self.dropping.contains(&change.link)) {
            round.push(change);
            if !check.keeps_routes(&round) {
                round.pop();
            }
        }
        if round.len() > 1 { round } else { Vec::new() }
    }

    fn least_harmful(&self, check: &RoundCheck, blocked: &[LinkChange]) -> Option<LinkChange> {
        let fabric = check.fabric;
        let is_due = |change: &&LinkChange| self.overdue.contains(&change.link) || fabric.link(change.link).outage;
        let with_loss = |&change: &LinkChange| match check.check(&[], &[change], 1.0) {
            Ok(()) => (change, 0.0),
            Err(Obstacle::NoWayAround) => (LinkChange { outage: true, ..change }, check.load(change.link)),
            Err(Obstacle::Overloads(links)) => {
                let excess = |&(link, load): &(LinkId, f64)| load - fabric.rate(link, fabric.link(link).level);
                (change, links.iter().map(excess).sum())
            }
        };
        blocked.iter().filter(is_due).map(with_loss).min_by(|a, b| a.1.total_cmp(&b.1)).map(|(change, _)| change)
    }
}

impl Step {
    /// Whether a change from one level to the other is this step's business.
    fn takes(self, from: Level, to: Level) -> bool {
        match self {
            Self::Wake => !from.is_awake(),
            Self::EndDrops | Self::SpeedUp | Self::WakeForSpeedUp => from.is_awake() && to > from,
            Self::SpeedUpOthers | Self::WithoutMargin | Self::LeastHarm => to > from,
            Self::SlowDown | Self::WakeForSlowDown => to.is_awake() && to < from,
            Self::Sleep => !to.is_awake(),
        }
    }
}
