//! A network lab on the real kernel, for tests that run as root. Nothing in it reaches outside its own namespaces.
// Each test binary uses a part of it, and a lab that cannot be built should fail its test.
#![allow(dead_code, clippy::unwrap_used, clippy::expect_used)]

pub mod cable;
pub mod daemon;
pub mod lab;
pub mod node;
pub mod services;
pub mod tap;
pub mod traffic;
pub mod worker;
