//! Whether a state is fit to stay in: it carries the forecast, keeps the sleep rule and has a safe way back up.

use crate::demand::Matrix;
use crate::model::{LinkId, Network, NodeId};
use crate::planner::Job;
use crate::rollout::steered::{self, Drainable, Rollout, SmallCuts};
use crate::rollout::{Fabric, Target};
use crate::routing::steered::Flow;
use crate::solve::SmallCut;

/// The share of the gap between the present traffic and the forecast that the way up must also allow for.
const WAY_UP_CAUTION: f64 = 0.7;
/// Traffic that is at its peak may still be climbing, so its way up must allow for this much more.
const CLIMB: f64 = 0.1;

/// The traffic that states are judged by. A new plan is made for more, which is the hysteresis.
pub struct PlanningLoads {
    /// What a state must carry: the present traffic, and the forecast less the hysteresis.
    pub needed: Matrix,
    /// The same for the routes that are in force, whose loads need no margin.
    pub carried: Matrix,
    /// Under which the way up must be open. Speed-ups start before the peak arrives, so this is not the forecast.
    pub way_up: Matrix,
    pub small_cuts: SmallCuts,
    /// The small cuts under the present traffic.
    pub cuts_now: Vec<SmallCut>,
    /// By link, under the present traffic.
    pub drainable: Vec<Drainable>,
}

pub enum Fault {
    Outgrown(LinkId),
    SleepRule,
    NoWayUp(LinkId),
    /// Toward this node. An interrupted rollout or a repair can leave one behind.
    LongDetour(NodeId),
}

impl PlanningLoads {
    pub fn new(job: &Job) -> Self {
        let (current, forecast, hysteresis) = (&job.current, &job.forecast, job.stability.hysteresis);
        let room = 1.0 + hysteresis;
        let nearness_to_peak = current.rates.iter().sum::<f64>() / forecast.rates.iter().sum::<f64>().max(1.0);
        let growth = room.max((room + CLIMB) * nearness_to_peak);
        let small_cuts = SmallCuts::of(&job.fabric);
        let cuts_now = small_cuts.under(&job.fabric, current);
        Self {
            needed: carried(current, forecast, hysteresis, 0.0),
            carried: carried(current, forecast, hysteresis, job.rerouting_margin),
            way_up: mix(current, forecast, |now, peak| (now * growth).max(now + WAY_UP_CAUTION * (peak - now))),
            drainable: steered::drainable(&job.fabric, &cuts_now),
            small_cuts,
            cuts_now,
        }
    }

    pub fn fault(&self, fabric: &Fabric) -> Option<Fault> {
        if let Some(link) = outgrown(fabric, &self.carried) {
            return Some(Fault::Outgrown(link));
        }
        if !fabric.keeps_sleep_rule() {
            return Some(Fault::SleepRule);
        }
        self.stuck(fabric).first().copied().map(Fault::NoWayUp).or_else(|| long_detour(fabric).map(Fault::LongDetour))
    }

    /// Speeds links of the target up until every one has a safe way to the top, or it is no longer `worthwhile`: a few
    /// links by one level in each of the `stepwise_rounds`, and then all that are still stuck to the top.
    /// Returns those that had none at first, the fullest first.
    pub fn open_way_up(
        &self,
        fabric: &Fabric,
        target: &mut Target,
        stepwise_rounds: usize,
        worthwhile: impl Fn(&Target) -> bool,
    ) -> Vec<LinkId> {
        let (mut state, traffic) = (fabric.clone(), &self.way_up);
        for (flow, table) in state.flows.iter_mut().zip(target.tables.iter().flatten()) {
            flow.table.clone_from(table);
        }
        let loads = by_link(&state, &steered::loads(&state, None, traffic));
        let mut at_first = None;
        for round in 0..=stepwise_rounds {
            state.links.iter_mut().zip(&target.levels).for_each(|(link, &level)| link.level = level);
            let mut stuck = self.stuck(&state);
            if stuck.is_empty() {
                break;
            }
            let utilization = |link: &LinkId| loads[link.index()] / state.rate(*link, state.link(*link).level);
            stuck.sort_by(|a, b| utilization(b).total_cmp(&utilization(a)));
            let count = if round < stepwise_rounds { stuck.len().div_ceil(4) } else { stuck.len() };
            for &link in &stuck[..count] {
                let view = state.link(link);
                let next = view.allowed.iter().find(|&level| level > view.level && round < stepwise_rounds);
                target.levels[link.index()] = next.unwrap_or(state.top(link));
            }
            at_first.get_or_insert(stuck);
            if !worthwhile(target) {
                break;
            }
        }
        at_first.unwrap_or_default()
    }

