//! Edge ports: each follows its own traffic, and is retuned only where the operator allows an outage.

use super::context::Context;
use super::line::Line;
use crate::demand::Peak;
use crate::model::{BitRate, Level, Moment};
use crate::rollout::Fabric;

#[derive(Debug)]
pub struct Edge {
    /// The level that its traffic calls for, once that is known.
    pub planned: Option<Level>,
    /// The level that it could have if an outage were allowed.
    pub floor: Option<Level>,
    peak: Peak,
    last_known: Moment,
}

/// What the controller allows at the moment.
#[derive(Clone, Copy, Debug)]
pub enum Leave<'a> {
    /// Plan, and change nothing.
    Observe,
    /// Full power, for this reason.
    Restore(&'a str),
    SpeedUp,
    SlowDown,
}

impl Edge {
    pub fn new(context: &Context) -> Self {
        Self {
            planned: None,
            floor: None,
            peak: Peak::new(context.settings.demand.peak_window),
            last_known: context.now.moment,
        }
    }

    pub fn steer(&mut self, context: &mut Context, line: &mut Line, fabric: &Fabric, leave: Leave) {
        let (now, policy, stability) = (context.now.moment, &fabric.network.policy, &context.settings.stability);
        if !line.is_ready() || context.is_lagging(line.ends[0].node) {
            self.last_known = now;
            return;
        }
        if let Some(load) = line.load(context.peers, policy.duplex) {
            self.peak.observe(now, load.as_f64());
            self.last_known = now;
        }
        let view = line.view(context);
        let carrying = |room: f64| {
            let load = BitRate::from_f64(self.peak.get() * (1.0 + room));
            view.allowed.iter().find(|&level| policy.capacity(line.profile.rate(level)) >= load).unwrap_or(line.top())
        };
        let roomy = if view.outage { carrying(stability.hysteresis) } else { line.top() };
        (self.planned, self.floor) = (Some(roomy), Some(carrying(stability.hysteresis)));
        let peak = BitRate::from_f64(self.peak.get());
        let (level, reason) = match leave {
            Leave::Observe => return,
            Leave::Restore(reason) => (line.top(), reason.to_owned()),
            _ if now.since(self.last_known) > context.settings.lease() => {
                (line.top(), "its counters cannot be believed".into())
            }
            _ if line.is_saturated(context.peers, fabric) => (line.top(), "it was saturated".into()),
            _ if carrying(0.0) > line.level => (roomy, format!("its traffic rose to {peak}")),
            Leave::SlowDown
                if roomy < line.level && context.history.restraint(&line.name, now, stability).is_none() =>
            {
                (roomy, format!("its traffic peaks at {peak}"))
            }
            Leave::SlowDown | Leave::SpeedUp => return,
        };
        if level != line.level {
            line.begin(context, level, Vec::new(), true, &reason);
        }
    }
}
