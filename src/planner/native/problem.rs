//! A job as the solver and the judge of plans see it.

use crate::demand::Matrix;
use crate::model::{BitRate, Demand, Level, LevelSet, LinkId, Plan, Policy, Watts};
use crate::planner::Job;
use crate::rollout::native::Traffic;
use crate::rollout::{Fabric, OperStatus};
use crate::routing::native::Events;
use crate::routing::{Problem, Violation};
use crate::solve::{self, Budget, Options, WarmStart};

/// The traffic that states are judged by. The running state must carry what the present trend leads to. A new one must
/// also carry the recent peak, and have room to grow.
pub(super) struct PlanningTraffic {
    pub to_stay: Matrix,
    to_enter: Matrix,
    /// What a rollout must carry.
    pub now: Traffic,
    /// The first two, in the form that rollouts take.
    pub staying: Traffic,
    pub entering: Traffic,
    /// What a rollout will be held to by the time that slowed links have to speed up.
    pub way_up: Traffic,
}

impl PlanningTraffic {
    /// With `growth` times the traffic that a state must carry to stay.
    pub fn new(job: &Job, growth: f64) -> Self {
        let (room, margin) = (1.0 + job.stability.hysteresis, job.rerouting_margin);
        // The margin is for the worst pairs' error on new routes. A state's loads add up many pairs, and are measured
        // again before anything else changes, so half of it serves there. A past peak is an allowance already.
        let (soon_share, peak_share) = ((1.0 + margin / 2.0).max(room) / (1.0 + margin), 1.0 / (1.0 + margin));
        let matrix = |rates| Matrix { rates, background: job.forecast.background.clone() };
        let to_stay = matrix(job.projected.rates.iter().map(|soon| soon * soon_share * growth).collect());
        // A plan looks twice as far along the trend, or the next would be due as soon as it is in place.
        let later = job.projected.rates.iter().zip(&job.current.rates).map(|(soon, now)| soon + (soon - now));
        let to_enter =
            later.zip(&job.forecast.rates).map(|(later, peak)| (later * soon_share * room).max(peak * peak_share));
        let to_enter = matrix(to_enter.collect());
        let way_up = matrix(job.projected.rates.iter().map(|soon| soon * soon_share.max(1.0) * growth).collect());
        let traffic = |matrix| Traffic::new(&job.pairs, matrix, margin, job.largest_flow);
        Self {
            now: traffic(&job.current),
            way_up: traffic(&way_up),
            staying: traffic(&to_stay),
            entering: traffic(&to_enter),
            to_stay,
            to_enter,
        }
    }
}

impl Job {
    pub(super) fn solve_native(
        &self,
        traffic: &PlanningTraffic,
        allowed: &[LevelSet],
        attempt: u64,
        budget: &Budget,
    ) -> Option<Vec<Level>> {
        let (fabric, links) = (&self.fabric, || self.fabric.network.link_ids());
        let demands = self.demands(&traffic.to_enter);
        // A link that is the only way while others sleep can be retuned only if one of them wakes and sleeps again.
        let needs_sleeper = fabric.graph.bridges(|link| fabric.carries(link));
        let retune_price =
            |link: LinkId| Watts(self.change_price(link).0 * if needs_sleeper[link.index()] { 3.0 } else { 1.0 });
        let warm = WarmStart {
            plan: Plan { levels: planned_levels(fabric), paths: Vec::new() },
            change_price: links().map(|link| self.change_price(link)).collect(),
            retune_price: links().map(retune_price).collect(),
            ..WarmStart::default()
        };
        let seed = self.seed.wrapping_add(attempt << 32);
        let options = Options { seed, threads: self.threads, warm: Some(warm), skip_bound: true, ..Options::default() };
        let problem = Problem { allowed: allowed.to_vec(), ..problem(fabric, &demands, &traffic.to_enter) };
        let plan =
            solve::solve(&problem, &options, budget).inspect_err(|cause| tracing::debug!(%cause, "no plan")).ok()?.plan;
        Some(
            links()
                .map(|link| if fabric.is_usable(link) { plan.levels[link.index()] } else { fabric.link(link).level })
                .collect(),
        )
    }

