//! Negotiated congestion: moves traffic off overloaded links, and raises the price of those that stay overloaded.

use super::reroute::Pricing;
use super::{Assignment, NO_ARC};
use crate::model::{ArcId, NodeId};
use crate::solve::instance::Flow;
use crate::solve::rng::SeededRng;

/// How hard a repair tries.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// It gives up after this many rounds in which the total overload falls by less than a sixteenth,
    pub patience: u32,
    /// or after this many steps.
    pub steps: u64,
    /// Whether it can be rolled back. If so, it also gives up when that would take much memory.
    pub tentative: bool,
}

/// What a repair has learned about where room is short.
pub struct CongestionPrices {
    /// By load slot; one at rest.
    weights: Vec<f32>,
    raised: Vec<ArcId>,
    /// Scratch: the trees on one load slot, with the node at which each enters it.
    users: Vec<(u32, NodeId)>,
}

const LONGEST_JOURNAL: usize = 400_000;
const MOST_WEIGHT: f32 = 1e6;
/// A load slot gets dearer once this many of its trees have found no better way.
const MOST_MISSES: u32 = 4;

impl CongestionPrices {
    pub fn new(arcs: usize) -> Self {
        Self { weights: vec![1.0; arcs], raised: Vec::new(), users: Vec::new() }
    }

    pub fn weight(&self, load_slot: usize) -> f32 {
        self.weights[load_slot]
    }

    fn raise(&mut self, load_slot: ArcId) {
        let weight = &mut self.weights[load_slot.index()];
        if *weight == 1.0 {
            self.raised.push(load_slot);
        }
        *weight = (*weight * 1.2 + 0.5).min(MOST_WEIGHT);
    }
}

