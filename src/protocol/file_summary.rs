//! What an agent tells of its network file, so that a controller can lead it while their files differ.
//!
//! Labels count for nothing here: the names of the network, its links and profiles, positions and chassis watts.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::desired_state::Setting;
use crate::model::{Attachment, Bundle, Duplex, Endpoint, Fec, Forwarding, Link, Network, NodeId, Port, Profile};
use crate::model::{SleepRule, SpeedControl, Survive};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FileSummary {
    /// As the file spells it.
    pub forwarding: String,
    pub nodes: Vec<NodeSummary>,
    pub digests: Digests,
    /// The agent's own, in the order of its report.
    pub ports: Vec<PortSummary>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeSummary {
    pub name: String,
    /// A hash that does not depend on their order.
    pub prefixes: u64,
}

/// Hashes of the file's parts, which do not depend on the order of their entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digests {
    /// With the edge ports, and which nodes are managed.
    pub links: u64,
    /// Those in use, and where.
    pub profiles: u64,
    pub policy: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PortSummary {
    /// `node:port`; empty for an edge port.
    pub far_end: String,
    /// What the port may be set to, beside the operator's own setting.
    pub settings: Vec<Setting>,
}

impl FileSummary {
    pub fn of(network: &Network, node: NodeId) -> Self {
        let ports = network.ports_of(node).iter().map(|port| PortSummary::of(network, port)).collect();
        Self { ports, ..Self::without_ports(network) }
    }

    pub fn without_ports(network: &Network) -> Self {
        let node = |node: &crate::model::Node| NodeSummary {
            name: node.name.clone(),
            prefixes: sum(node.prefixes.iter().map(|prefix| hash([prefix]))),
        };
        Self {
            forwarding: network.policy.forwarding.name().into(),
            nodes: network.nodes.iter().map(node).collect(),
            digests: Digests::of(network),
            ports: Vec::new(),
        }
    }
}

impl PortSummary {
    pub fn of(network: &Network, port: &Port) -> Self {
        let rates = network.profile(port.profile).states.iter().map(|state| Setting::Rate(state.rate));
        let rates = rates.filter(|_| port.bundle.is_none());
        match port.attachment {
            Attachment::Edge => {
                let settings = rates.chain(port.bundle.as_ref().map(|_| Setting::Asleep));
                Self { far_end: String::new(), settings: settings.filter(|_| port.allow_outage).collect() }
            }
            Attachment::Link(arc) => Self {
                far_end: end_name(network, &network.link(arc.link()).ends[1 - arc.side()]),
                settings: rates.chain([Setting::Asleep]).collect(),
            },
        }
    }

    pub fn permits(&self, setting: Setting) -> bool {
        setting == Setting::Original || self.settings.contains(&setting)
    }
}

/// For each of a node's ports: what it may be set to so that the `next` file can take it up as it is.
pub fn ports_under_both(present: &Network, node: NodeId, next: &Network) -> Vec<PortSummary> {
    let kept = next.find_node(&present.node(node).name).filter(|&node| next.node(node).managed);
    let next_ports = kept.map(|node| next.ports_of(node)).unwrap_or_default();
    let narrow = |port: &Port| {
        let mut summary = PortSummary::of(present, port);
        let kept = next_ports
            .iter()
            .find(|kept| kept.name == port.name && kept.bundle.is_some() == port.bundle.is_some())
            .map(|kept| (PortSummary::of(next, kept), present.profile(port.profile), next.profile(kept.profile)));
        match kept.filter(|(kept, ..)| kept.far_end == summary.far_end) {
            Some((kept, old, new)) => {
                summary.settings.retain(|&it| kept.permits(it) && way_to_set(old, it) == way_to_set(new, it))
            }
            None => summary.settings.clear(),
        }
        summary
    };
    present.ports_of(node).iter().map(narrow).collect()
}

/// Whether the routes that lowtide installs under the `present` file mean the same under the `next`.
pub fn keeps_routes(present: &Network, next: &Network) -> bool {
    let managed_links = |network: &Network| {
        let is_managed = |link: &&Link| link.ends.iter().all(|end| network.node(end.node).managed);
        network.links.iter().filter(is_managed).map(|link| end_names(network, link)).collect::<BTreeSet<_>>()
    };
    let keeps_nodes = || {
        let [old, new] = [present, next].map(|network| FileSummary::without_ports(network).nodes);
        let is_kept = |(old, new): (NodeId, Option<NodeId>)| {
            new.is_some_and(|new| next.node(new).managed || !present.node(old).managed)
        };
        present.node_ids().zip(match_nodes(&old, &new)).all(is_kept)
    };
    // A route over a bundle names its first member.
    let bundles = |network: &Network| {
        let first = |bundle: &Bundle| end_names(network, network.link(bundle.members[0]));
        network.bundles().iter().map(first).collect::<BTreeSet<_>>()
    };
    present.policy.forwarding == next.policy.forwarding
        && (present.policy.forwarding == Forwarding::Native
            || (keeps_nodes()
                && bundles(present) == bundles(next)
                && managed_links(present).is_subset(&managed_links(next))))
}

/// For each of the `from` nodes, the one in `to` that has its name and prefixes.
pub fn match_nodes(from: &[NodeSummary], to: &[NodeSummary]) -> Vec<Option<NodeId>> {
    let ids: HashMap<_, _> = to.iter().zip((0..).map(NodeId)).collect();
    from.iter().map(|node| ids.get(node).copied()).collect()
}

/// A hash of all that gives a node's index its meaning.
pub fn fingerprint(network: &Network) -> u64 {
    let nodes = network
        .nodes
        .iter()
        .flat_map(|node| std::iter::once(node.name.clone()).chain(node.prefixes.iter().map(ToString::to_string)));
    hash(std::iter::once(network.policy.forwarding.name().to_owned()).chain(nodes))
}

impl Digests {
    /// Two builds must agree on these, so a key that is added later counts only where a file uses it.
    fn of(network: &Network) -> Self {
        let profiles: Vec<_> = network.profiles.iter().map(hash_profile).collect();
        let (mut links, mut in_use) = (Vec::new(), BTreeSet::new());
        for link in &network.links {
            let (ends, profile) = (hash(end_names(network, link)), network.profile(link.profile));
            let pin = link.pin.map_or(u64::MAX, |level| profile.rate(level).0);
            links.push(hash([ends, link.cost.into(), pin, link.failed.into(), link.allow_outage.into()]));
            in_use.insert((profiles[link.profile.index()], ends));
        }
        for bundle in network.bundles() {
            let members = sum(bundle.members.iter().map(|&member| hash(end_names(network, network.link(member)))));
            links.push(hash([members, bundle.min_links as u64]));
        }
        for node in &network.nodes {
            links.extend((!node.managed).then(|| hash([&node.name])));
            for port in &node.edge_ports {
                let name = hash([&node.name, &port.name]);
                links.push(hash([name, port.allow_outage.into()]));
                links.extend(port.bundle.as_ref().map(|bundle| hash([name, hash([bundle])])));
                in_use.insert((profiles[port.profile.index()], name));
            }
        }
        let policy = &network.policy;
        let sleep = match policy.sleep {
            SleepRule::Never => 0,
            SleepRule::KeepRedundant => 1,
            SleepRule::KeepConnected => 2,
            SleepRule::Unrestricted => 3,
        };
        Self {
            links: sum(links),
            profiles: sum(in_use.into_iter().map(|(profile, port)| hash([profile, port]))),
            policy: hash([
                policy.max_utilization.to_bits(),
                (policy.duplex == Duplex::Shared).into(),
                sleep,
                (policy.survive == Survive::SingleCut).into(),
                policy.max_extra_hops.map_or(u64::MAX, u64::from),
            ]),
        }
    }
}

/// All of a profile that decides which of the port's settings are recorded and changed.
fn way_to_set(profile: &Profile, setting: Setting) -> (SpeedControl, bool, bool, Option<Fec>) {
    let state = profile.states.iter().find(|state| Setting::Rate(state.rate) == setting);
    let sets_fec = profile.states.iter().any(|state| state.fec.is_some());
    (profile.speed_control, profile.module_power, sets_fec, state.and_then(|state| state.fec))
}

fn hash_profile(profile: &Profile) -> u64 {
    let fec = |fec| [Fec::Auto, Fec::Off, Fec::Rs, Fec::BaseR, Fec::Llrs].iter().position(|&it| Some(it) == fec);
    let states = profile.states.iter().flat_map(|state| {
        [state.rate.0, state.watts.0.to_bits(), fec(state.fec).map_or(u64::MAX, |position| position as u64)]
    });
    hash(states.chain([
        profile.watts_asleep(profile.module_power).0.to_bits(),
        (profile.speed_control == SpeedControl::Force).into(),
        profile.module_power.into(),
        profile.retrain.as_millis() as u64,
        profile.retrain_timeout.as_millis() as u64,
    ]))
}

fn end_name(network: &Network, end: &Endpoint) -> String {
    format!("{}:{}", network.node(end.node).name, end.port)
}

fn end_names(network: &Network, link: &Link) -> [String; 2] {
    let mut names = link.ends.each_ref().map(|end| end_name(network, end));
    names.sort();
    names
}

/// FNV-1a, because it must be the same in every build.
fn hash(parts: impl IntoIterator<Item = impl Display>) -> u64 {
    let bytes = parts.into_iter().flat_map(|part| part.to_string().into_bytes().into_iter().chain([0xff]));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

fn sum(hashes: impl IntoIterator<Item = u64>) -> u64 {
    hashes.into_iter().fold(0, u64::wrapping_add)
}
