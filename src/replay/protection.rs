//! Whether the links, as they stand, have room for any one cut.

use crate::formats::Interval;
use crate::model::{Level, LevelSet, LinkId, Network};
use crate::routing::Problem;
use crate::routing::native::Events;

/// Whether some single cut would split the network, or overload a link that full power would not overload as much.
/// Traffic is taken to follow the routing daemon after the cut, however it is forwarded before.
pub fn is_unprotected(network: &Network, levels: &[Level], interval: &Interval) -> bool {
    let is_down = |link: LinkId| network.link(link).failed || interval.down.contains(&link);
    let is_full_power = |link: LinkId| is_down(link) || levels[link.index()] == network.link_profile(link).top();
    if network.link_ids().all(is_full_power) {
        return false;
    }
    // Without lowtide a link is awake even if the file pins it asleep.
    let mut problem = Problem::new(network, &interval.demands);
    let mut levels = levels.to_vec();
    for link in network.link_ids() {
        problem.allowed[link.index()] = network.link_profile(link).awake_levels();
        if is_down(link) {
            (problem.allowed[link.index()], levels[link.index()]) = (LevelSet::only(Level::ASLEEP), Level::ASLEEP);
        }
    }
    Events::new(&problem, &levels).has_uncovered_cut()
}
