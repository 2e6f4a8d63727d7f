//! A four-member LACP bond under the real binary, on a kernel that has bonding and cables that take 2.5 s to train.
//!
//! Each case boots a guest of its own: `cargo test --release --test bundles -- --ignored`.
//! With `--nocapture` they print what they measure.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod alone;
mod fleet;
#[path = "../support/mod.rs"]
mod support;

use std::time::Instant;

use support::bond::{Bond, MEMBERS};
use support::guest::{in_guest, measured};
use support::node::wait_until;

/// The probes alone fit on one member at this limit, and [`BUSY`] needs all four, even if the guest sends only half of it.
const POLICY: &str = "max_utilization: 0.08";
/// Mbit/s.
const BUSY: f64 = 4.0;
/// Hours pass in seconds, but nothing lapses because the guest had to wait for a core.
const TIMERS: &str = "mode: apply
schedule: {sample: 1s, replan: 2s, learn: 3s, solve_time: 50ms}
safety: {lease: 20s, settle: 4s, stop_timeout: 90s}
stability: {dwell: 2s, changes_per_day: 1000}
demand: {source: estimate, peak_window: 4s}";

#[test]
#[ignore = "needs root and user-mode-linux"]
fn plain_ip_link_set_down_loses_probes() {
    in_guest(|| {
        let bond = Bond::start();
        bond.add_static_routes();
        let (probes, started) = (bond.probes(), Instant::now());
        for _ in 0..2 {
            for member in 1..MEMBERS {
                bond.routers[0].sh(&format!("ip link set swp{member} down"));
                bond.await_in_use(MEMBERS - member);
                wait_until("all probes arrive", 60, || probes.all_arrive());
            }
            bond.routers[0].sh("for port in swp1 swp2 swp3; do ip link set $port up; done");
            bond.await_in_use(MEMBERS);
        }
        let loss = probes.loss_since(started);
        measured(format_args!("6 members set down and up by hand: {loss}"));
        assert!(loss.lost > 0);
    });
}
