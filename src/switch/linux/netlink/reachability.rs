//! Has the kernel ask a neighbour whether it is there, and reads what came of it.

use std::net::IpAddr;
use std::time::Duration;

use netlink_packet_core::NLM_F_CREATE;
use nix::errno::Errno;

use super::wire::{self, Body};
use super::{Netlink, Result, tolerate};

const HEADER: usize = 12;
const NDA_DST: u16 = 1;
const NDA_CACHEINFO: u16 = 3;
const NDA_FLAGS_EXT: u16 = 15;
const NTF_EXT_LEARNED: u8 = 0x10;
const NTF_EXT_MANAGED: u32 = 1;
/// The unit of `NDA_CACHEINFO`.
const USER_TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    /// The operator or another program owns it, and a probe would take it from them.
    Fixed,
    Reachable,
    /// Its address is known, and it last answered this long ago.
    Known {
        confirmed: Duration,
        probing: bool,
    },
    Resolving,
    Unknown,
}

pub fn read(netlink: &mut Netlink, index: u32, address: IpAddr) -> Result<Entry> {
    let entry = netlink.get(libc::RTM_GETNEIGH, &request(index, address, 0, 0), decode);
    Ok(tolerate(entry, &[Errno::ENOENT])?.unwrap_or(Entry::Unknown))
}

/// For a neighbour whose address is known. Packets keep flowing to it meanwhile.
pub fn probe(netlink: &mut Netlink, index: u32, address: IpAddr) -> Result<()> {
    // Without NLM_F_REPLACE the kernel keeps its address and its router flag.
    netlink.change(libc::RTM_NEWNEIGH, 0, &request(index, address, libc::NUD_PROBE, 0))
}

/// Does what a packet for the neighbour would.
pub fn resolve(netlink: &mut Netlink, index: u32, address: IpAddr) -> Result<()> {
    netlink.change(libc::RTM_NEWNEIGH, NLM_F_CREATE, &request(index, address, libc::NUD_NONE, libc::NTF_USE))
}

pub(super) fn decode(body: &[u8]) -> Option<Entry> {
    let (state, [flags]) = (wire::u16_at(body, 8)?, wire::array_at(body, 10)?);
    let attributes = wire::after(body, HEADER);
    let is_managed = wire::find_u32(attributes, NDA_FLAGS_EXT).is_some_and(|flags| flags & NTF_EXT_MANAGED != 0);
    Some(match state {
        _ if state & (libc::NUD_PERMANENT | libc::NUD_NOARP) != 0 || flags & NTF_EXT_LEARNED != 0 => Entry::Fixed,
        libc::NUD_INCOMPLETE => Entry::Resolving,
        libc::NUD_REACHABLE | libc::NUD_STALE | libc::NUD_DELAY | libc::NUD_PROBE if is_managed => Entry::Fixed,
        // The kernel keeps asking for it by itself.
        _ if is_managed => Entry::Resolving,
        libc::NUD_REACHABLE => Entry::Reachable,
        libc::NUD_STALE | libc::NUD_DELAY | libc::NUD_PROBE => Entry::Known {
            confirmed: USER_TICK * wire::find_u32(attributes, NDA_CACHEINFO)?,
            probing: state == libc::NUD_PROBE,
        },
        _ => Entry::Unknown,
    })
}

fn request(index: u32, address: IpAddr, state: u16, flags: u8) -> Body {
    let family = if address.is_ipv6() { libc::AF_INET6 } else { libc::AF_INET };
    let header = [&[family as u8, 0, 0, 0][..], &index.to_ne_bytes(), &state.to_ne_bytes(), &[flags, 0]].concat();
    Body::with_header(&header).bytes(NDA_DST, &wire::octets(address))
}
