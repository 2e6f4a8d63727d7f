//! From the running state, a [`Fabric`], to a [`Target`], in steps that are safe in any order.

mod fabric;
mod stagger;
pub mod steered;

pub use fabric::{CEILING, Fabric, LinkView, NativeRoutes, OperStatus, Target};
pub use stagger::stagger_slots;
