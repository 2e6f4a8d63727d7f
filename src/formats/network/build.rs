//! From a network file as written to the model, with every name resolved and every rule checked.

use std::collections::{HashMap, HashSet};

use super::{builtin_profile, builtin_profiles, bundles, file, profiles};
use crate::formats::error::quoted;
use crate::formats::yaml::{Document, Step, at};
use crate::formats::{InputError, limits, suggest};
use crate::model::{
    BitRate, Demand, Duplex, EdgePort, Endpoint, Forwarding, Level, Link, Network, Node, NodeId, Policy, ProfileId,
    SleepRule, Survive, Watts,
};

pub fn network(document: &Document) -> Result<Network, InputError> {
    let written: file::NetworkFile = document.parse()?;
    for (key, count, limit) in
        [("nodes", written.nodes.len(), limits::NODES), ("links", written.links.len(), limits::LINKS)]
    {
        if count > limit {
            return Err(document.error(at![key], format!("{count} {key} are more than the limit of {limit}")));
        }
    }
    if written.nodes.is_empty() {
        return Err(document.error(at!["nodes"], "the network has no nodes"));
    }
    let stem = || document.path().file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let name = written.name.map_or_else(stem, |name| name.0);
    let network = Network { name, policy: policy(document, &written.policy)?, ..Network::default() };
    let mut builder =
        Builder { document, network, nodes: HashMap::new(), profiles: HashMap::new(), ports: HashMap::new() };
    for (name, profile) in written.profiles.0 {
        builder.network.profiles.push(profiles::build(document, &name, profile)?);
        builder.profiles.insert(name, ProfileId::new(builder.profiles.len()));
    }
    written.nodes.into_iter().try_for_each(|node| builder.add_node(node))?;
    builder.check_prefixes()?;
    builder.add_links(written.links)?;
    bundles::check(document, &builder.network)?;
    builder.add_demands(&written.demands)?;
    Ok(builder.network)
}

fn policy(document: &Document, written: &file::Policy) -> Result<Policy, InputError> {
    let default = Policy::default();
    let policy = Policy {
        max_utilization: written.max_utilization.as_ref().map_or(default.max_utilization, |share| share.0),
        duplex: written.duplex.map_or(default.duplex, |duplex| match duplex {
            file::Duplex::Full => Duplex::Full,
            file::Duplex::Shared => Duplex::Shared,
        }),
        sleep: written.sleep.map_or(default.sleep, |sleep| match sleep {
            file::Sleep::Never => SleepRule::Never,
            file::Sleep::KeepRedundant => SleepRule::KeepRedundant,
            file::Sleep::KeepConnected => SleepRule::KeepConnected,
            file::Sleep::Unrestricted => SleepRule::Unrestricted,
        }),
        forwarding: written.forwarding.map_or(default.forwarding, |forwarding| match forwarding {
            file::Forwarding::PerDestination => Forwarding::PerDestination,
            file::Forwarding::PerPair => Forwarding::PerPair,
            file::Forwarding::Native => Forwarding::Native,
        }),
        survive: written.survive.map_or(default.survive, |survive| match survive {
            file::Survive::None => Survive::None,
            file::Survive::SingleCut => Survive::SingleCut,
        }),
        max_extra_hops: written.max_extra_hops.as_ref().map(|hops| hops.0).or(default.max_extra_hops),
    };
    if policy.max_utilization == 0.0 {
        return Err(document.error(at!["policy", "max_utilization"], "at max_utilization 0 no link carries anything"));
    }
    if policy.survive != Survive::None && policy.forwarding != Forwarding::Native {
        let cause = format!("`survive: single_cut` needs `forwarding: native`, not {}", policy.forwarding.name());
        return Err(document
            .error(at!["policy", "survive"], cause)
            .hint("set `forwarding: native`, or `survive: none`"));
    }
    Ok(policy)
}

struct Builder<'a> {
    document: &'a Document,
    network: Network,
    nodes: HashMap<String, NodeId>,
    profiles: HashMap<String, ProfileId>,
    /// What each port belongs to, for messages.
    ports: HashMap<(NodeId, String), String>,
}

