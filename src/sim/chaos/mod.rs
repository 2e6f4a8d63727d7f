//! The fault simulation: random networks and events, each run judged against the same events without lowtide.
//!
//! `LOWTIDE_CHAOS_SEED=7` runs one seed and prints its log; `LOWTIDE_CHAOS_SEED=0..500` lists each failure in a range.

mod events;
mod judge;
mod run;
mod setup;
mod switch;

use std::panic::catch_unwind;

use self::judge::{Rule, Violation};
use self::run::{Run, Tally};
use self::setup::Setup;
use self::switch::Defect;
use crate::demand::Source;
use crate::model::{Forwarding, Survive};

const RUNS: u64 = if cfg!(debug_assertions) { 100 } else { 1500 };

#[test]
fn random_runs_lose_no_more_than_without_lowtide() {
    let chosen = std::env::var("LOWTIDE_CHAOS_SEED").ok();
    let seeds = match chosen.as_deref().map(|text| text.split_once("..").ok_or(text)) {
        None => 0..RUNS,
        Some(Ok((from, to))) => from.parse().unwrap()..to.parse().unwrap(),
        Some(Err(seed)) => {
            tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG).without_time().with_ansi(false).init();
            let setup = Setup::new(seed.parse().unwrap());
            println!("{setup:#}");
            Run::new(setup, None).play().unwrap_or_else(|violation| panic!("{violation}"));
            return;
        }
    };
    let half = |parity: u64| seeds.clone().filter(|seed| seed % 2 == parity).map(play).collect::<Vec<_>>();
    let runs = std::thread::scope(|scope| {
        let other = scope.spawn(|| half(1));
        [half(0), other.join().unwrap()].concat()
    });
    let failures: Vec<_> = runs.iter().filter_map(|run| run.clone().err()).collect();
    let tallies: Vec<_> = runs.into_iter().flatten().collect();
    // The runs must really exercise what they check.
    let mean = |of: fn(&Tally) -> f64| tallies.iter().map(of).sum::<f64>() / tallies.len() as f64;
    let shares = [
        mean(|tally| tally.was_saving_at_an_event.into()),
        mean(|tally| tally.took_the_quick_way.into()),
        mean(|tally| tally.had_a_covered_cut.into()),
        mean(|tally| tally.strict_seconds) / mean(|tally| tally.seconds),
    ];
    println!("met an event while saving, took the quick way, had a covered cut; time with no excuse: {shares:.2?}");
    println!("seconds a run: {:.0}, with more lost: {:.2}", mean(|it| it.seconds), mean(|it| it.lossy_seconds));
    assert!(failures.is_empty(), "{} runs failed:\n{}", failures.len(), failures.join("\n"));
    assert!(shares.iter().zip([0.7, 0.1, 0.15, 0.5]).all(|(&share, least)| share > least), "{shares:?}");
}

fn play(seed: u64) -> Result<Tally, String> {
    let outcome = catch_unwind(|| Run::new(Setup::new(seed), None).play().map_err(|violation| violation.to_string()));
    outcome.unwrap_or_else(|_| Err("it panicked".into())).map_err(|cause| format!("{}: {cause}", Setup::new(seed)))
}

/// Some run of the chosen kind must pass as it is, and break this rule with the defect.
#[track_caller]
fn assert_caught(defect: Defect, rule: Rule, kind: impl Fn(&Setup) -> bool) {
    let mut setups = (0..).map(Setup::new).filter(kind).take(200);
    let is_caught = |setup: Setup| {
        matches!(Run::new(setup.clone(), Some(defect)).play(), Err(Violation { rule: broken, .. }) if broken == rule)
            && Run::new(setup, None).play().is_ok()
    };
    assert!(setups.any(is_caught), "{defect:?} never broke {rule:?}");
}

fn is_native(setup: &Setup) -> bool {
    setup.network.policy.forwarding == Forwarding::Native
}

#[test]
fn it_catches_a_link_that_is_retuned_with_traffic_on_it() {
    assert_caught(Defect::SkipsDrains, Rule::DrainFirst, is_native);
}

#[test]
fn it_catches_the_loops_of_a_drain_in_one_step() {
    assert_caught(Defect::DrainsInOneStep, Rule::NoLostPath, is_native);
}

#[test]
fn it_catches_a_restore_that_never_ends() {
    assert_caught(Defect::NeverUndrains, Rule::ComesToRest, is_native);
    assert_caught(Defect::NeverUndrains, Rule::ComesToRest, |setup| !is_native(setup));
}

#[test]
fn it_catches_an_overload_on_estimated_demand() {
    assert_caught(Defect::CountsTooLittle, Rule::NoOverload, |setup| setup.settings.demand.source == Source::Estimate);
}

#[test]
fn it_catches_a_cut_that_was_said_to_be_covered_and_is_not() {
    assert_caught(Defect::CountsTooLittle, Rule::CoveredCut, |setup| {
        setup.network.policy.survive == Survive::SingleCut
    });
}

#[test]
fn it_catches_routes_that_do_not_follow_the_routing_daemon() {
    assert_caught(Defect::IgnoresTheDaemon, Rule::NoLostPath, |setup| !is_native(setup));
}

#[test]
fn it_catches_a_status_that_says_full_power_too_soon() {
    assert_caught(Defect::KeepsRoutes, Rule::TrueStatus, |setup| !is_native(setup));
}
