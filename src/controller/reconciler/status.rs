//! What the reconciler tells people, and what it tells agents for their metrics.

use super::{Activity, Shared};
use crate::controller::Now;
use crate::controller::context::Context;
use crate::controller::history::History;
use crate::controller::link_fsm::{End, LinkFsm, Role, State};
use crate::controller::peer::Peer;
use crate::model::{Level, LinkId, NodeId, Watts};
use crate::protocol::settings::Settings;
use crate::protocol::status::{FleetStatus, LinkState, LinkStatus, Phase};

const NEEDS_FULL_RATE: &str = "the plan needs its full rate";

impl Shared {
    /// With its reason.
    pub fn phase(&self, activity: Activity, now: Now, settings: &Settings, peers: &[Peer]) -> (Phase, String) {
        let learning = self.telemetry.first_estimate.is_none_or(|first| now.moment < first + settings.schedule.learn);
        match (&self.restoring, activity) {
            (Some(reason), _) if self.is_at_full_power(peers) => (Phase::FullPower, reason.clone()),
            (Some(reason), Activity::Blocked) => {
                (Phase::Restoring, format!("{reason}; some links have no safe way up"))
            }
            (Some(reason), _) => (Phase::Restoring, reason.clone()),
            (None, Activity::Blocked) => (Phase::RollingOut, "links need to speed up, and have no safe way yet".into()),
            (None, Activity::RollingOut(reason)) => (Phase::RollingOut, reason.into()),
            _ if self.fsms.iter().any(|fsm| matches!(fsm.state, State::Changing(_))) => {
                (Phase::RollingOut, "finishing changes that are under way".into())
            }
            _ if learning => (Phase::Learning, "watching the traffic before the first plan".into()),
            _ if self.observing => (Phase::Observing, "the controller or an agent is in observe mode".into()),
            _ => (Phase::Steady, self.remark.clone().unwrap_or_else(|| "no plan saves enough more".into())),
        }
    }

    pub fn fill_status(
        &self,
        status: &mut FleetStatus,
        activity: Activity,
        now: Now,
        settings: &Settings,
        peers: &[Peer],
        history: &History,
    ) {
        status.at_full_power = self.is_at_full_power(peers);
        (status.phase, status.reason) = self.phase(activity, now, settings, peers);
        let names = |links: &Vec<LinkId>| links.iter().map(|link| self.fsms[link.index()].name.clone()).collect();
        status.uncovered_cuts = self.uncovered_cuts.as_ref().map(names);
        if let Some(cuts) = &mut status.uncovered_cuts {
            let members = self.bundles.iter().filter(|it| it.is_short).flat_map(|it| it.carrying(&self.fsms, peers));
            cuts.extend(members.map(|fsm| fsm.name.clone()));
        }
        let bridges = self.fabric.bridges();
        for (index, fsm) in self.fsms.iter().enumerate().filter(|(_, fsm)| fsm.role != Role::Bundle) {
            let mut link = self.link_status(fsm, peers);
            let quarantine = history.quarantined(&fsm.name, now.moment);
            link.quarantined_seconds = quarantine.map(|(left, _)| left.as_secs());
            // A quarantine never holds back a speed-up, whose reason matters more.
            if let Some((_, cause)) = quarantine.filter(|_| fsm.destination() <= fsm.level) {
                link.reason = format!("in quarantine: {cause}");
            } else if link.state == LinkState::Full {
                let hold_down = history.hold_down(&fsm.name, now.moment, &settings.stability);
                link.reason = self.why_at_top(
                    (index, fsm),
                    peers,
                    bridges.get(index).copied(),
                    hold_down,
                    (status.phase, &status.reason),
                );
            }
            if let Some(shortfall) = fsm.driver_shortfall(peers) {
                let is_sole_cause = link.state == LinkState::Full && link.reason == NEEDS_FULL_RATE;
                link.reason = if is_sole_cause { shortfall } else { format!("{}; {shortfall}", link.reason) };
            }
            let at = |level: Level| Watts(fsm.profile.port_watts(level).0 * fsm.ends.len() as f64);
            let untouched = fsm.is_original(peers) && !matches!(fsm.state, State::Changing(_));
            status.watts = status.watts + link.watts;
            let original = fsm.speed_not_regained(peers).map(|speed| fsm.profile.level_covering(speed));
            let baseline = original.or((!untouched).then_some(fsm.top())).map_or(link.watts, at);
            status.baseline_watts = status.baseline_watts + baseline;
            status.planned_watts = status.planned_watts + self.planned(index).map_or(link.watts, at);
            status.links.push(link);
        }
    }

    /// Tells each port what it would draw under the latest plan.
    pub fn share_plan(&self, context: &mut Context) {
        for (index, fsm) in self.fsms.iter().enumerate() {
            let watts = self.planned(index).map(|level| fsm.profile.port_watts(level));
            fsm.ends.iter().for_each(|end| context.peers[end.node.index()].ports[end.port].planned_watts = watts);
        }
    }

