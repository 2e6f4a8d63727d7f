//! The neighbours that an operator has entered by hand, which admin-down deletes.

use std::net::IpAddr;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};

use super::wire::{self, Body};
use super::{Netlink, Result};

const HEADER: usize = 12;
const NDA_DST: u16 = 1;
const NDA_LLADDR: u16 = 2;
const NDA_IFINDEX: u16 = 8;
const NDA_PROTOCOL: u16 = 12;

/// The permanent neighbours of an interface, each with the request that adds it again.
pub fn permanent(netlink: &mut Netlink, index: u32) -> Result<Vec<(IpAddr, Vec<u8>)>> {
    let request = Body::with_header(&[0; HEADER]).u32(NDA_IFINDEX, index);
    netlink.dump(libc::RTM_GETNEIGH, &request, |body| decode(body).filter(|_| wire::u32_at(body, 4) == Some(index)))
}

/// Replaces whatever the kernel has learnt of that neighbour since.
pub fn replay(netlink: &mut Netlink, request: &[u8]) -> Result<()> {
    netlink.change(libc::RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_REPLACE, request)
}

pub(super) fn decode(body: &[u8]) -> Option<(IpAddr, Vec<u8>)> {
    let header: [u8; HEADER] = wire::array_at(body, 0)?;
    let attributes = wire::after(body, HEADER);
    let address = wire::address(wire::find(attributes, NDA_DST)?)?;
    (wire::u16_at(body, 8)? & libc::NUD_PERMANENT != 0).then(|| {
        let lasting = wire::attributes(attributes).filter(|it| matches!(it.0, NDA_DST | NDA_LLADDR | NDA_PROTOCOL));
        (
            address,
            lasting.fold(Body::with_header(&header), |request, (kind, value)| request.bytes(kind, value)).to_vec(),
        )
    })
}
