//! One change of one link, from taking its traffic away to giving it back. Each phase waits for what is read back.

use std::time::Duration;

use super::read_back::extra_cost;
use super::{LinkEvent, LinkFsm, Role, State};
use crate::controller::context::Context;
use crate::controller::peer::Peer;
use crate::model::{BitRate, Level, Moment};
use crate::protocol::messages::{DesiredState, Drain};
use crate::protocol::status::LinkState;
use crate::rollout::Fabric;
use crate::rollout::cost_steps::{COSTED_OUT, CostChange};
use crate::routing::steered::{Flow, FlowId};

/// How long a routing daemon may take to find its neighbour: BGP retries a connection every 120 s by default.
const ADJACENCY_TIMEOUT: Duration = Duration::from_secs(150);

#[derive(Debug)]
pub struct Change {
    pub to: Level,
    /// Whether the next round waits for it. One left over from an interrupted rollout finishes in the background.
    pub in_round: bool,
    phase: Phase,
    /// When the phase began.
    since: Moment,
    /// Whether the routing daemon is told to avoid the link while it retrains.
    drained: bool,
    /// Whether the ports have been told to change, so that there is no way back but another change.
    committed: bool,
    /// Whether the routers are still taking up the last step in its cost.
    converging: bool,
    rolling_back: bool,
}

/// In their order. Those marked * are left out where lowtide steers the traffic and only has hooks to drain with.
#[derive(Debug)]
enum Phase {
    /// Until lowtide's routes for these flows have left it.
    Evacuating(Vec<FlowId>),
    /// * Its cost rises in steps.
    CostingOut,
    /// Until it is quiet. For each end, on its own clock: since when it has had no route out of the port.
    Draining([Option<Moment>; 2]),
    Retuning,
    /// * Until the routing daemon has its neighbour again.
    AwaitingAdjacency,
    /// * Its cost falls in steps.
    CostingIn,
    /// Until both ends confirm that the drain is undone, and any routes that it expects are back.
    Returning,
}

enum Progress {
    Waiting,
    Next(Phase),
    Done,
    Failed(String),
}

impl Change {
    /// For a link that was at this level before.
    pub fn link_state(&self, level: Level) -> LinkState {
        let is_called_off = self.is_on_its_way_back() && self.to == level;
        if self.is_committed() && !is_called_off { LinkState::Retuning } else { LinkState::Draining }
    }

    /// Whether it waits only for routes.
    pub fn is_evacuating(&self) -> bool {
        matches!(self.phase, Phase::Evacuating(_))
    }

    /// Whether it is past calling off.
    pub fn is_committed(&self) -> bool {
        self.committed || self.is_on_its_way_back()
    }

    /// How long it has been out of service in one phase, waiting for its carrier or its neighbour.
    pub fn out_for(&self, now: Moment) -> Duration {
        if matches!(self.phase, Phase::Retuning | Phase::AwaitingAdjacency) {
            now.since(self.since)
        } else {
            Duration::ZERO
        }
    }

    fn is_on_its_way_back(&self) -> bool {
        matches!(self.phase, Phase::CostingIn | Phase::Returning)
    }
}

impl LinkFsm {
    /// Starts a change, once the `after` flows have moved. With `outage` it skips the drain.
    pub fn begin(&mut self, context: &mut Context, to: Level, after: Vec<FlowId>, outage: bool, reason: &str) {
        reason.clone_into(&mut self.reason);
        let phase = if outage || !self.level.is_awake() { Phase::Retuning } else { Phase::Evacuating(after) };
        self.enter(context, Self::new_change(context, to, phase, !outage));
    }

    /// Whether each try at draining it for a speed-up has failed for `speed_up_timeout`, as beside a router at max-metric.
    pub fn keeps_failing_to_drain(&self, context: &Context) -> bool {
        let timeout = context.settings.safety.speed_up_timeout;
        self.failing_to_drain_since(context).is_some_and(|first| context.now.moment.since(first) >= timeout)
    }

    /// A failure that is older than a whole orderly stop may take says nothing of the next drain.
    fn failing_to_drain_since(&self, context: &Context) -> Option<Moment> {
        let (first, last) = self.failed_drains?;
        (context.now.moment.since(last) <= context.settings.safety.stop_timeout).then_some(first)
    }

    /// Finishes, or takes back to the original settings, a change that an earlier controller began.
    pub(super) fn resume(&mut self, context: &mut Context) {
        self.reason = "the last controller was changing it".into();
        let extra = self.extra_cost(context.peers);
        let phase = if extra > 0 && extra < COSTED_OUT { Phase::CostingIn } else { Phase::Retuning };
        self.enter(context, Change { in_round: false, ..Self::new_change(context, self.level, phase, extra > 0) });
    }

