//! The verdict on each moment of a run: no more is lost than without lowtide, unless a stated cause excuses it, and
//! that only for a bounded time.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use super::setup::Setup;
use crate::model::{Graph, LinkId, Moment};
use crate::rollout::{slot_time, stagger_slots};
use crate::sim::World;
use crate::sim::routing_daemon::DETECTION;

/// In bit/s. Where both networks drop traffic, their sums round differently.
pub const ROUNDING: f64 = 1e5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    BridgesStay,
    DrainFirst,
    /// No loop, black hole or silent link that the routing daemon would have avoided.
    NoLostPath,
    NoOverload,
    /// A cut that `status` said was covered costs only the time that routers take to converge.
    CoveredCut,
    /// An agent fails safe only for a cause.
    NoNeedlessFailSafe,
    ComesToRest,
    TrueStatus,
}

#[derive(Clone, Debug)]
pub struct Violation {
    pub rule: Rule,
    pub at: Moment,
    pub detail: String,
}

/// Why more may be lost for a while.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excuse {
    /// Routers loop for a moment after any change, and not in the same places when links sleep.
    Convergence,
    /// One link is out for one change, and `status` says that it had no way up without loss.
    LeastHarm,
    /// The traffic has jumped: every slowed link may have to speed up in turn.
    Surge,
    /// A link or a route has gone: sleeping links wake, and the rest is as after a surge.
    Reroute,
    /// Agents restore their links alone, slot by slot.
    QuickWay,
}

#[derive(Debug)]
pub struct Judge {
    setup: Setup,
    bridges: Vec<LinkId>,
    /// Until when traffic may lack a path, and until when links may be overloaded or changed under traffic.
    paths_by: Moment,
    room_by: Moment,
    /// The same for both, and never cut short or prolonged.
    converged_by: Moment,
    /// The changes under traffic that have been judged.
    disruptions: u64,
    /// How many more of them the excuses so far allow.
    retrains_left: u64,
}

impl Judge {
    pub fn new(setup: &Setup) -> Self {
        let bridges = Graph::new(&setup.network).bridges(|_| true);
        Self {
            bridges: setup.network.link_ids().filter(|link| bridges[link.index()]).collect(),
            setup: setup.clone(),
            paths_by: Moment(0),
            room_by: Moment(0),
            converged_by: Moment(0),
            disruptions: 0,
            retrains_left: 0,
        }
    }

    pub fn excuse(&mut self, now: Moment, excuse: Excuse) {
        let (links, notice) = (self.setup.network.links.len() as u32, self.notice());
        let (paths, room, retrains) = match excuse {
            // BGP tries ever longer paths, session by session, before it gives a route up.
            Excuse::Convergence => return self.converged_by = now + DETECTION + 2 * self.setup.routing.longest_delay,
            Excuse::LeastHarm => (self.change_time(), self.change_time(), 1),
            Excuse::Surge => (Duration::ZERO, notice + self.change_time() * links, links),
            Excuse::Reroute => (notice + self.change_time(), notice + self.change_time() * (links + 1), links),
            Excuse::QuickWay => (self.quick_way_time(), self.quick_way_time(), links),
        };
        (self.paths_by, self.room_by) = (self.paths_by.max(now + paths), self.room_by.max(now + room));
        // Each end takes the carrier away, and the order for the second may come after the link has trained.
        self.retrains_left += 2 * u64::from(retrains);
    }

    /// Time in which a box refuses to act does not count against a recovery that is under way.
    pub fn prolong(&mut self, now: Moment, by: Duration) {
        for deadline in [&mut self.paths_by, &mut self.room_by].into_iter().filter(|deadline| **deadline > now) {
            *deadline = *deadline + by;
        }
    }

    /// The fleet is at rest, so nothing that came before excuses what comes now.
    pub fn withdraw_excuses(&mut self) {
        (self.paths_by, self.room_by, self.retrains_left) = (Moment(0), Moment(0), 0);
    }

    pub fn is_strict(&self, now: Moment) -> bool {
        now >= self.paths_by.max(self.room_by).max(self.converged_by)
    }

    /// The longest that a fleet may take to come to rest once nothing hinders it.
    pub fn time_to_rest(&self) -> Duration {
        let links = self.setup.network.links.len() as u32;
        2 * (self.setup.settings.safety.speed_up_timeout + 2 * self.change_time() * links) + self.quick_way_time()
    }

    /// Says whether more is being lost, with an excuse.
    pub fn check(&mut self, now: Moment, world: &mut World, twin: &mut World) -> Result<bool, Violation> {
        let broken = |rule, detail| Err(Violation { rule, at: now, detail });
        if let Some(bridge) = self.bridges.iter().find(|&&link| world.state_changes(link) > 0) {
            return broken(Rule::BridgesStay, format!("l{} was changed", bridge.0));
        }
        let retrains = world.disruptions() - self.disruptions;
        if retrains > 0 && (now >= self.room_by || retrains > self.retrains_left) {
            return broken(Rule::DrainFirst, "a link was changed under traffic".into());
        }
        (self.disruptions, self.retrains_left) = (world.disruptions(), self.retrains_left - retrains);
        if retrains > 0 {
            self.paths_by = self.paths_by.max(now + self.change_time());
        }
        let more = world.loss() - twin.loss();
        // The simulated BGP drains in one step, by graceful shutdown, which can loop until the routers agree.
        let bgp_is_converging = self.setup.routing.asns.is_some() && world.is_converging();
        if more > ROUNDING && now >= self.converged_by && !bgp_is_converging {
            let gbps = format!("{:.3} Gbit/s more lost", more / 1e9);
            if world.pathless() > twin.pathless() + ROUNDING && now >= self.paths_by {
                let flows = world.flows();
                let (looping, unroutable) = (flows.looping / 1e9, flows.unroutable / 1e9);
                return broken(Rule::NoLostPath, format!("{gbps}: {looping:.3} loop, {unroutable:.3} have no route"));
            } else if now >= self.room_by.max(self.paths_by) {
                let full = self.setup.network.link_ids().filter(|&link| world.load(link) > world.rate(link).as_f64());
                return broken(Rule::NoOverload, format!("{gbps} on {:?}", full.collect::<Vec<_>>()));
            }
        }
        Ok(more > ROUNDING)
    }

    /// Until lowtide acts on a change: at the latest, when a lease has lapsed.
    fn notice(&self) -> Duration {
        self.setup.settings.lease() + self.message_time()
    }

    fn quick_way_time(&self) -> Duration {
        let slots = stagger_slots(&self.setup.network).into_iter().max().unwrap_or(0);
        self.notice() + slot_time(&self.setup.network, self.setup.settings.safety.settle) * slots + self.change_time()
    }

    /// For one link to be drained, retrain and be routed over again.
    fn change_time(&self) -> Duration {
        let (routing, settings) = (&self.setup.routing, &self.setup.settings);
        let timers = self.setup.network.profiles[0].retrain + settings.safety.verify + settings.safety.settle;
        timers + routing.adjacency + 4 * (routing.longest_delay + self.message_time())
    }

    /// A message that is lost is made up for at the next sample.
    fn message_time(&self) -> Duration {
        self.setup.settings.schedule.sample + Duration::from_millis(self.setup.channel.longest_delay_ms)
    }
}

impl Display for Violation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} broken at {} ms: {}", self.rule, self.at.0, self.detail)
    }
}
