//! The backend against a model of each driver family, which answers its netlink messages in place of the kernel.

mod bench;
mod drivers;
mod hardware;
mod kernel;
mod modules;
mod ports;
mod released;

use serde_json::Value;

use self::bench::{Bench, Outcome, Second};
use self::ports::Case;
use super::abilities;
use crate::demand::Meter;
use crate::model::SpeedControl::{self, Advertise, Force};
use crate::model::{BitRate, Level, Moment};
use crate::protocol::messages::Setting::{self, Asleep, Original};

type Scenario = fn(&mut Bench, &[u32]) -> Outcome;

fn rate(megabits: u32) -> Setting {
    Setting::Rate(BitRate::mbps(megabits.into()))
}

fn mbps(speed: Option<&u32>) -> Option<BitRate> {
    speed.map(|&speed| BitRate::mbps(speed.into()))
}

/// On each port, under both kinds of speed control, with the far end's order early and late.
fn on_every_port(scenario: Scenario) {
    let mut failures = Vec::new();
    for case in ports::all() {
        for (control, second) in
            [Advertise, Force].map(|it| [(it, Second::NoCarrier), (it, Second::Retrained)]).concat()
        {
            let mut bench = Bench::new(&case, control, second);
            if let Err(cause) = scenario(&mut bench, &case.speeds()).and_then(|()| bench.is_as_before()) {
                failures.push(format!("{}, {control:?}, {second:?}: {cause}", case.name));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn slow_and_speed_up(bench: &mut Bench, speeds: &[u32]) -> Outcome {
    let (&top, slower) = speeds.split_last().unwrap();
    for first in [0, 1] {
        for &speed in slower.iter().chain(slower.iter().rev()) {
            bench.set(rate(speed), Some(speed))?;
        }
        bench.first = first;
        bench.set(Original, Some(top))?;
        bench.is_as_before()?;
    }
    Ok(())
}

fn sleep_and_wake(bench: &mut Bench, speeds: &[u32]) -> Outcome {
    let (slow, top) = (speeds[0], speeds.last().copied());
    for (setting, speed) in [(Original, top), (rate(slow), Some(slow)), (Original, top)] {
        // Nothing takes the link of igb down, and then no watts are saved.
        let nic = bench.cable().nics[0].clone();
        let stays_up = nic.link.filter(|_| nic.driver.name == "igb");
        bench.set(Asleep, stays_up)?;
        let level = bench.sample(0).state.power_level(&bench.profile);
        if level != mbps(stays_up.as_ref()).map_or(Level::ASLEEP, |speed| bench.profile.level_covering(speed)) {
            return Err(format!("a link at {stays_up:?} is booked as {level:?}"));
        }
        bench.set(setting, speed)?;
    }
    Ok(())
}

fn roll_back(bench: &mut Bench, speeds: &[u32]) -> Outcome {
    bench.cable().never_trains_at = Some(speeds[0]);
    bench.set(rate(speeds[0]), None)?;
    bench.set(Original, speeds.last().copied())
}

fn one_end_and_back(bench: &mut Bench, speeds: &[u32]) -> Outcome {
    bench.set_one(0, rate(speeds[0])).and_then(|()| bench.set_one(0, Original)).and_then(|()| bench.is_as_before())
}

fn restore_both(bench: &mut Bench, speeds: &[u32], edit: fn(&mut Value)) -> Outcome {
    bench.crash_and_restore(0, edit)?;
    bench.crash_and_restore(1, edit)?;
    let speed = bench.cable().train();
    if speed == speeds.last().copied() { Ok(()) } else { Err(format!("it was restored to {speed:?}")) }
}

fn from_another_boot(journal: &mut Value) {
    journal["boot_id"] = "another".into();
}

#[test]
fn every_port_slows_and_speeds_up() {
    on_every_port(slow_and_speed_up);
}

#[test]
fn every_port_sleeps_and_wakes() {
    on_every_port(sleep_and_wake);
}

#[test]
fn every_port_is_rolled_back_from_a_link_that_never_trains() {
    on_every_port(roll_back);
}

#[test]
fn every_port_is_restored_after_a_crash_while_slow() {
    on_every_port(|bench, speeds| {
        bench.set(rate(speeds[0]), Some(speeds[0]))?;
        restore_both(bench, speeds, |_| ())
    });
}

#[test]
fn every_port_is_restored_after_a_crash_while_asleep() {
    on_every_port(|bench, speeds| {
        bench.set(rate(speeds[0]), Some(speeds[0]))?;
        bench.set_one(0, Asleep).and(bench.set_one(1, Asleep))?;
        restore_both(bench, speeds, |_| ())
    });
}

#[test]
fn every_port_is_restored_after_a_reboot_that_kept_its_settings() {
    on_every_port(|bench, speeds| {
        bench.set(rate(speeds[0]), Some(speeds[0]))?;
        bench.cable().nics.iter_mut().for_each(|nic| nic.index = 8);
        // The first restore may take the carrier, without which a forced port shows nothing.
        restore_both(bench, speeds, from_another_boot)
    });
}

#[test]
fn a_forced_port_gets_the_time_to_show_what_the_operator_set_after_a_reboot() {
    let mut bench = Bench::new(&ports::named("mlxsw"), Force, Second::NoCarrier);
    bench.set(rate(10_000), Some(10_000)).unwrap();
    for side in [0, 1] {
        let modes = ["40000baseCR4/Full"].into();
        bench.cable().change(side, |nic| (nic.capable, nic.settings.modes) = (&nic.capable | &modes, modes));
    }
    let cable = bench.shared_cable();
    let training = std::thread::spawn(move || {
        std::thread::sleep(std::time::Duration::from_millis(300));
        cable.lock().unwrap().train()
    });
    let with_time_to_train = |journal: &mut Value| {
        from_another_boot(journal);
        journal["ports"]["swp0"]["retrain_ms"] = 600_000.into();
    };
    bench.crash_and_restore(0, with_time_to_train).unwrap();
    assert_eq!((training.join().unwrap(), bench.settle()), (Some(40_000), Some(40_000)));
}

#[test]
fn what_the_operator_set_after_a_reboot_stands() {
    let mut bench = Bench::new(&ports::named("bnxt"), Advertise, Second::NoCarrier);
    bench.set(rate(10_000), Some(10_000)).unwrap();
    bench.cable().nics[0].settings.modes = ["25000baseCR/Full"].into();
    bench.crash_and_restore(0, from_another_boot).unwrap();
    assert_eq!(bench.cable().nics[0].settings.modes, ["25000baseCR/Full"].into());
}

#[test]
fn every_port_is_restored_under_a_new_name() {
    on_every_port(|bench, speeds| {
        bench.set(rate(speeds[0]), Some(speeds[0]))?;
        bench.cable().nics.iter_mut().for_each(|nic| (nic.name, nic.index) = ("uplink".into(), 8));
        bench.set_one(0, Original)?;
        bench.crash_and_restore(1, |_| ())
    });
}

#[test]
fn every_port_is_restored_when_its_driver_is_loaded_again() {
    on_every_port(|bench, speeds| {
        bench.set(rate(speeds[0]), Some(speeds[0]))?;
        bench.cable().change(0, |nic| nic.present = false);
        bench.set(Original, None)?;
        bench.cable().change(0, |nic| (nic.present, nic.index) = (true, 8));
        bench.settle();
        Ok(())
    });
}

#[test]
fn a_phy_that_stays_slow_is_bounced() {
    for (second, crashes) in [(Second::NoCarrier, false), (Second::Retrained, false), (Second::NoCarrier, true)] {
        let mut bench = Bench::new(&ports::named("phylink"), Advertise, second);
        bench.cable().sticks = true;
        bench.set(rate(10), Some(10)).unwrap();
        match crashes {
            true => restore_both(&mut bench, &[1000], |_| ()).unwrap(),
            false => bench.set(rate(100), Some(100)).and_then(|()| bench.set(Original, Some(1000))).unwrap(),
        }
        assert_eq!((bench.is_as_before(), bench.sample(0).state.original_speed), (Ok(()), None));
    }
}

#[test]
fn a_link_that_no_bounce_helps_is_left_up_and_keeps_its_baseline() {
    let mut bench = Bench::new(&ports::named("igb"), Advertise, Second::NoCarrier);
    bench.cable().sticks = true;
    bench.set(rate(10), Some(10)).and_then(|()| bench.set(Original, Some(10))).unwrap();
    let state = bench.sample(0).state;
    assert_eq!((state.speed, state.original_speed), (mbps(Some(&10)), mbps(Some(&1000))));
    bench.settle();
    assert_eq!(bench.sample(0).state.carrier_changes, state.carrier_changes);
}

#[test]
fn a_port_that_lists_only_its_present_speed_sleeps_and_keeps_its_other_modes() {
    let mut bench = Bench::new(&ports::i40e_dac(), Advertise, Second::NoCarrier);
    assert!(bench.set_one(0, rate(10_000)).unwrap_err().contains("does not support"));
    bench.set(Asleep, None).and_then(|()| bench.set(Original, Some(25_000))).unwrap();
    bench.set(Asleep, None).and_then(|()| restore_both(&mut bench, &[25_000], |_| ())).unwrap();
    bench.is_as_before().unwrap();
}

#[test]
fn a_journal_of_the_first_release_gives_mlx5_its_10g_back() {
    let mut bench = Bench::new(&ports::named("mlx5"), Advertise, Second::NoCarrier);
    bench.set(rate(25_000), Some(25_000)).unwrap();
    let as_released = |journal: &mut Value| {
        let port = journal["ports"]["swp0"].as_object_mut().unwrap();
        let keys = ["admin_up", "tuning", "fec", "module_policy", "addresses", "routes", "retrain_ms"];
        port.retain(|key, _| keys.contains(&key.as_str()));
        port["tuning"].as_object_mut().unwrap().remove("lanes");
        port["tuning"]["advertised"].as_array_mut().unwrap().retain(|mode| mode != "10000baseR_FEC");
    };
    restore_both(&mut bench, &[100_000], as_released).and_then(|()| bench.is_as_before()).unwrap();
}

/// The rates of 30 readings of a 1G link that is full of 64-byte frames: ours, and that of the bytes as shown.
fn flood(case: &Case) -> Vec<(Option<BitRate>, u64)> {
    let mut bench = Bench::new(case, Advertise, Second::NoCarrier);
    let (mut meter, period) = (Meter::default(), case.nic.driver.refresh_ms);
    let mut read = |at: u64| {
        let frames = at / period * period * 1488;
        let before = std::mem::replace(&mut bench.cable().nics[0].sent, (frames, frames * 60));
        let reading = bench.sample(0);
        meter.expect_refresh(reading.refresh);
        (meter.read(Moment(at), reading.tx_bytes, BitRate::mbps(1000)), (frames * 60 - before.1) * 8)
    };
    (0..30).map(|second| read(second * 1000)).collect()
}

#[test]
fn a_link_full_of_small_frames_reads_as_full_on_every_port() {
    for case in ports::all() {
        let rates: Vec<_> = flood(&case).into_iter().map(|it| it.0).collect();
        assert!(rates[6..].iter().all(Option::is_some), "{}: {rates:?}", case.name);
        assert!(rates.iter().flatten().all(|&rate| rate > BitRate::mbps(990)), "{}: {rates:?}", case.name);
    }
}

#[test]
fn each_port_says_what_will_not_work_on_its_driver() {
    let said = |case: &Case| {
        let mut bench = Bench::new(case, Advertise, Second::NoCarrier);
        abilities::read(&mut bench.ends[0].kernel, "swp0", &bench.profile, true, None).unwrap().unwrap()
    };
    for case in ports::all() {
        let found = said(&case);
        assert!(
            found.driver.contains("checked against a model") && found.works[0].starts_with("slowing to"),
            "{found:?}"
        );
        assert_eq!(found.fails.is_empty(), case.name != "mlxsw with FEC", "{found:?}");
    }
    assert!(said(&ports::named("ice optic")).notes[0].ends_with("RS is what will be restored"));
    assert!(said(&ports::named("prestera").with_fec("RS")).fails[0].ends_with("only with negotiation off"));
    let dac = said(&ports::i40e_dac());
    assert_eq!(dac.works, ["sleep, with the flag link-down-on-close set meanwhile"]);
    assert_eq!(dac.fails, ["slowing to 10G: with this cable, i40e lists only the speed that it runs at"]);
}

#[test]
fn each_model_catches_a_fault_of_the_first_release() {
    let faults: [(&str, SpeedControl, Scenario, &str); 12] = [
        ("mlxsw", Force, slow_and_speed_up, "did not take its original link modes back"),
        ("mlxsw with FEC", Advertise, slow_and_speed_up, "the profile sets FEC"),
        ("mlxsw forced", Force, slow_and_speed_up, "cannot be read"),
        ("mlx5", Advertise, slow_and_speed_up, "did not take its original link modes back"),
        ("ice DAC", Advertise, slow_and_speed_up, "not supported"),
        ("ice DAC", Advertise, sleep_and_wake, "Asleep gave Some(100000)"),
        ("i40e optic", Force, one_end_and_back, "not supported"),
        ("i40e active cable", Advertise, one_end_and_back, "did not take"),
        ("ixgbe", Force, slow_and_speed_up, "gave Some(10000)"),
        ("igc", Force, slow_and_speed_up, "gave Some(2500)"),
        ("bnxt forced", Force, one_end_and_back, "Invalid argument"),
        ("prestera forced", Force, one_end_and_back, "fec: \"BASER\""),
    ];
    for (name, control, scenario, fault) in faults {
        let case = ports::named(name);
        let run = |is_released: bool| {
            let mut bench = Bench::new(&case, control, Second::NoCarrier);
            bench.ends.iter_mut().for_each(|end| end.released = is_released.then(Default::default));
            scenario(&mut bench, &case.speeds())
        };
        assert!(run(true).is_err_and(|cause| cause.contains(fault)), "{name}: {:?}", run(true));
        assert_eq!(run(false), Ok(()), "{name}");
    }
    // It took the bytes as shown for the load: nothing between two refreshes, and else 71% of a full link.
    let shown = |name| flood(&ports::named(name)).into_iter().map(|it| it.1 / 10_000_000).collect::<Vec<_>>();
    assert_eq!(shown("phylink")[6..10], [0; 4]);
    assert_eq!(shown("igb")[6..10], [71; 4]);
}
