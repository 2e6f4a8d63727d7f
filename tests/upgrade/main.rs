//! Restarts and new network files in a saving fleet, on the real kernel with FRR, under numbered probes.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod fleet;
#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::time::Instant;

use fleet::{FOUR_ROUTERS, Fleet, restart};
use nix::sys::signal::Signal;
use support::lab::Lab;
use support::routing::Routing;

#[test]
#[ignore = "needs root and FRR"]
fn nothing_moves_under_native() {
    restart_and_reload("native", Routing::BriskOspfBuiltIn);
}

#[test]
#[ignore = "needs root and FRR"]
fn nothing_moves_under_per_destination() {
    restart_and_reload("per_destination", Routing::BriskOspf);
}

#[test]
#[ignore = "needs root and FRR"]
fn nothing_moves_under_per_pair() {
    restart_and_reload("per_pair", Routing::BriskOspfBuiltIn);
}

fn restart_and_reload(forwarding: &str, routing: Routing) {
    let lab = Lab::start_with(routing, &FOUR_ROUTERS, &[10; FOUR_ROUTERS.len()]);
    lab.write_network(&format!("{{forwarding: {forwarding}}}"));
    let probes = lab.probes();
    let mut fleet = Fleet::start(&lab);
    fleet.await_saving();
    fleet.stop_saving_further();
    let (before, start) = (fleet.kernel_state(), Instant::now());

    fleet.daemons().for_each(|daemon| restart(daemon));
    fleet.await_in_charge();
    assert_eq!(fleet.kernel_state(), before, "after the restarts");

    // A router that is not there yet renumbers all others. Its link is listed, and a profile has other watts.
    lab.routers[0].sh("ip link add swp9 type veth peer unplugged");
    let file = fs::read_to_string(lab.path("network.yaml")).unwrap();
    let file = file.replace("nodes:\n", "nodes:\n  - {name: new, prefixes: [10.9.0.0/24]}\n").replace("0.26", "0.25");
    let link = "  - {name: l9, endpoints: ['r0:swp9', 'new:swp9'], profile: lab}\n";
    fs::write(lab.path("network.yaml"), file + link).unwrap();
    for router in [2, 0] {
        fleet.agents[router].process.signal(Signal::SIGHUP);
    }
    fleet.await_in_charge();
    await_differing(&fleet, &["r0", "r2"]);
    fleet.controller.process.signal(Signal::SIGHUP);
    fleet.await_in_charge();
    await_differing(&fleet, &["r1", "r3"]);
    for router in [1, 3] {
        fleet.agents[router].process.signal(Signal::SIGHUP);
    }
    await_differing(&fleet, &[]);
    fleet.await_in_charge();
    assert_eq!(fleet.kernel_state(), before, "after the reloads");
    assert!(fleet.agents.iter().all(|agent| agent.metric("lowtide_agent_lease_lapses_total") == Some(0.0)));
    probes.assert_none_lost_since(start);

    fleet.stop();
}

#[track_caller]
fn await_differing(fleet: &Fleet, nodes: &[&str]) {
    support::node::wait_until(&format!("status names the files of {nodes:?}"), 30, || {
        let status = fleet.status();
        let differing = |agents: &Vec<serde_json::Value>| {
            agents.iter().filter(|agent| agent["file_differs_in"].is_array()).map(|it| &it["node"]).eq(nodes)
        };
        status["agents"].as_array().is_some_and(differing)
    });
}
