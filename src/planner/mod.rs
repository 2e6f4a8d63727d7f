//! When to solve, and whether a plan can be reached and left.

mod job;
mod native;
mod reserves;
mod stability;
pub mod steered;

pub use self::job::{Job, Outcome, Reserve};
pub use self::stability::{Stability, Window};
