//! What OSPFv2, OSPFv3 and each level of IS-IS have in common: neighbours, and a cost on each interface.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::config::{self, Line};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Igp {
    Ospf,
    Ospf6,
    IsisLevel1,
    IsisLevel2,
}

/// One protocol, as its daemon shows it.
#[derive(Debug, Default)]
pub struct IgpState {
    /// Those on which it looks for neighbours.
    pub interfaces: BTreeMap<String, Interface>,
    /// The costs in its configuration.
    pub configured: BTreeMap<String, u32>,
    pub no_transit: bool,
    /// Whether every neighbour has acknowledged all that it was sent.
    pub flooded: bool,
    /// Those that were read.
    pub vrfs: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Interface {
    pub has_neighbour: bool,
    /// Whether the neighbour and the present cost have been advertised.
    pub advertised: bool,
    /// The cost in use, configured or not.
    pub cost: Option<u32>,
    pub undrainable: Option<String>,
}

const ISIS_DEFAULT_METRIC: u32 = 10;

impl IgpState {
    /// Adds what the protocol shows in one more VRF. Its refusal of transit counts only if that VRF holds a port.
    pub fn join(&mut self, vrf: &str, mut other: Self, holds_a_port: bool) {
        self.interfaces.append(&mut other.interfaces);
        self.no_transit |= other.no_transit && holds_a_port;
        self.flooded = other.flooded && (self.flooded || self.vrfs.is_empty());
        self.configured = other.configured;
        self.vrfs.push(vrf.to_owned());
    }
}

impl Igp {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ospf => "OSPFv2",
            Self::Ospf6 => "OSPFv3",
            Self::IsisLevel1 => "IS-IS level 1",
            Self::IsisLevel2 => "IS-IS level 2",
        }
    }

    pub fn is_ospf(self) -> bool {
        matches!(self, Self::Ospf | Self::Ospf6)
    }

    /// The cost of a drained link. It is one below what operators use, so that theirs is never taken for ours.
    pub fn drained_cost(self) -> u32 {
        if self.is_ospf() { 65_534 } else { 16_777_213 }
    }

    /// Whether an operator who sets this cost means "do not use": it is in the upper half of the range.
    pub fn is_costed_out(self, cost: u32) -> bool {
        cost > self.drained_cost() / 2
    }

    /// The line under `interface` that sets a cost, or removes it.
    pub fn command(self, cost: Option<u32>) -> String {
        match cost {
            Some(cost) => format!("{} {cost}", self.keywords()),
            // Its `no` form would reset both levels.
            None if !self.is_ospf() => self.command(Some(ISIS_DEFAULT_METRIC)),
            None => format!("no {}", self.keywords()),
        }
    }

    /// The cost that this line gives its interface.
    pub fn cost_in(self, line: &Line<'_>) -> Option<u32> {
        let (keywords, cost) = line.text.rsplit_once(' ')?;
        let is_ours = keywords == self.keywords() || (!self.is_ospf() && keywords == "isis metric");
        self.shown(cost.parse().ok().filter(|_| is_ours))
    }

    /// How a cost reads back once it is configured: IS-IS does not tell its default from none.
    pub fn shown(self, cost: Option<u32>) -> Option<u32> {
        cost.filter(|&cost| self.is_ospf() || cost != ISIS_DEFAULT_METRIC)
    }

    pub fn configured_costs(self, config: &str) -> BTreeMap<String, u32> {
        config::lines(config).filter_map(|line| Some((line.interface()?.to_owned(), self.cost_in(&line)?))).collect()
    }

    fn keywords(self) -> &'static str {
        match self {
            Self::Ospf => "ip ospf cost",
            Self::Ospf6 => "ipv6 ospf6 cost",
            Self::IsisLevel1 => "isis metric level-1",
            Self::IsisLevel2 => "isis metric level-2",
        }
    }
}
