//! How much of the network the counters covered, and how well the estimated matrices reproduce them.

use serde::Serialize;

use super::words::{count, names, percent};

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
        let down = format!("{}; replayed as cut at those times", names(&self.links_down));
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
