//! A file's summary, to and from its wire form.

use prost::Message;

use super::fields::{decode_ports, shorten};
use super::generated::{FileSummary, NodeSummary, PortSummary};
use crate::model::{BitRate, Profile};
use crate::protocol::file_summary as file;
use crate::protocol::messages::Setting;

const MAX_NODES: usize = 1 << 16;

impl From<file::FileSummary> for FileSummary {
    fn from(summary: file::FileSummary) -> Self {
        let node = |node: file::NodeSummary| NodeSummary { name: node.name, prefixes: node.prefixes };
        let rate = |setting| match setting {
            Setting::Original => None,
            Setting::Asleep => Some(0),
            Setting::Rate(rate) => Some(rate.0),
        };
        let port = |port: file::PortSummary| PortSummary {
            far_end: port.far_end,
            rates: port.settings.into_iter().filter_map(rate).collect(),
        };
        Self {
            forwarding: summary.forwarding,
            nodes: summary.nodes.into_iter().map(|each| node(each).encode_to_vec().into()).collect(),
            links: summary.digests.links,
            profiles: summary.digests.profiles,
            policy: summary.digests.policy,
            ports: summary.ports.into_iter().map(|each| port(each).encode_to_vec().into()).collect(),
        }
    }
}

impl FileSummary {
    /// For a report that lists this many ports.
    pub(super) fn convert(self, ports: usize) -> Result<file::FileSummary, String> {
        if self.nodes.len() > MAX_NODES || self.ports.len() != ports {
            return Err("the summary of a network file has too many nodes, or other ports than its report".into());
        }
        let node = |bytes| {
            let node = NodeSummary::decode(bytes).map_err(|error| error.to_string())?;
            Ok(file::NodeSummary { name: shorten(node.name), prefixes: node.prefixes })
        };
        let setting = |rate| if rate == 0 { Setting::Asleep } else { Setting::Rate(BitRate(rate)) };
        Ok(file::FileSummary {
            forwarding: shorten(self.forwarding),
            nodes: self.nodes.into_iter().map(node).collect::<Result<_, String>>()?,
            digests: file::Digests { links: self.links, profiles: self.profiles, policy: self.policy },
            ports: decode_ports(self.ports, |port: PortSummary| {
                let settings = port.rates.into_iter().take(Profile::MAX_STATES + 1).map(setting).collect();
                Ok(file::PortSummary { far_end: shorten(port.far_end), settings })
            })?,
        })
    }
}
