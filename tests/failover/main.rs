//! Controllers that elect a leader through a real etcd.
#![allow(clippy::unwrap_used)]

#[path = "../daemon_support/mod.rs"]
mod daemon_support;
mod etcd;
mod in_lab;
mod on_loopback;
#[path = "../support/mod.rs"]
mod support;
