//! From the agents' reports to measurements of the whole network, taken only while no route moves.

use std::time::Duration;

use super::context::Context;
use super::link_fsm::LinkFsm;
use super::peer::Peer;
use super::scope::Scope;
use crate::demand::{LONGEST_REFRESH, Matrix, Measured, Routing, Source, Tracker};
use crate::model::{BitRate, Demand, Level, Moment, NodeId};
use crate::protocol::settings::Settings;
use crate::rollout::Fabric;

/// Each further this many pairs stretch the time between estimates by a sample.
const PAIRS_PER_SAMPLE: usize = 8_000;

/// Unexplained load below this share of the slowest rate, such as routing updates and our own messages, keeps no link
/// awake. The drain moves it, or else shows that it stays.
const NOISE: f64 = 0.01;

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

    /// The traffic after `lead`, if what has kept rising goes on so.
    pub fn projected(&self, lead: Duration) -> Matrix {
        self.tracker.projected(lead)
    }

    /// By arc: what these rates put on it, if the routes have been measured since they last changed.
    pub fn loads(&self, rates: &[f64]) -> Option<Vec<f64>> {
        Some(self.routing.as_ref()?.loads(rates, self.traffic.background.len()))
    }

    /// All traffic together, in bit/s.
    pub fn total(&self) -> f64 {
        self.traffic.rates.iter().sum()
    }

    /// Counters that span this moment mix two routings.
    pub fn routes_changed(&mut self, now: Moment) {
        (self.routing, self.routing_since) = (None, now);
    }

    /// Feeds the tracker if every agent that keeps up has a new sample of the present routing. True if it did.
    pub fn estimate(
        &mut self,
        context: &Context,
        (scope, fabric, fsms): (&Scope, &Fabric, &[LinkFsm]),
        routing: impl FnOnce() -> Routing,
    ) -> bool {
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
        let routing = self.routing.get_or_insert_with(routing);
        self.tracker.observe(now, routing, &measured);
        self.traffic = self.tracker.current();
        self.first_estimate.get_or_insert(now);
        true
    }

    /// Whether the present routing has been measured, or should have been long since.
    pub fn has_caught_up(&self, now: Moment, settings: &Settings) -> bool {
        self.last_estimate > self.routing_since || now.since(self.routing_since) > settings.lease()
    }

    /// What the estimates have lacked for longer than a lease, and than a slow counter takes to refresh.
    pub fn staleness(&self, settings: &Settings) -> Option<&str> {
        let limit = settings.lease().max(LONGEST_REFRESH);
        self.blind.as_ref().filter(|(since, _)| self.last_estimate.since(*since) > limit).map(|(_, gap)| gap.as_str())
    }

    /// The measurement, and what is missing from it.
    fn measure(
        &self,
        context: &Context,
        scope: &Scope,
        fabric: &Fabric,
        fsms: &[LinkFsm],
    ) -> (Measured, Option<String>) {
        let (links, edges) = (&fsms[..fabric.links.len()], &fsms[scope.links_and_members()..]);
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

/// `None` if a node that sends has no counts.
fn counted_pairs(scope: &Scope, peers: &[Peer]) -> Option<Vec<f64>> {
    let rates = |from: NodeId| &peers[from.index()].report.pair_rates;
    let counts = scope.nodes().flat_map(|from| rates(from).iter().map(move |&(to, rate)| (from, to, rate)));
    scope.pairs.iter().all(|pair| !rates(pair.0).is_empty()).then(|| by_pair(scope, counts))
}

fn by_pair(scope: &Scope, rates: impl Iterator<Item = (NodeId, NodeId, BitRate)>) -> Vec<f64> {
    let mut by_pair = vec![0.0; scope.pairs.len()];
    let mut next = 0;
    for (from, to, rate) in rates {
        // Counters come in the order of the pairs.
        let expected = (scope.pairs.get(next) == Some(&(from, to))).then_some(next);
        if let Some(pair) = expected.or_else(|| scope.pair(from, to)) {
            (by_pair[pair], next) = (rate.as_f64(), pair + 1);
        }
    }
    by_pair
}
