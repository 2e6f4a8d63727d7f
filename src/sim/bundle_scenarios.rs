//! The real controller and agents on bundles, under each way to forward.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::phy::Fault;
use super::scenarios::with_brisk_ports;
use super::story::{Story, among, settings};
use super::{RoutingOptions, World};
use crate::controller::ControllerEvent;
use crate::model::testing::{bundle, demand, network, random_bundles};
use crate::model::{
    BitRate, EdgePort, Forwarding, Level, LinkId, Moment, Network, Profile, ProfileId, SleepRule, Survive,
};
use crate::protocol::status::LinkState;
use crate::routing::Problem;
use crate::routing::native::Events;
use crate::solve::{Budget, Options, solve};

const WAYS: [Forwarding; 3] = [Forwarding::Native, Forwarding::PerDestination, Forwarding::PerPair];

/// Two routers and four members of 100G, one of them written the other way round.
fn pair(forwarding: Forwarding) -> Network {
    let mut network = with_brisk_ports(network(2, &[(0, 1), (0, 1), (1, 0), (0, 1)]));
    (network.policy.forwarding, network.policy.sleep) = (forwarding, SleepRule::KeepConnected);
    bundle(&mut network, 0..4);
    network
}

fn settled(network: Network, gbps: f64) -> Story {
    let mut story = Story::new(network, settings(), RoutingOptions::built_in(), &[demand(0, 1, gbps)]);
    story.run(120);
    story
}

impl Story {
    fn awake(&self) -> usize {
        self.links().count() - self.sleepers().len()
    }

    fn carry(&mut self, gbps: f64, seconds: u64) {
        self.simulation.world().set_traffic(&[demand(0, 1, gbps)]);
        self.run(seconds);
    }

    fn assert_lossless(&mut self) {
        let disruptions = self.simulation.world().disruptions();
        assert_eq!((self.take_loss(), disruptions), (0, 0), "{:#?}", self.status());
    }
}

#[test]
fn members_follow_the_traffic_with_no_loss_and_the_routing_daemon_notices_nothing() {
    for forwarding in WAYS {
        let mut story = settled(pair(forwarding), 280.0);
        let mut seen = vec![story.awake()];
        for step in (0..70).rev().chain(0..70) {
            for _ in 0..4 {
                story.carry(10.0 + 4.0 * f64::from(step), 1);
                let world = story.simulation.world();
                assert!(!world.is_converging());
                assert!(story.links().all(|link| [0, 100_000_000_000].contains(&world.rate(link).0)));
            }
            seen.push(story.awake());
        }
        seen.dedup();
        assert_eq!(seen, [4, 3, 2, 1, 2, 3, 4], "{forwarding:?}");
        story.assert_lossless();
    }
}

#[test]
fn the_policy_and_the_file_say_how_many_members_stay_awake() {
    let awake = |gbps, edit: fn(&mut Network)| {
        let mut network = pair(Forwarding::Native);
        edit(&mut network);
        let story = settled(network, gbps);
        story.links().filter(|link| !story.sleepers().contains(link)).map(|link| link.0).collect::<Vec<_>>()
    };
    assert_eq!(awake(1.0, |it| it.policy.sleep = SleepRule::KeepRedundant), [0, 1]);
    assert_eq!(awake(1.0, |it| it.policy.sleep = SleepRule::Never), [0, 1, 2, 3]);
    assert_eq!(awake(1.0, |it| it.links[3].min_links = 3), [0, 1, 2]);
    assert_eq!(awake(1.0, |it| it.links[3].pin = Some(Level(3))), [3]);
    assert_eq!(awake(290.0, |it| it.links[0].pin = Some(Level::ASLEEP)), [1, 2, 3]);
    assert_eq!(awake(120.0, |_| ()), [0, 1]);
    assert_eq!(awake(120.0, |it| it.policy.survive = Survive::SingleCut), [0, 1, 2]);
    assert_eq!(awake(1.0, |it| (it.policy.survive, it.links[0].min_links) = (Survive::SingleCut, 2)), [0, 1, 2]);
    assert_eq!(awake(1.0, |it| it.nodes[1].managed = false), [0, 1, 2, 3]);
}

