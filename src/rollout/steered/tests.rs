//! Rollouts on small networks where the right order is known. The fault simulation covers the rest.

use std::sync::Arc;

use super::*;
use crate::demand::Matrix;
use crate::model::testing::network;
use crate::model::{Forwarding, Level, LinkId, NodeId, Plan};

const RING: [(u32, u32); 4] = [(0, 1), (1, 2), (2, 3), (3, 0)];

/// A fabric at these levels, with each `(from, to, Gbit/s, path)` routed as given.
fn fabric(links: &[(u32, u32)], levels: &[u8], demands: &[(u32, u32, f64, &[u32])]) -> (Fabric, Matrix) {
    let mut network = network(4, links);
    network.policy.forwarding = Forwarding::PerPair;
    network.policy.sleep = crate::model::SleepRule::KeepConnected;
    let pairs: Vec<_> = demands.iter().map(|d| (NodeId(d.0), NodeId(d.1))).collect();
    let mut fabric = Fabric::new(Arc::new(network), &pairs);
    let tables = fabric.tables_of(&plan(levels, &demands.iter().map(|d| d.3).collect::<Vec<_>>()));
    fabric.flows.iter_mut().zip(tables).for_each(|(flow, table)| flow.table = table);
    fabric.links.iter_mut().zip(levels).for_each(|(link, &level)| link.level = Level(level));
    (fabric, Matrix { rates: demands.iter().map(|d| d.2 * 1e9).collect(), background: vec![0.0; 2 * links.len()] })
}

fn plan(levels: &[u8], paths: &[&[u32]]) -> Plan {
    Plan {
        levels: levels.iter().copied().map(Level).collect(),
        paths: paths.iter().map(|path| path.iter().copied().map(LinkId).collect()).collect(),
    }
}

fn toward(fabric: &Fabric, levels: &[u8], paths: &[&[u32]]) -> Rollout {
    let plan = plan(levels, paths);
    Rollout::new(Target { tables: Some(fabric.tables_of(&plan)), levels: plan.levels })
}

#[test]
fn a_sleeping_link_is_woken_to_drain_a_link_of_the_tree() {
    let (fabric, traffic) = fabric(&RING, &[1, 1, 1, 0], &[(0, 1, 5.0, &[0])]);
    let end = toward(&fabric, &[2, 1, 1, 0], &[&[0]]).rehearse(fabric, &traffic, &|| false).unwrap();
    assert_eq!(end.fabric.plan(1), plan(&[2, 1, 1, 0], &[&[0]]));
    assert_eq!(end.changes, [1, 0, 0, 2]);
}

#[test]
fn a_link_woken_for_detours_sleeps_again_although_the_drain_did_not_fit() {
    let demands: [(u32, u32, f64, &[u32]); 2] = [(0, 1, 8.0, &[0]), (3, 1, 7.0, &[4, 0])];
    let (fabric, traffic) = fabric(&[(0, 1), (1, 2), (2, 0), (2, 3), (3, 0)], &[3, 1, 0, 0, 3], &demands);
    let end =
        toward(&fabric, &[2, 1, 0, 0, 3], &[&[0], &[4, 0]]).rehearse(fabric.clone(), &traffic, &|| false).unwrap();
    assert_eq!(end.fabric.levels(), fabric.levels());
    assert!(end.changes[2] > 0, "{:?}", end.changes);
}

#[test]
fn the_link_that_stays_faster_slows_down_first() {
    // The second link is the busier one, and once it is at 10G the first has no way around.
    let demands: [(u32, u32, f64, &[u32]); 2] = [(0, 1, 6.0, &[0]), (2, 1, 7.0, &[2, 1])];
    let (fabric, traffic) = fabric(&[(0, 1), (0, 1), (2, 0), (3, 0)], &[3; 4], &demands);
    let end = toward(&fabric, &[2, 1, 3, 3], &[&[0], &[2, 1]]).rehearse(fabric, &traffic, &|| false).unwrap();
    assert_eq!((end.fabric.levels(), end.changes), ([2, 1, 3, 3].map(Level).into(), vec![1, 1, 0, 0]));
}

