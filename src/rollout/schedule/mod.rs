//! The order of a rollout: add capacity, move routes, remove capacity.

use super::round::Draft;
use super::stages::drains_in_stages;
use super::{Condition, Fabric, Round, Table};
use crate::demand::Matrix;
use crate::model::{Level, LinkId};

/// Below this share of its rate a link loses nothing yet, and a drain without a safe order would.
const DROPPING: f64 = 0.98;
/// For how many blocked links a round tries out a drain in stages.
const STAGED_TRIES: usize = 4;
/// A rehearsal that takes more rounds than this is no plan to follow, and must not hold up the next.
const ROUNDS_PER_LINK: usize = 50;

#[derive(Clone, Debug)]
pub struct Target {
    /// By link.
    pub levels: Vec<Level>,
    /// By flow. Where absent, routes move only as far as the drains need.
    pub tables: Option<Vec<Table>>,
}

/// Picks each round from the state as it is then, so it copes with steps that fail or lag.
#[derive(Clone, Debug)]
pub struct Rollout {
    pub target: Target,
    /// Links that are dropping traffic already. They wait one round for a safe order, and then go without one.
    pub saturated: Vec<LinkId>,
    has_waited: bool,
    /// By link: woken only to carry detours, and kept at its top rate until the others are done.
    on_loan: Vec<bool>,
    /// By link: how often its traffic has not fitted around it.
    misfits: Vec<u32>,
    /// Whether the links on loan have been given back.
    winding_down: bool,
    /// The link that is being drained in stages, and the level that it is to get.
    staged: Option<(LinkId, Level)>,
    /// Each link gets one try, or a failed one could alternate for ever with the routes' return.
    once_staged: Vec<LinkId>,
}

/// Where a rollout leads if every step succeeds.
#[derive(Clone, Debug)]
pub struct Rehearsal {
    pub fabric: Fabric,
    /// By link, counting those of links on loan.
    pub changes: Vec<u32>,
}

impl Target {
    pub fn full_power(fabric: &Fabric) -> Self {
        Self { levels: fabric.network.link_ids().map(|link| fabric.top(link)).collect(), tables: None }
    }
}

impl Rollout {
    pub fn new(target: Target) -> Self {
        let links = target.levels.len();
        Self {
            on_loan: vec![false; links],
            misfits: vec![0; links],
            target,
            saturated: Vec::new(),
            has_waited: false,
            winding_down: false,
            staged: None,
            once_staged: Vec::new(),
        }
    }

