//! A look at this box that changes nothing, for `init` and `check --live`.

use std::fs;
use std::path::Path;

use ipnet::IpNet;

pub use super::abilities::abilities;
pub use super::lldp::{Neighbour, miscabled, neighbours};
use super::membership::Membership;
use super::netlink::{Netlink, addresses, ethtool, links};
use super::redirect::has_qdisc;
pub use super::routes::{Preview, preview};
use super::{Context, Kernel, LinuxError};
use crate::model::{BitRate, Port};

const CAP_NET_ADMIN: u32 = 12;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LivePort {
    pub name: String,
    /// The virtual driver, such as `tun`, `veth` or `bridge`; `None` for hardware.
    pub kind: Option<String>,
    pub ethernet: bool,
    /// The bond or bridge that it belongs to.
    pub master: Option<String>,
    /// The `min_links` of its bond, if that runs LACP and has further members.
    pub lacp_min_links: Option<u32>,
    pub admin_up: bool,
    pub carrier: bool,
    pub speed: Option<BitRate>,
    /// The full-duplex speeds, rising.
    pub supported: Vec<BitRate>,
    pub autoneg: bool,
    pub medium: Medium,
    /// Each with the length of its subnet; none of IPv6's link-local ones.
    pub addresses: Vec<IpNet>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Medium {
    Copper,
    Fibre,
    DirectAttach,
    #[default]
    Unknown,
}

/// Every interface, virtual ones and loopback too.
pub fn ports() -> Result<Vec<LivePort>, LinuxError> {
    let mut kernel = Kernel::open()?;
    let links = links::all(&mut kernel.netlink).context("list the interfaces")?;
    let addresses = addresses::all(&mut kernel.netlink).context("list the addresses")?;
    let describe = |link: &links::Link| {
        let index = link.status.index;
        // Some drivers answer nothing while their port is down.
        let modes = kernel.ethtool.modes(index).ok().flatten().unwrap_or_default();
        let own = addresses.iter().filter(|address| address.index == index).map(|address| address.net);
        let master = links.iter().find(|it| Some(it.status.index) == link.master);
        let has_siblings = || links.iter().filter(|it| it.master == link.master).count() > 1;
        let bond = master.and_then(|it| it.bond).filter(|bond| bond.is_lacp && has_siblings());
        LivePort {
            name: link.name.clone(),
            kind: link.kind.clone(),
            ethernet: link.ethernet,
            master: master.map(|it| it.name.clone()),
            lacp_min_links: bond.map(|bond| bond.min_links),
            admin_up: link.status.admin_up,
            carrier: link.status.carrier,
            speed: modes.tuning.speed().filter(|_| link.status.carrier),
            supported: ethtool::full_duplex_speeds(&modes.supported),
            autoneg: modes.tuning.autoneg,
            medium: kernel.ethtool.connector(index).ok().flatten().map_or(Medium::Unknown, medium),
            addresses: own.filter(|net| !addresses::is_link_local(net.addr())).collect(),
        }
    };
    Ok(links.iter().map(describe).collect())
}

/// Each of these ports that is in a bundle and can never sleep, with the cause and its mend.
pub fn stuck_members(listed: &[Port]) -> Result<Vec<(&str, String, &'static str)>, LinuxError> {
    let mut netlink = Netlink::route().context("open rtnetlink")?;
    let links = links::all(&mut netlink).context("list the interfaces")?;
    let mut stuck = Vec::new();
    for Port { name, .. } in listed.iter().filter(|port| port.bundle.is_some()) {
        let Some(link) = links.iter().find(|link| link.name == *name) else { continue };
        if let Some(Err(cause)) = Membership::read(link, listed, &links) {
            stuck.push((
                &**name,
                cause,
                "give one `bundle` to the members of each bond in the mode 802.3ad, and to no others",
            ));
        } else if let Err(error) = has_qdisc(&mut netlink, name, link.status.index) {
            stuck.push((&**name, error.0, "move its filters to the ingress side of a clsact qdisc"));
        }
    }
    Ok(stuck)
}

/// Takes a path below `/proc/sys`, with slashes, because a port's name may hold a dot.
pub fn sysctl(path: &str) -> Option<i64> {
    fs::read_to_string(Path::new("/proc/sys").join(path)).ok()?.trim().parse().ok()
}

/// Whether this process may change ports and routes.
pub fn has_net_admin() -> bool {
    // Without /proc there is no telling, and the kernel will refuse what it must.
    let Ok(status) = fs::read_to_string("/proc/self/status") else { return true };
    let effective = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    effective.and_then(|bits| u64::from_str_radix(bits.trim(), 16).ok()).is_some_and(|it| it >> CAP_NET_ADMIN & 1 == 1)
}

/// From the `PORT_*` numbers of `linux/ethtool.h`.
fn medium(connector: u8) -> Medium {
    match connector {
        0x00 | 0x02 => Medium::Copper,
        0x03 => Medium::Fibre,
        0x05 => Medium::DirectAttach,
        _ => Medium::Unknown,
    }
}
