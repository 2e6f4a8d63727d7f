//! The traffic that a saturated link hides from the counters.

use std::borrow::Cow;

use crate::controller::link_fsm::SATURATION;
use crate::demand::{Matrix, Source};
use crate::model::{ArcId, LinkId};
use crate::rollout::Fabric;
use crate::rollout::steered;

/// Without this factor, a surge is moved in pieces from one slow link to the next.
const HIDDEN: f64 = 3.0;

/// The traffic to find room for while these links are saturated. What crosses one is taken to fill it, even if the
/// matrix lags. Counters show only what gets through, so an estimate takes it to be up to [`HIDDEN`] times that.
pub fn traffic_behind<'a>(known: &'a Matrix, saturated: &[LinkId], fabric: &Fabric, source: Source) -> Cow<'a, Matrix> {
    let mut traffic = Cow::Borrowed(known);
    if saturated.is_empty() {
        return traffic;
    }
    let loads = steered::loads(fabric, None, known);
    let factor = |&(arc, _): &(ArcId, f32)| {
        let (link, load) = (arc.link(), fabric.link_load(arc.link(), &loads));
        let [rate, top] = [fabric.link(link).level, fabric.top(link)].map(|level| fabric.rate(link, level));
        let hidden = if source == Source::Estimate { (top / 2.0).min(HIDDEN * rate) } else { 0.0 };
        let is_full = saturated.contains(&link) && 2.0 * loads[arc.index()] >= load;
        if is_full { hidden.max(SATURATION * rate) / load.max(1.0) } else { 1.0 }
    };
    let routing = steered::routing(fabric, known.rates.len());
    for (rate, path) in traffic.to_mut().rates.iter_mut().zip(routing.paths()) {
        *rate *= path.iter().map(factor).fold(1.0, f64::max);
    }
    traffic
}
