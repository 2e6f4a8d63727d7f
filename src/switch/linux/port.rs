//! Changes one port: its speed, its sleep, and the way back to what the operator left.

use nix::errno::Errno;

use super::belongings::Belongings;
use super::netlink::ethtool::{self, FecSetting, Form, Modes, Tuning};
use super::netlink::links::{self, Link, LinkStatus};
use super::original::{Identity, LinkSettings, Original};
use super::{Context, Kernel, LinuxError, millis, netlink, tuning};
use crate::model::{BitRate, Profile};

/// A port that exists.
pub struct Port<'a> {
    kernel: &'a mut Kernel,
    pub link: Link,
}

impl<'a> Port<'a> {
    /// By its name, unless its identity shows that it has another now.
    pub fn find(kernel: &'a mut Kernel, name: &str, known: Option<&Identity>) -> Result<Option<Self>, LinuxError> {
        let mut link = links::named(&mut kernel.netlink, name).context(format_args!("read {name}"))?;
        if let Some(known) = known.filter(|&known| link.as_ref().map(Identity::of).as_ref() != Some(known)) {
            link = known.pick(name, &links::all(&mut kernel.netlink).context(format_args!("look for {name}"))?);
        }
        Ok(link.map(|link| Self { kernel, link }))
    }

    /// `trained` is what it showed when it last had carrier.
    pub fn read_original(&mut self, profile: &Profile, trained: Option<&LinkSettings>) -> Result<Original, LinuxError> {
        Ok(Original { belongings: self.belongings()?, ..self.read_settings(profile, trained)? })
    }

    /// The same without its belongings.
    pub fn read_settings(&mut self, profile: &Profile, trained: Option<&LinkSettings>) -> Result<Original, LinuxError> {
        let index = self.index();
        let now = self.read_link_settings(profile)?;
        let link = match (trained, &now.tuning) {
            // The far end may have gone first. Negotiation that is on, or a new forced speed, can still be believed.
            (Some(trained), Some(shown)) if now.trained_mbps.is_none() => {
                let was = trained.tuning.as_ref().and_then(|it| it.speed_mbps);
                if shown.autoneg || shown.speed_mbps.is_some_and(|speed| Some(speed) != was) {
                    LinkSettings { tuning: now.tuning, ..trained.clone() }
                } else {
                    trained.clone()
                }
            }
            (Some(trained), _) if now.is_slowed_view_of(trained) => LinkSettings { fec: now.fec, ..trained.clone() },
            _ => now,
        };
        let module_policy = if profile.module_power { self.kernel.ethtool.module_policy(index) } else { Ok(None) };
        Ok(Original {
            admin_up: self.link.status.admin_up,
            link,
            ours: Some(Vec::new()),
            module_policy: module_policy.context(self.task("read the module of"))?,
            link_down_on_close: self
                .kernel
                .ethtool
                .link_down_on_close(index)
                .context(self.task("read the flags of"))?,
            belongings: Belongings::default(),
            retrain_ms: millis(profile.retrain.saturating_mul(3).min(profile.retrain_timeout)),
            identity: Identity::of(&self.link),
        })
    }

    /// They have a `trained_mbps` only if carrier held while they were read.
    pub fn read_link_settings(&mut self, profile: &Profile) -> Result<LinkSettings, LinuxError> {
        let Some(modes) = self.modes()? else { return Ok(LinkSettings::default()) };
        let fec = if profile.states.iter().any(|state| state.fec.is_some()) { self.fec(&modes)? } else { None };
        let before = self.link.status;
        let held = before.carrier && self.status() == Some(before);
        let trained_mbps = modes.tuning.speed_mbps.filter(|_| held);
        // Under negotiation, speed and lanes are its outcome and no settings.
        let tuning = if modes.tuning.autoneg { Tuning::negotiated(&modes.tuning.advertised) } else { modes.tuning };
        Ok(LinkSettings { tuning: Some(tuning), fec, supported: modes.supported, trained_mbps })
    }

    /// Reads it again; `None` if it has vanished.
    pub fn status(&mut self) -> Option<LinkStatus> {
        self.link.status = links::named(&mut self.kernel.netlink, &self.link.name).ok()??.status;
        Some(self.link.status)
    }

    pub fn belongings(&mut self) -> Result<Belongings, LinuxError> {
        Belongings::read(self.kernel, &self.link)
    }

