//! The drivers' ethtool operations, modelled on Linux 6.12. Each names the functions that it follows.
//!
//! What their firmware does is not in the source: here it keeps and carries out what the driver tells it.

use nix::errno::Errno::{EINVAL, EOPNOTSUPP};

use super::hardware::{Driver, FecOperations, Ksettings, Mask, Nic, Outcome, lanes_of, speed_of, speeds};

const PLAIN: Driver = Driver {
    name: "",
    get: plain,
    set: |_, _| Err(EOPNOTSUPP),
    fec: None,
    has_lanes: false,
    keeps_link_when_shut: false,
    has_link_down_on_close: false,
    has_module_power: false,
    refresh_ms: 1,
};
const ONE_FEC: FecOperations = FecOperations { get: |nic| [nic.settings.fec].into(), set: set_one_fec };
const INTEL: Driver = Driver { keeps_link_when_shut: true, has_link_down_on_close: true, ..PLAIN };

/// `mlxsw_sp_port_{get,set}_link_ksettings`, `mlxsw_sp2_to_ptys_{advert_link,speed_lanes}`.
pub static MLXSW: Driver = Driver {
    name: "mlxsw_spectrum2",
    get: |nic| Ksettings { lanes: lanes(nic), ..hiding_forced_modes(nic) },
    set: |nic, asked| {
        let modes = if asked.autoneg { whole_groups(nic, &asked.advertising) } else { forced_modes(nic, asked) };
        take(nic, asked.autoneg, modes)
    },
    has_lanes: true,
    has_module_power: true,
    refresh_ms: 1020,
    ..PLAIN
};

/// `mlx5e_ethtool_{get,set}_link_ksettings`. Only a mask with a mode of 50G lanes goes by the extended table.
pub static MLX5: Driver = Driver {
    name: "mlx5_core",
    set: |nic, asked| {
        let modes = match asked.autoneg {
            true if asked.advertising.contains("100000baseCR2/Full") => whole_groups(nic, &asked.advertising),
            true => &(&asked.advertising & &nic.capable) - &["10000baseR_FEC"].into(),
            false => forced_modes(nic, asked),
        };
        take(nic, asked.autoneg, modes)
    },
    fec: Some(ONE_FEC),
    ..PLAIN
};

/// `ice_{get,set}_link_ksettings`, `ice_setup_autoneg`, `ice_{get,set}_fecparam`.
pub static ICE: Driver = Driver {
    name: "ice",
    get: |nic| {
        let mut shown = with_autoneg_as_status(nic);
        shown.supported.extend(["None", "RS", "BASER", "FIBRE"]);
        shown.advertising.extend(["None", "FIBRE"]);
        shown.advertising.extend(["RS", "BASER"].iter().filter(|&&it| ["Auto", it].contains(&nic.settings.fec)));
        shown
    },
    set: |nic, asked| {
        let shown = with_autoneg_as_status(nic);
        if !asked.advertising.is_subset(&nic.capable) || asked.full_duplex != shown.full_duplex {
            return Err(EOPNOTSUPP);
        }
        // Negotiation is a property of the medium, and cannot be turned on or off.
        if asked.autoneg != shown.autoneg && asked.autoneg != nic.settings.autoneg {
            return Err(EINVAL);
        }
        if !asked.advertising.is_empty() {
            nic.settings.modes = nic.modes_at(&speeds(&asked.advertising));
        }
        Ok(())
    },
    fec: Some(FecOperations { get: |_| ["Auto", "RS", "BASER"].into(), set: set_one_fec }),
    ..INTEL
};

/// `i40e_{get,set}_link_ksettings`, `i40e_get_settings_link_up`.
pub static I40E: Driver = Driver { name: "i40e", get: i40e_get, set: i40e_set, fec: Some(ONE_FEC), ..INTEL };

fn i40e_get(nic: &Nic) -> Ksettings {
    let mut shown = with_autoneg_as_status(nic);
    // With a link, it lists the modes of the PHY type that it has trained as.
    let is_active_cable = nic.capable.contains("10000baseT/Full");
    let hidden: &[&str] = match nic.link.filter(|_| nic.capable.contains("25000baseCR/Full")) {
        Some(25_000) if is_active_cable => &["10000baseT/Full"],
        Some(25_000) => &["10000baseCR/Full"],
        Some(_) => &["25000baseCR/Full", "10000baseCR/Full"],
        None => &[],
    };
    for mask in [&mut shown.supported, &mut shown.advertising] {
        mask.retain(|mode| !hidden.contains(mode));
    }
    shown
}

