//! Proposals for the next set of awake links. Each keeps the sleep rule, and none looks at traffic.

use super::choices::Choices;
use crate::model::{ArcId, LinkId, NodeId};
use crate::solve::rng::SeededRng;

pub struct Proposal<'a> {
    choices: &'a Choices<'a>,
    /// By link, with the proposal made.
    pub awake: Vec<bool>,
    /// The links that it changes.
    pub toggled: Vec<LinkId>,
    /// Elementary steps so far. The owner may reset it.
    pub steps: usize,
    is_optional: Vec<bool>,
    /// By node: the arc by which the last search for a path reached it.
    reached_by: Vec<Option<ArcId>>,
    reached: Vec<NodeId>,
    /// By arc: whether the first of two disjoint paths takes it.
    taken: Vec<bool>,
    path: Vec<ArcId>,
    candidates: Vec<LinkId>,
}

impl<'a> Proposal<'a> {
    /// Starts at full power.
    pub fn new(choices: &'a Choices<'a>) -> Self {
        let mut is_optional = vec![false; choices.links.len()];
        choices.optional.iter().for_each(|link| is_optional[link.index()] = true);
        Self {
            choices,
            awake: choices.full_power.adjacency().awake().to_vec(),
            toggled: Vec::new(),
            steps: 0,
            is_optional,
            reached_by: vec![None; choices.graph.node_count()],
            reached: Vec::new(),
            taken: vec![false; 2 * choices.links.len()],
            path: Vec::new(),
            candidates: Vec::new(),
        }
    }

    /// Changes a random link, and often some links near it. It may come to no change. `loads` is by arc.
    pub fn draw(&mut self, loads: &[f64], rng: &mut SeededRng) {
        let Some(link) = self.pick(loads, rng) else { return };
        if rng.chance(0.1) {
            self.change_node(link.arc(rng.below(2)), rng);
        } else if !self.awake[link.index()] {
            self.toggle(link);
            if rng.chance(0.5) {
                self.sleep_near(link, rng);
            }
        } else if !self.try_sleep(link) {
            self.replace(link, rng);
        } else if rng.chance(0.3) {
            self.wake_near(link, rng);
        }
    }

    /// Puts the link to sleep if it is awake and the sleep rule allows that.
    pub fn try_sleep(&mut self, link: LinkId) -> bool {
        if !self.awake[link.index()] || !self.is_optional[link.index()] {
            return false;
        }
        self.toggle(link);
        let spared = self.has_way_around(link);
        if !spared {
            self.toggle(link);
        }
        spared
    }

    pub fn toggle(&mut self, link: LinkId) {
        self.awake[link.index()] ^= true;
        match self.toggled.iter().rposition(|&other| other == link) {
            Some(position) => _ = self.toggled.remove(position),
            None => self.toggled.push(link),
        }
    }

    pub fn take_back(&mut self) {
        self.toggled.drain(..).for_each(|link| self.awake[link.index()] ^= true);
    }

    /// Among awake links it favours the lightly loaded, whose traffic is likelier to fit elsewhere.
    fn pick(&self, loads: &[f64], rng: &mut SeededRng) -> Option<LinkId> {
        let (optional, load) = (&self.choices.optional, |link| self.choices.load(loads, link));
        let link = rng.pick(optional)?;
        if !self.awake[link.index()] || rng.chance(0.4) {
            return Some(link);
        }
        let other = (0..8).find_map(|_| rng.pick(optional).filter(|other| self.awake[other.index()]));
        other.filter(|&other| load(other) < load(link)).or(Some(link))
    }

    /// Wakes all links at the tail of a sleeping arc, or puts all that can to sleep at that of an awake one. In a
    /// fabric, a spine is of use with most of its links or with none.
    fn change_node(&mut self, arc: ArcId, rng: &mut SeededRng) {
        let (graph, wakes) = (&self.choices.graph, !self.awake[arc.link().index()]);
        let mut links: Vec<_> = graph.hops_from(graph.tail(arc)).iter().map(|hop| hop.arc.link()).collect();
        rng.shuffle(&mut links);
        for link in links {
            if !wakes {
                self.try_sleep(link);
            } else if self.is_optional[link.index()] && !self.awake[link.index()] {
                self.toggle(link);
            }
        }
    }

