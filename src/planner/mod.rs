//! When to solve, and whether a plan can be reached and left.

mod job;
mod native;
mod stability;
pub mod steered;

pub use self::job::{Job, Outcome};
pub use self::stability::{Stability, Window};
