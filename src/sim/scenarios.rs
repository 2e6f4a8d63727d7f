//! The real controller and agents in a simulated network, one story at a time.

use std::sync::Arc;
use std::time::Duration;

use super::Simulation;
use super::phy::Fault;
use crate::agent::AgentEvent;
use crate::controller::ControllerEvent;
use crate::demand::Source;
use crate::model::testing::{demand, network};
use crate::model::{BitRate, Demand, EdgePort, Forwarding, LinkId, Moment, Network, NodeId, ProfileId, SleepRule};
use crate::planner::Window;
use crate::protocol::settings::{Mode, Settings};
use crate::protocol::status::{FleetStatus, LinkState, Phase};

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

fn simulation(network: Network, settings: Settings) -> Simulation {
    let simulation = Simulation::new(Arc::new(network), settings, jiff::Timestamp::UNIX_EPOCH);
    simulation.world().set_traffic(&all_pairs(0.2));
    simulation
}

/// A quiet mesh that has had time to save.
fn saving(forwarding: Forwarding) -> Simulation {
    let mut simulation = simulation(mesh(forwarding), brisk_settings());
    run(&mut simulation, 90);
    assert!(simulation.world().watts().0 < 4.0, "{:#?}", status(&simulation));
    simulation
}

fn run(simulation: &mut Simulation, seconds: u64) {
    simulation.run_solving(Moment(simulation.now().moment.0 + seconds * 1000), WORK);
}

/// The milliseconds until the condition holds.
fn run_until(simulation: &mut Simulation, condition: impl Fn(&Simulation) -> bool) -> u64 {
    let start = simulation.now().moment;
    while !condition(simulation) {
        assert!(simulation.now().moment.since(start).as_secs() < 300, "it never happened: {:#?}", status(simulation));
        simulation.run_solving(Moment(simulation.now().moment.0 + 50), WORK);
    }
    simulation.now().moment.0 - start.0
}

fn status(simulation: &Simulation) -> FleetStatus {
    simulation.controller().status(simulation.now())
}

fn links() -> impl Iterator<Item = LinkId> {
    (0..9).map(LinkId)
}

fn changes(simulation: &Simulation) -> u64 {
    links().map(|link| simulation.world().state_changes(link)).sum()
}

fn awake_link(simulation: &Simulation) -> LinkId {
    links().find(|&link| !simulation.world().is_asleep(link)).unwrap()
}

fn carries_everything(simulation: &Simulation) -> bool {
    let mut world = simulation.world();
    world.flows().unroutable + world.flows().looping == 0.0
        && links().all(|link| world.load(link) <= world.rate(link).as_f64())
}

#[test]
fn watts_follow_the_traffic_down_and_up_with_no_loss() {
    for source in [Source::Counters, Source::Estimate] {
        for forwarding in [Forwarding::PerDestination, Forwarding::PerPair] {
            let mut settings = brisk_settings();
            settings.demand.source = source;
            let mut simulation = simulation(mesh(forwarding), settings);
            run(&mut simulation, 90);
            let quiet = simulation.world().watts().0;
            for step in 0..270 {
                simulation.world().set_traffic(&all_pairs(0.2 * 1.015_f64.powi(step)));
                run(&mut simulation, 3);
                assert!(
                    carries_everything(&simulation),
                    "{source:?} {forwarding:?} step {step}: {:#?}",
                    status(&simulation)
                );
            }
            assert!(quiet < 4.0 && simulation.world().watts().0 > 3.0 * quiet, "{source:?} {forwarding:?}: {quiet}");
            assert_eq!(simulation.world().disruptions(), 0);
        }
    }
}

