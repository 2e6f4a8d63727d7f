//! Our routes as the kernel holds them. They are remembered, because listing them walks the whole table, and each
//! survey corrects the memory.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use nix::errno::Errno;

use crate::switch::linux::netlink::fib::{self, Action, Offload, Slot};
use crate::switch::linux::netlink::{Netlink, tolerate};
use crate::switch::linux::survey::View;
use crate::switch::linux::{Context, LinuxError};

/// A driver programs its chip from a work queue, after the kernel has acknowledged the route.
const OFFLOAD_TIME: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Installed {
    protocol: u8,
    /// `None` for a route with our protocol number that we would never have made.
    routes: BTreeMap<Slot, Option<Action>>,
    /// A survey must have begun after this to be news.
    known_as_of: Option<Instant>,
    /// Whether some may have vanished without an event.
    doubted: bool,
    /// Since when each has waited for the chip.
    unconfirmed: BTreeMap<Slot, Instant>,
    /// What the chip did not take. It stays out for as long as it is wanted.
    refused: BTreeMap<Slot, Action>,
}

impl Installed {
    pub fn new(protocol: u8) -> Self {
        let (routes, unconfirmed, refused) = Default::default();
        Self { protocol, routes, known_as_of: None, doubted: false, unconfirmed, refused }
    }

    pub fn doubt(&mut self) {
        self.doubted = true;
    }

    pub fn get(&self, slot: Slot) -> Option<Action> {
        self.routes.get(&slot).copied().flatten()
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.routes.keys().copied()
    }

    pub fn awaits_chip(&self) -> bool {
        !self.unconfirmed.is_empty()
    }

    /// Says whether the survey shows something that calls for a repair.
    pub fn compare(&mut self, view: &View) -> bool {
        let Some(began) = view.began.filter(|_| view.began > self.known_as_of) else { return false };
        let routes = view.ours.iter().map(|(&slot, route)| (slot, route.action())).collect();
        let mut differs = self.routes != routes;
        (self.routes, self.known_as_of) = (routes, Some(began));
        self.unconfirmed.retain(|slot, _| view.ours.contains_key(slot));
        for (&slot, route) in &view.ours {
            let Some(action @ Action::Forward(hop)) = route.action() else { continue };
            let is_refused = match route.offload {
                Offload::Failed => true,
                // Where the chip does not forward to this interface for the routing daemon either, trapping is all it can do.
                state
                    if state == Offload::Offloaded
                        || (state == Offload::Trapped && !view.offloaded.contains(&hop.index)) =>
                {
                    self.unconfirmed.remove(&slot);
                    false
                }
                _ => self.unconfirmed.get(&slot).is_some_and(|&since| began.duration_since(since) >= OFFLOAD_TIME),
            };
            if is_refused {
                self.unconfirmed.remove(&slot);
                self.refused.insert(slot, action);
                differs = true;
            }
        }
        differs
    }

    /// Takes out of `wanted` what the chip has refused, and says so.
    pub fn leave_out_refused(&mut self, wanted: &mut BTreeMap<Slot, Action>) -> Option<LinuxError> {
        self.refused.retain(|slot, action| wanted.get(slot) == Some(action));
        wanted.retain(|slot, _| !self.refused.contains_key(slot));
        let prefix = self.refused.keys().next()?.prefix;
        Some(LinuxError(format!("the switch chip did not take the route to {prefix}, so it was withdrawn")))
    }

    /// The more specific go in first, so that an exception is never missing from under the route that it limits.
    pub fn add(
        &mut self,
        netlink: &mut Netlink,
        wanted: &BTreeMap<Slot, Action>,
        needs_offload: impl Fn(Slot) -> bool,
    ) -> Vec<LinuxError> {
        let doubted = std::mem::take(&mut self.doubted);
        let mut due: Vec<_> =
            wanted.iter().filter(|&(&slot, &action)| doubted || self.get(slot) != Some(action)).collect();
        due.sort_by_key(|(slot, _)| Reverse(slot.prefix.prefix_len()));
        let mut faults = Vec::new();
        for (&slot, &action) in due {
            let is_repeat = self.get(slot) == Some(action);
            let replace = !is_repeat && self.routes.contains_key(&slot);
            let result = fib::put_route(netlink, slot, action, self.protocol, replace);
            let result = tolerate(result, if is_repeat { &[Errno::EEXIST] } else { &[] });
            match result.context(format_args!("install the route to {} in table {}", slot.prefix, slot.table)) {
                Ok(None) => {}
                Ok(Some(())) => {
                    self.routes.insert(slot, Some(action));
                    self.known_as_of = Some(Instant::now());
                    self.unconfirmed.extend(self.known_as_of.filter(|_| needs_offload(slot)).map(|now| (slot, now)));
                }
                Err(error) => {
                    self.doubted |= is_repeat;
                    faults.push(error);
                }
            }
        }
        faults
    }

    /// In the other order than [`Installed::add`].
    pub fn remove_others(&mut self, netlink: &mut Netlink, wanted: &BTreeMap<Slot, Action>) -> Vec<LinuxError> {
        let mut due: Vec<_> = self.slots().filter(|slot| !wanted.contains_key(slot)).collect();
        due.sort_by_key(|slot| slot.prefix.prefix_len());
        let withdraw = |slot: Slot| {
            let result = fib::delete_route(netlink, slot, self.protocol);
            if result.is_ok() {
                self.routes.remove(&slot);
                self.unconfirmed.remove(&slot);
                self.known_as_of = Some(Instant::now());
            }
            result.context(format_args!("withdraw the route to {}", slot.prefix)).err()
        };
        due.into_iter().filter_map(withdraw).collect()
    }
}