    /// Marks the next round's work in the fabric and returns it. An empty round means that no safe step is left.
    pub fn next_round(&mut self, fabric: &mut Fabric, traffic: &Matrix) -> Round {
        let mut draft = Draft::new(fabric, traffic);
        let steps = [
            Self::relieve,
            Self::go_on_draining,
            Self::wake,
            Self::move_routes,
            Self::speed_up,
            Self::slow_down,
            Self::sleep,
        ];
        steps.into_iter().any(|step| step(self, &mut draft));
        self.has_waited = !self.saturated.is_empty();
        draft.finish()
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
            fabric.link(link).condition != Condition::Down
                && fabric.link(link).level != self.target.levels[link.index()]
        })
    }

    /// Whether any flow is off its target route.
    pub fn has_strayed(&self, fabric: &Fabric) -> bool {
        self.target.tables.iter().flatten().zip(&fabric.flows).any(|(table, flow)| *table != flow.table)
    }

    /// Leaves a link whose change failed at this level.
    pub fn give_up_on(&mut self, link: LinkId, level: Level) {
        self.target.levels[link.index()] = level;
    }

    pub fn is_on_loan(&self, link: LinkId) -> bool {
        self.on_loan[link.index()] && !self.winding_down
    }

    /// The free links whose `(present, wanted)` levels pass the test, the least loaded first.
    fn pending(&self, draft: &Draft, test: impl Fn(Level, Level) -> bool) -> Vec<(LinkId, Level)> {
        let fabric = &*draft.fabric;
        let wanted =
            |link: LinkId| if self.is_on_loan(link) { fabric.top(link) } else { self.target.levels[link.index()] };
        let mut links: Vec<_> = fabric.network.link_ids().map(|link| (link, wanted(link))).collect();
        links.retain(|&(link, level)| {
            fabric.is_free(link) && fabric.link(link).allowed.contains(level) && test(fabric.link(link).level, level)
        });
        links.sort_by_key(|&(link, _)| fabric.link_load(link, &draft.ledger.loads) as u64);
        links
    }

    fn relieve(&mut self, draft: &mut Draft) -> bool {
        let mut links = self.pending(draft, |now, wanted| now.is_awake() && wanted > now);
        let fabric = &*draft.fabric;
        let is_dropping =
            |link| fabric.link_load(link, &draft.ledger.loads) >= DROPPING * fabric.rate(link, fabric.link(link).level);
        links.retain(|&(link, _)| self.has_waited && self.saturated.contains(&link) && is_dropping(link));
        !links.is_empty() && (self.retune(draft, &links) || self.force(draft, &links))
    }

    fn go_on_draining(&mut self, draft: &mut Draft) -> bool {
        let Some((link, level)) = self.staged.take().filter(|&(link, _)| draft.fabric.is_free(link)) else {
            return false;
        };
        let drained = draft.drain(link, level, false);
        self.staged = (!drained && draft.thin_out(link)).then_some((link, level));
        drained || self.staged.is_some()
    }

    /// Without speeding up any other link.
    fn drain_gently(&mut self, draft: &mut Draft, links: &[(LinkId, Level)]) -> bool {
        if links.is_empty() {
            return false;
        }
        if self.retune(draft, links) || (self.enlist_helpers(draft, links, false) && self.wake(draft)) {
            return true;
        }
        let in_stages =
            |&(link, level): &(LinkId, Level)| drains_in_stages(draft.fabric, draft.ledger.traffic, link, level);
        self.staged = links
            .iter()
            .rev()
            .filter(|(link, _)| !self.once_staged.contains(link))
            .take(STAGED_TRIES)
            .copied()
            .find(in_stages);
        self.once_staged.extend(self.staged.map(|(link, _)| link));
        self.go_on_draining(draft)
    }

    fn wake(&mut self, draft: &mut Draft) -> bool {
        let links = self.pending(draft, |now, wanted| !now.is_awake() && wanted.is_awake());
        links.iter().for_each(|&(link, level)| draft.change_at_once(link, level));
        !links.is_empty()
    }

    fn move_routes(&mut self, draft: &mut Draft) -> bool {
        self.target.tables.iter().flatten().enumerate().filter(|(id, table)| draft.approach(*id, table)).count() > 0
    }

    fn speed_up(&mut self, draft: &mut Draft) -> bool {
        loop {
            let links = self.pending(draft, |now, wanted| now.is_awake() && wanted > now);

            if links.is_empty() || self.drain_gently(draft, &links) {
                return !links.is_empty();
            }
            if !self.enlist_helpers(draft, &links, true) && !self.enlist_all(draft, &links) {
                return self.unload(draft) || self.force(draft, &links);
            }
            if self.wake(draft) {
                return true;
            }
        }
    }

    fn slow_down(&mut self, draft: &mut Draft) -> bool {
        let mut links = self.pending(draft, |now, wanted| wanted.is_awake() && wanted < now);
        // Routes that could not reach their target may have left more on a link than the plan did.
        links.retain(|&(link, level)| {
            let capacity = draft.fabric.rate(link, level) * draft.fabric.network.policy.max_utilization;
            draft.fabric.link_load(link, &draft.ledger.loads) <= capacity
        });
        // The busiest links need the most room around them, so they go while the others are still fast.
        links.reverse();
        let retuning = self.retune(draft, &links);
        if retuning || self.winding_down {
            return retuning;
        }
        if self.enlist_helpers(draft, &links, false) && self.wake(draft) {
            return true;
        }
        self.winding_down = true;
        self.slow_down(draft)
    }

    fn sleep(&mut self, draft: &mut Draft) -> bool {
        let mut any = false;
        for (link, level) in self.pending(draft, |now, wanted| now.is_awake() && !wanted.is_awake()) {
            draft.fabric.links[link.index()].condition = Condition::Busy;
            let lawful = draft.fabric.keeps_sleep_rule();
            draft.fabric.links[link.index()].condition = Condition::Ready;
            any |= lawful && draft.visitors(link).is_empty() && draft.drain(link, level, false);
        }
        any
    }

    /// Adds to the target what would let these links be drained. False if that adds nothing.
    fn enlist_helpers(&mut self, draft: &mut Draft, blocked: &[(LinkId, Level)], may_retune: bool) -> bool {
        let mut any = false;
        for &(link, _) in blocked {
            for (helper, level) in draft.helpers_for(link, &self.on_loan, may_retune) {
                any |= self.enlist(draft.fabric, helper, level);
            }
        }
        any
    }

    /// The last safe resort for a speed-up: all sleeping links, and if those are awake, all slowed ones.
    fn enlist_all(&mut self, draft: &mut Draft, blocked: &[(LinkId, Level)]) -> bool {
        let fabric = &*draft.fabric;
        let bridges = fabric.graph.bridges(|link| fabric.is_usable(link));
        if blocked.iter().all(|(link, _)| bridges[link.index()]) {
            return false;
        }
        [false, true].into_iter().any(|awake| {
            let links = fabric.network.link_ids().filter(|&link| fabric.is_usable(link) && !bridges[link.index()]);
            let links = links.filter(|&link| fabric.link(link).level.is_awake() == awake);
            links.filter(|&link| self.enlist(fabric, link, fabric.top(link))).count() > 0
        })
    }

    /// With every helper in, what may still block a speed-up is traffic that need not cross the slowed links at all.
    fn unload(&mut self, draft: &mut Draft) -> bool {
        if self.target.tables.is_some() || draft.fabric.links.iter().any(|link| link.condition == Condition::Busy) {
            return false;
        }
        self.target.tables = Some(draft.paths.fast_tables(draft.fabric));
        self.move_routes(draft)
    }

    /// A sleeping helper goes back to sleep at the end. A slowed one keeps its new rate, which spares it a change.
    fn enlist(&mut self, fabric: &Fabric, link: LinkId, level: Level) -> bool {
        let (now, target) = (fabric.link(link).level, &mut self.target.levels[link.index()]);
        if !now.is_awake() {
            self.winding_down &= self.on_loan[link.index()];
            !std::mem::replace(&mut self.on_loan[link.index()], true)
        } else if level > now && level > *target {
            *target = level;
            true
        } else {
            false
        }
    }

    /// Speeds up a link that has no safe order, where the operator accepts an outage or traffic is lost already.
    fn force(&mut self, draft: &mut Draft, blocked: &[(LinkId, Level)]) -> bool {
        // A change that is under way may yet open a safe order.
        if draft.fabric.links.iter().any(|link| link.condition == Condition::Busy) {
            return false;
        }
        let bridges = draft.fabric.graph.bridges(|link| draft.fabric.is_usable(link));
        blocked.iter().any(|&(link, level)| {
            let saturated = self.saturated.contains(&link);
            let cuts_traffic = draft.fabric.link(link).outage || (saturated && bridges[link.index()]);
            if cuts_traffic {
                draft.change_at_once(link, level);
            }
            cuts_traffic || (saturated && draft.drain(link, level, true))
        })
    }

    /// Takes on as many of these changes as are safe together. A bridge goes only where an outage is allowed.
    fn retune(&mut self, draft: &mut Draft, links: &[(LinkId, Level)]) -> bool {
        let bridges = draft.fabric.graph.bridges(|link| draft.fabric.is_usable(link));
        let mut links = links.to_vec();
        // A round has only so much time, and links that did not fit before are the least likely to fit now.
        links.sort_by_key(|(link, _)| (!self.saturated.contains(link), self.misfits[link.index()]));
        let mut any = false;
        for (link, level) in links {
            if bridges[link.index()] && draft.fabric.link(link).outage {
                draft.change_at_once(link, level);
                any = true;
            } else if !draft.is_full() && draft.has_way_around(link) {
                let drained = draft.drain(link, level, false);
                self.misfits[link.index()] += u32::from(!drained);
                any |= drained;
            }
        }
        any
    }
}