    /// Gives up a change that has not touched the ports yet, and lets any other finish in the background.
    pub fn cancel(&mut self, context: &mut Context) {
        match std::mem::replace(&mut self.state, State::Ready) {
            State::Changing(change) if change.is_committed() => {
                self.state = State::Changing(Change { in_round: false, ..change })
            }
            State::Changing(change) => {
                self.reason = "its change was called off".into();
                if !change.is_evacuating() {
                    let phase = self.way_back(context.peers);
                    self.enter(context, Change { to: self.level, in_round: false, phase, ..change });
                }
            }
            other => self.state = other,
        }
    }

    /// The change of cost that it waits for, to be made in steps by [`LinkFsm::order_cost`].
    pub fn wanted_cost(&self, peers: &[Peer]) -> Option<CostChange> {
        let to = match self.change()?.phase {
            Phase::CostingOut => COSTED_OUT,
            Phase::CostingIn => 0,
            _ => return None,
        };
        let ports = self.reports(peers).map(|port| port.state.routing.as_ref());
        let most = ports.map(|routing| routing.map_or(0, |it| it.max_extra_cost.min(COSTED_OUT - 1))).min()?;
        Some(CostChange { link: self.link?, from: self.extra_cost(peers), to, most }).filter(|it| it.from != to)
    }

    /// The link then waits for [`LinkFsm::converged`].
    pub fn order_cost(&mut self, peers: &mut [Peer], extra: u32) {
        let State::Changing(change) = &mut self.state else { return };
        change.converging = true;
        self.order_drain(
            peers,
            match extra {
                0 => Drain::Off,
                COSTED_OUT.. => Drain::Full,
                _ => Drain::ExtraCost(extra),
            },
        );
    }

    /// Whether a step in its cost has been ordered that one of its agents has not carried out yet.
    pub fn awaits_cost(&self, peers: &[Peer]) -> bool {
        self.change().is_some_and(|change| change.converging) && !self.is_fulfilled(peers)
    }

    pub fn converged(&mut self) {
        if let State::Changing(change) = &mut self.state {
            change.converging = false;
        }
    }

    pub fn advance(&mut self, context: &mut Context, fabric: &Fabric, hurry: bool) -> Option<LinkEvent> {
        let State::Changing(mut change) = std::mem::replace(&mut self.state, State::Ready) else { return None };
        let now = context.now.moment;
        if self.ends.iter().any(|end| context.is_lagging(end.node)) {
            // Old reports prove nothing, and a slow agent is no fault of the port.
            self.state = State::Changing(Change { since: now, ..change });
            return None;
        }
        match self.progress(context, fabric, &mut change, hurry) {
            Progress::Waiting => self.state = State::Changing(change),
            Progress::Next(phase) => self.enter(context, Change { phase, since: now, ..change }),
            Progress::Done => {
                self.level = change.to;
                let Some(defect) = self.defect(context.peers) else { return Some(LinkEvent::Settled) };
                self.mark_down(now, defect);
                return Some(if change.rolling_back { LinkEvent::Settled } else { LinkEvent::Lost });
            }
            Progress::Failed(cause) => {
                self.roll_back(context, change, cause);
                return Some(LinkEvent::Failed);
            }
        }
        None
    }

    fn new_change(context: &Context, to: Level, phase: Phase, drained: bool) -> Change {
        let since = context.now.moment;
        Change { to, in_round: true, phase, since, drained, committed: false, converging: false, rolling_back: false }
    }

