//! Interfaces over rtnetlink: their flags and counters, and admin up and down.

use nix::errno::Errno;

use super::wire::{self, Body};
use super::{Netlink, Result, bonding, tolerate};

const HEADER: usize = 16;
const IFLA_IFNAME: u16 = 3;
const IFLA_LINK: u16 = 5;
const IFLA_MASTER: u16 = 10;
const IFLA_LINKINFO: u16 = 18;
const IFLA_STATS64: u16 = 23;
const IFLA_GROUP: u16 = 27;
const IFLA_CARRIER_CHANGES: u16 = 35;
const IFLA_LINK_NETNSID: u16 = 37;
const IFLA_PERM_ADDRESS: u16 = 54;
const IFLA_INFO_KIND: u16 = 1;
const IFLA_INFO_DATA: u16 = 2;
const IFLA_VRF_TABLE: u16 = 1;
/// Preamble, checksum and gap. Drivers that count the checksum read 4 bytes a frame too high, which is the safe side.
pub const FRAME_OVERHEAD: u64 = 24;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub name: String,
    /// The virtual driver, such as `veth`; `None` for hardware.
    pub kind: Option<String>,
    pub ethernet: bool,
    pub permanent_address: Option<String>,
    /// The index of its bond, bridge or VRF.
    pub master: Option<u32>,
    /// The interface in this namespace that it was made on, such as a VLAN's port.
    pub lower: Option<u32>,
    /// Its table, if it is a VRF.
    pub vrf_table: Option<u32>,
    pub bond: Option<bonding::Bond>,
    /// Present if its master is a bond.
    pub member: Option<bonding::Member>,
    pub status: LinkStatus,
    /// On the wire, like `tx_bytes`.
    pub rx_bytes: u64,
    pub tx_bytes: u64,
    pub tx_dropped: u64,
}

/// The part of a link that changes only with an event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkStatus {
    pub index: u32,
    pub admin_up: bool,
    pub carrier: bool,
    pub carrier_changes: u32,
    /// Whether the kernel has acted on the carrier. It may lag by a second, and until it has, the port drops packets.
    pub running: bool,
}

pub fn all(netlink: &mut Netlink) -> Result<Vec<Link>> {
    netlink.dump(libc::RTM_GETLINK, &[0; HEADER], decode)
}

pub fn named(netlink: &mut Netlink, name: &str) -> Result<Option<Link>> {
    if name.len() >= libc::IFNAMSIZ {
        return Ok(None);
    }
    let request = Body::with_header(&[0; HEADER]).text(IFLA_IFNAME, name);
    tolerate(netlink.get(libc::RTM_GETLINK, &request, decode), &[Errno::ENODEV])
}

pub fn set_admin(netlink: &mut Netlink, index: u32, up: bool) -> Result<()> {
    let changed = libc::IFF_UP as u32;
    let header = [0, index, if up { changed } else { 0 }, changed].map(u32::to_ne_bytes);
    netlink.change(libc::RTM_SETLINK, 0, header.as_flattened())
}

/// Makes the kernel send an event for a link, by putting it into the group that it is in.
pub fn announce(netlink: &mut Netlink, index: u32) -> Result<()> {
    let link = Body::with_header([0, index, 0, 0].map(u32::to_ne_bytes).as_flattened());
    let group = netlink.get(libc::RTM_GETLINK, &link, |body| wire::find_u32(wire::after(body, HEADER), IFLA_GROUP))?;
    netlink.change(libc::RTM_SETLINK, 0, &link.u32(IFLA_GROUP, group))
}

pub fn decode(body: &[u8]) -> Option<Link> {
    let flags = wire::u32_at(body, 8)?;
    let has = |flag: libc::c_int| flags & flag as u32 != 0;
    let status = LinkStatus {
        index: wire::u32_at(body, 4)?,
        admin_up: has(libc::IFF_UP),
        carrier: has(libc::IFF_LOWER_UP),
        carrier_changes: 0,
        running: has(libc::IFF_RUNNING),
    };
    let mut link = Link { ethernet: wire::u16_at(body, 2)? == libc::ARPHRD_ETHER, status, ..Link::default() };
    for (kind, value) in wire::attributes(wire::after(body, HEADER)) {
        match kind {
            IFLA_IFNAME => link.name = wire::text(value),
            IFLA_PERM_ADDRESS => link.permanent_address = Some(value.iter().map(|it| format!("{it:02x}")).collect()),
            IFLA_MASTER => link.master = wire::u32_at(value, 0),
            IFLA_LINK if wire::find(wire::after(body, HEADER), IFLA_LINK_NETNSID).is_none() => {
                link.lower = wire::u32_at(value, 0);
            }
            IFLA_LINKINFO => {
                link.kind = wire::find(value, IFLA_INFO_KIND).map(wire::text);
                (link.bond, link.member) = (bonding::bond(value), bonding::member(value));
                let vrf = wire::find(value, IFLA_INFO_DATA).filter(|_| link.kind.as_deref() == Some("vrf"));
                link.vrf_table = vrf.and_then(|data| wire::find_u32(data, IFLA_VRF_TABLE));
            }
            IFLA_STATS64 => {
                let counter = |number: usize| wire::u64_at(value, 8 * number);
                let on_wire = |frames: u64, bytes: u64| bytes.wrapping_add(frames.wrapping_mul(FRAME_OVERHEAD));
                link.rx_bytes = on_wire(counter(0)?, counter(2)?);
                link.tx_bytes = on_wire(counter(1)?, counter(3)?);
                link.tx_dropped = counter(7)?;
            }
            IFLA_CARRIER_CHANGES => link.status.carrier_changes = wire::u32_at(value, 0)?,
            _ => {}
        }
    }
    Some(link)
}

impl LinkStatus {
    /// Whether packets pass.
    pub fn usable(self) -> bool {
        self.carrier && self.running
    }
}
