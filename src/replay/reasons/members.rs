//! Why a member of a bundle stayed awake.

use super::Trial;
use crate::model::{BitRate, Bundle, BundleSize, Graph, Level, LinkId, SleepRule, Survive};
use crate::replay::report::{Cause, Reason};
use crate::routing::Problem;
use crate::routing::native::Events;

/// What the file rules out, whatever the traffic.
pub fn ruled_out(problem: &Problem, graph: &Graph, bundle: &Bundle, id: LinkId) -> Option<Reason> {
    let (network, size) = (problem.network, size(problem, graph, bundle));
    let link = network.link(id);
    let unmanaged = link.ends.iter().map(|end| network.node(end.node)).find(|node| !node.managed);
    Some(match unmanaged {
        Some(node) if !link.allow_outage => {
            Cause::Unmanaged.with(format!("{} runs no agent, so a member sleeps only with `allow_outage`", node.name))
        }
        _ if link.pin.is_some() => Cause::Pinned.with("the file pins its state"),
        _ if problem.policy.sleep == SleepRule::Never => {
            Cause::OneSpeed.with("members never slow down, and the policy lets no link sleep")
        }
        _ if !super::saves(network, id, Level::ASLEEP) => {
            Cause::OneSpeed.with("members never slow down, and it draws no less asleep")
        }
        _ if size.least() == size.usable => last_members(bundle, &size),
        _ => return None,
    })
}

impl Trial<'_> {
    pub(super) fn against_one_fewer(&self, bundle: &Bundle) -> Option<Reason> {
        let (size, name) = (size(self.problem, self.graph, bundle), &bundle.name);
        let awake = bundle.members.iter().filter(|member| self.levels[member.index()].is_awake()).count();
        if awake <= size.least() {
            return Some(last_members(bundle, &size));
        }
        let total = |loads: &[f64]| bundle.members.iter().map(|&member| self.events.load(loads, member)).sum::<f64>();
        let (load, fewer) = (total(&self.no_failure.loads), awake - 1);
        let (shown, capacity) =
            (BitRate::from_f64(load), size.member_rate * fewer as f64 * size.policy.max_utilization);
        if load > capacity {
            let capacity = BitRate::from_f64(capacity);
            let detail = format!("plans must allow for {shown} on {name}, and one member fewer may carry {capacity}");
            return Some(Cause::TooBusy.with(detail));
        }
        if size.needed(load, load) > fewer {
            return Some(
                Cause::CutToCover.with(format!("after the loss of a member, {name} must still carry {shown}")),
            );
        }
        let cuts = self.cuts().iter().filter_map(|event| Some((event.cut?, total(&event.loads))));
        let survives = size.policy.survive == Survive::SingleCut;
        if survives && fewer == size.min_links {
            let member = bundle.members.iter().copied().filter(|member| self.levels[member.index()].is_awake());
            let (members, mut levels) = (member.collect::<Vec<_>>(), self.levels.to_vec());
            levels[members[0].index()] = Level::ASLEEP;
            if Events::new(self.problem, &levels).after(members[1]).breaks_rule() {
                return Some(Cause::CutToCover.with(format!("the other links have no room for the loss of {name}")));
            }
        }
        let (cut, worst) = cuts.filter(|_| survives).max_by_key(|&(_, load)| load as u64)?;
        (size.needed(load, worst) > fewer).then(|| {
            let (cut, worst) = (self.name(cut), BitRate::from_f64(worst));
            Cause::CutToCover.with(format!("after a cut of {cut}, {name} must carry {worst}"))
        })
    }
}

fn last_members(bundle: &Bundle, size: &BundleSize) -> Reason {
    let why = match (size.least() > size.min_links, size.min_links) {
        (true, _) => "to outlast the loss of one",
        (false, 1) => "to stay up",
        (false, _) => "for its `min_links`",
    };
    Cause::LastMembers.with(format!("{} keeps {} awake {why}", bundle.name, size.least()))
}

fn size(problem: &Problem, graph: &Graph, bundle: &Bundle) -> BundleSize {
    let (network, first) = (problem.network, bundle.members[0]);
    let parts = graph.components(|link| problem.usable(link) && !bundle.members.contains(&link));
    let [near, far] = network.link(first).ends.each_ref().map(|end| parts[end.node.index()]);
    BundleSize {
        policy: problem.policy,
        member_rate: network.link_profile(first).rate(network.link_profile(first).top()).as_f64(),
        min_links: bundle.min_links,
        usable: bundle.members.iter().filter(|&&member| problem.usable(member)).count(),
        is_vital: near != far,
    }
}