#[test]
fn traffic_that_is_in_the_way_of_a_drain_moves_aside() {
    // The 12G needs the second link, where the 14G passes although it has a fast link of its own.
    let demands: [(u32, u32, f64, &[u32]); 2] = [(0, 1, 12.0, &[0]), (3, 2, 14.0, &[3, 1])];
    let (fabric, mut traffic) = fabric(&[(0, 1), (0, 2), (2, 1), (3, 0), (3, 2)], &[2, 2, 3, 2, 3], &demands);
    traffic.background[LinkId(3).arc(1).index()] = 15e9;
    let paths: [&[u32]; 2] = [&[0], &[3, 1]];
    let end = toward(&fabric, &[3, 2, 3, 2, 3], &paths).rehearse(fabric, &traffic, &|| false).unwrap();
    assert_eq!((end.fabric.plan(2), end.changes), (plan(&[3, 2, 3, 2, 3], &paths), vec![1, 0, 0, 0, 0]));
}

#[test]
fn a_closed_small_cut_speeds_up_no_other_link_in_vain() {
    let links = [(0, 1), (0, 1), (1, 2), (2, 3), (3, 1)];
    let (fabric, traffic) = fabric(&links, &[1; 5], &[(0, 1, 7.0, &[0]), (0, 2, 7.0, &[1, 2])]);
    let (now, never) = (Drainable::Now, Drainable::Never);
    assert_eq!(drainable(&fabric, &SmallCuts::of(&fabric).under(&fabric, &traffic)), [never, never, now, now, now]);
    assert_eq!(
        toward(&fabric, &[3, 1, 1, 1, 1], &[&[0], &[1, 2]]).rehearse(fabric, &traffic, &|| false).unwrap().changes,
        [0; 5]
    );
}

#[test]
fn the_faster_link_of_a_small_cut_must_wait_for_the_slower() {
    let (fabric, traffic) = fabric(&[(0, 1), (0, 1), (1, 2), (2, 3)], &[2, 1, 3, 3], &[(0, 3, 15.0, &[0, 2, 3])]);
    assert_eq!(
        drainable(&fabric, &SmallCuts::of(&fabric).under(&fabric, &traffic))[..2],
        [Drainable::Later, Drainable::Now]
    );
    let end = toward(&fabric, &[3, 1, 3, 3], &[&[0, 2, 3]]).rehearse(fabric, &traffic, &|| false).unwrap();
    assert_eq!(end.fabric.levels(), [3, 2, 3, 3].map(Level));
}

/// A rollout that takes link 0 to the top because it is saturated.
fn relief(fabric: &Fabric) -> Rollout {
    let mut rollout = Rollout::new(Target { levels: fabric.levels(), tables: None });
    (rollout.target.levels[0], rollout.saturated) = (fabric.top(LinkId(0)), vec![LinkId(0)]);
    rollout
}

#[test]
fn traffic_leaves_a_saturated_link_before_any_port_is_touched() {
    let (mut fabric, traffic) = fabric(&RING, &[1; 4], &[(0, 1, 6.0, &[0]), (0, 2, 6.0, &[0, 1])]);
    let mut rollout = relief(&fabric);
    let round = rollout.next_round(&mut fabric, &traffic);
    assert!(round.changes.is_empty() && rollout.awaits_counters());
    assert!(loads(&fabric, None, &traffic).iter().all(|&load| load <= 9e9));
}

#[test]
fn a_flow_that_fits_nowhere_overloads_no_second_link() {
    let (mut fabric, traffic) = fabric(&RING, &[1; 4], &[(0, 1, 20.0, &[0]), (3, 2, 2.0, &[2])]);
    let (mut rollout, mut overloaded) = (relief(&fabric), Vec::new());
    while fabric.link(LinkId(0)).level != Level(3) {
        let round = rollout.next_round(&mut fabric, &traffic);
        assert!(!round.is_empty(), "{:?}", fabric.levels());
        let loads = loads(&fabric, None, &traffic);
        let rate = |link| if fabric.carries(link) { fabric.rate(link, fabric.link(link).level) } else { 0.0 };
        overloaded.extend(fabric.network.link_ids().filter(|&link| fabric.link_load(link, &loads) > rate(link)));
        round.complete(&mut fabric);
    }
    overloaded.dedup();
    assert_eq!(overloaded, [LinkId(0)]);
}

#[test]
fn a_bridge_changes_only_where_an_outage_is_allowed() {
    let (mut fabric, traffic) = fabric(&[(0, 1), (1, 2), (2, 3)], &[3; 3], &[(0, 3, 1.0, &[0, 1, 2])]);
    fabric.links[1].outage = true;
    let end = toward(&fabric, &[1; 3], &[&[0, 1, 2]]).rehearse(fabric, &traffic, &|| false).unwrap();
    assert_eq!(end.fabric.levels(), [3, 1, 3].map(Level));
}

