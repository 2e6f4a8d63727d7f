//! Holds the loads of the estimated matrices against the counted ones, poll by poll.

use super::readings::{Reading, Readings};
use crate::formats::Ports;
use crate::model::{Attachment, LinkId, Network};
use crate::replay::report::Coverage;

/// A link is named if the estimate misses this share of its load, and that is above this share of the mean link's.
const POOR_FIT: (f64, f64) = (0.2, 0.01);
/// Its ends are said to disagree if they do in more than this share of the polls.
const OFTEN: f64 = 0.2;

pub struct Fit {
    polls: u64,
    links: Vec<LinkFit>,
    /// By node.
    has_edge_counters: Vec<bool>,
}

/// Sums over the polls.
#[derive(Clone, Default)]
struct LinkFit {
    counted: f64,
    error: f64,
    down: u64,
    disagreements: u64,
}

impl Fit {
    pub fn new(network: &Network) -> Self {
        let links = vec![LinkFit::default(); network.links.len()];
        Self { polls: 0, links, has_edge_counters: vec![false; network.nodes.len()] }
    }

    /// `estimated` is by arc.
    pub fn add(&mut self, reading: &Reading, estimated: &[f64], failed: &[LinkId]) {
        self.polls += 1;
        failed.iter().for_each(|link| self.links[link.index()].down += 1);
        for (index, link) in self.links.iter_mut().enumerate() {
            link.disagreements += u64::from(reading.ends_disagree[index]);
            for arc in [0, 1].map(|side| LinkId::new(index).arc(side).index()) {
                if let Some(counted) = reading.measured.arcs[arc] {
                    link.counted += counted;
                    link.error += (estimated[arc] - counted).abs();
                }
            }
        }
        self.has_edge_counters.iter_mut().zip(&reading.measured.ingress).for_each(|(has, now)| *has |= now.is_some());
    }

    pub fn coverage(&self, network: &Network, ports: &Ports, readings: &Readings) -> Coverage {
        let ports_where = |keep: &dyn Fn(usize) -> bool| {
            (0..ports.all().len()).filter(|&port| keep(port)).map(|port| ports.name(port)).collect()
        };
        let links_where = |keep: &dyn Fn(usize) -> bool| {
            let links = network.links.iter().enumerate().filter(|(index, link)| !link.failed && keep(*index));
            links.map(|(_, link)| link.name.clone()).collect()
        };
        let mut has_counter = vec![false; self.links.len()];
        for ((_, port), record) in ports.all().iter().zip(&readings.ports) {
            if let Attachment::Link(arc) = port.attachment {
                has_counter[arc.link().index()] |= record.samples > 0;
            }
        }
        let counted: f64 = self.links.iter().map(|link| link.counted).sum();
        let least_error = POOR_FIT.1 * counted / self.links.len() as f64;
        let fits_poorly = |link: &LinkFit| link.error > least_error.max(POOR_FIT.0 * link.counted).max(1.0);
        Coverage {
            matched_ports: ports_where(&|port| readings.ports[port].samples > 0),
            ports_without_counters: ports_where(&|port| readings.ports[port].samples == 0),
            unmatched_examples: ports.strangers(),
            ports_faster_than_file: ports_where(&|port| readings.ports[port].is_faster()),
            links_without_counters: links_where(&|link| !has_counter[link]),
            links_silent: links_where(&|link| has_counter[link] && !readings.ever_carried[link]),
            links_down: links_where(&|link| self.links[link].down > 0),
            links_whose_ends_disagree: links_where(&|link| {
                self.links[link].disagreements as f64 > OFTEN * self.polls as f64
            }),
            links_poorly_fitted: links_where(&|link| fits_poorly(&self.links[link])),
            fit_error: self.links.iter().map(|link| link.error).sum::<f64>() / counted.max(1.0),
            equal_costs: network.links.array_windows().all(|[one, other]| one.cost == other.cost),
            nodes_with_edge_counters: self.has_edge_counters.iter().filter(|&&has| has).count(),
        }
    }
}
