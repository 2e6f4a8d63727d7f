//! Link modes, FEC, private flags and module power over ethtool's generic netlink family.
//!
//! Modes go by the kernel's own names, such as `1000baseT/Full`, so a mode newer than this code still works.

use nix::errno::Errno;
use serde::{Deserialize, Serialize};

use super::wire::{self, Body};
use super::{Netlink, Result, tolerate};
use crate::model::BitRate;

/// Lowers a module's power while its port is down.
pub const MODULE_POLICY_AUTO: u8 = 2;

const GENERIC_HEADER: usize = 4;
const GENL_ID_CTRL: u16 = 16;
const CTRL_CMD_GETFAMILY: u8 = 3;
const CTRL_ATTR_FAMILY_ID: u16 = 1;
const CTRL_ATTR_FAMILY_NAME: u16 = 2;
const CTRL_ATTR_MCAST_GROUPS: u16 = 7;
const CTRL_ATTR_MCAST_GRP_ID: u16 = 2;

const LINKINFO_GET: u8 = 2;
const LINKMODES_GET: u8 = 4;
const LINKMODES_SET: u8 = 5;
const PRIVFLAGS_GET: u8 = 13;
const PRIVFLAGS_SET: u8 = 14;
const FEC_GET: u8 = 29;
const FEC_SET: u8 = 30;
const MODULE_GET: u8 = 34;
const MODULE_SET: u8 = 35;

const A_HEADER: u16 = 1;
const A_HEADER_DEV_INDEX: u16 = 1;
const A_BITSET_NOMASK: u16 = 1;
const A_BITSET_BITS: u16 = 3;
const A_BIT_NAME: u16 = 2;
const A_BIT_VALUE: u16 = 3;
const A_LINKINFO_PORT: u16 = 2;
const A_LINKMODES_AUTONEG: u16 = 2;
const A_LINKMODES_OURS: u16 = 3;
const A_LINKMODES_PEER: u16 = 4;
const A_LINKMODES_SPEED: u16 = 5;
const A_LINKMODES_DUPLEX: u16 = 6;
const A_LINKMODES_LANES: u16 = 9;
const A_PRIVFLAGS_FLAGS: u16 = 2;
const A_FEC_MODES: u16 = 2;
const A_FEC_AUTO: u16 = 3;
const A_FEC_ACTIVE: u16 = 4;
const A_MODULE_POWER_MODE_POLICY: u16 = 2;
const A_MODULE_POWER_MODE: u16 = 3;
const MODULE_MODE_LOW: u8 = 1;

/// The link modes that are encodings of FEC, with their bit numbers.
const FEC_MODES: [(u32, &str); 4] = [(49, "None"), (50, "RS"), (51, "BASER"), (74, "LLRS")];
const LINK_DOWN_ON_CLOSE: &str = "link-down-on-close";

#[derive(Debug)]
pub struct Ethtool {
    netlink: Netlink,
    family: u16,
    /// The multicast group that announces changes.
    pub monitor: Option<u32>,
}

/// Only the modes that belong to a speed: pause, connector and FEC bits are never written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Modes {
    pub supported: Vec<String>,
    pub peer: Vec<String>,
    pub tuning: Tuning,
    pub advertised_fec: Vec<String>,
}

/// What can be set of a port's modes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuning {
    pub autoneg: bool,
    pub advertised: Vec<String>,
    /// Written only where `autoneg` is off, like the two below.
    pub speed_mbps: Option<u32>,
    pub full_duplex: bool,
    pub lanes: Option<u32>,
}

/// How a request for link modes is put. No one form suits all drivers.
#[derive(Clone, Copy, Debug)]
pub struct Form {
    /// Whether the modes that are no speeds stay. A PHY loses its pause settings without them; ice refuses them.
    keeps_other_modes: bool,
    /// A forced PHY needs it. ice and i40e refuse any but the one that they show, which is none without carrier.
    has_duplex: bool,
}

/// A driver's answer about FEC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FecReading {
    pub setting: FecSetting,
    pub active: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FecSetting {
    pub auto: bool,
    /// Of `None`, `RS`, `BASER` and `LLRS`.
    pub modes: Vec<String>,
}

impl Ethtool {
    pub fn open() -> Result<Self> {
        Self::over(Netlink::open(netlink_sys::protocols::NETLINK_GENERIC)?)
    }

    pub fn over(mut netlink: Netlink) -> Result<Self> {
        let request = Body::with_header(&[CTRL_CMD_GETFAMILY, 1, 0, 0]).text(CTRL_ATTR_FAMILY_NAME, "ethtool");
        let (family, monitor) = netlink.get(GENL_ID_CTRL, &request, decode_family)?;
        Ok(Self { netlink, family, monitor })
    }

    /// `None` where the driver has no such thing, as with each getter here.
    pub fn modes(&mut self, index: u32) -> Result<Option<Modes>> {
        self.get(LINKMODES_GET, index, decode_modes)
    }

