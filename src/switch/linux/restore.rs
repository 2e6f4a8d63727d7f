//! Undoes what a journal records, in the order that costs the network least.

use std::time::{Duration, Instant};

use super::journal::{Journal, StateDir, journal_path};
use super::netlink::links::{self, Link};
use super::port::{Original, Port};
use super::routed::Stack;
use super::survey::{Survey, View};
use super::{Kernel, LinuxError, routes};

const POLL: Duration = Duration::from_millis(100);
/// A port that still has carrier this long after a change is not going to retrain.
const CARRIER_DROP: Duration = Duration::from_secs(1);
/// The longest wait for the routing daemon to leave a port, which it cannot where there is no other way.
const DRAIN: Duration = Duration::from_secs(3);

struct Restoring<'a> {
    kernel: &'a mut Kernel,
    state_dir: &'a StateDir,
    journal: &'a Journal,
    done: Vec<String>,
    failures: Vec<String>,
}

/// One port's failure does not stop the others. The journal goes only when all is undone.
pub fn replay(kernel: &mut Kernel, state_dir: &StateDir, journal: &Journal) -> Result<Vec<String>, LinuxError> {
    let mut work = Restoring { kernel, state_dir, journal, done: Vec::new(), failures: Vec::new() };
    if journal.is_from_an_earlier_boot() {
        // The routing daemon's configuration, unlike the kernel's, may have been saved while a port was drained.
        work.each_port(|work, name, _| work.hook(name, false));
        work.done.push("the journal is from before the last boot, which reset ports and routes".into());
    } else {
        work.undo();
    }
    if work.failures.is_empty() {
        return state_dir.remove_journal().map(|()| work.done);
    }
    work.done.iter().for_each(|line| tracing::info!("{line}"));
    let (failures, path) = (work.failures.join("\n"), journal_path(state_dir.path()));
    Err(LinuxError(format!("{failures}\nhelp: {} was kept; mend the cause and restore again", path.display())))
}

impl Restoring<'_> {
    fn undo(&mut self) {
        let (mut woken, mut retuned) = (Vec::new(), Vec::new());
        self.each_port(|work, name, original| {
            let Some(mut port) = Port::find(work.kernel, name)? else { return Ok(()) };
            if port.wake(original)? {
                work.done.push(format!("{name}: woke it"));
                woken.push(name.to_owned());
            }
            // A port without carrier has no traffic to lose.
            if original.admin_up && port.is_retuned(original)? {
                if port.link.status.carrier {
                    retuned.push(name.to_owned());
                } else {
                    port.restore_tuning(original)?;
                    work.done.push(format!("{name}: restored its link modes"));
                }
            }
            work.done.extend(port.refurnish(original)?);
            Ok(())
        });
        match routes::purge(&mut self.kernel.netlink, self.journal.protocol) {
            Ok(done) => self.done.extend(done),
            Err(error) => self.failures.push(error.0),
        }
        self.each_port(|work, name, _| work.hook(name, false));

        // Before a port gives up its carrier, the routing daemon gets its time to take up those that came back.
        let mut returning = woken;
        self.each_port(|work, name, original| {
            if !retuned.iter().any(|it| it == name) {
                return Ok(());
            }
            let awaited = std::mem::take(&mut returning);
            let settle = Duration::from_millis(work.journal.settle_ms);
            if work.journal.hooks.is_some() || work.any_in_use() {
                wait(settle, || awaited.iter().all(|name| work.in_use(name)));
            }
            if work.in_use(name) {
                returning.push(name.to_owned());
            }
            work.retune(name, original)
        });
    }

    fn retune(&mut self, name: &str, original: &Original) -> Result<(), LinuxError> {
        match self.hook(name, true) {
            Ok(()) if self.journal.hooks.is_some() => wait(DRAIN, || !self.in_use(name)),
            Ok(()) => {}
            // Full power matters more than a drain.
            Err(error) => tracing::warn!("{error}"),
        }
        let restored = self.set_and_await(name, original);
        self.hook(name, false).and(restored)
    }

    fn set_and_await(&mut self, name: &str, original: &Original) -> Result<(), LinuxError> {
        let Some(mut port) = Port::find(self.kernel, name)? else { return Ok(()) };
        let before = port.link.status.carrier_changes;
        port.restore_tuning(original)?;
        self.done.push(format!("{name}: restored its link modes"));
        wait(CARRIER_DROP, || self.link(name).is_none_or(|link| link.status.carrier_changes != before));
        wait(Duration::from_millis(original.retrain_ms), || self.link(name).is_none_or(|link| link.status.usable()));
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
        let hooks = self.journal.hooks.as_ref();
        hooks.map_or(Ok(()), |hooks| hooks.run(name, drained, self.state_dir.path())).map_err(LinuxError)
    }

    fn link(&mut self, name: &str) -> Option<Link> {
        links::named(&mut self.kernel.netlink, name).ok().flatten()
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

fn wait(limit: Duration, mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() && started.elapsed() < limit {
        std::thread::sleep(POLL);
    }
}
