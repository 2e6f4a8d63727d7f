//! What each link may do and what that costs: the part of a search that never changes.

use std::sync::OnceLock;

use crate::model::{Graph, Level, LinkId, SleepRule, Survive};
use crate::routing::Problem;
use crate::routing::native::{Routes, Spf};
use crate::solve::WarmStart;
use crate::solve::instance::{Cost, rate_step, steps};

/// Loads may exceed limits by this share, for rounding. The judge allows more.
pub const ROUNDING: f64 = 1e-9;

pub struct Choices<'a> {
    pub problem: &'a Problem<'a>,
    pub graph: Graph,
    /// By link.
    pub links: Vec<LinkChoices>,
    /// The links that may either sleep or be awake.
    pub optional: Vec<LinkId>,
    /// What a broken rule adds to a total, more or less: it grows with the size of the fault.
    pub penalty: f64,
    pub full_power: Routes,
    /// The steps that routing everything afresh takes.
    pub routing_steps: usize,
    /// By link, and last for no failure: the links that full power overloads after its cut, with their loads.
    full_power_overloads: Vec<OnceLock<Vec<(LinkId, f64)>>>,
}

pub struct LinkChoices {
    /// Both capacity and cost rise from each to the next. Empty if the link cannot be awake.
    pub rates: Vec<Rate>,
    pub asleep: Cost,
    /// How many link-disjoint paths must join its ends while it sleeps.
    pub paths_wanted: u8,
    /// Whether those must avoid the nodes that are not for transit.
    pub for_transit: bool,
    /// Whether a plan must survive its cut.
    pub may_be_cut: bool,
}

#[derive(Clone, Copy)]
pub struct Rate {
    pub level: Level,
    /// In bit/s, with no failure.
    pub capacity: f64,
    pub cost: Cost,
}

impl<'a> Choices<'a> {
    pub fn new(problem: &'a Problem<'a>, warm: Option<&WarmStart>) -> Self {
        let (network, graph) = (problem.network, Graph::new(problem.network));
        let bridges = graph.bridges(|link| problem.usable(link));
        let transit_bridges = graph.bridges(|link| problem.usable(link) && problem.is_for_transit(link));
        let rule = problem.native_sleep_rule();
        let choices = |link: LinkId| {
            let rates = steps(problem, link, warm, |step| step.level.is_awake()).into_iter().map(|step| {
                let exact = problem.policy.max_utilization * network.link_profile(link).rate(step.level).as_f64();
                Rate {
                    level: step.level,
                    capacity: exact.min(step.capacity as f64) * (1.0 + ROUNDING),
                    cost: step.cost,
                }
            });
            LinkChoices {
                rates: rates.filter(|rate| rate.level.is_awake()).collect(),
                asleep: rate_step(problem, link, Level::ASLEEP, warm).cost,
                paths_wanted: if rule == SleepRule::KeepRedundant { 2 } else { 1 },
                for_transit: problem.is_for_transit(link),
                may_be_cut: problem.policy.survive == Survive::SingleCut && !bridges[link.index()],
            }
        };
        let is_optional = |&link: &LinkId| {
            let may_sleep = rule != SleepRule::Never && problem.allowed[link.index()].contains(Level::ASLEEP);
            may_sleep && problem.usable(link) && !bridges[link.index()] && !transit_bridges[link.index()]
        };
        let mut spf = Spf::new(graph.node_count());
        let full_power = Routes::new(problem, &graph, |link| problem.usable(link), &mut spf);
        let links: Vec<_> = network.link_ids().map(choices).collect();
        Self {
            problem,
            penalty: penalty(&links),
            links,
            optional: network.link_ids().filter(is_optional).collect(),
            graph,
            full_power,
            routing_steps: spf.steps,
            full_power_overloads: vec![OnceLock::new(); network.links.len() + 1],
        }
    }

    /// What counts against the link's rate, given loads by arc.
    #[inline]
    pub fn load(&self, loads: &[f64], link: LinkId) -> f64 {
        self.problem.policy.duplex.load(loads[link.arc(0).index()], loads[link.arc(1).index()])
    }

    /// The link's load at full power in this event, if that is over its limit and the link may take its top rate.
    /// Threads share what is worked out here, so it is not counted as any one's work.
    pub fn excused_load(&self, link: LinkId, cut: Option<LinkId>) -> Option<f64> {
        let overloads = self.full_power_overloads[cut.map_or(self.links.len(), LinkId::index)].get_or_init(|| {
            let (problem, mut loads) = (self.problem, self.full_power.loads().to_vec());
            if let Some(cut) = cut {
                self.full_power.loads_after(cut, &mut Spf::new(self.graph.node_count()), &mut loads);
            }
            let share = if cut.is_some() { 1.0 } else { problem.policy.max_utilization };
            let is_excused = |&(link, load): &(LinkId, f64)| {
                let profile = problem.network.link_profile(link);
                problem.allowed[link.index()].contains(profile.top())
                    && load > share * profile.rate(profile.top()).as_f64()
            };
            problem.network.link_ids().map(|link| (link, self.load(&loads, link))).filter(is_excused).collect()
        });
        let position = overloads.binary_search_by_key(&link, |overload| overload.0).ok()?;
        Some(overloads[position].1 * (1.0 + ROUNDING))
    }

    /// With each link in its cheapest state, whatever the rules.
    pub fn least_cost(&self) -> Cost {
        let cheapest = |link: &LinkChoices| link.rates.iter().map(|rate| rate.cost).fold(link.asleep, Cost::min);
        self.links.iter().map(cheapest).sum()
    }

    /// What an awake link's last step up costs on average, at these levels: from asleep, or from the rate below.
    pub fn mean_step(&self, levels: &[Level]) -> f64 {
        let step = |(link, level): (&LinkChoices, &Level)| {
            let position = link.rates.iter().position(|rate| rate.level == *level)?;
            let below = position.checked_sub(1).map_or(link.asleep, |below| link.rates[below].cost);
            Some((link.rates[position].cost - below).abs() as f64)
        };
        let steps: Vec<_> = self.links.iter().zip(levels).filter_map(step).collect();
        steps.iter().sum::<f64>() / steps.len().max(1) as f64
    }
}

/// Twice the mean of what a link can save, and at least a milliwatt.
fn penalty(links: &[LinkChoices]) -> f64 {
    let range = |link: &LinkChoices| link.rates.last().map_or(0, |top| (top.cost - link.asleep).abs()) as f64;
    (2.0 * links.iter().map(range).sum::<f64>() / links.len().max(1) as f64).max(1e6)
}