impl Assignment<'_> {
    /// Whether it found routes that overload no link. If not, the state is where it gave up.
    pub fn repair(&mut self, effort: Effort, rng: &mut SeededRng) -> bool {
        let last_step = self.meter.steps().saturating_add(effort.steps);
        if !self.evacuate(rng) {
            return false;
        }
        let (mut least, mut stalled) = (Flow::MAX, 0);
        loop {
            let overload = self.overload();
            if overload == 0 {
                return true;
            }
            stalled += 1;
            if overload < least - least / 16 {
                (least, stalled) = (overload, 0);
            }
            if stalled > effort.patience {
                return false;
            }
            rng.shuffle(&mut self.maybe_overloaded);
            for suspect in 0..self.maybe_overloaded.len() {
                if !effort.tentative {
                    self.commit();
                }
                if self.meter.steps() > last_step || self.undo_log.len() > LONGEST_JOURNAL {
                    return self.overload() == 0;
                }
                self.relieve(self.maybe_overloaded[suspect], rng);
            }
        }
    }

    /// Forgets the prices of earlier repairs.
    pub fn reset_prices(&mut self) {
        for load_slot in self.prices.raised.drain(..) {
            self.prices.weights[load_slot.index()] = 1.0;
        }
    }

    /// The load slots that repairs have found short of room since the prices were reset.
    pub fn contested(&self) -> &[ArcId] {
        &self.prices.raised
    }

    pub fn congestion_price(&self, arc: ArcId) -> f32 {
        self.prices.weight(self.instance.load_slot(arc))
    }

    /// The overloaded load slots, each as an arc.
    pub fn overloaded(&mut self) -> &[ArcId] {
        let (room, is_listed) = (&self.room, &mut self.is_listed);
        self.meter.spend(1 + self.maybe_overloaded.len());
        self.maybe_overloaded.retain(|load_slot| {
            is_listed[load_slot.index()] = room[load_slot.index()] < 0;
            is_listed[load_slot.index()]
        });
        &self.maybe_overloaded
    }

    pub fn overload(&mut self) -> Flow {
        self.overloaded();
        self.maybe_overloaded.iter().fold(0, |sum: Flow, load_slot| sum.saturating_sub(self.room[load_slot.index()]))
    }

    /// Moves a random branch of a random tree to a shorter way, if one has room.
    pub fn shorten_one(&mut self, rng: &mut SeededRng) {
        let tree = rng.below(self.trees.len());
        if let Some(demand) = self.trees.members.get(tree).and_then(|members| rng.pick(members)) {
            self.reroute(tree, demand.from, Pricing::Strict);
        }
    }

    /// Offers every source of a tree a shorter way with room, and says whether any took one.
    pub fn shorten(&mut self, tree: usize) -> bool {
        let mut moved = false;
        for demand in &self.trees.members[tree] {
            let hops = super::follow(self.instance, self.tree_hops(tree), demand.from).count();
            self.meter.spend(hops);
            if hops as u32 > self.instance.hops_to(demand.to)[demand.from.index()] {
                let mark = self.undo_log.len();
                moved |= self.reroute(tree, demand.from, Pricing::Strict);
                // The cost of a way through the moving branch is an estimate.
                if self.overload() > 0 {
                    self.unwind(mark);
                }
            }
        }
        moved
    }

    /// Shakes up a routing on which repairs are stuck: random prices, under which random branches move.
    pub fn scatter(&mut self, rng: &mut SeededRng) {
        for _ in 0..self.room.len() {
            self.prices.raise(ArcId::new(rng.below(self.room.len())));
        }
        for (tree, members) in self.trees.members.iter().enumerate() {
            if let Some(demand) = rng.pick(members) {
                self.reroute(tree, demand.from, Pricing::Negotiated);
            }
        }
    }

    /// Moves all traffic off the links that sleep.
    fn evacuate(&mut self, rng: &mut SeededRng) -> bool {
        for suspect in 0..self.overloaded().len() {
            let load_slot = self.maybe_overloaded[suspect];
            if self.is_awake(load_slot.link()) {
                continue;
            }
            self.list_users(load_slot);
            rng.shuffle(&mut self.prices.users);
            while let Some((tree, node)) = self.prices.users.pop() {
                let tree = tree as usize;
                let on_it = |assignment: &Self| assignment.tree_hops(tree)[node.index()].link() == load_slot.link();
                // Under a hop limit a branch may have no way out as a whole, and yet one for each of its parts.
                let mut tries = 0;
                while on_it(self) {
                    let start = self.branch_above(tree, node, if tries == 0 { 0.0 } else { 0.9 }, rng);
                    tries += usize::from(!self.reroute(tree, start, Pricing::Negotiated) || on_it(self));
                    if tries > 2 + self.trees.members[tree].len().min(16) {
                        return false;
                    }
                }
            }
        }
        true
    }

    fn relieve(&mut self, load_slot: ArcId, rng: &mut SeededRng) {
        if self.room[load_slot.index()] >= 0 {
            return;
        }
        self.list_users(load_slot);
        let mut misses = 0;
        while self.room[load_slot.index()] < 0 && misses < MOST_MISSES && !self.prices.users.is_empty() {
            let users = &self.prices.users;
            let flow = |user: usize| self.flow[users[user].0 as usize * self.nodes + users[user].1.index()];
            let relief = |user: usize| flow(user).min(-self.room[load_slot.index()]);
            let (one, other) = (rng.below(users.len()), rng.below(users.len()));
            let user = if relief(one) >= relief(other) { one } else { other };
            let (tree, node) = self.prices.users.swap_remove(user);
            let start = self.branch_above(tree as usize, node, 0.5, rng);
            misses += u32::from(!self.reroute(tree as usize, start, Pricing::Negotiated));
        }
        if self.room[load_slot.index()] < 0 {
            self.prices.raise(load_slot);
        }
    }

    fn list_users(&mut self, load_slot: ArcId) {
        self.prices.users.clear();
        for arc in [load_slot, load_slot.reverse()].into_iter().take(1 + usize::from(self.instance.is_shared())) {
            let node = self.instance.graph.tail(arc);
            for (word, &bits) in self.users[arc.index() * self.words_per_arc..][..self.words_per_arc].iter().enumerate()
            {
                let mut bits = bits;
                while bits != 0 {
                    self.prices.users.push((word as u32 * 64 + bits.trailing_zeros(), node));
                    bits &= bits - 1;
                }
            }
        }
        self.meter.spend((self.words_per_arc + self.prices.users.len()) / 4);
    }

    /// Walks against a tree's traffic: always while it all comes one way, and with chance `climb` at each fork.
    pub(super) fn branch_above(&self, tree: usize, mut node: NodeId, climb: f64, rng: &mut SeededRng) -> NodeId {
        let base = tree * self.nodes;
        while self.next[base + node.index()] != NO_ARC {
            let flow = self.flow[base + node.index()];
            let mut share = (rng.unit() * flow as f64) as Flow;
            self.meter.spend(1 + self.exits[node.index()].len() / 2);
            let mut feeders = self.exits[node.index()].iter();
            let feeder = feeders.find(|hop| {
                if self.next[base + hop.to.index()] == hop.arc.reverse() {
                    share -= self.flow[base + hop.to.index()];
                }
                share < 0
            });
            match feeder {
                Some(hop) if self.flow[base + hop.to.index()] == flow || rng.chance(climb) => node = hop.to,
                _ => break,
            }
        }
        node
    }
}
