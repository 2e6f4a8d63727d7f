//! Verifies that the peer across a port answers, before traffic moves to it and whenever the port hears nothing.
//!
//! The kernel does the asking, by ARP or neighbour discovery. A port that receives is left in peace, because probes
//! that a full queue drops would make the kernel forget a neighbour that is there.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use crate::switch::linux::netlink::reachability::{self, Entry};
use crate::switch::linux::netlink::{self, Netlink};

/// A little under the default sample period, so that one sample without traffic is enough.
const QUIET: Duration = Duration::from_millis(900);
/// The kernel has sent its three probes by then.
const ANSWER: Duration = Duration::from_millis(2800);
/// After carrier, duplicate address detection may hold up either end.
const FIRST_ANSWER: Duration = Duration::from_secs(6);
/// The kernel gives ages in clock ticks, and rounds them down.
const TICK: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Unverified,
    Answers,
    Silent,
}

/// The next hops across one port.
#[derive(Debug, Default)]
pub struct NextHops {
    /// The routed interface while it passes packets, and the port's count of carrier changes.
    interface: Option<(u32, u32)>,
    probes: Vec<Probe>,
    /// The port's count of received bytes, and when it last rose.
    heard: Option<(u64, Instant)>,
}

#[derive(Debug)]
struct Probe {
    gateway: IpAddr,
    reach: Reach,
    /// Since when an answer is awaited.
    asked: Option<Instant>,
}

impl NextHops {
    /// Says whether it is another. Whatever answered before a loss of carrier may be gone after it, and what was
    /// silent stays so until it answers.
    pub fn set_interface(&mut self, interface: Option<(u32, u32)>) -> bool {
        let changed = std::mem::replace(&mut self.interface, interface) != interface;
        if changed {
            for probe in &mut self.probes {
                let reach = if probe.reach == Reach::Silent { Reach::Silent } else { Reach::Unverified };
                (probe.reach, probe.asked) = (reach, None);
            }
        }
        changed
    }

    pub fn set_gateways(&mut self, gateways: &[IpAddr]) {
        self.probes.retain(|probe| gateways.contains(&probe.gateway));
        for &gateway in gateways {
            if self.probes.iter().all(|probe| probe.gateway != gateway) {
                self.probes.push(Probe::new(gateway));
            }
        }
    }

    pub fn hear(&mut self, rx_bytes: u64, now: Instant) {
        if self.heard.is_none_or(|(before, _)| before != rx_bytes) {
            self.heard = Some((rx_bytes, now));
        }
    }

    /// Asks where that is due, and reads the answers. Says whether any verdict has changed.
    pub fn check(&mut self, netlink: &mut Netlink, now: Instant) -> bool {
        let Some((index, _)) = self.interface else { return false };
        let is_quiet = self.heard.is_some_and(|(_, when)| now.duration_since(when) >= QUIET);
        let mut changed = false;
        for (number, probe) in self.probes.iter_mut().enumerate() {
            // One family is enough to show that frames pass.
            if probe.reach != Reach::Answers || probe.asked.is_some() || (is_quiet && number == 0) {
                let before = probe.reach;
                if let Err(error) = probe.advance(netlink, index, now) {
                    tracing::debug!(gateway = %probe.gateway, %error, "cannot probe a next hop");
                }
                changed |= probe.reach != before;
            }
        }
        changed
    }

    pub fn index(&self) -> Option<u32> {
        self.interface.map(|(index, _)| index)
    }

    /// The worst of its next hops.
    pub fn reach(&self) -> Reach {
        let any = |reach| self.interface.is_some() && self.probes.iter().any(|probe| probe.reach == reach);
        [Reach::Silent, Reach::Unverified].into_iter().find(|&reach| any(reach)).unwrap_or(Reach::Answers)
    }

    pub fn may_carry(&self, gateway: IpAddr) -> bool {
        let answers = |probe: &Probe| probe.gateway == gateway && probe.reach == Reach::Answers;
        self.reach() != Reach::Silent && self.probes.iter().any(answers)
    }
}

impl Probe {
    fn new(gateway: IpAddr) -> Self {
        Self { gateway, reach: Reach::Unverified, asked: None }
    }

    fn advance(&mut self, netlink: &mut Netlink, index: u32, now: Instant) -> netlink::Result<()> {
        let waited = self.asked.map(|asked| now.duration_since(asked));
        let limit = if self.reach == Reach::Unverified { FIRST_ANSWER } else { ANSWER };
        if waited.is_some_and(|waited| waited >= limit) {
            self.reach = Reach::Silent;
        }
        self.asked.get_or_insert(now);
        let answered = match reachability::read(netlink, index, self.gateway)? {
            Entry::Fixed => true,
            Entry::Reachable if waited.is_some() => true,
            Entry::Known { confirmed, .. } if waited.is_some_and(|waited| confirmed + TICK < waited) => true,
            Entry::Known { probing: true, .. } | Entry::Resolving => false,
            Entry::Reachable | Entry::Known { .. } => {
                reachability::probe(netlink, index, self.gateway).map(|()| false)?
            }
            Entry::Unknown => reachability::resolve(netlink, index, self.gateway).map(|()| false)?,
        };
        if answered {
            (self.reach, self.asked) = (Reach::Answers, None);
        }
        Ok(())
    }
}
