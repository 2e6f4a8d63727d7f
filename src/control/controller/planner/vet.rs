//! Whether a state is fit to stay in: it carries the forecast, keeps the sleep rule and has a safe way back up.

use crate::demand::Matrix;
use crate::model::{Level, LinkId, Network};
use crate::rollout::{self, Fabric, Rollout, Target};

/// How often [`Outlook::secure`] speeds up only some of the stuck links before it takes them all to the top.
const GENTLE_ROUNDS: usize = 6;

/// The traffic that states are judged by.
pub struct Outlook<'a> {
    forecast: &'a Matrix,
    /// The way up must be open under this for a state to be entered, and under the lesser one for it to be kept.
    entering: Matrix,
    staying: Matrix,
}

pub enum Fault {
    Outgrown(LinkId),
    SleepRule,
    NoWayUp(LinkId),
}

impl<'a> Outlook<'a> {
    pub fn new(current: &Matrix, forecast: &'a Matrix, hysteresis: f64) -> Self {
        let toward_forecast = |share: f64, room: f64| {
            let mix = |now: &[f64], peak: &[f64]| {
                now.iter().zip(peak).map(|(now, peak)| (now + share * (peak - now)) * (1.0 + room)).collect()
            };
            Matrix {
                rates: mix(&current.rates, &forecast.rates),
                background: mix(&current.background, &forecast.background),
            }
        };
        Self {
            forecast,
            entering: toward_forecast(0.3, hysteresis * 1.0),
            staying: toward_forecast(0.0, hysteresis * 0.5),
        }
    }

    pub fn fault(&self, fabric: &Fabric) -> Option<Fault> {
        let loads = by_link(fabric, &rollout::loads(fabric, None, self.forecast));
        let is_outgrown = |&link: &LinkId| loads[link.index()] > capacity(fabric, link, fabric.link(link).level) + 1.0;
        if let Some(link) = fabric.network.link_ids().filter(|&link| fabric.is_usable(link)).find(is_outgrown) {
            return Some(Fault::Outgrown(link));
        }
        if !fabric.keeps_sleep_rule() {
            return Some(Fault::SleepRule);
        }
        stuck(fabric, &self.staying).first().copied().map(Fault::NoWayUp)
    }

    /// Speeds links of the target up until every one has a safe way to the top.
    /// Returns those that had none at first, the fullest first.
    pub fn secure(&self, fabric: &Fabric, target: &mut Target) -> Vec<LinkId> {
        let mut state = fabric.clone();
        for (flow, table) in state.flows.iter_mut().zip(target.tables.iter().flatten()) {
            flow.table.clone_from(table);
        }
        let loads = by_link(&state, &rollout::loads(&state, None, &self.entering));
        let mut at_first = None;
        for round in 0..=GENTLE_ROUNDS {
            state.links.iter_mut().zip(&target.levels).for_each(|(link, &level)| link.level = level);
            let mut stuck = stuck(&state, &self.entering);
            if stuck.is_empty() {
                break;
            }
            let utilization = |link: &LinkId| loads[link.index()] / state.rate(*link, state.link(*link).level);
            stuck.sort_by(|a, b| utilization(b).total_cmp(&utilization(a)));
            let count = if round < GENTLE_ROUNDS { stuck.len().div_ceil(4) } else { stuck.len() };
            for &link in &stuck[..count] {
                let view = state.link(link);
                let next = view.allowed.iter().find(|&level| level > view.level && round < GENTLE_ROUNDS);
                target.levels[link.index()] = next.unwrap_or(state.top(link));
            }
            at_first.get_or_insert(stuck);
        }
        at_first.unwrap_or_default()
    }
}

impl Fault {
    pub fn describe(&self, network: &Network) -> String {
        match *self {
            Self::Outgrown(link) => format!("traffic outgrew {}", network.link(link).name),
            Self::SleepRule => "the sleep rule was no longer met".into(),
            Self::NoWayUp(link) => format!("traffic was closing the safe way up for {}", network.link(link).name),
        }
    }
}

pub fn capacity(fabric: &Fabric, link: LinkId, level: Level) -> f64 {
    fabric.rate(link, level) * fabric.network.policy.max_utilization
}

/// From loads by arc to those that count against each link.
pub fn by_link(fabric: &Fabric, loads: &[f64]) -> Vec<f64> {
    fabric.network.link_ids().map(|link| fabric.link_load(link, loads)).collect()
}

pub fn scaled(traffic: &Matrix, factor: f64) -> Matrix {
    let scale = |values: &[f64]| values.iter().map(|value| value * factor).collect();
    Matrix { rates: scale(&traffic.rates), background: scale(&traffic.background) }
}

/// The slowed links that no safe order brings back to the top, leaving out those that no plan could help.
fn stuck(fabric: &Fabric, traffic: &Matrix) -> Vec<LinkId> {
    let rollout = Rollout::new(Target::full_power(fabric));
    if rollout.unfinished(fabric).all(|link| !fabric.link(link).level.is_awake()) {
        return Vec::new();
    }
    let end = rollout.clone().rehearse(fabric.clone(), traffic).fabric;
    let bridges = fabric.graph.bridges(|link| fabric.is_usable(link));
    rollout.unfinished(&end).filter(|&link| !bridges[link.index()] && fabric.network.link(link).pin.is_none()).collect()
}