#[test]
fn a_member_that_is_cut_or_falls_silent_is_replaced_at_once() {
    for (forwarding, fault) in WAYS.into_iter().flat_map(|way| [(way, Fault::Cut), (way, Fault::Silent)]) {
        let mut story = settled(pair(forwarding), 90.0);
        assert_eq!(story.sleepers(), [LinkId(2), LinkId(3)]);
        // One member would carry this, and yet the other is replaced.
        story.carry(50.0, 1);
        story.simulation.world().set_fault(LinkId(0), Some(fault));
        story.run(if fault == Fault::Cut { 1 } else { 5 });
        assert_eq!(story.sleepers().len(), 1, "{forwarding:?}, {fault:?}");
        story.carry(90.0, 60);
        story.simulation.world().set_fault(LinkId(0), None);
        story.run(120);
        assert_eq!(story.awake(), 2, "{:#?}", story.status());
        story.assert_lossless();
    }
}

#[test]
fn a_sleeper_that_does_not_train_is_passed_over() {
    let mut story = settled(pair(Forwarding::Native), 50.0);
    story.simulation.world().set_fault(LinkId(1), Some(Fault::Cut));
    story.carry(90.0, 40);
    assert_eq!(story.simulation.world().load(LinkId(0)), 45e9, "{:#?}", story.status());
    story.assert_lossless();
}

#[test]
fn a_surge_wakes_every_member_on_the_next_sample() {
    for forwarding in WAYS {
        let mut story = settled(pair(forwarding), 10.0);
        assert_eq!(story.awake(), 1);
        story.carry(300.0, 2);
        assert_eq!(story.awake(), 4);
        story.run(8);
        assert!(story.take_loss() > 0);
        story.run(60);
        story.assert_lossless();
    }
}

#[test]
fn an_uneven_hash_keeps_more_members_awake() {
    let mut story = settled(pair(Forwarding::Native), 130.0);
    assert_eq!(story.awake(), 2);
    story.simulation.world().set_hash_weight(LinkId(0), 2.0);
    story.run(60);
    let changes = story.changes();
    story.run(200);
    assert_eq!((story.awake(), story.changes()), (3, changes));
    assert_eq!(story.simulation.world().load(LinkId(0)), 65e9);
    story.assert_lossless();
}

#[test]
fn a_bundle_keeps_room_for_the_cut_of_a_link_beside_it() {
    let mut network = with_brisk_ports(network(3, &[(0, 1), (0, 1), (0, 1), (0, 1), (0, 2), (2, 1)]));
    (network.policy.forwarding, network.policy.survive) = (Forwarding::Native, Survive::SingleCut);
    bundle(&mut network, 0..4);
    let traffic = [demand(0, 1, 70.0), demand(0, 2, 70.0)];
    let mut story = Story::new(network, settings(), RoutingOptions::built_in(), &traffic);
    story.run(200);
    assert_eq!(story.sleepers(), [LinkId(3)], "{:#?}", story.status());
}

#[test]
fn under_single_cut_the_spare_member_sleeps_only_while_other_links_could_take_over() {
    let mut network = with_brisk_ports(network(3, &[(0, 1), (0, 1), (0, 2), (2, 1)]));
    (network.policy.forwarding, network.policy.survive) = (Forwarding::Native, Survive::SingleCut);
    network.links[2..].iter_mut().for_each(|link| link.pin = Some(Level(3)));
    network.links[..2].iter_mut().for_each(|link| link.profile = ProfileId(1));
    network.profiles.push(Profile::new("fast", 0.0, &[(BitRate::mbps(400_000), 4.0)]));
    bundle(&mut network, 0..2);
    let awake_in_plan = |gbps| {
        let demands = [demand(0, 1, gbps)];
        let plan = solve(&Problem::new(&network, &demands), &Options::default(), &Budget::work(10_000)).unwrap().plan;
        plan.levels.iter().filter(|level| level.is_awake()).count()
    };
    assert_eq!([60.0, 110.0].map(awake_in_plan), [3, 4]);
    let mut story = settled(network, 60.0);
    assert_eq!(story.sleepers(), [LinkId(1)], "{:#?}", story.status());
    story.carry(110.0, 3);
    assert_eq!(story.awake(), 4);
    story.run(120);
    assert_eq!(story.awake(), 4);
}

