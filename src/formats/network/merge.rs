//! Joins the network files of several boxes into one.
//!
//! The file in which a node is managed speaks for that node. A link stands only if no file speaks against it;
//! otherwise its ports become edge ports, which lowtide never takes for a way to another node.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;

use super::Annotated;
use crate::formats::{InputError, UniqueNames};
use crate::model::{Demand, EdgePort, Endpoint, Link, Network, Node, NodeId, Profile, ProfileId, State, Watts};

/// The notes say where the files disagree, and what became of that.
pub fn merge(name: &str, files: &[(PathBuf, Network)]) -> Result<Annotated, InputError> {
    let policy = files.first().map(|(_, network)| network.policy).unwrap_or_default();
    let mut merger = Merger { files, ..Merger::default() };
    merger.network = Network { name: name.to_owned(), policy, ..Network::default() };
    for (path, _) in files.iter().filter(|(_, network)| network.policy != policy) {
        merger.notes.push(format!(
            "{} has another policy than {}, whose policy stands",
            path.display(),
            files[0].0.display()
        ));
    }
    merger.add_nodes()?;
    merger.drop_shared_prefixes();
    merger.add_links();
    merger.settle_min_links();
    merger.add_edge_ports();
    merger.add_demands();
    Ok(Annotated { network: merger.network, notes: merger.notes, ..Annotated::default() })
}

/// A node's name and a port's.
type End<'a> = (&'a str, &'a str);

#[derive(Default)]
struct Merger<'a> {
    files: &'a [(PathBuf, Network)],
    network: Network,
    notes: Vec<String>,
    /// Each node's id, and the index of the file that speaks for it.
    nodes: HashMap<&'a str, (NodeId, usize)>,
    linked: HashSet<End<'a>>,
    /// Each bundle's name, by what the files that have it call it.
    bundles: HashMap<Vec<(usize, &'a str)>, String>,
    bundle_names: UniqueNames,
    profile_names: UniqueNames,
    /// As they were before any renaming, in the order of the network's.
    profiles: Vec<Profile>,
}

/// One file's word on where a port leads.
struct Claim<'a> {
    file: usize,
    peer: End<'a>,
    link: &'a Link,
}

fn ends<'a>(network: &'a Network, link: &'a Link) -> [End<'a>; 2] {
    link.ends.each_ref().map(|end| (network.node(end.node).name.as_str(), end.port.as_str()))
}

impl<'a> Merger<'a> {
    fn add_nodes(&mut self) -> Result<(), InputError> {
        for (file, (path, network)) in self.files.iter().enumerate() {
            for node in &network.nodes {
                let bare = Node { edge_ports: Vec::new(), ..node.clone() };
                let next = NodeId::new(self.network.nodes.len());
                let (id, speaker) = self.nodes.entry(&node.name).or_insert((next, file));
                match self.network.nodes.get_mut(id.index()) {
                    None => self.network.nodes.push(bare),
                    Some(known) if known.managed && node.managed => {
                        let other = self.files[*speaker].0.display();
                        let error = InputError::new(format!("node {} is described in {other} too", node.name));
                        return Err(error
                            .in_file(path)
                            .hint("give each box once, and each its own name (`init --node`)"));
                    }
                    Some(known) if node.managed => (*known, *speaker) = (bare, file),
                    Some(_) => {}
                }
            }
        }
        Ok(())
    }

    /// A subnet that several boxes sit in, such as that of management, is behind none of them.
    fn drop_shared_prefixes(&mut self) {
        let nodes = &mut self.network.nodes;
        let mut all: Vec<_> =
            nodes.iter().flat_map(|node| node.prefixes.iter().map(|&prefix| (prefix, node.name.clone()))).collect();
        all.sort_by_key(|(prefix, _)| (prefix.network(), prefix.prefix_len()));
        let (mut shared, mut rest) = (HashSet::new(), all.as_slice());
        while let [(outer, _), ..] = rest {
            let (group, after) = rest.split_at(rest.iter().take_while(|(inner, _)| outer.contains(inner)).count());
            if group.len() > 1 {
                let owners: Vec<_> = group.iter().map(|(_, name)| name.as_str()).collect();
                self.notes
                    .push(format!("left out the prefixes within {outer}, as {} all claim some", owners.join(", ")));
                shared.extend(group.iter().map(|(prefix, _)| *prefix));
            }
            rest = after;
        }
        nodes.iter_mut().for_each(|node| node.prefixes.retain(|prefix| !shared.contains(prefix)));
    }

