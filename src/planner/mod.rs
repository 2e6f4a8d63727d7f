//! When to solve, and whether a plan can be reached and left.

mod job;
pub mod loads;
mod problem;
mod search;
mod stability;

pub use self::job::{Job, Outcome};
pub use self::stability::{Stability, Window};
