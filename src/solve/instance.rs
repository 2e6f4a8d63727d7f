//! A problem in the form that the inner loops want: integers, flat arrays, and only the states worth choosing.

use super::WarmStart;
use crate::model::{ArcId, BitRate, Duplex, Graph, Level, LinkId, NodeId, SleepRule, UNREACHABLE, Watts};
use crate::routing::Problem;

/// Bits per second, signed so that an overload is negative room.
pub type Flow = i64;
/// Nanowatts: sums of integers do not depend on their order.
pub type Cost = i64;

/// Rates are cut off here, at an exabit a second, so that no sum of them overflows.
pub const MOST_FLOW: Flow = 1 << 60;

pub struct Instance<'a> {
    pub problem: &'a Problem<'a>,
    pub graph: Graph,
    /// The demands of a rate above zero, by destination and then from the largest down.
    pub demands: Vec<ActiveDemand>,
    /// By node: the other end of each demand that starts or ends there.
    pub partners: Vec<Vec<Partner>>,
    /// By link: how many link-disjoint paths the sleep rule wants between its ends.
    pub paths_wanted: Vec<u8>,
    rate_steps: Vec<RateStep>,
    first_step: Vec<u32>,
    slot_mask: u32,
    /// By node; empty unless it is a destination.
    hops_to: Vec<Vec<u32>>,
}

/// A state of a link that is worth choosing. Both capacity and cost rise from each of a link's steps to the next, and
/// the solvers name a step by its position in that list.
#[derive(Clone, Copy, Debug)]
pub struct RateStep {
    pub level: Level,
    pub capacity: Flow,
    pub cost: Cost,
}

/// A demand that has traffic.
#[derive(Clone, Copy, Debug)]
pub struct ActiveDemand {
    /// The position in the problem's demands.
    pub index: usize,
    pub from: NodeId,
    pub to: NodeId,
    pub rate: Flow,
}

/// A node that another exchanges traffic with.
#[derive(Clone, Copy, Debug)]
pub struct Partner {
    pub node: NodeId,
    pub sent: Flow,
    pub received: Flow,
}

impl<'a> Instance<'a> {
    /// With a warm start, the costs include the price of leaving the running level.
    pub fn new(problem: &'a Problem<'a>, warm: Option<&WarmStart>) -> Self {
        let graph = Graph::new(problem.network);
        let usable = |link| problem.usable(link);
        let mut demands: Vec<_> = (problem.demands.iter().enumerate())
            .filter(|(_, demand)| demand.rate.0 > 0 && demand.from != demand.to)
            .map(|(index, demand)| ActiveDemand { index, from: demand.from, to: demand.to, rate: flow(demand.rate.0) })
            .collect();
        demands.sort_unstable_by_key(|demand| (demand.to, -demand.rate, demand.index));

        let mut hops_to = vec![Vec::new(); graph.node_count()];
        for demand in problem.demands {
            if hops_to[demand.to.index()].is_empty() {
                hops_to[demand.to.index()] = graph.distances(demand.to, usable);
            }
        }
        let bridges = graph.bridges(usable);
        let paths_wanted = (problem.network.link_ids())
            .map(|link| match problem.policy.sleep {
                _ if !usable(link) => 0,
                SleepRule::Never | SleepRule::Unrestricted => 0,
                SleepRule::KeepRedundant if !bridges[link.index()] => 2,
                SleepRule::KeepRedundant | SleepRule::KeepConnected => 1,
            })
            .collect::<Vec<u8>>();

        let (mut rate_steps, mut first_step) = (Vec::new(), vec![0]);
        for link in problem.network.link_ids() {
            let holds_together = bridges[link.index()] && paths_wanted[link.index()] > 0;
            let stays_awake = holds_together || problem.policy.sleep == SleepRule::Never;
            let [one_way, other_way] = [0, 1].map(|side| problem.background[link.arc(side).index()]);
            let background = flow(problem.policy.duplex.load(one_way, other_way).0);
            let is_open = |step: RateStep| step.capacity >= background && (step.level.is_awake() || !stays_awake);
            rate_steps.extend(steps(problem, link, warm, is_open));
            first_step.push(rate_steps.len() as u32);
        }
        let slot_mask = if problem.policy.duplex == Duplex::Shared { !1 } else { !0 };
        let partners = partners(graph.node_count(), &demands);
        Self { problem, graph, demands, partners, paths_wanted, rate_steps, first_step, slot_mask, hops_to }
    }

    pub fn node_count(&self) -> usize {
        self.graph.node_count()
    }

    pub fn link_count(&self) -> usize {
        self.graph.link_count()
    }

