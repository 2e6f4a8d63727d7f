//! The network file.

mod build;
mod bundles;
mod file;
mod guess;
mod merge;
mod profiles;
mod write;

use std::path::Path;

pub(super) use build::network as from_document;
pub use guess::{guess_profile, usual_speeds};
pub use merge::merge;
pub use profiles::{builtin_profile, builtin_profiles};
pub use write::{Annotated, yaml_text};

use super::InputError;
use super::yaml::{Document, at};
use crate::model::{Attachment, Network, NodeId};

pub fn load_network(path: &Path) -> Result<Network, InputError> {
    build::network(&Document::read(path)?)
}

/// The same from text. `path` is only for messages.
pub fn parse_network(path: &Path, text: &str) -> Result<Network, InputError> {
    build::network(&Document::new(path, text.trim_start_matches('\u{feff}').to_owned())?)
}

/// Whether the file chooses a way to forward, rather than leaving it to the default.
pub fn states_forwarding(path: &Path) -> Result<bool, InputError> {
    Ok(Document::read(path)?.parse::<file::NetworkFile>()?.policy.forwarding.is_some())
}

pub fn schema() -> schemars::Schema {
    super::schema_of::<file::NetworkFile>()
}

/// An error on the line of the network file at `path` that names this port.
pub fn port_error(path: &Path, network: &Network, node: NodeId, port: &str, cause: String) -> InputError {
    let Ok(document) = Document::read(path) else {
        return InputError::new(cause).in_file(path);
    };
    match network.ports_of(node).iter().find(|listed| listed.name == port).map(|listed| listed.attachment) {
        Some(Attachment::Link(arc)) => document.error(at!["links", arc.link().index(), "endpoints", arc.side()], cause),
        _ => {
            let index = network.node(node).edge_ports.iter().position(|edge| edge.name == port).unwrap_or(0);
            document.error(at!["nodes", node.index(), "edge_ports", index, "name"], cause)
        }
    }
}
