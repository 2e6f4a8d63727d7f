//! The byte counters of ports and of pairs.

use super::World;
use crate::model::{Duplex, Moment, NodeId};
use crate::sim::delivery::Delivery;
use crate::sim::forwarding::Traffic;
use crate::sim::phy::Fault;

/// What is counted each second while traffic, paths and rates stay as they are.
#[derive(Debug)]
pub struct Rates {
    /// By cable and sending end, in bit/s.
    sent: Vec<[f64; 2]>,
    /// What enters the network and does not arrive.
    lost: f64,
}

/// Traffic is counted where it enters, so these change pace only with the matrix.
#[derive(Debug)]
pub struct PairCounters {
    nodes: usize,
    since: Moment,
    /// By source, then destination: the bytes at `since`, and the bytes a second from then on.
    counters: Vec<(f64, f64)>,
}

impl PairCounters {
    pub fn new(nodes: usize) -> Self {
        Self { nodes, since: Moment(0), counters: vec![(0.0, 0.0); nodes * nodes] }
    }

    pub fn set_traffic(&mut self, now: Moment, traffic: &Traffic) {
        let seconds = now.since(std::mem::replace(&mut self.since, now)).as_secs_f64();
        self.counters.iter_mut().for_each(|counter| *counter = (counter.0 + counter.1 * seconds, 0.0));
        for (from, to, rate) in traffic.pairs() {
            self.counters[from.index() * self.nodes + to.index()].1 += rate / 8.0;
        }
    }

    pub fn read(&self, now: Moment, from: NodeId) -> Vec<(NodeId, u64)> {
        let seconds = now.since(self.since).as_secs_f64();
        let row = self.counters[from.index() * self.nodes..][..self.nodes].iter().enumerate();
        let mut bytes: Vec<_> =
            row.map(|(to, (bytes, pace))| (NodeId::new(to), (bytes + pace * seconds) as u64)).collect();
        bytes.remove(from.index());
        bytes
    }
}

impl World {
    /// The present traffic that does not arrive, in bit/s: it has no route, loops, or is dropped on a link.
    pub fn loss(&mut self) -> f64 {
        self.retrace();
        let rates = self.rates.take().unwrap_or_else(|| self.find_rates());
        self.rates.insert(rates).lost
    }

    pub(super) fn count_until(&mut self, until: Moment) {
        let seconds = until.since(self.now).as_secs_f64();
        if seconds == 0.0 {
            return;
        }
        self.joules += self.watts().0 * seconds;
        self.lost_bits += self.loss() * seconds;
        self.now = until;
        for (phy, sent) in self.phys.iter_mut().zip(self.rates.iter().flat_map(|rates| &rates.sent)) {
            for (side, rate) in sent.iter().enumerate() {
                phy.sent[side] += rate * seconds / 8.0;
                if phy.fault != Some(Fault::Silent) {
                    phy.received[1 - side] += rate * seconds / 8.0;
                }
            }
        }
    }

    /// A node's edge ports share its traffic evenly.
    fn find_rates(&mut self) -> Rates {
        let duplex = self.network.policy.duplex;
        let flows = self.flows.get_or_insert_with(|| self.plane.flows(&self.traffic));
        let delivery = Delivery::new(&self.plane, &self.traffic, flows, self.bonds.next_hops(&self.phys), duplex);
        let mut entering = vec![0.0; self.network.nodes.len()];
        self.traffic.pairs().for_each(|(from, _, rate)| entering[from.index()] += rate);
        let mut sent: Vec<_> = delivery.sent.chunks(2).map(|arcs| [arcs[0], arcs[1]]).collect();
        for &(_, [node, _]) in &self.cables[sent.len()..] {
            let ports = self.network.node(node).edge_ports.len() as f64;
            sent.push([delivery.arrived[node.index()] / ports, entering[node.index()] / ports]);
        }
        self.bonds.share_out(&mut sent);
        for (loads, phy) in sent.iter_mut().zip(&self.phys).skip(self.network.links.len()) {
            *loads = loads.map(|load| {
                let competing = if duplex == Duplex::Shared { loads[0] + loads[1] } else { load };
                load * (phy.speed.unwrap_or_default().as_f64() / competing).min(1.0)
            });
        }
        let (entering, arrived) = (entering.iter().sum::<f64>(), delivery.arrived.iter().sum::<f64>());
        // The two sums round differently.
        Rates { sent, lost: if arrived < entering * (1.0 - 1e-9) { entering - arrived } else { 0.0 } }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::testing::{demand, network};
    use crate::model::{Demand, EdgePort, LinkId, ProfileId};

    /// A line of four, with an edge port at its end.
    fn line(demands: &[Demand]) -> World {
        let mut network = network(4, &[(0, 1), (1, 2), (2, 3)]);
        network.nodes[3].edge_ports.push(EdgePort {
            name: "host".into(),
            profile: ProfileId(0),
            allow_outage: false,
            bundle: None,
        });
        let mut world = World::new(Arc::new(network), true);
        world.set_traffic(demands);
        world
    }

    /// By port: the Gbit received and sent in the first half second, times two.
    fn gbps(world: &mut World, node: u32) -> Vec<[f64; 2]> {
        world.advance(Moment(500));
        let ports = world.sample(NodeId(node)).ports;
        ports.iter().map(|port| [port.rx_bytes, port.tx_bytes].map(|bytes| (bytes as f64 * 16e-9).round())).collect()
    }

    #[test]
    fn counters_after_an_overload_count_only_what_got_through() {
        let mut world = line(&[demand(0, 1, 150.0), demand(0, 3, 50.0), demand(1, 3, 10.0)]);
        assert_eq!(gbps(&mut world, 1), [[100.0, 0.0], [0.0, 35.0]]);
        assert_eq!(gbps(&mut world, 3), [[35.0, 0.0], [0.0, 35.0]]);
        assert_eq!((world.load(LinkId(0)), (world.loss() / 1e9).round()), (200e9, 100.0));
        assert_eq!(world.sample(NodeId(0)).pair_bytes[2], (NodeId(3), 50_000_000_000 / 16));
    }

    #[test]
    fn a_second_overload_shares_out_what_the_first_let_through() {
        let mut world = line(&[demand(0, 3, 400.0), demand(1, 2, 300.0)]);
        assert_eq!(gbps(&mut world, 2), [[100.0, 0.0], [0.0, 25.0]]);
    }

    #[test]
    fn a_silent_link_counts_what_is_sent_and_receives_nothing() {
        let mut world = line(&[demand(0, 3, 8.0)]);
        world.set_fault(LinkId(1), Some(Fault::Silent));
        assert_eq!((gbps(&mut world, 1)[1], gbps(&mut world, 2)), ([0.0, 8.0], vec![[0.0; 2]; 2]));
        assert_eq!(world.lost_bits(), 4e9);
    }
}
