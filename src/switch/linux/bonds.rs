//! Drains the members of LACP bonds, by sending what the bond hashes onto one of them out of its siblings.
//!
//! The bond and LACP notice nothing, so the member still takes in what the far end sends. The redirect stays through
//! sleep, and until both ends distribute again: the kernel sends on a member before the far end collects.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::membership::Membership;
use super::netlink::{Netlink, filters, links};
use super::original::Identity;
use super::reader::KnownPort;
use super::redirect::{self, Redirected, has_qdisc};
use super::routed::Stack;
use super::tuner::Tuner;
use super::{Context, HeldPorts, LinuxError};
use crate::model::Port;
use crate::protocol::messages::Drain;

/// From carrier until both ends distribute: LACP waits 2 s for further members, and then says so in three frames.
const LACP_TIME: Duration = Duration::from_secs(6);
/// For the routing daemon to read a bond's speed again, before its cost follows that once more. After a speed that
/// was new to it, zebra heeds no event for 5 s, and then reads it by itself.
pub const NOTICE: Duration = Duration::from_secs(8);
const POLL: Duration = Duration::from_millis(100);

/// By port: the members whose traffic may be redirected.
#[derive(Debug, Default)]
pub struct Drains(BTreeMap<usize, Drained>);

#[derive(Debug, Default)]
struct Drained {
    name: String,
    /// Whether it is to stay drained even when both ends distribute.
    wanted: bool,
    /// Where its filters send, if that is known.
    targets: Option<Vec<u32>>,
    fault: Option<String>,
    /// Since when it has carried its own traffic again.
    back: Option<Instant>,
}

impl Drains {
    /// Goes on with the redirects of the agent before this one, if there was a handover.
    pub fn take_up(
        netlink: &mut Netlink,
        tuner: &mut Tuner,
        ports: &[Port],
        held: Option<&HeldPorts>,
    ) -> Result<Self, LinuxError> {
        let (mut drains, mut unlisted) = (Self::default(), tuner.journal().members.clone());
        let mut listed = BTreeMap::new();
        for (index, Port { name, .. }) in ports.iter().enumerate().filter(|(_, port)| port.bundle.is_some()) {
            if let Some(entry) = unlisted.remove(name) {
                listed.insert(name.clone(), entry);
                let wanted = held.and_then(|held| held.get(name)).is_some_and(|state| state.drain == Drain::Full);
                drains.0.insert(index, Drained { name: name.clone(), wanted, ..Drained::default() });
            }
        }
        undo(netlink, &unlisted, Duration::ZERO)?;
        tuner.record_members(listed).map(|()| drains)
    }

    pub fn holds(&self, port: usize) -> bool {
        self.0.contains_key(&port)
    }

    /// Moves a member's traffic to its siblings, if the bond can do without it. Unless it is `wanted`, that ends as soon
    /// as both ends are seen to distribute.
    pub fn drain(
        &mut self,
        netlink: &mut Netlink,
        tuner: &mut Tuner,
        ports: &[KnownPort],
        (port, name): (usize, &str),
        wanted: bool,
    ) -> Result<(), LinuxError> {
        let member = match ports.get(port).and_then(|known| known.member.as_ref()) {
            Some(member) => member.as_ref().map_err(|cause| LinuxError(cause.clone()))?,
            None => return Err(LinuxError(format!("this box has no port {name}"))),
        };
        let (bond, needed) = (&member.state.bond, member.state.min_links.max(1));
        let targets = self.targets(member, ports);
        // One that is out of use already takes nothing from the bond.
        if member.state.distributing && targets.len() < needed as usize {
            return Err(LinuxError(format!(
                "without {name}, the bond {bond} would use fewer members than the {needed} that it needs"
            )));
        }
        if member.state.distributing && member.has_rival {
            return Err(LinuxError(format!("without {name}, `ad_select` may move {bond} to another aggregator")));
        }
        let drained = self.0.entry(port).or_insert_with(|| Drained { name: name.into(), ..Drained::default() });
        (drained.wanted, drained.back) = (drained.wanted || wanted, None);
        drained.redirect(netlink, tuner, &ports[port], targets)
    }

    /// The redirect ends in [`Self::tend`].
    pub fn undrain(&mut self, port: usize) {
        self.0.entry(port).and_modify(|drained| drained.wanted = false);
    }

