//! The simulated channel between controller and agents, which tests can make lose, delay and repeat messages.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::model::{Moment, NodeId};
use crate::protocol::messages::{Order, Report};

#[derive(Clone, Debug)]
pub enum Message {
    Order(Box<Order>),
    Report(Box<Report>),
}

/// The chance of each fault for each message. The default is a perfect channel.
#[derive(Clone, Debug, Default)]
pub struct ChannelFaults {
    pub loss: f64,
    pub repeat: f64,
    pub delay: f64,
    pub longest_delay_ms: u64,
    /// Nodes that neither hear nor are heard.
    pub cut_off: Vec<NodeId>,
}

#[derive(Debug)]
pub struct Channel {
    pub faults: ChannelFaults,
    queue: BTreeMap<(Moment, u64), (NodeId, Message)>,
    sent: u64,
    rng: Pcg64Mcg,
}

impl Channel {
    pub fn new(seed: u64) -> Self {
        Self { faults: ChannelFaults::default(), queue: BTreeMap::new(), sent: 0, rng: Pcg64Mcg::seed_from_u64(seed) }
    }

    /// `node` is the agent that sends or receives it.
    pub fn send(&mut self, now: Moment, node: NodeId, message: Message) {
        if self.faults.cut_off.contains(&node) || self.rng.random_bool(self.faults.loss) {
            return;
        }
        let copy = self.rng.random_bool(self.faults.repeat).then(|| message.clone());
        for message in copy.into_iter().chain([message]) {
            let late = self.rng.random_bool(self.faults.delay);
            let delay = if late { self.rng.random_range(0..=self.faults.longest_delay_ms) } else { 0 };
            self.sent += 1;
            self.queue.insert((Moment(now.0 + delay), self.sent), (node, message));
        }
    }

    pub fn next_delivery(&self) -> Moment {
        self.queue.first_key_value().map_or(Moment::NEVER, |(key, _)| key.0)
    }

    pub fn deliver(&mut self) -> Option<(NodeId, Message)> {
        self.queue.pop_first().map(|(_, delivery)| delivery)
    }
}