    fn add_links(&mut self) {
        let files = self.files;
        let links = || {
            let by_file = files.iter().enumerate();
            by_file.flat_map(|(file, (_, network))| {
                network.links.iter().map(move |link| (file, link, ends(network, link)))
            })
        };
        let mut claims: HashMap<End<'a>, Vec<Claim<'a>>> = HashMap::new();
        for (file, link, [near, far]) in links() {
            claims.entry(near).or_default().push(Claim { file, peer: far, link });
            claims.entry(far).or_default().push(Claim { file, peer: near, link });
        }
        let (mut seen, mut names) = (HashSet::new(), UniqueNames::default());
        for (file, link, [near, far]) in
            links().filter(|(_, _, [near, far])| seen.insert((*near.min(far), *near.max(far))))
        {
            let objection =
                self.objection(near, far, &claims[&near]).or_else(|| self.objection(far, near, &claims[&far]));
            match objection.map_or_else(|| self.joint_link(&claims[&near]), Err) {
                Ok(joint) => {
                    let ends =
                        [near, far].map(|(node, port)| Endpoint { node: self.nodes[node].0, port: port.to_owned() });
                    self.network.links.push(Link { name: names.take(&link.name), ends, ..joint });
                    self.linked.extend([near, far]);
                }
                Err(objection) => self.notes.push(format!(
                    "the ends of a link disagree, so it is left out: {} has {}:{} cabled to {}:{}, but {objection}",
                    files[file].0.display(),
                    near.0,
                    near.1,
                    far.0,
                    far.1
                )),
            }
        }
    }

