//! A bundle's traffic, from the counters of its members.

use std::time::Duration;

use crate::controller::context::Context;
use crate::controller::link_fsm::LinkFsm;
use crate::demand::{Peak, Trend};
use crate::model::{Duplex, Moment};

/// An imbalance of this share of one member's rate says little: on an idle bundle a single hello makes one.
const SLIGHT: f64 = 0.05;
/// The imbalance is taken in steps of this, since each new figure has the plan checked.
const STEP: f64 = 0.02;

/// In bit/s. A hash splits flows and not bits, so each member counts as if it were as full as the fullest.
#[derive(Debug)]
pub struct BundleLoad {
    pub latest: f64,
    /// When the counters were last known.
    pub known_at: Moment,
    /// Whether `latest` shows how the members that are in use now share the traffic.
    pub is_settled: bool,
    /// The fullest member over the mean one, at the recent peak. At least one.
    pub imbalance: f64,
    peak: Peak,
    /// Of the plain sum.
    sum_peak: Peak,
    trend: Trend,
    /// When the members in use last changed, and how many there are.
    changed: (Moment, usize),
}

impl BundleLoad {
    pub fn new(context: &Context) -> Self {
        let (now, window) = (context.now.moment, context.settings.demand.peak_window);
        Self {
            latest: 0.0,
            known_at: now,
            is_settled: false,
            imbalance: 1.0,
            peak: Peak::new(window),
            sum_peak: Peak::new(window),
            trend: Trend::new(1),
            changed: (now, 0),
        }
    }

    /// `in_use` is how many of the `members` carry traffic.
    pub fn observe(&mut self, context: &Context, members: &[&LinkFsm], in_use: usize, rate: f64, duplex: Duplex) {
        let (now, peers) = (context.now.moment, &*context.peers);
        if in_use != self.changed.1 || members.iter().any(|fsm| fsm.change().is_some()) {
            self.changed = (now, in_use);
        }
        let (mut sum, mut fullest, mut is_settled) = (0.0, 0.0_f64, true);
        self.is_settled = false;
        for fsm in members {
            match fsm.load(peers, duplex).map(|load| load.as_f64()) {
                Some(load) => (sum, fullest) = (sum + load, fullest.max(load)),
                None if fsm.is_ready() && fsm.level.is_awake() => return,
                None => {}
            }
            // Counters that span a change show the members of before.
            is_settled &= fsm.ends.iter().all(|end| {
                let peer = &peers[end.node.index()];
                let lag = peer.report.ports[end.port].lag;
                !peer.is_led() || peer.on_our_clock(peer.report.measured_from) > self.changed.0 + lag
            });
        }
        (self.known_at, self.is_settled) = (now, is_settled);
        self.latest = if is_settled { sum.max(fullest * in_use as f64) } else { sum * self.imbalance };
        self.trend.observe(now, &[self.latest]);
        self.sum_peak.observe(now, sum);
        self.peak.observe(now, if is_settled { self.latest } else { sum });
        let imbalance = (self.peak.get() + SLIGHT * rate) / (self.sum_peak.get() + SLIGHT * rate);
        self.imbalance = 1.0 + ((imbalance - 1.0) / STEP).round().max(0.0) * STEP;
    }

    pub fn peak(&self) -> f64 {
        self.peak.get()
    }

    /// The load after `lead`, if it has kept rising and goes on so.
    pub fn projected(&self, lead: Duration) -> f64 {
        self.trend.project(&[self.latest], lead).sum()
    }
}