#[test]
fn observing_plans_and_changes_nothing() {
    let mut simulation =
        simulation(mesh(Forwarding::PerDestination), Settings { mode: Mode::Observe, ..brisk_settings() });
    run(&mut simulation, 60);
    let status = status(&simulation);
    assert!(simulation.world().is_untouched());
    assert_eq!((status.phase, status.watts), (Phase::Observing, status.baseline_watts));
    assert!(status.planned_watts.0 < 4.0);
    let port = simulation.agents().next().unwrap().status(simulation.now().moment).ports.remove(0);
    assert!(port.joules == port.baseline_joules && port.planned_joules < port.joules / 2.0);
}

#[test]
fn a_surge_is_answered_within_two_samples() {
    let mut simulation = saving(Forwarding::PerPair);
    simulation.world().set_traffic(&all_pairs(5.0));
    assert!(run_until(&mut simulation, |simulation| status(simulation).totals.emergencies > 0) <= 2100);
    let millis = run_until(&mut simulation, carries_everything);
    assert!(millis <= 20_000, "{millis}");
}

#[test]
fn a_surge_overloads_no_link_but_its_own_even_if_counters_hide_its_size() {
    for source in [Source::Counters, Source::Estimate] {
        let (mut network, mut settings) = (mesh(Forwarding::PerPair), brisk_settings());
        (network.policy.sleep, settings.demand.source) = (SleepRule::KeepRedundant, source);
        for (from, to) in (0..6).map(|from| (from, (from + 1) % 6)) {
            let (mut simulation, mut traffic) = (simulation(network.clone(), settings.clone()), all_pairs(0.2));
            run(&mut simulation, 90);
            traffic
                .iter_mut()
                .filter(|it| (it.from.0, it.to.0) == (from, to))
                .for_each(|it| *it = demand(from, to, 20.0));
            simulation.world().set_traffic(&traffic);
            let overloaded = |simulation: &Simulation| {
                let mut world = simulation.world();
                links().filter(|&link| world.load(link) > world.rate(link).as_f64()).collect::<Vec<_>>()
            };
            let at_first = overloaded(&simulation);
            assert!(!at_first.is_empty());
            for second in 1..40 {
                run(&mut simulation, 1);
                let is_excused = |link| second < 15 && at_first.contains(link);
                assert!(overloaded(&simulation).iter().all(is_excused), "{source:?} from {from} after {second} s");
            }
        }
    }
}

#[test]
fn a_link_speeds_up_so_that_its_twin_can_slow_down() {
    let mut twins = network(2, &[(0, 1), (0, 1)]);
    twins.policy.sleep = SleepRule::Never;
    let mut simulation =
        Simulation::new(Arc::new(with_brisk_ports(twins)), brisk_settings(), jiff::Timestamp::UNIX_EPOCH);
    let mut settle = |steps: &[f64]| {
        for &gbps in steps {
            simulation.world().set_traffic(&[demand(0, 1, gbps)]);
            run(&mut simulation, 60);
        }
        assert_eq!(simulation.world().disruptions(), 0);
        let rates = [0, 1].map(|link| simulation.world().rate(LinkId(link)).0 / 1_000_000_000);
        [rates[0].min(rates[1]), rates[0].max(rates[1])]
    };
    assert_eq!(settle(&[30.0]), [10, 100]);
    assert_eq!(settle(&[15.0])[1], 25);
}

#[test]
fn a_burst_that_routes_can_carry_changes_no_rate() {
    let mut pair = network(3, &[(0, 1), (0, 1), (2, 0)]);
    (pair.policy.forwarding, pair.policy.sleep) = (Forwarding::PerPair, SleepRule::Never);
    let mut simulation =
        Simulation::new(Arc::new(with_brisk_ports(pair)), brisk_settings(), jiff::Timestamp::UNIX_EPOCH);
    let send =
        |simulation: &Simulation, gbps| simulation.world().set_traffic(&[demand(0, 1, gbps), demand(2, 1, gbps)]);
    let changes = |simulation: &Simulation| [0, 1].map(|link| simulation.world().state_changes(LinkId(link)));
    let fullest = |simulation: &Simulation| {
        [0, 1].map(|link| simulation.world().load(LinkId(link))).into_iter().fold(0.0, f64::max)
    };
    send(&simulation, 0.01);
    run(&mut simulation, 60);
    send(&simulation, 6.0);
    assert_eq!((changes(&simulation), fullest(&simulation)), ([1, 1], 12e9));
    assert!(run_until(&mut simulation, |simulation| fullest(simulation) == 6e9) <= 2100);
    run(&mut simulation, 30);
    assert_eq!((changes(&simulation), fullest(&simulation), simulation.world().disruptions()), ([1, 1], 6e9, 0));
}

