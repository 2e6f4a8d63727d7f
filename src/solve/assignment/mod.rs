//! The state that the search changes: a rate step for each link, next hops for each tree, and the room that is left.
//!
//! A tree is some demands to one destination that share their next hops, and a branch is all that it carries through
//! one node. A load slot is one direction of a link, or both under shared duplex.
//!
//! Links may be overloaded between [`Assignment::set_step`] and a repair. Every change can be rolled back.

mod repair;
mod reroute;
mod smooth;
mod spread;
mod trees;

pub use repair::Effort;
pub use reroute::Smoothing;
pub use trees::{Trees, trace};

use super::budget::Meter;
use super::instance::{ActiveDemand, Flow, Instance};
use crate::model::{ArcId, Hop, LinkId, NodeId, Plan};

pub const NO_ARC: ArcId = ArcId(u32::MAX);

pub struct Assignment<'a> {
    pub instance: &'a Instance<'a>,
    pub trees: &'a Trees,
    pub meter: &'a Meter<'a>,
    nodes: usize,
    /// By link.
    link_steps: Vec<u8>,
    /// By node: its awake links.
    exits: Vec<Vec<Hop>>,
    /// By tree and node. `NO_ARC` at the destination and where the tree has no traffic.
    next: Vec<ArcId>,
    /// By tree and node: the traffic that leaves on `next`.
    flow: Vec<Flow>,
    /// By load slot: capacity less load.
    room: Vec<Flow>,
    /// By arc: a bit for each tree that uses it.
    users: Vec<u64>,
    words_per_arc: usize,
    /// Every overloaded load slot, and some that no longer are.
    maybe_overloaded: Vec<ArcId>,
    is_listed: Vec<bool>,
    undo_log: Vec<Overwritten>,
    step_undo_log: Vec<(LinkId, u8)>,
    /// By tree: whether it may differ from the last snapshot.
    unsaved: Vec<bool>,
    finder: reroute::PathFinder,
    prices: repair::CongestionPrices,
}

/// Enough to rebuild an [`Assignment`].
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub link_steps: Vec<u8>,
    pub next: Vec<ArcId>,
}

#[derive(Clone, Copy)]
struct Overwritten {
    tree: u32,
    node: NodeId,
    next: ArcId,
    flow: Flow,
}

impl<'a> Assignment<'a> {
    /// Every link at its top rate step, and every tree on its first hops.
    pub fn new(instance: &'a Instance<'a>, trees: &'a Trees, meter: &'a Meter<'a>) -> Self {
        let (nodes, arcs) = (instance.node_count(), 2 * instance.link_count());
        let words_per_arc = trees.len().div_ceil(64);
        let top_capacity = |link| instance.step(link, instance.top(link)).capacity;
        let usable_hops = |node| instance.graph.hops_from(node).iter().filter(|hop| instance.usable(hop.arc.link()));
        let mut assignment = Self {
            instance,
            trees,
            meter,
            nodes,
            link_steps: instance.tops(),
            exits: instance.nodes().map(|node| usable_hops(node).copied().collect()).collect(),
            next: vec![NO_ARC; trees.len() * nodes],
            flow: vec![0; trees.len() * nodes],
            room: (0..arcs).map(ArcId::new).map(|arc| top_capacity(arc.link()) - instance.background(arc)).collect(),
            users: vec![0; arcs * words_per_arc],
            words_per_arc,
            maybe_overloaded: Vec::new(),
            is_listed: vec![false; arcs],
            undo_log: Vec::new(),
            step_undo_log: Vec::new(),
            unsaved: vec![true; trees.len()],
            finder: reroute::PathFinder::new(nodes),
            prices: repair::CongestionPrices::new(arcs),
        };
        assignment.load(&instance.tops(), &trees.first_hops);
        assignment
    }

    pub fn link_steps(&self) -> &[u8] {
        &self.link_steps
    }

    pub fn exits(&self, node: NodeId) -> &[Hop] {
        &self.exits[node.index()]
    }

