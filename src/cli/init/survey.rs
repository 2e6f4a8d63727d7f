//! From what a box reports of itself to a network with that box in the middle.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::formats::network::{Annotated, guess_profile, usual_speeds};
use crate::formats::{UniqueNames, parse_name};
use crate::model::{
    BitRate, EdgePort, Endpoint, Link, Network, Node, NodeId, Policy, Profile, ProfileId, SpeedControl,
};
use crate::switch::linux::inspect::{LivePort, Medium, Neighbour};

const THIS_BOX: NodeId = NodeId(0);

/// Neighbours become unmanaged nodes. If `chosen` names no ports, those that look like real ones are taken.
pub fn describe(name: &str, interfaces: &[LivePort], neighbours: &[Neighbour], chosen: &[String]) -> Annotated {
    let policy = Policy::default().as_recommended();
    let network = Network { name: name.to_owned(), policy, nodes: vec![Node::new(name)], ..Network::default() };
    let mut made = Annotated { network, ..Annotated::default() };
    let heard_on = |port: &LivePort| neighbours.iter().filter(|it| it.local_port == port.name).collect::<Vec<_>>();
    let ports = choose(interfaces, chosen, &mut made.notes);
    let (mut link_names, mut bundle_names) = (UniqueNames::default(), UniqueNames::default());
    let mut bundles = BTreeMap::new();
    for port in &ports {
        let profile = add_profile(&mut made.network, profile_of(port));
        made.remarks.insert((THIS_BOX, port.name.clone()), remark(port));
        let members = ports.iter().filter(|it| bond_of(it).is_some() && bond_of(it) == bond_of(port));
        let members: Vec<_> = members.map(|&member| (member, heard_on(member))).collect();
        match are_alike(name, &members).and_then(|()| far_end(&mut made.network, &heard_on(port))) {
            Ok(Some(far)) => {
                // Both boxes give the link the same name.
                let mut pair = [name, &made.network.node(far.node).name];
                pair.sort_unstable();
                let ends = [Endpoint { node: THIS_BOX, port: port.name.clone() }, far];
                let pair = pair.join("-");
                let bundle = bond_of(port).map(|bond| bundles.entry(bond).or_insert_with(|| bundle_names.take(&pair)));
                let min_links = port.lacp_min_links.unwrap_or(1).min(members.len() as u32).max(1);
                let link = Link::new(&link_names.take(&pair), ends, profile);
                made.network.links.push(Link { bundle: bundle.cloned(), min_links, ..link });
            }
            no_link => {
                made.notes.extend(no_link.err().map(|cause| format!("{} is an edge port, as {cause}", port.name)));
                made.network.nodes[0].edge_ports.push(EdgePort {
                    name: port.name.clone(),
                    profile,
                    allow_outage: false,
                    bundle: bond_of(port).cloned(),
                });
            }
        }
    }
    if made.network.nodes[0].edge_ports.iter().any(|port| port.bundle.is_some()) {
        made.notes.push("an edge port in a bundle may sleep once you add `allow_outage: true` to it".into());
    }
    made.network.nodes[0].prefixes = prefixes(&made.network.nodes[0], interfaces);
    let mute = names(ports.iter().copied().filter(|port| port.supported.is_empty()));
    if !mute.is_empty() {
        made.notes.push(format!("assumed the usual speeds for ports that report none and cannot be retuned: {mute}"));
    }
    made.notes.push(match ports.len() {
        0 => "found no Ethernet port that is up; name the ports with --ports".into(),
        _ => "the watts in the profiles are guesses from the ports' speeds".into(),
    });
    made
}

/// A host's name without its domain. An address stays whole.
pub fn short_name(host: &str) -> &str {
    if host.parse::<IpAddr>().is_ok() { host } else { host.split('.').next().unwrap_or(host) }
}

fn choose<'a>(interfaces: &'a [LivePort], chosen: &[String], notes: &mut Vec<String>) -> Vec<&'a LivePort> {
    if !chosen.is_empty() {
        let is_lacp_bond = |port: &LivePort| interfaces.iter().any(|it| bond_of(it) == Some(&port.name));
        let is_chosen = |port: &&LivePort| {
            (chosen.contains(&port.name) && !is_lacp_bond(port)) || bond_of(port).is_some_and(|it| chosen.contains(it))
        };
        return interfaces.iter().filter(is_chosen).collect();
    }
    let ends_a_cable = |port: &&LivePort| match port.kind.as_deref() {
        None | Some("dsa") => true,
        // On a bridge, these lead to this box's own containers and virtual machines.
        Some("veth" | "tun") => port.master.is_none() || bond_of(port).is_some(),
        Some(_) => false,
    };
    let ethernet = interfaces.iter().filter(|port| port.ethernet);
    // A container may have nothing but a macvlan.
    let any_will_do = !ethernet.clone().any(|port| ends_a_cable(&port));
    let (up, down): (Vec<_>, Vec<_>) =
        ethernet.filter(|port| any_will_do || ends_a_cable(port)).partition(|port| port.admin_up);
    if !down.is_empty() {
        notes.push(format!("left out the ports that are switched off: {}", names(down)));
    }
    up
}