fn i40e_set(nic: &mut Nic, asked: &Ksettings) -> Outcome {
    let shown = i40e_get(nic);
    if !asked.advertising.is_subset(&shown.supported) {
        return Err(EINVAL);
    }
    if asked.full_duplex != shown.full_duplex {
        return Err(EOPNOTSUPP);
    }
    if shown.autoneg && !asked.autoneg {
        return Err(EINVAL);
    }
    let mut wanted = speeds(&asked.advertising);
    match asked.speed {
        speed if speed == shown.speed => {}
        Some(speed) if !asked.autoneg && wanted.contains(&speed) => wanted = [speed].into(),
        _ => return Err(EOPNOTSUPP),
    }
    nic.settings.autoneg |= asked.autoneg;
    if !wanted.is_empty() {
        nic.settings.modes = nic.modes_at(&wanted);
    }
    Ok(())
}

/// `ixgbe_{get,set}_link_ksettings`, on copper.
pub static IXGBE: Driver =
    Driver { name: "ixgbe", set: |nic, asked| take(nic, true, &asked.advertising & &nic.capable), ..PLAIN };

/// `igb_{get,set}_link_ksettings`, `igb_set_spd_dplx`. `__igb_close` leaves the PHY powered.
pub static IGB: Driver = Driver {
    name: "igb",
    get: hiding_forced_modes,
    set: |nic, asked| {
        match (asked.autoneg, asked.speed, asked.full_duplex) {
            (true, ..) => (nic.settings.modes, nic.settings.forced) = (&asked.advertising & &nic.capable, None),
            (_, Some(1000), Some(true)) => {
                (nic.settings.modes, nic.settings.forced) = (["1000baseT/Full"].into(), None)
            }
            (_, Some(10 | 100), Some(_)) => nic.settings.forced = asked.speed,
            _ => return Err(EINVAL),
        }
        nic.settings.autoneg = nic.settings.forced.is_none();
        Ok(())
    },
    keeps_link_when_shut: true,
    ..PLAIN
};

/// `igc_ethtool_set_link_ksettings`, which accepts a forced speed and only logs it.
pub static IGC: Driver = Driver {
    name: "igc",
    set: |nic, asked| if asked.autoneg { take(nic, true, &asked.advertising & &nic.capable) } else { Ok(()) },
    ..PLAIN
};

/// `bnxt_{get,set}_link_ksettings`, `bnxt_force_link_speed`, `bnxt_{get,set}_fecparam`.
pub static BNXT: Driver = Driver {
    name: "bnxt_en",
    get: |nic| {
        let forced = speeds(&nic.settings.modes).pop_last().filter(|_| !nic.settings.autoneg);
        let speed = nic.link.or(forced);
        Ksettings { speed, full_duplex: speed.map(|_| true), lanes: lanes(nic), ..hiding_forced_modes(nic) }
    },
    set: |nic, asked| {
        let widest = forced_modes(nic, asked).into_iter().max_by_key(|mode| lanes_of(mode));
        take(
            nic,
            asked.autoneg,
            if asked.autoneg { &asked.advertising & &nic.capable } else { widest.into_iter().collect() },
        )
    },
    fec: Some(FecOperations {
        get: |nic| match nic.settings.fec {
            "Auto" => ["Auto", "RS"].into(),
            "None" => Mask::new(),
            fec => [fec].into(),
        },
        set: |nic, asked| match asked.contains("Auto") {
            true if !nic.settings.autoneg => Err(EINVAL),
            true => set_one_fec(nic, &["Auto"].into()),
            false => set_one_fec(nic, asked),
        },
    }),
    has_lanes: true,
    refresh_ms: 1000,
    ..PLAIN
};

