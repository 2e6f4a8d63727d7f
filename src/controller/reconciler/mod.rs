//! The controller at work: while every agent in scope is present, it steers their links and routes.

mod emergency;
mod report;
mod restore;
mod rounds;

use std::time::Duration;

use self::rounds::{Purpose, Running};
use super::context::Context;
use super::edges::{Edge, EdgeGoal};
use super::link_fsm::{LinkEvent, LinkFsm, State, fsms_of};
use super::moves::Moves;
use super::planning::Planning;
use super::scope::Scope;
use super::telemetry::{Telemetry, arcs_by_port};
use crate::model::{BitRate, Demand, LinkId, Moment};
use crate::planner::{Job, Outcome};
use crate::protocol::messages::Route;
use crate::protocol::settings::Settings;
use crate::rollout::{Fabric, stagger_slots};

#[derive(Debug)]
pub struct Reconciler {
    pub scope: Scope,
    fabric: Fabric,
    /// The links by id, then the edge ports.
    fsms: Vec<LinkFsm>,
    edges: Vec<Edge>,
    moves: Moves,
    telemetry: Telemetry,
    planner: Planning,
    running: Option<Running>,
    /// Whether the next round may differ from the last that came up empty.
    needs_new_round: bool,
    /// Whether routes cross a link that is down.
    routes_cross_down_link: bool,
    /// By link: whether it must speed up when saturated, because new routes have had their chance at this level.
    rerouting_failed: Vec<bool>,
    /// The job whose outcome still describes the fabric.
    awaited_job: Option<u64>,
    /// A job can only find something new after a new sample.
    next_job: Moment,
    /// Why the fleet is to be at full power, if it is.
    restoring: Option<String>,
    /// When a restore that found no safe order tries again.
    blocked_until: Option<Moment>,
    /// When a link last finished a change.
    last_settled: Option<Moment>,
    observing: bool,
    stagger_slots: u32,
}

/// What the controller asks of the reconciler.
#[derive(Debug)]
pub struct Directives {
    /// Why the fleet must be at full power, if it must.
    pub full_power: Option<String>,
    /// Plan, and change nothing once at full power.
    pub observe: bool,
    /// No saving before this.
    pub rest_until: Moment,
    /// The id for a job, if none is running.
    pub free_job: Option<u64>,
}

