//! Native forwarding under routing daemons that keep their default timers, in IPv4 and IPv6.

use std::time::{Duration, Instant};

use crate::fleet::{Fleet, at_the_floor, note};
use crate::support::cable::Fault;
use crate::support::lab::{Lab, port};
use crate::support::node::wait_until;
use crate::support::process::binary;
use crate::support::routing::Routing;
use crate::support::traffic::Probes;

const POLICY: &str = "{forwarding: native, survive: single_cut, max_extra_hops: 3}";
/// Only what paces the saving is shortened.
const SETTINGS: &str = "safety: {}\nschedule: {learn: 5s, replan: 5s, solve_time: 50ms}";
/// A ring of four. Only the last link, across it, can sleep, and the ring then has two equal paths between 0 and 2.
const SQUARE: [(usize, usize); 5] = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)];
const CHORD: usize = 4;
/// Three leaves and three spines.
const CLOS: [(usize, usize); 9] = [(0, 3), (0, 4), (0, 5), (1, 3), (1, 4), (1, 5), (2, 3), (2, 4), (2, 5)];
const OSPF_DEAD_INTERVAL: Duration = Duration::from_secs(40);

#[test]
#[ignore = "needs root and FRR"]
fn ospf_with_unequal_costs_saves_and_restores() {
    let lab = Lab::start_with(Routing::Ospf, &SQUARE, &[10, 30, 15, 20, 25]);
    let (probes, started, configs) = (lab.probes(), Instant::now(), configs(&lab));
    let fleet = save(&lab, true);
    restore(&fleet, &probes, started);
    wait_until("FRR's configuration is as before", 30, || self::configs(&lab) == configs);
}

#[test]
#[ignore = "needs root and FRR"]
fn ospf_outlasts_an_agents_restart_and_a_cut_under_load() {
    let lab = Lab::start_with(Routing::Ospf, &SQUARE, &[10; 5]);
    let (probes, load, started) = (lab.probes(), lab.load(), Instant::now());
    // Each fits a link of 10M. After the cut both take the same one, which they do not.
    [(0, 1), (3, 2)].into_iter().for_each(|(from, to)| load.set(from, to, 5.5));
    lab.write_network(POLICY);
    let mut fleet = Fleet::start(&lab, SETTINGS);
    fleet.await_steady("no link is at 1G", |speeds| speeds.iter().all(|&speed| speed < 1000));

    let changes_elsewhere = |fleet: &Fleet| {
        let links = fleet.status()["links"].take();
        [2, 3].map(|link| links[link]["changes"].as_u64().unwrap())
    };
    let before = changes_elsewhere(&fleet);
    fleet.agents[1].stop();
    fleet.agents[1].restore();
    assert!(lab.links_of(1).all(|link| lab.cables[link].speed() == Some(1000)));
    fleet.agents[1].restart();
    fleet.await_steady("it saves again", |speeds| speeds.iter().all(|&speed| speed < 1000));
    assert_eq!(changes_elsewhere(&fleet), before);
    note(probes.assert_none_lost_since(started));

    lab.cables[0].set_fault(Some(Fault::Cut));
    let rerouted = Instant::now() + Duration::from_secs(3);
    std::thread::sleep(Duration::from_secs(30));
    note(probes.assert_none_lost_since(rerouted));
    assert!(lab.cables.iter().all(|cable| cable.overflow().bytes == 0));
}

#[test]
#[ignore = "needs root and FRR"]
fn ospf_maintenance_and_a_silent_link_wake_a_sleeper() {
    let lab = Lab::start_with(Routing::Ospf, &SQUARE, &[10; 5]);
    let (probes, started) = (lab.probes(), Instant::now());
    let fleet = save(&lab, false);
    assert_eq!(lab.next_hops(0, 2), [[0, 3]; 2]);

    let set_cost = |cost| {
        let lines = format!("interface {}; ip ospf cost {cost}; ipv6 ospf6 cost {cost}", port(0));
        [0, 1].into_iter().for_each(|router| lab.frr(router).configure(&lines));
    };
    // The operator's change of cost is in one step, and may loop packets by itself.
    note(probes.assert_none_lost_since(started));
    set_cost(65535);
    wait_until("the sleeper is in its place", 90, || lab.next_hops(0, 1) == [[CHORD]; 2]);
    fleet.await_steady("the link is costed out", |_| true);
    let unplugged = Instant::now();
    lab.cables[0].set_fault(Some(Fault::Cut));
    std::thread::sleep(Duration::from_secs(5));
    note(probes.assert_none_lost_since(unplugged));
    lab.cables[0].set_fault(None);
    set_cost(10);
    fleet.await_steady("it saves again", |_| lab.cables[CHORD].is_asleep());

    lab.cables[1].set_fault(Some(Fault::Silent));
    let found = Instant::now() + OSPF_DEAD_INTERVAL + Duration::from_secs(2);
    wait_until("the sleeper is in its place", 120, || lab.next_hops(0, 2) == [[CHORD]; 2]);
    std::thread::sleep(found.saturating_duration_since(Instant::now()) + Duration::from_secs(5));
    note(probes.assert_none_lost_since(found));
    assert_eq!(fleet.status()["links"][1]["state"], "down");
}

