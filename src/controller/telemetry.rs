//! From the agents' reports to measurements of the whole network, taken only while no route moves.

use std::borrow::Cow;
use std::sync::Arc;

use super::context::Context;
use super::link_fsm::{LinkFsm, SATURATION};
use super::peer::Peer;
use super::scope::Scope;
use crate::demand::{Matrix, Measured, Routing, Source, Tracker};
use crate::model::{ArcId, BitRate, Demand, Level, LinkId, Moment, NodeId};
use crate::protocol::settings::Settings;
use crate::rollout::{self, Fabric, Flow, NativeRoutes};

/// Each further this many pairs stretch the time between estimates by a sample.
const PAIRS_PER_SAMPLE: usize = 8_000;

/// Unexplained load below this share of the slowest rate, such as routing updates and our own messages, keeps no link
/// awake. The drain moves it, or else shows that it stays.
const NOISE: f64 = 0.01;

/// Without this factor, a surge is moved in pieces from one slow link to the next.
const HIDDEN: f64 = 3.0;

#[derive(Debug)]
pub struct Telemetry {
    pub tracker: Tracker,
    /// The tracker's current matrix.
    pub traffic: Matrix,
    pub first_estimate: Option<Moment>,
    last_estimate: Moment,
    /// By pair, from the demand file.
    given: Option<Vec<f64>>,
    routing: Option<Routing>,
    routing_since: Moment,
    /// Since when a load that plans need has been unknown, and which.
    blind: Option<(Moment, String)>,
}

impl Telemetry {
    pub fn new(scope: &Scope, settings: &Settings) -> Self {
        let network = &*scope.network;
        let slowest =
            network.link_ids().map(|link| network.link_profile(link).rate(Level(1))).min().unwrap_or_default();
        let noise = BitRate::from_f64(slowest.as_f64() * NOISE);
        Self {
            tracker: Tracker::new(network, &scope.pairs, &settings.demand, noise.max(settings.safety.quiet_rate)),
            traffic: Matrix {
                rates: vec![0.0; scope.pairs.len()],
                background: vec![0.0; 2 * scope.network.links.len()],
            },
            first_estimate: None,
            last_estimate: Moment(0),
            given: None,
            routing: None,
            routing_since: Moment(0),
            blind: None,
        }
    }

    pub fn set_demands(&mut self, scope: &Scope, demands: &[Demand]) {
        self.given = Some(by_pair(scope, demands.iter().map(|demand| (demand.from, demand.to, demand.rate))));
    }

    /// The peak to plan for. A link that sleeps at these levels has no background: its drain moves that, or fails.
    pub fn forecast(&self, levels: &[Level]) -> Matrix {
        let mut forecast = self.tracker.forecast();
        let by_link = forecast.background.chunks_mut(2).zip(levels);
        by_link.filter(|(_, level)| !level.is_awake()).for_each(|(arcs, _)| arcs.fill(0.0));
        forecast
    }