impl Reconciler {
    /// Takes over whatever the agents hold. Fails if their routes do not fit together.
    pub fn new(scope: Scope, context: &mut Context) -> Result<Self, &'static str> {
        scope.nodes().for_each(|node| context.peers[node.index()].adopt_desired_states());
        let fsms = fsms_of(&scope, context);
        let mut fabric = Fabric::new(scope.network.clone(), &scope.pairs);
        let arcs = arcs_by_port(context.peers, &fabric, &fsms);
        for node in scope.nodes() {
            for &Route { key, port } in context.peers[node.index()].report.routes.iter().flatten() {
                let arc = port.and_then(|port| *arcs[node.index()].get(usize::from(port))?);
                let (flow, arc) =
                    fabric.find_flow(key.to, key.from).zip(arc).ok_or("the agents hold unknown routes")?;
                fabric.flows[flow].table.set(node, Some(arc));
            }
        }
        if !fabric.flows.iter().all(|flow| flow.table.is_closed(flow.to, &fabric.graph)) {
            return Err("the agents' routes do not fit together");
        }
        let mut reconciler = Self {
            edges: fsms[fabric.links.len()..].iter().map(|_| Edge::new(context)).collect(),
            moves: Moves::default(),
            telemetry: Telemetry::new(&scope, context.settings),
            planner: Planning::new(),
            running: None,
            needs_new_round: true,
            routes_cross_down_link: true,
            rerouting_failed: vec![false; fabric.links.len()],
            awaited_job: None,
            next_job: context.now.moment,
            restoring: None,
            blocked_until: None,
            last_settled: None,
            observing: true,
            stagger_slots: stagger_slots(&scope.network).into_iter().max().unwrap_or(0),
            scope,
            fabric,
            fsms,
        };
        reconciler.refresh_fabric(context);
        reconciler.telemetry.load_native_routes(context.peers, &mut reconciler.fabric, &reconciler.fsms);
        if !reconciler.fabric.keeps_sleep_rule() {
            reconciler.planner.check_soon();
        }
        Ok(reconciler)
    }

    /// Takes in the latest reports, and orders whatever is safe and called for.
    pub fn step(&mut self, context: &mut Context, directives: &Directives) -> Option<Job> {
        let lost = self.follow_reports(context);
        self.choose_mode(context, directives);
        let estimated = !self.moves.is_active(&self.fabric)
            && self.telemetry.estimate(context, &self.scope, &self.fabric, &self.fsms);
        if !self.observing {
            self.answer_losses(context, &lost);
            self.answer_congestion(context, estimated);
            self.restore(context);
            self.run_rounds(context);
        }
        let may_save = self.may_save(context, directives);
        let idle = self.running.is_none() && !self.is_busy() && self.restoring.is_none();
        let has_news = self.telemetry.first_estimate.is_some() && context.now.moment >= self.next_job;
        let ready = idle && directives.free_job.is_some() && has_news;
        let saving_is_due = ready && may_save && self.planner.is_saving_due(context);
        self.steer_edges(context, saving_is_due);
        self.share_plan(context);

        let id = directives.free_job.filter(|_| ready)?;
        // The plan starts from where the changes that are still under way will end.
        self.fabric.links.iter_mut().zip(&self.fsms).for_each(|(view, fsm)| view.level = fsm.destination());
        let job = self.planner.job(context, (&self.scope, &self.fabric, &self.fsms), &self.telemetry, saving_is_due);
        self.refresh_fabric(context);
        let mut job = job?;
        (job.id, self.awaited_job) = (id, Some(id));
        self.next_job = context.now.moment + context.settings.schedule.sample / 2;
        Some(job)
    }

    pub fn solved(&mut self, context: &mut Context, outcome: Outcome) {
        if self.awaited_job.take() != Some(outcome.id) {
            self.planner.check_soon();
            return;
        }
        self.planner.accept(&outcome);
        if self.observing {
            return;
        }
        outcome.skipped.iter().for_each(|&link| self.note_skipped(context, link));
        match (outcome.target, outcome.fault) {
            (Some(target), Some(fault)) => self.start(Purpose::Carry, target, fault),
            (Some(target), None) => self.start(Purpose::Save, target, "the forecast traffic needs no more".into()),
            (None, _) => {}
        }
    }

    /// The latest estimate, with its margin.
    pub fn demands(&self) -> Vec<Demand> {
        let demand = |(&(from, to), &rate)| Demand { from, to, rate: BitRate::from_f64(rate) };
        self.scope.pairs.iter().zip(&self.telemetry.traffic.rates).map(demand).collect()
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

    /// Books confirmed routes and link states. Returns the links that have just been lost.
    fn follow_reports(&mut self, context: &mut Context) -> Vec<LinkId> {
        let (now, moving) = (context.now.moment, self.moves.count());
        if self.moves.advance(context, &self.scope, &mut self.fabric, &self.fsms) {
            self.telemetry.routes_changed(now);
        }
        self.needs_new_round |= self.moves.count() != moving;
        let mut lost = Vec::new();
        for (index, fsm) in self.fsms.iter_mut().enumerate() {
            let event = fsm.update(context, &self.fabric, self.routes_cross_down_link);
            if let Some(event) = event.filter(|_| index < self.fabric.links.len()) {
                self.needs_new_round = true;
                match (event, &mut self.running) {
                    (LinkEvent::Lost, _) => lost.push(LinkId::new(index)),
                    (LinkEvent::Settled, _) => (self.last_settled, self.rerouting_failed[index]) = (Some(now), false),
                    (LinkEvent::Failed, Some(running)) => running.give_up_on(LinkId::new(index), fsm),
                    (LinkEvent::Failed, None) => {}
                }
            }
        }
        self.refresh_fabric(context);
        self.telemetry.follow_native_routes(context, &mut self.fabric, &self.fsms);
        lost
    }

    fn refresh_fabric(&mut self, context: &Context) {
        self.fabric.links.iter_mut().zip(&self.fsms).for_each(|(view, fsm)| *view = fsm.view(context));
        for node in self.scope.nodes() {
            let lagging = context.is_lagging(node);
            self.needs_new_round |= std::mem::replace(&mut self.fabric.lagging[node.index()], lagging) != lagging;
        }
    }

    /// Decides between saving, restoring and merely observing.
    fn choose_mode(&mut self, context: &mut Context, directives: &Directives) {
        let (now, settings) = (context.now, context.settings);
        let closed = || !settings.stability.allows_saving(now.wall, self.restore_time(settings));
        let restoring = (directives.full_power.clone())
            .or_else(|| self.telemetry.staleness(now.moment, settings).map(|gap| format!("telemetry is stale: {gap}")))
            .or_else(|| closed().then(|| "outside the windows for saving".into()));
        self.observing = directives.observe && self.is_at_full_power(context.peers);
        let restoring =
            restoring.or_else(|| (directives.observe && !self.observing).then(|| "the mode is observe".into()));
        if restoring.is_some() != self.restoring.is_some() {
            match &restoring {
                Some(reason) => tracing::info!(reason, "keeping the fleet at full power"),
                None => tracing::info!("saving may resume"),
            }
            self.interrupt(context, |_| true);
            (self.blocked_until, self.planner.planned) = (None, None);
        }
        self.restoring = restoring;
    }

    fn may_save(&self, context: &Context, directives: &Directives) -> bool {
        let (now, settings) = (context.now, context.settings);
        let learned = self.telemetry.first_estimate.is_some_and(|first| now.moment >= first + settings.schedule.learn);
        learned
            && now.moment >= directives.rest_until
            && settings.stability.allows_saving(now.wall, self.restore_time(settings).saturating_mul(2))
    }

    /// Ample time for an orderly return to full power.
    fn restore_time(&self, settings: &Settings) -> Duration {
        let retrain = self.scope.network.profiles.iter().map(|profile| profile.retrain).max().unwrap_or_default();
        let round =
            [retrain, settings.schedule.sample.saturating_mul(4), settings.safety.verify, settings.safety.settle];
        round.into_iter().fold(Duration::ZERO, Duration::saturating_add).saturating_mul(2 * self.stagger_slots + 2)
    }

    /// Whether the last round has work in flight that is worth waiting for.
    fn is_busy(&self) -> bool {
        self.moves.is_active(&self.fabric)
            || self.fabric.network.link_ids().zip(&self.fsms).any(|(link, fsm)| {
                let awaited = matches!(&fsm.state, State::Changing(step) if step.in_round && !step.is_evacuating());
                awaited && !self.fabric.has_lagging_end(link)
            })
    }

    fn steer_edges(&mut self, context: &mut Context, saving_is_due: bool) {
        let goal = match &self.restoring {
            _ if self.observing => EdgeGoal::Observe,
            Some(reason) => EdgeGoal::Restore(reason),
            None if saving_is_due => EdgeGoal::SlowDown,
            None => EdgeGoal::SpeedUp,
        };
        for (edge, fsm) in self.edges.iter_mut().zip(&mut self.fsms[self.fabric.links.len()..]) {
            fsm.reset_if_down(context, || false);
            edge.steer(context, fsm, &self.fabric, goal);
        }
    }
}