    /// The slowed links that no safe order brings back to the top, leaving out those that no plan could help.
    fn stuck(&self, fabric: &Fabric) -> Vec<LinkId> {
        let rollout = Rollout::new(Target::full_power(fabric)).knowing(&self.small_cuts);
        if rollout.unfinished(fabric).all(|link| !fabric.link(link).level.is_awake()) {
            return Vec::new();
        }
        let end = rollout.clone().rehearse(fabric.clone(), &self.way_up).fabric;
        let bridges = fabric.bridges();
        let is_hopeless = |link: LinkId| {
            bridges[link.index()]
                || self.drainable[link.index()] == Drainable::Never
                || fabric.network.link(link).pin.is_some()
        };
        rollout.unfinished(&end).filter(|&link| !is_hopeless(link)).collect()
    }
}

impl Fault {
    pub fn describe(&self, network: &Network) -> String {
        match *self {
            Self::Outgrown(link) => format!("traffic outgrew {}", network.link(link).name),
            Self::LongDetour(to) => {
                format!("a route to {} was longer than max_extra_hops allows", network.node(to).name)
            }
            Self::SleepRule => "the sleep rule was no longer met".into(),
            Self::NoWayUp(link) => format!("traffic was closing the safe way up for {}", network.link(link).name),
        }
    }
}

/// What the routes in force must carry: the present traffic, and the forecast less the hysteresis, both without the
/// margin that an estimate has for new routes.
pub fn carried(current: &Matrix, forecast: &Matrix, hysteresis: f64, rerouting_margin: f64) -> Matrix {
    mix(current, forecast, |now, peak| now.max(peak / (1.0 + hysteresis)) / (1.0 + rerouting_margin))
}

fn mix(current: &Matrix, forecast: &Matrix, rate: impl Fn(f64, f64) -> f64) -> Matrix {
    Matrix {
        rates: current.rates.iter().zip(&forecast.rates).map(|(&now, &peak)| rate(now, peak)).collect(),
        background: forecast.background.clone(),
    }
}

/// A link that this traffic would load beyond the policy's limit.
pub fn outgrown(fabric: &Fabric, traffic: &Matrix) -> Option<LinkId> {
    let loads = by_link(fabric, &steered::loads(fabric, None, traffic));
    let is_over = |&link: &LinkId| loads[link.index()] > fabric.capacity(link, fabric.link(link).level) + 1.0;
    fabric.network.link_ids().filter(|&link| fabric.is_usable(link)).find(is_over)
}

/// From loads by arc to those that count against each link.
pub fn by_link(fabric: &Fabric, loads: &[f64]) -> Vec<f64> {
    fabric.network.link_ids().map(|link| fabric.link_load(link, loads)).collect()
}

pub fn scaled(traffic: &Matrix, factor: f64) -> Matrix {
    let scale = |values: &[f64]| values.iter().map(|value| value * factor).collect();
    Matrix { rates: scale(&traffic.rates), background: scale(&traffic.background) }
}

/// The destination of a route that is longer than the policy allows.
fn long_detour(fabric: &Fabric) -> Option<NodeId> {
    let (extra, graph) = (fabric.network.policy.max_extra_hops?, &*fabric.graph);
    let too_long = |flows: &&[Flow]| {
        let fewest = graph.distances(flows[0].to, |link| fabric.is_usable(link));
        flows.iter().any(|flow| {
            let hops = |source: NodeId| flow.table.path(source, graph).count() as u32;
            flow.sources.iter().any(|&(source, _)| hops(source) > fewest[source.index()].saturating_add(extra))
        })
    };
    fabric.flows.chunk_by(|a, b| a.to == b.to).find(too_long).map(|flows| flows[0].to)
}
