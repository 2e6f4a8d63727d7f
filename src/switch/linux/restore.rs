//! Undoes what a journal records, in the order that costs the network least.

use std::time::{Duration, Instant};

use super::bonds;
use super::bounce::CARRIER_DROP;
use super::journal::{Journal, StateDir, journal_path};
use super::netlink::Netlink;
use super::netlink::links::LinkStatus;
use super::original::{Identity, Original};
use super::port::Port;
use super::routed::{self, Stack};
use super::survey::{Survey, View};
use super::{Kernel, LinuxError, modules, routes};
use crate::model::BitRate;
use crate::protocol::messages::Drain;
use crate::switch::frr::{self, Frr, RoutedPort, Wanted};

const POLL: Duration = Duration::from_millis(100);
/// The longest wait for the routing daemon to leave a port, which it cannot where there is no other way.
const DRAIN: Duration = Duration::from_secs(3);
/// The longest wait for FRR to find a neighbour: 40 s for an OSPF election, or 30 s for an LSP, and some hellos.
const ADJACENCY: Duration = Duration::from_secs(60);

type Purge = fn(&mut Netlink, u8) -> Result<Vec<String>, LinuxError>;

struct Restoring<'a> {
    kernel: &'a mut Kernel,
    state_dir: &'a StateDir,
    journal: &'a Journal,
    /// Its ports are the journal's.
    frr: Option<Frr>,
    done: Vec<String>,
    failures: Vec<String>,
}

/// One port's failure does not stop the others. The journal goes only when all is undone.
pub fn replay(kernel: &mut Kernel, state_dir: &StateDir, journal: &Journal) -> Result<Vec<String>, LinuxError> {
    replay_with(kernel, state_dir, journal, routes::purge)
}

/// `purge` removes what bears our protocol number, and says what that was.
pub fn replay_with(
    kernel: &mut Kernel,
    state_dir: &StateDir,
    journal: &Journal,
    purge: Purge,
) -> Result<Vec<String>, LinuxError> {
    let mut work = Restoring { kernel, state_dir, journal, frr: None, done: Vec::new(), failures: Vec::new() };
    if journal.is_from_an_earlier_boot() {
        // The routing daemon's configuration, unlike the kernel's, may have been saved while a port was drained.
        work.undrain(&[]);
        // So may a vendor's setting of a module.
        work.wake_modules();
        let began = Instant::now();
        work.each_port(|work, name, original| work.undo_in_firmware(name, original, began));
        work.done.push("the journal is from before the last boot, which reset ports and routes".into());
    } else {
        work.undo(purge);
    }
    match work.frr.take().map(|frr| frr.settle()) {
        Some(Ok(done)) => work.done.extend(done),
        Some(Err(failure)) => work.failures.push(failure),
        None => {}
    }
    work.failures.dedup();
    if work.failures.is_empty() {
        return state_dir.remove_journal().map(|()| work.done);
    }
    work.done.iter().for_each(|line| tracing::info!("{line}"));
    let (failures, path) = (work.failures.join("\n"), journal_path(state_dir.path()));
    Err(LinuxError(format!("{failures}\nhelp: {} was kept; mend the cause and restore again", path.display())))
}

