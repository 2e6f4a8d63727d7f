//! The Linux backend, over netlink.

mod abilities;
mod backend;
mod belongings;
mod bonds;
mod bounce;
mod cabling;
#[cfg(test)]
mod conformance;
mod control_path;
mod drivers;
mod events;
mod flow_share;
mod hook;
pub(crate) mod hwmon;
pub mod inspect;
mod journal;
mod lldp;
mod membership;
mod modules;
mod netlink;
mod original;
mod pairs;
mod poller;
mod port;
mod program;
mod reader;
mod redirect;
mod restore;
pub(crate) mod routed;
mod routes;
mod static_routes;
mod survey;
#[cfg(test)]
pub(super) mod tests;
mod tuner;
mod tuning;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use control_path::control_source;

use self::netlink::Netlink;
use self::netlink::ethtool::Ethtool;
use super::Switch;
use crate::formats::config::Config;
use crate::model::NodeId;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LinuxError(String);

/// Opens this box as `node`. In apply mode it locks the state folder, and first undoes what a crash left.
/// `on_event` is called from another thread when one of the node's ports changes, or others delete a route of ours.
pub fn open(config: &Config, node: NodeId, on_event: Box<dyn Fn() + Send>) -> Result<Box<dyn Switch>, LinuxError> {
    Ok(Box::new(backend::LinuxSwitch::open(config, node, None, on_event)?))
}

/// By name: the ports that the agent before this one left changed, and what is in force on each.
pub type HeldPorts = std::collections::BTreeMap<String, crate::protocol::messages::DesiredState>;

/// The same as [`open`] after a handover: the journal, ports and routes stay as they are.
pub fn take_up(
    config: &Config,
    node: NodeId,
    held: &HeldPorts,
    on_event: Box<dyn Fn() + Send>,
) -> Result<Box<dyn Switch>, LinuxError> {
    Ok(Box::new(backend::LinuxSwitch::open(config, node, Some(held), on_event)?))
}

/// Replays the journal, purges our routes, rules and nftables tables, and then removes the journal.
/// Needs no other file. Returns a line for each thing that it changed. Fails while an open switch holds the lock.
pub fn restore(state_dir: &Path) -> Result<Vec<String>, LinuxError> {
    if !state_dir.try_exists().context(format_args!("look for the state folder {}", state_dir.display()))? {
        return Ok(Vec::new());
    }
    let state_dir = journal::StateDir::lock(state_dir)?;
    match state_dir.read()? {
        Some(journal) => restore::replay(&mut Kernel::open()?, &state_dir, &journal),
        None => super::frr::restore(state_dir.path(), routed::vrf_members).map_err(LinuxError),
    }
}

/// Those of these ports that this box does not have.
pub fn missing_ports(names: &[String]) -> Result<Vec<String>, LinuxError> {
    let links = Netlink::route().and_then(|mut it| netlink::links::all(&mut it)).context("list the interfaces")?;
    Ok(names.iter().filter(|&name| links.iter().all(|link| link.name != *name)).cloned().collect())
}

/// The two sockets that nearly every job needs.
#[derive(Debug)]
struct Kernel {
    netlink: Netlink,
    ethtool: Ethtool,
    sysfs: PathBuf,
    /// Knows the static routes while an agent runs, whose loop must not wait for a dump.
    listener: Option<Arc<events::Listener>>,
}

impl Kernel {
    fn open() -> Result<Self, LinuxError> {
        let netlink = Netlink::route().context("open rtnetlink")?;
        let ethtool = Ethtool::open().context("open ethtool netlink, which needs Linux 5.6 or later")?;
        Ok(Self::over(netlink, ethtool, Path::new("/sys")))
    }

    fn over(netlink: Netlink, ethtool: Ethtool, sysfs: &Path) -> Self {
        Self { netlink, ethtool, sysfs: sysfs.to_owned(), listener: None }
    }
}

trait Context<T> {
    /// Names the task that failed: "cannot {task}: {cause}".
    fn context(self, task: impl Display) -> Result<T, LinuxError>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context(self, task: impl Display) -> Result<T, LinuxError> {
        self.map_err(|cause| LinuxError(format!("cannot {task}: {cause}")))
    }
}

/// As the journal stores a span.
fn millis(span: std::time::Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}