impl Builder<'_> {
    fn add_node(&mut self, written: file::Node) -> Result<(), InputError> {
        let (index, name) = (self.network.nodes.len(), written.name.0);
        let id = NodeId::new(index);
        if self.nodes.insert(name.clone(), id).is_some() {
            let cause = format!("the node {} is defined twice", quoted(&name));
            return Err(self.document.error(at!["nodes", index, "name"], cause));
        }
        let default = Node::new(&name);
        self.network.nodes.push(Node {
            prefixes: written.prefixes.into_iter().map(|prefix| prefix.0).collect(),
            managed: written.managed.map_or(default.managed, |flag| flag.0),
            chassis_watts: written.chassis_watts.map(|watts| Watts(watts.0)),
            position: written.position.map(|position| position.map(|number| number.0)),
            ..default
        });
        for (position, port) in written.edge_ports.into_iter().enumerate() {
            let user = format!("edge port {name}:{}", port.name.0);
            self.claim_port(id, &port.name.0, &user, at!["nodes", index, "edge_ports", position, "name"])?;
            let profile =
                self.profile(&port.profile.0, &user, at!["nodes", index, "edge_ports", position, "profile"])?;
            let allow_outage = port.allow_outage.is_some_and(|flag| flag.0);
            let bundle = port.bundle.map(|name| name.0);
            self.network.nodes[index].edge_ports.push(EdgePort { name: port.name.0, profile, allow_outage, bundle });
        }
        Ok(())
    }

    fn check_prefixes(&self) -> Result<(), InputError> {
        let nodes = &self.network.nodes;
        let mut prefixes = Vec::new();
        for (node, written) in nodes.iter().enumerate() {
            prefixes.extend(written.prefixes.iter().enumerate().map(|(index, prefix)| (prefix, node, index)));
        }
        // In this order a prefix comes just before the first of those that it holds.
        prefixes.sort_by_key(|(prefix, ..)| (prefix.network(), prefix.prefix_len()));
        for (&(outer, owner, _), &(inner, node, index)) in prefixes.iter().zip(prefixes.iter().skip(1)) {
            if outer.contains(inner) {
                let (node_name, owner) = (&nodes[node].name, &nodes[owner].name);
                let cause = format!("the prefix {inner} of node {node_name} overlaps {outer} of node {owner}");
                let error = self.document.error(at!["nodes", node, "prefixes", index], cause);
                return Err(error.hint("each address may stand behind one node only: split or remove the wider prefix"));
            }
        }
        Ok(())
    }

    fn add_links(&mut self, links: Vec<file::Link>) -> Result<(), InputError> {
        let mut names = HashSet::new();
        for (index, written) in links.into_iter().enumerate() {
            let (name, document) = (written.name.0, self.document);
            let user = format!("link {name}");
            let refuse = |key, cause: &str| document.error(at!["links", index, key], format!("{user} {cause}"));
            if !names.insert(name.clone()) {
                return Err(refuse("name", "is defined twice"));
            }
            let [near, far] = written.endpoints.as_slice() else {
                return Err(refuse("endpoints", &format!("needs two endpoints, and has {}", written.endpoints.len())));
            };
            let mut end = |side: usize, file::Endpoint((node, port)): &file::Endpoint| {
                let place = at!["links", index, "endpoints", side];
                // A port's name may have a colon too, as a channel's does in `r1:et-0/0/1:2`.
                let whole = format!("{node}:{port}");
                let mut splits = whole.rmatch_indices(':').map(|(colon, _)| (&whole[..colon], &whole[colon + 1..]));
                let (node, port) = splits.find(|(node, _)| self.nodes.contains_key(*node)).unwrap_or((node, port));
                let node = self.node(node, &user, place)?;
                self.claim_port(node, port, &user, place).map(|()| Endpoint { node, port: port.to_owned() })
            };
            let ends = [end(0, near)?, end(1, far)?];
            if ends[0].node == ends[1].node {
                return Err(refuse("endpoints", "has both ends on one node"));
            }
            let profile = self.profile(&written.profile.0, &user, at!["links", index, "profile"])?;
            let cost = written.cost.map_or(1, |cost| cost.0);
            if !(1..=Link::MAX_COST).contains(&cost) {
                return Err(refuse("cost", &format!("has the cost {cost}, which is not from 1 to {}", Link::MAX_COST)));
            }
            let pin = written.pin.map(|pin| self.pin(profile, pin.0, |cause| refuse("pin", cause))).transpose()?;
            let [failed, allow_outage] = [written.failed, written.allow_outage].map(|flag| flag.is_some_and(|on| on.0));
            let bundle = written.bundle.map(|name| name.0);
            if bundle.is_none() && written.min_links.is_some() {
                return Err(
                    refuse("min_links", "has min_links, but is in no bundle").hint("give each member a `bundle`")
                );
            }
            // To Linux, 0 means the same as 1.
            let min_links = written.min_links.map_or(1, |count| count.0.max(1));
            self.network.links.push(Link { name, ends, profile, cost, pin, failed, allow_outage, bundle, min_links });
        }
        Ok(())
    }

    fn pin(
        &self,
        profile: ProfileId,
        rate: Option<BitRate>,
        refuse: impl Fn(&str) -> InputError,
    ) -> Result<Level, InputError> {
        let profile = self.network.profile(profile);
        match rate {
            None if self.network.policy.sleep == SleepRule::Never => {
                Err(refuse("is pinned asleep, but the policy is `sleep: never`").hint("mark it `failed: true` instead"))
            }
            None => Ok(Level::ASLEEP),
            Some(rate) => profile.level_of(rate).ok_or_else(|| {
                let rates: Vec<_> = profile.states.iter().map(|state| state.rate.to_string()).collect();
                refuse(&format!("is pinned to {rate}, which is not a state of profile {}", profile.name))
                    .help(format!("choose from {} and sleep", rates.join(", ")))
            }),
        }
    }

    fn add_demands(&mut self, demands: &[file::Demand]) -> Result<(), InputError> {
        let mut pairs = HashSet::with_capacity(demands.len());
        self.network.demands.reserve_exact(demands.len());
        for (index, written) in demands.iter().enumerate() {
            let from = self.node(&written.from.0, "a demand", at!["demands", index, "from"])?;
            let to = self.node(&written.to.0, "a demand", at!["demands", index, "to"])?;
            let refuse = |cause: &str| {
                let cause = format!("the demand from {} to {} {cause}", written.from.0, written.to.0);
                self.document.error(at!["demands", index], cause)
            };
            if from == to {
                return Err(refuse("starts and ends at one node"));
            }
            if !pairs.insert((from, to)) {
                return Err(refuse("is given twice").hint("keep one, with the sum if both are meant"));
            }
            self.network.demands.push(Demand { from, to, rate: written.rate.0 });
        }
        Ok(())
    }

    fn node(&self, name: &str, user: &str, place: &[Step<'_>]) -> Result<NodeId, InputError> {
        self.nodes.get(name).copied().ok_or_else(|| {
            let cause = format!("{user} names the node {}, which is not defined", quoted(name));
            let help = suggest(name, self.network.nodes.iter().map(|node| node.name.as_str()));
            self.document.error(place, cause).help(help).hint("list it under `nodes`")
        })
    }

    /// A built-in profile joins the network at its first use.
    fn profile(&mut self, name: &str, user: &str, place: &[Step<'_>]) -> Result<ProfileId, InputError> {
        if let Some(&id) = self.profiles.get(name) {
            return Ok(id);
        }
        let Some(builtin) = builtin_profile(name) else {
            let cause = format!("{user} uses the profile {}, which is not defined", quoted(name));
            let builtins: Vec<_> = builtin_profiles().iter().map(|profile| profile.name.as_str()).collect();
            let own = self.network.profiles.iter().map(|profile| profile.name.as_str());
            let error = self.document.error(place, cause).help(suggest(name, own.chain(builtins.iter().copied())));
            return Err(error.help(format!("define it under `profiles`, or use one of {}", builtins.join(", "))));
        };
        let id = ProfileId::new(self.network.profiles.len());
        self.network.profiles.push(builtin.clone());
        self.profiles.insert(name.to_owned(), id);
        Ok(id)
    }

    fn claim_port(&mut self, node: NodeId, port: &str, user: &str, place: &[Step<'_>]) -> Result<(), InputError> {
        let Some(earlier) = self.ports.insert((node, port.to_owned()), user.to_owned()) else {
            return Ok(());
        };
        let node = &self.network.node(node).name;
        Err(self.document.error(place, format!("the port {node}:{port} is used twice: by {earlier}, and by {user}")))
    }
}
