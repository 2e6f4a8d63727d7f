//! How an agent's network file relates to the controller's. Each numbers nodes and ports in its own way, so reports
//! are put into the controller's indices as they come in, and orders into the agent's as they leave.

use crate::model::{Forwarding, Network, NodeId, Port};
use crate::protocol::file_summary::{FileSummary, PortSummary, fingerprint, match_nodes};
use crate::protocol::messages::{DesiredState, Order, PortReport, Report, Route, RouteKey, Setting};

/// The controller's own file, in the terms in which agents tell of theirs.
#[derive(Debug)]
pub struct OwnFile {
    fingerprint: u64,
    summary: FileSummary,
}

#[derive(Debug)]
pub struct PeerFile {
    /// The parts in which it differs from ours.
    pub differences: Vec<&'static str>,
    /// Our nodes that it lacks.
    pub lacks: Vec<NodeId>,
    /// By our port: its name, and what our file says of it.
    ours: Vec<(String, PortSummary)>,
    /// By our port: what the agent's file says of it, if it lists it.
    theirs: Vec<Option<PortSummary>>,
    /// The fingerprint that the agent's last summary came with. An agent of release 46cd742 sends none.
    summarized: Option<u64>,
    /// Why the agent cannot be led with that file.
    conflict: Option<String>,
    /// Its nodes as ours, and ours as its. `None` where they are the same.
    node_maps: Option<[Vec<Option<NodeId>>; 2]>,
}

impl OwnFile {
    pub fn new(network: &Network) -> Self {
        Self { fingerprint: fingerprint(network), summary: FileSummary::without_ports(network) }
    }
}

impl PeerFile {
    pub fn new(network: &Network, ports: &[Port]) -> Self {
        let ours = ports.iter().map(|port| (port.name.clone(), PortSummary::of(network, port))).collect();
        Self::like_ours(ours)
    }

    /// A new session may have another file.
    pub fn forget(&mut self) {
        *self = Self::like_ours(std::mem::take(&mut self.ours));
    }

    pub fn is_summarized(&self) -> bool {
        self.summarized.is_some()
    }

    pub fn lists(&self, port: usize) -> bool {
        self.theirs[port].is_some()
    }

    /// Whether both files have the same at the port's far end.
    pub fn agrees_on(&self, port: usize) -> bool {
        self.theirs[port].as_ref().is_some_and(|theirs| theirs.far_end == self.ours[port].1.far_end)
    }

    pub fn permits(&self, port: usize, setting: Setting) -> bool {
        setting == Setting::Original
            || (self.agrees_on(port) && self.theirs[port].as_ref().is_some_and(|theirs| theirs.permits(setting)))
    }

    /// Puts a report into our indices, or fails with why its agent cannot be led.
    pub fn read(&mut self, report: &mut Report, own: &OwnFile) -> Result<(), String> {
        let same_ports = report.ports.iter().map(|port| &port.name).eq(self.ours.iter().map(|(name, _)| name));
        let our_port = |port: &PortReport| self.ours.iter().position(|(name, _)| *name == port.name);
        let port_map: Vec<_> = if same_ports {
            (0..self.ours.len()).map(Some).collect()
        } else {
            report.ports.iter().map(our_port).collect()
        };
        if let Some(summary) = report.file.take() {
            self.compare(summary, report.fingerprint, &port_map, own);
        }
        if self.summarized != Some(report.fingerprint) {
            self.forget();
            if report.fingerprint != own.fingerprint {
                self.differences.push("nodes");
                return Err("its network file has other nodes, prefixes or forwarding than the controller's".into());
            } else if !same_ports {
                self.differences.push("links");
                return Err("its network file lists other ports than the controller's".into());
            }
        }
        self.conflict.clone().map_or(Ok(()), Err)?;
        if same_ports && self.node_maps.is_none() {
            return Ok(());
        }
        self.renumber(report, &port_map)
            .ok_or_else(|| "it holds ports or routes that the controller's file lacks".into())
    }

    /// Puts an order into the agent's indices.
    pub fn write(&self, order: &mut Order) {
        let mut listed = 0..;
        let port_map: Vec<Option<u16>> = self.theirs.iter().map(|it| it.as_ref().and_then(|_| listed.next())).collect();
        let mut kept = port_map.iter();
        order.ports.retain(|_| kept.next().is_some_and(Option::is_some));
        // The agent refuses a node that no file has, and so the controller hears that the route is not in force.
        let refused = Route { key: RouteKey { to: NodeId(u32::MAX), from: None }, port: None };
        for route in &mut order.routes {
            *route = self.route(*route, 1, |port| *port_map.get(usize::from(port))?).unwrap_or(refused);
        }
    }

