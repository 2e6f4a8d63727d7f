//! One change of one link: evacuate, drain, retune, verify, return to service. Each phase waits for read-back.

use super::{LinkEvent, LinkFsm, State};
use crate::controller::context::Context;
use crate::model::{BitRate, Level, Moment};
use crate::protocol::messages::DesiredState;
use crate::protocol::messages::Drain;
use crate::protocol::status::LinkState;
use crate::rollout::Fabric;
use crate::routing::steered::{Flow, FlowId};

#[derive(Debug)]
pub struct Step {
    pub to: Level,
    /// Whether the next round waits for it. One left over from an interrupted rollout finishes in the background.
    pub in_round: bool,
    phase: Phase,
    /// When the phase began.
    since: Moment,
    /// Whether the routing daemon is told to avoid the link.
    drained: bool,
    rolling_back: bool,
}

#[derive(Debug)]
enum Phase {
    /// Until these flows have moved.
    Evacuating(Vec<FlowId>),
    /// For each end, on its own clock: since when it has had no route out of the port.
    Draining([Option<Moment>; 2]),
    Retuning,
    /// Until the undrain hook has run.
    Returning,
}

enum Progress {
    Waiting,
    Next(Phase),
    Done,
    Failed(String),
}

impl Step {
    /// For a link that was at this level before.
    pub fn link_state(&self, level: Level) -> LinkState {
        let is_called_off = matches!(self.phase, Phase::Returning) && self.to == level;
        if self.is_committed() && !is_called_off { LinkState::Retuning } else { LinkState::Draining }
    }

    /// Whether it waits only for routes.
    pub fn is_evacuating(&self) -> bool {
        matches!(self.phase, Phase::Evacuating(_))
    }

    /// Whether the ports have been told to change, so that there is no way back but another change.
    pub fn is_committed(&self) -> bool {
        matches!(self.phase, Phase::Retuning | Phase::Returning)
    }
}

impl LinkFsm {
    /// Starts a change, once the `after` flows have moved. With `outage` it skips the drain.
    pub fn begin(&mut self, context: &mut Context, to: Level, after: Vec<FlowId>, outage: bool, reason: &str) {
        reason.clone_into(&mut self.reason);
        let phase = if outage || !self.level.is_awake() { Phase::Retuning } else { Phase::Evacuating(after) };
        let since = context.now.moment;
        self.enter(context, Step { to, in_round: true, phase, since, drained: !outage, rolling_back: false });
    }

    /// Finishes, or takes back to the original settings, a change that an earlier controller began.
    pub(super) fn resume(&mut self, context: &mut Context) {
        self.reason = "the last controller was changing it".into();
        let drained = self.reports(context.peers).any(|port| port.desired.drain != Drain::Off);
        let (to, since) = (self.level, context.now.moment);
        self.enter(context, Step { to, in_round: false, phase: Phase::Retuning, since, drained, rolling_back: false });
    }

    /// Gives up a change that has not touched the ports yet, and lets any other finish in the background.
    pub fn cancel(&mut self, context: &mut Context) {
        match std::mem::replace(&mut self.state, State::Ready) {
            State::Changing(step) if step.is_committed() => {
                self.state = State::Changing(Step { in_round: false, ..step })
            }
            State::Changing(step) => {
                self.reason = "its change was called off".into();
                if !step.is_evacuating() {
                    self.enter(context, Step { to: self.level, in_round: false, phase: Phase::Returning, ..step });
                }
            }
            other => self.state = other,
        }
    }

    pub fn advance(&mut self, context: &mut Context, fabric: &Fabric, hurry: bool) -> Option<LinkEvent> {
        let State::Changing(mut step) = std::mem::replace(&mut self.state, State::Ready) else { return None };
        let now = context.now.moment;
        if self.ends.iter().any(|end| context.is_lagging(end.node)) {
            // Old reports prove nothing, and a slow agent is no fault of the port.
            self.state = State::Changing(Step { since: now, ..step });
            return None;
        }
        let progress = match &mut step.phase {
            Phase::Evacuating(flows) => {
                let is_on =
                    |flow: &Flow, link| flow.uses(link, &fabric.graph) || (flow.is_native() && flow.goal.is_some());
                flows.retain(|&flow| self.link.is_some_and(|link| is_on(&fabric.flows[flow], link)));
                if flows.is_empty() { Progress::Next(Phase::Draining([None; 2])) } else { Progress::Waiting }
            }
            Phase::Draining(clear_since) => {
                let insist = step.to > self.level && self.is_saturated(context.peers, fabric);
                self.check_drain(context, clear_since, step.since, insist)
            }
            Phase::Retuning => self.check_retune(context, &step, hurry && !self.level.is_awake() && step.to.is_awake()),
            Phase::Returning if self.is_fulfilled(context) => Progress::Done,
            Phase::Returning => Progress::Waiting,
        };
        match progress {
            Progress::Waiting => self.state = State::Changing(step),
            Progress::Next(phase) => self.enter(context, Step { phase, since: now, ..step }),
            Progress::Done => {
                self.level = step.to;
                if let Some(defect) = self.defect(context.peers) {
                    (self.state, self.reason) = (State::Down { since: now }, defect);
                    return Some(if step.rolling_back { LinkEvent::Settled } else { LinkEvent::Lost });
                }
                return Some(LinkEvent::Settled);
            }
            Progress::Failed(cause) => {
                self.roll_back(context, step, cause);
                return Some(LinkEvent::Failed);
            }
        }
        None
    }