    fn progress(&self, context: &mut Context, fabric: &Fabric, change: &mut Change, hurry: bool) -> Progress {
        let peers = &*context.peers;
        let has_cost = |extra| !change.converging && self.extra_cost(peers) == extra;
        // The way up of other links waits for this one, so it must not wait for a neighbour behind a dead cable.
        let may_find_neighbour =
            context.now.moment.since(change.since) <= ADJACENCY_TIMEOUT && self.port_defect(peers).is_none();
        match &mut change.phase {
            Phase::Evacuating(flows) => {
                let is_on = |flow: &Flow, link| {
                    flow.uses(link, &fabric.graph)
                        || (flow.goal.is_some() && (flow.follows_daemon() || fabric.touches_shared_as(link)))
                };
                flows.retain(|&flow| self.link.is_some_and(|link| is_on(&fabric.flows[flow], link)));
                match flows.is_empty() {
                    true if self.takes_cost_steps(peers) => Progress::Next(Phase::CostingOut),
                    true => Progress::Next(Phase::Draining([None; 2])),
                    false => Progress::Waiting,
                }
            }
            Phase::CostingOut => match self.fault(peers) {
                Some(fault) => Progress::Failed(fault),
                None if has_cost(COSTED_OUT) => Progress::Next(Phase::Draining([None; 2])),
                None => Progress::Waiting,
            },
            Phase::Draining(clear_since) => {
                let insist = change.to > self.level && self.is_saturated(peers, fabric);
                self.check_drain(context, fabric, clear_since, change.since, insist)
            }
            Phase::Retuning => {
                self.check_retune(context, change, hurry && !self.level.is_awake() && change.to.is_awake())
            }
            Phase::AwaitingAdjacency if self.routing(peers).all(|routing| routing.adjacent) => {
                Progress::Next(Phase::CostingIn)
            }
            Phase::AwaitingAdjacency if !may_find_neighbour => {
                if change.to >= self.top {
                    Progress::Next(Phase::Returning)
                } else {
                    Progress::Failed(format!("the routing daemon found no neighbour at {}", self.describe(change.to)))
                }
            }
            Phase::CostingIn if has_cost(0) => Progress::Done,
            Phase::Returning if self.lacks_routes(peers) && may_find_neighbour => Progress::Waiting,
            Phase::Returning if self.is_fulfilled(peers) => Progress::Done,
            Phase::AwaitingAdjacency | Phase::CostingIn | Phase::Returning => Progress::Waiting,
        }
    }

    fn enter(&mut self, context: &mut Context, mut change: Change) {
        // An agent would refuse the whole order.
        let retunes = matches!(change.phase, Phase::Retuning) && change.to != self.level;
        if let Some(reason) = self.forbidden(context.peers, change.to).filter(|_| retunes) {
            (change.to, self.reason) = (self.top, reason.into());
        }
        let setting = self.setting_of(change.to);
        match change.phase {
            Phase::Evacuating(_) | Phase::CostingOut | Phase::AwaitingAdjacency | Phase::CostingIn => {}
            Phase::Draining(_) => self.order_drain(context.peers, Drain::Full),
            Phase::Retuning => {
                if change.to != self.level && !change.rolling_back {
                    let (from, to) = (self.describe(self.level), self.describe(change.to));
                    tracing::info!(link = self.name, from, to, reason = self.reason, "changing link");
                    context.history.note_change(&self.name, context.now.moment);
                    self.changes += 1;
                }
                (change.committed, self.failed_drains) = (true, None);
                let drain = if change.drained { Drain::Full } else { Drain::Off };
                self.order(context.peers, DesiredState { setting, drain });
            }
            Phase::Returning => self.order(context.peers, DesiredState { setting, drain: Drain::Off }),
        }
        self.state = State::Changing(change);
    }

    /// A link is drained when, at both ends, no route leaves by it and a whole sample since then was quiet.
    /// With `insist` it goes on after the timeout all the same: the link is losing traffic as it is.
    fn check_drain(
        &self,
        context: &Context,
        fabric: &Fabric,
        clear_since: &mut [Option<Moment>; 2],
        since: Moment,
        insist: bool,
    ) -> Progress {
        if let Some(fault) =
            self.fault(context.peers).or_else(|| self.miscabled(context.peers).map(|_| "it is miscabled".into()))
        {
            return Progress::Failed(fault);
        }
        // BGP gives a spine no way to a leaf through a spine of the same AS, so it keeps a route that nothing uses.
        let routes_stay = self.link.is_some_and(|link| fabric.touches_shared_as(link));
        let mut obstacle = None;
        for (end, clear_since) in self.ends.iter().zip(clear_since) {
            let peer = &context.peers[end.node.index()];
            let (report, port) = (&peer.report, &peer.report.ports[end.port]);
            let route = if !peer.has_fulfilled(end.port) {
                Some("its drain hook did not finish")
            } else if self.role == Role::Member {
                // Its routes are the bond's, and stay.
                None
            } else if port.state.control_path {
                Some("the way to the controller crosses it")
            } else {
                (report.has_hook && port.state.foreign_routes && !routes_stay)
                    .then_some("the routing daemon still uses it")
            };
            *clear_since = route.is_none().then(|| clear_since.unwrap_or(report.at));
            let quiet =
                clear_since.is_some_and(|at| report.measured_from >= at + port.lag) && self.is_idle(port, context);
            obstacle = obstacle.or(route).or((!quiet).then_some("its counters stayed up"));
        }
        let timeout = context.settings.safety.drain_timeout.max(context.settings.schedule.sample.saturating_mul(4));
        let lag = self.reports(context.peers).map(|port| port.lag).max().unwrap_or_default();
        match obstacle {
            Some(_) if context.now.moment.since(since) <= timeout.saturating_add(lag) => Progress::Waiting,
            Some(obstacle) if !insist => Progress::Failed(format!("it could not be drained: {obstacle}")),
            _ => Progress::Next(Phase::Retuning),
        }
    }

