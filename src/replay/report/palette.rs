//! The colour and the name of each link state, the same in every drawing.

use std::collections::BTreeSet;
use std::fmt::{self, Formatter};

use crate::model::{BitRate, Level, Network, Profile};

pub struct Palette {
    /// Every rate that some link can be slowed to, rising.
    slowed: Vec<BitRate>,
}

const ASLEEP: &str = "var(--asleep)";
pub const FULL: &str = "var(--full)";

impl Palette {
    pub fn new(network: &Network) -> Self {
        let below_top = network.link_ids().flat_map(|link| network.link_profile(link).states.iter().rev().skip(1));
        Self { slowed: below_top.map(|state| state.rate).collect::<BTreeSet<_>>().into_iter().collect() }
    }

    pub fn colour(&self, profile: &Profile, level: Level) -> String {
        match level {
            Level::ASLEEP => ASLEEP.to_owned(),
            _ if level == profile.top() => FULL.to_owned(),
            _ => self.slowed_colour(profile.rate(level)),
        }
    }

    /// The name and colour of each state, from the fastest down.
    pub fn entries(&self) -> Vec<(String, String)> {
        let slowed = self.slowed.iter().rev().map(|&rate| (format!("slowed to {rate}"), self.slowed_colour(rate)));
        let plain = |name: &str, colour: &str| [(name.to_owned(), colour.to_owned())];
        plain("full rate", FULL).into_iter().chain(slowed).chain(plain("asleep", ASLEEP)).collect()
    }

    /// From light green for the slowest to deep blue.
    fn slowed_colour(&self, rate: BitRate) -> String {
        let rank = self.slowed.partition_point(|&slower| slower < rate) as f64;
        let along = rank / (self.slowed.len().max(2) - 1) as f64;
        format!("hsl({:.0} 55% {:.0}%)", 165.0 + 45.0 * along, 60.0 - 14.0 * along)
    }
}

pub fn state_name(profile: &Profile, level: Level) -> String {
    if level.is_awake() { profile.rate(level).to_string() } else { "asleep".to_owned() }
}

pub fn legend(f: &mut Formatter<'_>, entries: &[(impl AsRef<str>, impl AsRef<str>)]) -> fmt::Result {
    f.write_str(r#"<p class="legend">"#)?;
    for (name, colour) in entries {
        write!(f, r#"<span><i style="background:{}"></i>{}</span>"#, colour.as_ref(), name.as_ref())?;
    }
    f.write_str("</p>\n")
}
