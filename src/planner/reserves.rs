//! What each bundle must have room for beyond its own traffic.
//!
//! Plans and rollouts take a bundle for one link at its top rate, and never put more on it than it holds or than it
//! would carry with all links awake. What they cannot avoid is found here, and the controller wakes members for it.

use super::{Job, Reserve};
use crate::model::{BitRate, Demand, Forwarding, Level, LevelSet, LinkId, Survive};
use crate::rollout::steered;
use crate::routing::Problem;
use crate::routing::native::Events;

impl Job {
    pub(super) fn reserves(&self) -> Vec<Reserve> {
        if self.bundles.is_empty() {
            return Vec::new();
        }
        let (fabric, network) = (&self.fabric, &*self.fabric.network);
        let demand = |(&(from, to), &rate)| Demand { from, to, rate: BitRate::from_f64(rate) };
        let demands: Vec<_> = self.pairs.iter().zip(&self.forecast.rates).map(demand).collect();
        let allowed = |link| LevelSet::only(if fabric.is_usable(link) { fabric.top(link) } else { Level::ASLEEP });
        let problem = Problem {
            allowed: network.link_ids().map(allowed).collect(),
            background: self.forecast.background.iter().copied().map(BitRate::from_f64).collect(),
            costs: fabric.links.iter().flat_map(|link| link.cost).collect(),
            no_transit: fabric.no_transit.clone(),
            ..Problem::new(network, &demands)
        };
        let levels = fabric.levels();
        let events = Events::new(&problem, &levels);
        let may_go = |link: LinkId| match network.policy.survive {
            Survive::SingleCut => !self.bundles.contains(&(link, true)),
            Survive::None => levels[link.index()] < fabric.top(link),
        };
        let (worst, at_full_power) = (events.highest_loads(&may_go), events.loads_at_full_power());
        let present = match network.policy.forwarding {
            Forwarding::Native => events.no_failure().loads,
            _ => steered::loads(fabric, None, &self.forecast),
        };
        let share = 1.0 / (1.0 + self.rerouting_margin);
        let traffic = share * self.forecast.rates.iter().sum::<f64>();
        let after_loss = |link: LinkId| {
            let is_asked = network.policy.survive == Survive::SingleCut && !fabric.touches_shared_as(link);
            let event = (is_asked && may_go(link)).then(|| events.after(link))?;
            let rest = fabric.graph.components(|other| other != link && fabric.carries(other));
            let [near, far] = network.link(link).ends.each_ref().map(|end| rest[end.node.index()]);
            let at_top = network.link_ids().filter(|&other| levels[other.index()] == fabric.top(other));
            let rate = |other| fabric.rate(other, fabric.top(other)).max(1.0);
            let shares = at_top.map(|other| events.load(&event.loads, other) / rate(other));
            (near == far).then(|| share * shares.fold(0.0, f64::max))
        };
        let reserve = |&(link, _): &(LinkId, bool)| {
            let worst = worst[link.index()].max(events.load(&at_full_power, link));
            Reserve {
                extra: share * (worst - events.load(&present, link)).max(0.0),
                after_loss: after_loss(link),
                traffic,
            }
        };
        self.bundles.iter().map(reserve).collect()
    }
}
