//! What a link's `IFLA_LINKINFO` says of a bond, or of a bond's member.

use super::wire;

const IFLA_INFO_KIND: u16 = 1;
const IFLA_INFO_DATA: u16 = 2;
const IFLA_INFO_SLAVE_KIND: u16 = 4;
const IFLA_INFO_SLAVE_DATA: u16 = 5;
const IFLA_BOND_MODE: u16 = 1;
const IFLA_BOND_MIN_LINKS: u16 = 18;
const IFLA_BOND_AD_SELECT: u16 = 22;
const IFLA_BOND_AD_INFO: u16 = 23;
const IFLA_BOND_AD_INFO_AGGREGATOR: u16 = 1;
const IFLA_BOND_SLAVE_STATE: u16 = 1;
const IFLA_BOND_SLAVE_MII_STATUS: u16 = 2;
const IFLA_BOND_SLAVE_AD_AGGREGATOR_ID: u16 = 6;
const IFLA_BOND_SLAVE_AD_ACTOR_OPER_PORT_STATE: u16 = 7;
const IFLA_BOND_SLAVE_AD_PARTNER_OPER_PORT_STATE: u16 = 8;
const BOND_MODE_8023AD: u8 = 4;
/// The bits of a port's LACP state for synchronization, collecting and distributing.
const IN_USE: u16 = 0x38;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bond {
    pub is_lacp: bool,
    pub min_links: u32,
    /// Whether `ad_select` may give up an aggregator that still works for a larger one.
    pub reselects: bool,
    /// The one that carries the traffic.
    pub aggregator: Option<u16>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Member {
    pub aggregator: Option<u16>,
    /// Whether the bond sends on it, and both ends say that they collect and distribute.
    pub in_use: bool,
}

pub fn bond(info: &[u8]) -> Option<Bond> {
    let data = data_of(info, IFLA_INFO_KIND, IFLA_INFO_DATA)?;
    Some(Bond {
        is_lacp: wire::find_u8(data, IFLA_BOND_MODE) == Some(BOND_MODE_8023AD),
        min_links: wire::find_u32(data, IFLA_BOND_MIN_LINKS).unwrap_or(0),
        reselects: wire::find_u8(data, IFLA_BOND_AD_SELECT).is_some_and(|policy| policy != 0),
        aggregator: wire::find(data, IFLA_BOND_AD_INFO).and_then(|it| find_u16(it, IFLA_BOND_AD_INFO_AGGREGATOR)),
    })
}

pub fn member(info: &[u8]) -> Option<Member> {
    let data = data_of(info, IFLA_INFO_SLAVE_KIND, IFLA_INFO_SLAVE_DATA)?;
    let actor = wire::find_u8(data, IFLA_BOND_SLAVE_AD_ACTOR_OPER_PORT_STATE).map(u16::from);
    let partner = find_u16(data, IFLA_BOND_SLAVE_AD_PARTNER_OPER_PORT_STATE);
    // Zero stands for active, and for up.
    let sends = [IFLA_BOND_SLAVE_STATE, IFLA_BOND_SLAVE_MII_STATUS].map(|it| wire::find_u8(data, it)) == [Some(0); 2];
    Some(Member {
        aggregator: find_u16(data, IFLA_BOND_SLAVE_AD_AGGREGATOR_ID),
        in_use: sends && [actor, partner].iter().all(|state| state.is_some_and(|state| state & IN_USE == IN_USE)),
    })
}

fn data_of(info: &[u8], kind: u16, data: u16) -> Option<&[u8]> {
    wire::find(info, data).filter(|_| wire::find(info, kind).is_some_and(|it| wire::text(it) == "bond"))
}

fn find_u16(bytes: &[u8], kind: u16) -> Option<u16> {
    wire::u16_at(wire::find(bytes, kind)?, 0)
}
