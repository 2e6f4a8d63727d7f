//! When a plan is valid under native forwarding.

use super::events::Events;
use crate::model::{BitRate, Graph, Level, LinkId, SleepRule, Survive};
use crate::routing::{Problem, Violation};

impl Problem<'_> {
    /// The sleep rule that native forwarding comes to. A routing daemon needs a path to every router, and a link
    /// with no way around it does not survive its own cut.
    pub fn native_sleep_rule(&self) -> SleepRule {
        self.policy.sleep.min(match self.policy.survive {
            Survive::None => SleepRule::KeepConnected,
            Survive::SingleCut => SleepRule::KeepRedundant,
        })
    }

    /// Whether neither end of the link is a node that traffic avoids.
    pub fn is_for_transit(&self, link: LinkId) -> bool {
        self.network.link(link).ends.iter().all(|end| !self.no_transit[end.node.index()])
    }

    /// Checks the sleep rule among all nodes, and again without those that are not for transit: they may be about to stop.
    pub fn check_native_connectivity(&self, graph: &Graph, awake: impl Fn(LinkId) -> bool) -> Result<(), Violation> {
        let rule = self.native_sleep_rule();
        rule.check(graph, |link| self.usable(link), &awake)?;
        let transit = |link| self.is_for_transit(link);
        rule.check(graph, |link| transit(link) && self.usable(link), |link| transit(link) && awake(link))
    }

    /// The load on each link with no failure, if the levels keep every rule.
    pub(in crate::routing) fn check_native(&self, levels: &[Level]) -> Result<Vec<BitRate>, Violation> {
        let network = self.network;
        self.check_native_connectivity(&Graph::new(network), |link| levels[link.index()].is_awake())?;
        let events = Events::new(self, levels);
        if let Some(most) = self.policy.max_extra_hops
            && let Some(detour) = events.longest_detour().filter(|detour| detour.extra_hops() > most)
        {
            let [from, to] = [detour.from, detour.to].map(|node| &network.node(node).name);
            return Err(Violation::TooLong(format!("{from} -> {to}")));
        }
        let name = |link: LinkId| network.link(link).name.clone();
        let load = |loads: &[f64], link| BitRate::from_f64(events.load(loads, link));
        let no_failure = events.no_failure();
        if let Some(&link) = no_failure.overloaded.first() {
            let capacity = self.capacity(link, levels[link.index()]);
            return Err(Violation::Overload { link: name(link), load: load(&no_failure.loads, link), capacity });
        }
        if self.policy.survive == Survive::SingleCut {
            for event in events.cuts() {
                if let Some((cut, &link)) = event.cut.zip(event.overloaded.first()) {
                    let (load, rate) =
                        (load(&event.loads, link), network.link_profile(link).rate(levels[link.index()]));
                    return Err(Violation::OverloadAfterCut { cut: name(cut), link: name(link), load, rate });
                }
            }
        }
        Ok(network.link_ids().map(|link| load(&no_failure.loads, link)).collect())
    }
}
