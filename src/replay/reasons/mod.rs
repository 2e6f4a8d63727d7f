//! Why a link stayed at full power through a whole replay.
//!
//! What the file and the topology rule out comes first. The rest is judged at the moment when the network drew least:
//! the link is lowered there by one state, and the first rule that this breaks is the reason.

mod members;

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::cadence::Step;
use super::report::{Cause, Reason, Span};
use crate::model::{BitRate, Bundle, Demand, Forwarding, Graph, Level, LinkId, Network, SleepRule, Survive};
use crate::protocol::settings::Settings;
use crate::routing::native::{Event, Events};
use crate::routing::{Problem, Violation};

/// Watches a replay for the links that save nothing, and for the moment to judge them at.
pub struct Reasons<'a> {
    network: &'a Network,
    settings: &'a Settings,
    /// By link: whether it ever ended an interval in a state that draws less.
    saved: Vec<bool>,
    /// The traffic of each interval within `demand.peak_window`.
    window: VecDeque<(Timestamp, f64)>,
    /// The largest demand of the interval in which that was smallest.
    least_largest: Option<Demand>,
    /// Seconds since the start or the last gap.
    running: f64,
    lowest: Option<Lowest>,
}

struct Lowest {
    /// Watts, and then the window's peak traffic.
    rank: (f64, f64),
    step: Arc<Step>,
    levels: Vec<Level>,
    /// From the step's traffic to what plans were made for.
    scale: f64,
}

/// The network at its lowest, with the traffic that plans were made for.
struct Trial<'a> {
    problem: &'a Problem<'a>,
    graph: &'a Graph,
    levels: &'a [Level],
    events: Events<'a>,
    no_failure: Event,
    cuts: OnceCell<Vec<Event>>,
}

impl<'a> Reasons<'a> {
    pub fn new(network: &'a Network, settings: &'a Settings) -> Self {
        let saved = vec![false; network.links.len()];
        Self { network, settings, saved, window: VecDeque::new(), least_largest: None, running: 0.0, lowest: None }
    }

    pub fn watch(&mut self, step: &Arc<Step>, span: &Span) {
        let (network, settings) = (self.network, self.settings);
        let watts = |link: LinkId| network.link_profile(link).link_watts(span.levels[link.index()]).0;
        for (link, saved) in network.link_ids().zip(&mut self.saved) {
            *saved |= saves(network, link, span.levels[link.index()]);
        }
        self.window.retain(|&(time, _)| span.start.duration_since(time).unsigned_abs() <= settings.demand.peak_window);
        self.window.push_back((span.start, span.traffic_bps()));
        let peak = self.window.iter().map(|&(_, bps)| bps).fold(0.0, f64::max);
        let rank = (network.link_ids().map(watts).sum(), peak);
        let largest = step.interval.demands.iter().copied().max_by_key(|demand| demand.rate);
        self.least_largest = self.least_largest.into_iter().chain(largest).min_by_key(|demand| demand.rate);
        self.running += span.seconds;
        let may_save = self.running > settings.schedule.learn.as_secs_f64()
            && settings.stability.allows_saving(span.start, Duration::ZERO);
        if may_save && self.lowest.as_ref().is_none_or(|lowest| rank < lowest.rank) {
            let room = (1.0 + settings.demand.margin()) * (1.0 + settings.stability.hysteresis);
            let scale = room * peak / span.traffic_bps().max(1.0);
            self.lowest = Some(Lowest { rank, step: Arc::clone(step), levels: span.levels.clone(), scale });
        }
        if !step.gap.is_zero() {
            self.running = 0.0;
        }
    }

