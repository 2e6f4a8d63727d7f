//! The running state that rollouts reason about.

use std::sync::Arc;

use crate::model::{ArcId, Graph, Level, LevelSet, LinkId, Network, NodeId, Plan, SleepRule, Watts};
use crate::routing::native::Topology;
use crate::routing::steered::{DaemonRoutes, Flow, FlowId, Table};

/// The share of its rate that a link may carry for the length of a rollout, unless the policy allows more.
pub const CEILING: f64 = 0.9;

#[derive(Clone, Debug)]
pub struct Fabric {
    pub network: Arc<Network>,
    pub graph: Arc<Graph>,
    pub links: Vec<LinkView>,
    pub flows: Vec<Flow>,
    /// Empty where there are no flows.
    pub daemon_routes: Arc<DaemonRoutes>,
    /// By node: its agent is slow to answer, so nothing new is asked of it.
    pub lagging: Vec<bool>,
    /// By arc: the cost that the routing daemon goes by at this moment, drains included. `None` without an adjacency.
    pub costs_in_force: Vec<Option<u32>>,
    /// By node: it asks others not to route through it.
    pub no_transit: Vec<bool>,
    /// By node: the routing daemon does not have its prefixes where the file says, so no route of ours may lead to it.
    pub unsteerable: Vec<bool>,
    /// By node: its AS number, if another router has the same. BGP refuses a path through both.
    pub shared_as: Vec<Option<u32>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkView {
    /// During a change, the level that it had before.
    pub level: Level,
    pub oper_status: OperStatus,
    /// The levels that its ports may be set to. The highest is as the operator left them.
    pub allowed: LevelSet,
    /// Whether it may be retuned with traffic on it, where that has nowhere else to go.
    pub outage: bool,
    /// Whether its budget of changes lets it be woken just so that another link can slow down.
    pub lendable: bool,
    /// The operator's cost in each direction, as the routing daemon has it or else as the network file does.
    pub cost: [u32; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperStatus {
    /// Read back at its level, which may be asleep.
    Ready,
    /// In the middle of a change.
    Busy,
    /// Without carrier or adjacency, costed out by the operator, or not in the state that it was given.
    Down,
}

/// Where a rollout is to lead.
#[derive(Clone, Debug)]
pub struct Target {
    /// By link.
    pub levels: Vec<Level>,
    /// By flow. Where absent, routes move only as far as the drains need.
    pub tables: Option<Vec<Table>>,
}

impl Target {
    pub fn full_power(fabric: &Fabric) -> Self {
        Self { levels: fabric.network.link_ids().map(|link| fabric.top(link)).collect(), tables: None }
    }
}

impl Fabric {
    /// Every link ready at its top rate, with all traffic on the routing daemon's shortest paths.
    pub fn new(network: Arc<Network>, pairs: &[(NodeId, NodeId)]) -> Self {
        let graph = Arc::new(Graph::new(&network));
        let view = |link| {
            let profile = network.link_profile(link);
            LinkView {
                level: profile.top(),
                oper_status: OperStatus::Ready,
                allowed: profile.awake_levels().with(Level::ASLEEP),
                outage: network.link(link).allow_outage,
                lendable: true,
                cost: [network.link(link).cost; 2],
            }
        };
        let mut fabric = Self {
            links: network.link_ids().map(view).collect(),
            flows: Flow::for_pairs(pairs, network.policy.forwarding),
            daemon_routes: Arc::default(),
            lagging: vec![false; network.nodes.len()],
            costs_in_force: network.links.iter().flat_map(|link| [(!link.failed).then_some(link.cost); 2]).collect(),
            no_transit: vec![false; network.nodes.len()],
            unsteerable: vec![false; network.nodes.len()],
            shared_as: vec![None; network.nodes.len()],
            network,
            graph,
        };
        if !pairs.is_empty() {
            fabric.daemon_routes = Arc::new(DaemonRoutes::new(Vec::new(), fabric.topology(&fabric.costs_in_force)));
        }
        fabric
    }

    /// Takes every move as done.
    pub fn settle_routes(&mut self) {
        for flow in &mut self.flows {
            flow.pending.clear();
            if let Some(goal) = flow.goal.take() {
                flow.table = goal;
            }
        }
    }

    pub fn link(&self, link: LinkId) -> &LinkView {
        &self.links[link.index()]
    }

    /// Takes a link's change as done, and the routing daemon as converged.
    pub fn set_level(&mut self, link: LinkId, level: Level) {
        let view = &mut self.links[link.index()];
        view.level = level;
        (0..2)
            .for_each(|side| self.costs_in_force[link.arc(side).index()] = level.is_awake().then_some(view.cost[side]));
    }

    pub fn find_flow(&self, to: NodeId, from: Option<NodeId>) -> Option<FlowId> {
        self.flows.binary_search_by_key(&(to, from), |flow| (flow.to, flow.from)).ok()
    }

    /// Whether traffic may be moved onto the link.
    pub fn carries(&self, link: LinkId) -> bool {
        self.link(link).oper_status == OperStatus::Ready && self.link(link).level.is_awake()
    }

    /// Whether traffic for this destination may be moved onto the arc.
    pub fn forwards(&self, arc: ArcId, to: NodeId) -> bool {
        let ends = [self.graph.tail(arc), self.graph.head(arc)];
        self.carries(arc.link())
            && !self.refuses_transit(arc, to)
            && !ends.iter().any(|&end| self.bgp_lacks_route(end, to))
    }

    /// Whether every way in service from the router to the destination passes another of its AS, which BGP refuses.
    pub fn bgp_lacks_route(&self, router: NodeId, to: NodeId) -> bool {
        let Some(asn) = self.shared_as[router.index()].filter(|_| router != to) else { return false };
        let is_open = |link: LinkId| {
            let is_twin = |node: NodeId| node != router && self.shared_as[node.index()] == Some(asn);
            self.carries(link) && !self.network.link(link).ends.iter().any(|end| is_twin(end.node))
        };
        !self.graph.hops_from(router).iter().any(|hop| hop.to == to && is_open(hop.arc.link())) && {
            let components = self.graph.components(is_open);
            components[router.index()] != components[to.index()]
        }
    }

    /// Whether the arc leads to a router that does not want traffic for this destination.
    pub fn refuses_transit(&self, arc: ArcId, to: NodeId) -> bool {
        self.graph.head(arc) != to && self.no_transit[self.graph.head(arc).index()]
    }

    /// Whether both its routers pass traffic on.
    pub fn is_for_transit(&self, link: LinkId) -> bool {
        self.network.link(link).ends.iter().all(|end| !self.no_transit[end.node.index()])
    }

    /// By arc: the operator's costs of the chosen links.
    pub fn costs_of(&self, chosen: impl Fn(LinkId) -> bool) -> Vec<Option<u32>> {
        self.network.link_ids().flat_map(|link| self.link(link).cost.map(|cost| chosen(link).then_some(cost))).collect()
    }

    /// Whether a change of the link may start.
    pub fn is_free(&self, link: LinkId) -> bool {
        self.link(link).oper_status == OperStatus::Ready && !self.has_lagging_end(link)
    }

    pub fn has_lagging_end(&self, link: LinkId) -> bool {
        self.network.link(link).ends.iter().any(|end| self.lagging[end.node.index()])
    }

    pub fn touches_shared_as(&self, link: LinkId) -> bool {
        self.network.link(link).ends.iter().any(|end| self.shared_as[end.node.index()].is_some())
    }

    /// The network as the routing daemon would see it under these costs, which are by arc.
    pub fn topology<'a>(&'a self, costs: &'a [Option<u32>]) -> Topology<'a> {
        Topology { graph: &self.graph, costs, no_transit: &self.no_transit }
    }

    /// Whether the flow's move waits for lagging agents alone.
    pub fn is_stalled(&self, flow: &Flow) -> bool {
        !flow.pending.is_empty() && flow.pending.iter().all(|(node, _)| self.lagging[node.index()])
    }

    /// Whether the link is awake or could be woken for traffic.
    pub fn is_usable(&self, link: LinkId) -> bool {
        self.link(link).oper_status != OperStatus::Down && self.network.open_levels(link).highest().is_awake()
    }

    pub fn top(&self, link: LinkId) -> Level {
        self.link(link).allowed.highest()
    }

    pub fn rate(&self, link: LinkId, level: Level) -> f64 {
        self.network.link_profile(link).rate(level).as_f64()
    }

    /// The load that the policy lets it carry at this level.
    pub fn capacity(&self, link: LinkId, level: Level) -> f64 {
        self.rate(link, level) * self.network.policy.max_utilization
    }

    /// The share of its rate that a link may carry for the length of a rollout.
    pub fn ceiling(&self) -> f64 {
        CEILING.max(self.network.policy.max_utilization)
    }

    /// By link: whether it is the only usable way between its ends.
    pub fn bridges(&self) -> Vec<bool> {
        self.graph.bridges(|link| self.is_usable(link))
    }

    pub fn has_busy_link(&self) -> bool {
        self.links.iter().any(|link| link.oper_status == OperStatus::Busy)
    }

    pub fn levels(&self) -> Vec<Level> {
        self.links.iter().map(|link| link.level).collect()
    }

    pub fn watts(&self) -> Watts {
        self.network.link_ids().map(|link| self.network.link_profile(link).link_watts(self.link(link).level)).sum()
    }

    /// The load that counts against a link's rate, from loads by arc.
    pub fn link_load(&self, link: LinkId, loads: &[f64]) -> f64 {
        self.network.policy.duplex.load(loads[link.arc(0).index()], loads[link.arc(1).index()])
    }

    /// The file's sleep rule, but never one that lets the network fall apart: control traffic may need any node.
    pub fn sleep_rule(&self) -> SleepRule {
        self.network.policy.sleep.min(SleepRule::KeepConnected)
    }

    /// Whether the links that carry traffic satisfy the sleep rule.
    pub fn keeps_sleep_rule(&self) -> bool {
        let awake = |link| self.is_usable(link) && self.carries(link);
        self.sleep_rule().check(&self.graph, |link| self.is_usable(link), awake).is_ok()
    }

    /// The tables that route as `plan` does, whose paths are by pair. A flow with no path keeps its table.
    pub fn tables_of(&self, plan: &Plan) -> Vec<Table> {
        let table = |flow: &Flow| {
            let arcs = flow.sources.iter().flat_map(|&(source, pair)| {
                plan.paths[pair].iter().scan(source, |at, &link| {
                    self.network.arc_from(*at, link).inspect(|&arc| *at = self.graph.head(arc))
                })
            });
            let mut table = Table::from_arcs(arcs, &self.graph);
            if table.is_empty() {
                return flow.table.clone();
            }
            if flow.from.is_none() {
                table.span(flow.to, &flow.table, &self.graph, |link| plan.levels[link.index()].is_awake());
            }
            table
        };
        self.flows.iter().map(table).collect()
    }

    /// The running state as a plan for `pair_count` pairs. Those on the routing daemon's routes have empty paths.
    pub fn plan(&self, pair_count: usize) -> Plan {
        let mut paths = vec![Vec::new(); pair_count];
        for flow in &self.flows {
            for &(source, pair) in &flow.sources {
                paths[pair] = flow.table.path(source, &self.graph).map(ArcId::link).collect();
            }
        }
        Plan { levels: self.levels(), paths }
    }
}
