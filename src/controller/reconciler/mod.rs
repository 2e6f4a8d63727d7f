//! The controller at work: it brings the links, and any routes, to the state that the traffic calls for.
//!
//! Each way to forward is a [`Reconciler`]. The link state machines, the telemetry and the rules for when saving is
//! allowed are the same for all of them, and live in [`Shared`].

mod bundles;
mod convergence;
mod jobs;
mod last_search;
mod status;
mod timing;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use self::convergence::Convergence;
pub use self::last_search::LastSearch;
use super::bundle::Bundle;
use super::context::Context;
use super::edges::{Edge, EdgeGoal};
use super::link_fsm::{LinkEvent, LinkFsm, Role, fsms_of};
use super::peer::Peer;
use super::scope::Scope;
use super::telemetry::Telemetry;
use crate::demand::{Matrix, Routing};
use crate::model::{ArcId, BitRate, Demand, Level, LevelSet, LinkId, Moment, NodeId};
use crate::planner::{Job, Outcome};
use crate::protocol::settings::Settings;
use crate::rollout::native::Traffic;
use crate::rollout::{Fabric, Prediction, stagger_slots};

pub trait Reconciler: std::fmt::Debug + Send {
    fn shared(&self) -> &Shared;

    fn shared_mut(&mut self) -> &mut Shared;

    /// Takes in the latest reports, and orders whatever is safe and called for.
    fn step(&mut self, context: &mut Context, directives: &Directives) -> Option<Job>;

    fn solved(&mut self, context: &mut Context, outcome: Outcome);

