//! Climbs the ladder of [`SpeedUpStep`]s.

use super::staged::Bypasses;
use super::{LinkTarget, Rollout};
use crate::model::{Level, LinkId};
use crate::rollout::steered::bypass::Upgrade;
use crate::rollout::steered::round::RoundBuilder;
use crate::rollout::steered::{Drainable, SpeedUpStep, drainable, loads};

/// What the steps of one round find out for those that follow.
#[derive(Default)]
struct Findings {
    bypasses: Bypasses,
    /// By link.
    drainable: Option<Vec<Drainable>>,
}

impl Rollout {
    pub(super) fn speed_up(&mut self, builder: &mut RoundBuilder) -> bool {
        let mut findings = Findings::default();
        loop {
            let links = self.pending(builder, |now, wanted| now.is_awake() && wanted > now);
            if links.is_empty() {
                return false;
            }
            let step = self.drain_tightest(builder, &links).or_else(|| {
                SpeedUpStep::LADDER.into_iter().find(|&step| self.take(step, builder, &links, &mut findings))
            });
            builder.step = builder.step.max(step);
            // A step that has only raised the targets of other links leaves those to the next climb.
            if step.is_none() || builder.moves_routes() || !builder.changes.is_empty() || self.wake(builder) {
                return step.is_some();
            }
        }
    }

    /// The links whose way up closes first go first, even in stages. Others join them only if they fit beside them.
    fn drain_tightest(&mut self, builder: &mut RoundBuilder, links: &[LinkTarget]) -> Option<SpeedUpStep> {
        let tightness = |(link, _): &LinkTarget| builder.tightness.get(link.index()).copied().unwrap_or(0);
        let is_losing = !self.saturated.is_empty() || !self.saturated_at_top.is_empty();
        let most = links.iter().map(tightness).max().filter(|&most| most > 0 && !is_losing)?;
        let (tightest, others): (Vec<_>, Vec<_>) = links.iter().partition(|link| tightness(link) == most);
        if self.retune(builder, &tightest) {
            self.retune(builder, &others);
            return Some(SpeedUpStep::Drain);
        }
        let is_started = self.start_staged_drain(builder, &tightest, Upgrade::Wake, &mut Bypasses::default());
        is_started.then_some(SpeedUpStep::DrainInStages)
    }

    /// False if the step has nothing to do.
    fn take(
        &mut self,
        step: SpeedUpStep,
        builder: &mut RoundBuilder,
        links: &[LinkTarget],
        findings: &mut Findings,
    ) -> bool {
        match step {
            SpeedUpStep::Drain => {
                // No wait will make room on these, and each round prolongs their loss.
                builder.dropping_links.clone_from(&self.saturated_at_top);
                let drained = self.retune(builder, links);
                builder.dropping_links.clear();
                drained
            }
            SpeedUpStep::DrainInStages => {
                self.start_staged_drain(builder, links, Upgrade::Wake, &mut findings.bypasses)
            }
            SpeedUpStep::WakeBypass => self.wake_bypasses(builder, &findings.bypasses, Upgrade::Wake),
            SpeedUpStep::SpeedUpBypass => {
                let mut worth_it = self.outside_closed_cuts(builder, links, findings);
                // Faster links elsewhere can at least take the traffic that it drops.
                worth_it.extend(links.iter().map(|it| it.0).filter(|&link| self.is_dropping(link)));
                self.upgrade_bypasses(builder, &worth_it, Upgrade::WakeOrSpeedUp)
            }
            SpeedUpStep::DrainOntoDropping => self.drain_onto_dropping(builder, links),
            SpeedUpStep::UpgradeAll => {
                let worth_it = self.outside_closed_cuts(builder, links, findings);
                self.upgrade_all(builder.fabric, &worth_it)
            }
            // A change that is under way may yet open a better way.
            _ if builder.fabric.has_busy_link() => false,
            SpeedUpStep::RouteOverFastLinks => self.route_over_fast_links(builder),
            _ if !builder.may_lose => false,
            SpeedUpStep::AllowedOutage => {
                let allowed = links.iter().find(|&&(link, _)| builder.fabric.link(link).outage);
                allowed.map(|&(link, level)| builder.change_at_once(link, level)).is_some()
            }
            SpeedUpStep::ExceedLimits => self.exceed_limits(builder, &self.urgent(links)),
            SpeedUpStep::LeastHarm => {
                let candidates = self.urgent_or_in_their_way(builder, links);
                self.least_harm(builder, &candidates)
            }
        }
    }