#[test]
fn traffic_is_back_as_soon_as_a_sleeping_link_has_replaced_a_cut_one() {
    for forwarding in [Forwarding::PerDestination, Forwarding::PerPair] {
        let mut simulation = saving(forwarding);
        let link = awake_link(&simulation);
        simulation.world().set_fault(link, Some(Fault::Cut));
        assert!(!carries_everything(&simulation));
        assert!(run_until(&mut simulation, carries_everything) <= 1300, "retraining takes 1 s");
        run(&mut simulation, 90);
        assert!(carries_everything(&simulation) && simulation.world().watts().0 < 8.0);
    }
}

#[test]
fn a_port_that_fails_its_speed_is_rolled_back_and_quarantined() {
    for (fault, cause) in [(Fault::IgnoresSpeed, "runs at 100G, not 10G"), (Fault::NoCarrierWhenSlow, "has no carrier")]
    {
        let mut network = mesh(Forwarding::PerDestination);
        network.policy.sleep = SleepRule::Never;
        let mut simulation = simulation(network, brisk_settings());
        simulation.world().set_fault(LinkId(2), Some(fault));
        run(&mut simulation, 200);
        let status = status(&simulation);
        assert!(status.links[2].reason.contains(cause) && status.links[2].quarantined_seconds.is_some(), "{status:#?}");
        assert_eq!((status.links[2].state, status.totals.quarantines), (LinkState::Full, 1));
        assert_eq!(status.links.iter().filter(|link| link.state == LinkState::Slowed).count(), 8);
        assert_eq!(simulation.world().disruptions(), 0);
    }
}

#[test]
fn a_new_controller_takes_over_without_touching_a_port() {
    let mut simulation = saving(Forwarding::PerPair);
    let before = changes(&simulation);
    simulation.restart_controller();
    run(&mut simulation, 60);
    assert_eq!(
        (changes(&simulation), status(&simulation).phase, status(&simulation).totals.fail_safes),
        (before, Phase::Steady, 0)
    );
}

#[test]
fn without_a_controller_the_fleet_reaches_full_power_and_stays_connected() {
    let mut simulation = saving(Forwarding::PerDestination);
    simulation.controller_is_down = true;
    run_until(&mut simulation, |simulation| {
        assert!(simulation.world().is_connected());
        simulation.world().is_untouched()
    });
    assert_eq!(simulation.world().disruptions(), 0);
}

#[test]
fn a_hold_restores_without_loss_and_outlives_the_controller() {
    let mut simulation = saving(Forwarding::PerPair);
    simulation.send(ControllerEvent::Hold);
    run_until(&mut simulation, |simulation| {
        assert!(carries_everything(simulation));
        status(simulation).at_full_power
    });
    simulation.restart_controller();
    run(&mut simulation, 60);
    assert!(simulation.world().is_untouched() && status(&simulation).held);
    simulation.send(ControllerEvent::Resume);
    run_until(&mut simulation, |simulation| simulation.world().watts().0 < 4.0);
    assert_eq!(simulation.world().disruptions(), 0);
}

