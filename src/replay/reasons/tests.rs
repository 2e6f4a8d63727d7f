use super::*;
use crate::formats::Interval;
use crate::model::testing::{bundle, demand, network};
use crate::model::{Policy, Profile};
use Cause::*;

const TRIANGLE: [(u32, u32); 3] = [(0, 1), (1, 2), (2, 0)];
const MESH: [(u32, u32); 6] = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)];

fn native(nodes: usize, links: &[(u32, u32)], survive: Survive) -> Network {
    Network { policy: Policy { forwarding: Forwarding::Native, survive, ..Policy::default() }, ..network(nodes, links) }
}

fn of_one_speed(network: Network, sleep_watts: f64) -> Network {
    Network { profiles: vec![Profile::new("optic", sleep_watts, &[(BitRate::mbps(100_000), 4.0)])], ..network }
}

/// After a replay of this many seconds with the links at these levels, with no margin and no hysteresis.
fn causes(network: &Network, demands: &[Demand], levels: &[u8], seconds: u64) -> Vec<Option<Cause>> {
    let mut settings = Settings::default();
    (settings.demand.margin, settings.stability.hysteresis) = (Some(0.0), 0.0);
    let interval = Interval { time: Timestamp::UNIX_EPOCH, demands: demands.to_vec(), down: Vec::new() };
    let span = Span {
        start: interval.time,
        seconds: seconds as f64,
        joules: 0.0,
        bits: demands.iter().map(|demand| demand.rate.as_f64() * seconds as f64).sum(),
        levels: levels.iter().copied().map(Level).collect(),
        overloaded: Vec::new(),
    };
    let mut reasons = Reasons::new(network, &settings);
    reasons.watch(&Arc::new(Step { interval, length: Duration::from_secs(seconds), gap: Duration::ZERO }), &span);
    reasons.finish().into_iter().map(|reason| reason.map(|reason| reason.cause)).collect()
}

#[test]
fn a_member_is_held_by_its_bundle() {
    let bundled = |survive| {
        let mut network = native(2, &[(0, 1); 4], survive);
        bundle(&mut network, 0..4);
        network
    };
    let first = |survive, gbps, levels: [u8; 4]| causes(&bundled(survive), &[demand(0, 1, gbps)], &levels, 3600)[0];
    assert_eq!(first(Survive::None, 1.0, [3, 3, 0, 0]), Some(LastMembers));
    assert_eq!(first(Survive::None, 170.0, [3, 3, 3, 0]), Some(TooBusy));
    assert_eq!(first(Survive::None, 120.0, [3, 3, 3, 0]), Some(NotWorthIt));
    assert_eq!(first(Survive::SingleCut, 120.0, [3, 3, 3, 0]), Some(CutToCover));
}

#[test]
fn the_file_and_the_topology_come_first() {
    let mut network = native(5, &[(0, 1), (1, 2), (2, 0), (2, 3), (0, 4)], Survive::None);
    (network.links[0].pin, network.nodes[4].managed) = (Some(Level(3)), false);
    let found = causes(&network, &[], &[3, 3, 1, 3, 3], 3600);
    assert_eq!(found, [Some(Pinned), Some(NotWorthIt), None, Some(Bridge), Some(Unmanaged)]);
    assert_eq!(causes(&network, &[], &[3; 5], 300)[1..4], [Some(NoTime), Some(NoTime), Some(Bridge)]);
}

#[test]
fn an_idle_link_is_held_for_the_load_that_it_may_get() {
    let (covered, bare) = (native(3, &TRIANGLE, Survive::SingleCut), native(3, &TRIANGLE, Survive::None));
    let busy = [demand(0, 1, 40.0)];
    assert_eq!(causes(&covered, &busy, &[3; 3], 3600), [TooBusy, CutToCover, CutToCover].map(Some));
    assert_eq!(causes(&bare, &busy, &[3; 3], 3600), [TooBusy, NotWorthIt, NotWorthIt].map(Some));
    let diamond = native(4, &[(0, 1), (1, 2), (2, 0), (2, 3), (3, 1)], Survive::None);
    assert_eq!(causes(&diamond, &[demand(0, 1, 15.0), demand(2, 1, 15.0)], &[2, 3, 3, 3, 3], 3600)[1], Some(WayAround));
    // While the third link retrains, both demands would cross the slowed one.
    assert_eq!(causes(&bare, &[demand(0, 1, 15.0), demand(0, 2, 15.0)], &[2, 3, 3], 3600)[2], Some(TooBusy));
}

#[test]
fn a_demand_that_must_be_split_stops_all_steering() {
    let (mut bundle, large) = (network(2, &[(0, 1); 3]), [demand(0, 1, 120.0)]);
    assert_eq!(causes(&bundle, &large, &[3; 3], 3600), [Some(NoPath); 3]);
    bundle.policy.forwarding = Forwarding::Native;
    assert_eq!(causes(&bundle, &large, &[3; 3], 3600), [Some(TooBusy); 3]);
}

#[test]
fn a_link_of_one_speed_is_judged_by_what_its_sleep_would_do() {
    let first = |network: Network, demands: &[Demand]| {
        let levels = vec![1; network.links.len()];
        causes(&of_one_speed(network, 3.0), demands, &levels, 3600)[0]
    };
    assert_eq!(first(native(3, &TRIANGLE, Survive::SingleCut), &[]), Some(CutToCover));
    let parallel = |survive| native(2, &[(0, 1); 3], survive);
    assert_eq!(first(parallel(Survive::None), &[demand(0, 1, 200.0)]), Some(TooBusy));
    assert_eq!(first(parallel(Survive::SingleCut), &[demand(0, 1, 120.0)]), Some(CutToCover));
    assert_eq!(first(parallel(Survive::None), &[demand(0, 1, 120.0)]), Some(NotWorthIt));
    let mut direct = native(4, &MESH, Survive::None);
    direct.policy.max_extra_hops = Some(0);
    assert_eq!(first(direct, &[]), Some(Detour));
    assert_eq!(
        causes(&of_one_speed(native(4, &MESH, Survive::None), 4.0), &[], &[0, 1, 1, 1, 1, 1], 3600),
        [Some(OneSpeed); 6]
    );
}
