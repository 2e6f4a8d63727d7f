//! Pluggable modules, whose power the driver or the operator's hooks set.

use std::fs;
use std::time::Duration;

use super::bench::{Bench, Second};
use super::ports::{self, Case};
use super::{Advertise, Asleep, Original, from_another_boot, restore_both};
use crate::model::Watts;
use crate::switch::linux::journal::journal_path;

const TOP: Option<u32> = Some(100_000);

fn bench(name: &str, module_hooks: Option<bool>, retrain_timeout: Duration) -> Bench {
    let mut case = ports::named(name);
    (case.module_power, case.module_hooks, case.retrain_timeout) = (true, module_hooks, retrain_timeout);
    let mut bench = Bench::new(&case, Advertise, Second::NoCarrier);
    (bench.profile.sleep_watts, bench.profile.module_watts) = (Watts(0.75), Watts(0.5));
    bench
}

fn watts(bench: &mut Bench) -> f64 {
    bench.sample(0).state.watts(&bench.profile).0
}

fn mark(bench: &Bench, name: &str, present: bool) {
    let path = bench.ends[0].folder.path().join(name);
    if present { fs::write(path, "") } else { fs::remove_file(path) }.unwrap();
}

#[test]
fn a_module_is_booked_as_saved_only_where_it_reads_back_so() {
    for (name, hooks, goes_dark, asleep) in [
        ("mlxsw", None, true, 0.25),
        ("mlx5", None, false, 0.75),
        ("mlx5", Some(true), true, 0.25),
        ("mlx5", Some(false), true, 0.75),
        ("mlxsw", Some(false), true, 0.25),
    ] {
        let mut bench = bench(name, hooks, Duration::ZERO);
        bench.set(Asleep, None).unwrap();
        let is_dark = bench.cable().nics[0].module.low_power;
        assert_eq!((is_dark, watts(&mut bench)), (goes_dark, asleep), "{name}, {hooks:?}");
        bench.set(Original, TOP).and_then(|()| bench.is_as_before()).unwrap();
        assert_eq!(watts(&mut bench), 1.0);
        bench.ends[0].tuner.as_mut().unwrap().finish().unwrap();
        assert!(!journal_path(bench.ends[0].folder.path()).exists());
    }
}

#[test]
fn a_module_that_stays_lit_saves_nothing() {
    let mut bench = bench("mlxsw", None, Duration::ZERO);
    bench.cable().nics[0].module.is_stuck = true;
    bench.set(Asleep, None).unwrap();
    assert_eq!(watts(&mut bench), 0.75);
}

#[test]
fn a_port_whose_module_is_stuck_has_no_carrier_and_says_why() {
    let mut bench = bench("mlxsw", None, Duration::ZERO);
    bench.set(Asleep, None).unwrap();
    bench.cable().nics[0].module.is_stuck = true;
    bench.set(Original, None).and_then(|()| bench.is_as_before()).unwrap();
    let state = bench.sample(0).state;
    assert_eq!((state.carrier, state.module_low_power, watts(&mut bench)), (false, true, 1.0));
    bench.cable().nics[0].module.is_stuck = false;
    assert_eq!((bench.settle(), bench.sample(0).state.module_low_power), (TOP, false));
}

#[test]
fn a_module_that_is_slow_to_wake_is_waited_for() {
    let mut bench = bench("mlx5", Some(true), Duration::from_secs(600));
    bench.set(Asleep, None).unwrap();
    mark(&bench, "slow", true);
    bench.set(Original, TOP).unwrap();
}

#[test]
fn a_wake_that_has_not_worked_stays_in_the_journal_and_is_tried_again() {
    for (fault, cause) in [("stuck", "stays in low power"), ("broken", "the wake hook for swp0")] {
        for crashes in [false, true] {
            let mut bench = bench("mlx5", Some(true), Duration::ZERO);
            bench.set(Asleep, None).and_then(|()| bench.set_one(1, Original)).unwrap();
            mark(&bench, fault, true);
            assert!(bench.set_one(0, Original).unwrap_err().contains(cause));
            assert_eq!((bench.settle(), bench.sample(0).state.module_low_power), (None, true));
            bench.ends[0].tuner.as_mut().unwrap().finish().unwrap();
            let again = |bench: &mut Bench| match crashes {
                true => bench.crash_and_restore(0, |_| ()),
                false => bench.set_one(0, Original),
            };
            assert!(again(&mut bench).unwrap_err().contains(cause));
            mark(&bench, fault, false);
            assert_eq!((again(&mut bench), bench.settle()), (Ok(()), TOP));
        }
    }
}

#[test]
fn restore_wakes_a_module_after_a_crash_and_after_a_reboot() {
    for can_read in [false, true] {
        let mut bench = bench("mlx5", Some(can_read), Duration::ZERO);
        bench.set(Asleep, None).and_then(|()| restore_both(&mut bench, &[100_000], |_| ())).unwrap();
    }
    let mut bench = bench("mlx5", Some(true), Duration::ZERO);
    bench.set(Asleep, None).unwrap();
    bench.cable().nics.iter_mut().for_each(|nic| nic.admin_up = true);
    restore_both(&mut bench, &[100_000], from_another_boot).unwrap();
}

#[test]
fn the_hooks_leave_a_port_without_module_power_alone() {
    let mut case: Case = ports::named("mlx5");
    case.module_hooks = Some(true);
    let mut bench = Bench::new(&case, Advertise, Second::NoCarrier);
    bench.set(Asleep, None).unwrap();
    assert!(!bench.ends[0].folder.path().join("swp0").exists());
}
