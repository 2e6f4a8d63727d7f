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
    /// Whether some link has no reason to sleep while its modules stay lit.
    is_understated: bool,
}

impl DarkOptics {
    /// `asleep` is a number of ports, or thousands of their hours.
    pub fn add(&mut self, profile: &Profile, asleep: f64) {
        let saves_nothing = profile.states.first().is_some_and(|slowest| slowest.watts <= profile.sleep_watts);
        self.is_understated |= saves_nothing && profile.module_watts.0 > 0.0 && !profile.module_power;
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
        let mut said: Vec<_> =
            said.map(|(amount, verb, rest)| format!("{verb} {} {unit} {rest}", figure(*amount))).collect();
        if self.is_understated {
            said.push("are all that sleep saves on some links: set `module_power: true` to plan with them".into());
        }
        (!said.is_empty()).then(|| said.join("; "))
    }

    pub fn of_plan(network: &Network, plan: &Plan) -> Self {
        let mut optics = Self::default();
        for link in network.link_ids() {
            let profile = network.link_profile(link);
            // Plans price a failed link as asleep, but nobody shuts its ports down.
            if !network.link(link).failed || profile.module_power {
                optics.add(profile, if plan.levels[link.index()].is_awake() { 0.0 } else { 2.0 });
            }
        }
        optics
    }
}
