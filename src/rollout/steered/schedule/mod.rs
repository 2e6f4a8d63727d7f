//! The order of a rollout: add capacity, move routes, remove capacity.

mod cautious;
mod hand_back;
mod measured;
mod relief;
mod speed_up;
mod staged;
mod upgrades;

use std::cmp::Reverse;

pub use self::cautious::Caution;
pub use self::hand_back::HandBack;
use self::relief::Relief;
use self::staged::Bypasses;
use super::bypass::Upgrade;
use super::round::{Change, RoundBuilder};
use super::{Fabric, OperStatus, Round, SmallCuts, Target};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

/// A rehearsal that takes more rounds than this is no plan to follow, and must not hold up the next.
const ROUNDS_PER_LINK: usize = 50;

/// A rehearsal of up to this many rounds times pairs takes milliseconds, so a busy machine never cuts it short.
const SHORT_REHEARSAL: usize = 100_000;

/// A link, and the level that it is to get.
type LinkTarget = (LinkId, Level);

/// Picks each round from the state as it is then, so it copes with steps that fail or lag.
#[derive(Clone, Debug)]
pub struct Rollout {
    pub target: Target,
    /// Links that may be dropping traffic already. As a last resort they speed up without a safe order.
    pub saturated: Vec<LinkId>,
    /// Links that are saturated at their top rate.
    pub saturated_at_top: Vec<LinkId>,
    /// Links that have waited too long for a safe order. They too speed up without one.
    pub overdue: Vec<LinkId>,
    /// Links from which the routing daemon keeps failing to move its traffic. Only a step with loss speeds them up.
    pub undrainable: Vec<LinkId>,
    /// For a rehearsal: those of [`Caution`].
    pub possible_errors: Vec<f64>,
    /// Whether a drain waits for the counters to show what is left on the link without our routes.
    pub measures_drains: bool,
    /// The changes that wait so.
    evacuated: Vec<Change>,
    pub hand_back: HandBack,
    /// Whether links may slow down or fall asleep yet.
    pub may_slow: bool,
    relief: Relief,
    small_cuts: SmallCuts,
    /// By link: woken only to carry detours, and kept at its top rate until the others are done.
    woken_for_detours: Vec<bool>,
    /// By link: how often its traffic has not fitted around it.
    failed_drains: Vec<u32>,
    /// Whether the links that woke for detours may sleep again.
    detours_are_over: bool,
    /// The link that is being drained in stages.
    staged: Option<LinkTarget>,
    /// Each link gets one try, or a failed one could alternate for ever with the routes' return.
    once_staged: Vec<LinkId>,
}

/// Where a rollout leads if every step succeeds.
#[derive(Clone, Debug)]
pub struct Rehearsal {
    pub fabric: Fabric,
    /// By link, counting those of links that wake only for detours.
    pub changes: Vec<u32>,
}

/// The time for a search ran out during a rehearsal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfTime;

impl Rollout {
    pub fn new(target: Target) -> Self {
        let links = target.levels.len();
        Self {
            woken_for_detours: vec![false; links],
            failed_drains: vec![0; links],
            target,
            saturated: Vec::new(),
            saturated_at_top: Vec::new(),
            overdue: Vec::new(),
            undrainable: Vec::new(),
            possible_errors: Vec::new(),
            measures_drains: false,
            hand_back: HandBack::default(),
            may_slow: true,
            evacuated: Vec::new(),
            relief: Relief::default(),
            small_cuts: SmallCuts::default(),
            detours_are_over: false,
            staged: None,
            once_staged: Vec::new(),
        }
    }

    /// Spares the rollout its own search for the small cuts.
    pub fn knowing(self, small_cuts: &SmallCuts) -> Self {
        Self { small_cuts: small_cuts.clone(), ..self }
    }

    /// Marks the next round's work in the fabric and returns it. An empty round means that no safe step is left.
    pub fn next_round(&mut self, fabric: &mut Fabric, traffic: &Matrix) -> Round {
        let mut builder = RoundBuilder::new(fabric, traffic);
        builder.reservations.possible_errors.clone_from(&self.possible_errors);
        if !self.add_capacity_or_move(&mut builder) {
            self.remove_capacity(&mut builder);
        }
        self.finish(builder)
    }

    /// Runs every round on a fabric of its own. One that is not short ends as soon as `is_late` says so.
    pub fn rehearse(
        mut self,
        mut fabric: Fabric,
        traffic: &Matrix,
        is_late: &dyn Fn() -> bool,
    ) -> Result<Rehearsal, OutOfTime> {
        let mut changes = vec![0; fabric.links.len()];
        for rounds in 0..ROUNDS_PER_LINK * (fabric.links.len() + 1) {
            if rounds * (traffic.rates.len() + fabric.links.len()) > SHORT_REHEARSAL && is_late() {
                return Err(OutOfTime);
            }
            let round = self.next_round(&mut fabric, traffic);
            if round.is_empty() {
                break;
            }
            round.changes.iter().for_each(|change| changes[change.link.index()] += 1);
            round.complete(&mut fabric);
        }
        Ok(Rehearsal { fabric, changes })
    }

    /// Whether the next round should wait for the counters to show what the last one's moves have done.
    pub fn awaits_counters(&self) -> bool {
        self.relief.seems_over || !self.evacuated.is_empty()
    }

    /// The working links that are not at their target.
    pub fn unfinished<'a>(&'a self, fabric: &'a Fabric) -> impl Iterator<Item = LinkId> + 'a {
        fabric.network.link_ids().filter(|&link| {
            fabric.link(link).oper_status != OperStatus::Down
                && fabric.link(link).level != self.target.levels[link.index()]
        })
    }