    pub fn room(&self, arc: ArcId) -> Flow {
        self.room[self.instance.load_slot(arc)]
    }

    pub fn is_awake(&self, link: LinkId) -> bool {
        self.instance.step(link, self.link_steps[link.index()]).level.is_awake()
    }

    /// The load that counts against the link's capacity.
    pub fn link_load(&self, link: LinkId) -> Flow {
        self.instance.step(link, self.link_steps[link.index()]).capacity
            - self.room(link.arc(0)).min(self.room(link.arc(1)))
    }

    /// The lowest rate step that carries the link's load, or else the top one.
    pub fn fitting_step(&self, link: LinkId) -> u8 {
        let (steps, load) = (self.instance.steps(link), self.link_load(link));
        steps.iter().position(|step| step.capacity >= load).unwrap_or(steps.len() - 1) as u8
    }

    /// Rate times hops over all demands, up to a constant: lower means shorter paths.
    pub fn carried(&self) -> i128 {
        self.meter.spend(self.link_steps.len());
        let load =
            |arc: ArcId| self.instance.step(arc.link(), self.link_steps[arc.link().index()]).capacity - self.room(arc);
        (0..self.room.len()).map(ArcId::new).map(|arc| i128::from(load(arc))).sum()
    }

    pub fn set_step(&mut self, link: LinkId, step: u8) {
        if step != self.link_steps[link.index()] {
            self.step_undo_log.push((link, self.link_steps[link.index()]));
            self.write_step(link, step);
        }
    }

    pub fn set_link_steps(&mut self, link_steps: &[u8]) {
        for link in self.instance.links() {
            self.set_step(link, link_steps[link.index()]);
        }
    }

    /// Makes the changes so far permanent.
    pub fn commit(&mut self) {
        self.undo_log.clear();
        self.step_undo_log.clear();
    }

    /// Commits, or goes back to the last commit if a link is overloaded.
    pub fn keep_if_it_fits(&mut self) {
        if self.overload() > 0 {
            self.roll_back();
        }
        self.commit();
    }

    /// Goes back to the last commit.
    pub fn roll_back(&mut self) {
        self.unwind(0);
        while let Some((link, step)) = self.step_undo_log.pop() {
            self.write_step(link, step);
        }
    }

    /// Replaces the whole state, and commits.
    pub fn load(&mut self, link_steps: &[u8], next: &[ArcId]) {
        self.set_link_steps(link_steps);
        for tree in 0..self.trees.len() {
            self.replace_tree(tree, &next[tree * self.nodes..][..self.nodes]);
            self.commit();
        }
        self.commit();
    }

    /// Gives a tree these next hops, which are by node and must lead each of its sources to the destination.
    pub fn replace_tree(&mut self, tree: usize, next: &[ArcId]) {
        let base = tree * self.nodes;
        self.meter.spend(self.nodes / 4);
        if self.next[base..][..self.nodes] == *next {
            return;
        }
        let mut flows = std::mem::take(&mut self.finder.flows);
        for demand in &self.trees.members[tree] {
            for arc in follow(self.instance, next, demand.from) {
                flows[self.instance.graph.tail(arc).index()] += demand.rate;
                self.meter.spend(1);
            }
        }
        for node in self.instance.nodes() {
            let flow = std::mem::take(&mut flows[node.index()]);
            if flow > 0 || self.flow[base + node.index()] > 0 {
                self.set(tree, node, if flow > 0 { next[node.index()] } else { NO_ARC }, flow);
            }
        }
        self.finder.flows = flows;
    }

    /// Brings up to date the one snapshot that this assignment is always saved to.
    pub fn save(&mut self, snapshot: &mut Snapshot) {
        snapshot.link_steps.clone_from(&self.link_steps);
        snapshot.next.resize(self.next.len(), NO_ARC);
        for tree in 0..self.trees.len() {
            if std::mem::take(&mut self.unsaved[tree]) {
                let cells = tree * self.nodes..(tree + 1) * self.nodes;
                snapshot.next[cells.clone()].copy_from_slice(&self.next[cells]);
                self.meter.spend(1 + self.nodes / 16);
            }
        }
    }

