//! Leads the solver to a plan that can be reached and left safely, though it knows only the small cuts of that.
//!
//! Each plan that fails in one of those ways rules out a level of one link, and the solver tries again.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::loads;
use super::planner::{Candidate, Planner};
use crate::model::{Level, LevelSet, LinkId, Watts};
use crate::planner::Job;
use crate::rollout::Target;
use crate::rollout::steered::{OutOfTime, Rehearsal};
use crate::solve::{Budget, SmallCut};

/// A larger network needs more of the budget for each plan: its attempts times its links stay below this.
const ATTEMPTS_TIMES_LINKS: usize = 300;
const MOST_ATTEMPTS: usize = 12;
/// The link whose level is ruled out is drawn from this many of the likeliest.
const CANDIDATES_TO_RULE_OUT: usize = 3;
/// The chance that a link which cannot slow down gets faster neighbours, rather than giving up.
const WIDENING: f64 = 0.7;
/// Routes that cannot reach their places get this much more room, so that they can pass each other.
const MORE_ROOM: f64 = 0.15;
/// A pair that has just surged often goes on rising, so a plan has room for this many more such rises where it can.
const FURTHER_SURGES: u32 = 2;
/// A forecast that has seen none of its window lacks the bursts, so a plan has this much more room where it can.
const ROOM_FOR_UNSEEN_PEAKS: f64 = 0.3;
/// Each costs a rehearsal, so a network gets no more of them than it gets attempts.
const STEPWISE_ROUNDS: usize = 6;
/// The share of the time for an attempt that goes to the solver. Its rehearsals have the rest.
const SOLVER_SHARE: f64 = 0.4;

pub struct Search<'a> {
    /// The links whose change in the solver's first plan has no safe order, unless a later plan does as well.
    pub skipped: Vec<LinkId>,
    job: &'a Job,
    planner: &'a Planner<'a>,
    /// Whether the running state must go, so that a plan need not save anything.
    urgent: bool,
    best: Option<Candidate>,
    /// The watts, with the price of its changes, that a plan must stay below.
    cost_to_beat: Watts,
    allowed: Vec<LevelSet>,
    small_cuts: Vec<SmallCut>,
    /// What the traffic that the state must carry is multiplied by.
    room: f64,
    further_surges: u32,
    rng: Pcg64Mcg,
}

impl<'a> Search<'a> {
    pub fn new(planner: &'a Planner<'a>, urgent: bool) -> Self {
        let job = planner.job;
        let worthwhile = job.fabric.watts().0 - job.least_saving().0 - 1e-9;
        Self {
            skipped: Vec::new(),
            job,
            planner,
            urgent,
            best: None,
            cost_to_beat: Watts(if urgent { f64::INFINITY } else { worthwhile }),
            allowed: planner.allowed_levels(),
            small_cuts: planner
                .way_up
                .small_cuts
                .under(&job.fabric, &loads::scaled(&planner.way_up_to_enter, usual_room(job))),
            room: usual_room(job),
            further_surges: if job.surges.iter().any(|&surge| surge > 0.0) { FURTHER_SURGES } else { 0 },
            rng: Pcg64Mcg::seed_from_u64(job.seed),
        }
    }

    /// The best plan that it finds in time.
    pub fn run(&mut self) -> Result<Option<Candidate>, OutOfTime> {
        let finished = self.make_attempts();
        self.best.take().map_or(finished.map(|()| None), |best| Ok(Some(best)))
    }

    fn make_attempts(&mut self) -> Result<(), OutOfTime> {
        let attempts = self.attempts() as u64;
        let fresh = (self.allowed.clone(), self.room);
        // An urgent search keeps its last attempt for waking links.
        for attempt in 0..attempts - u64::from(self.urgent && attempts > 1) {
            let is_fresh = self.allowed == fresh.0 && self.room == fresh.1;
            if self.attempt(attempt)? {
                continue;
            }
            let asks_too_much = self.urgent && self.best.is_none() && is_fresh;
            if asks_too_much && self.further_surges > 0 {
                self.further_surges -= 1;
            } else if asks_too_much && self.room > 1.0 {
                self.room = 1.0;
            } else if self.best.is_none() && !self.urgent {
                // A fruitless search for a saving is taken up again at a later turn, with another seed.
                break;
            } else {
                (self.allowed, self.room) = fresh.clone();
            }
        }
        if self.urgent && (attempts > 1 || self.best.is_none()) {
            // Waking links needs no drain, so it works where speed-ups have no safe order, and often with fewer changes.
            (self.allowed, self.room) = (self.planner.levels_without_retuning(), usual_room(self.job));
            if self.best.is_none() {
                self.further_surges = 0;
            }
            self.attempt(attempts - 1)?;
        }
        Ok(())
    }

    fn attempts(&self) -> usize {
        (ATTEMPTS_TIMES_LINKS / self.allowed.len().max(1)).clamp(1, MOST_ATTEMPTS)
    }

    /// Solves within an even share of the budget. True if the next attempt may do better.
    fn attempt(&mut self, attempt: u64) -> Result<bool, OutOfTime> {
        let (attempts, budget) = (self.attempts() as u64, self.planner.budget);
        let used = |elapsed: f64| (elapsed * attempts as f64 - attempt as f64).max(0.0) / SOLVER_SHARE;
        let share = budget.elapsed.map(|elapsed| move || used(elapsed()));
        let budget =
            Budget { work: budget.work.map(|work| work / attempts), elapsed: share.as_ref().map(|share| share as _) };
        let traffic = loads::with_surges(loads::scaled(&self.planner.needed, self.room), self.job, self.further_surges);
        let plan = self.planner.solve(&traffic, &self.allowed, &self.small_cuts, attempt, &budget);
        plan.filter(|plan| self.least_cost(plan) < self.cost_to_beat).map_or(Ok(false), |plan| self.learn_from(plan))
    }

