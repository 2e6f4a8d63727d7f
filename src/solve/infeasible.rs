//! Why there is no plan: the demand or the links at fault, and whether that is a proof.

use std::collections::BTreeSet;
use std::fmt;

use petgraph::unionfind::UnionFind;

use super::assignment::Assignment;
use super::cuts::{Cut, Separator};
use super::instance::{Flow, Instance, MOST_FLOW};
use crate::model::{ArcId, BitRate, Demand, Graph, LinkId, NodeId, UNREACHABLE};
use crate::routing::Problem;

/// No valid plan was found.
#[derive(Clone, Debug, thiserror::Error)]
pub struct Infeasible {
    /// Whether none exists. If not, a larger budget or another solver may find one.
    pub proved: bool,
    /// Names the demand or the links that do not fit.
    pub cause: String,
}

impl Infeasible {
    pub(super) fn proved(cause: String) -> Self {
        Self { proved: true, cause }
    }

    pub(super) fn not_found(cause: String) -> Self {
        Self { proved: false, cause }
    }
}

impl fmt::Display for Infeasible {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.proved {
            true => write!(f, "no plan exists (proved impossible): {}", self.cause),
            false => write!(f, "a plan was not found in time, though one may exist: {}", self.cause),
        }
    }
}

/// The proofs that need no routing. The solvers rely on an instance having passed them.
pub(super) fn check_basics(instance: &Instance) -> Result<(), Infeasible> {
    let total = instance.demands.iter().fold(0, |sum: Flow, demand| sum.saturating_add(demand.rate));
    if total >= MOST_FLOW {
        return Err(Infeasible::not_found(format!("the demands add up to more than {}", rate(MOST_FLOW))));
    }
    for arc in (0..2 * instance.link_count()).map(ArcId::new) {
        let (load, capacity) = (instance.background(arc), top_capacity(instance, arc.link()));
        if load > capacity {
            let (link, load, capacity) = (links(instance, [arc.link()]), rate(load), rate(capacity));
            return Err(Infeasible::proved(format!(
                "{link} has {load} that no route can move, and may carry {capacity}"
            )));
        }
    }
    check_joined(instance.problem, &instance.graph)?;
    check_widest_paths(instance)?;
    instance.nodes().try_for_each(|node| check_cut(instance, &[node], &Cut::around(instance, &[node])))
}

/// Each demand that has traffic needs a path.
pub(super) fn check_joined(problem: &Problem, graph: &Graph) -> Result<(), Infeasible> {
    let parts = graph.components(|link| problem.usable(link));
    let is_apart = |demand: &&Demand| demand.rate.0 > 0 && parts[demand.from.index()] != parts[demand.to.index()];
    problem.demands.iter().find(is_apart).map_or(Ok(()), |apart| {
        Err(Infeasible::proved(format!("{} has no path over working links", describe(problem, apart))))
    })
}

/// The verdict on a routing that is overloaded with every link at its top rate.
pub(super) fn explain_overload(assignment: &mut Assignment) -> Infeasible {
    let instance = assignment.instance;
    let mut overloaded = assignment.overloaded().to_vec();
    overloaded.sort_by_key(|&arc| (assignment.room(arc), arc));
    let mut separator = Separator::new(instance);
    for &arc in overloaded.iter().take(16) {
        if let Some((side, cut)) = separator.overloaded_cut(assignment, arc)
            && let Err(proof) = check_cut(instance, side, &cut)
        {
            return proof;
        }
    }
    let excess = rate(assignment.overload());
    let at_fault = overloaded.iter().map(|arc| arc.link());
    Infeasible::not_found(format!(
        "the last routes tried overload {} by {excess} at full power",
        links(instance, at_fault)
    ))
}

/// Each demand needs a path, within its hop limit, on which every link can carry it whole.
fn check_widest_paths(instance: &Instance) -> Result<(), Infeasible> {
    let width = |link: LinkId| {
        top_capacity(instance, link) - instance.background(link.arc(0)).min(instance.background(link.arc(1)))
    };
    let mut by_width: Vec<_> = instance.links().filter(|&link| instance.usable(link)).collect();
    by_width.sort_by_key(|&link| width(link));
    let narrowest = by_width.first().map_or(0, |&link| width(link));
    let mut large: Vec<_> = instance.demands.iter().filter(|demand| demand.rate > narrowest).collect();
    large.sort_by_key(|demand| -demand.rate);
    let mut joined = UnionFind::<u32>::new(instance.node_count());
    for (rank, demand) in large.into_iter().enumerate() {
        while let Some(link) = by_width.pop_if(|link| width(*link) >= demand.rate) {
            let [a, b] = instance.ends(link);
            joined.union(a.0, b.0);
        }
        let limit = instance.hop_limit(demand.from, demand.to);
        let hops = || instance.graph.distances(demand.to, |link| width(link) >= demand.rate)[demand.from.index()];
        let which = match joined.equiv(demand.from.0, demand.to.0) {
            false => "every path",
            true if limit != UNREACHABLE && rank < 256 && hops() > limit => "every path within max_extra_hops",
            true => continue,
        };
        let demand = describe(instance.problem, &instance.problem.demands[demand.index]);
        return Err(Infeasible::proved(format!(
            "{demand} is never split, and {which} has a link that cannot carry it"
        )));
    }
    Ok(())
}

fn check_cut(instance: &Instance, side: &[NodeId], cut: &Cut) -> Result<(), Infeasible> {
    let capacity = cut.links().map(|link| top_capacity(instance, link)).fold(0, Flow::saturating_add);
    if capacity >= cut.load() {
        return Ok(());
    }
    let mut leaves = cut.traffic[0] >= cut.traffic[1];
    let mut side = side.to_vec();
    side.sort();
    if 2 * side.len() > instance.node_count() {
        side = instance.nodes().filter(|node| side.binary_search(node).is_err()).collect();
        leaves = !leaves;
    }
    let verb = match (instance.is_shared(), leaves) {
        (true, _) => "enter or leave",
        (false, true) => "leave",
        (false, false) => "enter",
    };
    let nodes = list("node", side.iter().map(|&node| instance.problem.network.node(node).name.as_str()).collect());
    let (load, capacity, links) = (rate(cut.load()), rate(capacity), links(instance, cut.links()));
    Err(Infeasible::proved(format!("{load} must {verb} {nodes}, over {links}, which may carry {capacity}")))
}

fn top_capacity(instance: &Instance, link: LinkId) -> Flow {
    instance.step(link, instance.top(link)).capacity
}

fn rate(flow: Flow) -> BitRate {
    BitRate(flow.unsigned_abs())
}

fn describe(problem: &Problem, demand: &Demand) -> String {
    let name = |node| &problem.network.node(node).name;
    format!("the demand {} -> {} of {}", name(demand.from), name(demand.to), demand.rate)
}

fn links(instance: &Instance, links: impl IntoIterator<Item = LinkId>) -> String {
    let links: BTreeSet<_> = links.into_iter().collect();
    list("link", links.into_iter().map(|link| instance.problem.network.link(link).name.as_str()).collect())
}

fn list(noun: &str, names: Vec<&str>) -> String {
    const SHOWN: usize = 12;
    match names.len() {
        1 => format!("{noun} {}", names[0]),
        count if count <= SHOWN => format!("{noun}s {}", names.join(", ")),
        count => format!("{noun}s {} and {} more", names[..SHOWN].join(", "), count - SHOWN),
    }
}
