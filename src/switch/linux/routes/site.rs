//! What this box's set-up allows: the table that routes belong in, and the ports that cannot be served.

use std::cmp::Reverse;

use crate::formats::config::Placement;
use crate::model::Forwarding;
use crate::switch::linux::netlink::fib::MAIN_TABLE;
use crate::switch::linux::routed::Stack;
use crate::switch::linux::static_routes::MAX_STATIC_ROUTES;
use crate::switch::linux::survey::View;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// The routing daemon's table for the listed links: the main one, or a VRF's.
    pub table: u32,
    /// Whether a switch chip forwards.
    pub has_chip: bool,
}

impl Site {
    /// The table that most links are routed in, if any is.
    pub fn table_of<'a>(links: impl Iterator<Item = &'a Stack>) -> Option<u32> {
        let tables: Vec<_> = links.filter_map(|stack| Some(stack.routed.as_ref().ok()?.table)).collect();
        let count = |table| tables.iter().filter(|&&it| it == table).count();
        tables.iter().copied().min_by_key(|&table| (Reverse(count(table)), table != MAIN_TABLE))
    }

    /// Why routes go into the routing daemon's table whatever the daemon file says, if they do.
    pub fn overrides_placement(self) -> Option<&'static str> {
        match self {
            Self { has_chip: true, .. } => Some("a switch chip forwards"),
            Self { table: MAIN_TABLE, .. } => None,
            _ => Some("the links are in a VRF"),
        }
    }

    /// Chips refuse or ignore policy rules. A rule for one VRF would have to come before the kernel's own for all.
    pub fn placement(self, configured: Placement) -> Placement {
        if self.overrides_placement().is_some() { Placement::Main } else { configured }
    }

    /// Why the link on this port must be left alone, if it must.
    pub fn obstacle(self, stack: &Stack, forwarding: Forwarding, view: &View) -> Option<String> {
        let routed = match &stack.routed {
            Ok(routed) => routed,
            Err(cause) => return Some(cause.clone()),
        };
        let (name, vrf) = (&routed.name, routed.vrf.as_deref().unwrap_or("default"));
        if routed.table != self.table {
            Some(format!("{name} is in the VRF {vrf}, unlike this node's other links"))
        } else if forwarding == Forwarding::PerPair && self.has_chip {
            Some(format!("a switch chip forwards over {name}, and would ignore per_pair's marks"))
        } else if forwarding == Forwarding::PerPair && self.table != MAIN_TABLE {
            Some(format!("{name} is in the VRF {vrf}, and per_pair steers only in the default one"))
        } else if !stack.interfaces.iter().all(|&index| view.statics.is_complete(index)) {
            Some(format!("{name} has static routes beyond the {MAX_STATIC_ROUTES} that can be put back after sleep"))
        } else {
            None
        }
    }
}
