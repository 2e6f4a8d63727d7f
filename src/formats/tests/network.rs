//! The network file: what it reads to, what it refuses, and how several become one.

use std::path::PathBuf;
use std::time::Duration;

use super::{NETWORK, assert_refused, encodings, network, saved};
use crate::formats::network::{Annotated, builtin_profiles, merge};
use crate::formats::{builtin_profile, load_network};
use crate::model::{BitRate, Fec, Level, Network, Policy, Watts};

#[test]
fn every_key_reaches_the_model_and_is_written_back() {
    let read = network(NETWORK).unwrap();
    assert!(read.nodes.iter().map(|node| &node.name).eq(["Zürich", "no", "010"]));
    let (own, builtin) = (&read.profiles[0], &read.profiles[1]);
    assert_eq!((own.states[0].fec, own.states[1].watts), (Some(Fec::Off), Watts(2.0)), "the file's own wedge wins");
    assert_eq!((own.retrain, own.guess, own.module_power), (Duration::from_millis(1500), true, true));
    assert_eq!(Some(builtin), builtin_profile("copper"));
    assert!(read.links.iter().map(|link| link.pin).eq([Some(Level(1)), Some(Level::ASLEEP)]));
    assert!(read.demands.iter().map(|demand| demand.rate).eq([BitRate::mbps(2500), BitRate::ZERO]));
    assert_eq!((read.policy.max_utilization, read.policy.max_extra_hops), (0.9, Some(3)));

    let written = Annotated { network: read.clone(), notes: vec!["two\nlines".into()], ..Annotated::default() };
    assert_eq!(network(&written.to_string()).unwrap(), read);
}

#[test]
fn the_smallest_file_takes_the_defaults() {
    let read = network("version: 1\npolicy:\nnodes: [{name: a}]\nlinks:\n").unwrap();
    assert_eq!((read.name.as_str(), read.policy), ("campus", Policy::default()));
}

#[test]
fn built_in_profiles_load_and_name_their_sources() {
    assert_eq!(builtin_profiles().len(), 7);
    assert!(builtin_profiles().iter().all(|profile| profile.source.is_some() && !profile.guess));
}

#[test]
fn the_encoding_changes_nothing() {
    // The padding puts characters and line ends across the reader's blocks.
    for text in [NETWORK.to_owned(), "# é€é\n".repeat(9000) + NETWORK] {
        for bytes in encodings(&text) {
            assert_eq!(load_network(saved(bytes).path()).unwrap(), network(NETWORK).unwrap());
        }
    }
}

#[test]
fn aliases_repeat_values() {
    let text = "version: 1\nprofiles: {a: &p {states: [{rate: 1G, watts: 1}]}, b: *p}\nnodes: [{name: n}]";
    let profiles = network(text).unwrap().profiles;
    assert_eq!(profiles[0].states, profiles[1].states);
}

