//! Rollouts under lowtide's own routes.
//!
//! A [`Rollout`] looks at the running state and hands out the next [`Round`]. The controller carries rounds out on
//! real switches; [`Rollout::rehearse`] carries them out on a copy, to see where they lead.

mod bypass;
mod detour;
mod repair;
mod reservations;
mod round;
mod schedule;
mod small_cuts;
mod speed_up_step;
mod stages;
#[cfg(test)]
mod tests;
mod unlisted;
mod walk;
mod way_up;

pub use repair::needs_repair;
pub use reservations::loads;
pub use round::Round;
pub use schedule::{Caution, HandBack, OutOfTime, Rehearsal, Rollout};
pub use small_cuts::{Drainable, SmallCuts, drainable};
pub use speed_up_step::SpeedUpStep;
pub use walk::{Walker, overlong_flows, routing};
pub use way_up::WayUp;

use super::{Fabric, OperStatus, Target};
use crate::routing::steered::{Flow, FlowId, Table};
