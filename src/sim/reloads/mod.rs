//! Restarts and new network files, which reach the controller and each box at another time.

mod fleet;

use std::sync::Arc;

use self::fleet::Fleet;
use super::scenarios::with_brisk_ports;
use crate::model::testing::{demand, network};
use crate::model::{Forwarding, Level, LinkId, Network, NodeId, ProfileId};
use crate::protocol::status::{LinkState, Phase};

const WAYS: [Forwarding; 3] = [Forwarding::Native, Forwarding::PerDestination, Forwarding::PerPair];
const OLD_NODES: [&str; 4] = ["n1", "n2", "n3", "n4"];
/// A mesh of four, and then the two links of `n0`.
const LINKS: [(u32, u32); 8] = [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4), (0, 1), (0, 2)];

fn whole(forwarding: Forwarding) -> Network {
    let mut whole = with_brisk_ports(network(5, &LINKS));
    whole.policy.forwarding = forwarding;
    whole
}

/// Every other node has another index in this file.
fn without_first_node(whole: &Network) -> Network {
    let mut file = Network { nodes: whole.nodes[1..].to_vec(), links: whole.links[..6].to_vec(), ..whole.clone() };
    file.links.iter_mut().flat_map(|link| &mut link.ends).for_each(|end| end.node = NodeId(end.node.0 - 1));
    file
}

/// It has saved all that it can under this file.
fn saving(file: &Network) -> Fleet {
    let pairs = (1..5).flat_map(|from| (1..5).filter(move |&to| to != from).map(move |to| demand(from, to, 0.2)));
    let mut fleet = Fleet::start(whole(file.policy.forwarding), file, &pairs.collect::<Vec<_>>());
    fleet.run(300);
    let status = fleet.status();
    assert!(status.phase == Phase::Steady && status.watts.0 < status.baseline_watts.0 / 2.0, "{status:#?}");
    // From here on a new controller saves no further, so that every change is one that the reload has caused.
    fleet.settings.schedule.learn = std::time::Duration::from_secs(86_400);
    fleet
}

/// Takes the file to the controller first or last, and to one box after another.
fn roll_out(fleet: &mut Fleet, file: &Network, controller_first: bool, mut between: impl FnMut(&Fleet)) {
    let mut order: Vec<_> = fleet.running_agents().into_iter().map(Some).collect();
    let last = order.len();
    order.insert(if controller_first { 0 } else { last }, None);
    for (done, name) in order.into_iter().enumerate() {
        match name {
            Some(name) => fleet.reload_agent(&name, file, 0).unwrap(),
            None => fleet.reload_controller(file).unwrap(),
        }
        fleet.run(30);
        if done < last {
            between(fleet);
        }
    }
}

#[track_caller]
fn assert_unharmed(fleet: &Fleet) {
    let status = fleet.status();
    assert!(status.agents.iter().all(|agent| agent.present && agent.problem.is_none()), "{status:#?}");
    assert_eq!((status.totals.fail_safes, status.totals.quarantines), (0, 0), "{status:#?}");
    assert_ne!(status.phase, Phase::Waiting);
    let world = fleet.world.lock();
    assert_eq!((world.disruptions(), world.lost_bits()), (0, 0.0));
}

fn differs_in(fleet: &Fleet, part: &str) -> bool {
    fleet
        .status()
        .agents
        .iter()
        .any(|agent| agent.file_differs_in.iter().any(|it| it == part) && agent.problem.is_some())
}

#[test]
fn restarts_within_the_lease_move_no_link() {
    for (forwarding, is_mixed) in WAYS.into_iter().zip([false, true, false]) {
        let file = whole(forwarding);
        let mut fleet = saving(&file);
        let changes = fleet.changes();
        fleet.is_mixed = is_mixed;
        for name in OLD_NODES {
            fleet.reload_agent(name, &file, 3).unwrap();
            fleet.run(2);
        }
        fleet.run(20);
        fleet.reload_controller(&file).unwrap();
        fleet.run(30);
        assert_eq!(fleet.changes(), changes, "{forwarding:?}");
        assert_unharmed(&fleet);
    }
}

#[test]
fn an_agent_that_returns_after_its_lease_restores_its_ports() {
    let file = whole(Forwarding::PerDestination);
    let mut fleet = saving(&file);
    fleet.reload_controller(&file).unwrap();
    fleet.reload_agent("n1", &file, 20).unwrap();
    fleet.run(120);
    assert!(fleet.world.lock().is_untouched(), "{:#?}", fleet.status());
}

