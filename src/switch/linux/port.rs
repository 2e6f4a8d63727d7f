//! Changes one port: its speed, its sleep, and the way back to what the operator left.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::netlink::ethtool::{self, FecSetting, Modes, Tuning, mode_speed};
use super::netlink::links::{self, Link};
use super::netlink::{addresses, fib};
use super::{Context, Kernel, LinuxError, millis};
use crate::model::{BitRate, Fec, Profile, SpeedControl};

/// A port as the operator left it. What we never change on it is absent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Original {
    pub admin_up: bool,
    pub tuning: Option<Tuning>,
    pub fec: Option<FecSetting>,
    pub module_policy: Option<u8>,
    /// The IPv6 addresses that admin-down deletes.
    pub addresses: Vec<Saved>,
    /// The static routes that admin-down deletes.
    pub routes: Vec<Saved>,
    /// How long `restore` waits for carrier.
    pub retrain_ms: u64,
}

/// Something of the operator's, kept as the netlink request that adds it again so that no attribute is lost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Saved {
    pub prefix: ipnet::IpNet,
    request: Vec<u8>,
}

/// A port that exists.
pub struct Port<'a> {
    kernel: &'a mut Kernel,
    pub link: Link,
}

impl<'a> Port<'a> {
    pub fn find(kernel: &'a mut Kernel, name: &str) -> Result<Option<Self>, LinuxError> {
        let link = links::named(&mut kernel.netlink, name).context(format_args!("read {name}"))?;
        Ok(link.map(|link| Self { kernel, link }))
    }

    pub fn read_original(&mut self, profile: &Profile) -> Result<Original, LinuxError> {
        let index = self.index();
        let mut original = Original {
            admin_up: self.link.status.admin_up,
            tuning: self.modes()?.map(|modes| modes.tuning),
            retrain_ms: millis(profile.retrain.saturating_mul(3).min(profile.retrain_timeout)),
            ..Original::default()
        };
        if let Some(tuning) = original.tuning.as_mut().filter(|tuning| tuning.autoneg) {
            // These are the outcome of negotiation, not settings.
            (tuning.speed_mbps, tuning.full_duplex) = (None, true);
        }
        if profile.states.iter().any(|state| state.fec.is_some()) {
            original.fec = self.kernel.ethtool.fec(index).context(self.task("read the FEC of"))?;
        }
        if profile.module_power {
            original.module_policy =
                self.kernel.ethtool.module_policy(index).context(self.task("read the module of"))?;
        }
        self.read_what_sleep_deletes(&mut original)?;
        Ok(original)
    }

    pub fn read_what_sleep_deletes(&mut self, original: &mut Original) -> Result<(), LinuxError> {
        let index = self.index();
        let all = addresses::all(&mut self.kernel.netlink).context(self.task("read the addresses of"))?;
        let own = all.into_iter().filter(|address| address.index == index);
        original.addresses = own.filter_map(|it| Some(Saved { prefix: it.net, request: it.replay? })).collect();
        // The kernel lists the newest first.
        original.addresses.reverse();

        let mut routes = Vec::new();
        for protocol in [libc::RTPROT_BOOT, libc::RTPROT_STATIC] {
            let visited = fib::visit_routes(&mut self.kernel.netlink, Some(protocol), |route, message| {
                if let ([hop], None) = (route.hops.as_slice(), route.object)
                    && let Some(request) = fib::replay_request(message).filter(|_| hop.index == index)
                {
                    routes.push((hop.gateway.is_some(), Saved { prefix: route.slot.prefix, request }));
                }
            });
            visited.context(self.task("read the static routes over"))?;
        }
        // A gateway may be reachable only by one of the routes that have none.
        routes.sort_by_key(|&(has_gateway, _)| has_gateway);
        original.routes = routes.into_iter().map(|(_, route)| route).collect();
        Ok(())
    }

    pub fn sleep(&mut self, original: &Original) -> Result<(), LinuxError> {
        if original.module_policy.is_some() {
            self.set_module_policy(ethtool::MODULE_POLICY_AUTO)?;
        }
        links::set_admin(&mut self.kernel.netlink, self.link.status.index, false).context(self.task("shut down"))
    }

