//! Interface addresses over rtnetlink.

use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use nix::errno::Errno;

use super::wire::{self, Body};
use super::{Netlink, Result, tolerate};

const HEADER: usize = 8;
const IFA_ADDRESS: u16 = 1;
const IFA_LOCAL: u16 = 2;
const IFA_FLAGS: u16 = 8;
const IFA_RT_PRIORITY: u16 = 9;
const IFA_PROTO: u16 = 11;
const IFAPROT_KERNEL_LL: u8 = 3;
const IFA_F_OPTIMISTIC: u32 = 0x04;
const IFA_F_DADFAILED: u32 = 0x08;
const IFA_F_TENTATIVE: u32 = 0x40;
const IFA_F_PERMANENT: u32 = 0x80;
const IFA_F_STABLE_PRIVACY: u32 = 0x800;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    pub index: u32,
    /// The local address, with the length of its subnet.
    pub net: IpNet,
    /// Whether it has passed duplicate address detection, or may be used while that runs.
    pub usable: bool,
    /// The request that adds it again, if it is one that admin-down deletes and the kernel does not bring back.
    pub replay: Option<Vec<u8>>,
}

pub fn all(netlink: &mut Netlink) -> Result<Vec<Address>> {
    netlink.dump(libc::RTM_GETADDR, &[0; HEADER], decode)
}

/// Sends an [`Address::replay`], and says whether the address was missing.
pub fn replay(netlink: &mut Netlink, request: &[u8]) -> Result<bool> {
    let result = netlink.change(libc::RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, request);
    Ok(tolerate(result, &[Errno::EEXIST])?.is_some())
}

pub fn decode(body: &[u8]) -> Option<Address> {
    let mut header: [u8; HEADER] = wire::array_at(body, 0)?;
    let attributes = wire::after(body, HEADER);
    let local = wire::find(attributes, IFA_LOCAL).or_else(|| wire::find(attributes, IFA_ADDRESS))?;
    let net = IpNet::new(wire::address(local)?, header[1]).ok()?;
    let flags = wire::find_u32(attributes, IFA_FLAGS).unwrap_or(header[2].into());
    let unproven = IFA_F_TENTATIVE | IFA_F_DADFAILED;
    let generated =
        flags & IFA_F_STABLE_PRIVACY != 0 || wire::find_u8(attributes, IFA_PROTO) == Some(IFAPROT_KERNEL_LL);

    header[2] = 0;
    let replay = (net.addr().is_ipv6() && flags & IFA_F_PERMANENT != 0 && !generated).then(|| {
        wire::attributes(attributes)
            .filter(|&(kind, _)| matches!(kind, IFA_ADDRESS | IFA_LOCAL | IFA_RT_PRIORITY | IFA_PROTO))
            .fold(Body::with_header(&header), |request, (kind, value)| request.bytes(kind, value))
            .u32(IFA_FLAGS, flags & !unproven)
            .to_vec()
    });
    let usable = flags & unproven == 0 || flags & (IFA_F_OPTIMISTIC | IFA_F_DADFAILED) == IFA_F_OPTIMISTIC;
    Some(Address { index: wire::u32_at(body, 4)?, net, usable, replay })
}

pub fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