    pub fn sleep(&mut self, original: &Original) -> Result<(), LinuxError> {
        if original.module_policy.is_some() {
            self.set_module_policy(ethtool::MODULE_POLICY_AUTO)?;
        }
        self.set_link_down_on_close(original, true)?;
        self.set_admin(false)
    }

    /// Says whether it was down.
    pub fn wake(&mut self, original: &Original) -> Result<bool, LinuxError> {
        let asleep = original.admin_up && !self.link.status.admin_up;
        if asleep {
            self.set_admin(true)?;
        }
        Ok(asleep)
    }

    /// Takes the link down and up again. [`Self::refurnish`] must follow.
    pub fn while_down(
        &mut self,
        original: &Original,
        work: impl FnOnce(&mut Self) -> Result<(), LinuxError>,
    ) -> Result<(), LinuxError> {
        let done = self.sleep(original).and_then(|()| work(self));
        self.wake(original).and(done)
    }

    /// Puts back what sleep deleted or changed, and names what was missing.
    pub fn refurnish(&mut self, original: &Original) -> Result<Vec<String>, LinuxError> {
        let restored = original.belongings.put_back(&mut self.kernel.netlink, &self.link)?;
        if let Some(policy) = original.module_policy {
            self.set_module_policy(policy)?;
        }
        self.set_link_down_on_close(original, false)?;
        Ok(restored)
    }

    /// The settings and the FEC for a rate, or for the operator's own if there is none. `None` if there is nothing to set.
    pub fn target(
        &mut self,
        rate: Option<(BitRate, &Profile)>,
        original: &Original,
    ) -> Result<Option<Target>, LinuxError> {
        let LinkSettings { tuning: before, fec, supported, .. } = &original.link;
        let fec = fec.as_ref().and_then(tuning::settable_fec);
        let negotiates = before.as_ref().is_some_and(|it| it.autoneg);
        let Some((rate, profile)) = rate else {
            let Some(mut tuning) = before.clone().filter(|_| original.may_be_retuned()) else { return Ok(None) };
            if original.ours.is_none() {
                tuning::complete_groups(&mut tuning, &self.modes()?.unwrap_or_default().supported);
            }
            return Ok(Some(Target { tuning, fec, negotiates }));
        };
        let refuse = |cause| LinuxError(format!("cannot set {} to {rate}: {cause}", self.link.name));
        let before = before.as_ref().ok_or_else(|| refuse("its driver has no link settings"))?;
        let tuning = tuning::for_rate(rate, profile.speed_control, supported, before).map_err(refuse)?;
        let of_state = profile.states.iter().find(|state| state.rate == rate).and_then(|state| state.fec);
        // Where the driver has no FEC settings, its firmware picks one for the speed.
        let fec = fec.map(|original| of_state.map_or(original, tuning::fec_setting));
        Ok(Some(Target { tuning, fec, negotiates }))
    }

    /// Whether it certainly is so already.
    pub fn has(&mut self, target: &Target) -> Result<bool, LinuxError> {
        let Some(modes) = self.modes()? else { return Ok(true) };
        Ok(tuning::is_set(&modes, &target.tuning) && !self.fec_differs(target)?)
    }

    /// Whether its driver will take these settings only while the link is down.
    fn must_be_down_for(&mut self, target: &Target) -> Result<bool, LinuxError> {
        let has_link = |now: &Modes| now.tuning.speed_mbps.is_some();
        Ok(self.modes()?.is_some_and(|now| has_link(&now) && tuning::lacks_a_speed(&now, &target.tuning)))
    }

    /// Whether it has one of the settings that we give, as after a reboot of firmware that keeps them.
    /// `None` if it may have, and shows too little to tell.
    pub fn is_still_ours(&mut self, original: &Original) -> Result<Option<bool>, LinuxError> {
        let Some(now) = self.modes()? else { return Ok(Some(false)) };
        let (shown, mut ours) = (&now.tuning, original.ours.iter().flatten());
        if shown.speed_mbps.is_none() && shown.advertised.is_empty() {
            return Ok((!ours.any(|ours| ours.autoneg == shown.autoneg)).then_some(false));
        }
        Ok(Some(ours.any(|ours| tuning::bears_the_mark_of(&now, ours))))
    }

    /// Says whether that is done; else it has to be done again while the port is down.
    pub fn try_to_tune(&mut self, target: &Target) -> Result<bool, LinuxError> {
        if !self.must_be_down_for(target)? {
            self.tune(target)?;
        }
        // The link may have trained meanwhile.
        Ok(!self.must_be_down_for(target)?)
    }