#[test]
fn a_hold_a_new_controller_and_a_lost_one_each_do_as_for_links() {
    for forwarding in WAYS {
        let mut story = settled(pair(forwarding), 10.0);
        let (status, changes) = (story.status(), story.changes());
        let states: Vec<_> = status.links.iter().map(|link| link.state).collect();
        assert_eq!(states, [LinkState::Full, LinkState::Asleep, LinkState::Asleep, LinkState::Asleep]);
        assert_eq!((status.watts.0, &*status.links[0].reason), (story.watts(), "its bundle needs 1 awake"));
        story.simulation.restart_controller();
        story.run(60);
        assert_eq!(story.changes(), changes);

        story.simulation.send(ControllerEvent::Hold);
        story.run(30);
        assert!(story.status().at_full_power && story.simulation.world().is_untouched());
        story.simulation.send(ControllerEvent::Resume);
        story.run(120);
        assert_eq!(story.awake(), 1);
        story.simulation.controller_is_down = true;
        story.run(30);
        assert!(story.simulation.world().is_untouched());
        story.assert_lossless();
    }
}

#[test]
fn members_toward_a_peer_without_an_agent_sleep_only_where_an_outage_is_allowed() {
    for forwarding in WAYS {
        let mut network = pair(forwarding);
        network.nodes[1].managed = false;
        network.links[2..].iter_mut().for_each(|link| link.allow_outage = true);
        let mut story = settled(network.clone(), 10.0);
        assert_eq!(story.sleepers(), [LinkId(2), LinkId(3)], "{:#?}", story.status());
        story.carry(170.0, 10);
        assert_eq!(story.awake(), 3);
        network.links[0].min_links = 3;
        assert_eq!(settled(network, 10.0).awake(), 3);
    }

    let mut network = pair(Forwarding::Native);
    let port = |name| EdgePort { name, profile: ProfileId(0), allow_outage: true, bundle: Some("hosts".into()) };
    network.nodes[1].edge_ports = (0..3).map(|index| port(format!("e{index}"))).collect();
    let states = |story: &Story| story.status().links[4..].iter().map(|link| link.state).collect::<Vec<_>>();
    let mut story = settled(network, 10.0);
    assert_eq!(states(&story), [LinkState::Full, LinkState::Asleep, LinkState::Asleep]);
    story.carry(90.0, 20);
    assert_eq!(states(&story), [LinkState::Full, LinkState::Full, LinkState::Asleep]);
}

#[test]
fn the_judge_of_plans_and_the_simulated_bonds_agree_on_every_load_after_every_cut() {
    for seed in 0..20 {
        let (network, traffic) = (random_bundles(seed, 5), among(5, 1.0));
        let (problem, levels) = (Problem::new(&network, &traffic), vec![Level(3); network.links.len()]);
        let events = Events::new(&problem, &levels);
        for event in events.cuts().chain([events.no_failure()]) {
            let mut world = World::new(network.clone().into(), false);
            world.set_traffic(&traffic);
            event.cut.into_iter().for_each(|cut| world.set_fault(cut, Some(Fault::Cut)));
            world.advance(Moment(10_000));
            for link in network.link_ids() {
                let error = world.load(link) - events.load(&event.loads, link);
                assert!(error.abs() < 1e3, "seed {seed}, {link:?} after {:?}", event.cut);
            }
        }
    }
}

/// `LOWTIDE_BUNDLE_SEEDS=n` runs more.
#[test]
fn random_networks_of_bundles_and_links_save_and_carry_a_rise_with_no_loss() {
    for seed in 0..std::env::var("LOWTIDE_BUNDLE_SEEDS").map_or(6, |count| count.parse().unwrap()) {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let mut network = with_brisk_ports(random_bundles(seed, 5));
        network.policy.forwarding = WAYS[seed as usize % 3];
        network.policy.survive = if seed % 6 == 0 { Survive::SingleCut } else { Survive::None };
        let mut traffic = among(5, 0.1);
        traffic.iter_mut().for_each(|demand| demand.rate.0 *= rng.random_range(1..5));
        let mut story = Story::new(network.clone(), settings(), RoutingOptions::built_in(), &traffic);
        let baseline = story.watts();
        story.run(300);
        assert!(story.watts() < baseline, "seed {seed}");
        let mut untouched = World::new(network.into(), false);
        // Until some link would be past the policy at full power.
        while story.links().all(|link| untouched.load(link) < 70e9) {
            story.simulation.world().set_traffic(&traffic);
            story.run(5);
            assert_eq!(story.take_loss(), 0, "seed {seed}: {:#?}", story.status());
            traffic.iter_mut().for_each(|demand| demand.rate.0 += demand.rate.0 / 60);
            untouched.set_traffic(&traffic);
        }
        story.simulation.send(ControllerEvent::Hold);
        story.run(300);
        assert!(story.simulation.world().is_untouched(), "seed {seed}: {:#?}", story.status());
        story.assert_lossless();
    }
}
