//! Links that are the members of one LAG, and so one next hop.

use std::collections::HashMap;

use super::{BitRate, Level, Link, LinkId, Network, Policy, Profile, ProfileId, SleepRule, Survive};

/// Its members join the same two nodes, with one cost and one top rate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bundle {
    pub name: String,
    /// In the order of the links; never empty.
    pub members: Vec<LinkId>,
    /// With fewer members awake it carries nothing. At least one.
    pub min_links: usize,
}

/// A network as routing sees it: each bundle is one link, with a profile of its own.
#[derive(Debug)]
pub struct Joined {
    pub network: Network,
    /// Each with the link that it has become. Its members are links of the original.
    pub bundles: Vec<(LinkId, Bundle)>,
    /// By link of the original: the link that it is, or is a part of.
    pub links: Vec<LinkId>,
}

/// How many members a bundle needs under a policy.
#[derive(Clone, Copy, Debug)]
pub struct BundleSize {
    pub policy: Policy,
    /// What each member adds, in bit/s.
    pub member_rate: f64,
    pub min_links: usize,
    /// The members that can be awake.
    pub usable: usize,
    /// Whether it is the only way between its ends, or under `single_cut` the only one with room for its traffic.
    pub is_vital: bool,
}

impl Bundle {
    /// What its ends are called where it counts as one link.
    pub fn port_name(bundle: &str) -> String {
        format!("bundle {bundle}")
    }

    /// Whether enough of its members are awake for it to carry traffic.
    pub fn is_up(&self, awake: impl Fn(LinkId) -> bool) -> bool {
        self.members.iter().filter(|&&member| awake(member)).count() >= self.min_links
    }

    /// Splits what its members carry together evenly among the awake ones. `loads` is by arc.
    pub fn share_out(&self, network: &Network, loads: &mut [f64], awake: impl Fn(LinkId) -> bool) {
        let count = self.members.iter().filter(|&&member| awake(member)).count().max(1);
        for end in &network.link(self.members[0]).ends {
            let arcs = || self.members.iter().filter_map(|&member| network.arc_from(end.node, member));
            let share = arcs().map(|arc| loads[arc.index()]).sum::<f64>() / count as f64;
            arcs().for_each(|arc| loads[arc.index()] = if awake(arc.link()) { share } else { 0.0 });
        }
    }
}

impl BundleSize {
    /// The fewest awake members, whatever the traffic.
    pub fn least(&self) -> usize {
        let is_redundant = self.policy.survive == Survive::SingleCut || self.policy.sleep == SleepRule::KeepRedundant;
        let least = self.min_links + usize::from(is_redundant && self.is_vital);
        if self.policy.sleep == SleepRule::Never { self.usable } else { least.min(self.usable) }
    }

    /// The rate of the one link that plans take this many members for. Under `single_cut`, what the policy lets that
    /// link carry also fits on one member fewer.
    pub fn rate(&self, awake: usize) -> f64 {
        let (members, covers_cut) = (awake as f64, self.policy.survive == Survive::SingleCut && awake > self.min_links);
        let after_cut = if covers_cut { (members - 1.0) / self.policy.max_utilization } else { members };
        self.member_rate * members.min(after_cut)
    }

    /// The fewest members that hold `load` within the policy and `worst` within their rate, or else all.
    pub fn needed(&self, load: f64, worst: f64) -> usize {
        let fits = |&awake: &usize| load <= self.rate(awake) * self.policy.max_utilization && worst <= self.rate(awake);
        (self.least()..self.usable).find(fits).unwrap_or(self.usable)
    }
}

impl Network {
    /// By link: whether routing counts it as a next hop. A bundle that is up is one, in the place of its first member.
    pub fn next_hop_links(&self, bundles: &[Bundle], awake: impl Fn(LinkId) -> bool) -> Vec<bool> {
        let mut routed: Vec<_> = self.link_ids().map(|id| self.link(id).bundle.is_none() && awake(id)).collect();
        bundles.iter().for_each(|bundle| routed[bundle.members[0].index()] = bundle.is_up(&awake));
        routed
    }

    /// Each bundle takes the place of its first member, and is pinned to the rate of all that can be awake.
    pub fn join_bundles(mut self) -> Joined {
        let mut places: Vec<_> = self.link_ids().collect();
        let mut bundles = Vec::new();
        for bundle in self.bundles() {
            let (first, profile) = (bundle.members[0], self.link_profile(bundle.members[0]));
            let usable = bundle.members.iter().filter(|&&id| self.open_levels(id).highest().is_awake()).count();
            let rate = BitRate::from_f64(profile.rate(profile.top()).as_f64() * usable.max(1) as f64);
            let (retrain, retrain_timeout) = (profile.retrain, profile.retrain_timeout);
            let mut ends = self.link(first).ends.clone();
            ends.iter_mut().for_each(|end| end.port = Bundle::port_name(&bundle.name));
            self.links[first.index()] = Link {
                cost: self.link(first).cost,
                pin: Some(Level(1)),
                failed: usable < bundle.min_links,
                ..Link::new(&bundle.name, ends, ProfileId::new(self.profiles.len()))
            };
            self.profiles.push(Profile { retrain, retrain_timeout, ..Profile::new(&bundle.name, 0.0, &[(rate, 0.0)]) });
            bundle.members.iter().for_each(|member| places[member.index()] = first);
            bundles.push(bundle);
        }
        let mut links = Vec::with_capacity(places.len());
        for (index, (link, place)) in std::mem::take(&mut self.links).into_iter().zip(places).enumerate() {
            if place.index() == index {
                links.push(LinkId::new(self.links.len()));
                self.links.push(link);
            } else {
                links.push(links[place.index()]);
            }
        }
        let bundles = bundles.into_iter().map(|bundle| (links[bundle.members[0].index()], bundle)).collect();
        Joined { network: self, bundles, links }
    }

    /// In the order of their first members.
    pub fn bundles(&self) -> Vec<Bundle> {
        let (mut bundles, mut indices) = (Vec::<Bundle>::new(), HashMap::new());
        for (id, link) in self.link_ids().zip(&self.links) {
            let Some(name) = &link.bundle else { continue };
            let index = *indices.entry(name).or_insert(bundles.len());
            if index == bundles.len() {
                bundles.push(Bundle { name: name.clone(), members: Vec::new(), min_links: 1 });
            }
            bundles[index].members.push(id);
            bundles[index].min_links = bundles[index].min_links.max(link.min_links as usize);
        }
        bundles
    }
}
