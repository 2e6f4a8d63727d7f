//! Whether a state is fit to stay in: it carries the forecast, keeps the sleep rule and has a safe way back up.

use crate::demand::Matrix;
use crate::model::{Level, LinkId};
use crate::rollout::{self, Fabric, Rollout, Target};

/// How often [`secure`] speeds up only some of the stuck links before it takes them all to the top.
const GENTLE_ROUNDS: usize = 6;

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

/// What is wrong with the state, if anything. The way back up must stay open until the forecast grows by `room`.
pub fn fault(fabric: &Fabric, forecast: &Matrix, room: f64) -> Option<String> {
    let name = |link: LinkId| &fabric.network.link(link).name;
    let loads = by_link(fabric, &rollout::loads(fabric, None, forecast));
    let mut links = fabric.network.link_ids().filter(|&link| fabric.is_usable(link));
    if let Some(link) = links.find(|&link| loads[link.index()] > capacity(fabric, link, fabric.link(link).level) + 1.0)
    {
        return Some(format!("traffic outgrew {}", name(link)));
    }
    if !fabric.keeps_sleep_rule() {
        return Some("the sleep rule was no longer met".into());
    }
    let link = *stuck(fabric, &scaled(forecast, 1.0 + room)).first()?;
    Some(format!("traffic was closing the safe way up for {}", name(link)))
}

/// Speeds links of the target up until every one has a safe way to the top under this traffic.
pub fn secure(fabric: &Fabric, target: &mut Target, traffic: &Matrix) {
    let mut state = fabric.clone();
    for (flow, table) in state.flows.iter_mut().zip(target.tables.iter().flatten()) {
        flow.table.clone_from(table);
    }
    let loads = by_link(&state, &rollout::loads(&state, None, traffic));
    for round in 0..=GENTLE_ROUNDS {
        state.links.iter_mut().zip(&target.levels).for_each(|(link, &level)| link.level = level);
        let mut stuck = stuck(&state, traffic);
        if stuck.is_empty() {
            return;
        }
        let utilization = |link: &LinkId| loads[link.index()] / state.rate(*link, state.link(*link).level);
        stuck.sort_by(|a, b| utilization(b).total_cmp(&utilization(a)));
        let count = if round < GENTLE_ROUNDS { stuck.len().div_ceil(4) } else { stuck.len() };
        for &link in &stuck[..count] {
            let view = state.link(link);
            let next = view.allowed.iter().find(|&level| level > view.level && round < GENTLE_ROUNDS);
            target.levels[link.index()] = next.unwrap_or(state.top(link));
        }
    }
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
