//! The network as its file describes it. `formats` checks every index and name before it builds one.

use ipnet::IpNet;

use super::{ArcId, BitRate, Level, LevelSet, LinkId, NodeId, Profile, ProfileId, Watts};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Network {
    pub name: String,
    pub policy: Policy,
    pub profiles: Vec<Profile>,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    /// At most one for each ordered pair of different nodes.
    pub demands: Vec<Demand>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Policy {
    /// A state carries at most this share of its rate.
    pub max_utilization: f64,
    pub duplex: Duplex,
    pub sleep: SleepRule,
    pub forwarding: Forwarding,
    /// Anything but [`Survive::None`] needs [`Forwarding::Native`].
    pub survive: Survive,
    /// Over the shortest path among the links that have not failed; under native forwarding, a demand's longest
    /// path over its longest at full power.
    pub max_extra_hops: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Duplex {
    /// The busier direction counts.
    Full,
    /// Both directions add up.
    Shared,
}

/// From the strictest to the loosest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SleepRule {
    Never,
    /// Nodes that had two link-disjoint paths still have two.
    KeepRedundant,
    /// The awake links still join all nodes that were joined.
    KeepConnected,
    Unrestricted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forwarding {
    /// One next hop for each node and destination.
    PerDestination,
    /// A free path for each demand.
    PerPair,
    /// The routing daemon's own: each node splits traffic evenly among its awake links on least-cost paths.
    Native,
}

/// The failures that a plan leaves room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Survive {
    None,
    /// The loss of any one awake link, before anything wakes or retunes.
    SingleCut,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub name: String,
    /// The addresses behind this node. Prefixes never overlap.
    pub prefixes: Vec<IpNet>,
    /// Ports that face hosts, or other equipment that the file does not describe.
    pub edge_ports: Vec<EdgePort>,
    /// Whether an agent runs here. The daemon routes around other nodes and treats links to them as edge ports.
    pub managed: bool,
    /// What the box draws without its ports.
    pub chassis_watts: Option<Watts>,
    /// `[x, y]` for maps, as longitude and latitude or in any other unit with y upward.
    pub position: Option<[f64; 2]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct EdgePort {
    pub name: String,
    pub profile: ProfileId,
    /// Whether the port may be retuned although its traffic has nowhere else to go.
    pub allow_outage: bool,
    /// The LAG that it is a member of, among this node's edge ports.
    pub bundle: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub name: String,
    /// On two different nodes.
    pub ends: [Endpoint; 2],
    pub profile: ProfileId,
    /// The routing protocol's, in both directions: from 1 to [`Link::MAX_COST`].
    pub cost: u32,
    /// The only level that plans may give it.
    pub pin: Option<Level>,
    /// It carries nothing, draws its sleep watts, and does not count for the sleep rule.
    pub failed: bool,
    /// Whether the link may be retuned although it cannot be drained.
    pub allow_outage: bool,
    /// The LAG that it is a member of; see [`Network::bundles`].
    pub bundle: Option<String>,
    /// The fewest awake members with which that carries traffic. The highest among its members counts.
    pub min_links: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub node: NodeId,
    pub port: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Demand {
    pub from: NodeId,
    pub to: NodeId,
    pub rate: BitRate,
}

/// A port as its own node sees it, whether it ends a link or faces outward.
#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub name: String,
    pub profile: ProfileId,
    pub attachment: Attachment,
    pub allow_outage: bool,
    pub bundle: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    /// The direction in which this port sends.
    Link(ArcId),
    Edge,
}

impl Network {
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }

    pub fn link(&self, id: LinkId) -> &Link {
        &self.links[id.index()]
    }

    pub fn profile(&self, id: ProfileId) -> &Profile {
        &self.profiles[id.index()]
    }

    pub fn link_profile(&self, id: LinkId) -> &Profile {
        self.profile(self.link(id).profile)
    }

    pub fn node_ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + ExactSizeIterator + Clone + use<> {
        (0..self.nodes.len()).map(NodeId::new)
    }

    pub fn link_ids(&self) -> impl DoubleEndedIterator<Item = LinkId> + ExactSizeIterator + Clone + use<> {
        (0..self.links.len()).map(LinkId::new)
    }

    pub fn find_node(&self, name: &str) -> Option<NodeId> {
        self.nodes.iter().position(|node| node.name == name).map(NodeId::new)
    }

    /// The node that sends on this arc.
    pub fn tail(&self, arc: ArcId) -> NodeId {
        self.link(arc.link()).ends[arc.side()].node
    }

    /// The node that receives on this arc.
    pub fn head(&self, arc: ArcId) -> NodeId {
        self.tail(arc.reverse())
    }

    /// The direction of `link` that leaves `node`, if the link ends there.
    pub fn arc_from(&self, node: NodeId, link: LinkId) -> Option<ArcId> {
        self.links.get(link.index())?.ends.iter().position(|end| end.node == node).map(|side| link.arc(side))
    }

    /// A node's link ends in the order of the links, then its edge ports. Port indices everywhere refer to this list.
    pub fn ports_of(&self, node: NodeId) -> Vec<Port> {
        let link_ends = self.link_ids().filter_map(|id| self.arc_from(node, id)).map(|arc| {
            let link = self.link(arc.link());
            Port {
                name: link.ends[arc.side()].port.clone(),
                profile: link.profile,
                attachment: Attachment::Link(arc),
                allow_outage: link.allow_outage,
                bundle: link.bundle.clone(),
            }
        });
        let edges = self.node(node).edge_ports.iter().map(|port| Port {
            name: port.name.clone(),
            profile: port.profile,
            attachment: Attachment::Edge,
            allow_outage: port.allow_outage,
            bundle: port.bundle.clone(),
        });
        link_ends.chain(edges).collect()
    }

    /// The levels that the file leaves open to a link. Only a failed link has no awake level.
    pub fn open_levels(&self, id: LinkId) -> LevelSet {
        let link = self.link(id);
        match link.pin {
            _ if link.failed => LevelSet::only(Level::ASLEEP),
            Some(level) => LevelSet::only(level),
            None if self.policy.sleep == SleepRule::Never => self.link_profile(id).awake_levels(),
            None => self.link_profile(id).awake_levels().with(Level::ASLEEP),
        }
    }

    /// Every link at its top rate.
    pub fn baseline_watts(&self) -> Watts {
        self.link_ids().map(|id| self.link_profile(id)).map(|profile| profile.link_watts(profile.top())).sum()
    }
}

impl Node {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            prefixes: Vec::new(),
            edge_ports: Vec::new(),
            managed: true,
            chassis_watts: None,
            position: None,
        }
    }
}

