//! The real controller and agents in a simulated network, one story at a time.

use std::sync::Arc;
use std::time::Duration;

use super::Rig;
use super::phy::Fault;
use crate::control::agent::AgentEvent;
use crate::control::controller::ControllerEvent;
use crate::control::settings::{Mode, Settings};
use crate::control::stability::Window;
use crate::control::status::{FleetStatus, LinkState, Phase};
use crate::demand::Source;
use crate::model::testing::{demand, network};
use crate::model::{BitRate, Demand, EdgePort, Forwarding, LinkId, Moment, Network, NodeId, ProfileId, SleepRule};

const WORK: u64 = 30_000;

/// Timers of a few seconds, so that a story takes minutes.
pub fn brisk_settings() -> Settings {
    let seconds = Duration::from_secs;
    let mut settings = Settings { mode: Mode::Apply, ..Settings::default() };
    (settings.schedule.learn, settings.schedule.replan) = (seconds(3), seconds(10));
    (settings.safety.lease, settings.safety.settle) = (seconds(6), seconds(1));
    (settings.safety.drain_timeout, settings.safety.stop_timeout) = (seconds(8), seconds(120));
    (settings.stability.dwell, settings.stability.changes_per_day) = (seconds(5), 100);
    (settings.demand.source, settings.demand.peak_window) = (Source::Counters, seconds(15));
    settings
}

pub fn with_brisk_ports(mut network: Network) -> Network {
    (network.profiles[0].retrain, network.profiles[0].retrain_timeout) =
        (Duration::from_secs(1), Duration::from_secs(5));
    network
}