#[test]
fn a_new_node_and_its_links_move_no_other_link() {
    for (forwarding, controller_first) in WAYS.into_iter().flat_map(|way| [(way, true), (way, false)]) {
        let file = whole(forwarding);
        let mut fleet = saving(&without_first_node(&file));
        let changes = fleet.changes();
        roll_out(&mut fleet, &file, controller_first, |fleet| {
            assert!(differs_in(fleet, "nodes") && differs_in(fleet, "links"), "{:#?}", fleet.status());
            assert_ne!(fleet.status().phase, Phase::Waiting);
        });
        fleet.start_agent("n0", &Arc::new(file.clone()), None);
        fleet.run(30);
        assert_eq!(fleet.changes(), changes, "{forwarding:?}, {controller_first}: {:#?}", fleet.status());
        assert_eq!(fleet.status().links.len(), LINKS.len());
        assert_unharmed(&fleet);
    }
}

#[test]
fn a_fleet_saves_while_files_number_their_nodes_differently() {
    for forwarding in WAYS {
        let file = whole(forwarding);
        let traffic = [demand(1, 3, 0.2), demand(4, 2, 0.2)];
        let mut fleet = Fleet::start(file.clone(), &without_first_node(&file), &traffic);
        ["n1", "n3"].into_iter().for_each(|name| fleet.reload_agent(name, &file, 0).unwrap());
        fleet.run(300);
        let status = fleet.status();
        assert!(status.watts.0 < status.baseline_watts.0 / 2.0, "{status:#?}");
        assert_eq!((fleet.world.lock().lost_bits(), status.totals.fail_safes), (0.0, 0));
    }
}

#[test]
fn new_watts_and_a_new_policy_are_named_and_move_no_link() {
    for (forwarding, controller_first) in WAYS.into_iter().zip([true, false, true]) {
        let mut file = whole(forwarding);
        let mut fleet = saving(&file);
        let changes = fleet.changes();
        (file.profiles[0].states[0].watts.0, file.policy.max_utilization) = (0.3, 0.7);
        file.links[0].name = "renamed".into();
        roll_out(&mut fleet, &file, controller_first, |fleet| {
            assert!(differs_in(fleet, "profiles") && differs_in(fleet, "policy") && !differs_in(fleet, "links"));
        });
        assert_eq!(fleet.changes(), changes, "{forwarding:?}");
        assert_unharmed(&fleet);
    }
}

#[test]
fn a_link_that_loses_its_rate_leaves_it_in_order() {
    for (forwarding, controller_first) in WAYS[..2].iter().flat_map(|&way| [(way, true), (way, false)]) {
        let mut file = whole(forwarding);
        let mut fleet = saving(&file);
        let slowed = fleet.status().links.iter().position(|link| link.state == LinkState::Slowed).unwrap();
        let mut faster = file.profiles[0].clone();
        faster.states.remove(0);
        file.profiles.push(faster);
        file.links[slowed].profile = ProfileId(1);
        roll_out(&mut fleet, &file, controller_first, |_| ());
        let status = fleet.status();
        assert!(fleet.world.lock().rate(LinkId::new(slowed)) >= file.profiles[1].rate(Level(1)), "{status:#?}");
        assert!(status.watts.0 < status.baseline_watts.0 * 0.7, "{forwarding:?}: {status:#?}");
        assert_unharmed(&fleet);
    }
}

#[test]
fn what_routes_depend_on_takes_a_restore_and_so_does_a_new_node_in_a_mixed_fleet() {
    let file = whole(Forwarding::PerDestination);
    let mut renumbered = file.clone();
    renumbered.nodes[3].prefixes.push("10.3.0.0/24".parse().unwrap());
    let mut fleet = saving(&file);
    for next in [renumbered, without_first_node(&file), whole(Forwarding::Native)] {
        assert!(fleet.reload_agent("n1", &next, 0).unwrap_err().contains("routes may use"));
        assert!(fleet.reload_controller(&next).unwrap_err().contains("routes may use"));
    }
    let mut fleet = Fleet::start(file.clone(), &without_first_node(&file), &[]);
    fleet.is_mixed = true;
    fleet.run(5);
    assert!(fleet.reload_agent("n1", &file, 0).unwrap_err().contains("the controller is of a release"));
    assert!(fleet.reload_controller(&file).unwrap_err().contains("an agent is of a release"));
}