    /// Faster links elsewhere do nothing for one whose small cut cannot carry its traffic without it.
    fn outside_closed_cuts(
        &mut self,
        builder: &RoundBuilder,
        links: &[LinkTarget],
        findings: &mut Findings,
    ) -> Vec<LinkId> {
        let verdicts = findings.drainable.get_or_insert_with(|| {
            self.small_cuts.refresh(builder.fabric);
            drainable(builder.fabric, &self.small_cuts.under(builder.fabric, builder.reservations.traffic))
        });
        links.iter().map(|it| it.0).filter(|link| verdicts[link.index()] != Drainable::Never).collect()
    }

    fn route_over_fast_links(&mut self, builder: &mut RoundBuilder) -> bool {
        if self.target.tables.is_some() {
            return false;
        }
        let flows = &builder.fabric.flows;
        let mut tables = builder.paths.fast_tables(builder.fabric, flows);
        tables
            .iter_mut()
            .zip(flows)
            .filter(|(_, flow)| flow.table.is_empty())
            .for_each(|(table, flow)| table.clone_from(&flow.table));
        self.target.tables = Some(tables);
        self.move_routes(builder)
    }

    /// Those that drop traffic already, and those that have waited too long.
    fn urgent(&self, links: &[LinkTarget]) -> Vec<LinkTarget> {
        links.iter().copied().filter(|(link, _)| self.saturated.contains(link) || self.overdue.contains(link)).collect()
    }

    /// With the links that are too slow to carry an urgent one's traffic. Taking one of those out first can lose far less.
    fn urgent_or_in_their_way(&mut self, builder: &RoundBuilder, links: &[LinkTarget]) -> Vec<LinkTarget> {
        let (fabric, urgent) = (&*builder.fabric, self.urgent(links));
        if urgent.is_empty() {
            return urgent;
        }
        self.small_cuts.refresh(fabric);
        let mut cuts = self.small_cuts.under(fabric, builder.reservations.traffic);
        cuts.retain(|cut| {
            let way_around = |link| cut.way_around(&fabric.network, |other| fabric.link(other).level, link);
            urgent.iter().any(|&(link, _)| cut.links.contains(&link) && way_around(link) < cut.load)
        });
        let is_in_the_way = |link: LinkId| cuts.iter().any(|cut| cut.links.contains(&link));
        links.iter().copied().filter(|it| urgent.contains(it) || is_in_the_way(it.0)).collect()
    }

    fn exceed_limits(&mut self, builder: &mut RoundBuilder, urgent: &[LinkTarget]) -> bool {
        (builder.reservations.ceiling, builder.keeps_hop_limit) = (1.0, false);
        let drained = self.retune(builder, urgent);
        (builder.reservations.ceiling, builder.keeps_hop_limit) = (builder.fabric.ceiling(), true);
        drained
    }

    fn least_harm(&mut self, builder: &mut RoundBuilder, candidates: &[LinkTarget]) -> bool {
        let traffic = builder.reservations.traffic;
        let loss = |&(link, level): &LinkTarget| {
            let mut fabric = builder.fabric.clone();
            let mut trial = RoundBuilder::new(&mut fabric, traffic);
            self.force(&mut trial, link, level).then_some(())?;
            let loads = loads(&fabric, None, traffic);
            let rate = |link| if fabric.carries(link) { fabric.rate(link, fabric.link(link).level) } else { 0.0 };
            let lost = |link| (fabric.link_load(link, &loads) - rate(link)).max(0.0);
            Some((fabric.network.link_ids().map(lost).sum::<f64>(), link, level))
        };
        let least = candidates.iter().take(MOST_COMPARED).filter_map(loss).min_by(|a, b| a.0.total_cmp(&b.0));
        least.is_some_and(|(_, link, level)| self.force(builder, link, level))
    }

    /// A link with a way around is drained even where that overloads others. With its traffic left on it, the routing
    /// daemon at its ends would send that back along our routes, in a loop.
    fn force(&self, builder: &mut RoundBuilder, link: LinkId, level: Level) -> bool {
        if !builder.has_way_around(link) {
            builder.change_at_once(link, level);
            return true;
        }
        let drained = builder.move_all_off(link, level, true);
        if let Some(change) = builder.changes.last_mut().filter(|_| drained) {
            change.outage = self.undrainable.contains(&link);
        }
        drained
    }
}

/// Each costs a copy of the fabric. The least loaded links come first.
const MOST_COMPARED: usize = 8;