    /// Says whether it was down.
    pub fn wake(&mut self, original: &Original) -> Result<bool, LinuxError> {
        let asleep = original.admin_up && !self.link.status.admin_up;
        if asleep {
            links::set_admin(&mut self.kernel.netlink, self.link.status.index, true).context(self.task("bring up"))?;
        }
        Ok(asleep)
    }

    /// Puts back what sleep deleted or changed, and names what was missing.
    pub fn refurnish(&mut self, original: &Original) -> Result<Vec<String>, LinuxError> {
        let mut restored = Vec::new();
        let name = &self.link.name;
        for Saved { prefix, request } in &original.addresses {
            let added = addresses::replay(&mut self.kernel.netlink, request);
            if added.context(format_args!("give {name} its address {prefix} back"))? {
                restored.push(format!("{name}: restored the address {prefix}"));
            }
        }
        for Saved { prefix, request } in &original.routes {
            match fib::replay(&mut self.kernel.netlink, request) {
                Ok(true) => restored.push(format!("{name}: restored the static route to {prefix}")),
                Ok(false) => {}
                // Its gateway's subnet may have been removed since, and no retry would mend that.
                Err(error) => tracing::warn!(port = name, %prefix, %error, "cannot restore a static route"),
            }
        }
        if let Some(policy) = original.module_policy {
            self.set_module_policy(policy)?;
        }
        Ok(restored)
    }

    pub fn set_rate(&mut self, rate: BitRate, profile: &Profile, original: &Original) -> Result<(), LinuxError> {
        let name = self.link.name.clone();
        let refuse = |cause: &str| LinuxError(format!("cannot set {name} to {rate}: {cause}"));
        let (modes, before) =
            (self.modes()?.zip(original.tuning.as_ref())).ok_or_else(|| refuse("its driver has no link settings"))?;
        let tuning = tuning_for(rate, profile.speed_control, &modes, before).map_err(refuse)?;
        let fec = profile.states.iter().find(|state| state.rate == rate).and_then(|state| state.fec).map(fec_setting);
        if fec.is_some() && original.fec.is_none() {
            return Err(refuse("the profile sets FEC, and its driver cannot"));
        }
        self.tune(&modes, &tuning, fec.as_ref().or(original.fec.as_ref()))
    }

    /// Whether its speed settings or FEC are not the original ones.
    pub fn is_retuned(&mut self, original: &Original) -> Result<bool, LinuxError> {
        let modes = self.modes()?;
        let retuned = modes.zip(original.tuning.as_ref()).is_some_and(|(now, before)| !alike(&now.tuning, before));
        Ok(retuned || self.fec_differs(original.fec.as_ref())?)
    }

    pub fn restore_tuning(&mut self, original: &Original) -> Result<(), LinuxError> {
        let Some((modes, before)) = self.modes()?.zip(original.tuning.as_ref()) else { return Ok(()) };
        self.tune(&modes, before, original.fec.as_ref())?;
        // A forced speed shows only once the link has trained, so only negotiation can be checked now.
        match self.modes()?.map(|modes| modes.tuning) {
            Some(now) if now.autoneg != before.autoneg || (now.autoneg && !alike(&now, before)) => {
                Err(LinuxError(format!("the driver of {} did not take its original link modes back", self.link.name)))
            }
            _ => Ok(()),
        }
    }

    fn tune(&mut self, modes: &Modes, tuning: &Tuning, fec: Option<&FecSetting>) -> Result<(), LinuxError> {
        let index = self.index();
        if !alike(&modes.tuning, tuning) {
            // Drivers check speed and FEC against each other, some at one change and some at the other.
            let _ = self.set_fec(fec);
            let result = self.kernel.ethtool.set_modes(index, &modes.supported, tuning);
            result.context(self.task("set the link modes of"))?;
        }
        self.set_fec(fec)
    }

    fn set_fec(&mut self, fec: Option<&FecSetting>) -> Result<(), LinuxError> {
        match fec {
            Some(wanted) if self.fec_differs(fec)? => {
                self.kernel.ethtool.set_fec(self.link.status.index, wanted).context(self.task("set the FEC of"))
            }
            _ => Ok(()),
        }
    }

    fn fec_differs(&mut self, fec: Option<&FecSetting>) -> Result<bool, LinuxError> {
        let Some(wanted) = fec else { return Ok(false) };
        let now = self.kernel.ethtool.fec(self.link.status.index).context(self.task("read the FEC of"))?;
        Ok(now.is_some_and(|now| now != *wanted))
    }