    /// The level that the latest plan gives a link, where that is not the level it has.
    fn planned(&self, index: usize) -> Option<Level> {
        let fsm = &self.fsms[index];
        let level = match index.checked_sub(self.fabric.links.len()) {
            Some(edge) => self.edges[edge].planned?,
            None => self.planned.as_ref()?[index],
        };
        let in_play = self.restoring.is_none() && !matches!(fsm.state, State::Down { .. });
        (in_play && (level != fsm.level || !fsm.is_ready())).then_some(level)
    }

    fn link_status(&self, fsm: &LinkFsm, peers: &[Peer]) -> LinkStatus {
        let network = &self.scope.network;
        let ports = fsm.reports(peers);
        let state = match &fsm.state {
            State::Changing(change) => change.link_state(fsm.level),
            State::Down { .. } => LinkState::Down,
            State::Detached { .. } if !ports.clone().all(|port| port.state.carrier) => LinkState::Down,
            State::Detached { .. } if ports.clone().next().is_none() => LinkState::Unknown,
            State::Ready if !fsm.level.is_awake() => LinkState::Asleep,
            State::Ready | State::Detached { .. } if fsm.level < fsm.top() => LinkState::Slowed,
            State::Ready if fsm.speed_not_regained(peers).is_some() => LinkState::Slowed,
            State::Ready | State::Detached { .. } => LinkState::Full,
        };
        let name = |end: &End| {
            format!("{}:{}", network.node(end.node).name, peers[end.node.index()].ports[end.port].spec.name)
        };
        // An end that nobody reads counts as at full power.
        let unread = (ports.clone().count()..fsm.ends.len()).map(|_| fsm.profile.port_watts(fsm.top()));
        LinkStatus {
            name: fsm.name.clone(),
            endpoints: fsm.ends.iter().map(name).collect(),
            state,
            rate_bps: ports.clone().map(|port| port.state.speed.unwrap_or_default()).min().unwrap_or_default(),
            top_rate_bps: fsm.profile.rate(fsm.top()),
            load_bps: fsm.load(peers, network.policy.duplex).unwrap_or_default(),
            watts: ports.clone().map(|port| port.state.watts(&fsm.profile)).chain(unread).sum(),
            reason: fsm.reason.clone(),
            quarantined_seconds: None,
            changes: fsm.changes,
        }
    }

    /// The node's name, if traffic ends there and another router has its AS number.
    fn shared_as_terminal(&self, node: NodeId) -> Option<&str> {
        let is_terminal = || self.scope.pairs.binary_search_by_key(&node, |pair| pair.0).is_ok();
        (self.fabric.shared_as[node.index()].is_some() && is_terminal()).then(|| &*self.scope.network.node(node).name)
    }

    /// `is_bridge` is `None` for an edge port.
    fn why_at_top(
        &self,
        (index, fsm): (usize, &LinkFsm),
        peers: &[Peer],
        is_bridge: Option<bool>,
        hold_down: Option<&str>,
        (phase, fleet_reason): (Phase, &str),
    ) -> String {
        let is_pinned = self.scope.network.links.get(index).is_some_and(|link| link.pin.is_some());
        match (is_bridge, self.planned(index)) {
            _ if is_pinned => "the network file pins it".into(),
            _ if !fsm.is_attached(peers) => fsm.reason.clone(),
            _ if let Some(reason) = fsm.left_alone.as_ref().or(fsm.undrainable(peers)) => reason.clone(),
            (_, planned) if let Some(bundle) = self.bundles.iter().find(|bundle| bundle.has(index)) => {
                match (bundle.obstacle(index, fsm, peers), planned) {
                    (Some(obstacle), _) => obstacle.into(),
                    _ if matches!(phase, Phase::Learning | Phase::Restoring | Phase::FullPower) => fleet_reason.into(),
                    (_, Some(_)) if self.observing => "observing; the plan would put it to sleep".into(),
                    (_, Some(_)) => hold_down.unwrap_or("it is to sleep at a later saving").into(),
                    (_, None) => format!("its bundle needs {} awake", bundle.needs),
                }
            }
            (None, _) if !fsm.allows_outage() => {
                let floor = self.edges[index - self.fabric.links.len()].floor.filter(|&floor| floor < fsm.top());
                let offer = floor.map(|floor| format!("; with allow_outage it could run at {}", fsm.describe(floor)));
                format!("an edge port cannot be drained{}", offer.unwrap_or_default())
            }
            (Some(true), _) if !fsm.allows_outage() => "a bridge cannot be drained, and allows no outage".into(),
            _ if !fsm.can_change() => "its ports offer no slower speed of the profile".into(),
            _ if matches!(phase, Phase::Learning | Phase::Restoring | Phase::FullPower) => fleet_reason.into(),
            (_, Some(Level::ASLEEP)) if self.observing => "observing; the plan would put it to sleep".into(),
            (_, Some(level)) if self.observing => {
                format!("observing; the plan would run it at {}", fsm.describe(level))
            }
            _ if fsm.changes > 0 || fsm.reason.contains("skipped") => match hold_down {
                Some(hold_down) => format!("{}; {hold_down}", fsm.reason),
                None => fsm.reason.clone(),
            },
            (Some(_), _) if let Some(name) = fsm.ends.iter().find_map(|end| self.shared_as_terminal(end.node)) => {
                format!("{name} has traffic of its own and shares its AS number, so BGP has no way around")
            }
            _ => NEEDS_FULL_RATE.into(),
        }
    }
}