impl Restoring<'_> {
    /// Runs all wake hooks, and then waits for the modules together.
    fn wake_modules(&mut self) {
        let (Some(hooks), path) = (&self.journal.module_hooks, self.state_dir.path()) else { return };
        let ran: Vec<_> =
            self.journal.sleeping_modules.iter().map(|name| (name, hooks.set(name, false, path))).collect();
        let began = Instant::now();
        for (name, result) in ran {
            let deadline = began + Duration::from_millis(self.journal.ports.get(name).map_or(0, |it| it.retrain_ms));
            let has_carrier =
                &mut || matches!(Port::find(self.kernel, name, None), Ok(Some(it)) if it.link.status.carrier);
            match result.and_then(|()| modules::await_full_power(hooks, name, path, deadline, has_carrier)) {
                Ok(()) => self.done.push(format!("{name}: woke its module")),
                Err(failure) => self.failures.push(failure),
            }
        }
    }

    fn undo(&mut self, purge: Purge) {
        let (mut woken, mut retuned) = (Vec::new(), Vec::new());
        self.each_port(|work, name, original| {
            let Some(mut port) = Port::find(work.kernel, name, Some(&original.identity))? else { return Ok(()) };
            if port.wake(original)? {
                work.done.push(format!("{name}: woke it"));
                woken.push(name.to_owned());
            }
            // A port without carrier has no traffic to lose.
            if let Some(target) = port.target(None, original)?.filter(|_| original.admin_up)
                && !port.has(&target)?
            {
                if port.link.status.carrier || !port.try_to_tune(&target)? {
                    retuned.push(name.to_owned());
                } else {
                    port.confirm_restored(&target)?;
                    work.done.push(format!("{name}: restored its link modes"));
                }
            }
            work.done.extend(port.refurnish(original)?);
            Ok(())
        });
        match purge(&mut self.kernel.netlink, self.journal.protocol) {
            Ok(done) => self.done.extend(done),
            Err(error) => self.failures.push(error.0),
        }
        // A bond's cost stays pinned until its members are back.
        self.undrain(&[&retuned[..], &Vec::from_iter(self.journal.members.keys().cloned())].concat());
        self.wake_modules();
        self.return_members();

        // Before a port gives up its carrier, the routing daemon gets its time to take up those that came back.
        let mut returning = woken;
        self.each_port(|work, name, original| {
            if !retuned.iter().any(|it| it == name) {
                return Ok(());
            }
            let awaited = std::mem::take(&mut returning);
            let settle = Duration::from_millis(work.journal.settle_ms);
            wait(ADJACENCY, || awaited.iter().all(|name| work.is_adjacent(name) != Some(false)));
            if work.can_drain() || work.any_in_use() {
                wait(settle, || awaited.iter().all(|name| work.in_use(name)));
            }
            if work.in_use(name) || work.is_adjacent(name) == Some(true) {
                returning.push(name.to_owned());
            }
            work.retune(name, original)
        });
    }

    fn return_members(&mut self) {
        match bonds::undo(&mut self.kernel.netlink, &self.journal.members, self.journal.member_retrain()) {
            Ok(done) => self.done.extend(done),
            Err(error) => self.failures.push(error.0),
        }
        if self.frr.is_some() && !self.journal.members.is_empty() {
            std::thread::sleep(bonds::NOTICE);
        }
        for (frr, port) in self.journal.members.keys().filter_map(|name| self.in_frr(name)) {
            frr.set_retuned(port, false);
            // Its failure shows again when FRR is left to settle.
            let _ = frr.drain(port, Drain::Off)();
        }
    }

    fn retune(&mut self, name: &str, original: &Original) -> Result<(), LinuxError> {
        match self.hook(name, true) {
            Ok(()) if self.can_drain() => wait(DRAIN, || !self.in_use(name)),
            Ok(()) => {}
            // Full power matters more than a drain.
            Err(error) => tracing::warn!("{error}"),
        }
        let restored = self.set_and_await(name, original);
        if let Some((frr, port)) = self.in_frr(name) {
            frr.set_retuned(port, false);
        }
        self.hook(name, false).and(restored)
    }

    /// Some firmware keeps link settings over a reboot. Any that are not ours may be the operator's new ones.
    ///
    /// A port that hides its settings without carrier gets the time to train, counted from `began`. If it does not,
    /// ours are the likely cause, and it has no traffic to lose.
    fn undo_in_firmware(&mut self, name: &str, original: &Original, began: Instant) -> Result<(), LinuxError> {
        let identity = Identity { index: None, ..original.identity.clone() };
        let Some(mut port) = Port::find(self.kernel, name, Some(&identity))? else { return Ok(()) };
        let Some(target) = port.target(None, original)? else { return Ok(()) };
        let left = Duration::from_millis(original.retrain_ms).saturating_sub(began.elapsed());
        wait(left, || !matches!(port.is_still_ours(original), Ok(None)));
        if port.is_still_ours(original)? == Some(false) || port.has(&target)? {
            return Ok(());
        }
        let original = Original { identity, admin_up: port.link.status.admin_up, ..original.clone() };
        self.retune(name, &original)
    }

    /// `retuned` names the ports that stay slow for now.
    fn undrain(&mut self, retuned: &[String]) {
        let port = |name: &String| RoutedPort {
            interface: routed::interface_name(name),
            wanted: Wanted { drain: Drain::Off, retuned: retuned.contains(name) },
        };
        let (path, ports) = (self.state_dir.path(), self.journal.ports.keys().map(port).collect());
        if self.journal.hooks.is_none() {
            let open = |routing| Frr::open(&routing, path, true, ports, routed::vrf_members, || ());
            match frr::last_used(path).and_then(|routing| routing.map(open).transpose()) {
                Ok(frr) => self.frr = frr,
                Err(failure) => self.failures.push(failure),
            }
        }
        self.each_port(|work, name, _| work.hook(name, false));
    }

    fn set_and_await(&mut self, name: &str, original: &Original) -> Result<(), LinuxError> {
        let Some(mut port) = Port::find(self.kernel, name, Some(&original.identity))? else { return Ok(()) };
        let Some(target) = port.target(None, original)? else { return Ok(()) };
        let before = port.link.status;
        if !port.try_to_tune(&target)? {
            bounce(&mut port, original, |port| port.tune(&target))?;
        }
        port.confirm_restored(&target)?;
        self.done.push(format!("{name}: restored its link modes"));
        if !original.admin_up {
            return Ok(());
        }
        let retrain = Duration::from_millis(original.retrain_ms);
        wait(CARRIER_DROP, || port.status().is_none_or(|status| !status.carrier || status != before));
        wait(retrain, || port.status().is_none_or(LinkStatus::usable));
        if let Some(speed) = original.link.trained_mbps
            && port.is_stuck_below(BitRate::mbps(speed.into()))?
        {
            bounce(&mut port, original, |_| Ok(()))?;
            self.done.push(format!("{name}: took it down and up, as it stayed slow"));
            wait(retrain, || port.status().is_none_or(LinkStatus::usable));
        }
        Ok(())
    }

    fn each_port(&mut self, mut step: impl FnMut(&mut Self, &str, &Original) -> Result<(), LinuxError>) {
        for (name, original) in &self.journal.ports {
            if let Err(error) = step(self, name, original) {
                self.failures.push(error.0);
            }
        }
    }

    fn hook(&self, name: &str, drained: bool) -> Result<(), LinuxError> {
        if let Some((frr, port)) = self.in_frr(name) {
            return frr.drain(port, if drained { Drain::Full } else { Drain::Off })().map_err(LinuxError);
        }
        let hooks = self.journal.hooks.as_ref().filter(|_| !self.journal.members.contains_key(name));
        hooks.map_or(Ok(()), |hooks| hooks.run(name, drained, self.state_dir.path())).map_err(LinuxError)
    }

    fn can_drain(&self) -> bool {
        self.journal.hooks.is_some() || self.frr.is_some()
    }

    /// `None` without FRR.
    fn is_adjacent(&self, name: &str) -> Option<bool> {
        self.in_frr(name).and_then(|(frr, port)| Some(frr.reading().ports.get(port)?.adjacent))
    }

    fn in_frr(&self, name: &str) -> Option<(&Frr, usize)> {
        self.frr.as_ref().zip(self.journal.ports.keys().position(|port| port == name))
    }

    fn view(&mut self) -> View {
        let survey = Survey::without_prefixes(self.journal.protocol);
        survey.read(&mut self.kernel.netlink).unwrap_or_default()
    }

    fn in_use(&mut self, name: &str) -> bool {
        let Ok(Some(stack)) = Stack::read(&mut self.kernel.netlink, name) else { return false };
        let in_use = self.view().in_use;
        stack.interfaces.iter().any(|index| in_use.contains(index))
    }

    fn any_in_use(&mut self) -> bool {
        self.journal.ports.keys().any(|name| self.in_use(name))
    }
}

fn bounce(
    port: &mut Port,
    original: &Original,
    work: impl FnOnce(&mut Port) -> Result<(), LinuxError>,
) -> Result<(), LinuxError> {
    let original = Original { belongings: port.belongings()?, ..original.clone() };
    let done = port.while_down(&original, work);
    port.refurnish(&original).and(done)
}

fn wait(limit: Duration, mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() && started.elapsed() < limit {
        std::thread::sleep(POLL);
    }
}
