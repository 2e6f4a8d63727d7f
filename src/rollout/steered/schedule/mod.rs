//! The order of a rollout: add capacity, move routes, remove capacity.

mod relief;
mod upgrades;

use std::cmp::Reverse;

use self::relief::Relief;
use super::bypass::Upgrade;
use super::round::RoundBuilder;
use super::stages::{drain_in_stages, staged_tries};
use super::{Drainable, Fabric, OperStatus, Round, SmallCuts, Target, drainable};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

/// A rehearsal that takes more rounds than this is no plan to follow, and must not hold up the next.
const ROUNDS_PER_LINK: usize = 50;

/// A link, and the level that it is to get.
type LinkTarget = (LinkId, Level);

/// Picks each round from the state as it is then, so it copes with steps that fail or lag.
#[derive(Clone, Debug)]
pub struct Rollout {
    pub target: Target,
    /// Links that may be dropping traffic already. As a last resort they speed up without a safe order.
    pub saturated: Vec<LinkId>,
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

impl Rollout {
    pub fn new(target: Target) -> Self {
        let links = target.levels.len();
        Self {
            woken_for_detours: vec![false; links],
            failed_drains: vec![0; links],
            target,
            saturated: Vec::new(),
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
        let steps = [
            Self::relieve,
            Self::continue_staged_drain,
            Self::wake,
            Self::move_routes,
            Self::speed_up,
            Self::slow_down,
            Self::sleep,
        ];
        steps.into_iter().any(|step| step(self, &mut builder));
        builder.finish()
    }

    /// Runs every round on a fabric of its own.
    pub fn rehearse(mut self, mut fabric: Fabric, traffic: &Matrix) -> Rehearsal {
        let mut changes = vec![0; fabric.links.len()];
        for _ in 0..ROUNDS_PER_LINK * (fabric.links.len() + 1) {
            let round = self.next_round(&mut fabric, traffic);
            if round.is_empty() {
                break;
            }
            round.changes.iter().for_each(|change| changes[change.link.index()] += 1);
            round.complete(&mut fabric);
        }
        Rehearsal { fabric, changes }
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

    fn continue_staged_drain(&mut self, builder: &mut RoundBuilder) -> bool {
        let Some((link, level)) = self.staged.take().filter(|&(link, _)| builder.fabric.is_free(link)) else {
            return false;
        };
        let drained = builder.drain(link, level, false);
        self.staged = (!drained && builder.make_room(link)).then_some((link, level));
        drained || self.staged.is_some()
    }

    /// Drains these links without speeding up any other. One is woken only where moving traffic aside is not enough.
    fn drain_or_wake_bypass(&mut self, builder: &mut RoundBuilder, links: &[LinkTarget], upgrade: Upgrade) -> bool {
        if self.retune(builder, links) {
            return true;
        }
        let (traffic, mut tries) = (builder.reservations.traffic, staged_tries(builder.fabric, upgrade));
        let (mut untried, mut upgrades) = (Vec::new(), Vec::new());
        for &(link, level) in links {
            if tries == 0 || self.once_staged.contains(&link) || !builder.has_way_around(link) {
                untried.push(link);
                continue;
            }
            tries -= 1;
            let Err(mut nearest) = drain_in_stages(builder.fabric, traffic, link, level) else {
                self.staged = Some((link, level));
                self.once_staged.push(link);
                return self.continue_staged_drain(builder);
            };
            if upgrades.is_empty() {
                upgrades =
                    RoundBuilder::new(&mut nearest, traffic).bypass_upgrades(link, &self.woken_for_detours, upgrade);
            }
        }
        (self.upgrade_bypasses(builder, &untried, upgrade) || self.add_upgrades(builder.fabric, upgrades))
            && self.wake(builder)
    }

    fn wake(&mut self, builder: &mut RoundBuilder) -> bool {
        let links = self.pending(builder, |now, wanted| !now.is_awake() && wanted.is_awake());
        links.iter().for_each(|&(link, level)| builder.change_at_once(link, level));
        !links.is_empty()
    }

    fn move_routes(&mut self, builder: &mut RoundBuilder) -> bool {
        self.target.tables.iter().flatten().enumerate().filter(|(id, table)| builder.approach(*id, table)).count() > 0
    }

    fn speed_up(&mut self, builder: &mut RoundBuilder) -> bool {
        let mut drainability = None;
        loop {
            let links = self.pending(builder, |now, wanted| now.is_awake() && wanted > now);
            if links.is_empty() || self.drain_or_wake_bypass(builder, &links, Upgrade::Wake) {
                return !links.is_empty();
            }
            // Faster links elsewhere do nothing for one in a closed small cut, except take the traffic that it drops.
            let drainability = drainability.get_or_insert_with(|| {
                self.small_cuts.refresh(builder.fabric);
                drainable(builder.fabric, &self.small_cuts.under(builder.fabric, builder.reservations.traffic))
            });
            let blocked = || links.iter().map(|&(link, _)| link);
            let is_hopeful = |link: &LinkId| drainability[link.index()] != Drainable::Never;
            let needy: Vec<_> = blocked().filter(|link| is_hopeful(link) || self.is_dropping(*link)).collect();
            if !self.upgrade_bypasses(builder, &needy, Upgrade::WakeOrSpeedUp) {
                if self.drain_onto_dropping(builder, &links) {
                    return true;
                }
                if !self.upgrade_all(builder.fabric, blocked().filter(is_hopeful)) {
                    return self.route_over_fast_links(builder) || self.force(builder, &links);
                }
            }
            if self.wake(builder) {
                return true;
            }
        }
    }

    fn slow_down(&mut self, builder: &mut RoundBuilder) -> bool {
        let mut links = self.pending(builder, |now, wanted| wanted.is_awake() && wanted < now);
        let fabric = &*builder.fabric;
        // Routes that could not reach their target may have left more on a link than the plan did.
        links.retain(|&(link, level)| {
            fabric.link_load(link, &builder.reservations.loads) <= fabric.capacity(link, level)
        });
        // The way up in reverse. Links that stay fast, and busy ones, need the most room around them, so they go first.
        let network = fabric.network.clone();
        let rate = |&(link, level): &LinkTarget| network.link_profile(link).rate(level);
        links.reverse();
        links.sort_by_key(|desired| Reverse(rate(desired)));
        let detours_are_over = self.detours_are_over;
        let started = links.chunk_by(|a, b| rate(a) == rate(b)).any(|links| match detours_are_over {
            true => self.retune(builder, links),
            false => self.drain_or_wake_bypass(builder, links, Upgrade::WakeWithinBudget),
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

    /// With every bypass upgraded, what may still block a speed-up is traffic that need not cross the slowed links at all.
    fn route_over_fast_links(&mut self, builder: &mut RoundBuilder) -> bool {
        if self.target.tables.is_some() || builder.fabric.has_busy_link() {
            return false;
        }
        self.target.tables = Some(builder.paths.fast_tables(builder.fabric));
        self.move_routes(builder)
    }

    /// Takes on as many of these changes as are safe together. A bridge goes only where an outage is allowed.
    fn retune(&mut self, builder: &mut RoundBuilder, links: &[LinkTarget]) -> bool {
        let bridges = builder.fabric.bridges();
        let mut links = links.to_vec();
        // A round has only so much time, and links that did not fit before are the least likely to fit now.
        links.sort_by_key(|(link, _)| (!self.saturated.contains(link), self.failed_drains[link.index()]));
        let mut any = false;
        for (link, level) in links {
            if bridges[link.index()] && builder.fabric.link(link).outage {
                builder.change_at_once(link, level);
                any = true;
            } else if !builder.is_full() && builder.has_way_around(link) {
                let drained = builder.move_all_off(link, level, false);
                self.failed_drains[link.index()] += u32::from(!drained);
                any |= drained;
            }
        }
        any
    }
}
