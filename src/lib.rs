//! Finds routes that let network links run slower or sleep, and applies them without loss.
#![allow(dead_code, unused_imports)]

mod cli;
mod control;
mod daemon;
mod demand;
mod fleet;
mod formats;
mod model;
mod rollout;
mod solve;
mod switch;

#[doc(hidden)]
pub use cli::main;
