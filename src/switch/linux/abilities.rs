//! What will and will not work on a port's driver, as far as reading can tell.

use super::drivers::{self, Family};
use super::netlink::ethtool::full_duplex_speeds;
use super::original::Original;
use super::port::Port;
use super::{Kernel, LinuxError, tuning};
use crate::formats::config::ModuleHooks;
use crate::model::{BitRate, Profile, SpeedControl};

/// Each line is for the operator.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    /// Its name, and how far lowtide has been checked against it.
    pub driver: String,
    pub works: Vec<String>,
    pub fails: Vec<String>,
    pub notes: Vec<String>,
}

/// `None` if the port is missing. Changes nothing.
pub fn abilities(
    name: &str,
    profile: &Profile,
    may_sleep: bool,
    hooks: Option<&ModuleHooks>,
) -> Result<Option<Abilities>, LinuxError> {
    read(&mut Kernel::open()?, name, profile, may_sleep, hooks)
}

pub(super) fn read(
    kernel: &mut Kernel,
    name: &str,
    profile: &Profile,
    may_sleep: bool,
    hooks: Option<&ModuleHooks>,
) -> Result<Option<Abilities>, LinuxError> {
    let sysfs = kernel.sysfs.clone();
    let Some(mut port) = Port::find(kernel, name, None)? else { return Ok(None) };
    let (driver, kind) = (drivers::name(&sysfs, &port.link), port.link.kind.clone());
    let family = driver.as_deref().and_then(drivers::family);
    let mut found = Abilities {
        driver: match (&driver, kind.as_deref()) {
            (Some(driver), _) if family.is_some() => format!("{driver}, checked against a model and never run"),
            (Some(driver), Some("dsa")) => format!("{driver}, whose phylink is checked against a model and never run"),
            (Some(driver), _) => format!("{driver}, which lowtide has not been checked against"),
            (None, Some(kind)) => format!("{kind}, a virtual driver"),
            (None, None) => "an unknown driver".into(),
        },
        ..Abilities::default()
    };
    let (original, family) = (port.read_settings(profile, None)?, family.unwrap_or_default());
    if !port.link.status.carrier {
        found.notes.push("without carrier, drivers show only part of their settings: check again with it".into());
    }
    found.speeds(&original, profile, driver.as_deref().or(kind.as_deref()));
    found.fec(&original, profile, family);
    if may_sleep {
        found.sleep(&original, family);
        found.module(&original, profile, hooks);
    }
    if !family.refresh.is_zero() {
        found.notes.push(format!("its counters refresh every {:?}, so a surge shows that much later", family.refresh));
    }
    Ok(Some(found))
}

impl Abilities {
    fn speeds(&mut self, original: &Original, profile: &Profile, driver: Option<&str>) {
        let link = &original.link;
        let top = link.trained_mbps.map_or(BitRate(u64::MAX), |speed| BitRate::mbps(speed.into()));
        let slower =
            profile.states.iter().map(|state| state.rate).filter(|&rate| rate < top.min(profile.rate(profile.top())));
        let (mut possible, mut how) = (Vec::new(), "");
        for rate in slower {
            let settings = match &link.tuning {
                None => Err("its driver has no link settings"),
                Some(_) if link.supported.is_empty() => Err("its driver lists no link modes"),
                Some(_) if driver == Some("i40e") && full_duplex_speeds(&link.supported) == [top] => {
                    Err("with this cable, i40e lists only the speed that it runs at")
                }
                Some(_) if driver == Some("e1000") => Err("QEMU's e1000 accepts a speed and ignores it"),
                Some(before) => tuning::for_rate(rate, profile.speed_control, &link.supported, before),
            };
            match settings {
                Ok(settings) => {
                    possible.push(rate.to_string());
                    how = if settings.autoneg { "by advertising fewer modes" } else { "by forcing the speed" };
                }
                Err(cause) => self.fails.push(format!("slowing to {rate}: {cause}")),
            }
        }
        if !possible.is_empty() {
            self.works.push(format!("slowing to {}, {how}", possible.join(", ")));
            if profile.speed_control == SpeedControl::Force && link.tuning.as_ref().is_some_and(|it| it.autoneg) {
                let note = "it negotiates now; if its driver cannot stop that, it offers the one speed instead";
                self.notes.push(format!("{note}, and then so must the far end"));
            }
        }
    }

    fn fec(&mut self, original: &Original, profile: &Profile, family: Family) {
        if profile.states.iter().all(|state| state.fec.is_none()) {
            return;
        }
        let negotiates = profile.speed_control == SpeedControl::Advertise
            && original.link.tuning.as_ref().is_some_and(|it| it.autoneg);
        match &original.link.fec {
            None => self.fails.push("the profile's `fec`: the driver has no such setting, so it is left out".into()),
            Some(_) if family.fec_needs_force && negotiates => {
                self.fails.push("each speed that has `fec`: the driver sets FEC only with negotiation off".into());
            }
            Some(fec) => {
                self.works.push("setting FEC".into());
                if family.hides_fec {
                    let inferred = fec.modes.first().map_or("auto", String::as_str);
                    self.notes
                        .push(format!("the driver does not show its FEC setting: {inferred} is what will be restored"));
                }
            }
        }
    }

    fn sleep(&mut self, original: &Original, family: Family) {
        self.works.push(match original.link_down_on_close {
            Some(false) => "sleep, with the flag link-down-on-close set meanwhile".into(),
            None if family.shows_link_while_down => {
                "sleep, which counts as a saving only if the PHY goes down too".into()
            }
            _ => "sleep".into(),
        });
    }

    fn module(&mut self, original: &Original, profile: &Profile, hooks: Option<&ModuleHooks>) {
        if !profile.module_power {
            return;
        }
        let has_policy = original.module_policy.is_some();
        match hooks {
            Some(_) => self.works.push("low power for its module during sleep, by the sleep and wake hooks".into()),
            None if has_policy => self.works.push("low power for its module during sleep".into()),
            None => self.fails.push("`module_power`: the driver has no such setting; give sleep and wake hooks".into()),
        }
        if !has_policy && hooks.is_some_and(|hooks| hooks.state.is_none()) {
            self.notes.push("without a module_state hook, its module's watts never count as saved".into());
        }
    }
}