/// The LACP bond that a port shares with others.
fn bond_of(port: &LivePort) -> Option<&String> {
    port.master.as_ref().filter(|_| port.lacp_min_links.is_some())
}

fn names<'a>(ports: impl IntoIterator<Item = &'a LivePort>) -> String {
    ports.into_iter().map(|port| port.name.as_str()).collect::<Vec<_>>().join(", ")
}

fn profile_of(port: &LivePort) -> Profile {
    let gigabit = BitRate::mbps(1000);
    let speeds =
        if port.supported.is_empty() { usual_speeds(port.speed.unwrap_or(gigabit)) } else { port.supported.clone() };
    let top = speeds.last().copied().unwrap_or_default();
    let twisted_pair = match port.medium {
        Medium::Copper => top <= BitRate::mbps(10_000),
        Medium::Unknown => top <= gigabit,
        Medium::Fibre | Medium::DirectAttach => false,
    };
    let profile = guess_profile(&speeds, twisted_pair);
    if port.autoneg || !matches!(port.medium, Medium::Fibre | Medium::DirectAttach) {
        return profile;
    }
    Profile { name: format!("{}-forced", profile.name), speed_control: SpeedControl::Force, ..profile }
}

fn add_profile(network: &mut Network, profile: Profile) -> ProfileId {
    ProfileId::new(network.profiles.iter().position(|known| *known == profile).unwrap_or_else(|| {
        network.profiles.push(profile);
        network.profiles.len() - 1
    }))
}

/// The other end of a port's cable, whose node joins the network. The error says why what was heard is no link.
fn far_end(network: &mut Network, heard: &[&Neighbour]) -> Result<Option<Endpoint>, &'static str> {
    let Some(first) = heard.first() else {
        return Ok(None);
    };
    if heard.iter().any(|other| (&other.system, &other.port) != (&first.system, &first.port)) {
        return Err("it has several LLDP neighbours");
    }
    let name = first.system.as_deref().and_then(|system| parse_name(short_name(system)).ok());
    let port = first.port.as_deref().and_then(|port| parse_name(port).ok());
    // A colon within a word numbers a channel, as in `et-0/0/1:2`. Any other is part of a description.
    let port = port.filter(|port| port.split_once(':').is_none_or(|(_, channel)| channel.parse::<u8>().is_ok()));
    let (name, port) = name.zip(port).ok_or("its LLDP neighbour does not name itself and its port")?;
    let node = network.find_node(&name).unwrap_or_else(|| {
        network.nodes.push(Node { managed: false, ..Node::new(&name) });
        NodeId::new(network.nodes.len() - 1)
    });
    let far = Endpoint { node, port };
    if node == THIS_BOX {
        Err("its LLDP neighbour has this box's own name")
    } else if network.links.iter().any(|link| link.ends[1] == far) {
        Err("its LLDP neighbour is heard on another port too")
    } else {
        Ok(Some(far))
    }
}

/// The members of a bond are links only if they can be one bundle. The error says why they cannot.
fn are_alike(name: &str, members: &[(&LivePort, Vec<&Neighbour>)]) -> Result<(), &'static str> {
    let mut trial = Network { nodes: vec![Node::new(name)], ..Network::default() };
    let ends: Vec<_> = members.iter().map(|(_, heard)| far_end(&mut trial, heard).ok().flatten()).collect();
    let top_rate = |port| profile_of(port).states.last().map(|state| state.rate);
    let is_repeated = |end| ends.iter().filter(|&other| other == end).count() > 1;
    if ends.iter().all(Option::is_none) {
        Ok(())
    } else if trial.nodes.len() > 2 || ends.iter().any(|end| end.is_none() || is_repeated(end)) {
        Err("LLDP does not show its whole bond leading to one neighbour")
    } else if members.iter().any(|(port, _)| top_rate(port) != top_rate(members[0].0)) {
        Err("the members of its bond differ in their top speed")
    } else {
        Ok(())
    }
}

/// The subnets on the edge ports and on the bridges and bonds over them, and the addresses on loopback.
fn prefixes(node: &Node, interfaces: &[LivePort]) -> Vec<IpNet> {
    let edges = || interfaces.iter().filter(|port| node.edge_ports.iter().any(|edge| edge.name == port.name));
    let faces_hosts = |name: &String| edges().any(|edge| edge.name == *name || edge.master.as_ref() == Some(name));
    let behind = interfaces.iter().filter(|port| port.name == "lo" || faces_hosts(&port.name));
    let addresses = behind.flat_map(|port| &port.addresses).filter(|net| !net.addr().is_loopback());
    let mut prefixes: Vec<_> = addresses.map(IpNet::trunc).collect();
    prefixes.sort_by_key(|prefix| (prefix.network(), prefix.prefix_len()));
    prefixes.dedup_by(|inner, outer| outer.contains(&*inner));
    prefixes
}