    /// What speaks against `end` leading to `peer`, given all that is said of `end`.
    fn objection(&self, end: End<'_>, peer: End<'_>, claims: &[Claim<'_>]) -> Option<String> {
        let ((node, port), (id, speaker)) = (end, self.nodes[end.0]);
        if let Some(Claim { file, peer: (other, other_port), .. }) = claims.iter().find(|claim| claim.peer != peer) {
            return Some(format!("{} has {node}:{port} cabled to {other}:{other_port}", self.files[*file].0.display()));
        }
        let is_unconfirmed = self.network.node(id).managed && claims.iter().all(|claim| claim.file != speaker);
        is_unconfirmed.then(|| {
            format!("{} has no neighbour on {node}:{port} (had lldpd heard it yet?)", self.files[speaker].0.display())
        })
    }

    /// The link with the speeds that all claims offer, the mean of their watts, and the more careful of their settings.
    fn joint_link(&mut self, claims: &[Claim<'a>]) -> Result<Link, String> {
        let files = self.files;
        let profiles: Vec<_> = claims.iter().map(|claim| files[claim.file].1.profile(claim.link.profile)).collect();
        let mut joint = profiles[0].clone();
        for other in profiles.iter().filter(|&&other| other != profiles[0]) {
            let mean = |one: Watts, another: Watts| Watts(((one + another).0 * 5e3).round() / 1e4);
            let shared = joint.states.iter().filter_map(|state| {
                let theirs = other.state(other.level_of(state.rate)?)?;
                Some(State { watts: mean(state.watts, theirs.watts), ..*state })
            });
            joint = Profile {
                name: format!("{}+{}", joint.name, other.name),
                states: shared.collect(),
                sleep_watts: mean(joint.sleep_watts, other.sleep_watts),
                module_watts: mean(joint.module_watts, other.module_watts),
                retrain: joint.retrain.max(other.retrain),
                retrain_timeout: joint.retrain_timeout.max(other.retrain_timeout),
                source: Some(format!("the speeds that {} and {} share, at their mean watts", joint.name, other.name)),
                guess: joint.guess || other.guess,
                ..joint
            };
        }
        if joint.states.is_empty() {
            return Err("their profiles share no speed".into());
        }
        let pinned = claims.iter().zip(&profiles).find_map(|(claim, profile)| Some((claim.link.pin?, profile)));
        let pin = pinned.map(|(level, profile)| match profile.state(level) {
            Some(state) => joint.level_of(state.rate).ok_or("it is pinned to a speed that one end lacks"),
            None => Ok(level),
        });
        Ok(Link {
            pin: pin.transpose()?,
            bundle: self.joint_bundle(claims)?,
            min_links: claims.iter().map(|claim| claim.link.min_links).fold(1, u32::max),
            cost: claims.iter().map(|claim| claim.link.cost).fold(1, u32::max),
            failed: claims.iter().any(|claim| claim.link.failed),
            allow_outage: claims.iter().all(|claim| claim.link.allow_outage),
            profile: self.profile(&joint),
            ..claims[0].link.clone()
        })
    }

    /// Links are in one bundle if each file that has them says so, whatever it calls the bundle.
    fn joint_bundle(&mut self, claims: &[Claim<'a>]) -> Result<Option<String>, String> {
        let names: Vec<_> = claims.iter().filter_map(|it| Some((it.file, it.link.bundle.as_deref()?))).collect();
        let Some(&(file, name)) = names.first() else { return Ok(None) };
        if names.len() < claims.len() {
            return Err(format!("only {} has it in a bundle", self.files[file].0.display()));
        }
        Ok(Some(self.bundles.entry(names).or_insert_with(|| self.bundle_names.take(name)).clone()))
    }

    /// The highest that any file asks for, unless members were left out.
    fn settle_min_links(&mut self) {
        for bundle in self.network.bundles() {
            let min_links = bundle.min_links.min(bundle.members.len()) as u32;
            bundle.members.iter().for_each(|member| self.network.links[member.index()].min_links = min_links);
        }
    }

    fn add_edge_ports(&mut self) {
        for (file, (_, network)) in self.files.iter().enumerate() {
            for own in network.node_ids() {
                let node = network.node(own);
                let (id, speaker) = self.nodes[node.name.as_str()];
                let ports = if speaker == file { network.ports_of(own) } else { Vec::new() };
                for port in ports {
                    let is_edge = node.managed || node.edge_ports.iter().any(|edge| edge.name == port.name);
                    if is_edge && !self.linked.contains(&(node.name.as_str(), port.name.as_str())) {
                        let profile = self.profile(network.profile(port.profile));
                        let edge =
                            EdgePort { name: port.name, profile, allow_outage: port.allow_outage, bundle: port.bundle };
                        self.network.nodes[id.index()].edge_ports.push(edge);
                    }
                }
            }
        }
    }

    fn add_demands(&mut self) {
        let mut rates = HashMap::new();
        for (path, network) in self.files {
            for demand in &network.demands {
                let names = [demand.from, demand.to].map(|node| network.node(node).name.as_str());
                let [from, to] = names.map(|name| self.nodes[name].0);
                match rates.get(&names) {
                    None => self.network.demands.push(Demand { from, to, ..*demand }),
                    Some(&rate) if rate == demand.rate => {}
                    Some(rate) => self.notes.push(format!(
                        "kept {rate} as the demand from {} to {}, for which {} has {}",
                        names[0],
                        names[1],
                        path.display(),
                        demand.rate
                    )),
                }
                rates.entry(names).or_insert(demand.rate);
            }
        }
    }

    fn profile(&mut self, profile: &Profile) -> ProfileId {
        ProfileId::new(self.profiles.iter().position(|known| known == profile).unwrap_or_else(|| {
            self.network.profiles.push(Profile { name: self.profile_names.take(&profile.name), ..profile.clone() });
            self.profiles.push(profile.clone());
            self.profiles.len() - 1
        }))
    }
}
