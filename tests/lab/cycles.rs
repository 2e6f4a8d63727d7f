//! Busy, quiet and busy again without losing a probe, and the control that shows that loss would be seen.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::fleet::{Fleet, at_the_floor, note};
use crate::support::cable::RETRAIN;
use crate::support::lab::{Lab, SIX_ROUTERS, port};
use crate::support::node::wait_until;
use crate::support::traffic::Load;

/// Mbit/s from one end of each link to the other. At [`POLICY`]'s limit a link of 10M carries 3.
const BUSY: f64 = 3.2;
const QUIET: f64 = 0.2;
/// A day's rise takes hours and a retune seconds. The lab's rise takes seconds too, and so needs more headroom.
const POLICY: &str = "max_utilization: 0.3";
const RISE: Duration = Duration::from_secs(40);

#[test]
#[ignore = "needs root and FRR"]
fn per_destination_on_estimated_demand_with_control_in_band() {
    let lab = Lab::start(&SIX_ROUTERS);
    lab.write_network(&format!("{{{POLICY}}}"));
    cycle(&lab, || Fleet::start_in_band(&lab, ""), "lookup 19750");
}

#[test]
#[ignore = "needs root and FRR"]
fn per_pair_on_counted_demand() {
    let lab = Lab::start(&SIX_ROUTERS);
    lab.write_network(&format!("{{{POLICY}, forwarding: per_pair}}"));
    cycle(&lab, || Fleet::start(&lab, "demand: {source: counters, peak_window: 4s}"), "fwmark");
}

#[test]
#[ignore = "needs root and FRR"]
fn per_destination_in_the_main_table() {
    let lab = Lab::start(&SIX_ROUTERS);
    lab.write_network(&format!("{{{POLICY}}}"));
    cycle(&lab, || Fleet::start(&lab, "routes: {placement: main}"), ".0.128/25 via");
}

#[test]
#[ignore = "needs root and FRR"]
fn plain_ethtool_loses_probes() {
    let lab = Lab::start(&SIX_ROUTERS);
    let (probes, started) = (lab.probes(), Instant::now());
    // The kernel acts on at most one lost carrier a second, so the loss depends on the moment: try each link of r0.
    for link in lab.links_of(0) {
        lab.routers[0].sh(&format!("ethtool -s {} advertise 0x008", port(link)));
        wait_until("the link has retrained", 30, || lab.cables[link].speed() == Some(100));
    }
    let loss = probes.loss_since(started);
    note(format_args!("4 links retuned by ethtool, {RETRAIN:?} without carrier each: {loss}"));
    assert!(loss.lost > 0);
}

/// `evidence` is what `ip` must show of our routes while they are in force.
fn cycle<'a>(lab: &'a Lab, start: impl FnOnce() -> Fleet<'a>, evidence: &str) {
    let (probes, load) = (lab.probes(), lab.load());
    offer(&load, BUSY);
    let started = Instant::now();
    let mut fleet = start();
    let changes = witness(lab, || {
        let full = fleet.watts();
        fleet.await_steady("busy", |speeds| !speeds.contains(&1000) && carries_busy(speeds));
        let busy = fleet.watts();
        assert!(lab.leftovers(1).contains(evidence), "{}", lab.leftovers(1));

        offer(&load, QUIET);
        fleet.await_steady("quiet", at_the_floor);
        let quiet = fleet.watts();

        let rising = Instant::now();
        while rising.elapsed() < RISE {
            offer(&load, QUIET + (BUSY - QUIET) * rising.elapsed().div_duration_f64(RISE));
            std::thread::sleep(Duration::from_millis(200));
        }
        fleet.await_steady("busy again", carries_busy);
        let busy_again = fleet.watts();
        note(format_args!("watts: {full:.2} at first, {busy:.2} busy, {quiet:.2} quiet, {busy_again:.2} busy again"));
        assert!(full > busy && busy > quiet && quiet < busy_again);
    });
    probes.assert_none_lost_since(started);

    fleet.controller().restore();
    assert_eq!((fleet.total("fail_safes"), fleet.total("quarantines")), (0, 0));
    fleet.agents.iter_mut().rev().for_each(|agent| agent.stop());
    wait_until("all is as it was", 30, || lab.is_untouched());
    note(format_args!("{changes} changes; {}", probes.assert_none_lost_since(started)));
    assert!(changes >= 20);
}

/// No link of 10M may carry a busy flow, so the faster links must join all six routers.
fn carries_busy(speeds: &[u32]) -> bool {
    speeds.iter().filter(|&&speed| speed >= 100).count() >= 5
}

fn offer(load: &Load, megabits: f64) {
    SIX_ROUTERS.iter().for_each(|&(from, to)| load.set(from, to, megabits));
}

/// Counts the changes of speed or sleep during `work` that `ethtool` and `ip` confirm at both ends of a link.
fn witness(lab: &Lab, work: impl FnOnce()) -> usize {
    let confirmed = |link: usize, speed: u32| {
        let (port, (one, other)) = (port(link), lab.links[link]);
        let (command, sign) = match speed {
            0 => (format!("ip link show {port} up | wc -l"), "0\n".to_owned()),
            _ => (format!("ethtool {port} | grep -c -e 'Speed: {speed}Mb/s' -e 'detected: yes' || true"), "2\n".into()),
        };
        [one, other].iter().all(|&router| lab.routers[router].sh(&command) == sign)
    };
    let (mut seen, mut changes) = (lab.speeds(), 0);
    std::thread::scope(|scope| {
        let (_working, done) = mpsc::channel::<()>();
        let (seen, changes) = (&mut seen, &mut changes);
        scope.spawn(move || {
            while done.recv_timeout(Duration::from_millis(200)) == Err(RecvTimeoutError::Timeout) {
                for (link, cable) in lab.cables.iter().enumerate() {
                    let state = cable.speed().or(cable.is_asleep().then_some(0));
                    if let Some(speed) = state.filter(|&speed| speed != seen[link] && confirmed(link, speed)) {
                        (seen[link], *changes) = (speed, *changes + 1);
                    }
                }
            }
        });
        work();
    });
    changes
}
