//! What sleeping ports save by their modules, and what more they could.

use super::words::figure;
use crate::model::{Network, Plan, Profile};

/// In watts for a plan, and in kWh for a replay.
#[derive(Clone, Copy, Debug, Default)]
pub struct DarkOptics {
    /// Part of the saving: the modules under `module_power`.
    pub saved: f64,
    /// The modules of the other profiles.
    pub would_add: f64,
    /// All that sleeping ports draw whose profiles give their modules no share.
    pub unassigned: f64,
}

impl DarkOptics {
    /// `asleep` is a number of ports, or thousands of their hours.
    pub fn add(&mut self, profile: &Profile, asleep: f64) {
        match (profile.module_watts.0 > 0.0, profile.module_power) {
            (true, true) => self.saved += asleep * profile.module_watts.0,
            (true, false) => self.would_add += asleep * profile.module_watts.0,
            (false, _) => self.unassigned += asleep * profile.sleep_watts.0,
        }
    }

    /// `None` if no sleeping port draws anything, or would.
    pub fn describe(&self, unit: &str) -> Option<String> {
        let parts = [
            (self.saved, "give", "of the saving, if the modules read back as in low power"),
            (self.would_add, "would add up to", "with `module_power: true`"),
            (self.unassigned, "could add part of the", "that sleeping ports draw: give their profiles `module_watts`"),
        ];
        let said = parts.iter().filter(|part| part.0 > 0.0);
        let said: Vec<_> =
            said.map(|(amount, verb, rest)| format!("{verb} {} {unit} {rest}", figure(*amount))).collect();
        (!said.is_empty()).then(|| said.join("; "))
    }

    pub fn of_plan(network: &Network, plan: &Plan) -> Self {
        let mut optics = Self::default();
        for link in network.link_ids().filter(|link| !plan.levels[link.index()].is_awake()) {
            let profile = network.link_profile(link);
            // Plans price a failed link as asleep, but nobody shuts its ports down.
            if !network.link(link).failed || profile.module_power {
                optics.add(profile, 2.0);
            }
        }
        optics
    }
}