    /// Whether any flow is off its target route.
    pub fn has_routes_off_target(&self, fabric: &Fabric) -> bool {
        self.target.tables.iter().flatten().zip(&fabric.flows).any(|(table, flow)| *table != flow.table)
    }

    /// Leaves a link whose change failed at this level.
    pub fn give_up_on(&mut self, link: LinkId, level: Level) {
        self.target.levels[link.index()] = level;
    }

    pub fn is_woken_for_detours(&self, link: LinkId) -> bool {
        self.woken_for_detours[link.index()] && !self.detours_are_over
    }

    fn add_capacity_or_move(&mut self, builder: &mut RoundBuilder) -> bool {
        let steps = [
            Self::relieve,
            Self::finish_drains,
            Self::continue_staged_drain,
            Self::wake,
            Self::move_routes,
            Self::speed_up,
            Self::hand_flows_back,
        ];
        steps.into_iter().any(|step| step(self, builder))
    }

    fn remove_capacity(&mut self, builder: &mut RoundBuilder) -> bool {
        self.may_slow && (self.slow_down(builder) || self.sleep(builder))
    }

    fn finish(&mut self, mut builder: RoundBuilder) -> Round {
        self.defer_drains(&mut builder);
        builder.finish()
    }

    /// The free links whose `(present, wanted)` levels pass the test, the least loaded first.
    fn pending(&self, builder: &RoundBuilder, test: impl Fn(Level, Level) -> bool) -> Vec<LinkTarget> {
        let fabric = &*builder.fabric;
        let wanted = |link: LinkId| {
            if self.is_woken_for_detours(link) { fabric.top(link) } else { self.target.levels[link.index()] }
        };
        let mut links: Vec<_> = fabric.network.link_ids().map(|link| (link, wanted(link))).collect();
        links.retain(|&(link, level)| {
            fabric.is_free(link) && fabric.link(link).allowed.contains(level) && test(fabric.link(link).level, level)
        });
        links.sort_by_key(|&(link, _)| fabric.link_load(link, &builder.reservations.loads) as u64);
        links
    }

    fn wake(&mut self, builder: &mut RoundBuilder) -> bool {
        let links = self.pending(builder, |now, wanted| !now.is_awake() && wanted.is_awake());
        for &(link, wanted) in &links {
            let level = builder.level_to_wake_at(link, wanted);
            if level > wanted {
                self.target.levels[link.index()] = level;
            }
            builder.change_at_once(link, level);
        }
        !links.is_empty()
    }

    fn move_routes(&mut self, builder: &mut RoundBuilder) -> bool {
        self.target
            .tables
            .iter()
            .flatten()
            .enumerate()
            .filter(|(id, table)| !table.is_empty() && builder.approach(*id, table))
            .count()
            > 0
    }

    fn slow_down(&mut self, builder: &mut RoundBuilder) -> bool {
        let mut links = self.pending(builder, |now, wanted| wanted.is_awake() && wanted < now);
        let fabric = &*builder.fabric;
        // Routes that could not reach their target may have left more on a link than the plan did.
        links.retain(|&change| Self::has_room_after(builder, change));
        // The way up in reverse. Links that stay fast, and busy ones, need the most room around them, so they go first.
        let network = fabric.network.clone();
        let rate = |&(link, level): &LinkTarget| network.link_profile(link).rate(level);
        links.reverse();
        links.sort_by_key(|desired| Reverse(rate(desired)));
        let detours_are_over = self.detours_are_over;
        let started = links.chunk_by(|a, b| rate(a) == rate(b)).any(|links| {
            let (upgrade, mut bypasses) = (Upgrade::WakeWithinBudget, Bypasses::default());
            self.retune(builder, links)
                || (!detours_are_over
                    && (self.start_staged_drain(builder, links, upgrade, &mut bypasses)
                        || self.wake_bypasses(builder, &bypasses, upgrade)))
        });
        if started || detours_are_over {
            return started;
        }
        self.detours_are_over = true;
        self.slow_down(builder)
    }

    fn sleep(&mut self, builder: &mut RoundBuilder) -> bool {
        let mut any = false;
        for (link, level) in self.pending(builder, |now, wanted| now.is_awake() && !wanted.is_awake()) {
            let lawful = builder.without(link, |builder| builder.fabric.keeps_sleep_rule());
            any |= lawful && builder.is_unused(link) && builder.drain(link, level, false);
        }
        any
    }

    /// Takes on as many of these changes as are safe together. A bridge goes only where an outage is allowed.
    fn retune(&mut self, builder: &mut RoundBuilder, links: &[LinkTarget]) -> bool {
        let bridges = builder.fabric.bridges();
        let mut links = links.to_vec();
        // A round has only so much time, and links that did not fit before are the least likely to fit now.
        links.sort_by_key(|(link, _)| {
            (
                !self.saturated.contains(link),
                Reverse(builder.tightness.get(link.index())),
                self.failed_drains[link.index()],
            )
        });
        let mut any = false;
        for (link, level) in links {
            if bridges[link.index()] && builder.fabric.link(link).outage {
                builder.change_at_once(link, level);
                any = true;
            } else if !builder.is_full() && !self.undrainable.contains(&link) && builder.has_way_around(link) {
                let drained = builder.move_all_off(link, level, false);
                self.failed_drains[link.index()] += u32::from(!drained);
                any |= drained;
            }
        }
        any
    }
}