    /// Puts a link to sleep that the rule needs, and wakes others across the gap that it leaves.
    fn replace(&mut self, link: LinkId, rng: &mut SeededRng) {
        let graph = &self.choices.graph;
        self.toggle(link);
        let side = rng.below(2);
        while !self.has_paths(link.arc(side)) {
            let hops = self.reached.iter().flat_map(|&node| graph.hops_from(node));
            let across = hops.filter(|hop| self.reached_by[hop.to.index()].is_none()).map(|hop| hop.arc.link());
            self.candidates.clear();
            self.candidates.extend(
                across.filter(|&other| other != link && self.is_optional[other.index()] && !self.awake[other.index()]),
            );
            let Some(other) = rng.pick(&self.candidates) else { return self.take_back() };
            self.toggle(other);
        }
        for position in 1..self.toggled.len() {
            if rng.chance(0.7) {
                self.sleep_near(self.toggled[position], rng);
            }
        }
    }

    /// Puts one or two links to sleep that a link just woken may stand in for: those at its ends, or on the way
    /// between them.
    fn sleep_near(&mut self, woken: LinkId, rng: &mut SeededRng) {
        self.list_adjacent(woken, true);
        if rng.chance(0.3) {
            self.awake[woken.index()] = false;
            self.find_path(woken.arc(rng.below(2)));
            self.awake[woken.index()] = true;
            self.candidates.clear();
            self.candidates.extend(self.path.iter().map(|arc| arc.link()));
        }
        rng.shuffle(&mut self.candidates);
        for position in 0..self.candidates.len() {
            let link = self.candidates[position];
            if !self.toggled.contains(&link) && self.try_sleep(link) && rng.chance(0.6) {
                return;
            }
        }
    }

    fn wake_near(&mut self, link: LinkId, rng: &mut SeededRng) {
        self.list_adjacent(link, false);
        if let Some(other) = rng.pick(&self.candidates) {
            self.toggle(other);
            if rng.chance(0.3) {
                self.sleep_near(other, rng);
            }
        }
    }

    fn list_adjacent(&mut self, link: LinkId, awake: bool) {
        let graph = &self.choices.graph;
        let adjacent = (0..2).flat_map(|side| graph.hops_from(graph.tail(link.arc(side)))).map(|hop| hop.arc.link());
        self.candidates.clear();
        self.candidates.extend(
            adjacent.filter(|&other| {
                other != link && self.is_optional[other.index()] && self.awake[other.index()] == awake
            }),
        );
    }

    /// If the rule held with the link awake, it holds without it just when its own ends are still joined well enough.
    fn has_way_around(&mut self, link: LinkId) -> bool {
        // A search that fails ends soonest from the end with fewer links.
        let graph = &self.choices.graph;
        let ways_out =
            |arc| graph.hops_from(graph.tail(arc)).iter().filter(|hop| self.awake[hop.arc.link().index()]).count();
        let (ways_out, arc) = (ways_out(link.arc(0)), link.arc(0)).min((ways_out(link.arc(1)), link.arc(1)));
        self.steps += 4;
        ways_out >= self.choices.links[link.index()].paths_wanted.into() && self.has_paths(arc)
    }

    /// Whether enough link-disjoint paths join the arc's ends. If not, `reached` is one side of a cut that is too thin.
    fn has_paths(&mut self, arc: ArcId) -> bool {
        let found = self.find_path(arc);
        if !found || self.choices.links[arc.link().index()].paths_wanted < 2 {
            return found;
        }
        let first = std::mem::take(&mut self.path);
        first.iter().for_each(|arc| self.taken[arc.index()] = true);
        let found = self.find_path(arc);
        first.iter().for_each(|arc| self.taken[arc.index()] = false);
        found
    }

    /// A breadth-first search from the arc's tail to its head, over awake arcs that are not taken.
    fn find_path(&mut self, arc: ArcId) -> bool {
        let (graph, links) = (&self.choices.graph, &self.choices.links);
        let (from, to, for_transit) = (graph.tail(arc), graph.head(arc), links[arc.link().index()].for_transit);
        self.reached.drain(..).for_each(|node| self.reached_by[node.index()] = None);
        self.path.clear();
        self.reached.push(from);
        self.reached_by[from.index()] = Some(arc);
        let mut next = 0;
        while self.reached_by[to.index()].is_none() {
            let Some(&node) = self.reached.get(next) else { return false };
            next += 1;
            self.steps += 1 + graph.hops_from(node).len() / 2;
            for hop in graph.hops_from(node) {
                let link = hop.arc.link().index();
                let is_open =
                    self.awake[link] && !self.taken[hop.arc.index()] && (links[link].for_transit || !for_transit);
                if is_open && self.reached_by[hop.to.index()].is_none() {
                    self.reached_by[hop.to.index()] = Some(hop.arc);
                    self.reached.push(hop.to);
                }
            }
        }
        let mut node = to;
        while let Some(arc) = self.reached_by[node.index()].filter(|_| node != from) {
            self.path.push(arc);
            node = graph.tail(arc);
        }
        true
    }
}
