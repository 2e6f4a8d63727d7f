//! How much of the network the counters covered, and how well the estimated matrices reproduce them.

use serde::Serialize;

use super::readings::{Reading, Readings};
use crate::formats::Ports;
use crate::model::{Attachment, LinkId, Network};
use crate::replay::report::{count, names, percent};

/// A link is named if the estimate misses this share of its load, and that is above this share of the mean link's.
const POOR_FIT: (f64, f64) = (0.2, 0.01);
/// Its ends are said to disagree if they do in more than this share of the polls.
const OFTEN: f64 = 0.2;

/// The field names are those of `counters` in `lowtide replay --format json`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Coverage {
    pub matched_ports: Vec<String>,
    pub ports_without_counters: Vec<String>,
    /// A few of the names in the counters that are no port of the network.
    pub unmatched_examples: Vec<String>,
    /// They often carried more than their top rate.
    pub ports_faster_than_file: Vec<String>,
    pub links_without_counters: Vec<String>,
    /// Their counters never moved.
    pub links_silent: Vec<String>,
    /// In some interval.
    pub links_down: Vec<String>,
    pub links_whose_ends_disagree: Vec<String>,
    pub links_poorly_fitted: Vec<String>,
    /// The estimated loads' absolute difference from the counted ones, as a share of those.
    pub fit_error: f64,
    /// Whether all links cost the same, as when the file gives no costs.
    pub equal_costs: bool,
    /// Of the nodes: those whose edge ports told what starts and ends there.
    pub nodes_with_edge_counters: usize,
}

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
    pub fn add(&mut self, reading: &Reading, estimated: &[f64]) {
        self.polls += 1;
        for (index, link) in self.links.iter_mut().enumerate() {
            link.down += u64::from(reading.down[index]);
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
            links_down: links_where(&|link| readings.ever_carried[link] && self.links[link].down > 0),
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

impl Coverage {
    /// Labels and their values, in words.
    pub fn rows(&self) -> Vec<(&'static str, String)> {
        let (matched, missing) = (self.matched_ports.len(), &self.ports_without_counters);
        let mut ports = format!("{matched} of {}", count((matched + missing.len()) as u64, "port"));
        if !missing.is_empty() {
            ports += &format!("; none for {}", names(missing));
        }
        let costs = if self.equal_costs { "equal costs" } else { "the file's costs" };
        let edges = match self.nodes_with_edge_counters {
            0 => "no edge ports".to_owned(),
            nodes => format!("the edge ports of {}", count(nodes as u64, "node")),
        };
        let fit = format!("within {} of the counted loads, from {costs} and {edges}", percent(self.fit_error));
        let down = format!("{}; replayed as if they had worked", names(&self.links_down));
        let down = (!self.links_down.is_empty()).then_some(("down at times", down));
        [("counters", ports), ("matrices", fit)].into_iter().chain(down).collect()
    }

    /// What makes the result less sure, each with its remedy.
    pub fn warnings(&self) -> Vec<String> {
        let unmatched = match self.unmatched_examples.is_empty() {
            true => String::new(),
            false => format!(". Counters such as {} matched no port: see --names", self.unmatched_examples.join(", ")),
        };
        let warnings = [
            (&self.links_without_counters, "neither end has a counter, so the load is a guess", &*unmatched),
            (
                &self.links_silent,
                "no traffic was ever counted",
                ". Leave a link that is not in service out of the file, or it counts as a saving",
            ),
            (
                &self.ports_faster_than_file,
                "the counters are often above the top rate in the file",
                ". Check its speeds, and that the counters are rates in bit/s",
            ),
            (
                &self.links_whose_ends_disagree,
                "the two ends often disagree, and the higher was taken",
                ". Check the cable list",
            ),
            (
                &self.links_poorly_fitted,
                "the matrices miss over a fifth of the counted load",
                ". Check that each link's `cost` is the routing protocol's",
            ),
        ];
        let warnings = warnings.into_iter().filter(|(list, ..)| !list.is_empty());
        warnings.map(|(list, what, remedy)| format!("{what}: {}{remedy}", names(list))).collect()
    }
}
