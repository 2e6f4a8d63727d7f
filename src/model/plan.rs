//! A steady state of the network.

use super::{Level, LinkId};

/// A steady state.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// By link.
    pub levels: Vec<Level>,
    /// By demand, from source to destination. Only a demand of rate zero may have an empty path.
    /// Under native forwarding there are none at all.
    pub paths: Vec<Vec<LinkId>>,
}
