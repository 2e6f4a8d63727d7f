//! A job as the solver sees it: the demands, the levels open to each link, and the price of a change.

use super::multipath::too_large_for_one_path;
use super::planner::Planner;
use crate::demand::Matrix;
use crate::model::{BitRate, Demand, Level, LevelSet, LinkId, NodeId, Policy, Watts};
use crate::rollout::steered::{Drainable, Walker};
use crate::rollout::{Fabric, LinkView, OperStatus, Target};
use crate::routing::Problem;
use crate::routing::steered::{FlowId, Table};
use crate::solve::{self, Budget, Options, SmallCut, WarmStart};

/// The changes that the solver reckons with, beside its own, for a link that needs another woken before it can retune,
const CHANGES_TO_WAKE_BYPASS: f64 = 1.0;
/// and for one that needs another sped up.
const CHANGES_TO_SPEED_UP_BYPASS: f64 = 3.0;

impl Planner<'_> {
    pub fn solve(
        &self,
        traffic: &Matrix,
        allowed: &[LevelSet],
        small_cuts: &[SmallCut],
        attempt: u64,
        budget: &Budget,
    ) -> Option<Target> {
        let (job, fabric, network) = (self.job, &self.job.fabric, &*self.job.fabric.network);
        let (mut traffic, mut allowed) = (traffic.clone(), allowed.to_vec());
        let full_rate = |link: LinkId| network.link(link).pin.unwrap_or(fabric.top(link));
        let too_large = too_large_for_one_path(fabric, &traffic);
        let (mut walker, mut is_steered) = (Walker::new(fabric), vec![true; job.pairs.len()]);
        let is_unsteered = |id: &FlowId| too_large.contains(id) || fabric.unsteerable[fabric.flows[*id].to.index()];
        let unsteered: Vec<_> = (0..fabric.flows.len()).filter(is_unsteered).collect();
        for &id in &unsteered {
            let flow = &fabric.flows[id];
            for &(arc, load) in walker.at_rest(fabric, flow, &Table::default(), &traffic.rates) {
                traffic.background[arc.index()] += load;
                // The routing daemon's hashing is never even.
                if too_large.contains(&id) {
                    allowed[arc.link().index()] = LevelSet::only(full_rate(arc.link()));
                }
            }
            flow.sources.iter().for_each(|&(_, pair)| is_steered[pair] = false);
        }
        let is_withheld = withheld_links(fabric);
        for link in network.link_ids().filter(|link| is_withheld[link.index()]) {
            allowed[link.index()] = LevelSet::only(Level::ASLEEP);
            (0..2).for_each(|side| traffic.background[link.arc(side).index()] = 0.0);
        }
        let components = fabric.graph.components(|link| !is_withheld[link.index()]);
        // Every pair gets a route, since traffic may start at any time. Only a limit on hops makes that a demand.
        let least = if network.policy.max_extra_hops.is_some() { 1.0 } else { 0.0 };
        let demand = |(pair, &(from, to)): (usize, &(NodeId, NodeId))| {
            let has_route = is_steered[pair] && components[from.index()] == components[to.index()];
            Demand { from, to, rate: BitRate::from_f64(if has_route { traffic.rates[pair].max(least) } else { 0.0 }) }
        };
        let demands: Vec<_> = job.pairs.iter().enumerate().map(demand).collect();
        let problem = Problem {
            policy: Policy { sleep: fabric.sleep_rule(), ..network.policy },
            allowed,
            background: traffic.background.iter().map(|&load| BitRate::from_f64(load)).collect(),
            ..Problem::new(network, &demands)
        };
        let options = Options {
            seed: job.seed.wrapping_add(attempt << 32),
            threads: job.threads,
            warm: Some(self.warm_start(small_cuts)),
            skip_bound: true,
            ..Options::default()
        };
        let solution = solve::solve(&problem, &options, budget);
        let plan = solution.inspect_err(|cause| tracing::debug!(%cause, "no plan")).ok()?.plan;
        let mut tables = fabric.tables_of(&plan);
        unsteered.into_iter().for_each(|id| tables[id] = Table::default());
        let level = |link: LinkId| match fabric.is_usable(link) {
            true if is_withheld[link.index()] => full_rate(link),
            false if fabric.link(link).oper_status == OperStatus::Down => fabric.link(link).level,
            _ => plan.levels[link.index()],
        };
        let mut target = Target { levels: network.link_ids().map(level).collect(), tables: Some(tables) };
        self.steer_no_more_than_needed(&mut target);
        Some(target)
    }

    pub fn allowed_levels(&self) -> Vec<LevelSet> {
        let (job, fabric) = (self.job, &self.job.fabric);
        let allowed = |link: LinkId| {
            let (view, open) = (fabric.link(link), fabric.network.open_levels(link));
            if view.oper_status == OperStatus::Down {
                return LevelSet::only(Level::ASLEEP);
            }
            if !view.outage && self.way_up.drainable(link) == Drainable::Never {
                return LevelSet::only(if view.level.is_awake() { view.level } else { fabric.top(link) });
            }
            let may_slow = job.may_slow[link.index()] && fabric.is_for_transit(link);
            let levels = view.allowed.filter(|level| open.contains(level) && (may_slow || level >= view.level));
            if levels == LevelSet::default() { LevelSet::only(view.level) } else { levels }
        };
        fabric.network.link_ids().map(allowed).collect()
    }

    /// Each link may stay as it is, wake or fall asleep. None of that needs a way around it.
    pub fn levels_without_retuning(&self) -> Vec<LevelSet> {
        let narrow = |(allowed, link): (LevelSet, &LinkView)| {
            let levels = allowed.filter(|level| level == link.level || !link.level.is_awake() || !level.is_awake());
            if levels == LevelSet::default() { allowed } else { levels }
        };
        self.allowed_levels().into_iter().zip(&self.job.fabric.links).map(narrow).collect()
    }

    fn warm_start(&self, small_cuts: &[SmallCut]) -> WarmStart {
        let (job, fabric, links) = (self.job, &self.job.fabric, || self.job.fabric.network.link_ids());
        let needs_bypass_woken = fabric.graph.bridges(|link| fabric.carries(link));
        let retune_price = |link: LinkId| {
            let wake = if needs_bypass_woken[link.index()] { CHANGES_TO_WAKE_BYPASS } else { 0.0 };
            let speed_up =
                if self.way_up.drainable(link) == Drainable::Later { CHANGES_TO_SPEED_UP_BYPASS } else { 0.0 };
            Watts((1.0 + wake + speed_up) * job.change_price(link).0)
        };
        WarmStart {
            plan: fabric.plan(job.pairs.len()),
            change_price: links().map(|link| job.change_price(link)).collect(),
            retune_price: links().map(retune_price).collect(),
            headroom: 2.0 * job.stability.hysteresis,
            small_cuts: small_cuts.to_vec(),
            spread: true,
        }
    }
}

/// By link: whether the solver is kept from it. A router that refuses transit is left with its fastest link to one that
/// does not, so that no path can lead through it.
fn withheld_links(fabric: &Fabric) -> Vec<bool> {
    let mut withheld: Vec<_> =
        fabric.network.link_ids().map(|link| !fabric.is_usable(link) || !fabric.is_for_transit(link)).collect();
    for node in fabric.network.node_ids().filter(|node| fabric.no_transit[node.index()]) {
        let hops = fabric.graph.hops_from(node).iter().filter(|hop| !fabric.no_transit[hop.to.index()]);
        let links = hops.map(|hop| hop.arc.link()).filter(|&link| fabric.is_usable(link));
        if let Some(link) = links.max_by_key(|&link| fabric.rate(link, fabric.top(link)) as u64) {
            withheld[link.index()] = false;
        }
    }
    withheld
}
