//! Answers to a lost link and to congestion, which wait for neither the schedule nor the solver.

use super::Steered;
use super::rounds::{Purpose, Running};
use crate::controller::context::Context;
use crate::controller::link_fsm::LinkFsm;
use crate::demand::Source;
use crate::model::{LinkId, Moment};
use crate::rollout::steered::{self, Round};
use crate::rollout::{CEILING, Fabric, Target};

/// A trend is steep if it adds this share of a link's rate in the time that a few links take to speed up.
const STEEP: f64 = 0.2;

impl Steered {
    /// Ends what was planned for the network as it was, and wakes every sleeping link.
    pub(super) fn answer_loss(&mut self, context: &mut Context, reason: String) {
        self.interrupt(context, |_| true);
        self.moves.cut_short(&mut self.shared.fabric, steered::needs_repair);
        self.needs_repair = true;
        self.waits.retry_now();
        if !self.shared.is_at_full_power(context.peers) {
            let mut target = self.destinations();
            wake_all(&self.shared.fabric, &mut target);
            context.totals.emergencies += 1;
            self.start(Purpose::Relieve, target, reason);
        }
    }

    /// Takes routes off links that are down and routers that refuse transit.
    pub(super) fn repair(&mut self, context: &mut Context) {
        if self.needs_repair && self.needs_new_round {
            self.load_daemon_routes(context.peers);
            let more_room_is_coming = self.running.is_some();
            let round = Round::repair(&mut self.shared.fabric, &self.shared.telemetry.traffic, more_room_is_coming);
            self.launch(context, round);
            let fabric = &self.shared.fabric;
            self.needs_repair =
                fabric.flows.iter().any(|flow| flow.goal.is_some() || steered::needs_repair(fabric, flow));
        }
        for (link, fsm) in self.shared.fabric.network.link_ids().zip(&mut self.shared.fsms) {
            fsm.reset_if_down(context, || is_routed(&self.shared.fabric, link));
        }
    }

    /// Relieves a saturated link at once. A link that is merely past its limit ends the saving and gets a new plan.
    pub(super) fn answer_congestion(&mut self, context: &mut Context, estimated: bool) {
        if estimated && context.now.moment >= self.next_answer_to_rise {
            self.answer_steep_rise(context);
        }
        let fabric = &self.shared.fabric;
        let target = self.running.as_ref().map(|running| &running.rollout.target);
        let outgrown = estimated && self.planner.watch(context, &self.shared, target);
        let is_saturated = |link: &LinkId| {
            let fsm = &self.shared.fsms[link.index()];
            fsm.is_in_service() && !fabric.has_lagging_end(*link) && fsm.is_saturated(context.peers, fabric)
        };
        let mut saturated: Vec<_> = fabric.network.link_ids().filter(is_saturated).collect();
        let purpose = self.running.as_ref().map(|running| running.purpose);
        if matches!(purpose, Some(Purpose::Save | Purpose::Carry)) {
            // The plan's own routes may be the cause, and the next plan would choose them again.
            saturated.iter().for_each(|link| self.rerouting_failed[link.index()] = true);
        }
        if purpose == Some(Purpose::Save) && (!saturated.is_empty() || (outgrown && !self.amend_target(context))) {
            tracing::warn!("traffic rose during a rollout: saving is called off");
            self.interrupt(context, is_slowing);
        }
        let fabric = &self.shared.fabric;
        let at_top = saturated.extract_if(.., |link| fabric.link(*link).level >= fabric.top(*link)).collect();
        self.answer_saturation_at_top(context, at_top);
        let is_estimated = context.settings.demand.source == Source::Estimate;
        if is_estimated {
            self.answer_lasting_drops(context, &saturated);
        }
        let purpose = self.running.as_ref().map(|running| running.purpose);
        if let Some(Running { rollout, .. }) = &mut self.running {
            for link in rollout.saturated.extract_if(.., |link| !saturated.contains(link)) {
                // If routes alone have relieved it, the plan that follows decides its rate.
                if purpose == Some(Purpose::Relieve)
                    && !std::mem::replace(&mut self.rerouting_failed[link.index()], true)
                {
                    rollout.target.levels[link.index()] = self.shared.fsms[link.index()].destination();
                }
            }
            saturated.retain(|link| !rollout.saturated.contains(link));
        }
        if saturated.is_empty() {
            return;
        }
        let reason = format!("{} was saturated", self.shared.fsms[saturated[0].index()].name);
        tracing::warn!(reason, "relieving it at once");
        context.totals.emergencies += 1;
        if !matches!(purpose, Some(Purpose::Relieve | Purpose::Restore)) {
            // A link that is waking goes on in the background, so that the others need not wait for it.
            self.interrupt(context, |fsm| is_slowing(fsm) || (is_estimated && !fsm.level.is_awake()));
            self.start(Purpose::Relieve, self.destinations(), reason);
        }
        if let Some(running) = &mut self.running {
            saturated
                .iter()
                .for_each(|&link| running.rollout.target.levels[link.index()] = self.shared.fabric.top(link));
            running.rollout.saturated.extend(saturated);
            // Counters hide the size of a surge, and links that wake one after another each cost a retrain and an adjacency.
            if is_estimated {
                wake_all(&self.shared.fabric, &mut running.rollout.target);
            }
        }
        self.needs_new_round = true;
    }