    /// Call after each reading of the ports: a redirect to a sibling that has failed drops its packets.
    /// Returns the members that no longer need their bond's cost to be pinned.
    pub fn tend(&mut self, netlink: &mut Netlink, tuner: &mut Tuner, ports: &[KnownPort]) -> Vec<usize> {
        let mut returned = Vec::new();
        for port in Vec::from_iter(self.0.keys().copied()) {
            let known = &ports[port];
            let member = known.membership();
            let is_back =
                member.is_none_or(|it| it.state.distributing) && self.0.get(&port).is_some_and(|it| !it.wanted);
            let targets = member.filter(|_| !is_back).map(|it| self.targets(it, ports)).unwrap_or_default();
            let Some(drained) = self.0.get_mut(&port) else { continue };
            let fault = drained.redirect(netlink, tuner, known, targets).err().map(|error| error.0);
            if let Some(fault) = fault.as_ref().filter(|_| fault != drained.fault) {
                tracing::warn!("{fault}");
            }
            drained.fault = fault;
            drained.back = (is_back && drained.fault.is_none()).then(|| {
                drained.back.unwrap_or_else(|| {
                    announce_speed(netlink, known.interfaces());
                    Instant::now()
                })
            });
            if drained.back.is_some_and(|since| since.elapsed() >= NOTICE) {
                self.0.remove(&port);
                returned.push(port);
            }
        }
        returned
    }

    /// Whether a member is to stay drained.
    pub fn any_wanted(&self) -> bool {
        self.0.values().any(|drained| drained.wanted)
    }

    /// For a stop. The qdiscs have stayed until now, because the kernel drops what a port sends in the moment at which
    /// it gains or loses one. Returns the members whose bond's cost is still pinned.
    pub fn finish(&mut self, netlink: &mut Netlink, tuner: &mut Tuner) -> Result<Vec<usize>, LinuxError> {
        undo(netlink, &tuner.journal().members, tuner.journal().member_retrain())?;
        tuner.record_members(BTreeMap::new())?;
        Ok(std::mem::take(&mut self.0).into_keys().collect())
    }

    /// A drained sibling is none, so that no packet is redirected twice.
    fn targets(&self, member: &Membership, ports: &[KnownPort]) -> Vec<u32> {
        let wanted = || self.0.iter().filter(|(_, drained)| drained.wanted).filter_map(|(&port, _)| ports[port].status);
        member.siblings.iter().copied().filter(|&index| wanted().all(|status| status.index != index)).collect()
    }
}

impl Drained {
    fn redirect(
        &mut self,
        netlink: &mut Netlink,
        tuner: &mut Tuner,
        known: &KnownPort,
        targets: Vec<u32>,
    ) -> Result<(), LinuxError> {
        let (name, unchanged) = (&self.name, self.targets.as_ref() == Some(&targets));
        let Some(status) = known.status.filter(|status| status.admin_up || !unchanged) else { return Ok(()) };
        self.targets = None;
        if !targets.is_empty() {
            let lacks_qdisc = !has_qdisc(netlink, name, status.index)?;
            if lacks_qdisc || !tuner.journal().members.contains_key(name) {
                let link = links::named(netlink, name).context(format_args!("read {name}"))?.unwrap_or_default();
                let entry = Redirected { identity: Identity::of(&link), added_qdisc: lacks_qdisc };
                let mut members = tuner.journal().members.clone();
                members.insert(name.clone(), entry);
                tuner.record_members(members)?;
            }
            if lacks_qdisc {
                filters::add_clsact(netlink, status.index).context(format_args!("add a clsact qdisc to {name}"))?;
            }
        }
        redirect::spread(netlink, status.index, &targets, unchanged)
            .context(format_args!("redirect the traffic of {name}, which needs cls_bpf and act_mirred"))?;
        self.targets = Some(targets);
        Ok(())
    }
}

/// Takes our filters off these members, and says what it did. One that is waking keeps them until both ends distribute,
/// for as long as that may take after a cable that needs `retrain`.
pub fn undo(
    netlink: &mut Netlink,
    members: &BTreeMap<String, Redirected>,
    retrain: Duration,
) -> Result<Vec<String>, LinuxError> {
    let (started, mut done, mut failure) = (Instant::now(), Vec::new(), None);
    let mut waiting: Vec<_> = members.iter().collect();
    while !waiting.is_empty() {
        let links = links::all(netlink).context("list the interfaces")?;
        let is_late = started.elapsed() >= retrain.saturating_add(LACP_TIME);
        waiting.retain(|(name, entry)| {
            let Some(port) = entry.identity.pick(name, &links) else { return false };
            if !is_late && port.status.admin_up && port.member.is_some_and(|it| !it.in_use) {
                return true;
            }
            match entry.undo(netlink, &port) {
                Ok(undone) => done.extend(undone.then(|| format!("{name}: removed what redirected its traffic"))),
                Err(error) => failure = Some(error),
            }
            announce_speed(netlink, &Stack::above(&port, &links, &[]).interfaces);
            false
        });
        if !waiting.is_empty() {
            std::thread::sleep(POLL);
        }
    }
    failure.map_or(Ok(done), Err)
}

/// A bond's speed changes with no event. FRR reads it at any event, so it may have one from when a member slept.
/// Takes a member and all that is above it.
fn announce_speed(netlink: &mut Netlink, interfaces: &[u32]) {
    for &index in interfaces.iter().skip(1) {
        if let Err(error) = links::announce(netlink, index) {
            tracing::warn!(index, %error, "cannot announce the speed of a bond");
        }
    }
}