    fn check_retune(&self, context: &mut Context, change: &Change, hurry: bool) -> Progress {
        let is_slow = |speed: BitRate| speed < self.profile.rate(change.to) && change.to > self.level;
        let defect = self.port_defect(context.peers).or_else(|| {
            let slow = self.reports(context.peers).filter_map(|port| port.state.speed).find(|&speed| is_slow(speed))?;
            Some(format!("it still runs at {slow}"))
        });
        let takes_steps = self.takes_cost_steps(context.peers);
        let back_in_service = if takes_steps { Phase::AwaitingAdjacency } else { Phase::Returning };
        // Our own routes need not wait for an undrain hook. A link that the daemon cannot use is none for them either.
        let hurry = hurry && !takes_steps;
        let holds = !change.to.is_awake() || hurry || self.is_steady(context);
        if self.is_fulfilled(context.peers) && defect.is_none() && holds {
            if change.to < self.level {
                context.history.forgive(&self.name);
            }
            if hurry {
                self.order(context.peers, DesiredState { setting: self.setting_of(change.to), drain: Drain::Off });
            }
            return match change.to.is_awake() && (!hurry || self.expects_routes) {
                true => Progress::Next(back_in_service),
                false => Progress::Done,
            };
        }
        let settings = context.settings;
        let timeout = self
            .profile
            .retrain_timeout
            .saturating_add(settings.safety.verify)
            .saturating_add(settings.schedule.sample);
        // A port that refused to slow down may refuse to go back too, and still be as it was once its peer has retrained.
        let may_be_unharmed = change.rolling_back && change.to == self.level;
        let cause = match self.fault(context.peers).filter(|_| !may_be_unharmed) {
            Some(fault) => fault,
            None if context.now.moment.since(change.since) <= timeout => return Progress::Waiting,
            None => defect.unwrap_or_else(|| "its carrier did not hold".into()),
        };
        if change.rolling_back {
            Progress::Next(back_in_service)
        } else {
            Progress::Failed(format!("it did not reach {}: {cause}", self.describe(change.to)))
        }
    }

    /// A link that was not yet touched returns to service as it is, and any other at its original settings.
    fn roll_back(&mut self, context: &mut Context, change: Change, cause: String) {
        context.totals.failed_steps += 1;
        self.quarantine(context, &cause);
        self.reason = cause;
        if change.to > self.level && !change.committed {
            let now = context.now.moment;
            self.failed_drains = Some((self.failing_to_drain_since(context).unwrap_or(now), now));
        }
        let (to, phase) =
            if change.committed { (self.top, Phase::Retuning) } else { (self.level, self.way_back(context.peers)) };
        let since = context.now.moment;
        // A step that failed is not waited for: the next one goes back from it.
        self.enter(context, Change { to, phase, since, rolling_back: true, converging: false, ..change });
    }

    fn way_back(&self, peers: &[Peer]) -> Phase {
        if self.takes_cost_steps(peers) { Phase::CostingIn } else { Phase::Returning }
    }

    fn takes_cost_steps(&self, peers: &[Peer]) -> bool {
        self.link.is_some() && (self.native || self.routing(peers).next().is_some())
    }

    fn extra_cost(&self, peers: &[Peer]) -> u32 {
        self.ends.iter().map(|end| extra_cost(peers[end.node.index()].desired(end.port).drain)).max().unwrap_or(0)
    }

    fn order_drain(&self, peers: &mut [Peer], drain: Drain) {
        for end in &self.ends {
            let peer = &mut peers[end.node.index()];
            peer.want(end.port, DesiredState { drain, ..peer.desired(end.port) });
        }
    }

    fn is_fulfilled(&self, peers: &[Peer]) -> bool {
        self.ends.iter().all(|end| peers[end.node.index()].has_fulfilled(end.port))
    }

    /// What a driver, a hook or the routing daemon said against the latest order.
    fn fault(&self, peers: &[Peer]) -> Option<String> {
        self.ends.iter().find_map(|end| {
            let peer = &peers[end.node.index()];
            peer.report.ports[end.port].fault.clone().filter(|_| peer.has_fulfilled(end.port))
        })
    }
}
