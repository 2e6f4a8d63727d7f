//! What tests run the binary in: a [`site`], which is a plain folder, or as root a network lab on the real kernel.
//! Nothing in the lab reaches outside its own namespaces.
// Each test binary uses a part of it, and a lab that cannot be built should fail its test.
#![allow(dead_code, clippy::unwrap_used, clippy::expect_used)]

pub mod bond;
pub mod cable;
pub mod daemon;
pub mod frr;
pub mod guest;
mod hidden_speed;
pub mod lab;
pub mod metrics;
pub mod node;
pub mod process;
pub mod routing;
pub mod services;
pub mod site;
pub mod tap;
pub mod traffic;
pub mod worker;