    /// Demands of rate zero are left without a path.
    pub fn plan(&self) -> Plan {
        let instance = self.instance;
        let levels = instance.links().map(|link| instance.step(link, self.link_steps[link.index()]).level).collect();
        let mut paths = vec![Vec::new(); instance.problem.demands.len()];
        for (members, next) in self.trees.members.iter().zip(self.next.chunks(self.nodes.max(1))) {
            for demand in members {
                paths[demand.index] = follow(instance, next, demand.from).map(ArcId::link).collect();
            }
        }
        Plan { levels, paths }
    }

    fn tree_hops(&self, tree: usize) -> &[ArcId] {
        &self.next[tree * self.nodes..][..self.nodes]
    }

    fn set(&mut self, tree: usize, node: NodeId, next: ArcId, flow: Flow) {
        let cell = tree * self.nodes + node.index();
        self.undo_log.push(Overwritten { tree: tree as u32, node, next: self.next[cell], flow: self.flow[cell] });
        self.write(tree, node, next, flow);
    }

    fn unwind(&mut self, undo_length: usize) {
        for entry in (undo_length..self.undo_log.len()).rev() {
            let old = self.undo_log[entry];
            self.write(old.tree as usize, old.node, old.next, old.flow);
        }
        self.undo_log.truncate(undo_length);
    }

    fn write(&mut self, tree: usize, node: NodeId, next: ArcId, flow: Flow) {
        let cell = tree * self.nodes + node.index();
        let (old_next, old_flow) = (self.next[cell], self.flow[cell]);
        (self.next[cell], self.flow[cell]) = (next, flow);
        self.unsaved[tree] = true;
        self.meter.spend(1);
        if old_next != NO_ARC {
            self.room[self.instance.load_slot(old_next)] += old_flow;
            self.users[old_next.index() * self.words_per_arc + tree / 64] &= !(1 << (tree % 64));
        }
        if next != NO_ARC {
            self.add_room(self.instance.load_slot(next), -flow);
            self.users[next.index() * self.words_per_arc + tree / 64] |= 1 << (tree % 64);
        }
    }

    fn write_step(&mut self, link: LinkId, step: u8) {
        let old = self.instance.step(link, std::mem::replace(&mut self.link_steps[link.index()], step));
        let new = self.instance.step(link, step);
        for arc in [link.arc(0), link.arc(1)] {
            if self.instance.load_slot(arc) == arc.index() {
                self.add_room(arc.index(), new.capacity - old.capacity);
            }
            let exits = &mut self.exits[self.instance.graph.tail(arc).index()];
            match (old.level.is_awake(), new.level.is_awake()) {
                (false, true) => exits.push(Hop { arc, to: self.instance.graph.head(arc) }),
                (true, false) => exits.retain(|hop| hop.arc != arc),
                _ => {}
            }
        }
    }

    fn add_room(&mut self, load_slot: usize, amount: Flow) {
        self.room[load_slot] += amount;
        if self.room[load_slot] < 0 && !std::mem::replace(&mut self.is_listed[load_slot], true) {
            self.maybe_overloaded.push(ArcId::new(load_slot));
        }
    }
}

/// The arcs from a node to the root of its tree, given the tree's next hops.
pub fn follow<'a>(instance: &'a Instance, next: &'a [ArcId], from: NodeId) -> impl Iterator<Item = ArcId> + 'a {
    let leaving = |node: NodeId| Some(next[node.index()]).filter(|&arc| arc != NO_ARC);
    std::iter::successors(leaving(from), move |&arc| leaving(instance.graph.head(arc)))
}

fn within_hop_limits(instance: &Instance, members: &[ActiveDemand], next: &[ArcId]) -> bool {
    let short = |demand: &ActiveDemand| {
        follow(instance, next, demand.from).count() as u32 <= instance.hop_limit(demand.from, demand.to)
    };
    instance.problem.policy.max_extra_hops.is_none() || members.iter().all(short)
}