    pub fn set_modes(&mut self, index: u32, supported: &[String], tuning: &Tuning, form: Form) -> Result<()> {
        let bits = supported.iter().map(|name| (name.as_str(), tuning.advertised.contains(name)));
        let modes =
            if form.keeps_other_modes { some_bits(bits) } else { all_bits(bits.filter(|it| it.1).map(|it| it.0)) };
        let mut request =
            request(LINKMODES_SET, index).u8(A_LINKMODES_AUTONEG, tuning.autoneg.into()).nest(A_LINKMODES_OURS, modes);
        if let Some(speed) = tuning.speed_mbps.filter(|_| !tuning.autoneg) {
            request = request.u32(A_LINKMODES_SPEED, speed);
            if form.has_duplex {
                request = request.u8(A_LINKMODES_DUPLEX, tuning.full_duplex.into());
            }
            if let Some(lanes) = tuning.lanes {
                request = request.u32(A_LINKMODES_LANES, lanes);
            }
        }
        self.netlink.change(self.family, 0, &request)
    }

    pub fn link_down_on_close(&mut self, index: u32) -> Result<Option<bool>> {
        let flag = |body: &[u8]| {
            Some(
                bits(wire::after(body, GENERIC_HEADER), A_PRIVFLAGS_FLAGS).find(|(name, _)| name == LINK_DOWN_ON_CLOSE),
            )
        };
        Ok(self.get(PRIVFLAGS_GET, index, flag)?.flatten().map(|(_, set)| set))
    }

    pub fn set_link_down_on_close(&mut self, index: u32, on: bool) -> Result<()> {
        let request = request(PRIVFLAGS_SET, index).nest(A_PRIVFLAGS_FLAGS, some_bits([(LINK_DOWN_ON_CLOSE, on)]));
        self.netlink.change(self.family, 0, &request)
    }

    /// One of the kernel's `PORT_*` numbers.
    pub fn connector(&mut self, index: u32) -> Result<Option<u8>> {
        self.get(LINKINFO_GET, index, |body| wire::find_u8(wire::after(body, GENERIC_HEADER), A_LINKINFO_PORT))
    }

    pub fn fec(&mut self, index: u32) -> Result<Option<FecReading>> {
        self.get(FEC_GET, index, decode_fec)
    }

    pub fn set_fec(&mut self, index: u32, fec: &FecSetting) -> Result<()> {
        let modes = all_bits(fec.modes.iter().map(String::as_str));
        let request = request(FEC_SET, index).nest(A_FEC_MODES, modes).u8(A_FEC_AUTO, fec.auto.into());
        self.netlink.change(self.family, 0, &request)
    }

    pub fn module_policy(&mut self, index: u32) -> Result<Option<u8>> {
        let policy = |body: &[u8]| Some(wire::find_u8(wire::after(body, GENERIC_HEADER), A_MODULE_POWER_MODE_POLICY));
        Ok(self.get(MODULE_GET, index, policy)?.flatten())
    }

    /// An empty cage has no power mode.
    pub fn module_is_low_power(&mut self, index: u32) -> Result<bool> {
        let mode = |body: &[u8]| Some(wire::find_u8(wire::after(body, GENERIC_HEADER), A_MODULE_POWER_MODE));
        Ok(self.get(MODULE_GET, index, mode)?.flatten() == Some(MODULE_MODE_LOW))
    }

    pub fn set_module_policy(&mut self, index: u32, policy: u8) -> Result<()> {
        self.netlink.change(self.family, 0, &request(MODULE_SET, index).u8(A_MODULE_POWER_MODE_POLICY, policy))
    }

    fn get<T>(&mut self, command: u8, index: u32, decode: impl Fn(&[u8]) -> Option<T>) -> Result<Option<T>> {
        tolerate(self.netlink.get(self.family, &request(command, index), decode), &[Errno::EOPNOTSUPP])
    }
}

impl Form {
    /// In the order in which to try them.
    pub const ALL: [Self; 4] = [
        Self { keeps_other_modes: true, has_duplex: true },
        Self { keeps_other_modes: true, has_duplex: false },
        Self { keeps_other_modes: false, has_duplex: true },
        Self { keeps_other_modes: false, has_duplex: false },
    ];
}

impl Tuning {
    pub fn negotiated(advertised: &[String]) -> Self {
        Self { autoneg: true, advertised: advertised.to_vec(), speed_mbps: None, full_duplex: true, lanes: None }
    }

    pub fn speed(&self) -> Option<BitRate> {
        self.speed_mbps.map(|speed| BitRate::mbps(speed.into()))
    }
}

/// The speed of a mode, and whether it is full duplex; `None` for a bit that is no speed.
pub fn mode_speed(name: &str) -> Option<(BitRate, bool)> {
    let (megabits, rest) = name.split_once("base")?;
    let (_, duplex) = rest.rsplit_once('/')?;
    Some((BitRate::mbps(megabits.parse().ok()?), duplex == "Full"))
}