    fn activity(&self) -> Activity<'_>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity<'a> {
    Idle,
    /// For this reason.
    RollingOut(&'a str),
    /// A restore has done all that is safe, and is not at full power.
    Blocked,
}

/// What the controller asks of the reconciler.
#[derive(Debug)]
pub struct Directives {
    /// Why the fleet must be at full power, if it must.
    pub full_power: Option<String>,
    /// The agents that wait for their own links to be at full power, so that they can stop.
    pub leaving: Vec<NodeId>,
    /// Plan, and change nothing once at full power.
    pub observe: bool,
    /// No saving before this.
    pub rest_until: Moment,
    /// The id for a job, if none is running.
    pub free_job: Option<u64>,
}

#[derive(Debug)]
pub struct Shared {
    pub scope: Scope,
    pub fabric: Fabric,
    /// The links by id, the members of those that are bundles, then the edge ports.
    pub fsms: Vec<LinkFsm>,
    pub telemetry: Telemetry,
    /// Why the fleet is to be at full power, if it is.
    pub restoring: Option<String>,
    /// Whether plans are made and not applied.
    pub observing: bool,
    /// The id of the running job. Clear it when the links change, so that its outcome is thrown away.
    pub awaited_job: Option<u64>,
    /// When the costs that the routing daemon goes by last changed.
    pub costs_changed: Moment,
    /// The routers and destinations whose next hops are known not to follow the costs, so that nothing waits for them.
    pub known_unexplained: BTreeSet<(NodeId, NodeId)>,
    /// Under `survive: single_cut`, where known: the links whose loss the present state would not survive.
    pub uncovered_cuts: Option<Vec<LinkId>>,
    /// By node: its agent cannot say that it refuses transit, but its neighbours' next hops do.
    pub avoided_routers: Vec<bool>,
    pub prediction: Option<Prediction>,
    convergence: Option<Convergence>,
    /// For each of `fsms` after the links.
    edges: Vec<Edge>,
    bundles: Vec<Bundle>,
    /// By link: the levels that the latest job began with, and those that the bundles' reserves were found for.
    job_levels: Vec<Level>,
    reserve_levels: Vec<Level>,
    /// By link: the latest plan, applied or not.
    planned: Option<Vec<Level>>,
    /// What the latest job had to say of a steady state.
    remark: Option<String>,
    /// A job can only find something new after a new sample.
    next_job: Moment,
    next_saving: Moment,
    stagger_slots: u32,
    /// The longest of the latest rounds.
    measured_round: Duration,
}

impl Shared {
    /// Takes over the ports as the agents hold them.
    pub fn new(scope: Scope, fabric: Fabric, context: &mut Context) -> Self {
        let fsms = fsms_of(&scope, context);
        let mut shared = Self {
            edges: fsms[fabric.links.len()..].iter().map(|_| Edge::new(context)).collect(),
            bundles: Bundle::all_of(&scope, context),
            job_levels: Vec::new(),
            reserve_levels: Vec::new(),
            telemetry: Telemetry::new(&scope, context.settings),
            restoring: None,
            observing: true,
            awaited_job: None,
            costs_changed: context.now.moment,
            known_unexplained: BTreeSet::new(),
            uncovered_cuts: None,
            avoided_routers: vec![false; context.peers.len()],
            prediction: None,
            convergence: None,
            planned: None,
            remark: None,
            next_job: context.now.moment,
            next_saving: Moment(0),
            stagger_slots: stagger_slots(&scope.network).into_iter().max().unwrap_or(0),
            measured_round: Duration::ZERO,
            scope,
            fabric,
            fsms,
        };
        shared.rate_bundles(context);
        shared.read_routing(context);
        shared.refresh_fabric(context);
        shared
    }

    /// The latest estimate, with its margin.
    pub fn demands(&self) -> Vec<Demand> {
        let demand = |(&(from, to), &rate)| Demand { from, to, rate: BitRate::from_f64(rate) };
        self.scope.pairs.iter().zip(&self.telemetry.traffic.rates).map(demand).collect()
    }

    /// In the form that rollouts under the routing daemon's own routes take.
    pub fn traffic(&self, matrix: &Matrix, settings: &Settings) -> Traffic {
        Traffic::new(&self.scope.pairs, matrix, settings.demand.rerouting_margin(), settings.demand.largest_flow)
    }

    pub fn set_demands(&mut self, demands: &[Demand]) {
        self.telemetry.set_demands(&self.scope, demands);
    }

    /// Starts learning the demand afresh, after a change in how it is measured.
    pub fn relearn(&mut self, settings: &Settings) {
        let traffic = std::mem::take(&mut self.telemetry.traffic);
        self.telemetry = Telemetry::new(&self.scope, settings);
        self.telemetry.traffic = traffic;
    }

    /// Moves every link and edge port on by the latest reports, and returns what happened to the links.
    /// With `hurry`, a link that wakes is used as soon as it has carrier.
    pub fn update_links(&mut self, context: &mut Context, hurry: bool) -> Vec<(LinkId, LinkEvent)> {
        self.read_routing(context);
        self.check_convergence(context);
        let events = self.fsms.iter_mut().map(|fsm| fsm.update(context, &self.fabric, hurry));
        let link_of = |index: usize, event: LinkEvent| match index < self.fabric.links.len() {
            true => Some(LinkId::new(index)),
            false => self.bundles.iter().find(|it| event == LinkEvent::Lost && it.has(index))?.link,
        };
        let events = events.enumerate().filter_map(|(index, event)| Some((link_of(index, event?)?, event?)));
        let mut events: Vec<_> = events.collect();
        events.extend(self.rate_bundles(context).into_iter().map(|link| (link, LinkEvent::Settled)));
        self.order_cost_steps(context);
        self.read_routing(context);
        events
    }

    /// Copies the links' states into the fabric. True if an agent has begun or ceased to lag.
    pub fn refresh_fabric(&mut self, context: &Context) -> bool {
        for (link, fsm) in self.fabric.network.link_ids().zip(&self.fsms) {
            let mut view = fsm.view(context);
            if self.fabric.touches_shared_as(link) || (!self.observing && fsm.is_routed_without_drain(context.peers)) {
                view.allowed = view.allowed.filter(|level| level.is_awake() || level == view.level);
            }
            let is_needed = || self.restoring.is_some() || fsm.must_rise(context.peers, &self.fabric);
            if fsm.keeps_failing_to_drain(context) && !is_needed() {
                // Plans would try it again and again, for a forecast or for the sake of another link.
                view.allowed = LevelSet::only(view.level);
            }
            self.fabric.links[link.index()] = view;
        }
        let mut news = false;
        for node in
            self.fabric.network.node_ids().filter(|node| self.scope.is_native || self.scope.members[node.index()])
        {
            let lagging = context.is_lagging(node);
            news |= std::mem::replace(&mut self.fabric.lagging[node.index()], lagging) != lagging;
        }
        news
    }

    /// Copies into the fabric what the routing daemon goes by.
    fn read_routing(&mut self, context: &Context) {
        let (fabric, mut changed) = (&mut self.fabric, false);
        for (costs, fsm) in fabric.costs_in_force.chunks_mut(2).zip(&self.fsms) {
            let in_force = fsm.costs_in_force(context.peers);
            changed |= *costs != in_force;
            costs.copy_from_slice(&in_force);
        }
        let mut routers_in = BTreeMap::<u32, u32>::new();
        let router = |peer: &Peer| peer.report.router.unwrap_or_default();
        context
            .peers
            .iter()
            .filter_map(|peer| router(peer).asn)
            .for_each(|asn| *routers_in.entry(asn).or_default() += 1);
        for (node, router) in context.peers.iter().map(router).enumerate() {
            let no_transit = router.no_transit || self.avoided_routers[node];
            changed |= std::mem::replace(&mut fabric.no_transit[node], no_transit) != no_transit;
            fabric.shared_as[node] = router.asn.filter(|asn| routers_in[asn] > 1);
        }
        if changed {
            self.costs_changed = context.now.moment;
        }
    }

    /// Estimates the traffic if there are new samples. `routing` is asked only after the routes have changed.
    pub fn estimate(&mut self, context: &Context, routing: impl FnOnce(&Fabric) -> Routing) -> bool {
        self.telemetry.estimate(context, (&self.scope, &self.fabric, &self.fsms), || routing(&self.fabric))
    }

    /// The same as [`Shared::estimate`] where all traffic follows the costs.
    pub fn estimate_by_costs(&mut self, context: &Context) -> bool {
        let routing =
            || Prediction::refresh(&mut self.prediction, &self.fabric).routing(&self.fabric, &self.scope.pairs);
        self.telemetry.estimate(context, (&self.scope, &self.fabric, &self.fsms), routing)
    }

    /// Decides between saving, restoring and merely observing. True if a restore has just begun or ended.
    pub fn choose_mode(&mut self, context: &Context, directives: &Directives) -> bool {
        let (now, settings) = (context.now, context.settings);
        let closed = || !settings.stability.allows_saving(now.wall, self.restore_time(settings));
        let restoring = (directives.full_power.clone())
            .or_else(|| self.telemetry.staleness(settings).map(|gap| format!("telemetry is stale: {gap}")))
            .or_else(|| closed().then(|| "outside the windows for saving".into()));
        self.observing = directives.observe && self.is_at_full_power(context.peers);
        let restoring =
            restoring.or_else(|| (directives.observe && !self.observing).then(|| "the mode is observe".into()));
        let changed = restoring.is_some() != self.restoring.is_some();
        if changed {
            match &restoring {
                Some(reason) => tracing::info!(reason, "keeping the fleet at full power"),
                None => tracing::info!("saving may resume"),
            }
            self.planned = None;
        }
        self.restoring = restoring;
        changed
    }

    /// Whether nothing of ours is left on any switch.
    pub fn is_at_full_power(&self, peers: &[Peer]) -> bool {
        self.fsms.iter().all(|fsm| fsm.is_restored(peers)) && self.has_no_routes()
    }

    /// The same, but for links that the controller cannot act on: those that lack an agent, or whose restore is refused.
    pub fn has_restored_all_it_can(&self, peers: &[Peer]) -> bool {
        self.fsms.iter().all(|fsm| !fsm.is_attached(peers) || (fsm.is_original(peers) && fsm.change().is_none()))
            && self.has_no_routes()
    }

    fn has_no_routes(&self) -> bool {
        self.fabric.flows.iter().all(|flow| flow.table.is_empty() && flow.pending.is_empty())
    }

    /// By node and port: the arc that the port sends on, if it ends a link.
    pub fn arcs_by_port(&self, peers: &[Peer]) -> Vec<Vec<Option<ArcId>>> {
        let mut arcs: Vec<_> = peers.iter().map(|peer| vec![None; peer.ports.len()]).collect();
        for (link, fsm) in self.fabric.network.link_ids().zip(&self.fsms) {
            for (side, end) in fsm.ends.iter().enumerate() {
                arcs[end.node.index()][end.port] = Some(link.arc(side));
            }
        }
        arcs
    }

    pub fn note_skipped(&mut self, context: &mut Context, link: LinkId) {
        const REASON: &str = "a change was skipped: it has no safe order";
        let fsm = &mut self.fsms[link.index()];
        context.totals.skipped_changes += 1;
        if fsm.reason != REASON {
            tracing::info!(link = fsm.name, "skipped a change that has no safe order");
            fsm.reason = REASON.into();
        }
    }

    pub fn steer_edges(&mut self, context: &mut Context, saving_is_due: bool) {
        let goal = match &self.restoring {
            _ if self.observing => EdgeGoal::Observe,
            Some(reason) => EdgeGoal::Restore(reason),
            None if saving_is_due => EdgeGoal::SlowDown,
            None => EdgeGoal::SpeedUp,
        };
        for (edge, fsm) in self.edges.iter_mut().zip(&mut self.fsms[self.fabric.links.len()..]) {
            fsm.reset_if_down(context, || false);
            let goal = if fsm.left_alone.is_some() { EdgeGoal::Restore("its agent is stopping") } else { goal };
            if fsm.role == Role::Plain {
                edge.steer(context, fsm, &self.fabric, goal);
            }
        }
    }
}
