//! Which agents the controller leads, and what follows when one of them goes.
//!
//! Steered routes depend on each other across the fleet, so the loss of any agent ends every session. Under `native`
//! an agent holds only its own ports, and the others go on without it. One that joins moves no link under either.

use super::history::backoff;
use super::native::Native;
use super::peer::Peer;
use super::reconciler::{Activity, Directives, Reconciler};
use super::scope::{Agreement, Scope};
use super::steered::Steered;
use super::{Controller, Now};
use crate::model::{Attachment, NodeId};
use crate::planner::Job;
use crate::protocol::messages::{AgentState, DesiredState};
use crate::protocol::settings::Mode;

impl Controller {
    /// Hands over to a reconciler once the agents have told what they hold, or gives up on what they hold.
    pub(super) fn wait(&mut self, now: Now) {
        let (membership, settings) = (&self.membership, &self.settings);
        let members = self.agreement_now(now).members;
        let ready = membership.ready(self.epoch, now.moment, settings);
        let overdue = now.moment.since(self.waiting_since) > settings.lease();
        let all_ready = members.iter().enumerate().all(|(node, &member)| !member || ready.contains(&NodeId::new(node)));
        if !ready.is_empty() && (all_ready || (self.is_native && overdue)) {
            return self.take_charge(now, &ready);
        }
        if overdue && self.can_steer_with(now, &ready) {
            let missing = self.network.node_ids().filter(|node| ready.binary_search(node).is_err());
            missing.for_each(|node| self.membership.peers[node.index()].last_fit = None);
            return self.take_charge(now, &ready);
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
        let needs_other_scope = self.follow_agreement(now);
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
            None => needs_other_scope.then(|| "an agent has a network file that the routes do not fit".into()),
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
        let activity = reconciler.activity();
        let (is_idle, is_blocked) = (activity == Activity::Idle, activity == Activity::Blocked);
        reconciler.shared_mut().steer_bundles(&mut context, &directives, is_idle, is_blocked);
        let shared = reconciler.shared();
        // Members that are waking may yet open a way.
        let is_blocked = is_blocked && !shared.awaits_members(context.peers);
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

    fn take_charge(&mut self, now: Now, ready: &[NodeId]) {
        let agreement = self.agreement_now(now);
        for node in ready {
            let peer = &mut self.membership.peers[node.index()];
            if agreement.members[node.index()] {
                peer.adopt_desired_states();
            } else if peer.report.holds_state() {
                peer.release();
            }
        }
        let reconciler: Result<Box<dyn Reconciler>, _> = if self.is_native {
            let scope = Scope::native(&self.network, self.settings.demand.source);
            Ok(Box::new(Native::new(scope, &mut self.parts(now).1)))
        } else {
            let scope = Scope::steered(&self.network, self.agreement.insert(agreement));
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

    /// Under `native`, agents need not agree on anything to be members.
    fn agreement_now(&self, now: Now) -> Agreement {
        let peers = if self.is_native { &[] } else { &self.membership.peers[..] };
        Agreement::among(&self.network, self.membership.members(now.moment, &self.settings), peers)
    }

    /// Whether the fleet is saving, and none of that involves the agents that are missing, such as a new node's.
    fn can_steer_with(&self, now: Now, ready: &[NodeId]) -> bool {
        let is_ready = |node: NodeId| ready.binary_search(&node).is_ok();
        let is_self_contained = self.network.node_ids().zip(&self.membership.peers).all(|(node, peer)| {
            let mut changed =
                peer.ports.iter().zip(&peer.report.ports).filter(|it| it.1.desired != DesiredState::default());
            match is_ready(node) {
                true => changed.all(|(port, _)| match port.spec.attachment {
                    Attachment::Link(arc) => is_ready(self.network.head(arc)) || port.spec.allow_outage,
                    Attachment::Edge => true,
                }),
                false => peer.is_silent(now.moment, self.settings.lease()) || !peer.report.holds_state(),
            }
        });
        !ready.is_empty() && is_self_contained && self.membership.hold_state(now.moment, &self.settings)
    }

    /// When nodes or links can be added to a steered scope, the fleet is taken over afresh as it is.
    /// True if the scope has to change in another way, which takes a return to full power.
    fn follow_agreement(&mut self, now: Now) -> bool {
        let (Some(reconciler), Some(present)) = (&self.reconciler, &self.agreement) else { return false };
        let wanted = self.agreement_now(now);
        if wanted == *present || !wanted.includes(present) {
            return wanted != *present;
        }
        let (peers, ready) = (&self.membership.peers, self.membership.ready(self.epoch, now.moment, &self.settings));
        let is_there = |node: NodeId| match &peers[node.index()] {
            peer if peer.is_led() => !peer.is_lagging(now.moment, self.settings.patience()),
            _ => !wanted.members[node.index()] || ready.binary_search(&node).is_ok(),
        };
        let is_idle = reconciler.activity() == Activity::Idle && self.stop.is_none();
        if !is_idle || !self.network.node_ids().all(is_there) {
            return false;
        }
        if !Scope::steered(&self.network, &wanted).has_pairs_of(&reconciler.shared().scope) {
            return true;
        }
        tracing::info!("more nodes or links can be steered; taking the fleet over as it is");
        self.membership.peers.iter_mut().for_each(Peer::ask_for_all);
        (self.reconciler, self.waiting_since) = (None, now.moment);
        false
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
        let is_leaving = |peer: &&mut Peer| peer.report.agent_state == AgentState::Leaving && peer.adopted.is_none();
        if self.reconciler.is_some() {
            self.membership.peers.iter_mut().filter(is_leaving).for_each(Peer::release);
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
