//! The reconciler for `per_destination` and `per_pair`: it steers traffic on routes of its own.

mod daemon_routes;
mod emergency;
mod moves;
mod planning;
mod restore;
mod rounds;
mod saturation;
mod transit;
mod way_up;

use self::moves::Moves;
use self::planning::Planning;
use self::rounds::{Purpose, Running};
use self::transit::Transit;
use self::way_up::Waits;
use super::context::Context;
use super::link_fsm::{LinkEvent, LinkFsm, State};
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
    /// Whether some route may cross a link that is down, or a router that refuses transit.
    needs_repair: bool,
    /// By link: rerouting was tried at this rate and did not end the saturation, so next time the link speeds up.
    rerouting_failed: Vec<bool>,
    saturated_at_top: Vec<LinkId>,
    /// While slowed links drop traffic: when all links speed up for it. Never, once they have been told to.
    drops_overdue_at: Option<Moment>,
    /// After speed-ups have found no way, a steep rise asks for none before this.
    next_answer_to_rise: Moment,
    waits: Waits,
    transit: Transit,
    /// The costs in force when the fabric last took the routing daemon's routes.
    daemon_costs: Vec<Option<u32>>,
    /// When a link last finished a change. An earlier controller's may have finished just before the takeover.
    last_settled: Moment,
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
            needs_repair: true,
            rerouting_failed: vec![false; fabric.links.len()],
            saturated_at_top: Vec::new(),
            drops_overdue_at: None,
            next_answer_to_rise: Moment(0),
            waits: Waits::new(fabric.links.len()),
            transit: Transit::new(fabric),
            daemon_costs: Vec::new(),
            last_settled: context.now.moment,
            shared,
        };
        steered.load_daemon_routes(context.peers);
        steered.planner.check_soon();
        Ok(steered)
    }

    /// Books confirmed routes and link states. Returns what has just been lost, if anything.
    fn follow_reports(&mut self, context: &mut Context, directives: &Directives) -> Option<String> {
        self.judge_links_by_routes(context.peers, directives);
        let (now, moving, shared) = (context.now.moment, self.moves.count(), &mut self.shared);
        if self.moves.advance(context, &shared.scope, &mut shared.fabric, &shared.fsms) {
            shared.telemetry.routes_changed(now);
        }
        self.needs_new_round |= self.moves.count() != moving;
        let mut loss = None;
        for (link, event) in shared.update_links(context, self.needs_repair) {
            let fsm = &shared.fsms[link.index()];
            self.needs_new_round = true;
            self.planner.last_search.forget();
            match event {
                LinkEvent::Lost => loss = loss.or_else(|| Some(format!("{} was lost", fsm.name))),
                LinkEvent::Settled => (self.last_settled, self.rerouting_failed[link.index()]) = (now, false),
                LinkEvent::Failed => {
                    self.running.iter_mut().for_each(|running| running.give_up_on(link, fsm));
                }
            }
        }
        self.refresh_fabric(context);
        self.follow_daemon_routes(context);
        loss.or(self.follow_transit(context)).or(self.follow_prefixes(context.peers))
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
        let loss = self.follow_reports(context, directives);
        if self.shared.choose_mode(context, directives) {
            self.interrupt(context, |_| true);
            self.waits.end_restore();
        }
        let pairs = self.shared.scope.pairs.len();
        let estimated = !self.moves.is_active(&self.shared.fabric)
            && self.shared.estimate(context, |fabric| routing(fabric, pairs));
        if !self.shared.observing {
            loss.into_iter().for_each(|reason| self.answer_loss(context, reason));
            self.repair(context);
            self.answer_congestion(context, estimated);
            self.restore(context);
            self.end_long_waits(context);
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
        let is_forbidden = |fsm: &LinkFsm| fsm.is_ready() && fsm.forbidden(context.peers, fsm.level).is_some();
        let check = (self.planner.take_check() || fsms[..fabric.links.len()].iter().any(is_forbidden)) && is_steering;
        let saving = saving_is_due && self.planner.last_search.may_find_saving(context, &self.shared);
        if !saving && !check {
            return None;
        }
        self.load_daemon_routes(context.peers);
        let mut job = self.shared.job(context, directives, saving)?;
        self.planner.last_search.begin(&job);
        // A plan that may only add capacity is soon followed by one that undoes part of it.
        if self.shared.may_save(context, directives) {
            job.may_slow = self.shared.may_slow(context);
        }
        Some(job)
    }

    fn solved(&mut self, context: &mut Context, outcome: Outcome) {
        if !self.shared.accept(&outcome) {
            return self.planner.network_changed();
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
            _ if self.waits.is_restore_blocked() => Activity::Blocked,
            Some(running) if running.has_begun => Activity::RollingOut(&running.reason),
            _ => Activity::Idle,
        }
    }
}
