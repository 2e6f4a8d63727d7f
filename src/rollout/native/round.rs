//! Whether some changes of links are safe together, in whatever order the links leave service and return.

use super::hashing::Load;
use super::loads::{Loads, Passage, Routes, Traffic};
use crate::model::{Level, LinkId, SleepRule};
use crate::rollout::Fabric;

/// Sums of rates differ by less than this share through rounding alone.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkChange {
    pub link: LinkId,
    pub level: Level,
    /// The traffic stays on the link, and is lost while it retrains.
    pub outage: bool,
}

/// What stands against a round.
#[derive(Debug)]
pub(super) enum Obstacle {
    NoWayAround,
    /// Each link that would be too full, with the load that it would get.
    Overloads(Vec<(LinkId, f64)>),
}

#[derive(Debug)]
pub(super) struct RoundCheck<'a> {
    pub fabric: &'a Fabric,
    loads: Loads<'a>,
    /// The share of its rate that the policy lets a link carry, of loads that hold the traffic's margin.
    lasting_ceiling: f64,
}

impl<'a> RoundCheck<'a> {
    pub fn new(fabric: &'a Fabric, traffic: &'a Traffic) -> Self {
        Self::following(fabric, traffic, Routes::new(fabric, traffic))
    }

    /// From the routes of an earlier round's check.
    pub fn following(fabric: &'a Fabric, traffic: &'a Traffic, routes: Routes) -> Self {
        let lasting_ceiling = fabric.network.policy.max_utilization * (1.0 + traffic.margin);
        Self { fabric, loads: Loads::new(fabric, traffic, routes), lasting_ceiling }
    }

    pub fn into_routes(self) -> Routes {
        self.loads.into_routes()
    }

    pub fn load(&self, link: LinkId) -> f64 {
        self.link_load(link, &self.loads.now, |load| load.even)
    }

    /// The slowed links that a bad hash would overload, now or, `with_cuts`, after the loss of any one link.
    pub fn open_to_uneven_hash(&self, with_cuts: bool) -> Vec<LinkId> {
        let (fabric, mut open) = (self.fabric, Vec::new());
        let awake = || fabric.network.link_ids().filter(|&link| fabric.carries(link));
        let mut slowed: Vec<_> = awake().filter(|&link| fabric.link(link).level < fabric.top(link)).collect();
        for cut in std::iter::once(Vec::new()).chain(awake().filter(|_| with_cuts).map(|link| vec![link])) {
            let Some(loads) = (!slowed.is_empty()).then(|| self.loads.after(cut)).flatten() else { continue };
            let overflows =
                |link| self.link_load(link, &loads, Load::uneven) > fabric.rate(link, fabric.link(link).level);
            open.extend(slowed.extract_if(.., |link| overflows(*link)));
        }
        open
    }

    fn link_load(&self, link: LinkId, loads: &[Load], figure: impl Fn(Load) -> f64) -> f64 {
        let [out, back] = [0, 1].map(|side| figure(loads[link.arc(side).index()]));
        self.fabric.network.policy.duplex.load(out, back)
    }

    /// Checks the `round` as if the `woken` links were in service at their top rate. No link may get more than `ceiling`
    /// times its rate, unless it has as much already. The loads after links fall asleep last, so they are held to the policy.
    pub fn check(&self, woken: &[LinkId], round: &[LinkChange], ceiling: f64) -> Result<(), Obstacle> {
        let fabric = self.fabric;
        if !self.has_way_around(woken, round) {
            return Err(Obstacle::NoWayAround);
        }
        let state = |subset: usize| {
            let chosen = round.iter().enumerate().filter(|(bit, change)| subset >> bit & 1 == 1 && !change.outage);
            chosen.map(|(_, change)| change.link).chain(woken.iter().copied()).collect()
        };
        let states: Vec<_> = (0..1 << round.len()).map(state).collect();
        let Passage { peak, end } = self.loads.through(&states).ok_or(Obstacle::NoWayAround)?;
        let lasts = round.iter().all(|change| !change.level.is_awake());
        let overload = |link: LinkId| {
            let now = fabric.link(link).level;
            let next = round.iter().find(|change| change.link == link).map(|change| change.level);
            let next = next.or(woken.contains(&link).then(|| fabric.top(link)));
            let slower = next.filter(|&next| next.is_awake() && (next < now || !now.is_awake()));
            let level = slower.unwrap_or(now);
            // A bad hash may fill a slowed link to the brim. At its top rate, it is no worse off than without lowtide.
            let brim = if level < fabric.top(link) { ceiling.min(1.0) } else { 0.0 };
            let load = |loads| self.link_load(link, loads, |load| load.even.max(load.uneven() * brim));
            let (load, has_already) = (load(&peak), if slower.is_some() { 0.0 } else { load(&self.loads.now) });
            let limit = (ceiling * fabric.rate(link, level)).max(has_already);
            let lasting_limit = (self.lasting_ceiling * fabric.rate(link, level)).max(has_already);
            let stays_too_full =
                lasts && next.is_none() && fabric.link_load(link, &end) > lasting_limit * (1.0 + ROUNDING);
            (load > limit * (1.0 + ROUNDING) || stays_too_full).then_some((link, load))
        };
        let overloads: Vec<_> = fabric.network.link_ids().filter_map(overload).collect();
        if overloads.is_empty() { Ok(()) } else { Err(Obstacle::Overloads(overloads)) }
    }

