//! Edge ports: each follows its own traffic, and is retuned only where the operator allows an outage.

use super::context::Context;
use super::link_fsm::LinkFsm;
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
pub enum EdgeGoal<'a> {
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

    pub fn steer(&mut self, context: &mut Context, fsm: &mut LinkFsm, fabric: &Fabric, goal: EdgeGoal) {
        let (now, policy, stability) = (context.now.moment, &fabric.network.policy, &context.settings.stability);
        if !fsm.is_ready() || context.is_lagging(fsm.ends[0].node) {
            self.last_known = now;
            return;
        }
        if let Some(load) = fsm.load(context.peers, policy.duplex) {
            self.peak.observe(now, load.as_f64());
            self.last_known = now;
        }
        let view = fsm.view(context);
        let carrying = |room: f64| {
            let load = BitRate::from_f64(self.peak.get() * (1.0 + room));
            view.allowed.iter().find(|&level| policy.capacity(fsm.profile.rate(level)) >= load).unwrap_or(fsm.top())
        };
        let roomy = if view.outage { carrying(stability.hysteresis) } else { fsm.top() };
        (self.planned, self.floor) = (Some(roomy), Some(carrying(stability.hysteresis)));
        let peak = BitRate::from_f64(self.peak.get());
        let (level, reason) = match goal {
            EdgeGoal::Observe => return,
            EdgeGoal::Restore(reason) => (fsm.top(), reason.to_owned()),
            _ if let Some(reason) = fsm.forbidden(context.peers, fsm.level) => (fsm.top(), reason.into()),
            _ if now.since(self.last_known) > context.settings.lease() => {
                (fsm.top(), "its counters cannot be believed".into())
            }
            _ if fsm.is_saturated(context.peers, fabric) => (fsm.top(), "it was saturated".into()),
            _ if carrying(0.0) > fsm.level => (roomy, format!("its traffic rose to {peak}")),
            EdgeGoal::SlowDown
                if roomy < fsm.level && context.history.hold_down(&fsm.name, now, stability).is_none() =>
            {
                (roomy, format!("its traffic peaks at {peak}"))
            }
            EdgeGoal::SlowDown | EdgeGoal::SpeedUp => return,
        };
        if level != fsm.level {
            fsm.begin(context, level, Vec::new(), true, &reason);
        }
    }
}
