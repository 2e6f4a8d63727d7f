//! What a port can be told to be.

use serde::{Deserialize, Serialize};

use crate::model::BitRate;

/// What a port should be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DesiredState {
    pub setting: Setting,
    pub drain: Drain,
}

/// How far the routing daemon is told to avoid a port, from not at all to wholly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Drain {
    #[default]
    Off,
    /// The operator's cost plus this much. Ordered only within `PortRouting::max_extra_cost`.
    ExtraCost(u32),
    /// Costed out: the daemon uses the port only where it has no other way.
    /// On a member of a bundle: its traffic goes out of its siblings, and the daemon is told nothing.
    Full,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Setting {
    /// As the operator left it, which is full power.
    #[default]
    Original,
    Rate(BitRate),
    Asleep,
}