    /// Whether the link is out of service between nodes that have no other way. Any path beats none, however full.
    pub fn mends_split(&self, link: LinkId) -> bool {
        let (fabric, graph) = (self.fabric, &self.fabric.graph);
        let parts = |with_it: bool| graph.component_count(|other| fabric.carries(other) || (with_it && other == link));
        !fabric.carries(link) && parts(true) < parts(false)
    }

    /// Whether all traffic still has a route, however full, while the whole round is out of service.
    pub fn keeps_routes(&self, round: &[LinkChange]) -> bool {
        self.has_way_around(&[], round) && self.loads.after(round.iter().map(|it| it.link).collect()).is_some()
    }

    /// The highest utilisation while this link is out of service.
    pub fn fullest_without(&self, link: LinkId) -> f64 {
        let (fabric, Some(peak)) = (self.fabric, self.loads.after(vec![link])) else { return f64::INFINITY };
        let others = fabric.network.link_ids().filter(|&other| other != link && fabric.carries(other));
        others
            .map(|link| self.link_load(link, &peak, |load| load.even) / fabric.rate(link, fabric.link(link).level))
            .fold(0.0, f64::max)
    }

    /// The load above the ceiling on all links together, in bit/s, once these links are in service too.
    pub fn overload_after(&self, returned: &[LinkChange]) -> f64 {
        let (fabric, links) = (self.fabric, returned.iter().map(|change| change.link).collect());
        let Some(loads) = self.loads.after(links) else { return f64::INFINITY };
        let overload = |link: LinkId| {
            let level = returned.iter().find(|it| it.link == link).map_or(fabric.link(link).level, |it| it.level);
            let level = if level.is_awake() { level } else { fabric.top(link) };
            (self.link_load(link, &loads, |load| load.even) - fabric.ceiling() * fabric.rate(link, level)).max(0.0)
        };
        fabric.network.link_ids().map(overload).sum()
    }

    /// Whether links that can be relied on still join all that they join now, also without routers that refuse transit.
    fn has_way_around(&self, woken: &[LinkId], round: &[LinkChange]) -> bool {
        let fabric = self.fabric;
        let leaves = |link| fabric.carries(link) && round.iter().any(|change| change.link == link && !change.outage);
        [true, false].into_iter().all(|any_link| {
            let counts =
                |link| (fabric.carries(link) || woken.contains(&link)) && (any_link || fabric.is_for_transit(link));
            fabric.graph.component_count(counts) == fabric.graph.component_count(|link| counts(link) && !leaves(link))
        })
    }

    /// Whether no cut would split the network while the whole round is out of service.
    pub fn stays_redundant(&self, round: &[LinkChange]) -> bool {
        let (fabric, is_usable) = (self.fabric, |link| self.fabric.is_usable(link));
        let stays = |link| is_usable(link) && fabric.carries(link) && round.iter().all(|change| change.link != link);
        SleepRule::KeepRedundant.check(&fabric.graph, is_usable, stays).is_ok()
    }

    /// Whether the sleep rule holds once the round's links have their new levels.
    pub fn keeps_sleep_rule(&self, round: &[LinkChange]) -> bool {
        let fabric = self.fabric;
        let sleeps = |link| round.iter().any(|change| change.link == link && !change.level.is_awake());
        let awake = |link| fabric.is_usable(link) && fabric.carries(link) && !sleeps(link);
        fabric.sleep_rule().check(&fabric.graph, |link| fabric.is_usable(link), awake).is_ok()
    }
}
