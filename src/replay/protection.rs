//! Whether the links, as they stand, have room for any one cut.

use crate::model::{Demand, Level, LinkId, Network};
use crate::routing::Problem;
use crate::routing::native::Events;

/// Whether some single cut would split the network, or overload a link that full power would not overload as much.
/// Traffic is taken to follow the routing daemon after the cut, however it is forwarded before.
pub fn is_unprotected(network: &Network, levels: &[Level], demands: &[Demand]) -> bool {
    let is_full_power =
        |link: LinkId| network.link(link).failed || levels[link.index()] == network.link_profile(link).top();
    if network.link_ids().all(is_full_power) {
        return false;
    }
    // Without lowtide a link is awake even if the file pins it asleep.
    let mut problem = Problem::new(network, demands);
    for link in network.link_ids().filter(|&link| !network.link(link).failed) {
        problem.allowed[link.index()] = network.link_profile(link).awake_levels();
    }
    Events::new(&problem, levels).cuts().any(|event| event.breaks_rule())
}