    pub fn links(&self) -> impl DoubleEndedIterator<Item = LinkId> + Clone + use<> {
        (0..self.link_count()).map(LinkId::new)
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + Clone + use<> {
        (0..self.node_count()).map(NodeId::new)
    }

    pub fn ends(&self, link: LinkId) -> [NodeId; 2] {
        [0, 1].map(|side| self.graph.tail(link.arc(side)))
    }

    /// Never empty.
    pub fn steps(&self, link: LinkId) -> &[RateStep] {
        &self.rate_steps[self.first_step[link.index()] as usize..self.first_step[link.index() + 1] as usize]
    }

    pub fn step(&self, link: LinkId, step: u8) -> RateStep {
        self.rate_steps[self.first_step[link.index()] as usize + usize::from(step)]
    }

    pub fn top(&self, link: LinkId) -> u8 {
        (self.first_step[link.index() + 1] - self.first_step[link.index()] - 1) as u8
    }

    pub fn raise_top_capacity(&mut self, link: LinkId, capacity: Flow) {
        let top = &mut self.rate_steps[self.first_step[link.index() + 1] as usize - 1];
        top.capacity = top.capacity.max(capacity.min(MOST_FLOW));
    }

    pub fn tops(&self) -> Vec<u8> {
        self.links().map(|link| self.top(link)).collect()
    }

    pub fn usable(&self, link: LinkId) -> bool {
        self.step(link, self.top(link)).level.is_awake()
    }

    pub fn cost(&self, link_steps: &[u8]) -> Cost {
        self.links().map(|link| self.step(link, link_steps[link.index()]).cost).sum()
    }

    pub fn is_shared(&self) -> bool {
        self.slot_mask != !0
    }

    /// The index at which an arc's load is counted: its own, or under shared duplex that of its link's first arc.
    pub fn load_slot(&self, arc: ArcId) -> usize {
        (arc.0 & self.slot_mask) as usize
    }

    /// The immovable load that competes with traffic on this arc.
    pub fn background(&self, arc: ArcId) -> Flow {
        let of = |arc: ArcId| flow(self.problem.background[arc.index()].0);
        of(arc) + if self.is_shared() { of(arc.reverse()) } else { 0 }
    }

    /// By node: the hop count to a demand's destination over the links that have not failed.
    pub fn hops_to(&self, destination: NodeId) -> &[u32] {
        &self.hops_to[destination.index()]
    }

    /// The longest path that the policy allows.
    pub fn hop_limit(&self, from: NodeId, to: NodeId) -> u32 {
        let extra = self.problem.policy.max_extra_hops;
        extra.map_or(UNREACHABLE, |extra| self.hops_to(to)[from.index()].saturating_add(extra))
    }
}

pub fn watts(cost: Cost) -> Watts {
    Watts(cost as f64 / 1e9)
}

fn flow(bps: u64) -> Flow {
    bps.min(MOST_FLOW as u64) as Flow
}

/// What the link costs and may carry at this level, on a warm start's terms.
pub fn rate_step(problem: &Problem, link: LinkId, level: Level, warm: Option<&WarmStart>) -> RateStep {
    let most_cost = Cost::MAX / 16 / problem.network.links.len() as Cost;
    let cost = |watts: Watts| ((watts.0 * 1e9).round() as Cost).clamp(0, most_cost);
    let (mut capacity, mut price) = (problem.capacity(link, level), 0);
    if let Some(warm) = warm
        && let Some(&running) = warm.plan.levels.get(link.index()).filter(|&&running| running != level)
    {
        let prices = if running.is_awake() && level.is_awake() { &warm.retune_price } else { &warm.change_price };
        price = prices.get(link.index()).copied().map_or(0, cost);
        if level != problem.allowed[link.index()].highest() {
            capacity = BitRate::from_f64(capacity.as_f64() / (1.0 + warm.headroom));
        }
    }
    RateStep {
        level,
        capacity: flow(capacity.0),
        cost: cost(problem.network.link_profile(link).link_watts(level)) + price,
    }
}

/// The top level, and below it each level that `is_open` and is cheaper than all above it.
pub fn steps(
    problem: &Problem,
    link: LinkId,
    warm: Option<&WarmStart>,
    is_open: impl Fn(RateStep) -> bool,
) -> Vec<RateStep> {
    let (allowed, step) = (problem.allowed[link.index()], |level| rate_step(problem, link, level, warm));
    let mut link_steps = vec![step(allowed.highest())];
    for step in allowed.iter().rev().skip(1).map(step) {
        if is_open(step) && step.cost < link_steps[link_steps.len() - 1].cost {
            // Headroom can leave a level with no more capacity than the running one below it.
            while link_steps.len() > 1 && link_steps[link_steps.len() - 1].capacity <= step.capacity {
                link_steps.pop();
            }
            link_steps.push(step);
        }
    }
    link_steps.reverse();
    link_steps
}

fn partners(nodes: usize, demands: &[ActiveDemand]) -> Vec<Vec<Partner>> {
    let mut partners = vec![Vec::new(); nodes];
    for demand in demands {
        partners[demand.from.index()].push(Partner { node: demand.to, sent: demand.rate, received: 0 });
        partners[demand.to.index()].push(Partner { node: demand.from, sent: 0, received: demand.rate });
    }
    for list in &mut partners {
        list.sort_by_key(|partner| partner.node);
        list.dedup_by(|later, kept| {
            let same = later.node == kept.node;
            if same {
                kept.sent = kept.sent.saturating_add(later.sent);
                kept.received = kept.received.saturating_add(later.received);
            }
            same
        });
        list.shrink_to_fit();
    }
    partners
}
