//! The two ways to upgrade a saving fleet from the last release, with its real binary. `scripts/mixed-fleet` runs this.
#![allow(clippy::unwrap_used, clippy::expect_used, dead_code)]

mod fleet;
#[path = "../support/mod.rs"]
mod support;

use std::path::PathBuf;
use std::time::Instant;

use fleet::{FOUR_ROUTERS, Fleet, restart};
use support::daemon::Daemon;
use support::lab::Lab;

#[test]
fn controller_first() {
    upgrade(&[&[0], &[1], &[2, 3, 4]]);
}

#[test]
fn agents_first() {
    upgrade(&[&[1], &[2, 3, 4], &[0]]);
}

/// Daemon 0 is the controller, and the others are agents. After each stage the mixed fleet must save again.
fn upgrade(stages: &[&[usize]]) {
    let released = PathBuf::from(std::env::var_os("LOWTIDE_RELEASED").expect("LOWTIDE_RELEASED names its binary"));
    let lab = Lab::start(&FOUR_ROUTERS);
    let mut fleet = Fleet::start(&lab);
    fleet.stop();
    fleet.daemons().for_each(|daemon| daemon.restart_as(&released));
    fleet.daemons().for_each(Daemon::await_ready);
    fleet.await_saving();
    assert!(fleet.daemons().all(|daemon| !is_new(daemon)));
    let (probes, start) = (lab.probes(), Instant::now());

    for stage in stages {
        for (_, daemon) in fleet.daemons().enumerate().filter(|(index, _)| stage.contains(index)) {
            let refusal = daemon.cli(&["restart"]).stderr;
            assert!(String::from_utf8_lossy(&refusal).contains("too old"));
            daemon.stop();
            daemon.restart();
            daemon.await_ready();
            assert!(is_new(daemon));
        }
        fleet.await_saving();
        let before = fleet.kernel_state();
        fleet.agents.iter().filter(|agent| is_new(agent)).for_each(restart);
        fleet.await_in_charge();
        assert_eq!(fleet.kernel_state(), before, "the new agents restart in place, whichever controller leads");
        let status = fleet.status();
        assert!(status["agents"].as_array().unwrap().iter().all(|agent| agent["problem"].is_null()), "{status}");
        assert_eq!(status["totals"]["fail_safes"], 0);
        println!("daemons {stage:?} upgraded; the fleet saves at {:?}", lab.speeds());
    }
    println!("{}", probes.assert_none_lost_since(start));
    fleet.stop();
}

/// By a metric that the release lacks.
fn is_new(daemon: &Daemon) -> bool {
    support::node::wait_for("it answers", 30, || {
        daemon.metrics().map(|page| page.contains("lowtide_certificate_expiry_timestamp_seconds"))
    })
}
