//! Controllers that elect a leader through a real etcd.
#![allow(clippy::unwrap_used)]

mod etcd;
mod in_lab;
mod on_loopback;
#[path = "../support/mod.rs"]
mod support;
