//! The queues in front of ports, which is where a NIC's traffic is dropped when its link is full.

use std::collections::BTreeMap;

use super::{Netlink, Result, wire};

const HEADER: usize = 20;
const TC_H_ROOT: u32 = u32::MAX;

/// By interface: the packets that its root qdisc has dropped, with those of the qdiscs under it.
pub fn drops(netlink: &mut Netlink) -> Result<BTreeMap<u32, u32>> {
    Ok(netlink.dump(libc::RTM_GETQDISC, &[0; HEADER], decode)?.into_iter().collect())
}

pub(super) fn decode(body: &[u8]) -> Option<(u32, u32)> {
    let is_root = wire::u32_at(body, 12)? == TC_H_ROOT;
    let statistics = wire::find(wire::after(body, HEADER), libc::TCA_STATS).filter(|_| is_root)?;
    Some((wire::u32_at(body, 4)?, wire::u32_at(statistics, 12)?))
}