#[test]
fn each_mistake_gets_its_place_cause_and_mend() {
    for (right, wrong, expected) in [
        ("profile: copper, pin", "profile: coper, pin", &[":22:61", "link l1", "did you mean \"copper\"?"][..]),
        ("max_extra_hops", "max_extra_hop", &[":3:", "unknown key", "did you mean \"max_extra_hops\"?"]),
        ("keep_connected", "Keep-Connected", &[":3:", "did you mean \"keep_connected\"?"]),
        ("version: 1", "version: 2", &[":1:10", "reads version 1"]),
        ("version: 1\n", "", &["\"version\" is missing"]),
        ("name: campus", "name: a\nname: b", &["\"name\" is given twice"]),
        ("0.9", "90", &[":3:", "80%"]),
        ("0.9", "0", &[":3:", "no link carries"]),
        ("100G", "1G", &[":15:", "out of order"]),
        ("watts: 2,", "watts: 0.2,", &[":15:", "fewer watts"]),
        ("watts: 2,", "watts: .nan,", &[":15:", "finite"]),
        ("sleep_watts: 0.1", "module_watts: 0.1", &[":6:", "gives its module"]),
        ("sleep_watts: 0.1", "sleep_watts: 1", &[":6:", "asleep"]),
        ("40s", "1s", &[":9:", "gives up"]),
        ("{name: 010,", "{name: no,", &[":19:", "defined twice"]),
        ("{name: 010,", "{name: \"a\\nb\",", &[":19:", "control character"]),
        ("managed: false", "prefixes: [10.0.0.128/25]", &[":19:", "overlaps 10.0.0.0/24 of node Zürich"]),
        ("10.0.0.0/24", "10.0.0.1/24", &[":17:", "the prefix is 10.0.0.0/24"]),
        ("\"Zürich:swp1\"", "\"Zurich:swp1\"", &[":21:28", "did you mean \"Zürich\"?"]),
        ("\"no:swp2\"", "\"no:swp1\"", &[":22:", "used twice: by link l0"]),
        ("\"no:swp2\"", "\"no:eth0\"", &[":22:", "used twice: by edge port"]),
        ("\"no:swp2\"", "\"010:swp2\"", &[":22:", "both ends"]),
        ("\"no:swp2\"", "no", &[":22:", "node:port"]),
        ("\"no:swp2\", ", "", &[":22:", "two endpoints"]),
        ("name: l1", "name: l0", &[":22:", "defined twice"]),
        ("pin: 10G", "pin: 25G", &[":21:", "choose from 10G, 100G and sleep"]),
        ("keep_connected", "never", &[":22:", "pinned asleep"]),
        ("from: no", "from: Zürich", &[":25:", "given twice"]),
        ("from: no", "from: 010", &[":25:", "one node"]),
        ("2.5G", "-2.5G", &[":24:", "negative"]),
        ("2.5G", "2,5G", &[":24:", "a comma ends a value"]),
        ("    retrain:", "\tretrain:", &["not valid YAML", "never with tabs"]),
        ("rate: 0}", "rate: 0", &["not valid YAML"]),
    ] {
        assert!(NETWORK.contains(right), "{right}");
        assert_refused(network(&NETWORK.replacen(right, wrong, 1)), expected);
    }
    assert_refused(network("# nothing\n"), &["empty"]);
}

/// A box as `init` describes it. Each link is `port peer:port profile`, and its edge port is `host`.
fn described(name: &str, prefixes: &str, links: &[&str]) -> (PathBuf, Network) {
    let mut nodes =
        vec![format!("{{name: {name}, prefixes: [{prefixes}], edge_ports: [{{name: host, profile: copper}}]}}")];
    let mut link = |spec: &&str| {
        let [port, far, profile] = spec.split(' ').collect::<Vec<_>>().try_into().unwrap();
        nodes.push(format!("{{name: {}, managed: false}}", &far[..1]));
        format!("{{name: {port}, endpoints: [\"{name}:{port}\", \"{far}\"], profile: {profile}}}")
    };
    let links = links.iter().map(&mut link).collect::<Vec<_>>().join(", ");
    nodes.dedup();
    (
        format!("{name}.yaml").into(),
        network(&format!("version: 1\nnodes: [{}]\nlinks: [{links}]", nodes.join(", "))).unwrap(),
    )
}

#[test]
fn merging_keeps_the_links_on_which_both_ends_agree() {
    let files = [
        described(
            "a",
            "10.1.0.0/24, 192.0.2.0/24",
            &["p1 b:p1 wedge", "p2 b:p2 wedge", "p3 b:host wedge", "p4 b:p4 wedge", "p5 x:p1 wedge"],
        ),
        described("b", "10.2.0.0/24, 192.0.2.0/24", &["p1 a:p1 ncs55", "p4 a:p4 copper", "p2 c:p2 wedge"]),
    ];
    let merged = merge("both", &files).unwrap();
    let read = network(&merged.to_string()).unwrap();
    assert!(read.links.iter().map(|link| &link.name).eq(["p1", "p5"]));
    let shared = read.profile(read.links[0].profile);
    assert!(
        shared
            .states
            .iter()
            .map(|state| (state.rate.0, state.watts.0))
            .eq([(25_000_000_000, 0.36), (100_000_000_000, 1.05)])
    );
    assert!(read.nodes.iter().map(|node| (node.managed, node.edge_ports.len())).eq([
        (true, 4),
        (true, 3),
        (false, 0),
        (false, 0)
    ]));
    assert_eq!(read.nodes[1].prefixes, ["10.2.0.0/24".parse().unwrap()]);
    let notes = merged.notes.join("\n");
    for expected in
        ["but b.yaml has b:p2 cabled to c:p2", "no neighbour on b:host", "share no speed", "within 192.0.2.0/24"]
    {
        assert!(notes.contains(expected), "{expected} in {notes}");
    }
    assert_refused(merge("twice", &[files[0].clone(), files[0].clone()]), &["node a is described in a.yaml too"]);
}