/// A ring of six with three chords.
fn mesh(forwarding: Forwarding) -> Network {
    let mut network = network(6, &[(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (1, 4), (2, 5)]);
    (network.policy.forwarding, network.policy.sleep) = (forwarding, SleepRule::KeepConnected);
    with_brisk_ports(network)
}

fn all_pairs(gbps: f64) -> Vec<Demand> {
    (0..6).flat_map(|from| (0..6).filter(move |&to| to != from).map(move |to| demand(from, to, gbps))).collect()
}

fn rig(network: Network, settings: Settings) -> Rig {
    let rig = Rig::new(Arc::new(network), settings, jiff::Timestamp::UNIX_EPOCH);
    rig.world().set_traffic(&all_pairs(0.2));
    rig
}

/// A quiet mesh that has had time to save.
fn saving(forwarding: Forwarding) -> Rig {
    let mut rig = rig(mesh(forwarding), brisk_settings());
    run(&mut rig, 90);
    assert!(rig.world().watts().0 < 4.0, "{:#?}", status(&rig));
    rig
}

fn run(rig: &mut Rig, seconds: u64) {
    rig.run_solving(Moment(rig.now().moment.0 + seconds * 1000), WORK);
}

/// The milliseconds until the condition holds.
fn run_until(rig: &mut Rig, condition: impl Fn(&Rig) -> bool) -> u64 {
    let start = rig.now().moment;
    while !condition(rig) {
        assert!(rig.now().moment.since(start).as_secs() < 300, "it never happened: {:#?}", status(rig));
        rig.run_solving(Moment(rig.now().moment.0 + 50), WORK);
    }
    rig.now().moment.0 - start.0
}

fn status(rig: &Rig) -> FleetStatus {
    rig.controller().status(rig.now())
}

fn links() -> impl Iterator<Item = LinkId> {
    (0..9).map(LinkId)
}

fn changes(rig: &Rig) -> u64 {
    links().map(|link| rig.world().state_changes(link)).sum()
}

fn awake_link(rig: &Rig) -> LinkId {
    links().find(|&link| !rig.world().is_asleep(link)).unwrap()
}

fn carries_everything(rig: &Rig) -> bool {
    let mut world = rig.world();
    world.flows().unroutable + world.flows().looping == 0.0
        && links().all(|link| world.load(link) <= world.rate(link).as_f64())
}

#[test]
fn watts_follow_the_traffic_down_and_up_with_no_loss() {
    for source in [Source::Counters, Source::Estimate] {
        for forwarding in [Forwarding::PerDestination, Forwarding::PerPair] {
            let mut settings = brisk_settings();
            settings.demand.source = source;
            let mut rig = rig(mesh(forwarding), settings);
            run(&mut rig, 90);
            let quiet = rig.world().watts().0;
            for step in 0..270 {
                rig.world().set_traffic(&all_pairs(0.2 * 1.015_f64.powi(step)));
                run(&mut rig, 3);
                assert!(carries_everything(&rig), "{source:?} {forwarding:?} step {step}: {:#?}", status(&rig));
            }
            assert!(quiet < 4.0 && rig.world().watts().0 > 3.0 * quiet, "{source:?} {forwarding:?}: {quiet}");
            assert_eq!(rig.world().disruptions(), 0);
        }
    }
}

#[test]
fn observing_plans_and_changes_nothing() {
    let mut rig = rig(mesh(Forwarding::PerDestination), Settings { mode: Mode::Observe, ..brisk_settings() });
    run(&mut rig, 60);
    let status = status(&rig);
    assert!(rig.world().is_untouched());
    assert_eq!((status.phase, status.watts), (Phase::Observing, status.baseline_watts));
    assert!(status.planned_watts.0 < 4.0);
    let port = rig.agents().next().unwrap().status(rig.now().moment).ports.remove(0);
    assert!(port.joules == port.baseline_joules && port.planned_joules < port.joules / 2.0);
}

#[test]
fn a_surge_is_answered_within_two_samples() {
    let mut rig = saving(Forwarding::PerPair);
    rig.world().set_traffic(&all_pairs(5.0));
    assert!(run_until(&mut rig, |rig| status(rig).totals.emergencies > 0) <= 2100);
    let millis = run_until(&mut rig, carries_everything);
    assert!(millis <= 20_000, "{millis}");
}

#[test]
fn a_surge_overloads_no_link_but_its_own_even_if_counters_hide_its_size() {
    for source in [Source::Counters, Source::Estimate] {
        let (mut network, mut settings) = (mesh(Forwarding::PerPair), brisk_settings());
        (network.policy.sleep, settings.demand.source) = (SleepRule::KeepRedundant, source);
        for (from, to) in (0..6).map(|from| (from, (from + 1) % 6)) {
            let (mut rig, mut traffic) = (rig(network.clone(), settings.clone()), all_pairs(0.2));
            run(&mut rig, 90);
            traffic
                .iter_mut()
                .filter(|it| (it.from.0, it.to.0) == (from, to))
                .for_each(|it| *it = demand(from, to, 20.0));
            rig.world().set_traffic(&traffic);
            let overloaded = |rig: &Rig| {
                let mut world = rig.world();
                links().filter(|&link| world.load(link) > world.rate(link).as_f64()).collect::<Vec<_>>()
            };
            let at_first = overloaded(&rig);
            assert!(!at_first.is_empty());
            for second in 1..40 {
                run(&mut rig, 1);
                let is_excused = |link| second < 15 && at_first.contains(link);
                assert!(overloaded(&rig).iter().all(is_excused), "{source:?} from {from} after {second} s");
            }
        }
    }
}

#[test]
fn a_link_speeds_up_so_that_its_twin_can_slow_down() {
    let mut twins = network(2, &[(0, 1), (0, 1)]);
    twins.policy.sleep = SleepRule::Never;
    let mut rig = Rig::new(Arc::new(with_brisk_ports(twins)), brisk_settings(), jiff::Timestamp::UNIX_EPOCH);
    let mut settle = |steps: &[f64]| {
        for &gbps in steps {
            rig.world().set_traffic(&[demand(0, 1, gbps)]);
            run(&mut rig, 60);
        }
        assert_eq!(rig.world().disruptions(), 0);
        let rates = [0, 1].map(|link| rig.world().rate(LinkId(link)).0 / 1_000_000_000);
        [rates[0].min(rates[1]), rates[0].max(rates[1])]
    };
    assert_eq!(settle(&[30.0]), [10, 100]);
    assert_eq!(settle(&[15.0])[1], 25);
}

#[test]
fn a_burst_that_routes_can_carry_changes_no_rate() {
    let mut pair = network(3, &[(0, 1), (0, 1), (2, 0)]);
    (pair.policy.forwarding, pair.policy.sleep) = (Forwarding::PerPair, SleepRule::Never);
    let mut rig = Rig::new(Arc::new(with_brisk_ports(pair)), brisk_settings(), jiff::Timestamp::UNIX_EPOCH);
    let send = |rig: &Rig, gbps| rig.world().set_traffic(&[demand(0, 1, gbps), demand(2, 1, gbps)]);
    let changes = |rig: &Rig| [0, 1].map(|link| rig.world().state_changes(LinkId(link)));
    let fullest = |rig: &Rig| [0, 1].map(|link| rig.world().load(LinkId(link))).into_iter().fold(0.0, f64::max);
    send(&rig, 0.01);
    run(&mut rig, 60);
    send(&rig, 6.0);
    assert_eq!((changes(&rig), fullest(&rig)), ([1, 1], 12e9));
    assert!(run_until(&mut rig, |rig| fullest(rig) == 6e9) <= 2100);
    run(&mut rig, 30);
    assert_eq!((changes(&rig), fullest(&rig), rig.world().disruptions()), ([1, 1], 6e9, 0));
}

#[test]
fn traffic_is_back_as_soon_as_a_sleeping_link_has_replaced_a_cut_one() {
    for forwarding in [Forwarding::PerDestination, Forwarding::PerPair] {
        let mut rig = saving(forwarding);
        let link = awake_link(&rig);
        rig.world().set_fault(link, Some(Fault::Cut));
        assert!(!carries_everything(&rig));
        assert!(run_until(&mut rig, carries_everything) <= 1300, "retraining takes 1 s");
        run(&mut rig, 90);
        assert!(carries_everything(&rig) && rig.world().watts().0 < 8.0);
    }
}

#[test]
fn a_port_that_fails_its_speed_is_rolled_back_and_quarantined() {
    for (fault, cause) in [(Fault::IgnoresSpeed, "runs at 100G, not 10G"), (Fault::NoCarrierWhenSlow, "has no carrier")]
    {
        let mut network = mesh(Forwarding::PerDestination);
        network.policy.sleep = SleepRule::Never;
        let mut rig = rig(network, brisk_settings());
        rig.world().set_fault(LinkId(2), Some(fault));
        run(&mut rig, 200);
        let status = status(&rig);
        assert!(status.links[2].reason.contains(cause) && status.links[2].quarantined_seconds.is_some(), "{status:#?}");
        assert_eq!((status.links[2].state, status.totals.quarantines), (LinkState::Full, 1));
        assert_eq!(status.links.iter().filter(|link| link.state == LinkState::Slowed).count(), 8);
        assert_eq!(rig.world().disruptions(), 0);
    }
}

#[test]
fn a_new_controller_takes_over_without_touching_a_port() {
    let mut rig = saving(Forwarding::PerPair);
    let before = changes(&rig);
    rig.restart_controller();
    run(&mut rig, 60);
    assert_eq!((changes(&rig), status(&rig).phase, status(&rig).totals.fail_safes), (before, Phase::Steady, 0));
}

#[test]
fn without_a_controller_the_fleet_reaches_full_power_and_stays_connected() {
    let mut rig = saving(Forwarding::PerDestination);
    rig.headless = true;
    run_until(&mut rig, |rig| {
        assert!(rig.world().is_connected());
        rig.world().is_untouched()
    });
    assert_eq!(rig.world().disruptions(), 0);
}

#[test]
fn a_hold_restores_without_loss_and_outlives_the_controller() {
    let mut rig = saving(Forwarding::PerPair);
    rig.send(ControllerEvent::Hold);
    run_until(&mut rig, |rig| {
        assert!(carries_everything(rig));
        status(rig).at_full_power
    });
    rig.restart_controller();
    run(&mut rig, 60);
    assert!(rig.world().is_untouched() && status(&rig).held);
    rig.send(ControllerEvent::Resume);
    run_until(&mut rig, |rig| rig.world().watts().0 < 4.0);
    assert_eq!(rig.world().disruptions(), 0);
}

#[test]
fn an_agent_or_the_controller_stops_without_loss() {
    for agent_stops in [true, false] {
        let mut rig = saving(Forwarding::PerDestination);
        if agent_stops {
            rig.tell(NodeId(0), AgentEvent::Stop)
        } else {
            rig.send(ControllerEvent::Stop)
        }
        run_until(&mut rig, |rig| {
            assert!(carries_everything(rig));
            rig.controller().stopped() || rig.agents().any(|agent| agent.stopped())
        });
        assert!(rig.world().is_untouched());
        assert_eq!((rig.world().disruptions(), status(&rig).totals.fail_safes), (0, 0));
    }
}

#[test]
fn a_stuck_agent_delays_only_its_own_links() {
    let mut settings = brisk_settings();
    settings.safety.lease = Duration::from_secs(200);
    let mut network = mesh(Forwarding::PerPair);
    network.policy.sleep = SleepRule::Never;
    let mut rig = rig(network, settings);
    rig.world().set_traffic(&[demand(1, 2, 1.0)]);
    run_until(&mut rig, |rig| status(rig).links.iter().any(|link| link.state == LinkState::Draining));
    rig.post.mishaps.cut_off = vec![NodeId(0)];
    run(&mut rig, 100);
    let slowed = |rig: &Rig| {
        links().filter(|&link| rig.world().rate(link) == BitRate::mbps(10_000)).map(|l| l.0).collect::<Vec<_>>()
    };
    assert_eq!(slowed(&rig), [1, 2, 3, 4, 7, 8], "{:#?}", status(&rig));
    rig.post.mishaps.cut_off.clear();
    run(&mut rig, 60);
    assert_eq!((slowed(&rig).len(), status(&rig).totals.fail_safes), (9, 0));
}

#[test]
fn saving_goes_on_around_a_node_whose_agent_stays_away() {
    let mut settings = brisk_settings();
    settings.safety.absent_after = Duration::from_secs(60);
    let mut rig = rig(mesh(Forwarding::PerDestination), settings);
    rig.world().set_traffic(&[demand(1, 2, 1.0)]);
    rig.agents[0] = None;
    run(&mut rig, 150);
    assert!(changes(&rig) > 0 && [0, 5, 6].iter().all(|&link| rig.world().state_changes(LinkId(link)) == 0));
    rig.start_agent(NodeId(0));
    run_until(&mut rig, |rig| rig.world().watts().0 < 4.0);
    assert_eq!(rig.world().disruptions(), 0);
}

#[test]
fn full_power_is_back_before_a_window_ends() {
    let mut settings = brisk_settings();
    let days = jiff::civil::Weekday::Monday.cycle_forward().take(7).collect();
    settings.stability.windows =
        vec![Window { days, from: jiff::civil::time(0, 2, 0, 0), to: jiff::civil::time(0, 12, 0, 0) }];
    let mut rig = rig(mesh(Forwarding::PerPair), settings);
    run(&mut rig, 119);
    assert!(rig.world().is_untouched());
    run(&mut rig, 180);
    assert!(rig.world().watts().0 < 4.0);
    run(&mut rig, 420);
    assert!(rig.world().is_untouched());
}

#[test]
fn an_edge_port_follows_its_traffic_only_where_an_outage_is_allowed() {
    let mut network = mesh(Forwarding::PerDestination);
    for (node, allow_outage) in [(0, true), (1, false)] {
        network.nodes[node].edge_ports.push(EdgePort { name: "host".into(), profile: ProfileId(0), allow_outage });
    }
    let mut rig = rig(network, brisk_settings());
    let rates = |rig: &Rig| [9, 10].map(|line| status(rig).links[line].rate_bps.to_string());
    run(&mut rig, 60);
    assert_eq!(rates(&rig), ["10G", "100G"]);
    rig.world().set_traffic(&[demand(0, 1, 8.5)]);
    run(&mut rig, 5);
    assert_eq!(rates(&rig), ["25G", "100G"]);
}
