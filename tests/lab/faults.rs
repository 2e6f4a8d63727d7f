//! The network surprises lowtide: a surge, a cut cable, and ports that do not do as they are told.

use std::time::{Duration, Instant};

use crate::fleet::{Fleet, at_the_floor, note};
use crate::support::cable::Fault;
use crate::support::lab::{Lab, SIX_ROUTERS};
use crate::support::node::{wait_for, wait_until};
use crate::support::traffic::Load;

const SAMPLE: Duration = Duration::from_secs(1);

#[test]
#[ignore = "needs root and FRR"]
fn a_surge_on_a_slowed_link_is_answered_within_two_samples() {
    let lab = Lab::start(&SIX_ROUTERS);
    let (probes, load) = (lab.probes(), lab.load());
    let fleet = Fleet::start(&lab, "schedule: {sample: 1s, replan: 2s, learn: 3s, solve_time: 50ms}");
    fleet.await_steady("quiet", at_the_floor);
    let (before, rollouts) = (lab.speeds(), fleet.total("rollouts"));
    let (from, to) = SIX_ROUTERS[before.iter().position(|&speed| speed == 10).unwrap()];

    let surged = Instant::now();
    load.set(from, to, 20.0);
    wait_until("the controller answers", 30, || fleet.total("rollouts") > rollouts);
    let answered = surged.elapsed();
    wait_until("a link is faster", 60, || !at_the_floor(&lab.speeds()));
    fleet.await_steady("carried", |speeds| !at_the_floor(speeds));
    let loss = probes.loss_since(surged);
    let overflows = || lab.cables.iter().map(|cable| cable.overflow());
    let ended = overflows().filter_map(|it| it.last).max().expect("the surge overloads a cable") - surged;
    let megabits = overflows().map(|it| it.bytes).sum::<u64>() * 8 / 1_000_000;
    note(format_args!("answered after {answered:.2?}; {megabits} Mbit overflowed within {ended:.1?}; {loss}"));
    assert!(answered <= 2 * SAMPLE);

    let carried = Instant::now();
    std::thread::sleep(3 * SAMPLE);
    probes.assert_none_lost_since(carried);
}

#[test]
#[ignore = "needs root and FRR"]
fn after_a_cut_traffic_is_back_within_two_seconds_of_a_sleeper_having_carrier() {
    let lab = Lab::start(&SIX_ROUTERS);
    // The awake links form a tree, so there is no way round until one wakes.
    lab.write_network("{sleep: keep_connected}");
    let probes = lab.probes();
    let fleet = Fleet::start(&lab, "");
    fleet.await_steady("a tree", |speeds| at_the_floor(speeds) && speeds.iter().filter(|&&it| it > 0).count() == 5);
    let victim = lab.speeds().iter().position(|&speed| speed > 0).unwrap();

    let cut = Instant::now();
    lab.cables[victim].set_fault(Some(Fault::Cut));
    wait_until("carrier is lost", 10, || lab.cables[victim].speed().is_none());
    let rejoined = wait_for("the cables join all routers again", 30, || joins_all(&lab));
    wait_until("all probes arrive", 60, || probes.all_arrive());
    wait_until("the controller is done", 120, || fleet.status()["phase"] == "steady");
    let loss = probes.loss_since(cut);
    let back = loss.last.expect("a cut in a tree loses probes").saturating_duration_since(rejoined);
    note(format_args!("carrier after {:.2?}, traffic {back:.2?} later; {loss}", rejoined - cut));
    assert!(back < Duration::from_secs(2), "{}", loss.flows.join("\n"));
}

#[test]
#[ignore = "needs root and FRR"]
fn ports_that_ignore_a_speed_or_never_train_at_it_are_rolled_back_and_quarantined() {
    let lab = Lab::start(&SIX_ROUTERS);
    lab.write_network("{sleep: never}");
    let faults = [(0, Fault::IgnoresSpeed), (4, Fault::NeverTrainsUpTo(100))];
    faults.iter().for_each(|&(link, fault)| lab.cables[link].set_fault(Some(fault)));
    let (probes, started) = (lab.probes(), Instant::now());
    let fleet = Fleet::start(&lab, "");
    fleet.await_steady("the sound links are slow", |speeds| speeds == [1000, 10, 10, 10, 1000, 10, 10, 10, 10, 10]);
    wait_until("both are in quarantine", 60, || fleet.total("quarantines") == 2);

    let (status, log) = (fleet.status(), fleet.controller().log());
    for (link, _) in faults {
        let reported = &status["links"][link];
        note(format_args!("l{link}: {}", reported["reason"]));
        assert!(reported["quarantined_seconds"].as_u64().unwrap() > 0);
        assert!(log.lines().any(|line| line.contains("quarantin") && line.contains(&format!("l{link}"))), "{log}");
        for router in <[_; 2]>::from(SIX_ROUTERS[link]).map(|router| &lab.routers[router]) {
            let advertised = format!("ethtool swp{link} | sed -n '/Advertised link/,/Advertised pause/p'");
            wait_until("it is rolled back", 30, || router.sh(&advertised).contains("1000baseT"));
        }
    }
    assert_eq!(fleet.controller().metric("lowtide_fleet_quarantines_total"), Some(2.0));
    note(probes.assert_none_lost_since(started));
}

#[test]
#[ignore = "needs root and FRR"]
fn a_link_whose_counters_stay_up_is_not_touched() {
    let lab = Lab::start(&SIX_ROUTERS);
    lab.write_network("{sleep: never}");
    // No route can move what the ends of l0 send to each other's addresses on it.
    let load = Load::start(&[(&lab.routers[0], [172, 16, 0, 1].into()), (&lab.routers[1], [172, 16, 0, 2].into())]);
    load.set(0, 1, 0.5);
    let carrier_changes = || lab.routers[0].sh("cat /sys/class/net/swp0/carrier_changes");
    let before = carrier_changes();
    let fleet = Fleet::start(&lab, "");
    let reason = || fleet.status()["links"][0]["reason"].to_string();
    wait_until("the controller gives up on l0", 120, || reason().contains("its counters stayed up"));
    assert_eq!(carrier_changes(), before);
}

/// The present moment, if the cables with carrier join all routers.
fn joins_all(lab: &Lab) -> Option<Instant> {
    let mut groups = petgraph::unionfind::UnionFind::new(lab.routers.len());
    let live = lab.links.iter().zip(lab.speeds()).filter(|&(_, speed)| speed > 0);
    (live.filter(|&(&(one, other), _)| groups.union(one, other)).count() == lab.routers.len() - 1).then(Instant::now)
}
