//! Members of an LACP bond, with a backend at each end.

use std::path::Path;
use std::time::Instant;

use super::support::bond::{Bond, MEMBERS, PROFILE};
use super::support::cable::Fault;
use super::support::guest::in_guest;
use super::*;
use crate::protocol::messages::{Drain, Setting};

fn config(folder: &Path, node: &str, keys: [&str; MEMBERS]) -> Config {
    let link = |(n, keys)| format!("  - {{name: l{n}, endpoints: ['r0:swp{n}', 'r1:swp{n}'], profile: lab, {keys}}}\n");
    let links: String = keys.into_iter().enumerate().map(link).collect();
    let nodes = "nodes: [{name: r0, prefixes: [10.0.0.0/24]}, {name: r1, prefixes: [10.1.0.0/24]}]";
    let daemon = format!("version: 1\nnetwork: n\nnode: {node}\nmode: apply\nstate_dir: {:?}", folder.join(node));
    parse_config(&daemon, &format!("version: 1\n{PROFILE}{nodes}\nlinks:\n{links}")).unwrap()
}

fn open(bond: &Bond, folder: &Path, node: NodeId, keys: [&str; MEMBERS]) -> Box<dyn Switch> {
    let router = &bond.routers[node.index()];
    router.within(|| super::super::open(&config(folder, &router.name, keys), node, Box::new(|| ())).unwrap())
}

/// What each member of `r0` sends of the next thousand packets.
fn shares(bond: &Bond) -> [u64; MEMBERS] {
    let before = bond.sent(0);
    wait_for("the probes are sent", 60, || {
        let now = bond.sent(0);
        Some(std::array::from_fn(|member| now[member] - before[member])).filter(|it| it.iter().sum::<u64>() >= 1000)
    })
}

#[test]
#[ignore = "needs root and user-mode-linux"]
fn a_member_s_flows_are_spread_over_its_living_siblings_until_both_ends_distribute() {
    in_guest(|| {
        let (bond, folder) = (Bond::start(), tempfile::tempdir().unwrap());
        bond.add_static_routes();
        let (probes, found) = (bond.probes(), bond.settings(0));
        let mut ends = [A, B].map(|node| open(&bond, folder.path(), node, ["bundle: lag"; MEMBERS]));
        let (even, started) = (shares(&bond), Instant::now());
        ends.iter_mut().for_each(|end| end.hook(0, Drain::Full)().unwrap());
        let drained = shares(&bond);
        let takers = (1..MEMBERS).filter(|&member| drained[member] > even[member] + 25).count();
        assert!(drained[0] < 5 && takers > 1, "{even:?}, then {drained:?}");
        probes.assert_none_lost_since(started);

        // All that goes to swp0 has one sibling left to take it.
        ends.iter_mut().for_each(|end| end.hook(1, Drain::Full)().unwrap());
        bond.cables[2].set_fault(Some(Fault::Cut));
        wait_until("all probes arrive again", 60, || {
            ends.iter_mut().all(|end| !end.sample().ports[2].state.carrier) && probes.all_arrive()
        });
        assert!(shares(&bond)[3] > 990);
        let refusal = ends[0].hook(3, Drain::Full)().unwrap_err();
        assert_eq!(refusal, "without swp3, the bond bond0 would use fewer members than the 1 that it needs");

        // As in a fail-safe, the drain is undone with no wait for the cable.
        let started = Instant::now();
        ends.iter_mut().for_each(|end| end.set_port(0, Setting::Asleep).unwrap());
        bond.await_in_use(2);
        for end in &mut ends {
            end.set_port(0, Setting::Original).unwrap();
            end.hook(0, Drain::Off)().unwrap();
        }
        let is_redirected = || bond.routers[0].sh("tc filter show dev swp0 egress").contains("mirred");
        assert!(is_redirected());
        for end in &mut ends {
            sample_until(&mut **end, "both distribute", |it| it.ports[0].state.member.as_ref().unwrap().distributing);
        }
        assert!(!is_redirected());
        probes.assert_none_lost_since(started);

        bond.cables[2].set_fault(None);
        bond.await_in_use(MEMBERS);
        ends.iter_mut().for_each(|end| end.hook(1, Drain::Off)().unwrap());
        bond.routers[0].within(|| drop(ends));
        assert_eq!(bond.settings(0), found);
        assert!(!folder.path().join("r0/journal.json").exists());
    });
}

#[test]
#[ignore = "needs root and user-mode-linux"]
fn a_bond_that_cannot_spare_a_member_or_is_not_the_file_s_is_left_alone() {
    in_guest(|| {
        let (bond, folder) = (Bond::start(), tempfile::tempdir().unwrap());
        let (router, lag) = (&bond.routers[0], "bundle: lag");
        let cause = |keys| open(&bond, folder.path(), A, keys).sample().ports[0].state.unservable.clone().unwrap();
        assert_eq!(cause([""; MEMBERS]), "swp0 shares the bond bond0 with other interfaces, and is in no bundle");
        assert_eq!(cause([lag, lag, "bundle: x", "bundle: x"]), "the bundle lag and the bond bond0 differ in swp2");

        router.sh("tc qdisc add dev swp0 ingress; ip link set bond0 type bond min_links 3");
        let (found, mut switch) = (bond.settings(0), open(&bond, folder.path(), A, [lag; MEMBERS]));
        assert_eq!(switch.sample().ports[0].state.member.as_ref().unwrap().min_links, 3);
        assert!(switch.hook(0, Drain::Full)().unwrap_err().contains("swp0 has an ingress qdisc"));
        switch.hook(0, Drain::Off)().unwrap();
        switch.hook(1, Drain::Full)().unwrap();
        assert!(switch.set_port(2, Setting::Asleep).unwrap_err().contains("than the 3 that it needs"));
        // It is as after a crash.
        router.within(|| drop(switch));
        let undone = router.within(|| super::super::restore(&folder.path().join("r0")).unwrap());
        assert_eq!((undone, bond.settings(0)), (vec!["swp1: removed what redirected its traffic".to_owned()], found));

        router.sh("ip link set swp0 nomaster");
        assert_eq!(cause([lag; MEMBERS]), "swp0 is in the bundle lag, but in no bond");
        router.sh("ip link delete bond0; ip link add bond0 type bond mode balance-xor
                   for port in swp0 swp1 swp2 swp3; do ip link set $port master bond0; done");
        assert_eq!(cause([lag; MEMBERS]), "the bond bond0 is not in the mode 802.3ad");
    });
}