    fn like_ours(ours: Vec<(String, PortSummary)>) -> Self {
        Self {
            differences: Vec::new(),
            lacks: Vec::new(),
            theirs: ours.iter().map(|(_, port)| Some(port.clone())).collect(),
            ours,
            summarized: None,
            conflict: None,
            node_maps: None,
        }
    }

    fn compare(&mut self, theirs: FileSummary, fingerprint: u64, port_map: &[Option<usize>], own: &OwnFile) {
        let ours = &own.summary;
        self.summarized = Some(fingerprint);
        self.theirs.fill(None);
        for (port, &index) in theirs.ports.into_iter().zip(port_map) {
            index.into_iter().for_each(|index| self.theirs[index] = Some(port.clone()));
        }
        self.node_maps = (theirs.nodes != ours.nodes)
            .then(|| [match_nodes(&theirs.nodes, &ours.nodes), match_nodes(&ours.nodes, &theirs.nodes)]);
        let unmatched = |side: usize| {
            let map = self.node_maps.iter().flat_map(move |maps| &maps[side]);
            map.zip((0..).map(NodeId)).filter(|(other, _)| other.is_none()).map(|(_, node)| node).collect::<Vec<_>>()
        };
        let (extra, lacks) = (unmatched(0), unmatched(1));
        let names: std::collections::BTreeSet<_> = extra.iter().map(|node| &theirs.nodes[node.index()].name).collect();
        let renumbered = lacks.iter().map(|node| &ours.nodes[node.index()].name).find(|name| names.contains(name));
        self.conflict = if theirs.forwarding != ours.forwarding {
            Some(format!("its network file has the forwarding {}, not {}", theirs.forwarding, ours.forwarding))
        } else {
            let node = renumbered.filter(|_| ours.forwarding != Forwarding::Native.name());
            node.map(|node| format!("its network file gives {node} other prefixes than the controller's"))
        };
        let differences = [
            ("nodes", !extra.is_empty() || !lacks.is_empty()),
            ("links", theirs.digests.links != ours.digests.links),
            // That hash also tells which link has which profile.
            (
                "profiles",
                theirs.digests.profiles != ours.digests.profiles && theirs.digests.links == ours.digests.links,
            ),
            ("policy", theirs.digests.policy != ours.digests.policy || theirs.forwarding != ours.forwarding),
        ];
        self.differences = differences.into_iter().filter_map(|(part, differs)| differs.then_some(part)).collect();
        self.lacks = lacks;
    }

    /// `None` if the agent has changed something that we have no name for.
    fn renumber(&self, report: &mut Report, port_map: &[Option<usize>]) -> Option<()> {
        let port = |port: u16| u16::try_from((*port_map.get(usize::from(port))?)?).ok();
        let mut ports = vec![PortReport::default(); self.ours.len()];
        for (reported, index) in report.ports.drain(..).zip(port_map) {
            match index {
                Some(index) => ports[*index] = reported,
                None if reported.desired != DesiredState::default() => return None,
                None => {}
            }
        }
        report.ports = ports;
        for route in report.routes.iter_mut().flatten() {
            *route = self.route(*route, 0, port)?;
        }
        if let Some(routes) = &mut report.native_routes {
            *routes = routes.iter().filter_map(|&(to, exit)| Some((self.node(to, 0)?, port(exit)?))).collect();
            routes.sort_unstable();
        }
        report.pair_rates =
            report.pair_rates.iter().filter_map(|&(to, rate)| Some((self.node(to, 0)?, rate))).collect();
        report.unsteerable = report.unsteerable.iter().filter_map(|&node| self.node(node, 0)).collect();
        report.unsteerable.sort_unstable();
        Some(())
    }

    fn route(&self, route: Route, side: usize, port: impl Fn(u16) -> Option<u16>) -> Option<Route> {
        let from = route.key.from.map_or(Some(None), |from| self.node(from, side).map(Some))?;
        let key = RouteKey { to: self.node(route.key.to, side)?, from };
        Some(Route { key, port: route.port.map_or(Some(None), |index| port(index).map(Some))? })
    }

    /// `side` is 0 for one of the agent's nodes, and 1 for one of ours.
    fn node(&self, node: NodeId, side: usize) -> Option<NodeId> {
        self.node_maps.as_ref().map_or(Some(node), |maps| *maps[side].get(node.index())?)
    }
}
