//! From the running state, a [`Fabric`], to a [`Target`], in steps that are safe in any order.

pub mod cost_steps;
mod fabric;
pub mod native;
mod prediction;
mod stagger;
pub mod steered;

pub use fabric::{CEILING, Fabric, LinkView, OperStatus, Target};
pub use prediction::{Prediction, as_loops};
pub use stagger::{drain_time, slot_time, stagger_slots};
