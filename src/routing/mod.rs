//! Where traffic goes.
//!
//! [`Problem::price`] is the one judge of a plan: nothing is shown or applied unless it passes there.

pub mod native;
mod problem;
pub mod steered;

pub use problem::{Priced, Problem, Violation};