#[test]
fn a_speed_up_with_no_safe_order_is_skipped_unless_the_link_is_saturated() {
    let both_ways: Vec<(u32, u32, f64, &[u32])> = [&[0u32], &[1], &[2], &[3]]
        .into_iter()
        .zip(RING)
        .flat_map(|(path, (a, b))| [(a, b, 7.0, &path[..]), (b, a, 7.0, &path[..])])
        .collect();
    let (fabric, traffic) = fabric(&RING, &[1; 4], &both_ways);
    let mut rollout = Rollout::new(Target::full_power(&fabric));
    assert_eq!(rollout.clone().rehearse(fabric.clone(), &traffic, &|| false).unwrap().changes, [0; 4]);
    rollout.saturated = vec![LinkId(2)];
    assert_eq!(rollout.rehearse(fabric, &traffic, &|| false).unwrap().fabric.link(LinkId(2)).level, Level(3));
}

#[test]
fn the_least_harm_may_be_to_take_out_the_slower_link_beside_a_saturated_one() {
    let demands: [(u32, u32, f64, &[u32]); 2] = [(0, 1, 23.5, &[0]), (0, 2, 4.0, &[1, 2])];
    let (mut fabric, traffic) = fabric(&[(0, 1), (0, 1), (1, 2), (2, 3)], &[2, 1, 3, 3], &demands);
    let mut rollout = Rollout::new(Target::full_power(&fabric));
    rollout.saturated = vec![LinkId(0)];
    loop {
        let round = rollout.next_round(&mut fabric, &traffic);
        assert!(!round.is_empty());
        if let Some(change) = round.changes.first() {
            return assert_eq!((change.link, round.step), (LinkId(1), Some(SpeedUpStep::LeastHarm)));
        }
        round.complete(&mut fabric);
    }
}

#[test]
fn a_pair_moves_onto_a_slowed_link_only_if_its_possible_error_fits_too() {
    let path_after = |level, error| {
        let (fabric, traffic) = fabric(&[(0, 1), (0, 1), (1, 2), (2, 3)], &[3, level, 3, 3], &[(0, 1, 6.0, &[0])]);
        let mut rollout = toward(&fabric, &[3, level, 3, 3], &[&[1]]);
        rollout.possible_errors = vec![error];
        rollout.rehearse(fabric, &traffic, &|| false).unwrap().fabric.plan(1).paths[0][0].0
    };
    assert_eq!([path_after(1, 3.9e9), path_after(1, 4.1e9), path_after(3, 200e9)], [1, 0, 1]);
}

/// The links that the first cautious round toward full power changes, if traffic is about to grow by this factor.
fn first_to_speed_up(mut fabric: Fabric, traffic: &Matrix, growth: f64) -> Vec<(u32, bool)> {
    let soon = Matrix { rates: traffic.rates.iter().map(|rate| rate * growth).collect(), ..traffic.clone() };
    let caution = Caution { soon: &soon, possible_errors: &[], is_optional: false };
    let round = Rollout::new(Target::full_power(&fabric)).next_cautious_round(&mut fabric, traffic, &caution);
    round.changes.iter().map(|change| (change.link.0, change.outage)).collect()
}

#[test]
fn the_small_cut_that_closes_first_speeds_up_first_and_without_an_outage() {
    // Links 0 and 2 carry 8G between them, and the idle link 3 is in no tight cut.
    let (mut fabric, traffic) = fabric(&RING, &[1, 3, 1, 1], &[(0, 1, 4.0, &[0]), (3, 2, 4.0, &[2])]);
    fabric.links[2].outage = true;
    let allowing_outage = first_to_speed_up(fabric.clone(), &traffic, 3.0);
    assert!(allowing_outage.iter().all(|change| !change.1), "{allowing_outage:?}");
    fabric.links[2].outage = false;
    for growth in [1.0, 1.3] {
        assert_eq!(first_to_speed_up(fabric.clone(), &traffic, growth), [(0, false)]);
    }
}

#[test]
fn every_flow_that_a_cautious_round_gives_a_goal_is_in_that_round() {
    // The small flow leaves the saturated link, which still cannot be drained.
    let links = [(0, 1), (0, 1), (1, 2), (2, 3)];
    let (mut fabric, traffic) = fabric(&links, &[1; 4], &[(0, 1, 20.0, &[0]), (0, 2, 2.0, &[0, 2])]);
    let (mut rollout, caution) =
        (relief(&fabric), Caution { soon: &traffic, possible_errors: &[], is_optional: false });
    fabric.links[3].oper_status = OperStatus::Busy;
    (1..4).for_each(|link| fabric.links[link].allowed = crate::model::LevelSet::only(Level(1)));
    let round = rollout.next_cautious_round(&mut fabric, &traffic, &caution);
    let with_goals: Vec<_> = (0..2).filter(|&id| fabric.flows[id].goal.is_some()).collect();
    assert_eq!((with_goals.len(), round.changes.len()), (1, 0));
    assert_eq!(round.moves, with_goals);
}

