//! lowtide itself fails in the middle of a rollout.

use std::time::{Duration, Instant};

use crate::fleet::{Fleet, note};
use crate::support::lab::{Lab, SIX_ROUTERS};
use crate::support::node::wait_until;

const LEASE: Duration = Duration::from_secs(5);
/// With no controller to route around them, links wait for OSPF, which can take 8 s to use one that has come up.
const SAFETY: &str = "safety: {lease: 5s, quiet_rate: 40k, drain_timeout: 15s, verify: 500ms, settle: 9s}";
/// Two seconds to drain, the profile's `retrain`, and `safety.settle`.
const SLOT: Duration = Duration::from_secs(2 + 2 + 9);
/// The ten links retrain in two groups, and the first slot belongs to the links that wake.
const SLOTS: u32 = 3;
const VICTIM: usize = 4;

#[test]
#[ignore = "needs root and FRR"]
fn the_controller_is_killed() {
    survive(|fleet| fleet.server.as_mut().unwrap().kill(), |fleet| fleet.server.as_mut().unwrap().restart());
}

/// The lab does what systemd does: `ExecStopPost` restores, and the agent starts again.
#[test]
#[ignore = "needs root and FRR"]
fn an_agent_is_killed() {
    let crash = |fleet: &mut Fleet| {
        fleet.agents[VICTIM].kill();
        note(format_args!("restore said: {:?}", fleet.agents[VICTIM].restore()));
    };
    survive(crash, |fleet| fleet.agents[VICTIM].restart());
}

#[test]
#[ignore = "needs root and FRR"]
fn half_the_fleet_is_partitioned_from_the_controller() {
    let partition = |cut| move |fleet: &mut Fleet| (3..6).for_each(|router| fleet.lab.partition(router, cut));
    survive(partition(true), partition(false));
}

fn survive(fail: impl FnOnce(&mut Fleet), mend: impl FnOnce(&mut Fleet)) {
    let lab = Lab::start(&SIX_ROUTERS);
    let (probes, load) = (lab.probes(), lab.load());
    SIX_ROUTERS.iter().for_each(|&(from, to)| load.set(from, to, 0.2));
    let mut fleet = Fleet::start(&lab, SAFETY);
    wait_until("a link of the victim is slowed while another link retrains", 120, || {
        let retraining = lab.cables.iter().any(|cable| cable.speed().is_none() && !cable.is_asleep());
        retraining && lab.links_of(VICTIM).any(|link| lab.cables[link].speed() == Some(10))
    });

    let (failed, speeds) = (Instant::now(), lab.speeds());
    fail(&mut fleet);
    wait_until("the fleet is at full power on OSPF's routes", 120, || lab.is_untouched());
    let (took, loss) = (failed.elapsed(), probes.loss_since(failed));
    note(format_args!("from {speeds:?} to full power in {took:.1?}; {loss}\n{}", loss.flows.join("\n")));
    assert!(took < LEASE + SLOTS * SLOT);
    assert!(loss.longest_gap < 2 * LEASE, "traffic must never depend on lowtide's return");

    let mended = Instant::now();
    mend(&mut fleet);
    wait_until("saving has resumed", 120, || lab.speeds().contains(&10));
    probes.assert_none_lost_since(mended);
}
