//! What the daemon tells systemd. Without a notify socket, all of it does nothing.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use sd_notify::NotifyState;
use tracing::{debug, error};

use super::lock;

/// What restoring every port one by one may take, at a start after a crash or at the end of a stop.
const RESTORE_ALLOWANCE: Duration = Duration::from_secs(600);

pub fn starting() {
    notify(&[extend(RESTORE_ALLOWANCE)]);
}

pub fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub fn reloading() {
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now());
    notify(&states);
}

/// Feeds systemd's watchdog for as long as every control loop keeps turning.
#[derive(Debug, Default)]
pub struct Watchdog(Mutex<Vec<Weak<Heartbeat>>>);

/// Shows that one control loop still turns. It is watched until it is dropped.
#[derive(Debug)]
pub struct Heartbeat {
    name: &'static str,
    last: Mutex<Instant>,
}

impl Heartbeat {
    /// A loop beats at least this often, even with nothing to do.
    pub const INTERVAL: Duration = Duration::from_secs(1);

    pub fn beat(&self) {
        *lock(&self.last) = Instant::now();
    }
}

impl Watchdog {
    pub fn watch(&self, name: &'static str) -> Arc<Heartbeat> {
        let heartbeat = Arc::new(Heartbeat { name, last: Mutex::new(Instant::now()) });
        let mut heartbeats = lock(&self.0);
        heartbeats.retain(|heartbeat| heartbeat.strong_count() > 0);
        heartbeats.push(Arc::downgrade(&heartbeat));
        heartbeat
    }

    pub async fn feed(&self) {
        let Some(timeout) = sd_notify::watchdog_enabled() else { return };
        loop {
            match self.stuck(Heartbeat::INTERVAL + timeout / 4) {
                None => notify(&[NotifyState::Watchdog]),
                Some(thread) => error!(thread, "a control loop is stuck, so the watchdog is not fed"),
            }
            tokio::time::sleep(timeout / 4).await;
        }
    }

    /// Says that the daemon is stopping, and keeps asking for time while its loops are at work on that.
    pub async fn stopping(&self) {
        notify(&[NotifyState::Stopping, NotifyState::Status("returning to full power"), extend(RESTORE_ALLOWANCE)]);
        let pause = RESTORE_ALLOWANCE / 10;
        loop {
            tokio::time::sleep(pause).await;
            let at_work = lock(&self.0).iter().any(|heartbeat| heartbeat.strong_count() > 0);
            if at_work && self.stuck(pause).is_none() {
                notify(&[extend(RESTORE_ALLOWANCE)]);
            }
        }
    }

    fn stuck(&self, timeout: Duration) -> Option<&'static str> {
        let heartbeats = lock(&self.0);
        let mut watched = heartbeats.iter().filter_map(Weak::upgrade);
        watched.find(|heartbeat| lock(&heartbeat.last).elapsed() > timeout).map(|heartbeat| heartbeat.name)
    }
}

fn extend(span: Duration) -> NotifyState<'static> {
    NotifyState::ExtendTimeoutUsec(u32::try_from(span.as_micros()).unwrap_or(u32::MAX))
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        debug!(%error, "cannot notify systemd");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_silent_loop_starves_the_watchdog_until_it_beats_or_ends() {
        let timeout = Duration::from_secs(5);
        let watchdog = Watchdog::default();
        let (_agent, controller) = (watchdog.watch("agent"), watchdog.watch("controller"));
        let fall_silent = || *lock(&controller.last) = Instant::now() - 2 * timeout;
        fall_silent();
        assert_eq!(watchdog.stuck(timeout), Some("controller"));
        controller.beat();
        assert_eq!(watchdog.stuck(timeout), None);
        fall_silent();
        drop(controller);
        assert_eq!(watchdog.stuck(timeout), None);
    }
}