fn remark(port: &LivePort) -> String {
    let state = match (port.carrier, port.speed) {
        (false, _) => "no carrier".into(),
        (true, None) => "speed unknown".into(),
        (true, Some(speed)) => format!("at {speed}"),
    };
    let master = port.master.iter().map(|master| format!("in {master}"));
    [state].into_iter().chain(master).chain(port.addresses.iter().map(IpNet::to_string)).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::formats::parse_network;

    fn port(name: &str, kind: Option<&str>, mbps: &[u64], addresses: &[&str]) -> LivePort {
        LivePort {
            name: name.into(),
            kind: kind.map(Into::into),
            ethernet: name != "lo",
            admin_up: true,
            supported: mbps.iter().copied().map(BitRate::mbps).collect(),
            addresses: addresses.iter().map(|address| address.parse().unwrap()).collect(),
            ..LivePort::default()
        }
    }

    fn heard(local_port: &str, system: &str, port: &str) -> Neighbour {
        Neighbour {
            local_port: local_port.into(),
            system: Some(system.into()),
            port: Some(port.into()),
            ..Neighbour::default()
        }
    }

    #[test]
    fn a_bond_is_a_bundle_of_links_if_it_leads_to_one_neighbour_and_else_of_edge_ports() {
        let member = |(name, bond): (char, &str)| LivePort {
            master: Some(bond.into()),
            lacp_min_links: Some(2),
            ..port(&name.to_string(), Some("veth"), &[10_000], &[])
        };
        let bonds = ["up", "up", "ix", "ix", "mlag", "mlag", "half", "half"];
        let interfaces: Vec<_> = ('a'..).zip(bonds).map(member).collect();
        let neighbours = [("a", "x"), ("b", "x"), ("e", "x"), ("f", "y"), ("g", "y")].map(|(on, by)| heard(on, by, on));
        let made = describe("box", &interfaces, &neighbours, &[]);
        let network = parse_network(Path::new("init"), &made.to_string()).unwrap();
        let bundles = network.ports_of(THIS_BOX).into_iter().filter_map(|port| port.bundle);
        assert_eq!(Vec::from_iter(bundles), ["box-x", "box-x", "ix", "ix", "mlag", "mlag", "half", "half"]);
        assert_eq!(Vec::from_iter(network.links.iter().map(|link| link.min_links)), [2, 2]);
    }

    #[test]
    fn a_box_becomes_a_file_that_loads_as_written() {
        let interfaces = [
            port("lo", None, &[], &["127.0.0.1/8", "192.0.2.1/32", "::1/128"]),
            LivePort { medium: Medium::Fibre, ..port("swp1", None, &[25_000, 100_000], &["10.9.0.0/31"]) },
            LivePort { master: Some("br0".into()), ..port("swp2", None, &[100, 1000], &[]) },
            LivePort { admin_up: false, ..port("swp3", None, &[1000], &[]) },
            port("eth0", None, &[], &["10.2.0.7/16", "10.2.3.7/24"]),
            port("br0", Some("bridge"), &[], &["10.1.0.1/24"]),
            LivePort { master: Some("docker0".into()), ..port("veth1", Some("veth"), &[], &[]) },
        ];
        let neighbours =
            [heard("swp1", "no.example.net", "010"), heard("eth0", "a", "eth0"), heard("eth0", "b", "eth0")];
        let made = describe("leaf\"1", &interfaces, &neighbours, &[]);
        let network = parse_network(Path::new("init"), &made.to_string()).unwrap();
        assert_eq!(network, made.network);

        let ports: Vec<_> = network.ports_of(THIS_BOX).into_iter().map(|port| port.name).collect();
        assert_eq!(ports, ["swp1", "swp2", "eth0"]);
        let prefixes: Vec<_> = network.nodes[0].prefixes.iter().map(IpNet::to_string).collect();
        assert_eq!(prefixes, ["10.1.0.0/24", "10.2.0.0/16", "192.0.2.1/32"]);
        assert_eq!(network.nodes[1], Node { managed: false, ..Node::new("no") });
        assert_eq!(network.profiles[0].speed_control, SpeedControl::Force);
        assert!(network.profiles.iter().all(|profile| profile.guess && profile.states.len() > 1));
        for expected in ["switched off: swp3", "eth0 is an edge port, as it has several", "retuned: eth0"] {
            assert!(made.notes.iter().any(|note| note.contains(expected)), "{expected} in {:?}", made.notes);
        }
    }
}