    /// Keeps the plan, or a safe version of it, if that is the best so far. True if the next attempt may do better.
    fn learn_from(&mut self, mut plan: Target) -> Result<bool, OutOfTime> {
        let (levels, rounds) = (plan.levels.clone(), self.attempts().min(STEPWISE_ROUNDS));
        let stuck = self.planner.open_way_up(&mut plan, rounds, |plan| self.least_cost(plan) < self.cost_to_beat)?;
        let blocked = if self.least_cost(&plan) < self.cost_to_beat { self.rehearse(plan)? } else { Some(Vec::new()) };
        if self.rng.random_bool(WIDENING) && self.widen_small_cuts(blocked.as_deref().unwrap_or_default(), &levels) {
            return Ok(true);
        }
        let at_fault = if stuck.is_empty() { blocked.as_deref().unwrap_or_default() } else { &stuck };
        if at_fault.is_empty() {
            self.room += MORE_ROOM;
            return Ok(blocked.is_none());
        }
        let link = at_fault[self.rng.random_range(0..at_fault.len().min(CANDIDATES_TO_RULE_OUT))].index();
        let others =
            self.allowed[link].filter(|level| level != levels[link] && !(level.is_awake() && level < levels[link]));
        Ok(others != LevelSet::default() && std::mem::replace(&mut self.allowed[link], others) != others)
    }

    /// A link cannot slow down while the others of its small cut are too slow to carry its traffic, so this makes the slowest
    /// of those speed up. False if none of these links is held back like that under the `planned` levels.
    fn widen_small_cuts(&mut self, blocked: &[LinkId], planned: &[Level]) -> bool {
        let fabric = &self.job.fabric;
        let slows = |link: &LinkId| blocked.contains(link) && planned[link.index()] < fabric.link(*link).level;
        if !blocked.iter().any(slows) {
            return false;
        }
        // Links wake and speed up before any slows down.
        let meanwhile = |link: LinkId| planned[link.index()].max(fabric.link(link).level);
        let mut any = false;
        for small_cut in &self.planner.way_up.cuts_now {
            let is_held_back = |link: &&LinkId| {
                slows(link) && small_cut.way_around(&fabric.network, meanwhile, **link) < small_cut.load
            };
            let Some(held_back) = small_cut.links.iter().find(is_held_back) else { continue };
            let others =
                small_cut.links.iter().copied().filter(|link| link != held_back && meanwhile(*link).is_awake());
            let Some(slowest) = others.min_by_key(|&link| fabric.rate(link, meanwhile(link)) as u64) else { continue };
            let allowed = &mut self.allowed[slowest.index()];
            let faster = allowed.filter(|level| level > meanwhile(slowest));
            any |= faster != LevelSet::default() && std::mem::replace(allowed, faster) != faster;
        }
        any
    }

    /// Returns the links whose changes are unsafe or over their budget; `None` if the routes alone are at fault.
    fn rehearse(&mut self, plan: Target) -> Result<Option<Vec<LinkId>>, OutOfTime> {
        let (job, mut rollout) = (self.job, self.planner.rollout(plan));
        if !self.urgent {
            rollout.possible_errors.clone_from(&job.possible_errors);
        }
        let Rehearsal { fabric: end, changes } = self.planner.rehearse(rollout.clone())?;
        let mut blocked: Vec<_> = rollout.unfinished(&end).collect();
        let as_planned = blocked.is_empty() && !rollout.has_routes_off_target(&end);
        let is_sound = as_planned || self.planner.fault(&end)?.is_none();
        if self.best.is_none() {
            self.skipped.clone_from(&blocked);
        }
        let overspent = |link: &LinkId| !self.urgent && changes[link.index()] > job.changes_left[link.index()];
        let affordable = !end.network.link_ids().any(|link| overspent(&link));
        let prices =
            end.network.link_ids().zip(&changes).map(|(link, &count)| job.change_price(link).0 * f64::from(count));
        let cost = end.watts() + Watts(prices.sum());
        if is_sound && affordable && cost < self.cost_to_beat {
            self.skipped.clone_from(&blocked);
            let target = Target { levels: end.levels(), ..rollout.target };
            (self.cost_to_beat, self.best) = (cost, Some(Candidate { target, end }));
        } else if as_planned {
            // Its cost lies in the links that must be woken to let others retune.
            let retunes = |link: &LinkId| {
                let (from, to) = (job.fabric.link(*link).level, end.link(*link).level);
                from != to && from.is_awake() && to.is_awake()
            };
            blocked = end.network.link_ids().filter(retunes).collect();
        }
        Ok((is_sound || !blocked.is_empty()).then_some(blocked))
    }

    /// If no link had to change but those that the plan changes.
    fn least_cost(&self, plan: &Target) -> Watts {
        let (fabric, network) = (&self.job.fabric, &self.job.fabric.network);
        let cost = |(link, &level)| {
            let price = if level == fabric.link(link).level { Watts(0.0) } else { self.job.change_price(link) };
            network.link_profile(link).link_watts(level) + price
        };
        network.link_ids().zip(&plan.levels).map(cost).sum()
    }
}

/// For every link of a new plan. Once the peaks are known it is small, so that a link near its limit does not stand in
/// the way of every plan.
fn usual_room(job: &Job) -> f64 {
    1.0 + job.stability.hysteresis / 2.0 + ROOM_FOR_UNSEEN_PEAKS * job.unwatched_share
}