    /// The traffic to find room for while these links are saturated. What crosses one is taken to fill it, even if the
    /// matrix lags. Counters show only what gets through, so an estimate takes it to be up to [`HIDDEN`] times that.
    pub fn traffic_behind(&self, saturated: &[LinkId], fabric: &Fabric, source: Source) -> Cow<'_, Matrix> {
        let mut traffic = Cow::Borrowed(&self.traffic);
        if saturated.is_empty() {
            return traffic;
        }
        let loads = rollout::loads(fabric, None, &self.traffic);
        let factor = |&(arc, _): &(ArcId, f32)| {
            let (link, load) = (arc.link(), fabric.link_load(arc.link(), &loads));
            let [rate, top] = [fabric.link(link).level, fabric.top(link)].map(|level| fabric.rate(link, level));
            let hidden = if source == Source::Estimate { (top / 2.0).min(HIDDEN * rate) } else { 0.0 };
            let is_full = saturated.contains(&link) && 2.0 * loads[arc.index()] >= load;
            if is_full { hidden.max(SATURATION * rate) / load.max(1.0) } else { 1.0 }
        };
        let routing = rollout::routing(fabric, self.traffic.rates.len());
        for (rate, path) in traffic.to_mut().rates.iter_mut().zip(routing.paths()) {
            *rate *= path.iter().map(factor).fold(1.0, f64::max);
        }
        traffic
    }

    /// All traffic together, in bit/s.
    pub fn total(&self) -> f64 {
        self.traffic.rates.iter().sum()
    }

    /// Counters that span this moment mix two routings.
    pub fn routes_changed(&mut self, now: Moment) {
        (self.routing, self.routing_since) = (None, now);
    }

    /// Brings the fabric's native routes up to date with the reports.
    pub fn follow_native_routes(&mut self, context: &mut Context, fabric: &mut Fabric, fsms: &[LinkFsm]) {
        if !context.peers.iter().any(|peer| peer.native_news) {
            return;
        }
        // The routing daemon answers each drain with news from every node, which matters only while flows follow it.
        if !fabric
            .flows
            .iter()
            .any(|flow| Flow::is_native(flow) || flow.goal.as_ref().is_some_and(|goal| goal.is_empty()))
        {
            return;
        }
        self.load_native_routes(context.peers, fabric, fsms);
        self.routes_changed(context.now.moment);
    }

    pub fn load_native_routes(&mut self, peers: &mut [Peer], fabric: &mut Fabric, fsms: &[LinkFsm]) {
        let arcs = arcs_by_port(peers, fabric, fsms);
        let known = peers.iter_mut().zip(arcs).map(|(peer, arcs)| {
            peer.native_news = false;
            let route = |&(to, port): &(NodeId, u16)| Some((to, (*arcs.get(usize::from(port))?)?));
            peer.native_routes.iter().filter_map(route).collect()
        });
        fabric.native = Arc::new(NativeRoutes::new(known.collect(), &fabric.graph, |link| fabric.carries(link)));
    }

    /// Feeds the tracker if every agent that keeps up has a new sample of the present routing. True if it did.
    pub fn estimate(&mut self, context: &Context, scope: &Scope, fabric: &Fabric, fsms: &[LinkFsm]) -> bool {
        let now = context.now.moment;
        let pause = context.settings.schedule.sample.saturating_mul((scope.pairs.len() / PAIRS_PER_SAMPLE) as u32);
        let is_new = |node: NodeId| {
            let peer = &context.peers[node.index()];
            peer.on_our_clock(peer.report.measured_from) >= self.routing_since
                && peer.on_our_clock(peer.report.measured_to) > self.last_estimate + pause
        };
        let mut witnesses = scope.nodes().filter(|node| !fabric.lagging[node.index()]).peekable();
        if witnesses.peek().is_none() || !witnesses.all(is_new) {
            return false;
        }
        self.last_estimate = now;
        let (measured, gap) = self.measure(context, scope, fabric, fsms);
        let since = self.blind.take().map_or(now, |blind| blind.0);
        self.blind = gap.map(|gap| (since, gap));
        if self.blind.is_some() && self.first_estimate.is_none() {
            return false;
        }
        let routing = self.routing.get_or_insert_with(|| rollout::routing(fabric, scope.pairs.len()));
        self.tracker.observe(now, routing, &measured);
        self.traffic = self.tracker.current();
        self.first_estimate.get_or_insert(now);
        true
    }

    /// Whether the present routing has been measured, or should have been long since.
    pub fn has_caught_up(&self, now: Moment, settings: &Settings) -> bool {
        self.last_estimate > self.routing_since || now.since(self.routing_since) > settings.lease()
    }

    /// What has been unknown for longer than a lease.
    pub fn staleness(&self, now: Moment, settings: &Settings) -> Option<&str> {
        self.blind.as_ref().filter(|(since, _)| now.since(*since) > settings.lease()).map(|(_, gap)| gap.as_str())
    }

    /// The measurement, and what is missing from it.
    fn measure(
        &self,
        context: &Context,
        scope: &Scope,
        fabric: &Fabric,
        fsms: &[LinkFsm],
    ) -> (Measured, Option<String>) {
        let (links, edges) = fsms.split_at(fabric.links.len());
        let port = |fsm: &LinkFsm, side: usize| {
            let end = fsm.ends[side];
            (!fabric.lagging[end.node.index()]).then(|| &context.peers[end.node.index()].report.ports[end.port])
        };
        let (mut measured, mut gap) = (Measured::default(), None);
        for fsm in links {
            for side in 0..2 {
                // The higher of the two ends, since a counter that has frozen reads as an idle link.
                let counted =
                    port(fsm, side).and_then(|port| port.tx).max(port(fsm, 1 - side).and_then(|port| port.rx));
                let load = counted.or((!fsm.level.is_awake()).then_some(BitRate::ZERO));
                if load.is_none() && fsm.is_ready() && port(fsm, 0).or(port(fsm, 1)).is_some() {
                    gap.get_or_insert_with(|| format!("the counters of {} cannot be believed", fsm.name));
                }
                measured.arcs.push(load.map(BitRate::as_f64));
            }
        }
        let start = |node: &crate::model::Node| (!node.edge_ports.is_empty()).then_some(0.0);
        measured.ingress = scope.network.nodes.iter().map(start).collect();
        measured.egress = measured.ingress.clone();
        for fsm in edges {
            let (node, port) = (fsm.ends[0].node.index(), port(fsm, 0));
            let add = |sum: Option<f64>, rate: Option<BitRate>| Some(sum? + rate?.as_f64());
            measured.ingress[node] = add(measured.ingress[node], port.and_then(|port| port.rx));
            measured.egress[node] = add(measured.egress[node], port.and_then(|port| port.tx));
        }
        measured.pairs = match context.settings.demand.source {
            Source::Estimate => return (measured, gap),
            Source::File => self.given.clone(),
            Source::Counters => counted_pairs(scope, context.peers),
        };
        if measured.pairs.is_none() {
            gap.get_or_insert_with(|| "the demand source has no figures".into());
        }
        (measured, gap)
    }
}

/// By node and port: the arc that the port sends on, if it ends a link.
pub fn arcs_by_port(peers: &[Peer], fabric: &Fabric, fsms: &[LinkFsm]) -> Vec<Vec<Option<ArcId>>> {
    let mut arcs: Vec<_> = peers.iter().map(|peer| vec![None; peer.ports.len()]).collect();
    for (link, fsm) in fabric.network.link_ids().zip(fsms) {
        for (side, end) in fsm.ends.iter().enumerate() {
            arcs[end.node.index()][end.port] = Some(link.arc(side));
        }
    }
    arcs
}

/// `None` if a node that sends has no counts.
fn counted_pairs(scope: &Scope, peers: &[Peer]) -> Option<Vec<f64>> {
    let rates = |from: NodeId| &peers[from.index()].report.pair_rates;
    let counts = scope.nodes().flat_map(|from| rates(from).iter().map(move |&(to, rate)| (from, to, rate)));
    scope.pairs.iter().all(|pair| !rates(pair.0).is_empty()).then(|| by_pair(scope, counts))
}

fn by_pair(scope: &Scope, rates: impl Iterator<Item = (NodeId, NodeId, BitRate)>) -> Vec<f64> {
    let mut by_pair = vec![0.0; scope.pairs.len()];
    for (from, to, rate) in rates {
        if let Some(pair) = scope.pair(from, to) {
            by_pair[pair] = rate.as_f64();
        }
    }
    by_pair
}