/// `phylink_ethtool_ksettings_set`, `phy_ethtool_ksettings_{get,set}`, with the counters of DSA's ksz.
pub static PHYLINK: Driver = Driver {
    name: "ksz-switch",
    get: |nic| {
        let speed = nic.link.or(nic.settings.forced);
        let mut shown = Ksettings { speed, full_duplex: speed.map(|_| true), ..plain(nic) };
        shown.supported.insert("Pause");
        shown.advertising.extend(nic.settings.pause.then_some("Pause"));
        shown
    },
    set: |nic, asked| {
        let can_force = matches!((asked.speed, asked.full_duplex), (Some(10 | 100 | 1000), Some(_)));
        if if asked.autoneg { asked.advertising.is_empty() } else { !can_force } {
            return Err(EINVAL);
        }
        let settings = &mut nic.settings;
        (settings.autoneg, settings.forced) = (asked.autoneg, asked.speed.filter(|_| !asked.autoneg));
        (settings.modes, settings.pause) = (&asked.advertising & &nic.capable, asked.advertising.contains("Pause"));
        Ok(())
    },
    refresh_ms: 5000,
    ..PLAIN
};

/// `prestera_ethtool_{get,set}_link_ksettings`, `prestera_ethtool_{get,set}_fecparam`.
pub static PRESTERA: Driver = Driver {
    name: "Prestera DX",
    get: |nic| {
        let mut shown = hiding_forced_modes(nic);
        shown.advertising.retain(|_| nic.admin_up);
        shown
    },
    set: |nic, asked| {
        take(
            nic,
            asked.autoneg,
            if asked.autoneg { &asked.advertising & &nic.capable } else { forced_modes(nic, asked) },
        )
    },
    fec: Some(FecOperations {
        get: |_| ["None", "BASER", "RS"].into(),
        set: |nic, asked| {
            let first = ["None", "BASER", "RS"].into_iter().find(|mode| asked.contains(mode));
            nic.settings.fec = first.filter(|_| !nic.settings.autoneg).ok_or(EINVAL)?;
            Ok(())
        },
    }),
    refresh_ms: 1020,
    ..PLAIN
};

/// Speed and duplex are unknown without a link.
fn plain(nic: &Nic) -> Ksettings {
    Ksettings {
        supported: nic.capable.clone(),
        advertising: nic.settings.modes.clone(),
        autoneg: nic.settings.autoneg,
        speed: nic.link,
        full_duplex: nic.link.map(|_| true),
        lanes: 0,
    }
}

fn hiding_forced_modes(nic: &Nic) -> Ksettings {
    let mut shown = plain(nic);
    shown.advertising.retain(|_| nic.settings.autoneg);
    shown
}

fn with_autoneg_as_status(nic: &Nic) -> Ksettings {
    Ksettings { autoneg: nic.settings.autoneg && nic.link.is_some(), ..plain(nic) }
}

fn lanes(nic: &Nic) -> u32 {
    let trained = nic.settings.modes.iter().filter(|mode| speed_of(mode) == nic.link);
    trained.map(|mode| lanes_of(mode)).max().unwrap_or(0)
}

/// The firmware has one bit for each speed and width, which is set only if all of its link modes are.
fn whole_groups(nic: &Nic, asked: &Mask) -> Mask {
    let group = |mode: &str| (speed_of(mode), lanes_of(mode));
    let is_whole = |mode: &&str| nic.capable.iter().all(|other| group(other) != group(mode) || asked.contains(other));
    nic.capable.iter().copied().filter(is_whole).collect()
}

fn forced_modes(nic: &Nic, asked: &Ksettings) -> Mask {
    let mut modes = nic.modes_at(&asked.speed.into_iter().collect());
    modes.retain(|mode| asked.lanes == 0 || asked.lanes == lanes_of(mode));
    modes
}

fn take(nic: &mut Nic, autoneg: bool, modes: Mask) -> Outcome {
    if modes.is_empty() {
        return Err(EINVAL);
    }
    (nic.settings.autoneg, nic.settings.modes) = (autoneg, modes);
    Ok(())
}

fn set_one_fec(nic: &mut Nic, asked: &Mask) -> Outcome {
    nic.settings.fec = asked.first().filter(|_| asked.len() == 1).ok_or(EINVAL)?;
    Ok(())
}
