//! The ports under test: a driver, its medium, and what the operator has set.

use std::time::Duration;

use super::drivers::*;
use super::hardware::{Nic, Settings, speeds};
use crate::model::{BitRate, Fec, Profile, SpeedControl};

const COPPER: &[&str] = &["10baseT/Half", "10baseT/Full", "100baseT/Half", "100baseT/Full", "1000baseT/Full"];
const MULTIGIG: &[&str] = &["100baseT/Full", "1000baseT/Full", "2500baseT/Full"];
const TEN_COPPER: &[&str] = &["100baseT/Full", "1000baseT/Full", "10000baseT/Full"];
const MELLANOX: &[&str] = &[
    "1000baseKX/Full",
    "10000baseKR/Full",
    "10000baseCR/Full",
    "10000baseR_FEC",
    "25000baseCR/Full",
    "100000baseCR4/Full",
    "100000baseCR2/Full",
];
const DAC: &[&str] = &["10000baseCR/Full", "25000baseCR/Full", "100000baseCR4/Full", "100000baseCR2/Full"];
const TWO_LANES: &[&str] = &["100000baseCR2/Full"];

#[derive(Clone, Debug)]
pub struct Case {
    pub name: &'static str,
    pub nic: Nic,
    /// Whether its profile sets FEC at the slow speeds.
    sets_fec: bool,
    pub module_power: bool,
    pub retrain_timeout: Duration,
    /// Whether hooks set its module's power, and whether one reads it.
    pub module_hooks: Option<bool>,
}

pub fn all() -> Vec<Case> {
    let negotiating = |name, driver, capable: &[&'static str]| {
        let modes: super::hardware::Mask = capable.iter().copied().collect();
        let settings =
            Settings { autoneg: true, modes: modes.clone(), pause: true, fec: "Auto", ..Settings::default() };
        Case::new(name, Nic::new(driver, modes, settings))
    };
    let phy = negotiating("phylink forced", &PHYLINK, COPPER);
    vec![
        negotiating("mlxsw", &MLXSW, MELLANOX),
        negotiating("mlxsw with FEC", &MLXSW, MELLANOX).with_fec("Auto"),
        Case { module_power: true, ..negotiating("mlxsw optic", &MLXSW, MELLANOX) },
        negotiating("mlxsw forced", &MLXSW, MELLANOX).forced(TWO_LANES),
        negotiating("mlx5", &MLX5, MELLANOX).with_fec("Auto"),
        negotiating("mlx5 forced", &MLX5, MELLANOX).forced(&MELLANOX[5..]).with_fec("RS"),
        negotiating("ice DAC", &ICE, DAC).with_fec("Auto"),
        negotiating("ice optic", &ICE, &["10000baseSR/Full", "25000baseSR/Full"]).forced(&[]).with_fec("RS"),
        negotiating("i40e optic", &I40E, &["1000baseX/Full", "10000baseSR/Full"]).forced(&[]),
        negotiating("i40e active cable", &I40E, &["10000baseT/Full", DAC[0], DAC[1]]).with_fec("Auto"),
        negotiating("ixgbe", &IXGBE, TEN_COPPER),
        negotiating("igb", &IGB, COPPER),
        negotiating("igc", &IGC, MULTIGIG),
        negotiating("bnxt", &BNXT, DAC).with_fec("Auto"),
        negotiating("bnxt forced", &BNXT, DAC).forced(TWO_LANES).with_fec("None"),
        negotiating("phylink", &PHYLINK, COPPER),
        negotiating("phylink 2.5G", &PHYLINK, MULTIGIG),
        Case {
            nic: Nic { settings: Settings { autoneg: false, forced: Some(100), ..phy.nic.settings }, ..phy.nic },
            ..phy
        },
        negotiating("prestera", &PRESTERA, TEN_COPPER),
        negotiating("prestera forced", &PRESTERA, TEN_COPPER).forced(&TEN_COPPER[2..]).with_fec("RS"),
    ]
}

/// It shows no slower speed while it has a link, so it can only sleep.
pub fn i40e_dac() -> Case {
    let modes: super::hardware::Mask = DAC[..2].iter().copied().collect();
    let settings = Settings { autoneg: true, modes: modes.clone(), fec: "Auto", ..Settings::default() };
    Case::new("i40e DAC", Nic::new(&I40E, modes, settings))
}

pub fn named(name: &str) -> Case {
    all().into_iter().find(|case| case.name == name).unwrap()
}

impl Case {
    fn new(name: &'static str, nic: Nic) -> Self {
        Self {
            name,
            nic,
            sets_fec: false,
            module_power: false,
            module_hooks: None,
            retrain_timeout: Duration::from_secs(60),
        }
    }

    /// Rising, up to the one that it runs at.
    pub fn speeds(&self) -> Vec<u32> {
        let top = self.nic.settings.forced.unwrap_or(u32::MAX);
        speeds(&self.nic.capable).into_iter().filter(|&speed| speed <= top).collect()
    }

    pub fn profile(&self, speed_control: SpeedControl) -> Profile {
        let states: Vec<_> = self.speeds().into_iter().map(|speed| (BitRate::mbps(speed.into()), 1.0)).collect();
        let mut profile = Profile { speed_control, retrain: Duration::ZERO, ..Profile::new(self.name, 0.0, &states) };
        (profile.module_power, profile.retrain_timeout) = (self.module_power, self.retrain_timeout);
        let slow = states.len() - 1;
        profile.states[..slow].iter_mut().for_each(|state| state.fec = self.sets_fec.then_some(Fec::BaseR));
        profile
    }

    /// Without negotiation, at these modes, or at all that it has if there are none.
    fn forced(mut self, modes: &[&'static str]) -> Self {
        self.nic.settings.autoneg = false;
        self.nic.settings.modes.retain(|mode| modes.is_empty() || modes.contains(mode));
        self
    }

    pub fn with_fec(mut self, fec: &'static str) -> Self {
        (self.nic.settings.fec, self.sets_fec) = (fec, true);
        self
    }
}
