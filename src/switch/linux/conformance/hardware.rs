//! Two NICs and the cable between them: what the PHYs are set to, and how they train.

use std::collections::BTreeSet;

use nix::errno::Errno;

use crate::switch::linux::netlink::ethtool::bit_speed;

/// Link modes, by the kernel's names.
pub type Mask = BTreeSet<&'static str>;

pub type Outcome = Result<(), Errno>;

/// `struct ethtool_link_ksettings`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ksettings {
    pub supported: Mask,
    pub advertising: Mask,
    pub autoneg: bool,
    pub speed: Option<u32>,
    pub full_duplex: Option<bool>,
    pub lanes: u32,
}

#[derive(Debug)]
pub struct Driver {
    /// As sysfs has it.
    pub name: &'static str,
    pub get: fn(&Nic) -> Ksettings,
    pub set: fn(&mut Nic, &Ksettings) -> Outcome,
    pub fec: Option<FecOperations>,
    pub has_lanes: bool,
    pub keeps_link_when_shut: bool,
    pub has_link_down_on_close: bool,
    pub has_module_power: bool,
    pub refresh_ms: u64,
}

/// Over sets of `Auto` and the names of the FEC modes.
#[derive(Debug)]
pub struct FecOperations {
    pub get: fn(&Nic) -> Mask,
    pub set: fn(&mut Nic, &Mask) -> Outcome,
}

/// Every setting that lowtide could leave behind.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub autoneg: bool,
    /// The modes that it offers or, without negotiation, tries.
    pub modes: Mask,
    /// For PHYs that keep a forced speed apart from their modes.
    pub forced: Option<u32>,
    pub pause: bool,
    /// `Auto`, or the name of a link mode.
    pub fec: &'static str,
    pub link_down_on_close: bool,
    /// Whether the module's power policy is `auto`, and not `high`.
    pub module_auto: bool,
}

/// A pluggable module.
#[derive(Clone, Debug, Default)]
pub struct Module {
    pub low_power: bool,
    /// Whether it stays in its present power mode, whatever it is told.
    pub is_stuck: bool,
    /// A file that holds `low` while a vendor's command has put it in low power.
    pub vendor_setting: Option<std::path::PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Nic {
    pub driver: &'static Driver,
    pub capable: Mask,
    pub settings: Settings,
    pub name: String,
    pub index: u32,
    /// False while its driver is unloaded.
    pub present: bool,
    pub admin_up: bool,
    /// In Mbit/s, while the PHY has a link. The port need not be up for that.
    pub link: Option<u32>,
    pub carrier_changes: u32,
    /// What the last refresh of its counters found: frames and bytes.
    pub sent: (u64, u64),
    pub module: Module,
}

#[derive(Debug)]
pub struct Cable {
    pub nics: [Nic; 2],
    /// No link comes at this speed.
    pub never_trains_at: Option<u32>,
    /// Whether a link that was slow trains no faster until a PHY has been powered down.
    pub sticks: bool,
    stuck_at: Option<u32>,
    /// Whether it trains at once, for code that waits for that.
    pub is_prompt: bool,
}

pub fn speed_of(mode: &str) -> Option<u32> {
    bit_speed(mode).map(|(speed, _)| (speed.0 / 1_000_000) as u32)
}

/// As in `100000baseCR4/Full`.
pub fn lanes_of(mode: &str) -> u32 {
    mode.split('/').next().and_then(|it| it.chars().last()?.to_digit(10)).unwrap_or(1)
}

pub fn speeds(modes: &Mask) -> BTreeSet<u32> {
    modes.iter().filter_map(|mode| speed_of(mode)).collect()
}

impl Nic {
    pub fn new(driver: &'static Driver, capable: Mask, settings: Settings) -> Self {
        let (name, link, sent) = ("swp0".into(), None, (0, 0));
        Self {
            driver,
            capable,
            settings,
            name,
            index: 7,
            present: true,
            admin_up: true,
            link,
            carrier_changes: 0,
            sent,
            module: Module::default(),
        }
    }

    pub fn has_carrier(&self) -> bool {
        self.admin_up && self.link.is_some()
    }

    /// Its modes of these speeds.
    pub fn modes_at(&self, speeds: &BTreeSet<u32>) -> Mask {
        self.capable.iter().copied().filter(|mode| speed_of(mode).is_some_and(|it| speeds.contains(&it))).collect()
    }

    pub fn is_powered(&self) -> bool {
        self.present
            && !self.module.low_power
            && (self.admin_up || (self.driver.keeps_link_when_shut && !self.settings.link_down_on_close))
    }

    /// `mlxsw_env_module_port_{up,down}`, `mlxsw_env_set_module_power_mode`.
    fn set_module_power(&mut self) {
        let by_vendor = self.module.vendor_setting.as_ref().and_then(|path| std::fs::read_to_string(path).ok());
        if !self.module.is_stuck {
            self.module.low_power =
                (self.settings.module_auto && !self.admin_up) || by_vendor.as_deref() == Some("low\n");
        }
    }

    fn offers(&self) -> BTreeSet<u32> {
        self.settings.forced.map_or_else(|| speeds(&self.settings.modes), |speed| [speed].into())
    }
}

impl Cable {
    pub fn new(nic: Nic) -> Self {
        let nics = [nic.clone(), nic];
        let mut cable = Self { nics, never_trains_at: None, sticks: false, stuck_at: None, is_prompt: false };
        cable.train();
        cable
    }

    /// Any change to a PHY takes the link from both ends.
    pub fn change<T>(&mut self, side: usize, change: impl FnOnce(&mut Nic) -> T) -> T {
        let phy = |nic: &Nic| {
            (Settings { link_down_on_close: false, module_auto: false, ..nic.settings.clone() }, nic.is_powered())
        };
        let (before, had_carrier) = (phy(&self.nics[side]), self.nics[side].has_carrier());
        let result = change(&mut self.nics[side]);
        self.nics[side].set_module_power();
        self.nics[side].carrier_changes += u32::from(had_carrier != self.nics[side].has_carrier());
        if before != phy(&self.nics[side]) {
            self.stuck_at.take_if(|_| !self.nics[side].is_powered());
            self.set_link(None);
            if self.is_prompt {
                self.train();
            }
        }
        result
    }

    pub fn train(&mut self) -> Option<u32> {
        self.nics.iter_mut().for_each(Nic::set_module_power);
        let [one, other] = &self.nics;
        let agree = one.is_powered() && other.is_powered() && one.settings.autoneg == other.settings.autoneg;
        let common = &one.offers() & &other.offers();
        let best = common.into_iter().rfind(|&speed| self.stuck_at.is_none_or(|stuck| speed <= stuck));
        let link = best.filter(|&speed| agree && Some(speed) != self.never_trains_at);
        self.stuck_at = link.or(self.stuck_at).filter(|_| self.sticks);
        self.set_link(link);
        link
    }

    fn set_link(&mut self, link: Option<u32>) {
        for nic in &mut self.nics {
            let had_carrier = nic.has_carrier();
            nic.link = link;
            nic.carrier_changes += u32::from(had_carrier != nic.has_carrier());
        }
    }
}
