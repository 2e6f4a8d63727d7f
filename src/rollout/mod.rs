//! From the running state to a target, in rounds of steps that are safe in any order.
//!
//! A [`Fabric`] is the running state. A [`Rollout`] looks at it and hands out the next [`Round`]. The controller
//! carries rounds out on real switches; [`Rollout::rehearse`] carries them out on a copy, to see where they lead.

mod detour;
mod fabric;
mod helpers;
mod reservations;
mod round;
mod schedule;
mod small_cuts;
mod stages;
mod stagger;
#[cfg(test)]
mod tests;
mod walk;

pub use fabric::{Fabric, LinkView, NativeRoutes, OperStatus};
pub use reservations::{CEILING, loads};
pub use round::Round;
pub use schedule::{Rehearsal, Rollout, Target};
pub use small_cuts::{Drainable, drainable, small_cuts};
pub use stagger::stagger_slots;
pub use walk::routing;

pub use crate::routing::steered::{Flow, FlowId, Table};