    /// Holds a state to the policy, under this traffic.
    pub(super) fn judge(&self, state: &Fabric, traffic: &Matrix) -> Result<(), Violation> {
        let demands = self.demands(traffic);
        let plan = Plan { levels: planned_levels(state), paths: Vec::new() };
        problem(state, &demands, traffic).price(&plan).map(drop)
    }

    /// At the likeliest traffic, which is without the margin.
    pub(super) fn uncovered_cuts(&self) -> Vec<LinkId> {
        let rates = self.current.rates.iter().map(|rate| rate / (1.0 + self.rerouting_margin)).collect();
        let (demands, levels) = (self.demands(&Matrix { rates, background: Vec::new() }), planned_levels(&self.fabric));
        Events::new(&problem(&self.fabric, &demands, &self.current), &levels).cut_summary().uncovered
    }

    /// The levels that a link may be at, by the file and by what is known of it. One that is down stays as it is.
    pub(super) fn open_levels(&self, state: &Fabric, link: LinkId) -> LevelSet {
        let (view, open) = (state.link(link), state.network.open_levels(link));
        let levels = view.allowed.filter(|level| open.contains(level));
        match view.oper_status {
            OperStatus::Down => LevelSet::only(view.level),
            _ if levels == LevelSet::default() => LevelSet::only(view.allowed.highest()),
            _ => levels,
        }
    }

    /// By link: those of its open levels that this job may give it.
    pub(super) fn allowed_native_levels(&self) -> Vec<LevelSet> {
        let (fabric, bridges) = (&self.fabric, self.fabric.bridges());
        let allowed = |link: LinkId| {
            let (view, open) = (fabric.link(link), self.open_levels(fabric, link));
            let may_slow = self.may_slow[link.index()] && (view.outage || !bridges[link.index()]);
            match open.filter(|level| may_slow || level >= view.level) {
                _ if !fabric.is_usable(link) => LevelSet::only(Level::ASLEEP),
                levels if levels == LevelSet::default() => LevelSet::only(view.level),
                levels => levels,
            }
        };
        fabric.network.link_ids().map(allowed).collect()
    }

    /// Every pair that the usable links join counts, since its traffic may start at any time.
    fn demands(&self, traffic: &Matrix) -> Vec<Demand> {
        let components = self.fabric.graph.components(|link| self.fabric.is_usable(link));
        let pairs = self.pairs.iter().zip(&traffic.rates);
        let joined = pairs.filter(|((from, to), _)| components[from.index()] == components[to.index()]);
        joined.map(|(&(from, to), &rate)| Demand { from, to, rate: BitRate::from_f64(rate.max(1.0)) }).collect()
    }
}

/// To the solver and the judge, a link that is down is one that must sleep.
fn planned_levels(state: &Fabric) -> Vec<Level> {
    state
        .network
        .link_ids()
        .map(|link| if state.is_usable(link) { state.link(link).level } else { Level::ASLEEP })
        .collect()
}

fn problem<'a>(state: &'a Fabric, demands: &'a [Demand], traffic: &Matrix) -> Problem<'a> {
    let network = &*state.network;
    let allowed = |link| match state.is_usable(link) {
        true => state.link(link).allowed.with(state.link(link).level),
        false => LevelSet::only(Level::ASLEEP),
    };
    let background =
        |(arc, &load): (usize, &f64)| BitRate::from_f64(if state.is_usable(LinkId::new(arc / 2)) { load } else { 0.0 });
    Problem {
        network,
        policy: Policy { sleep: state.sleep_rule(), ..network.policy },
        demands,
        allowed: network.link_ids().map(allowed).collect(),
        background: traffic.background.iter().enumerate().map(background).collect(),
        costs: state.links.iter().flat_map(|link| link.cost).collect(),
        no_transit: state.no_transit.clone(),
    }
}
