//! Which agents the controller leads, and what follows when one of them goes.
//!
//! Steered routes depend on each other across the fleet, so the loss of any agent ends every session. Under `native`
//! an agent holds only its own ports, and the others go on without it.

use super::history::backoff;
use super::native::Native;
use super::reconciler::{Activity, Directives, Reconciler};
use super::scope::Scope;
use super::steered::Steered;
use super::{Controller, Now};
use crate::model::NodeId;
use crate::planner::Job;
use crate::protocol::messages::AgentState;
use crate::protocol::settings::Mode;

impl Controller {
    /// Hands over to a reconciler once the agents have told what they hold, or gives up on what they hold.
    pub(super) fn wait(&mut self, now: Now) {
        let (membership, settings) = (&self.membership, &self.settings);
        let members = membership.members(now.moment, settings);
        let ready = membership.ready(self.epoch, now.moment, settings);
        let overdue = now.moment.since(self.waiting_since) > settings.lease();
        let all_ready = members.iter().enumerate().all(|(node, &member)| !member || ready.contains(&NodeId::new(node)));
        if !ready.is_empty() && (all_ready || (self.is_native && overdue)) {
            return self.take_charge(now, &ready, members);
        }
        let any_in = |state| {
            membership.present(now.moment, settings).any(|peer| peer.report.agent_state == state && !peer.is_ended())
        };
        if membership.hold_state(now.moment, settings) {
            if overdue || (any_in(AgentState::FailingSafe) && !self.is_native) {
                self.release(now.moment, "an agent is missing, or has dropped its state");
            }
        } else if self.stop.is_some() {
            self.release_for_good(now.moment, "the controller is stopping");
        } else if any_in(AgentState::Leaving) {
            self.release(now.moment, "an agent is stopping");
        }
    }

    /// One step of the reconciler, with the agents that can still be relied on.
    pub(super) fn reconcile(&mut self, now: Now) -> Option<Job> {
        self.follow_agents(now);
        let scope = &self.reconciler.as_ref()?.shared().scope;
        let in_state = |state| {
            let peers = &self.membership.peers;
            scope
                .nodes()
                .filter(move |node| peers[node.index()].is_led() && peers[node.index()].report.agent_state == state)
        };
        let leaving: Vec<_> = in_state(AgentState::Leaving).collect();
        // Why every session is to end, once the fleet is at full power.
        let handover = match leaving.first() {
            _ if self.stop.is_some() => Some("the controller is stopping".to_owned()),
            _ if self.is_native => None,
            Some(&node) => Some(format!("the agent of {} is stopping", self.network.node(node).name)),
            None => (self.membership.members(now.moment, &self.settings) != scope.members)
                .then(|| "an agent has returned".into()),
        };
        let directives = Directives {
            full_power: handover.clone().or_else(|| self.history.held().then(|| "held by an operator".into())),
            observe: self.settings.mode == Mode::Observe || in_state(AgentState::Observing).next().is_some(),
            rest_until: self.rest_until,
            free_job: (!self.is_solving).then_some(self.totals.solves),
            leaving,
        };
        let (Some(reconciler), mut context) = self.parts(now) else { return None };
        let job = reconciler.step(&mut context, &directives);
        let (shared, is_blocked) = (reconciler.shared(), reconciler.activity() == Activity::Blocked);
        for &node in directives.leaving.iter().filter(|_| shared.scope.is_native) {
            let mut own = shared.fsms.iter().filter(|fsm| fsm.ends.iter().any(|end| end.node == node));
            if is_blocked || own.all(|fsm| fsm.is_restored(context.peers) || !fsm.is_attached(context.peers)) {
                context.peers[node.index()].release();
            }
        }
        let can_hand_over = is_blocked || shared.has_restored_all_it_can(context.peers);
        self.is_solving |= job.is_some();
        match handover.filter(|_| can_hand_over) {
            Some(reason) if self.stop.is_some() => self.release_for_good(now.moment, &reason),
            Some(reason) => self.release(now.moment, &reason),
            None => {}
        }
        job
    }

    fn take_charge(&mut self, now: Now, ready: &[NodeId], members: Vec<bool>) {
        ready.iter().for_each(|node| self.membership.peers[node.index()].adopt_desired_states());
        let reconciler: Result<Box<dyn Reconciler>, _> = if self.is_native {
            let scope = Scope::native(&self.network, self.settings.demand.source);
            Ok(Box::new(Native::new(scope, &mut self.parts(now).1)))
        } else {
            let scope = Scope::steered(&self.network, members);
            Steered::new(scope, &mut self.parts(now).1).map(|steered| Box::new(steered) as _)
        };
        match reconciler {
            Ok(mut reconciler) => {
                tracing::info!(epoch = self.epoch, agents = ready.len(), "in charge of the fleet");
                self.demands.iter().for_each(|demands| reconciler.shared_mut().set_demands(demands));
                self.reconciler = Some(reconciler);
            }
            Err(cause) => self.release(now.moment, cause),
        }
    }

    /// Ends the sessions of agents that have failed, and under `native` takes over those that have returned.
    fn follow_agents(&mut self, now: Now) {
        while let Some((node, failure)) =
            self.reconciler.as_ref().and_then(|_| self.membership.failure(self.epoch, now.moment, &self.settings))
        {
            let (peer, name) = (&mut self.membership.peers[node.index()], &self.network.node(node).name);
            if peer.fault_since.is_some() {
                self.rest_until = now.moment + backoff(self.settings.safety.quarantine, self.route_faults);
                self.route_faults = self.route_faults.saturating_add(1);
            }
            let reason = format!("the agent of {name} {failure}");
            if !self.is_native {
                return self.release(now.moment, &reason);
            }
            tracing::warn!(reason, "its links return to full power");
            peer.release();
        }
        if self.is_native && self.reconciler.is_some() {
            for node in self.membership.ready(self.epoch, now.moment, &self.settings) {
                let peer = &mut self.membership.peers[node.index()];
                if !peer.is_led() {
                    tracing::info!(node = self.network.node(node).name, "an agent has joined");
                    peer.adopt_desired_states();
                }
            }
        }
    }
}
