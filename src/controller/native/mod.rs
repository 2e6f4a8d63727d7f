//! The reconciler for `native`: it installs no route, and chooses which links the routing daemon may use, and how fast.

mod next_hops;
mod planning;
mod relief;
mod reversals;
mod rounds;

use self::next_hops::NextHopCheck;
use self::planning::Planning;
use self::reversals::Reversals;
use self::rounds::{Purpose, Running};
use super::context::Context;
use super::link_fsm::{LinkEvent, LinkFsm};
use super::reconciler::{Activity, Directives, Reconciler, Shared};
use super::scope::Scope;
use crate::model::{LinkId, Moment};
use crate::planner::{Job, Outcome};
use crate::rollout::native::Rollout;
use crate::rollout::{Fabric, LinkView};

#[derive(Debug)]
pub struct Native {
    shared: Shared,
    planning: Planning,
    next_hops: NextHopCheck,
    reversals: Reversals,
    running: Option<Running>,
    /// Of the round that is under way.
    round_began: Option<Moment>,
    /// Since when links that must speed up have had no safe order.
    blocked_since: Option<Moment>,
    /// The routers that refused transit at the last step.
    no_transit: Vec<bool>,
}

impl Native {
    pub fn new(scope: Scope, context: &mut Context) -> Self {
        let fabric = Fabric::new(scope.network.clone(), &[]);
        Self {
            planning: Planning::default(),
            next_hops: NextHopCheck::new(fabric.links.len()),
            reversals: Reversals::new(fabric.links.len()),
            running: None,
            round_began: None,
            blocked_since: None,
            no_transit: fabric.no_transit.clone(),
            shared: Shared::new(scope, fabric, context),
        }
    }

    fn links(&self) -> &[LinkFsm] {
        &self.shared.fsms[..self.shared.fabric.links.len()]
    }

    /// Books the links' states. Whatever the routing daemon or an agent has changed calls for a check of the plan.
    fn follow_reports(&mut self, context: &mut Context, directives: &Directives) {
        let before = self.shared.fabric.links.clone();
        let events = self.shared.update_links(context, false);
        self.check_next_hops(context);
        self.leave_links_alone(context, directives);
        self.shared.refresh_fabric(context);
        let fabric = &self.shared.fabric;
        let is_news = |(old, new): (&LinkView, &LinkView)| {
            old.cost != new.cost || old.allowed.contains(old.level) != new.allowed.contains(new.level)
        };
        let mut has_less_room = self.no_transit != fabric.no_transit
            || before.iter().zip(&fabric.links).any(|(old, new)| old.cost != new.cost);
        self.no_transit.clone_from(&fabric.no_transit);
        if before.iter().zip(&fabric.links).any(is_news) {
            self.planning.check_soon();
        }
        for (link, event) in events {
            has_less_room |= event == LinkEvent::Lost;
            context.totals.emergencies +=
                u64::from(event == LinkEvent::Lost && !self.shared.is_at_full_power(context.peers));
            match &mut self.running {
                Some(running) if event == LinkEvent::Failed => {
                    running.give_up_on(link, &self.shared.fsms[link.index()])
                }
                Some(running) if running.has_in_round(link) => {}
                _ => self.planning.check_soon(),
            }
        }
        if has_less_room {
            // The drains that are under way were found safe in another network.
            self.interrupt(context, |_| true);
        }
        if self.shared.is_converging() || self.shared.costs_changed == context.now.moment {
            self.shared.telemetry.routes_changed(context.now.moment);
        }
    }

    /// Says of each link and edge port whether it must be at its top rate, and why.
    fn leave_links_alone(&mut self, context: &mut Context, directives: &Directives) {
        let (network, is_applying) = (self.shared.scope.network.clone(), !directives.observe);
        let quick_way = self.shared.quick_way_time(context.settings);
        for (index, fsm) in self.shared.fsms.iter_mut().enumerate() {
            let is_link = index < network.links.len();
            let peer = |side: usize| &context.peers[fsm.ends[side].node.index()];
            let leaving = fsm.ends.iter().find(|end| directives.leaving.contains(&end.node));
            fsm.left_alone = if let Some(end) = leaving {
                Some(format!("the agent of {} is stopping", network.node(end.node).name))
            } else if !is_link {
                None
            } else if is_applying && !(peer(0).report.has_hook && peer(1).report.has_hook) && !fsm.allows_outage() {
                Some("its agents have no way to drain it: set `routing` or the drain hooks".into())
            } else if peer(0).desired(fsm.ends[0].port).setting != peer(1).desired(fsm.ends[1].port).setting {
                Some("one of its ends has been restored".into())
            } else {
                self.next_hops.distrust(LinkId::new(index), context.now.moment)
            };
            fsm.abandon(context, quick_way);
            if is_link {
                fsm.reset_if_down(context, || false);
            }
        }
    }

