use std::sync::Arc;

use super::*;
use crate::demand::Matrix;
use crate::model::testing::network;
use crate::model::{BitRate, NodeId, SleepRule};

const TWINS: [(u32, u32); 2] = [(0, 1); 2];

/// Levels 1, 2 and 3 are 10, 25 and 100G. The traffic is from the first node to the second, in Gbit/s.
fn state(links: &[(u32, u32)], levels: &[u8], gbps: f64, margin: f64) -> (Fabric, Traffic) {
    let mut network = network(1 + links.iter().map(|link| link.0.max(link.1)).max().unwrap() as usize, links);
    network.policy.sleep = SleepRule::KeepConnected;
    let mut fabric = Fabric::new(Arc::new(network), &[]);
    levels.iter().enumerate().for_each(|(link, &level)| fabric.set_level(LinkId::new(link), Level(level)));
    let matrix = Matrix { rates: vec![gbps * 1e9], background: vec![0.0; 2 * links.len()] };
    (fabric, Traffic::new(&[(NodeId(0), NodeId(1))], &matrix, margin, BitRate::ZERO))
}

/// Each round as its step, with the links and their new levels.
fn rounds((mut fabric, traffic): (Fabric, Traffic), target: &[u8], overdue: &[u32]) -> Vec<(Step, Vec<(u32, u8)>)> {
    let mut rollout = Rollout::new(target.iter().copied().map(Level).collect());
    rollout.overdue = overdue.iter().copied().map(LinkId).collect();
    let next = || {
        let (step, round) = rollout.next_round(&fabric, &traffic)?;
        round.iter().for_each(|change| fabric.set_level(change.link, change.level));
        Some((step, round.iter().map(|change| (change.link.0, change.level.0)).collect()))
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn links_slow_down_while_those_that_will_sleep_are_still_a_way_around() {
    let done = rounds(state(&[(0, 1); 3], &[3, 3, 3], 4.0, 0.0), &[1, 1, 0], &[]);
    assert_eq!(done, [(Step::SlowDown, vec![(0, 1), (1, 1)]), (Step::Sleep, vec![(2, 0)])]);
}

#[test]
fn with_room_for_a_cut_links_slow_down_together_only_while_two_ways_are_left() {
    let (mut fabric, traffic) = state(&[(0, 1); 4], &[3; 4], 1.0, 0.0);
    Arc::make_mut(&mut fabric.network).policy.survive = Survive::SingleCut;
    let sizes: Vec<_> = rounds((fabric, traffic), &[1; 4], &[]).iter().map(|round| round.1.len()).collect();
    assert_eq!(sizes, [2, 2]);
}

#[test]
fn a_sleeping_link_is_borrowed_for_a_drain_in_either_direction() {
    for (from, to, step) in [(1, 2, Step::SpeedUp), (3, 1, Step::SlowDown)] {
        let done = rounds(state(&TWINS, &[from, 0], 7.0, 0.0), &[to, 0], &[]);
        assert_eq!(done, [(Step::Wake, vec![(1, 3)]), (step, vec![(0, to)]), (Step::Sleep, vec![(1, 0)])]);
    }
}

#[test]
fn a_steep_rise_wakes_every_sleeper_before_many_links_speed_up() {
    for (soon, expected) in [(1.0, Step::SpeedUp), (1.5, Step::Wake)] {
        let [(fabric, now), (_, soon)] = [1.0, soon].map(|gbps| state(&[(0, 1); 4], &[1, 1, 1, 0], gbps, 0.0));
        let mut rollout = Rollout::new([2, 2, 2, 0].map(Level).to_vec());
        assert_eq!(rollout.next_round_while_rising(&fabric, [&now, &soon]).unwrap().0, expected);
    }
}

#[test]
fn a_link_in_the_way_speeds_up_first() {
    let done = rounds(state(&TWINS, &[2, 1], 15.0, 0.0), &[3, 1], &[]);
    assert_eq!(done, [(Step::SpeedUp, vec![(1, 2)]), (Step::SpeedUp, vec![(0, 3)])]);
}

#[test]
fn the_margin_goes_before_any_traffic_does() {
    let (fabric, traffic) = state(&TWINS, &[1, 1], 11.0, 0.15);
    assert_eq!(Rollout::without_way_up(&fabric, &traffic), [LinkId(0), LinkId(1)]);
    assert_eq!(rounds((fabric, traffic), &[2, 2], &[0])[0], (Step::WithoutMargin, vec![(0, 2)]));
}

#[test]
fn only_an_overdue_link_speeds_up_at_a_loss_and_the_least_harmful_goes_first() {
    assert_eq!(rounds(state(&TWINS, &[2, 1], 30.0, 0.0), &[3, 3], &[]), []);
    let done = rounds(state(&TWINS, &[2, 1], 30.0, 0.0), &[3, 3], &[0, 1]);
    assert_eq!(done, [(Step::LeastHarm, vec![(1, 3)]), (Step::SpeedUp, vec![(0, 3)])]);
}

#[test]
fn links_that_drop_traffic_speed_up_together_but_for_a_way_around() {
    let (fabric, traffic) = state(&[(0, 1); 4], &[1; 4], 40.0, 0.0);
    let mut rollout = Rollout::new(vec![Level(3); 4]);
    rollout.dropping = (0..4).map(LinkId).collect();
    let (step, round) = rollout.next_round(&fabric, &traffic).unwrap();
    assert_eq!((step, round.len()), (Step::EndDrops, 3));
}

#[test]
fn a_slowed_link_has_room_for_a_large_flow_that_multipath_cannot_split() {
    let with_flows_of = |levels: &[u8], gbps: f64| {
        let (fabric, _) = state(&[(0, 1); 3], levels, 0.0, 0.0);
        let matrix = Matrix { rates: vec![12e9], background: vec![0.0; 6] };
        (fabric, Traffic::new(&[(NodeId(0), NodeId(1))], &matrix, 0.0, BitRate::from_f64(gbps * 1e9)))
    };
    for (gbps, fits) in [(0.1, true), (12.0, false)] {
        let (fabric, traffic) = with_flows_of(&[1, 3, 3], gbps);
        assert_eq!(open_to_uneven_hash(&fabric, &traffic).is_empty(), fits);
        assert_eq!(rounds(with_flows_of(&[3; 3], gbps), &[1, 3, 3], &[]).len(), usize::from(fits));
    }
}

#[test]
fn a_link_wakes_only_once_those_behind_it_can_take_what_it_attracts() {
    let diamond = [(0, 2), (2, 1), (0, 3), (3, 1), (3, 2)];
    let done = rounds(state(&diamond, &[3, 3, 0, 1, 3], 40.0, 0.0), &[3, 3, 3, 1, 3], &[]);
    assert_eq!(done, [(Step::SpeedUp, vec![(3, 2)]), (Step::Wake, vec![(2, 3)])]);
}

#[test]
fn neither_a_router_that_refuses_transit_nor_a_path_that_bgp_refuses_is_a_way_around() {
    let (mut fabric, traffic) = state(&[(0, 1), (0, 2), (2, 1)], &[3; 3], 1.0, 0.0);
    fabric.no_transit[2] = true;
    assert_eq!(rounds((fabric, traffic), &[1, 3, 3], &[]), []);

    let long_way = [(0, 1), (0, 2), (2, 3), (3, 4), (4, 1)];
    assert_eq!(rounds(state(&long_way, &[3; 5], 1.0, 0.0), &[1, 3, 3, 3, 3], &[]).len(), 1);
    let (mut fabric, traffic) = state(&long_way, &[3; 5], 1.0, 0.0);
    (fabric.shared_as[2], fabric.shared_as[4]) = (Some(65_000), Some(65_000));
    assert_eq!(rounds((fabric, traffic), &[1, 3, 3, 3, 3], &[]), []);
}

#[test]
fn a_link_sleeps_only_if_the_others_then_keep_the_policy() {
    for (gbps, sleeps) in [(7.5, true), (8.5, false)] {
        assert_eq!(rounds(state(&TWINS, &[1, 1], gbps, 0.0), &[1, 0], &[]).len(), usize::from(sleeps));
    }
    // A drain for a retune is soon over.
    assert_eq!(rounds(state(&TWINS, &[1, 3], 8.5, 0.0), &[1, 2], &[]).len(), 1);
}

#[test]
fn what_is_left_of_a_plan_is_a_saving_once_its_links_have_woken() {
    let (mut fabric, _) = state(&[(0, 1); 3], &[0, 3, 3], 1.0, 0.0);
    let rollout = Rollout::new([3, 0, 3].map(Level).to_vec());
    assert!(!rollout.only_saves(&fabric));
    fabric.set_level(LinkId(0), Level(3));
    assert!(rollout.only_saves(&fabric));
}

#[test]
fn of_links_that_woke_together_the_one_that_ends_the_overload_returns_first() {
    // The way through node 2 is full. A slow link would draw all of its traffic, and the last leads nowhere.
    let (fabric, traffic) = state(&[(0, 2), (2, 1), (0, 1), (0, 1), (2, 3)], &[2, 2, 0, 0, 0], 30.0, 0.0);
    let [slow, fast, idle] = [(2, 1), (3, 3), (4, 3)].map(|(link, level)| LinkChange {
        link: LinkId(link),
        level: Level(level),
        outage: false,
    });
    assert_eq!(next_to_return(&fabric, &traffic, &[], &[idle, slow, fast]), Some(fast));
    assert_eq!(next_to_return(&fabric, &traffic, &[fast], &[slow, idle]), Some(idle));
    assert_eq!(next_to_return(&fabric, &traffic, &[fast], &[slow]), None);
    assert_eq!(next_to_return(&fabric, &traffic, &[], &[slow]), Some(slow));
}