#[test]
#[ignore = "needs root and FRR"]
fn bgp_saves_and_does_without_a_spine_in_graceful_shutdown() {
    let lab = Lab::start_with(Routing::Bgp, &CLOS, &[10; 9]);
    let (probes, started) = (lab.probes(), Instant::now());
    let fleet = save(&lab, false);
    note(probes.assert_none_lost_since(started));

    let spine = 3;
    lab.frr(spine).configure("bgp graceful-shutdown");
    let avoids_it = |(from, to)| lab.next_hops(from, to).concat().iter().all(|&link| CLOS[link].1 != spine);
    let others = || (0..6).filter(|&router| router != spine);
    let mut pairs: Vec<_> = others().flat_map(|from| others().map(move |to| (from, to))).collect();
    pairs.retain(|(from, to)| from != to);
    let stand_ins = || (0..9).filter(|&link| CLOS[link].1 != spine).all(|link| lab.cables[link].speed().is_some());
    fleet.await_steady("the others do without it", |_| stand_ins() && pairs.iter().copied().all(avoids_it));
    lab.frr(spine).configure("no bgp graceful-shutdown");
    // bgpd resends every route after either command, and the operator's own change is not judged.
    std::thread::sleep(Duration::from_secs(5));
    restore(&fleet, &probes, Instant::now());
    wait_until("our route-maps are gone", 30, || !configs(&lab).concat().contains("LOWTIDE"));
}

#[test]
#[ignore = "needs root and FRR"]
fn isis_with_unequal_metrics_sleeps_and_wakes() {
    let lab = Lab::start_with(Routing::Isis, &SQUARE, &[10, 30, 15, 20, 25]);
    let (probes, started) = (lab.probes(), Instant::now());
    restore(&save(&lab, false), &probes, started);
}

#[test]
#[ignore = "needs root and BIRD"]
fn bird_sleeps_and_wakes_by_its_hook() {
    let lab = Lab::start_with(Routing::Bird, &SQUARE, &[10; 5]);
    let (probes, started) = (lab.probes(), Instant::now());
    restore(&save(&lab, false), &probes, started);
}

/// Until a link sleeps and nothing more changes. Slowing takes most of the time, so not every case has it.
fn save(lab: &Lab, may_slow: bool) -> Fleet<'_> {
    lab.write_network(POLICY);
    if !may_slow {
        lab.keep_the_top_rate();
    }
    let fleet = Fleet::start(lab, SETTINGS);
    // It also minds that the profile lacks the speed of `lan`.
    let check = format!("{} check --live {} || true", binary().display(), lab.path("r0/lowtide.yaml").display());
    let findings = lab.routers[0].sh(&check);
    assert!(findings.contains("is valid") && !findings.contains("drain"), "{findings}");
    fleet.await_steady("it has saved", |speeds| speeds.contains(&0) && (!may_slow || at_the_floor(speeds)));
    assert_eq!(fleet.status()["uncovered_cuts"], serde_json::json!([]));
    assert!((0..lab.routers.len()).all(|router| lab.leftovers(router).is_empty()));
    fleet
}

fn restore(fleet: &Fleet, probes: &Probes, since: Instant) {
    fleet.controller().restore();
    wait_until("the routes are as before", 60, || fleet.lab.is_untouched());
    note(probes.assert_none_lost_since(since));
    assert_eq!(fleet.total("failed_steps"), 0);
}

fn configs(lab: &Lab) -> Vec<String> {
    (0..lab.routers.len()).map(|router| lab.frr(router).config()).collect()
}