    /// By link; `None` for one that saved something.
    pub fn finish(self) -> Vec<Option<Reason>> {
        let (network, graph) = (self.network, Graph::new(self.network));
        let bridges = graph.bridges(|link| !network.link(link).failed);
        let demands = self.lowest.as_ref().map(|lowest| lowest.planned_demands(network)).unwrap_or_default();
        let problem = Problem::new(network, &demands);
        let trial = self.lowest.as_ref().map(|lowest| Trial::new(&problem, &graph, &lowest.levels));
        let largest = self.least_largest.filter(|_| !self.saved.contains(&true));
        let unsplit = largest.and_then(|demand| fits_no_path(&problem, &graph, demand));
        let bundles = network.bundles();
        let reason = |link: LinkId| {
            let bundle = bundles.iter().find(|bundle| bundle.members.contains(&link));
            let ruled_out = match bundle {
                Some(bundle) => members::ruled_out(&problem, &graph, bundle, link),
                None => ruled_out(network, link, bridges[link.index()]).or_else(|| unsplit.clone()),
            };
            ruled_out.unwrap_or_else(|| match &trial {
                Some(trial) => trial.judge(link, bundle),
                None => Cause::NoTime.with("no interval lay past `schedule.learn` and within `stability.windows`"),
            })
        };
        network.link_ids().map(|link| (!self.saved[link.index()]).then(|| reason(link))).collect()
    }
}

impl Lowest {
    /// With a trickle between the silent pairs where detours are limited, since that limit holds for them too.
    fn planned_demands(&self, network: &Network) -> Vec<Demand> {
        let scaled = |it: &Demand| Demand { rate: BitRate::from_f64(it.rate.as_f64() * self.scale), ..*it };
        let sources = network.node_ids().filter(|_| network.policy.max_extra_hops.is_some());
        let trickles = sources.flat_map(|from| network.node_ids().map(move |to| Demand { from, to, rate: BitRate(1) }));
        self.step.interval.demands.iter().map(scaled).chain(trickles.filter(|it| it.from != it.to)).collect()
    }
}

/// lowtide's own routes never split a demand, so one that is too large leaves the whole network to the routing daemon.
fn fits_no_path(problem: &Problem, graph: &Graph, Demand { from, to, rate }: Demand) -> Option<Reason> {
    let network = problem.network;
    let mut widths = vec![1.0; network.links.len()];
    network.bundles().iter().for_each(|bundle| widths[bundle.members[0].index()] = bundle.members.len() as f64);
    let capacity = |link: LinkId| problem.capacity(link, problem.allowed[link.index()].highest()).as_f64();
    let parts = graph.components(|link| capacity(link) * widths[link.index()] >= rate.as_f64());
    (network.policy.forwarding != Forwarding::Native && parts[from.index()] != parts[to.index()]).then(|| {
        let [from, to] = [from, to].map(|node| &network.node(node).name);
        Cause::NoPath.with(format!("{from} sends {rate} to {to}, which only `forwarding: native` can split"))
    })
}

fn saves(network: &Network, link: LinkId, level: Level) -> bool {
    let profile = network.link_profile(link);
    profile.link_watts(level).0 < profile.link_watts(profile.top()).0
}

/// The highest of the link's open levels that draws less than its top.
fn next_lower(network: &Network, link: LinkId) -> Option<Level> {
    network.open_levels(link).iter().rev().find(|&level| saves(network, link, level))
}

fn ruled_out(network: &Network, id: LinkId, is_bridge: bool) -> Option<Reason> {
    let (link, has_one_speed) = (network.link(id), network.link_profile(id).states.len() == 1);
    let may_split = network.policy.sleep == SleepRule::Unrestricted && network.policy.forwarding != Forwarding::Native;
    if let Some(node) = link.ends.iter().map(|end| network.node(end.node)).find(|node| !node.managed) {
        return Some(Cause::Unmanaged.with(format!("{} runs no agent, and both ends must change", node.name)));
    }
    Some(match next_lower(network, id) {
        None if link.pin.is_some() => Cause::Pinned.with("the file pins its state"),
        _ if is_bridge && !link.allow_outage && !may_split => {
            Cause::Bridge.with("it has no way around it, so any change would drop traffic")
        }
        None if has_one_speed && network.policy.sleep == SleepRule::Never => {
            Cause::OneSpeed.with("the policy lets no link sleep")
        }
        None => Cause::OneSpeed.with("no other state of its profile draws less"),
        Some(_) => return None,
    })
}

impl<'a> Trial<'a> {
    fn new(problem: &'a Problem<'a>, graph: &'a Graph, levels: &'a [Level]) -> Self {
        let events = Events::new(problem, levels);
        Self { problem, graph, levels, no_failure: events.no_failure(), events, cuts: OnceCell::new() }
    }

