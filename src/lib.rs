//! Finds routes that let network links run slower or sleep, and applies them without loss.
//!
//! The library loads a [`Network`] and plans it. Measuring and applying are the `lowtide` binary's work.

mod agent;
mod api;
mod cli;
mod controller;
mod daemon;
mod demand;
mod fleet;
mod formats;
mod model;
mod planner;
mod protocol;
mod replay;
mod rollout;
mod routing;
mod sim;
mod solve;
mod switch;

pub use api::{Error, ErrorKind, LinkState, Network, Plan, PlanOptions, Route};
#[doc(hidden)]
pub use cli::main;