#[test]
fn merge_pairs_up_bundles_whatever_each_box_calls_them() {
    let file = |name: &str, links: &[(&str, u32, &str)]| {
        let node = |node: &str| format!("{{name: {node}, managed: {}}}", node == name);
        let link = |(peer, port, keys): &(&str, u32, &str)| {
            format!("{{name: l{port}, endpoints: ['{name}:p{port}', '{peer}:p{port}'], profile: wedge, {keys}}}")
        };
        let (nodes, links) = (["a", "b", "c"].map(node).join(", "), Vec::from_iter(links.iter().map(link)).join(", "));
        (format!("{name}.yaml").into(), network(&format!("version: 1\nnodes: [{nodes}]\nlinks: [{links}]")).unwrap())
    };
    let (up, down) = ("bundle: up", "bundle: down, min_links: 2");
    let files = [
        file("a", &[("b", 1, up), ("b", 2, up), ("c", 5, "bundle: odd")]),
        file("b", &[("a", 1, down), ("a", 2, down), ("c", 3, up), ("c", 4, up)]),
        file("c", &[("b", 3, up), ("b", 4, up), ("a", 5, "")]),
    ];
    let merged = merge("all", &files).unwrap();
    let bundles = network(&merged.to_string()).unwrap().bundles();
    assert_eq!(Vec::from_iter(bundles.iter().map(|it| (it.members.len(), it.min_links))), [(2, 2), (2, 1)]);
    assert!(merged.notes.concat().contains("only a.yaml has it in a bundle"), "{:?}", merged.notes);
}

#[test]
fn bundles_are_written_back_and_their_members_must_be_alike() {
    let file = |second: &str| {
        network(&format!(
            "version: 1
nodes: [{{name: a, edge_ports: [{{name: e, profile: wedge, bundle: hosts}}]}}, {{name: b}}, {{name: c}}]
links:
  - {{name: l0, endpoints: ['a:p0', 'b:p0'], profile: wedge, bundle: ab, min_links: 2}}
  - {{name: l1, {second}}}"
        ))
    };
    let member = |keys: &str| file(&format!("endpoints: ['b:p1', 'a:p1'], bundle: ab, {keys}"));
    let read = member("profile: wedge").unwrap();
    assert!(read.bundles().iter().map(|it| (&*it.name, it.members.len(), it.min_links)).eq([("ab", 2, 2)]));
    assert_eq!(read.nodes[0].edge_ports[0].bundle.as_deref(), Some("hosts"));
    assert_eq!(network(&Annotated { network: read.clone(), ..Annotated::default() }.to_string()).unwrap(), read);

    assert_refused(member("profile: copper"), &["campus.yaml:5", "the top rate 1G, and l0 has 100G"]);
    assert_refused(member("profile: wedge, cost: 5"), &["the cost 5, and l0 has 1"]);
    assert_refused(member("profile: wedge, pin: 10G"), &["pinned below its top rate"]);
    assert_refused(member("profile: wedge, pin: sleep"), &["fewer members than min_links 2"]);
    assert_refused(member("profile: wedge, min_links: 3"), &["has min_links 2, and another member has 3"]);
    assert_refused(file("endpoints: ['a:p1', 'c:p1'], profile: wedge, bundle: ab"), &["joins other nodes than l0"]);
    assert_refused(file("endpoints: ['a:p1', 'b:p1'], profile: wedge"), &["the bundle has only 1"]);
    assert_refused(file("endpoints: ['a:p1', 'b:p1'], profile: wedge, min_links: 1"), &["is in no bundle"]);
}
