//! Plans for a network with bundles. The solvers see each as one link, whose states are its numbers of awake members.

use super::{Budget, Infeasible, Options, Solution, Solver, Watcher, solve_watched};
use crate::model::{
    BitRate, Bundle, BundleSize, Graph, Joined, Level, LinkId, Network, Plan, Profile, State, Survive, Watts,
};
use crate::routing::Problem;
use crate::routing::native::Events;

/// A bundle's members that can be awake, in the order in which they are.
struct Choices {
    link: LinkId,
    members: Vec<LinkId>,
    size: BundleSize,
    /// Those that stay awake whatever the traffic.
    least: usize,
}

/// The problem is as the network's file states it.
pub fn solve(problem: &Problem, options: &Options, budget: &Budget, watcher: Watcher) -> Result<Solution, Infeasible> {
    let whole = problem.network;
    let Joined { mut network, bundles, links } = Network { policy: problem.policy, ..whole.clone() }.join_bundles();
    let bridges = Graph::new(&network).bridges(|link| network.open_levels(link).highest().is_awake());
    let (mut all, covers_cuts) = (Vec::new(), problem.policy.survive == Survive::SingleCut);
    for (link, bundle) in &bundles {
        let choices = Choices::new(problem, *link, bundle, bridges[link.index()]);
        let profile = &mut network.profiles[network.links[link.index()].profile.index()];
        // The other solvers are references, and are left to choose among rates alone.
        let most_states = if options.solver == Solver::Search { Profile::MAX_STATES } else { 1 };
        let least = if covers_cuts { choices.with_spare() } else { choices.least };
        let counts = least.max((choices.size.usable + 1).saturating_sub(most_states))..=choices.size.usable;
        let state = |awake: usize| State {
            rate: BitRate::from_f64(choices.size.rate(awake.max(1))),
            watts: choices.port_watts(whole, bundle, awake),
            fec: None,
        };
        profile.states = counts.map(state).collect();
        profile.sleep_watts = profile.states[0].watts;
        network.links[link.index()].pin = None;
        all.push(choices);
    }
    let mut joined = Problem::new(&network, problem.demands);
    for choices in all.iter().filter(|choices| !network.link(choices.link).failed) {
        joined.allowed[choices.link.index()] = network.link_profile(choices.link).awake_levels();
    }
    let solution = solve_watched(&joined, options, budget, watcher)?;

    // The solver has made room for the loss of each whole bundle, where a cut takes only one member.
    let has_spare = |link| all.iter().any(|it| it.link == link && it.size.usable > it.size.min_links);
    let worst =
        covers_cuts.then(|| Events::new(&joined, &solution.plan.levels).highest_loads(&|link| !has_spare(link)));
    let mut levels: Vec<_> = links.iter().map(|link| solution.plan.levels[link.index()]).collect();
    let mut originals = vec![LinkId(0); network.links.len()];
    whole.link_ids().zip(&links).for_each(|(original, link)| originals[link.index()] = original);
    for (choices, (link, bundle)) in all.iter().zip(&bundles) {
        let (load, worst) = (solution.priced.loads[link.index()], worst.as_ref().map_or(0.0, |it| it[link.index()]));
        let awake = match options.solver {
            Solver::Shortest => choices.size.usable,
            _ => choices.size.needed(load.as_f64(), worst).max(choices.least),
        };
        let awake = &choices.members[..awake];
        for &member in &bundle.members {
            let is_awake = awake.contains(&member);
            levels[member.index()] = if is_awake { whole.link_profile(member).top() } else { Level::ASLEEP };
        }
        originals[link.index()] = awake.iter().copied().min().unwrap_or(bundle.members[0]);
    }
    // A bundle that a cut would take down keeps a spare, unless the other links have room for its traffic.
    let uncovered = if covers_cuts { Events::new(problem, &levels).cut_summary().uncovered } else { Vec::new() };
    for choices in all.iter().filter(|choices| choices.members.iter().any(|member| uncovered.contains(member))) {
        let awake = &choices.members[..choices.with_spare()];
        awake.iter().for_each(|&member| levels[member.index()] = whole.link_profile(member).top());
    }
    let paths = solution.plan.paths.iter().map(|path| path.iter().map(|link| originals[link.index()]).collect());
    let plan = Plan { levels, paths: paths.collect() };
    let priced = problem.price(&plan);
    let priced =
        priced.map_err(|violation| Infeasible::not_found(format!("the solver's plan is faulty: {violation}")))?;

    // Its bound holds only where it has had every choice, and no stricter rule.
    let is_stricter = covers_cuts && all.iter().any(|choices| !choices.size.is_vital);
    let had_every_choice = |it: &Choices| network.link_profile(it.link).states.len() > it.size.usable - it.least;
    let lower_bound = if is_stricter || !all.iter().all(had_every_choice) {
        let is_plain = |&link: &LinkId| whole.link(link).bundle.is_none();
        let lowest = |link: LinkId| problem.allowed[link.index()].iter().next().unwrap_or_default();
        let plain = whole.link_ids().filter(is_plain).map(|link| whole.link_profile(link).link_watts(lowest(link)));
        let members = all.iter().zip(&bundles).map(|(it, bundle)| it.port_watts(whole, &bundle.1, it.least));
        plain.chain(members.map(|watts| Watts(2.0 * watts.0))).sum()
    } else {
        solution.lower_bound
    };
    let lower_bound = if lower_bound.0 + 1e-9 >= priced.watts.0 { priced.watts } else { lower_bound };
    let mut paper = solution.paper;
    paper.iter_mut().for_each(|paper| paper.fits.retain(|(profile, _)| profile.index() < whole.profiles.len()));
    Ok(Solution { plan, priced, lower_bound, paper })
}

impl Choices {
    fn new(problem: &Problem, link: LinkId, bundle: &Bundle, is_bridge: bool) -> Self {
        let network = problem.network;
        // In milliwatts. Zero for a member that has to stay awake.
        let saving = |&member: &LinkId| {
            let profile = network.link_profile(member);
            let watts = (profile.port_watts(profile.top()) - profile.port_watts(Level::ASLEEP)).0;
            if problem.allowed[member.index()].contains(Level::ASLEEP) { (1e3 * watts).ceil() as u64 } else { 0 }
        };
        let mut members: Vec<_> = bundle.members.iter().copied().filter(|&member| problem.usable(member)).collect();
        members.sort_by_key(saving);
        let profile = network.link_profile(bundle.members[0]);
        let size = BundleSize {
            policy: problem.policy,
            member_rate: profile.rate(profile.top()).as_f64(),
            min_links: bundle.min_links,
            usable: members.len(),
            is_vital: is_bridge,
        };
        Self { link, least: size.least().max(members.partition_point(|member| saving(member) == 0)), members, size }
    }

    fn with_spare(&self) -> usize {
        BundleSize { is_vital: true, ..self.size }.least().max(self.least)
    }

    /// What one end draws with this many members awake.
    fn port_watts(&self, network: &Network, bundle: &Bundle, awake: usize) -> Watts {
        let watts = |member: &LinkId| {
            let profile = network.link_profile(*member);
            profile.port_watts(if self.members[..awake].contains(member) { profile.top() } else { Level::ASLEEP })
        };
        bundle.members.iter().map(watts).sum()
    }
}
