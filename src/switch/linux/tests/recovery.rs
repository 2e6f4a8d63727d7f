//! The way back after a crash. Dropping a switch that has changes in force leaves all as a crash would.

use std::fs;

use super::*;
use crate::model::BitRate;
use crate::protocol::messages::Drain;
use crate::protocol::messages::Setting;
use crate::switch::linux::{journal, open, restore};

const LOGGING_HOOKS: &str = r#"hooks:
  drain: [sh, -c, 'echo "drain $0" >> "$LOWTIDE_STATE_DIR/hooks"', "{port}"]
  undrain: [sh, -c, 'echo "undrain $0" >> "$LOWTIDE_STATE_DIR/hooks"; ! test -e "$LOWTIDE_STATE_DIR/broken"', "{port}"]
safety: {settle: 1s}
demand: {source: counters}"#;

/// Leaves `swp0` slowed and in use, and `swp1` drained and asleep.
fn crash(bench: &Bench) -> Config {
    bench.add_native_routes();
    let config = bench.config(LOGGING_HOOKS, "policy: {forwarding: per_pair}");
    let mut switch = bench.open(&config);
    switch.set_port(0, Setting::Rate(BitRate::mbps(10))).unwrap();
    switch.hook(1, Drain::Full)().unwrap();
    switch.set_port(1, Setting::Asleep).unwrap();
    switch.set_routes(&[to_b(Some(A), Some(0)), to_b(None, Some(0))].concat());
    sample_until(&mut *switch, "swp0 is slow", |it| {
        it.ports[0].state.speed == Some(BitRate::mbps(10)) && !it.routes_pending
    });
    assert!(restore(&config.state_dir).unwrap_err().0.contains("another lowtide is running"));
    config
}

#[test]
#[ignore = "needs root and nft"]
fn restore_wakes_withdraws_and_then_retunes() {
    on_bench(|bench| {
        bench.add_native_routes();
        let before = bench.settings();
        let config = crash(bench);
        let done = restore(&config.state_dir).unwrap();
        let position = |line: &str| done.iter().position(|it| it == line).unwrap_or_else(|| panic!("{done:?}"));
        let order = ["swp1: woke it", "withdrew 4 routes and 4 rules", "swp0: restored its link modes"].map(position);
        assert!(order.is_sorted());
        assert_eq!(bench.cables[0].speed(), Some(1000));
        let hooks = fs::read_to_string(config.state_dir.join("hooks")).unwrap();
        assert_eq!(hooks, "drain swp1\nundrain swp0\nundrain swp1\ndrain swp0\nundrain swp0\n");
        wait_until("all is as it was", 30, || bench.settings() == before);
        assert_eq!(restore(&config.state_dir).unwrap(), [""; 0]);
    });
}

#[test]
#[ignore = "needs root and nft"]
fn a_failed_step_keeps_the_journal_and_the_next_start_finishes() {
    on_bench(|bench| {
        let config = crash(bench);
        fs::write(config.state_dir.join("broken"), "").unwrap();
        assert!(restore(&config.state_dir).unwrap_err().0.contains("the undrain hook for swp1"));
        assert_eq!(bench.cables[0].speed(), Some(1000));
        assert!(journal::journal_path(&config.state_dir).exists());

        fs::remove_file(config.state_dir.join("broken")).unwrap();
        drop(bench.open(&config));
        assert!(!journal::journal_path(&config.state_dir).exists());
    });
}

#[test]
#[ignore = "needs root and nft"]
fn a_damaged_journal_is_reported_and_kept_while_stale_routes_go() {
    on_bench(|bench| {
        let config = crash(bench);
        let path = journal::journal_path(&config.state_dir);
        let half = fs::read(&path).unwrap()[..200].to_vec();
        fs::write(&path, &half).unwrap();
        assert!(restore(&config.state_dir).unwrap_err().0.contains("is damaged"));
        assert!(open(&config, A, Box::new(|| ())).err().unwrap().0.contains("is damaged"));
        assert_eq!(fs::read(&path).unwrap(), half);
        assert!(!bench.settings().contains("1975"));
    });
}

#[test]
#[ignore = "needs root"]
fn nothing_changes_where_the_journal_cannot_be_written() {
    on_bench(|bench| {
        let mut config = bench.config("", "");
        config.state_dir = "/run/full".into();
        bench.a.sh(
            "mkdir /run/full; mount -t tmpfs -o size=4k tmpfs /run/full; head -c 4096 /dev/zero > /run/full/filler",
        );
        let mut switch = bench.open(&config);
        let before = bench.settings();
        assert!(switch.set_port(0, Setting::Asleep).unwrap_err().contains("No space left"));
        steer(&mut *switch, &to_b(None, Some(1)));
        assert!(switch.sample().route_fault.unwrap().contains("No space left"));
        assert_eq!(bench.settings(), before);
    });
}

#[test]
#[ignore = "needs root and nft"]
fn root_runs_the_hooks_of_a_service_users_journal_as_that_user() {
    on_bench(|bench| {
        let config = crash(bench);
        let state = config.state_dir.display();
        bench.a.sh(&format!("rm {state}/hooks; chmod 755 {state}/..; chown -R nobody: {state}"));
        restore(&config.state_dir).unwrap();
        assert_eq!(bench.a.sh(&format!("stat -c %U {state}/hooks")), "nobody\n");
    });
}
