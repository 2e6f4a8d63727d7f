//! The traffic that states are judged by.

use crate::demand::Matrix;
use crate::model::LinkId;
use crate::planner::Job;
use crate::rollout::{Fabric, steered};

/// The share of the gap between the present traffic and the forecast that a new plan's way up must also allow for.
const WAY_UP_CAUTION: f64 = 0.8;
/// Traffic that is at its peak may still be climbing, so its way up must allow for this much more.
const CLIMB: f64 = 0.1;

/// What routes must carry: the `projected` traffic, and the forecast less the hysteresis. A new plan is made for more.
/// The routes in force need no `rerouting_margin`, since an estimate is fitted to their loads.
pub fn carried(projected: &Matrix, forecast: &Matrix, hysteresis: f64, rerouting_margin: f64) -> Matrix {
    mix(projected, forecast, |soon, peak| soon.max(peak / (1.0 + hysteresis)) / (1.0 + rerouting_margin))
}

/// Under which the running state's way up must be open. Speed-ups start before the peak arrives, so this is not the forecast.
pub(super) fn way_up_to_stay(job: &Job) -> Matrix {
    let room = 1.0 + job.stability.hysteresis;
    let nearness_to_peak = job.current.rates.iter().sum::<f64>() / job.forecast.rates.iter().sum::<f64>().max(1.0);
    let growth = room.max((room + CLIMB) * nearness_to_peak);
    mix(&job.projected, &job.forecast, |soon, _| soon * growth)
}

/// The same for a new plan, which must also outlast most of each recent burst.
pub(super) fn way_up_to_enter(job: &Job, to_stay: &Matrix) -> Matrix {
    let bursts = mix(&job.projected, &job.forecast, |soon, peak| soon + WAY_UP_CAUTION * (peak - soon));
    mix(to_stay, &bursts, f64::max)
}

/// With room for each pair that has just surged to rise by as much again, this many `times`.
pub(super) fn with_surges(mut traffic: Matrix, job: &Job, times: u32) -> Matrix {
    for ((rate, now), surge) in traffic.rates.iter_mut().zip(&job.current.rates).zip(&job.surges) {
        *rate = rate.max(now + f64::from(times) * surge);
    }
    traffic
}

/// A link that this traffic would load beyond the policy's limit.
pub(super) fn outgrown(fabric: &Fabric, traffic: &Matrix) -> Option<LinkId> {
    let loads = by_link(fabric, &steered::loads(fabric, None, traffic));
    let is_over = |&link: &LinkId| loads[link.index()] > fabric.capacity(link, fabric.link(link).level) + 1.0;
    fabric.network.link_ids().filter(|&link| fabric.is_usable(link)).find(is_over)
}

/// From loads by arc to those that count against each link.
pub fn by_link(fabric: &Fabric, loads: &[f64]) -> Vec<f64> {
    fabric.network.link_ids().map(|link| fabric.link_load(link, loads)).collect()
}

pub(super) fn scaled(traffic: &Matrix, factor: f64) -> Matrix {
    let scale = |values: &[f64]| values.iter().map(|value| value * factor).collect();
    Matrix { rates: scale(&traffic.rates), background: scale(&traffic.background) }
}

fn mix(projected: &Matrix, forecast: &Matrix, rate: impl Fn(f64, f64) -> f64) -> Matrix {
    Matrix {
        rates: projected.rates.iter().zip(&forecast.rates).map(|(&soon, &peak)| rate(soon, peak)).collect(),
        background: forecast.background.clone(),
    }
}
