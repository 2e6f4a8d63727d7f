//! From the running state to a target, in rounds of steps that are safe in any order.
//!
//! A [`Fabric`] is the running state. A [`Rollout`] looks at it and hands out the next [`Round`]. The controller
//! carries rounds out on real switches; [`Rollout::rehearse`] carries them out on a copy, to see where they lead.

mod detour;
mod fabric;
mod flow;
mod helpers;
mod ledger;
mod necks;
mod round;
mod schedule;
mod stages;
mod stagger;
#[cfg(test)]
mod tests;
mod walk;

pub use fabric::{Condition, Fabric, LinkView, NativeRoutes};
pub use flow::{Flow, FlowId, Table};
pub use ledger::{CEILING, loads};
pub use necks::{Drainable, drainable, necks};
pub use round::Round;
pub use schedule::{Rehearsal, Rollout, Target};
pub use stagger::stagger_slots;
pub use walk::routing;
