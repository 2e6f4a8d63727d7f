//! The order in which links return to service after they were woken all at once.
//!
//! Their costs fall a few links at a time. A slow link that returns before its fast neighbours would draw their traffic too.

use super::loads::Traffic;
use super::round::{LinkChange, RoundCheck};
use crate::rollout::Fabric;

/// Of the `waiting` links, the one that leaves the least overload once it and those `under_way` are back.
/// `None` if each would add to it, and so had better wait for those.
pub fn next_to_return(
    fabric: &Fabric,
    traffic: &Traffic,
    under_way: &[LinkChange],
    waiting: &[LinkChange],
) -> Option<LinkChange> {
    let check = RoundCheck::new(fabric, traffic);
    let mut least = if under_way.is_empty() { f64::INFINITY } else { check.overload_after(under_way) + 1.0 };
    let mut best = None;
    for &change in waiting {
        let overload = check.overload_after(&[under_way, &[change]].concat());
        if overload == 0.0 {
            return Some(change);
        }
        if overload < least || (best.is_none() && under_way.is_empty()) {
            (least, best) = (overload, Some(change));
        }
    }
    best
}