/// The same for each bit that drivers group with a speed, which includes `10000baseR_FEC`.
pub fn bit_speed(name: &str) -> Option<(BitRate, bool)> {
    Some((BitRate::mbps(name.split_once("base")?.0.parse().ok()?), !name.ends_with("/Half")))
}

/// Rising, and each once.
pub fn full_duplex_speeds(modes: &[String]) -> Vec<BitRate> {
    let speeds = modes.iter().filter_map(|name| mode_speed(name)).filter(|&(_, full)| full).map(|(speed, _)| speed);
    speeds.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

/// The interface that a reply or a notification is about.
pub fn decode_subject(body: &[u8]) -> Option<u32> {
    wire::find_u32(wire::find(wire::after(body, GENERIC_HEADER), A_HEADER)?, A_HEADER_DEV_INDEX)
}

pub(super) fn decode_family(body: &[u8]) -> Option<(u16, Option<u32>)> {
    let attributes = wire::after(body, GENERIC_HEADER);
    let groups = wire::find(attributes, CTRL_ATTR_MCAST_GROUPS).unwrap_or_default();
    let monitor = wire::attributes(groups).find_map(|(_, group)| wire::find_u32(group, CTRL_ATTR_MCAST_GRP_ID));
    Some((wire::u16_at(wire::find(attributes, CTRL_ATTR_FAMILY_ID)?, 0)?, monitor))
}

pub(super) fn decode_modes(body: &[u8]) -> Option<Modes> {
    let attributes = wire::after(body, GENERIC_HEADER);
    let speeds = |kind| bits(attributes, kind).filter(|(name, _)| bit_speed(name).is_some());
    let set = |kind| speeds(kind).filter_map(|(name, set)| set.then_some(name)).collect();
    let tuning = Tuning {
        autoneg: wire::find_u8(attributes, A_LINKMODES_AUTONEG)? != 0,
        advertised: set(A_LINKMODES_OURS),
        // Drivers have three ways to say "unknown".
        speed_mbps: wire::find_u32(attributes, A_LINKMODES_SPEED).filter(|it| ![0, 0xffff, u32::MAX].contains(it)),
        full_duplex: wire::find_u8(attributes, A_LINKMODES_DUPLEX) != Some(0),
        lanes: wire::find_u32(attributes, A_LINKMODES_LANES),
    };
    let supported = speeds(A_LINKMODES_OURS).map(|(name, _)| name).collect();
    let fec = bits(attributes, A_LINKMODES_OURS).filter(|(name, set)| *set && FEC_MODES.iter().any(|it| it.1 == name));
    Some(Modes { supported, peer: set(A_LINKMODES_PEER), tuning, advertised_fec: fec.map(|(name, _)| name).collect() })
}

pub(super) fn decode_fec(body: &[u8]) -> Option<FecReading> {
    let attributes = wire::after(body, GENERIC_HEADER);
    let modes = bits(attributes, A_FEC_MODES).filter_map(|(name, set)| set.then_some(name)).collect();
    let active = FEC_MODES.iter().find(|it| Some(it.0) == wire::find_u32(attributes, A_FEC_ACTIVE));
    let setting = FecSetting { auto: wire::find_u8(attributes, A_FEC_AUTO)? != 0, modes };
    Some(FecReading { setting, active: active.map(|it| it.1.to_owned()) })
}

/// The named bits of a verbose bitset, with their values. One without a mask lists only the bits that are set.
fn bits(attributes: &[u8], kind: u16) -> impl Iterator<Item = (String, bool)> {
    let bitset = wire::find(attributes, kind).unwrap_or_default();
    let all_set = wire::find(bitset, A_BITSET_NOMASK).is_some();
    wire::attributes(wire::find(bitset, A_BITSET_BITS).unwrap_or_default()).filter_map(move |(_, bit)| {
        Some((wire::text(wire::find(bit, A_BIT_NAME)?), all_set || wire::find(bit, A_BIT_VALUE).is_some()))
    })
}

/// A bitset that changes these bits and no others.
fn some_bits<'a>(bits: impl IntoIterator<Item = (&'a str, bool)>) -> Body {
    let bit = |(name, set)| {
        let bit = Body::default().text(A_BIT_NAME, name);
        if set { bit.bytes(A_BIT_VALUE, &[]) } else { bit }
    };
    Body::default().list(A_BITSET_BITS, bits.into_iter().map(bit))
}

/// A bitset that sets these bits and clears all others.
fn all_bits<'a>(set: impl Iterator<Item = &'a str>) -> Body {
    let bits = set.map(|name| Body::default().text(A_BIT_NAME, name));
    Body::default().bytes(A_BITSET_NOMASK, &[]).list(A_BITSET_BITS, bits)
}

fn request(command: u8, index: u32) -> Body {
    Body::with_header(&[command, 1, 0, 0]).nest(A_HEADER, Body::default().u32(A_HEADER_DEV_INDEX, index))
}