impl Link {
    /// The widest metric of IS-IS. OSPF's ends at 65,535.
    pub const MAX_COST: u32 = (1 << 24) - 1;

    pub fn new(name: &str, ends: [Endpoint; 2], profile: ProfileId) -> Self {
        Self {
            name: name.to_owned(),
            ends,
            profile,
            cost: 1,
            pin: None,
            failed: false,
            allow_outage: false,
            bundle: None,
            min_links: 1,
        }
    }
}

impl Policy {
    /// The same, with the way to forward that new files start with: the operator's own routing, room for any one cut,
    /// and short detours.
    pub fn as_recommended(self) -> Self {
        let max_extra_hops = self.max_extra_hops.or(Some(3));
        Self { forwarding: Forwarding::Native, survive: Survive::SingleCut, max_extra_hops, ..self }
    }

    /// The most that a state of this rate may carry.
    pub fn capacity(&self, rate: BitRate) -> BitRate {
        BitRate::from_f64(rate.as_f64() * self.max_utilization)
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            max_utilization: 0.8,
            duplex: Duplex::Full,
            sleep: SleepRule::KeepRedundant,
            forwarding: Forwarding::PerDestination,
            survive: Survive::None,
            max_extra_hops: None,
        }
    }
}

impl Forwarding {
    /// As the network file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::PerDestination => "per_destination",
            Self::PerPair => "per_pair",
            Self::Native => "native",
        }
    }
}

impl Survive {
    /// As the network file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::SingleCut => "single_cut",
        }
    }
}

impl Duplex {
    /// The load that counts against a link's rate, given both directions'.
    pub fn load<T: std::ops::Add<Output = T> + PartialOrd>(self, one_way: T, other_way: T) -> T {
        match self {
            Self::Shared => one_way + other_way,
            Self::Full if one_way < other_way => other_way,
            Self::Full => one_way,
        }
    }
}
