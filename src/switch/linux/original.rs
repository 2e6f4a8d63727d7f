//! A port as the operator left it: its entry in the journal.

use serde::{Deserialize, Serialize};

use super::belongings::Belongings;
use super::netlink::ethtool::{FecSetting, Tuning};
use super::netlink::links::Link;

/// What we never change on the port is absent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Original {
    pub admin_up: bool,
    #[serde(flatten)]
    pub link: LinkSettings,
    /// All the settings that we may have given it, so none if it has only slept. Version 0.1.0 did not say.
    pub ours: Option<Vec<Tuning>>,
    pub module_policy: Option<u8>,
    /// The private flag, where the driver has it.
    pub link_down_on_close: Option<bool>,
    #[serde(flatten)]
    pub belongings: Belongings,
    /// How long `restore` waits for carrier.
    pub retrain_ms: u64,
    #[serde(default)]
    pub identity: Identity,
}

/// What only a port with carrier shows truly.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkSettings {
    pub tuning: Option<Tuning>,
    pub fec: Option<FecSetting>,
    #[serde(default)]
    pub supported: Vec<String>,
    /// The speed that the link ran at.
    pub trained_mbps: Option<u32>,
}

/// What tells a port apart once it has another name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// Holds until its driver is reloaded.
    pub index: Option<u32>,
    /// Burnt in. The ports of a switch chip may share one.
    pub permanent_address: Option<String>,
}

impl Original {
    pub fn may_be_retuned(&self) -> bool {
        self.ours.as_ref().is_none_or(|ours| !ours.is_empty())
    }
}

impl LinkSettings {
    /// Whether this is what the same port shows once the far end has slowed the link. i40e then lists other modes.
    pub fn is_slowed_view_of(&self, earlier: &Self) -> bool {
        let negotiates_alike = self.tuning == earlier.tuning && self.tuning.as_ref().is_some_and(|it| it.autoneg);
        self.trained_mbps < earlier.trained_mbps && (negotiates_alike || self.supported != earlier.supported)
    }
}

impl Identity {
    pub fn of(link: &Link) -> Self {
        Self { index: Some(link.status.index), permanent_address: link.permanent_address.clone() }
    }

    /// Finds the port that once had this name.
    pub fn pick(&self, name: &str, links: &[Link]) -> Option<Link> {
        let same: Vec<_> = links.iter().filter(|link| link.permanent_address == self.permanent_address).collect();
        let by_index = same.iter().find(|link| Some(link.status.index) == self.index);
        let by_address = same.first().filter(|_| same.len() == 1 && self.permanent_address.is_some());
        by_index.or(by_address).copied().or_else(|| links.iter().find(|link| link.name == name)).cloned()
    }
}
