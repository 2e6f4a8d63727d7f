//! The Linux backend, over netlink.

use std::path::Path;

use super::Switch;
use crate::formats::config::Config;
use crate::model::NodeId;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LinuxError(String);

/// Opens this box as `node`. In apply mode it locks the state folder, and first undoes what a crash left.
/// `on_event` is called from another thread when one of the node's ports changes.
pub fn open(_config: &Config, _node: NodeId, _on_event: Box<dyn Fn() + Send>) -> Result<Box<dyn Switch>, LinuxError> {
    todo!()
}

/// Replays the journal, purges our routes, rules and nftables table, and then removes the journal.
/// Needs no other file. Returns a line for each thing that it changed. Fails while an open switch holds the lock.
pub fn restore(_state_dir: &Path) -> Result<Vec<String>, LinuxError> {
    todo!()
}

/// Those of these ports that this box does not have.
pub fn missing_ports(_names: &[String]) -> Result<Vec<String>, LinuxError> {
    todo!()
}