#[test]
fn an_agent_or_the_controller_stops_without_loss() {
    for agent_stops in [true, false] {
        let mut simulation = saving(Forwarding::PerDestination);
        if agent_stops {
            simulation.tell(NodeId(0), AgentEvent::Stop)
        } else {
            simulation.send(ControllerEvent::Stop)
        }
        run_until(&mut simulation, |simulation| {
            assert!(carries_everything(simulation));
            simulation.controller().stopped() || simulation.agents().any(|agent| agent.stopped())
        });
        assert!(simulation.world().is_untouched());
        assert_eq!((simulation.world().disruptions(), status(&simulation).totals.fail_safes), (0, 0));
    }
}

#[test]
fn a_stuck_agent_delays_only_its_own_links() {
    let mut settings = brisk_settings();
    settings.safety.lease = Duration::from_secs(200);
    let mut network = mesh(Forwarding::PerPair);
    network.policy.sleep = SleepRule::Never;
    let mut simulation = simulation(network, settings);
    simulation.world().set_traffic(&[demand(1, 2, 1.0)]);
    run_until(&mut simulation, |simulation| {
        status(simulation).links.iter().any(|link| link.state == LinkState::Draining)
    });
    simulation.channel.faults.cut_off = vec![NodeId(0)];
    run(&mut simulation, 100);
    let slowed = |simulation: &Simulation| {
        links().filter(|&link| simulation.world().rate(link) == BitRate::mbps(10_000)).map(|l| l.0).collect::<Vec<_>>()
    };
    assert_eq!(slowed(&simulation), [1, 2, 3, 4, 7, 8], "{:#?}", status(&simulation));
    simulation.channel.faults.cut_off.clear();
    run(&mut simulation, 60);
    assert_eq!((slowed(&simulation).len(), status(&simulation).totals.fail_safes), (9, 0));
}

#[test]
fn saving_goes_on_around_a_node_whose_agent_stays_away() {
    let mut settings = brisk_settings();
    settings.safety.absent_after = Duration::from_secs(60);
    let mut simulation = simulation(mesh(Forwarding::PerDestination), settings);
    simulation.world().set_traffic(&[demand(1, 2, 1.0)]);
    simulation.agents[0] = None;
    run(&mut simulation, 150);
    assert!(
        changes(&simulation) > 0 && [0, 5, 6].iter().all(|&link| simulation.world().state_changes(LinkId(link)) == 0)
    );
    simulation.start_agent(NodeId(0));
    run_until(&mut simulation, |simulation| simulation.world().watts().0 < 4.0);
    assert_eq!(simulation.world().disruptions(), 0);
}

#[test]
fn full_power_is_back_before_a_window_ends() {
    let mut settings = brisk_settings();
    let days = jiff::civil::Weekday::Monday.cycle_forward().take(7).collect();
    settings.stability.windows =
        vec![Window { days, from: jiff::civil::time(0, 2, 0, 0), to: jiff::civil::time(0, 12, 0, 0) }];
    let mut simulation = simulation(mesh(Forwarding::PerPair), settings);
    run(&mut simulation, 119);
    assert!(simulation.world().is_untouched());
    run(&mut simulation, 180);
    assert!(simulation.world().watts().0 < 4.0);
    run(&mut simulation, 420);
    assert!(simulation.world().is_untouched());
}

#[test]
fn an_edge_port_follows_its_traffic_only_where_an_outage_is_allowed() {
    let mut network = mesh(Forwarding::PerDestination);
    for (node, allow_outage) in [(0, true), (1, false)] {
        network.nodes[node].edge_ports.push(EdgePort {
            name: "host".into(),
            profile: ProfileId(0),
            allow_outage,
            bundle: None,
        });
    }
    let mut simulation = simulation(network, brisk_settings());
    let rates = |simulation: &Simulation| [9, 10].map(|line| status(simulation).links[line].rate_bps.to_string());
    run(&mut simulation, 60);
    assert_eq!(rates(&simulation), ["10G", "100G"]);
    simulation.world().set_traffic(&[demand(0, 1, 8.5)]);
    run(&mut simulation, 5);
    assert_eq!(rates(&simulation), ["25G", "100G"]);
}