    /// The agent of a node has gone, and may soon be back. Saving around its links now would have to be undone then.
    fn awaits_agent(&self, context: &Context, directives: &Directives) -> bool {
        let is_awaited = |peer: &super::peer::Peer| {
            !peer.is_led()
                && context.now.moment.since(peer.last_fit.unwrap_or_default()) <= context.settings.safety.absent_after
        };
        !directives.leaving.is_empty() || self.shared.scope.nodes().any(|node| is_awaited(&context.peers[node.index()]))
    }
}

impl Reconciler for Native {
    fn shared(&self) -> &Shared {
        &self.shared
    }

    fn shared_mut(&mut self) -> &mut Shared {
        &mut self.shared
    }

    fn step(&mut self, context: &mut Context, directives: &Directives) -> Option<Job> {
        self.follow_reports(context, directives);
        let mode_changed = self.shared.choose_mode(context, directives);
        let awaits_agent = self.awaits_agent(context, directives);
        if mode_changed || (awaits_agent && self.is_saving()) {
            self.interrupt(context, |fsm| mode_changed || fsm.destination() < fsm.level);
        }
        if self.shared.estimate_by_costs(context) {
            self.planning.watch(context, &self.shared);
        }
        if !self.shared.observing {
            self.answer_saturation(context);
            self.run_rounds(context);
        }
        let ready = self.shared.can_plan(context, directives) && !self.is_in_round(context);
        let may_save = self.shared.restoring.is_none() && !awaits_agent && self.next_hops.is_settled();
        let saving_is_due =
            ready && may_save && self.running.is_none() && self.shared.is_saving_due(context, directives);
        self.shared.steer_edges(context, saving_is_due);
        self.shared.share_plan(context);
        // A check in the middle of a saving decides anew what is left of that.
        let saving =
            self.is_saving() || (saving_is_due && self.planning.last_search.may_find_saving(context, &self.shared));
        let is_wanted = self.planning.wants_check() || (saving && saving_is_due);
        if !ready || !is_wanted || self.running.as_ref().is_some_and(|running| running.purpose == Purpose::Relieve) {
            return None;
        }
        let mut job = self.shared.job(context, directives, saving)?;
        self.planning.begin(&job);
        job.may_slow
            .iter_mut()
            .zip(self.reversals.held(context.now.moment))
            .for_each(|(may, is_held)| *may &= !is_held);
        Some(job)
    }

    fn solved(&mut self, context: &mut Context, outcome: Outcome) {
        if !self.shared.accept(&outcome) {
            return self.planning.check_soon();
        }
        self.planning.allow_growth(outcome.room);
        self.shared.uncovered_cuts = outcome.uncovered_cuts;
        if outcome.target.is_some() && !self.shared.observing {
            self.planning.last_search.forget();
        }
        if self.shared.observing || self.shared.restoring.is_some() {
            return;
        }
        outcome.skipped.iter().for_each(|&link| self.shared.note_skipped(context, link));
        match (outcome.target, outcome.fault) {
            (Some(target), Some(fault)) => self.start(Purpose::Carry, target.levels, fault),
            (Some(target), None) => {
                self.start(Purpose::Save, target.levels, "the forecast traffic needs no more".into())
            }
            (None, _) => {
                // What is left of a rollout is not needed after all, which is not the same as being skipped.
                self.running.iter_mut().for_each(|running| running.rollout = Rollout::new(outcome.levels.clone()));
                self.finish(context)
            }
        }
    }

    fn activity(&self) -> Activity<'_> {
        match &self.running {
            Some(_) if self.blocked_since.is_some() => Activity::Blocked,
            Some(running) if running.has_begun => Activity::RollingOut(&running.reason),
            _ => Activity::Idle,
        }
    }
}
