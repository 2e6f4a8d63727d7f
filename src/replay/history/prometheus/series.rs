//! The series that hold port counters, and the labels that name their boxes and ports.

use std::collections::{BTreeMap, HashMap};

/// Targets are often scraped by address, and these two series tell their names.
pub const HOST_NAMES: &str = "node_uname_info or sysName";
const NODE_LABELS: [&str; 10] =
    ["node", "exported_node", "hostname", "host", "nodename", "sysName", "instance", "target", "source", "device"];
const PORT_LABELS: [&str; 7] = ["port", "ifName", "ifDescr", "interface", "interface_name", "device", "name"];
/// SNMP is often polled only every five minutes, and a rate needs two samples.
const LEAST_LOOKBACK: i64 = 660;

/// Two queries for bit/s: received and sent.
#[derive(Debug, PartialEq)]
pub struct Source {
    pub name: &'static str,
    pub queries: [String; 2],
}

#[derive(Debug, Default)]
pub struct Labels {
    /// As the user named them.
    node: Option<String>,
    port: Option<String>,
    /// By `instance`.
    host_names: HashMap<String, String>,
}

/// Each query gives the mean over the `step` seconds before its time. `matchers` go between a selector's braces.
pub fn known_sources(step: i64, matchers: &str) -> Vec<Source> {
    let matchers = matchers.trim().trim_start_matches('{').trim_end_matches('}');
    let of_bytes = |name: &str| {
        let (series, lookback) = (format!("{name}{{{matchers}}}"), LEAST_LOOKBACK.max(2 * step));
        // `rate` and `irate` both allow for resets. The second serves where a step holds one sample only.
        format!("8 * (rate({series}[{step}s]) or irate({series}[{lookback}s]) and count_over_time({series}[{step}s]))")
    };
    let of_gauge = |name: &str| format!("avg_over_time({name}{{{matchers}}}[{step}s])");
    let node_exporter = ["node_network_receive_bytes_total", "node_network_transmit_bytes_total"];
    vec![
        Source { name: "node_exporter", queries: node_exporter.map(of_bytes) },
        Source { name: "snmp_exporter", queries: ["ifHCInOctets", "ifHCOutOctets"].map(of_bytes) },
        Source { name: "lowtide", queries: ["lowtide_port_receive_bps", "lowtide_port_transmit_bps"].map(of_gauge) },
    ]
}

impl Labels {
    pub fn new(node: Option<String>, port: Option<String>) -> Self {
        Self { node, port, host_names: HashMap::new() }
    }

    /// Takes a series of [`HOST_NAMES`].
    pub fn learn_host(&mut self, labels: &BTreeMap<String, String>) {
        if let Some((instance, name)) = labels.get("instance").zip(labels.get("nodename").or(labels.get("sysName"))) {
            self.host_names.insert(instance.clone(), name.clone());
        }
    }

    /// What a series may call its box and its port, the likeliest first.
    pub fn names<'a>(&'a self, labels: &'a BTreeMap<String, String>) -> [Vec<&'a str>; 2] {
        let values = |chosen: &Option<String>, usual: &[&str]| -> Vec<&'a str> {
            let keys = chosen.as_deref().map_or(usual.to_vec(), |key| vec![key]);
            keys.into_iter().filter_map(|key| labels.get(key)).map(String::as_str).collect()
        };
        let mut nodes = values(&self.node, &NODE_LABELS);
        nodes.extend(labels.get("instance").and_then(|instance| self.host_names.get(instance)).map(String::as_str));
        [nodes, values(&self.port, &PORT_LABELS)]
    }
}
