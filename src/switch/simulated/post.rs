//! The simulated channel between controller and agents, which tests can make lose, delay and repeat messages.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::control::messages::{Order, Report};
use crate::model::{Moment, NodeId};

#[derive(Clone, Debug)]
pub enum Letter {
    Order(Box<Order>),
    Report(Box<Report>),
}

/// The chance of each mishap for each message. The default is a perfect channel.
#[derive(Clone, Debug, Default)]
pub struct Mishaps {
    pub loss: f64,
    pub repeat: f64,
    pub delay: f64,
    pub longest_delay_ms: u64,
    /// Nodes that neither hear nor are heard.
    pub cut_off: Vec<NodeId>,
}

#[derive(Debug)]
pub struct Post {
    pub mishaps: Mishaps,
    queue: BTreeMap<(Moment, u64), (NodeId, Letter)>,
    sent: u64,
    rng: Pcg64Mcg,
}

impl Post {
    pub fn new(seed: u64) -> Self {
        Self { mishaps: Mishaps::default(), queue: BTreeMap::new(), sent: 0, rng: Pcg64Mcg::seed_from_u64(seed) }
    }

    /// `node` is the agent that sends or receives it.
    pub fn send(&mut self, now: Moment, node: NodeId, letter: Letter) {
        if self.mishaps.cut_off.contains(&node) || self.rng.random_bool(self.mishaps.loss) {
            return;
        }
        let copy = self.rng.random_bool(self.mishaps.repeat).then(|| letter.clone());
        for letter in copy.into_iter().chain([letter]) {
            let late = self.rng.random_bool(self.mishaps.delay);
            let delay = if late { self.rng.random_range(0..=self.mishaps.longest_delay_ms) } else { 0 };
            self.sent += 1;
            self.queue.insert((Moment(now.0 + delay), self.sent), (node, letter));
        }
    }

    pub fn next_delivery(&self) -> Moment {
        self.queue.first_key_value().map_or(Moment::NEVER, |(key, _)| key.0)
    }

    pub fn deliver(&mut self) -> Option<(NodeId, Letter)> {
        self.queue.pop_first().map(|(_, delivery)| delivery)
    }
}
