//! The cuts of two or three links, which is where the way back up closes first. Wider ones lose little with one link.

use std::sync::Arc;

use super::Fabric;
use crate::demand::Matrix;
use crate::model::{ArcId, BitRate, Graph, Level, LinkId, NodeId};
use crate::solve::SmallCut;

/// About this many steps go to finding the cuts, and as many to their loads. Rehearsals catch those that are left out.
const WORK: usize = 2_000_000;

/// When an awake link can be drained, as far as its small cuts tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Drainable {
    /// At the latest once the sleeping links are awake.
    Now,
    /// Once a slower link has sped up.
    Later,
    /// Not until traffic falls.
    Never,
}

/// The small cuts among the usable links. They are costly to find, and cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct SmallCuts {
    /// By link, when the cuts were found.
    usable: Arc<[bool]>,
    cuts: Arc<[Cut]>,
}

#[derive(Debug)]
struct Cut {
    links: Vec<LinkId>,
    /// For each direction: the pairs and the arcs that cross it.
    crossing: [(Vec<u32>, Vec<ArcId>); 2],
}

impl SmallCuts {
    pub fn of(fabric: &Fabric) -> Self {
        let graph = &*fabric.graph;
        let cut = |links: Vec<LinkId>| {
            let sides = graph.components(|link| fabric.is_usable(link) && !links.contains(&link));
            let side = |node: NodeId| sides[node.index()];
            let crossing = [0, 1].map(|end| {
                let (from, to) = (side(graph.tail(links[0].arc(end))), side(graph.head(links[0].arc(end))));
                let sources = fabric.flows.iter().filter(|flow| side(flow.to) == to).flat_map(|flow| &flow.sources);
                let pairs = sources.filter(|(source, _)| side(*source) == from).map(|&(_, pair)| pair as u32);
                let arcs = links.iter().flat_map(|link| [link.arc(0), link.arc(1)]);
                (pairs.collect(), arcs.filter(|&arc| side(graph.tail(arc)) == from).collect())
            });
            Cut { links, crossing }
        };
        let pairs: usize = fabric.flows.iter().map(|flow| flow.sources.len()).sum();
        let can_retune = |link| fabric.network.link_profile(link).top() > Level(1);
        let most = if fabric.network.link_ids().any(can_retune) { WORK / (pairs + graph.link_count()) } else { 0 };
        let cuts = find_small_cuts(graph, |link| fabric.is_usable(link), most);
        Self { usable: usable_links(fabric).collect(), cuts: cuts.into_iter().map(cut).collect() }
    }

    /// Finds them again if a link has gone down or come back.
    pub fn refresh(&mut self, fabric: &Fabric) {
        if !usable_links(fabric).eq(self.usable.iter().copied()) {
            *self = Self::of(fabric);
        }
    }

    /// With their loads under this traffic. A link where an outage is allowed needs no drain, so it is in none.
    pub fn under(&self, fabric: &Fabric, traffic: &Matrix) -> Vec<SmallCut> {
        let loaded = |cut: &Cut| {
            let [out, back] = cut.crossing.each_ref().map(|(pairs, arcs)| {
                let routed = pairs.iter().map(|&pair| traffic.rates[pair as usize]);
                routed.chain(arcs.iter().map(|arc| traffic.background[arc.index()])).sum::<f64>()
            });
            let load = fabric.network.policy.duplex.load(out, back) / fabric.ceiling();
            SmallCut { links: cut.links.clone(), load: BitRate::from_f64(load) }
        };
        self.cuts.iter().filter(|cut| cut.links.iter().all(|&link| !fabric.link(link).outage)).map(loaded).collect()
    }
}

fn usable_links(fabric: &Fabric) -> impl Iterator<Item = bool> {
    fabric.network.link_ids().map(|link| fabric.is_usable(link))
}

/// By link.
pub fn drainable(fabric: &Fabric, small_cuts: &[SmallCut]) -> Vec<Drainable> {
    let (network, level) = (&*fabric.network, |link| fabric.link(link).level);
    let mut verdicts = vec![Drainable::Now; fabric.links.len()];
    for small_cut in small_cuts {
        let is_closed = small_cut.way_up(network, level).is_some_and(|way| way < small_cut.load);
        let blocked =
            |link: &&LinkId| level(**link).is_awake() && small_cut.way_around(network, level, **link) < small_cut.load;
        for link in small_cut.links.iter().filter(blocked) {
            let verdict = &mut verdicts[link.index()];
            *verdict = (*verdict).max(if is_closed { Drainable::Never } else { Drainable::Later });
        }
    }
    verdicts
}

/// Sets of two links, and then of three, whose loss splits the network where that of a part of the set does not.
fn find_small_cuts(graph: &Graph, usable: impl Fn(LinkId) -> bool, most: usize) -> Vec<Vec<LinkId>> {
    if most == 0 {
        return Vec::new();
    }
    let links = || (0..graph.link_count()).map(LinkId::new).filter(|&link| usable(link));
    let bridges_without = |lost: &[LinkId]| graph.bridges(|link| usable(link) && !lost.contains(&link));
    let searches = WORK / (graph.node_count() + 2 * graph.link_count()).max(1);
    let bridges = &bridges_without(&[]);
    let on_cycles = links().filter(|link| !bridges[link.index()]).take(searches);
    let after: Vec<_> = on_cycles.map(|link| (link, bridges_without(&[link]))).collect();
    let twos = after.iter().flat_map(|(first, after_first)| {
        let cuts = move |second: &LinkId| second > first && after_first[second.index()] && !bridges[second.index()];
        links().filter(cuts).map(|second| vec![*first, second])
    });
    let both = after.iter().enumerate().flat_map(|(at, first)| after[at + 1..].iter().map(move |other| (first, other)));
    let no_cuts = both.filter(|((_, after_first), (second, _))| !after_first[second.index()]);
    let threes = no_cuts.take(searches - after.len()).flat_map(|((first, after_first), (second, after_second))| {
        let after_both = bridges_without(&[*first, *second]);
        let needs_both = move |at: usize| after_both[at] && !after_first[at] && !after_second[at];
        let thirds = links().filter(move |third| third > second && needs_both(third.index()));
        thirds.map(|third| vec![*first, *second, third])
    });
    twos.chain(threes).take(most).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::testing::random_network;

    #[test]
    fn the_small_cuts_are_those_that_brute_force_finds() {
        let mut found = 0;
        for seed in 0..100 {
            let graph = Graph::new(&random_network(seed, 3 + seed as usize % 6));
            let usable = |link: LinkId| (u64::from(link.0) + seed) % 7 != 0;
            let splits = |lost: &[LinkId]| {
                graph.component_count(|link| usable(link) && !lost.contains(&link)) > graph.component_count(usable)
            };
            let is_cut = |set: &Vec<LinkId>| {
                let without = |at: usize| [&set[..at], &set[at + 1..]].concat();
                splits(set) && (0..set.len()).all(|at| !splits(&without(at)))
            };
            let count = graph.link_count();
            let twos = (0..count).flat_map(|a| (a + 1..count).map(move |b| vec![a, b]));
            let threes = twos.clone().flat_map(|two| (two[1] + 1..count).map(move |c| vec![two[0], two[1], c]));
            let sets = twos.chain(threes).map(|set| set.into_iter().map(LinkId::new).collect());
            let expected: Vec<_> = sets.filter(is_cut).collect();
            assert_eq!(find_small_cuts(&graph, usable, usize::MAX), expected, "seed {seed}");
            found += expected.len();
        }
        assert!(found > 100, "{found}");
    }
}