    fn judge(&self, link: LinkId, bundle: Option<&Bundle>) -> Reason {
        let found = match next_lower(self.problem.network, link) {
            _ if let Some(bundle) = bundle => self.against_one_fewer(bundle),
            Some(level) if level.is_awake() => self.against_slowing(link, level),
            _ => self.against_sleeping(link),
        };
        let rest =
            "no rule forbade less at the quietest time; bursts, the price of a change or the search's budget did";
        found.unwrap_or_else(|| Cause::NotWorthIt.with(rest))
    }

    /// A slower link changes no path, so the loads are those of the network as it stands.
    fn against_slowing(&self, link: LinkId, level: Level) -> Option<Reason> {
        let (rate, capacity) =
            (self.problem.network.link_profile(link).rate(level), self.problem.capacity(link, level));
        let load = |event: &Event| BitRate::from_f64(self.events.load(&event.loads, link));
        if load(&self.no_failure) > capacity {
            let load = load(&self.no_failure);
            return Some(Cause::TooBusy.with(format!("plans must allow for {load}, and {rate} may carry {capacity}")));
        }
        let cuts = self.cuts().iter().filter_map(|event| Some((event.cut?, event)));
        if let Some(&other) = cuts.clone().find(|&(cut, _)| cut == link).and_then(|(_, own)| own.overloaded.first()) {
            return Some(
                Cause::TooBusy.with(format!("while it retrains, its traffic would overload {}", self.name(other))),
            );
        }
        let survives = self.problem.policy.survive == Survive::SingleCut;
        let is_slowed = |link: LinkId| self.levels[link.index()] < self.problem.network.link_profile(link).top();
        let (cut, worst) = cuts.filter(|&(cut, _)| survives || is_slowed(cut)).max_by_key(|(_, event)| load(event))?;
        let (cut, load) = (self.name(cut), load(worst));
        (load > rate).then(|| match survives {
            true => Cause::CutToCover.with(format!("after a cut of {cut} it must carry {load}, which {rate} cannot")),
            false => Cause::WayAround.with(format!("while {cut} speeds up it must carry {load}, which {rate} cannot")),
        })
    }

    fn against_sleeping(&self, link: LinkId) -> Option<Reason> {
        let (policy, mut levels) = (self.problem.policy, self.levels.to_vec());
        levels[link.index()] = Level::ASLEEP;
        let asleep =
            |cause: Cause, what: &str| Some(cause.with(format!("it has no slower state, and asleep it would {what}")));
        let rule =
            if policy.forwarding == Forwarding::Native { self.problem.native_sleep_rule() } else { policy.sleep };
        match rule.check(self.graph, |link| self.problem.usable(link), |link| levels[link.index()].is_awake()) {
            Ok(()) => {}
            Err(Violation::Split) => return asleep(Cause::OneSpeed, "split the network, as the links beside it sleep"),
            Err(_) => return asleep(Cause::CutToCover, "let a single cut split the network"),
        }
        let events = Events::new(self.problem, &levels);
        let newly_overloaded = |event: &Event, before: &Event| {
            event.overloaded.iter().copied().find(|link| !before.overloaded.contains(link))
        };
        if let Some(other) = newly_overloaded(&events.no_failure(), &self.no_failure) {
            return asleep(Cause::TooBusy, &format!("put {} over its limit", self.name(other)));
        }
        if let Some(most) = policy.max_extra_hops
            && let Some(detour) = events.longest_detour().filter(|it| it.extra_hops() > most)
        {
            return asleep(
                Cause::Detour,
                &format!("add {} hops to a path, above `max_extra_hops`", detour.extra_hops()),
            );
        }
        let mut cuts = events.cuts().take(if policy.survive == Survive::SingleCut { usize::MAX } else { 0 });
        let (cut, other) = cuts.find_map(|event| {
            let before = self.cuts().iter().find(|before| before.cut == event.cut)?;
            event.cut.zip(newly_overloaded(&event, before))
        })?;
        asleep(Cause::CutToCover, &format!("let a cut of {} overload {}", self.name(cut), self.name(other)))
    }

    fn cuts(&self) -> &[Event] {
        self.cuts.get_or_init(|| self.events.cuts().collect())
    }

    fn name(&self, link: LinkId) -> &str {
        &self.problem.network.link(link).name
    }
}

#[cfg(test)]
mod tests;
