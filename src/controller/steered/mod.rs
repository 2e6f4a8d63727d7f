//! The reconciler for `per_destination` and `per_pair`: it steers traffic on routes of its own.

mod daemon_routes;
mod emergency;
mod moves;
mod planning;
mod restore;
mod rounds;
mod saturation;

use self::moves::Moves;
use self::planning::Planning;
use self::rounds::{Purpose, Running};
use super::context::Context;
use super::link_fsm::{LinkEvent, State};
use super::reconciler::{Activity, Directives, Reconciler, Shared};
use super::scope::Scope;
use crate::model::{LinkId, Moment};
use crate::planner::{Job, Outcome};
use crate::protocol::messages::Route;
use crate::rollout::Fabric;
use crate::rollout::steered::routing;

#[derive(Debug)]
pub struct Steered {
    shared: Shared,
    moves: Moves,
    planner: Planning,
    running: Option<Running>,
    needs_new_round: bool,
    routes_cross_down_link: bool,
    /// By link: rerouting was tried at this rate and did not end the saturation, so next time the link speeds up.
    rerouting_failed: Vec<bool>,
    /// When a restore that found no safe order tries again.
    blocked_until: Option<Moment>,
    /// When a link last finished a change.
    last_settled: Option<Moment>,
}

impl Steered {
    /// Takes over whatever the agents hold. Fails if their routes do not fit together.
    pub fn new(scope: Scope, context: &mut Context) -> Result<Self, &'static str> {
        let fabric = Fabric::new(scope.network.clone(), &scope.pairs);
        let mut shared = Shared::new(scope, fabric, context);
        let arcs = shared.arcs_by_port(context.peers);
        let Shared { scope, fabric, .. } = &mut shared;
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
        let mut steered = Self {
            moves: Moves::default(),
            planner: Planning::new(),
            running: None,
            needs_new_round: true,
            routes_cross_down_link: true,
            rerouting_failed: vec![false; fabric.links.len()],
            blocked_until: None,
            last_settled: None,
            shared,
        };
        steered.load_daemon_routes(context.peers);
        if !steered.shared.fabric.keeps_sleep_rule() {
            steered.planner.check_soon();
        }
        Ok(steered)
    }

    /// Books confirmed routes and link states. Returns the links that have just been lost.
    fn follow_reports(&mut self, context: &mut Context) -> Vec<LinkId> {
        let (now, moving, shared) = (context.now.moment, self.moves.count(), &mut self.shared);
        if self.moves.advance(context, &shared.scope, &mut shared.fabric, &shared.fsms) {
            shared.telemetry.routes_changed(now);
        }
        self.needs_new_round |= self.moves.count() != moving;
        let mut lost = Vec::new();
        for (link, event) in shared.update_links(context, self.routes_cross_down_link) {
            self.needs_new_round = true;
            match (event, &mut self.running) {
                (LinkEvent::Lost, _) => lost.push(link),
                (LinkEvent::Settled, _) => {
                    (self.last_settled, self.rerouting_failed[link.index()]) = (Some(now), false)
                }
                (LinkEvent::Failed, Some(running)) => running.give_up_on(link, &shared.fsms[link.index()]),
                (LinkEvent::Failed, None) => {}
            }
        }
        self.refresh_fabric(context);
        self.follow_daemon_routes(context);
        lost
    }

    fn refresh_fabric(&mut self, context: &Context) {
        self.needs_new_round |= self.shared.refresh_fabric(context);
    }

    /// Whether the last round has work in flight that is worth waiting for.
    fn is_busy(&self) -> bool {
        self.moves.is_active(&self.shared.fabric)
            || self.shared.fabric.network.link_ids().zip(&self.shared.fsms).any(|(link, fsm)| {
                let awaited = matches!(&fsm.state, State::Changing(step) if step.in_round && !step.is_evacuating());
                awaited && !self.shared.fabric.has_lagging_end(link)
            })
    }
}

impl Reconciler for Steered {
    fn shared(&self) -> &Shared {
        &self.shared
    }

    fn shared_mut(&mut self) -> &mut Shared {
        &mut self.shared
    }

    fn step(&mut self, context: &mut Context, directives: &Directives) -> Option<Job> {
        let lost = self.follow_reports(context);
        if self.shared.choose_mode(context, directives) {
            self.interrupt(context, |_| true);
            self.blocked_until = None;
        }
        let pairs = self.shared.scope.pairs.len();
        let estimated = !self.moves.is_active(&self.shared.fabric)
            && self.shared.estimate(context, |fabric| routing(fabric, pairs));
        if !self.shared.observing {
            self.answer_losses(context, &lost);
            self.answer_congestion(context, estimated);
            self.restore(context);
            self.run_rounds(context);
        }
        let idle = self.running.is_none() && !self.is_busy() && self.shared.restoring.is_none();
        let ready = idle && self.shared.can_plan(context, directives);
        let saving_is_due = ready && self.shared.is_saving_due(context, directives);
        self.shared.steer_edges(context, saving_is_due);
        self.shared.share_plan(context);
        if !ready {
            return None;
        }
        let (fabric, fsms) = (&self.shared.fabric, &self.shared.fsms);
        let is_steering = fabric.network.link_ids().any(|link| fsms[link.index()].destination() < fabric.top(link))
            || fabric.flows.iter().any(|flow| !flow.table.is_empty());
        let check = self.planner.take_check() && is_steering;
        (saving_is_due || check).then(|| self.shared.job(context, directives, saving_is_due))?
    }

    fn solved(&mut self, context: &mut Context, outcome: Outcome) {
        if !self.shared.accept(&outcome) {
            return self.planner.check_soon();
        }
        self.planner.accept(&outcome);
        if self.shared.observing {
            return;
        }
        outcome.skipped.iter().for_each(|&link| self.shared.note_skipped(context, link));
        match (outcome.target, outcome.fault) {
            (Some(target), Some(fault)) => self.start(Purpose::Carry, target, fault),
            (Some(target), None) => self.start(Purpose::Save, target, "the forecast traffic needs no more".into()),
            (None, _) => {}
        }
    }

    fn activity(&self) -> Activity<'_> {
        match &self.running {
            _ if self.blocked_until.is_some() => Activity::Blocked,
            Some(running) if running.has_begun => Activity::RollingOut(&running.reason),
            _ => Activity::Idle,
        }
    }
}
