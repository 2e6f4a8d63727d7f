//! From what each port counted in a poll to what each link carried: which samples to believe, and which end.

use std::collections::HashSet;

use crate::demand::Measured;
use crate::formats::{CounterPoll, Counters, HELD_POLLS, InputError, Notes, Ports};
use crate::model::{Attachment, BitRate, LinkId, Network};

/// A poller's clock and a box's counters are never in step, so a full port can seem a little more than full.
const FULL: f64 = 1.1;
/// A port that is overfull in more than this share of its samples has a higher speed than the file says.
const GLITCH_SHARE: f64 = 0.05;
/// Two sums that should be equal disagree if they are further apart than this share.
const AGREEMENT: f64 = 0.1;
/// Below this share of a port's rate, its keepalives and a poller's rounding decide.
const NOISE: f64 = 1e-3;

const RX: usize = 0;
const TX: usize = 1;

pub struct Readings {
    /// By index in [`Ports`].
    pub ports: Vec<PortRecord>,
    /// By link: whether any of its counters ever moved.
    pub ever_carried: Vec<bool>,
    /// The most links that one poll has counters for.
    most_links: usize,
    /// By arc: its last load, and how many polls have gone without one since.
    held: Vec<Option<(f64, u32)>>,
}

/// What the whole recording says of one port.
#[derive(Clone, Debug, Default)]
pub struct PortRecord {
    top: f64,
    pub samples: u64,
    overfull: u64,
    /// Among the samples that are not overfull, and among all.
    highest: [BitRate; 2],
}

/// One poll.
pub struct Reading {
    pub measured: Measured,
    /// By link.
    pub down: Vec<bool>,
    /// By link.
    pub ends_disagree: Vec<bool>,
}

impl Readings {
    /// Reads the whole recording, since only that tells a glitch from a wrong speed, and a dead link from an idle one.
    pub fn survey(network: &Network, ports: &Ports, counters: &mut Counters) -> Result<Self, InputError> {
        let profiles = ports.all().iter().map(|(_, port)| network.profile(port.profile));
        let records = profiles.map(|it| PortRecord { top: it.rate(it.top()).as_f64(), ..PortRecord::default() });
        let links = network.links.len();
        let mut this = Self {
            ports: records.collect(),
            ever_carried: vec![false; links],
            most_links: 0,
            held: vec![None; 2 * links],
        };
        while let Some(poll) = counters.next()? {
            let mut counted = vec![false; links];
            for (((_, port), rates), record) in ports.all().iter().zip(&poll.rates).zip(&mut this.ports) {
                for &rate in rates.iter().flatten() {
                    record.add(rate);
                    if let Attachment::Link(arc) = port.attachment {
                        counted[arc.link().index()] = true;
                        this.ever_carried[arc.link().index()] |= rate > BitRate::ZERO;
                    }
                }
            }
            this.most_links = this.most_links.max(counted.into_iter().filter(|&counted| counted).count());
        }
        if this.most_links == 0 {
            let error = InputError::new("no link of the network has a counter with a value, at either end");
            return Err(error.hint(Ports::HOW_TO_NAME));
        }
        counters.rewind().map(|()| this)
    }

    pub fn rewind(&mut self) {
        self.held.fill(None);
    }

    pub fn largest(&self) -> BitRate {
        self.ports.iter().map(|port| port.highest[usize::from(port.is_faster())]).max().unwrap_or_default()
    }

