//! What least-cost routing does to links at given levels, with no failure and after each cut.

use std::cell::OnceCell;
use std::cmp::Reverse;

use super::{Routes, Spf};
use crate::model::{Bundle, Demand, Graph, Level, LinkId, NodeId};
use crate::routing::Problem;

/// Sums of the same shares in another order differ by far less than this part of themselves.
const ROUNDING: f64 = 1e-8;

/// The events that a plan is judged in. It heeds neither `forwarding` nor `survive`, so it serves for any plan.
///
/// Full power has every usable link of the problem awake. A link that is not usable counts as asleep.
/// A bundle is one next hop that splits evenly among its awake members, and a cut takes one of them.
pub struct Events<'a> {
    problem: &'a Problem<'a>,
    levels: &'a [Level],
    graph: Graph,
    bundles: Vec<Bundle>,
    planned: Routed,
    full_power: OnceCell<Routed>,
}

/// The routes over some of the links.
struct Routed {
    routes: Routes,
    /// By link.
    awake: Vec<bool>,
    is_next_hop: Vec<bool>,
}

/// The network with no failure, or just after a cut.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub cut: Option<LinkId>,
    /// By arc, in bit/s.
    pub loads: Vec<f64>,
    /// Whether nodes that full power would join in this event have no path.
    pub splits: bool,
    /// The links that are over their limit, but for those at their top rate that full power would load as much.
    pub overloaded: Vec<LinkId>,
}

/// How a plan fares under all single cuts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CutSummary {
    /// The awake links that have a way around them at full power.
    pub cuts: usize,
    /// Those whose loss splits the network or overloads a link.
    pub uncovered: Vec<LinkId>,
    /// How many of these split it.
    pub splitting: usize,
    pub worst: Option<WorstCut>,
}

/// The cut after which some link is fullest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WorstCut {
    pub cut: LinkId,
    pub fullest: LinkId,
    /// That link's load over its rate.
    pub utilization: f64,
}

/// A demand's longest path, and its longest at full power.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Detour {
    pub from: NodeId,
    pub to: NodeId,
    pub hops: u32,
    pub full_power_hops: u32,
}

impl<'a> Events<'a> {
    /// `levels` is by link.
    pub fn new(problem: &'a Problem<'a>, levels: &'a [Level]) -> Self {
        let graph = Graph::new(problem.network);
        let awake = |link: LinkId| levels[link.index()].is_awake() && problem.usable(link);
        let bundles = problem.network.bundles();
        let planned = Routed::new(problem, &graph, &bundles, &awake);
        Self { problem, levels, graph, bundles, planned, full_power: OnceCell::new() }
    }

    pub fn no_failure(&self) -> Event {
        self.event(None)
    }

    pub fn after(&self, cut: LinkId) -> Event {
        self.event(Some(cut))
    }

    /// The links that are above `max_utilization` with no failure, whether or not full power excuses that.
    pub fn above_policy(&self) -> Vec<LinkId> {
        let limit = |link| self.problem.policy.max_utilization * self.rate(link) * (1.0 + ROUNDING);
        let loads = self.loads(&self.planned, None);
        self.awake_links().filter(|&link| self.load(&loads, link) > limit(link)).collect()
    }

    /// The loss of each awake link that is no bridge at full power. Each is worked out as it is asked for.
    pub fn cuts(&self) -> impl Iterator<Item = Event> {
        let usable = |link| self.problem.usable(link);
        let is_next_hop = self.problem.network.next_hop_links(&self.bundles, usable);
        let bridges = self.graph.bridges(|link| is_next_hop[link.index()]);
        let is_bridge = move |&link: &LinkId| self.next_hop_lost(&usable, link).is_some_and(|it| bridges[it.index()]);
        self.awake_links().filter(move |link| !is_bridge(link)).map(|link| self.event(Some(link)))
    }

    /// By link: the most that it carries with no failure, or after the loss of any one of the chosen links.
    pub fn highest_loads(&self, may_go: &dyn Fn(LinkId) -> bool) -> Vec<f64> {
        let mut highest = vec![0.0_f64; self.levels.len()];
        for cut in self.awake_links().filter(|&link| may_go(link)).map(Some).chain([None]) {
            let loads = self.loads(&self.planned, cut);
            let links = self.problem.network.link_ids().zip(&mut highest);
            links.for_each(|(link, highest)| *highest = highest.max(self.load(&loads, link)));
        }
        highest
    }

    /// By arc, with no failure.
    pub fn loads_at_full_power(&self) -> Vec<f64> {
        self.loads(self.full_power(), None)
    }

    /// Whether any of [`Events::cuts`] breaks the rule. It works out no more of them than it must.
    pub fn has_uncovered_cut(&self) -> bool {
        // The loss of one member can take a whole bundle down, which the shortcuts below do not see.
        if !self.bundles.is_empty() {
            return self.cuts().any(|event| event.breaks_rule());
        }
        let (graph, loads) = (&self.graph, self.planned.routes.loads());
        let (is_awake, is_usable) = (|link| self.is_awake(link), |link| self.problem.usable(link));
        let (bridges, bridges_now) = (graph.bridges(is_usable), graph.bridges(is_awake));
        let mut cuts: Vec<_> = self.awake_links().filter(|link| !bridges[link.index()]).collect();
        let is_split = graph.component_count(is_awake) != graph.component_count(is_usable);
        if cuts.iter().any(|link| is_split || bridges_now[link.index()]) {
            return true;
        }
        // A cut moves only the traffic that crossed the link, so no other link gains more than that.
        let moved = |link: LinkId| loads[link.arc(0).index()] + loads[link.arc(1).index()];
        let least_room = self.awake_links().map(|it| self.rate(it) - self.load(loads, it)).fold(f64::MAX, f64::min);
        cuts.retain(|&link| moved(link) > least_room);
        cuts.sort_by(|&a, &b| moved(b).total_cmp(&moved(a)));
        cuts.into_iter().any(|cut| !self.overloaded(&self.loads(&self.planned, Some(cut)), Some(cut)).is_empty())
    }

