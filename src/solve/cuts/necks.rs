//! Necks: cuts of so few links that traffic may not get by while one of them retrains.
//!
//! Sleeping links wake at their top rate, and then the slowed ones speed up, slowest first. So a neck has a way up if
//! its load fits without its slowest link. Unlike the other rules, this one can be met by putting a link to sleep.

use crate::model::{BitRate, Level, LinkId, Network};
use crate::solve::WarmStart;
use crate::solve::dice::Dice;
use crate::solve::instance::Instance;

#[derive(Clone, Debug)]
pub struct Neck {
    pub links: Vec<LinkId>,
    /// What the rates of the others must add up to while one link is out of service.
    pub load: BitRate,
}

/// The necks that a search keeps open. Rungs are by link.
pub struct Necks<'a> {
    instance: &'a Instance<'a>,
    warm: Option<&'a WarmStart>,
    by_link: Vec<Vec<&'a Neck>>,
}

impl Neck {
    /// The rates of all links but one, with those that sleep at their top.
    pub fn way_around(&self, network: &Network, level_of: impl Fn(LinkId) -> Level, without: LinkId) -> BitRate {
        let rate = |&link: &LinkId| {
            let (profile, level) = (network.link_profile(link), level_of(link));
            profile.rate(if level.is_awake() { level } else { profile.top() }).0
        };
        BitRate(self.links.iter().filter(|&&link| link != without).map(rate).fold(0, u64::saturating_add))
    }

    /// The way around the slowest link that would need a speed-up, if any would.
    pub fn way_up(&self, network: &Network, level_of: impl Fn(LinkId) -> Level) -> Option<BitRate> {
        let is_slowed = |&link: &LinkId| {
            let level = level_of(link);
            level.is_awake() && level < network.link_profile(link).top() && network.link(link).pin.is_none()
        };
        let slowed = self.links.iter().copied().filter(is_slowed);
        let slowest = slowed.min_by_key(|&link| network.link_profile(link).rate(level_of(link)))?;
        Some(self.way_around(network, &level_of, slowest))
    }
}

impl<'a> Necks<'a> {
    /// Leaves out those that even the top rungs do not open.
    pub fn new(instance: &'a Instance<'a>, warm: Option<&'a WarmStart>) -> Self {
        let mut kept = Self { instance, warm, by_link: vec![Vec::new(); instance.link_count()] };
        for neck in warm.iter().flat_map(|warm| &warm.necks) {
            if kept.is_open(neck, |link| instance.top(link)) {
                neck.links.iter().for_each(|link| kept.by_link[link.index()].push(neck));
            }
        }
        kept
    }

    /// The steps that it takes to check a link's necks.
    pub fn work(&self, link: LinkId) -> usize {
        2 * self.by_link[link.index()].len()
    }

    /// A neck of this link that would be closed if the link had this rung.
    pub fn closed(&self, rungs: &[u8], link: LinkId, rung: u8) -> Option<&'a Neck> {
        self.by_link[link.index()].iter().copied().find(|neck| !self.is_open(neck, with(rungs, link, rung)))
    }

    /// A small change, chosen with some noise, that opens the neck and that `may_try` accepts.
    pub fn remedy(
        &self,
        neck: &Neck,
        rungs: &[u8],
        may_try: impl Fn(LinkId, u8) -> bool,
        dice: &mut Dice,
    ) -> Option<(LinkId, u8)> {
        let changes = neck.links.iter().flat_map(|&link| (0..=self.instance.top(link)).map(move |rung| (link, rung)));
        let opens = |&(link, rung): &(LinkId, u8)| may_try(link, rung) && self.is_open(neck, with(rungs, link, rung));
        let size = |(link, rung): (LinkId, u8)| {
            let [old, new] = [rungs[link.index()], rung].map(|rung| self.instance.rung(link, rung).cost);
            ((new - old).abs() as f64 * (0.5 + dice.exponential()), (link, rung))
        };
        changes.filter(opens).map(size).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, change)| change)
    }

    fn is_open(&self, neck: &Neck, rung_of: impl Fn(LinkId) -> u8) -> bool {
        let level = |link| self.instance.rung(link, rung_of(link)).level;
        let (Some(way), Some(warm)) = (neck.way_up(self.instance.problem.network, level), self.warm) else {
            return true;
        };
        let stays = || neck.links.iter().all(|&link| warm.plan.levels.get(link.index()) == Some(&level(link)));
        way >= neck.load && (way.as_f64() >= neck.load.as_f64() * (1.0 + warm.neck_headroom) || stays())
    }
}

fn with(rungs: &[u8], link: LinkId, rung: u8) -> impl Fn(LinkId) -> u8 {
    move |other| if other == link { rung } else { rungs[other.index()] }
}