#[test]
fn a_drain_needs_room_for_the_traffic_that_only_the_routing_daemon_can_route() {
    let drains = |gbps| {
        // The daemon still reaches node 2 over its only link, which is costed out.
        let demands: [(u32, u32, f64, &[u32]); 2] = [(0, 1, 7.0, &[1]), (0, 2, gbps, &[])];
        let (mut fabric, traffic) = fabric(&[(0, 1), (0, 1), (1, 2), (0, 3)], &[3, 1, 3, 3], &demands);
        fabric.links[2].oper_status = OperStatus::Down;
        round::RoundBuilder::new(&mut fabric, &traffic).drain(LinkId(0), Level(1), false)
    };
    assert_eq!([drains(1.0), drains(3.0)], [true, false]);
}

#[test]
fn the_least_harm_also_moves_a_flow_that_partly_follows_the_routing_daemon() {
    let mut network = network(4, &[(0, 1), (0, 1), (1, 2), (2, 3)]);
    network.policy.forwarding = Forwarding::PerDestination;
    let mut fabric = Fabric::new(Arc::new(network), &[(NodeId(0), NodeId(1)), (NodeId(2), NodeId(1))]);
    fabric.flows[0].table.set(NodeId(0), Some(LinkId(0).arc(0)));
    (fabric.links[0].level, fabric.links[1].level) = (Level(2), Level(1));
    let traffic = Matrix { rates: vec![12e9, 1e9], background: vec![0.0; 8] };
    let tables = Some(vec![fabric.flows[0].table.clone()]);
    let mut rollout = Rollout::new(Target { levels: [3, 1, 3, 3].map(Level).into(), tables });
    (rollout.overdue, rollout.undrainable) = (vec![LinkId(0)], vec![LinkId(0)]);
    fabric.links[1].allowed = crate::model::LevelSet::only(Level(1));
    let is_changed = |_| {
        let round = rollout.next_round(&mut fabric, &traffic);
        round.complete(&mut fabric);
        !round.changes.is_empty()
    };
    assert!((0..5).any(is_changed));
    assert!(!fabric.flows[0].uses(LinkId(0), &fabric.graph));
}

#[test]
fn two_flows_that_block_each_other_do_not_swap() {
    let (fabric, traffic) =
        fabric(&[(0, 1), (0, 1), (2, 0), (3, 0)], &[1, 1, 3, 3], &[(2, 1, 7.0, &[2, 0]), (3, 1, 7.0, &[3, 1])]);
    let end =
        toward(&fabric, &[1, 1, 3, 3], &[&[2, 1], &[3, 0]]).rehearse(fabric.clone(), &traffic, &|| false).unwrap();
    assert_eq!(end.fabric.plan(2), fabric.plan(2));
}

#[test]
fn a_lagging_agent_holds_back_only_its_own_links() {
    let links = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 0)];
    let (mut fabric, traffic) = fabric(&links, &[3; 5], &[(0, 1, 1.0, &[0])]);
    fabric.lagging[3] = true;
    let end = toward(&fabric, &[1; 5], &[&[0]]).rehearse(fabric, &traffic, &|| false).unwrap();
    assert_eq!(end.fabric.levels(), [1, 1, 1, 3, 3].map(Level));
}

#[test]
fn a_table_stays_closed_whichever_entry_changes_first() {
    let (mut fabric, _) = fabric(&RING, &[3; 4], &[(0, 1, 1.0, &[0])]);
    let long_way = fabric.tables_of(&plan(&[3; 4], &[&[3, 2, 1]])).remove(0);
    let short_way = fabric.flows[0].table.clone();
    for goal in [long_way.clone(), short_way, long_way, Table::default()] {
        let flow = &mut fabric.flows[0];
        flow.goal = Some(goal.clone());
        while let Some((node, arc)) = flow.next_entries(&fabric.graph).pop() {
            flow.table.set(node, arc);
            assert!(flow.table.is_closed(flow.to, &fabric.graph));
        }
        assert_eq!(flow.table, goal);
    }
}
