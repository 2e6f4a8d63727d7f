//! Whether some changes of links are safe together, in whatever order the links leave service and return.

use super::loads::{Loads, Traffic};
use crate::model::{Level, LinkId};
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
}

impl<'a> RoundCheck<'a> {
    pub fn new(fabric: &'a Fabric, traffic: &'a Traffic) -> Self {
        Self { fabric, loads: Loads::new(fabric, traffic) }
    }

    pub fn load(&self, link: LinkId) -> f64 {
        self.fabric.link_load(link, &self.loads.now)
    }

    /// Checks the `round` as if the `woken` links were in service at their top rate. No link may get more than `ceiling`
    /// times its rate, unless it has as much already.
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
        let peak = self.loads.peak(&states).ok_or(Obstacle::NoWayAround)?;
        let overload = |link: LinkId| {
            let (now, load) = (fabric.link(link).level, fabric.link_load(link, &peak));
            let next = round.iter().find(|change| change.link == link).map(|change| change.level);
            let limit = match next.or(woken.contains(&link).then(|| fabric.top(link))) {
                Some(next) if next.is_awake() && (next < now || !now.is_awake()) => ceiling * fabric.rate(link, next),
                _ => (ceiling * fabric.rate(link, now)).max(self.load(link)),
            };
            (load > limit * (1.0 + ROUNDING)).then_some((link, load))
        };
        let overloads: Vec<_> = fabric.network.link_ids().filter_map(overload).collect();
        if overloads.is_empty() { Ok(()) } else { Err(Obstacle::Overloads(overloads)) }
    }

    /// Whether all traffic still has a route, however full, while the whole round is out of service.
    pub fn keeps_routes(&self, round: &[LinkChange]) -> bool {
        self.has_way_around(&[], round) && self.loads.peak(&[round.iter().map(|it| it.link).collect()]).is_some()
    }

    /// The highest utilisation while this link is out of service.
    pub fn fullest_without(&self, link: LinkId) -> f64 {
        let (fabric, Some(peak)) = (self.fabric, self.loads.peak(&[vec![link]])) else { return f64::INFINITY };
        let others = fabric.network.link_ids().filter(|&other| other != link && fabric.carries(other));
        others
            .map(|link| fabric.link_load(link, &peak) / fabric.rate(link, fabric.link(link).level))
            .fold(0.0, f64::max)
    }

    /// Whether links that can be relied on still join all that they join now, also without routers that refuse transit.
    fn has_way_around(&self, woken: &[LinkId], round: &[LinkChange]) -> bool {
        let fabric = self.fabric;
        let leaves = |link| fabric.carries(link) && round.iter().any(|change| change.link == link && !change.outage);
        let is_transit =
            |link: LinkId| fabric.network.link(link).ends.iter().all(|end| !fabric.no_transit[end.node.index()]);
        [true, false].into_iter().all(|any_link| {
            let counts = |link| (fabric.carries(link) || woken.contains(&link)) && (any_link || is_transit(link));
            fabric.graph.component_count(counts) == fabric.graph.component_count(|link| counts(link) && !leaves(link))
        })
    }

    /// Whether the sleep rule holds once the round's links have their new levels.
    pub fn keeps_sleep_rule(&self, round: &[LinkChange]) -> bool {
        let fabric = self.fabric;
        let sleeps = |link| round.iter().any(|change| change.link == link && !change.level.is_awake());
        let awake = |link| fabric.is_usable(link) && fabric.carries(link) && !sleeps(link);
        fabric.sleep_rule().check(&fabric.graph, |link| fabric.is_usable(link), awake).is_ok()
    }
}
