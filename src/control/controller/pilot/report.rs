//! What the pilot tells people, and what it tells agents for their metrics.

use super::Pilot;
use crate::control::controller::Now;
use crate::control::controller::context::Context;
use crate::control::controller::history::History;
use crate::control::controller::line::{Line, State};
use crate::control::controller::peer::Peer;
use crate::control::settings::Settings;
use crate::control::status::{FleetStatus, LinkState, LinkStatus, Phase};
use crate::model::{Level, Watts};

impl Pilot {
    pub fn fill_status(
        &self,
        status: &mut FleetStatus,
        now: Now,
        settings: &Settings,
        peers: &[Peer],
        history: &History,
    ) {
        status.at_full_power = self.is_at_full_power(peers);
        let learning = self.telemetry.first_estimate.is_none_or(|first| now.moment < first + settings.schedule.learn);
        (status.phase, status.reason) = match (&self.restoring, &self.running) {
            (Some(reason), _) if status.at_full_power => (Phase::FullPower, reason.clone()),
            (Some(reason), _) if self.is_blocked() => {
                (Phase::Restoring, format!("{reason}; some links have no safe way up"))
            }
            (Some(reason), _) => (Phase::Restoring, reason.clone()),
            (None, Some(running)) if running.has_begun => (Phase::RollingOut, running.reason.clone()),
            _ if self.lines.iter().any(|line| matches!(line.state, State::Changing(_))) => {
                (Phase::RollingOut, "finishing changes that are under way".into())
            }
            _ if learning => (Phase::Learning, "watching the traffic before the first plan".into()),
            _ if self.observing => (Phase::Observing, "the controller or an agent is in observe mode".into()),
            _ => (Phase::Steady, "no plan saves enough more".into()),
        };
        let bridges = self.fabric.bridges();
        for (index, line) in self.lines.iter().enumerate() {
            let mut link = self.link_status(line, peers);
            let quarantine = history.quarantined(&line.name, now.moment);
            link.quarantined_seconds = quarantine.map(|(left, _)| left.as_secs());
            if let Some((_, cause)) = quarantine {
                link.reason = format!("in quarantine: {cause}");
            } else if link.state == LinkState::Full {
                let restraint = history.restraint(&line.name, now.moment, &settings.stability);
                link.reason = self.why_at_top(
                    index,
                    line,
                    bridges.get(index).copied(),
                    restraint,
                    (status.phase, &status.reason),
                );
            }
            let at = |level: Level| Watts(line.profile.port_watts(level).0 * line.ends.len() as f64);
            let untouched = line.is_original(peers) && !matches!(line.state, State::Changing(_));
            status.watts = status.watts + link.watts;
            status.baseline_watts = status.baseline_watts + if untouched { link.watts } else { at(line.top()) };
            status.planned_watts = status.planned_watts + self.planned(index).map_or(link.watts, at);
            status.links.push(link);
        }
    }

    /// Tells each port what it would draw under the latest plan.
    pub(super) fn share_plan(&self, context: &mut Context) {
        for (index, line) in self.lines.iter().enumerate() {
            let watts = self.planned(index).map(|level| line.profile.port_watts(level));
            line.ends.iter().for_each(|end| context.peers[end.node.index()].ports[end.port].planned_watts = watts);
        }
    }

    /// The level that the latest plan gives a line, where that is not the level it has.
    fn planned(&self, index: usize) -> Option<Level> {
        let line = &self.lines[index];
        let level = match index.checked_sub(self.fabric.links.len()) {
            Some(edge) => self.edges[edge].planned?,
            None => self.planner.planned.as_ref()?[index],
        };
        let in_play = self.restoring.is_none() && !matches!(line.state, State::Down { .. });
        (in_play && (level != line.level || !line.is_ready())).then_some(level)
    }

    fn link_status(&self, line: &Line, peers: &[Peer]) -> LinkStatus {
        let network = &self.scope.network;
        let state = match &line.state {
            State::Changing(step) => step.link_state(line.level),
            State::Down { .. } => LinkState::Down,
            State::Ready if !line.level.is_awake() => LinkState::Asleep,
            State::Ready if line.level < line.top() => LinkState::Slowed,
            State::Ready => LinkState::Full,
        };
        let ports = line.reports(peers);
        let names = line
            .ends
            .iter()
            .zip(ports.clone())
            .map(|(end, port)| format!("{}:{}", network.node(end.node).name, port.name));
        LinkStatus {
            name: line.name.clone(),
            endpoints: names.collect(),
            state,
            rate_bps: ports.clone().map(|port| port.state.speed.unwrap_or_default()).min().unwrap_or_default(),
            top_rate_bps: line.profile.rate(line.top()),
            load_bps: line.load(peers, network.policy.duplex).unwrap_or_default(),
            watts: ports.map(|port| line.profile.port_watts(port.state.power_level(&line.profile))).sum(),
            reason: line.reason.clone(),
            quarantined_seconds: None,
            changes: line.changes,
        }
    }

    /// `is_bridge` is `None` for an edge port.
    fn why_at_top(
        &self,
        index: usize,
        line: &Line,
        is_bridge: Option<bool>,
        restraint: Option<&str>,
        (phase, fleet_reason): (Phase, &str),
    ) -> String {
        let is_pinned = self.scope.network.links.get(index).is_some_and(|link| link.pin.is_some());
        match (is_bridge, self.planned(index)) {
            _ if is_pinned => "the network file pins it".into(),
            (None, _) if !line.allows_outage() => {
                let floor = self.edges[index - self.fabric.links.len()].floor.filter(|&floor| floor < line.top());
                let offer = floor.map(|floor| format!("; with allow_outage it could run at {}", line.describe(floor)));
                format!("an edge port cannot be drained{}", offer.unwrap_or_default())
            }
            (Some(true), _) if !line.allows_outage() => "a bridge cannot be drained, and allows no outage".into(),
            _ if !line.can_change() => "its ports offer no slower speed of the profile".into(),
            _ if matches!(phase, Phase::Learning | Phase::Restoring | Phase::FullPower) => fleet_reason.into(),
            (_, Some(Level::ASLEEP)) if self.observing => "observing; the plan would put it to sleep".into(),
            (_, Some(level)) if self.observing => {
                format!("observing; the plan would run it at {}", line.describe(level))
            }
            _ if line.changes > 0 || line.reason.contains("skipped") => match restraint {
                Some(restraint) => format!("{}; {restraint}", line.reason),
                None => line.reason.clone(),
            },
            _ => "the plan needs its full rate".into(),
        }
    }
}