    /// A link that is saturated at its top rate needs the routing daemon's multipath, which is safe only at full power.
    fn answer_saturation_at_top(&mut self, context: &mut Context, links: Vec<LinkId>) {
        let is_news = links.iter().any(|link| !self.saturated_at_top.contains(link));
        self.saturated_at_top = links;
        if !is_news {
            return;
        }
        self.planner.check_soon();
        let reason =
            format!("{} was saturated at its top rate", self.shared.fsms[self.saturated_at_top[0].index()].name);
        self.speed_up_all(context, reason);
    }

    /// Counters hide the size of a surge, so finding the links that it needs would take a round for each.
    fn answer_lasting_drops(&mut self, context: &mut Context, saturated: &[LinkId]) {
        let (now, mut fsms) = (context.now.moment, saturated.iter().map(|link| &self.shared.fsms[link.index()]));
        let Some(dropping) = fsms.find(|fsm| fsm.is_dropping(context.peers, &self.shared.fabric)) else {
            self.drops_overdue_at = None;
            return;
        };
        if now >= *self.drops_overdue_at.get_or_insert(now + self.shared.round_time(context.settings)) {
            self.drops_overdue_at = Some(Moment::NEVER);
            self.speed_up_all(context, format!("{} kept dropping traffic", dropping.name));
        }
    }

    /// A plan speeds links up one after another. Full power takes the fewest rounds, and its way has been rehearsed.
    fn answer_steep_rise(&mut self, context: &mut Context) {
        let (fabric, telemetry) = (&self.shared.fabric, &self.shared.telemetry);
        let (now, soon) =
            (&telemetry.traffic.rates, telemetry.projected(self.shared.lead_time(context.settings)).rates);
        if !now.iter().zip(&soon).any(|(now, soon)| soon - now > STEEP * now) {
            return;
        }
        let Some((now, soon)) = telemetry.loads(now).zip(telemetry.loads(&soon)) else { return };
        let is_about_to_fill = |&link: &LinkId| {
            let (level, [now, soon]) =
                (fabric.link(link).level, [&now, &soon].map(|loads| fabric.link_load(link, loads)));
            let is_slowed = level.is_awake() && level < fabric.top(link) && fabric.network.link(link).pin.is_none();
            is_slowed && soon > fabric.capacity(link, level) && soon - now > STEEP * fabric.rate(link, level)
        };
        if let Some(link) = fabric.network.link_ids().find(is_about_to_fill) {
            self.speed_up_all(context, format!("traffic was about to fill {}", self.shared.fsms[link.index()].name));
        }
    }

    fn speed_up_all(&mut self, context: &mut Context, reason: String) {
        let (fabric, mut target) = (&self.shared.fabric, self.destinations());
        let may_rise = |link: &LinkId| fabric.is_usable(*link) && fabric.network.link(*link).pin.is_none();
        fabric.network.link_ids().filter(may_rise).for_each(|link| target.levels[link.index()] = fabric.top(link));
        let planned =
            self.running.as_ref().map_or_else(|| self.destinations(), |running| running.rollout.target.clone());
        if target.levels != planned.levels && self.shared.restoring.is_none() {
            tracing::warn!(reason, "returning to full power");
            context.totals.emergencies += 1;
            self.interrupt(context, is_slowing);
            self.start(Purpose::Relieve, target, reason);
        }
    }

    /// Each new routing corrects the estimate, so some link of a large plan nearly always turns out too slow. Keeps
    /// those faster, and returns false if that is not enough or if traffic as a whole has risen.
    fn amend_target(&mut self, context: &Context) -> bool {
        let (Some(running), fabric) = (&mut self.running, &self.shared.fabric) else { return true };
        let (target, room) = (&mut running.rollout.target, 1.0 + context.settings.stability.hysteresis);
        let loads = steered::loads(fabric, target.tables.as_deref(), &self.shared.telemetry.forecast(&target.levels));
        let mut enough = true;
        for (link, level) in fabric.network.link_ids().zip(&mut target.levels) {
            let load = fabric.link_load(link, &loads);
            let carries = |level, load| fabric.capacity(link, level) >= load;
            if level.is_awake() && !carries(*level, load) && fabric.network.link(link).pin.is_none() {
                let faster = fabric.link(link).allowed.iter().find(|&level| carries(level, load * room));
                *level = faster.unwrap_or(fabric.top(link));
                enough &= load <= fabric.rate(link, *level) * CEILING;
            }
        }
        enough && self.shared.telemetry.total() <= running.traffic * room
    }

    /// The state that the changes in flight lead to.
    pub(super) fn destinations(&self) -> Target {
        Target {
            levels: self.shared.fsms[..self.shared.fabric.links.len()].iter().map(LinkFsm::destination).collect(),
            tables: None,
        }
    }
}

fn wake_all(fabric: &Fabric, target: &mut Target) {
    let links = fabric.network.link_ids().zip(&mut target.levels);
    let sleepers = links.filter(|(link, level)| fabric.is_usable(*link) && !level.is_awake());
    sleepers.for_each(|(link, level)| *level = fabric.top(link));
}

pub(super) fn is_slowing(fsm: &LinkFsm) -> bool {
    fsm.destination() < fsm.level
}

fn is_routed(fabric: &Fabric, link: LinkId) -> bool {
    fabric.flows.iter().any(|flow| flow.uses(link, &fabric.graph))
}
