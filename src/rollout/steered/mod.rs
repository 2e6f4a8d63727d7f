//! Rollouts under lowtide's own routes.
//!
//! A [`Rollout`] looks at the running state and hands out the next [`Round`]. The controller carries rounds out on
//! real switches; [`Rollout::rehearse`] carries them out on a copy, to see where they lead.

mod bypass;
mod detour;
mod reservations;
mod round;
mod schedule;
mod small_cuts;
mod stages;
#[cfg(test)]
mod tests;
mod walk;

pub use reservations::loads;
pub use round::Round;
pub use schedule::{Rehearsal, Rollout};
pub use small_cuts::{Drainable, SmallCuts, drainable};
pub use walk::routing;

use super::{Fabric, OperStatus, Target};
use crate::routing::steered::{Flow, FlowId, Table};
