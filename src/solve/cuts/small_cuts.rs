//! Small cuts: cuts of so few links that traffic may not get by while one of them retrains.
//!
//! Sleeping links wake at their top rate, and then the slowed ones speed up, slowest first. So a small cut has a way up if
//! its load fits without its slowest link. Unlike the other rules, this one can be met by putting a link to sleep.

use crate::model::{BitRate, Level, LinkId, Network};
use crate::solve::WarmStart;
use crate::solve::instance::Instance;
use crate::solve::rng::SeededRng;

#[derive(Clone, Debug)]
pub struct SmallCut {
    pub links: Vec<LinkId>,
    /// What the rates of the others must add up to while one link is out of service.
    pub load: BitRate,
}

/// The small cuts that a search keeps open. Rate steps are by link.
pub struct SmallCuts<'a> {
    instance: &'a Instance<'a>,
    by_link: Vec<Vec<&'a SmallCut>>,
}

impl SmallCut {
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

impl<'a> SmallCuts<'a> {
    /// Leaves out those that even the top rate steps do not open.
    pub fn new(instance: &'a Instance<'a>, warm: Option<&'a WarmStart>) -> Self {
        let mut kept = Self { instance, by_link: vec![Vec::new(); instance.link_count()] };
        for small_cut in warm.iter().flat_map(|warm| &warm.small_cuts) {
            if kept.is_open(small_cut, |link| instance.top(link)) {
                small_cut.links.iter().for_each(|link| kept.by_link[link.index()].push(small_cut));
            }
        }
        kept
    }

    /// The steps that it takes to check a link's small cuts.
    pub fn work(&self, link: LinkId) -> usize {
        2 * self.by_link[link.index()].len()
    }

    /// A small cut of this link that would be closed if the link had this rate step.
    pub fn closed(&self, link_steps: &[u8], link: LinkId, step: u8) -> Option<&'a SmallCut> {
        self.by_link[link.index()]
            .iter()
            .copied()
            .find(|small_cut| !self.is_open(small_cut, with(link_steps, link, step)))
    }

    /// A small change, chosen with some noise, that opens the small cut and that `may_try` accepts.
    pub fn remedy(
        &self,
        small_cut: &SmallCut,
        link_steps: &[u8],
        may_try: impl Fn(LinkId, u8) -> bool,
        rng: &mut SeededRng,
    ) -> Option<(LinkId, u8)> {
        let changes =
            small_cut.links.iter().flat_map(|&link| (0..=self.instance.top(link)).map(move |step| (link, step)));
        let opens =
            |&(link, step): &(LinkId, u8)| may_try(link, step) && self.is_open(small_cut, with(link_steps, link, step));
        let size = |(link, step): (LinkId, u8)| {
            let [old, new] = [link_steps[link.index()], step].map(|step| self.instance.step(link, step).cost);
            ((new - old).abs() as f64 * (0.5 + rng.exponential()), (link, step))
        };
        changes.filter(opens).map(size).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, change)| change)
    }

    fn is_open(&self, small_cut: &SmallCut, step_of: impl Fn(LinkId) -> u8) -> bool {
        let level = |link| self.instance.step(link, step_of(link)).level;
        small_cut.way_up(self.instance.problem.network, level).is_none_or(|way| way >= small_cut.load)
    }
}

fn with(link_steps: &[u8], link: LinkId, step: u8) -> impl Fn(LinkId) -> u8 {
    move |other| if other == link { step } else { link_steps[other.index()] }
}