    pub fn cut_summary(&self) -> CutSummary {
        let mut summary = CutSummary::default();
        for event in self.cuts() {
            let Some(cut) = event.cut else { continue };
            summary.cuts += 1;
            summary.splitting += usize::from(event.splits);
            summary.uncovered.extend(event.breaks_rule().then_some(cut));
            for link in self.awake_links() {
                let utilization = self.load(&event.loads, link) / self.rate(link);
                if utilization > summary.worst.map_or(0.0, |worst| worst.utilization) {
                    summary.worst = Some(WorstCut { cut, fullest: link, utilization });
                }
            }
        }
        summary
    }

    /// The demand whose path has grown by the most hops, with no failure. `None` if none has grown.
    pub fn longest_detour(&self) -> Option<Detour> {
        let detours = self.problem.demands.iter().map(|&Demand { from, to, .. }| Detour {
            from,
            to,
            hops: self.planned.routes.hops(from, to),
            full_power_hops: self.full_power().routes.hops(from, to),
        });
        detours.filter(|detour| detour.extra_hops() > 0).min_by_key(|detour| Reverse(detour.extra_hops()))
    }

    /// What counts against the link's rate, given loads by arc.
    pub fn load(&self, loads: &[f64], link: LinkId) -> f64 {
        self.problem.policy.duplex.load(loads[link.arc(0).index()], loads[link.arc(1).index()])
    }

    fn event(&self, cut: Option<LinkId>) -> Event {
        let loads = self.loads(&self.planned, cut);
        let parts = |awake: &dyn Fn(LinkId) -> bool| {
            let left = self.problem.network.next_hop_links(&self.bundles, |link| awake(link) && Some(link) != cut);
            self.graph.component_count(|link| left[link.index()])
        };
        let splits = parts(&|link| self.is_awake(link)) != parts(&|link| self.problem.usable(link));
        Event { cut, splits, overloaded: self.overloaded(&loads, cut), loads }
    }

    fn overloaded(&self, loads: &[f64], cut: Option<LinkId>) -> Vec<LinkId> {
        let share = if cut.is_some() { 1.0 } else { self.problem.policy.max_utilization };
        let at_full_power = OnceCell::new();
        let is_overloaded = |&link: &LinkId| {
            let exceeds = |limit: f64| self.load(loads, link) > limit * (1.0 + ROUNDING);
            exceeds(share * self.rate(link))
                && (self.levels[link.index()] != self.problem.network.link_profile(link).top()
                    || exceeds(self.load(at_full_power.get_or_init(|| self.loads(self.full_power(), cut)), link)))
        };
        self.awake_links().filter(is_overloaded).collect()
    }

    fn full_power(&self) -> &Routed {
        let usable = |link| self.problem.usable(link);
        self.full_power.get_or_init(|| Routed::new(self.problem, &self.graph, &self.bundles, &usable))
    }

    fn loads(&self, routed: &Routed, cut: Option<LinkId>) -> Vec<f64> {
        let (mut loads, awake) = (routed.routes.loads().to_vec(), |link: LinkId| routed.awake[link.index()]);
        if let Some(lost) =
            cut.and_then(|cut| self.next_hop_lost(&awake, cut)).filter(|it| routed.is_next_hop[it.index()])
        {
            routed.routes.loads_after(lost, &mut Spf::new(self.graph.node_count()), &mut loads);
        }
        loads.iter_mut().for_each(|load| *load = load.max(0.0));
        for bundle in &self.bundles {
            bundle.share_out(self.problem.network, &mut loads, |link| awake(link) && Some(link) != cut);
        }
        loads
    }

    /// `None` for a member whose bundle stays up without it.
    fn next_hop_lost(&self, awake: &dyn Fn(LinkId) -> bool, cut: LinkId) -> Option<LinkId> {
        let Some(bundle) = self.bundles.iter().find(|bundle| bundle.members.contains(&cut)) else { return Some(cut) };
        (!bundle.is_up(|link| awake(link) && link != cut)).then_some(bundle.members[0])
    }

    fn is_awake(&self, link: LinkId) -> bool {
        self.levels[link.index()].is_awake() && self.problem.usable(link)
    }

    fn awake_links(&self) -> impl Iterator<Item = LinkId> {
        self.problem.network.link_ids().filter(|&link| self.is_awake(link))
    }

    fn rate(&self, link: LinkId) -> f64 {
        self.problem.network.link_profile(link).rate(self.levels[link.index()]).as_f64()
    }
}

impl Routed {
    fn new(problem: &Problem, graph: &Graph, bundles: &[Bundle], awake: &dyn Fn(LinkId) -> bool) -> Self {
        let is_next_hop = problem.network.next_hop_links(bundles, awake);
        let routes = Routes::new(problem, graph, |link| is_next_hop[link.index()], &mut Spf::new(graph.node_count()));
        Self { routes, awake: problem.network.link_ids().map(awake).collect(), is_next_hop }
    }
}

impl Event {
    pub fn breaks_rule(&self) -> bool {
        self.splits || !self.overloaded.is_empty()
    }
}

impl Detour {
    pub fn extra_hops(&self) -> u32 {
        self.hops.saturating_sub(self.full_power_hops)
    }
}
