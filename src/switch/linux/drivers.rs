//! What is known of each driver family from its source in Linux 6.12, beyond what its answers show.
//!
//! No request to a driver depends on this table. It says how to read counters and sleep, and feeds `check --live`.

use std::path::Path;
use std::time::Duration;

use super::netlink::links::Link;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Family {
    /// How often it fetches the counters that it shows, where it does not do so for each reader.
    pub refresh: Duration,
    /// Whether it reads the speed from the PHY, so that a port which is shut down shows one while its link stays up.
    pub shows_link_while_down: bool,
    /// Whether it answers with the FEC that the port could use, so that its setting has to be inferred.
    pub hides_fec: bool,
    /// Whether FEC can be set only while negotiation is off.
    pub fec_needs_force: bool,
}

/// `None` for a driver that has no model in the conformance suite.
pub fn family(driver: &str) -> Option<Family> {
    let (plain, second) = (Family::default(), Duration::from_secs(1));
    let is_any = |prefixes: &[&str]| prefixes.iter().any(|prefix| driver.to_lowercase().starts_with(prefix));
    Some(match driver {
        "ice" => Family { shows_link_while_down: true, hides_fec: true, ..plain },
        "i40e" | "igb" | "igc" => Family { shows_link_while_down: true, ..plain },
        "ixgbe" | "mlx5_core" => plain,
        "bnxt_en" => Family { refresh: second, ..plain },
        _ if is_any(&["mlxsw_spectrum"]) => Family { refresh: second, ..plain },
        _ if is_any(&["prestera"]) => Family { refresh: second, hides_fec: true, fec_needs_force: true, ..plain },
        _ if is_any(&["ksz", "lan937x"]) => Family { refresh: 5 * second, ..plain },
        _ => return None,
    })
}

/// The driver of a port. `sysfs` may show another network namespace, whose ports have the same names.
pub fn name(sysfs: &Path, link: &Link) -> Option<String> {
    let folder = sysfs.join("class/net").join(&link.name);
    let index: u32 = std::fs::read_to_string(folder.join("ifindex")).ok()?.trim().parse().ok()?;
    let driver = std::fs::read_link(folder.join("device/driver")).ok()?;
    let is_it = index == link.status.index && link.kind.as_deref().is_none_or(|kind| kind == "dsa");
    Some(driver.file_name().filter(|_| is_it)?.to_string_lossy().into_owned())
}