    /// `None` if the poll missed most of the network.
    pub fn of(&mut self, network: &Network, ports: &Ports, poll: &CounterPoll, notes: &mut Notes) -> Option<Reading> {
        let nodes = network.nodes.len();
        // By arc: what its sender and its receiver counted.
        let mut ends = vec![[None; 2]; self.held.len()];
        // By node: the sums of its edge ports, once it has one.
        let mut edges: Vec<Option<[Option<f64>; 2]>> = vec![None; nodes];
        for (index, ((node, port), rates)) in ports.all().iter().zip(&poll.rates).enumerate() {
            let rates = rates.map(|rate| {
                let is_glitch = self.ports[index].is_overfull(rate?) && !self.ports[index].is_faster();
                if is_glitch {
                    let example = format_args!("{} at {}", ports.name(index), poll.time);
                    notes.add("left out samples above their port's speed, as after a counter's reset", example);
                }
                rate.filter(|_| !is_glitch).map(BitRate::as_f64)
            });
            match port.attachment {
                Attachment::Link(arc) => {
                    (ends[arc.index()][TX], ends[arc.reverse().index()][RX]) = (rates[TX], rates[RX])
                }
                Attachment::Edge => {
                    let sums = edges[node.index()].get_or_insert([Some(0.0); 2]);
                    *sums = [RX, TX].map(|way| Some(sums[way]? + rates[way]?));
                }
            }
        }
        let counted = ends.chunks(2).filter(|link| link.as_flattened().iter().any(Option::is_some)).count();
        let arcs = self.loads(&ends);
        if 2 * counted < self.most_links {
            return None;
        }
        let [ingress, egress] = [RX, TX].map(|way| edges.iter().map(|sums| (*sums)?[way]).collect());
        let mut measured = Measured { arcs, ingress, egress, pairs: None };
        drop_unbalanced_edges(network, &mut measured);
        let ends_disagree = |link: LinkId| {
            let profile = network.link_profile(link);
            let noise = NOISE * profile.rate(profile.top()).as_f64();
            let counts = [0, 1].map(|side| ends[link.arc(side).index()]);
            counts
                .iter()
                .any(|[rx, tx]| rx.zip(*tx).is_some_and(|(rx, tx)| (rx - tx).abs() > noise && disagree(rx, tx)))
        };
        let ends_disagree = network.link_ids().map(ends_disagree).collect();
        Some(Reading { down: self.down(network, &measured), measured, ends_disagree })
    }

    /// By arc. The end that counted more is believed: a reset, a missed poll and a dropped packet all count too little.
    fn loads(&mut self, ends: &[[Option<f64>; 2]]) -> Vec<Option<f64>> {
        let load = |(ends, held): (&[Option<f64>; 2], &mut Option<(f64, u32)>)| {
            let older = held.map(|(load, age)| (load, age + 1)).filter(|&(_, age)| age <= HELD_POLLS);
            *held = ends.iter().flatten().copied().reduce(f64::max).map(|load| (load, 0)).or(older);
            held.map(|(load, _)| load)
        };
        ends.iter().zip(&mut self.held).map(load).collect()
    }

    /// A link that counts nothing is down if it carries traffic at other times, or if a link beside it does so now.
    fn down(&self, network: &Network, measured: &Measured) -> Vec<bool> {
        let load =
            |link: LinkId| [0, 1].into_iter().filter_map(|side| measured.arcs[link.arc(side).index()]).reduce(f64::max);
        let span = |link: LinkId| {
            let [one, other] = network.link(link).ends.each_ref().map(|end| end.node);
            (one.min(other), one.max(other))
        };
        let busy: HashSet<_> = network.link_ids().filter(|&link| load(link) > Some(0.0)).map(span).collect();
        let is_down = |link: LinkId| {
            network.link(link).failed
                || load(link) == Some(0.0) && (self.ever_carried[link.index()] || busy.contains(&span(link)))
        };
        network.link_ids().map(is_down).collect()
    }
}

impl PortRecord {
    /// Than the file says.
    pub fn is_faster(&self) -> bool {
        // A reset spoils a sample in each direction.
        self.overfull > 2 && self.overfull as f64 > GLITCH_SHARE * self.samples as f64
            || self.overfull == self.samples.max(1)
    }

    fn add(&mut self, rate: BitRate) {
        let is_overfull = self.is_overfull(rate);
        self.samples += 1;
        self.overfull += u64::from(is_overfull);
        self.highest[usize::from(is_overfull)..].iter_mut().for_each(|highest| *highest = rate.max(*highest));
    }

    fn is_overfull(&self, rate: BitRate) -> bool {
        rate.as_f64() > FULL * self.top
    }
}

/// What enters a node leaves it. Where the counters say otherwise, the file lacks some of the node's edge ports, and
/// the rest would hold its traffic too low.
fn drop_unbalanced_edges(network: &Network, measured: &mut Measured) {
    let mut sums: Vec<_> = measured.ingress.iter().zip(&measured.egress).map(|(rx, tx)| rx.zip(*tx)).collect();
    for arc in network.link_ids().flat_map(|link| [link.arc(0), link.arc(1)]) {
        let (load, from, to) = (measured.arcs[arc.index()], network.tail(arc).index(), network.head(arc).index());
        sums[from] = sums[from].zip(load).map(|((entering, leaving), load)| (entering, leaving + load));
        sums[to] = sums[to].zip(load).map(|((entering, leaving), load)| (entering + load, leaving));
    }
    for (node, _) in sums.iter().enumerate().filter(|(_, sums)| sums.is_some_and(|(one, other)| disagree(one, other))) {
        (measured.ingress[node], measured.egress[node]) = (None, None);
    }
}

fn disagree(one: f64, other: f64) -> bool {
    (one - other).abs() > AGREEMENT * one.max(other)
}