    pub fn tune(&mut self, target: &Target) -> Result<(), LinuxError> {
        if self.modes()?.is_some_and(|now| !tuning::is_set(&now, &target.tuning)) {
            // Drivers check speed and FEC against each other, some at one change and some at the other.
            let _ = self.set_fec(target);
            self.set_modes(target)?;
        }
        self.set_fec(target)
    }

    /// Only the modes can be checked: speed and negotiation show once the link has trained.
    pub fn confirm_restored(&mut self, target: &Target) -> Result<(), LinuxError> {
        if self.modes()?.is_some_and(|now| !tuning::advertises(&now, &target.tuning)) {
            return Err(LinuxError(format!(
                "the driver of {} did not take its original link modes back",
                self.link.name
            )));
        }
        Ok(())
    }

    /// Whether it has carrier below this speed, though the far end does not say that it offers less.
    pub fn is_stuck_below(&mut self, speed: BitRate) -> Result<bool, LinuxError> {
        let Some(modes) = self.modes()?.filter(|_| self.link.status.carrier) else { return Ok(false) };
        let offered = ethtool::full_duplex_speeds(&modes.peer);
        Ok(modes.tuning.speed().is_some_and(|now| now < speed) && offered.last().is_none_or(|&top| top >= speed))
    }

    fn set_modes(&mut self, Target { tuning, negotiates, .. }: &Target) -> Result<(), LinuxError> {
        let supported = self.modes()?.unwrap_or_default().supported;
        let tuning = &tuning::as_listed(tuning, &supported);
        let mut result = self.send(&supported, tuning);
        let is_taken = result.is_ok() && self.modes()?.is_none_or(|now| tuning::advertises(&now, tuning));
        if !tuning.autoneg && !is_taken && !tuning.advertised.is_empty() {
            // Some ports cannot stop negotiating, and so offer the one speed. i40e lets a speed override the modes.
            let modes_alone = Tuning { autoneg: *negotiates, ..Tuning::negotiated(&tuning.advertised) };
            result = self.send(&supported, &modes_alone).or(result);
        }
        result.context(self.task("set the link modes of"))
    }

    /// A driver that refuses the form of a request has changed nothing, so the next form can be tried.
    fn send(&mut self, supported: &[String], tuning: &Tuning) -> netlink::Result<()> {
        let mut result = Ok(());
        for form in Form::ALL {
            result = self.kernel.ethtool.set_modes(self.link.status.index, supported, tuning, form);
            if !result.as_ref().is_err_and(|error| error.errno == Errno::EOPNOTSUPP) {
                break;
            }
        }
        result
    }

    fn set_fec(&mut self, target: &Target) -> Result<(), LinuxError> {
        match &target.fec {
            Some(wanted) if self.fec_differs(target)? => {
                self.kernel.ethtool.set_fec(self.link.status.index, wanted).context(self.task("set the FEC of"))
            }
            _ => Ok(()),
        }
    }

    fn fec_differs(&mut self, target: &Target) -> Result<bool, LinuxError> {
        let Some(wanted) = &target.fec else { return Ok(false) };
        let modes = self.modes()?.unwrap_or_default();
        Ok(self.fec(&modes)?.as_ref() != Some(wanted))
    }

    fn fec(&mut self, modes: &Modes) -> Result<Option<FecSetting>, LinuxError> {
        let reading = self.kernel.ethtool.fec(self.link.status.index).context(self.task("read the FEC of"))?;
        Ok(reading.and_then(|reading| tuning::fec_in_force(reading, &modes.advertised_fec)))
    }

    fn set_admin(&mut self, up: bool) -> Result<(), LinuxError> {
        let result = links::set_admin(&mut self.kernel.netlink, self.link.status.index, up);
        result.context(self.task(if up { "bring up" } else { "shut down" }))?;
        self.link.status.admin_up = up;
        self.link.status.carrier &= up;
        Ok(())
    }

    /// Without this flag, ice and i40e keep the link of a port up that is shut down.
    fn set_link_down_on_close(&mut self, original: &Original, on: bool) -> Result<(), LinuxError> {
        if original.link_down_on_close != Some(false) {
            return Ok(());
        }
        let result = self.kernel.ethtool.set_link_down_on_close(self.link.status.index, on);
        result.context(self.task("set link-down-on-close on"))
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

/// What an awake port is to be given.
pub struct Target {
    tuning: Tuning,
    fec: Option<FecSetting>,
    /// Whether the operator left negotiation on.
    negotiates: bool,
}
