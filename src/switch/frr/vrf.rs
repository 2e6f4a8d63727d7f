//! The VRFs whose protocols are read: the default one, and those that hold an interface or a drain of ours.
//!
//! An interface's name is unique on the box, so what the VRFs say is joined, and `interface` needs no VRF.

use std::collections::{BTreeMap, BTreeSet};

use super::config::{self, DEFAULT_VRF};
use super::route_maps::DrainMap;

/// Asks the kernel for each interface that is in a VRF, with the VRF's name.
pub type VrfMembers = fn() -> Result<BTreeMap<String, String>, String>;

#[derive(Debug, Default)]
pub struct Vrfs {
    /// Those in which the protocol is configured.
    pub names: Vec<String>,
    /// By interface, for those outside the default VRF.
    members: BTreeMap<String, String>,
}

impl Vrfs {
    pub fn find(
        config: &str,
        protocol: &str,
        interfaces: &BTreeSet<&String>,
        members: VrfMembers,
    ) -> Result<Self, String> {
        let routers = || config::lines(config).filter_map(|line| Some((line.vrf_of_router(protocol)?, line)));
        let mut vrfs = Self::default();
        if routers().any(|(vrf, _)| vrf != DEFAULT_VRF) {
            vrfs.members = members()?;
        }
        let ours: BTreeSet<_> = interfaces.iter().map(|name| vrfs.of(name)).chain([DEFAULT_VRF]).collect();
        let is_drain = |text: &str| text.split(' ').any(|word| DrainMap::from_name(word).is_some());
        let read = routers().filter(|(vrf, line)| ours.contains(vrf) || is_drain(line.text));
        vrfs.names = read.map(|(vrf, _)| vrf).collect::<BTreeSet<_>>().into_iter().map(String::from).collect();
        Ok(vrfs)
    }

    pub fn of(&self, interface: &str) -> &str {
        self.members.get(interface).map_or(DEFAULT_VRF, String::as_str)
    }
}

/// The start of a `show` command for one VRF.
pub fn show(protocol: &str, vrf: &str) -> String {
    if vrf == DEFAULT_VRF { format!("show {protocol}") } else { format!("show {protocol} vrf {vrf}") }
}
