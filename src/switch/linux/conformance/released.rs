//! The requests that version 0.1.0 made, to show that the models refuse or mistake them as the drivers would.

use std::collections::BTreeSet;

use crate::model::{Profile, SpeedControl};
use crate::protocol::messages::Setting;
use crate::switch::linux::netlink::ethtool::{FecSetting, Form, Modes, Tuning, mode_speed};
use crate::switch::linux::netlink::{KernelError, links};
use crate::switch::linux::{Kernel, tuning};

const INDEX: u32 = 7;

#[derive(Default)]
pub struct Released {
    /// Read at the first change, with or without carrier.
    original: Option<(Tuning, Option<FecSetting>)>,
}

impl Released {
    pub fn set(&mut self, kernel: &mut Kernel, profile: &Profile, setting: Setting) -> Result<(), String> {
        let text = |error: KernelError| error.to_string();
        let has_fec = profile.states.iter().any(|state| state.fec.is_some());
        let found = (modes(kernel).tuning, fec(kernel).filter(|_| has_fec));
        let (before, fec_before) = self.original.get_or_insert(found).clone();
        links::set_admin(&mut kernel.netlink, INDEX, setting != Setting::Asleep).map_err(text)?;
        let now = modes(kernel);
        let (wanted, wanted_fec) = match setting {
            Setting::Asleep => return Ok(()),
            Setting::Original => (before.clone(), fec_before),
            Setting::Rate(_) if !before.autoneg && before.speed_mbps.is_none() => return Err("cannot be read".into()),
            Setting::Rate(_) if has_fec && fec_before.is_none() => return Err("the profile sets FEC".into()),
            Setting::Rate(rate) => {
                let mut slow = Tuning::negotiated(&before.advertised);
                slow.advertised.retain(|name| mode_speed(name).is_some_and(|it| it.0 <= rate));
                if profile.speed_control == SpeedControl::Force {
                    let speed_mbps = Some((rate.0 / 1_000_000) as u32);
                    slow = Tuning { autoneg: false, speed_mbps, full_duplex: true, ..now.tuning.clone() };
                }
                let of_state = profile.states.iter().find(|state| state.rate == rate).and_then(|state| state.fec);
                (slow, of_state.map(tuning::fec_setting).or(fec_before))
            }
        };
        let set_fec = |kernel: &mut Kernel| match &wanted_fec {
            Some(wanted) if fec(kernel).as_ref() != Some(wanted) => kernel.ethtool.set_fec(INDEX, wanted),
            _ => Ok(()),
        };
        if !alike(&now.tuning, &wanted) {
            let _ = set_fec(kernel);
            kernel.ethtool.set_modes(INDEX, &now.supported, &wanted, Form::ALL[0]).map_err(text)?;
        }
        set_fec(kernel).map_err(text)?;
        if setting == Setting::Original {
            let now = modes(kernel).tuning;
            if now.autoneg != before.autoneg || (now.autoneg && !alike(&now, &before)) {
                return Err("did not take its original link modes back".into());
            }
            self.original = None;
        }
        Ok(())
    }
}

/// It knew neither lanes nor `10000baseR_FEC`.
fn modes(kernel: &mut Kernel) -> Modes {
    let mut modes = kernel.ethtool.modes(INDEX).unwrap().unwrap();
    modes.supported.retain(|name| mode_speed(name).is_some());
    modes.tuning.lanes = None;
    modes
}

fn fec(kernel: &mut Kernel) -> Option<FecSetting> {
    kernel.ethtool.fec(INDEX).unwrap().map(|reading| reading.setting)
}

fn alike(one: &Tuning, other: &Tuning) -> bool {
    let speeds = |it: &Tuning| it.advertised.iter().filter_map(|name| mode_speed(name)).collect::<BTreeSet<_>>();
    match (one.autoneg, other.autoneg) {
        (true, true) => speeds(one) == speeds(other),
        (false, false) => (one.speed_mbps, one.full_duplex) == (other.speed_mbps, other.full_duplex),
        _ => false,
    }
}