    fn enter(&mut self, context: &mut Context, step: Step) {
        let setting = self.setting_of(step.to);
        match step.phase {
            Phase::Evacuating(_) => {}
            Phase::Draining(_) => {
                for end in &self.ends {
                    let peer = &mut context.peers[end.node.index()];
                    peer.want(end.port, DesiredState { drain: Drain::Full, ..peer.desired(end.port) });
                }
            }
            Phase::Retuning => {
                if step.to != self.level && !step.rolling_back {
                    let (from, to) = (self.describe(self.level), self.describe(step.to));
                    tracing::info!(link = self.name, from, to, reason = self.reason, "changing link");
                    context.history.note_change(&self.name, context.now.moment);
                    self.changes += 1;
                }
                self.order(
                    context.peers,
                    DesiredState { setting, drain: if step.drained { Drain::Full } else { Drain::Off } },
                );
            }
            Phase::Returning => self.order(context.peers, DesiredState { setting, drain: Drain::Off }),
        }
        self.state = State::Changing(step);
    }

    /// A link is drained when, at both ends, no route leaves by it and a whole sample since then was quiet.
    /// With `insist` it goes on after the timeout all the same: the link is losing traffic as it is.
    fn check_drain(
        &self,
        context: &Context,
        clear_since: &mut [Option<Moment>; 2],
        since: Moment,
        insist: bool,
    ) -> Progress {
        let safety = &context.settings.safety;
        if let Some(fault) =
            self.fault(context).or_else(|| self.miscabled(context.peers).map(|_| "it is miscabled".into()))
        {
            return Progress::Failed(fault);
        }
        let mut obstacle = None;
        for (end, clear_since) in self.ends.iter().zip(clear_since) {
            let peer = &context.peers[end.node.index()];
            let (report, port) = (&peer.report, &peer.report.ports[end.port]);
            let is_quiet = |rate: Option<BitRate>| rate.is_some_and(|rate| rate <= safety.quiet_rate);
            let route = if !peer.has_fulfilled(end.port) {
                Some("its drain hook did not finish")
            } else if port.state.control_path {
                Some("the way to the controller crosses it")
            } else {
                (report.has_hook && port.state.foreign_routes).then_some("the routing daemon still uses it")
            };
            *clear_since = route.is_none().then(|| clear_since.unwrap_or(report.at));
            let quiet =
                clear_since.is_some_and(|at| report.measured_from >= at) && is_quiet(port.rx) && is_quiet(port.tx);
            obstacle = obstacle.or(route).or((!quiet).then_some("its counters stayed up"));
        }
        let timeout = safety.drain_timeout.max(context.settings.schedule.sample.saturating_mul(4));
        match obstacle {
            Some(_) if context.now.moment.since(since) <= timeout => Progress::Waiting,
            Some(obstacle) if !insist => Progress::Failed(format!("it could not be drained: {obstacle}")),
            _ => Progress::Next(Phase::Retuning),
        }
    }

    fn check_retune(&self, context: &mut Context, step: &Step, hurry: bool) -> Progress {
        let fulfilled = self.is_fulfilled(context);
        let is_slow = |speed: BitRate| speed < self.profile.rate(step.to) && step.to > self.level;
        let defect = self.defect(context.peers).or_else(|| {
            let slow = self.reports(context.peers).filter_map(|port| port.state.speed).find(|&speed| is_slow(speed))?;
            Some(format!("it still runs at {slow}"))
        });
        let holds = !step.to.is_awake() || hurry || self.is_steady(context);
        if fulfilled && defect.is_none() && holds {
            if step.to < self.level {
                context.history.forgive(&self.name);
            }
            if hurry {
                // Our own routes need not wait for the undrain hook.
                self.order(context.peers, DesiredState { setting: self.setting_of(step.to), drain: Drain::Off });
            }
            return if step.to.is_awake() && !hurry { Progress::Next(Phase::Returning) } else { Progress::Done };
        }
        let settings = context.settings;
        let timeout = self
            .profile
            .retrain_timeout
            .saturating_add(settings.safety.verify)
            .saturating_add(settings.schedule.sample);
        let cause = match self.fault(context) {
            Some(fault) => fault,
            None if context.now.moment.since(step.since) <= timeout => return Progress::Waiting,
            None => defect.unwrap_or_else(|| "its carrier did not hold".into()),
        };
        if step.rolling_back {
            Progress::Next(Phase::Returning)
        } else {
            Progress::Failed(format!("it did not reach {}: {cause}", self.describe(step.to)))
        }
    }

    /// A link that was not yet touched returns to service as it is, and any other at its original settings.
    fn roll_back(&mut self, context: &mut Context, step: Step, cause: String) {
        context.totals.failed_steps += 1;
        self.quarantine(context, &cause);
        self.reason = cause;
        let (to, phase) =
            if step.is_committed() { (self.top, Phase::Retuning) } else { (self.level, Phase::Returning) };
        self.enter(context, Step { to, phase, since: context.now.moment, rolling_back: true, ..step });
    }

    fn is_fulfilled(&self, context: &Context) -> bool {
        self.ends.iter().all(|end| context.peers[end.node.index()].has_fulfilled(end.port))
    }

    /// What a driver or a hook said against the present desired state.
    fn fault(&self, context: &Context) -> Option<String> {
        self.ends.iter().find_map(|end| {
            let peer = &context.peers[end.node.index()];
            peer.report.ports[end.port].fault.clone().filter(|_| peer.has_fulfilled(end.port))
        })
    }
}
