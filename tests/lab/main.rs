//! A fleet of six routers on the real kernel, each with the real binary and FRR, under numbered probes.
//!
//! The cases mostly wait, so run them side by side: `cargo test --release --test lab -- --ignored --test-threads 4`.
//! With `--nocapture` they print what they measure.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod cycles;
mod default_timers;
mod failures;
mod faults;
mod fleet;
mod following;
mod refusals;
#[path = "../support/mod.rs"]
mod support;
