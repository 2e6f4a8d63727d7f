//! From an imported topology to a network: names for links and ports, and a profile for each speed.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::imported::{Cable, Imported, check_limit, one_line};
use crate::formats::network::{Annotated, guess_profile, usual_speeds};
use crate::formats::{InputError, Notes, UniqueNames, limits};
use crate::model::{BitRate, Demand, EdgePort, Endpoint, Graph, Link, Network, NodeId, Profile, ProfileId};

/// `stem` names a network that has no name of its own.
pub fn network(mut imported: Imported, stem: &str, chosen: Option<&Profile>) -> Result<Annotated, InputError> {
    if imported.nodes.is_empty() {
        let notes = imported.notes.into_lines();
        return Err(InputError::new("the file has no nodes").help((!notes.is_empty()).then(|| notes.join("; "))));
    }
    imported.pair_directions();
    check_limit(imported.cables.len().saturating_sub(1), limits::LINKS, "links")?;
    let mut profiles = Profiles { chosen, list: Vec::new(), ids: HashMap::new() };
    let (mut links, mut names, mut port_numbers) = (Vec::new(), UniqueNames::default(), vec![0; imported.nodes.len()]);
    for cable in std::mem::take(&mut imported.cables) {
        let name =
            names.take(&cable.name.as_deref().and_then(one_line).unwrap_or_else(|| imported.pair_name(cable.nodes)));
        let ends = [0, 1].map(|side| {
            let node = cable.nodes[side];
            let port = cable.ports[side].clone().unwrap_or_else(|| free_port(&mut imported, node, &mut port_numbers));
            Endpoint { node, port }
        });
        let link = Link::new(&name, ends, profiles.of(&cable, &name, &mut imported.notes));
        let (cost, min_links) = (cable.cost.unwrap_or(link.cost), cable.min_links.unwrap_or(link.min_links));
        links.push(Link { cost, bundle: cable.bundle.as_deref().and_then(one_line), min_links, ..link });
    }
    name_bundles(&mut links, &profiles.list, &mut imported);
    for (node, name, speed, bundle) in imported.edge_ports {
        let profile = profiles.of(&Cable { speed, ..Cable::default() }, &name, &mut imported.notes);
        imported.nodes[node.index()].edge_ports.push(EdgePort { name, profile, allow_outage: false, bundle });
    }
    let name = [imported.name.as_deref().unwrap_or_default(), stem, "imported"].into_iter().find_map(one_line);
    let network = Network {
        name: UniqueNames::default().take(&name.unwrap_or_default()),
        policy: imported.policy,
        profiles: profiles.list,
        nodes: imported.nodes,
        links,
        demands: imported.demands.into_iter().map(|((from, to), rate)| Demand { from, to, rate }).collect(),
    };
    note_shape(&network, &mut imported.notes);
    Ok(Annotated { network, notes: imported.notes.into_lines(), ..Annotated::default() })
}

/// The file's names tell only the bundles between two nodes apart, and ours must tell all.
fn name_bundles(links: &mut [Link], profiles: &[Profile], imported: &mut Imported) {
    let mut bundles = BTreeMap::<_, Vec<usize>>::new();
    for (index, link) in links.iter_mut().enumerate() {
        let [near, far] = link.ends.each_ref().map(|end| end.node);
        if let Some(label) = link.bundle.take() {
            bundles.entry((label, [near.min(far), near.max(far)])).or_default().push(index);
        }
    }
    let mut names = UniqueNames::default();
    for ((label, nodes), members) in &bundles {
        let name = names.take(&format!("{}-{label}", imported.pair_name(*nodes)));
        let top_rate = |&member: &usize| profiles[links[member].profile.index()].states.last().map(|state| state.rate);
        if members.iter().any(|member| top_rate(member) != top_rate(&members[0])) {
            imported.notes.add("kept bundles whose members differ in speed as parallel links", &name);
            members.iter().for_each(|&member| links[member].min_links = 1);
            continue;
        }
        let cost = members.iter().map(|&member| links[member].cost).fold(1, u32::max);
        for &member in members {
            let link = &mut links[member];
            (link.bundle, link.cost) = (Some(name.clone()), cost);
            link.min_links = link.min_links.clamp(1, members.len() as u32);
        }
    }
}

fn free_port(imported: &mut Imported, node: NodeId, last_numbers: &mut [usize]) -> String {
    imported.notes.say("named the ports swp1, swp2 and so on where the file gives no names");
    loop {
        last_numbers[node.index()] += 1;
        let port = format!("swp{}", last_numbers[node.index()]);
        if !imported.ports.contains_key(&(node, port.clone())) {
            return port;
        }
    }
}

fn note_shape(network: &Network, notes: &mut Notes) {
    let (mut pairs, mut bundles, mut degrees) = (HashSet::new(), HashSet::new(), vec![0; network.nodes.len()]);
    for link in &network.links {
        let [near, far] = link.ends.each_ref().map(|end| end.node);
        if link.bundle.as_ref().is_none_or(|bundle| bundles.insert(bundle))
            && !pairs.insert((near.min(far), near.max(far)))
        {
            notes.add("kept parallel links", &link.name);
        }
        degrees[near.index()] += 1;
        degrees[far.index()] += 1;
    }
    let mut isolated = 0;
    for (node, _) in network.nodes.iter().zip(&degrees).filter(|(_, degree)| **degree == 0) {
        notes.add("kept isolated nodes, which have no link", &node.name);
        isolated += 1;
    }
    let parts = Graph::new(network).component_count(|_| true) - isolated;
    if parts > 1 {
        notes.say(&format!("the network falls into {parts} parts with no link between them"));
    }
}

struct Profiles<'a> {
    chosen: Option<&'a Profile>,
    list: Vec<Profile>,
    ids: HashMap<String, ProfileId>,
}

impl Profiles<'_> {
    fn of(&mut self, cable: &Cable, name: &str, notes: &mut Notes) -> ProfileId {
        let profile = match (self.chosen.or(cable.profile), cable.speed.filter(|&speed| speed > BitRate::ZERO)) {
            (Some(profile), _) => profile.clone(),
            (None, Some(speed)) => for_speed(speed),
            (None, None) => {
                notes.add("assumed 100G where the file gives no speed (see --profile)", name);
                for_speed(BitRate::mbps(100_000))
            }
        };
        *self.ids.entry(profile.name.clone()).or_insert_with(|| {
            if self.chosen.or(cable.profile).is_none() {
                notes.add("guessed power profiles from the speeds", &profile.name);
            }
            self.list.push(profile);
            ProfileId::new(self.list.len() - 1)
        })
    }
}

/// At 1G and 100G the guess has the very figures of the built-in `copper` and `wedge`.
fn for_speed(speed: BitRate) -> Profile {
    guess_profile(&usual_speeds(speed), speed <= BitRate::mbps(1000))
}