    /// The kernel leaves a module alone that already has this policy.
    fn set_module_policy(&mut self, policy: u8) -> Result<(), LinuxError> {
        let result = self.kernel.ethtool.set_module_policy(self.link.status.index, policy);
        result.context(self.task("set the module power of"))
    }

    fn modes(&mut self) -> Result<Option<Modes>, LinuxError> {
        self.kernel.ethtool.modes(self.link.status.index).context(self.task("read the link modes of"))
    }

    fn index(&self) -> u32 {
        self.link.status.index
    }

    fn task(&self, verb: &str) -> String {
        format!("{verb} {}", self.link.name)
    }
}

fn tuning_for(rate: BitRate, control: SpeedControl, modes: &Modes, original: &Tuning) -> Result<Tuning, &'static str> {
    let at_rate = |name: &&String| mode_speed(name) == Some((rate, true));
    // Some drivers take a mode that they lack as a desired state for all of them. Others list no modes, and can only be forced.
    if !modes.supported.iter().any(|name| at_rate(&name))
        && (control == SpeedControl::Advertise || !modes.supported.is_empty())
    {
        return Err("the port does not support that speed");
    }
    if !original.autoneg && original.speed_mbps.is_none() {
        return Err("its speed is forced and cannot be read, so it could not be restored");
    }
    if control == SpeedControl::Force {
        let speed_mbps = u32::try_from(rate.0 / 1_000_000).ok();
        return Ok(Tuning { autoneg: false, speed_mbps, full_duplex: true, ..modes.tuning.clone() });
    }
    // Slower modes stay, so that the two ends have one in common while only one of them has changed.
    let no_faster = |name: &&String| mode_speed(name).is_some_and(|(speed, _)| speed <= rate);
    let mut advertised: Vec<_> = original.advertised.iter().filter(no_faster).cloned().collect();
    if !advertised.iter().any(|name| at_rate(&name)) {
        advertised.extend(modes.supported.iter().filter(at_rate).cloned());
    }
    Ok(Tuning { autoneg: true, advertised, speed_mbps: None, full_duplex: true })
}

/// Compares by speed, since many drivers keep only speeds and read back every mode of each.
fn alike(one: &Tuning, other: &Tuning) -> bool {
    let speeds = |it: &Tuning| it.advertised.iter().filter_map(|name| mode_speed(name)).collect::<BTreeSet<_>>();
    match (one.autoneg, other.autoneg) {
        (true, true) => speeds(one) == speeds(other),
        (false, false) => (one.speed_mbps, one.full_duplex) == (other.speed_mbps, other.full_duplex),
        _ => false,
    }
}

fn fec_setting(fec: Fec) -> FecSetting {
    let mode = match fec {
        Fec::Auto => None,
        Fec::Off => Some("None"),
        Fec::Rs => Some("RS"),
        Fec::BaseR => Some("BASER"),
        Fec::Llrs => Some("LLRS"),
    };
    FecSetting { auto: mode.is_none(), modes: mode.into_iter().map(String::from).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn advertised_for(megabits: u64, supported: &[&str], advertised: &[&str]) -> Result<Vec<String>, &'static str> {
        let names = |names: &[&str]| names.iter().map(ToString::to_string).collect();
        let tuning = Tuning { autoneg: true, advertised: names(advertised), ..Tuning::default() };
        let modes = Modes { supported: names(supported), peer: Vec::new(), tuning };
        tuning_for(BitRate::mbps(megabits), SpeedControl::Advertise, &modes, &modes.tuning).map(|it| it.advertised)
    }

    #[test]
    fn narrowing_keeps_the_operators_choice_of_modes() {
        let supported = ["10000baseKR/Full", "25000baseCR/Full", "25000baseSR/Full", "100000baseCR4/Full"];
        let chosen = ["25000baseCR/Full", "100000baseCR4/Full"];
        assert_eq!(advertised_for(100_000, &supported, &chosen).unwrap(), chosen);
        assert_eq!(advertised_for(25_000, &supported, &chosen).unwrap(), ["25000baseCR/Full"]);
        assert_eq!(advertised_for(10_000, &supported, &chosen).unwrap(), ["10000baseKR/Full"]);
        assert_eq!(advertised_for(40_000, &supported, &chosen), Err("the port does not support that speed"));
    }
}
