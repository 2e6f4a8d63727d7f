//! Slow work on a thread of its own, repeated when asked for and paced by what it costs.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

use super::{Context, LinuxError};

/// Rests this many times its CPU time, which keeps a poller within a quarter of a percent of a core.
const THRIFT: u32 = 400;
/// The same, when its result is being waited for.
const URGENT_THRIFT: u32 = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    #[default]
    Routine,
    Soon,
    Urgent,
    Stop,
}

/// A handle on the thread, which runs until it is asked for [`Need::Stop`].
#[derive(Clone, Debug, Default)]
pub struct Poller(Arc<(Mutex<Need>, Condvar)>);

#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// The least time between two runs.
    pub gap: Duration,
    /// The time between two runs that no one asked for.
    pub period: Duration,
}

impl Poller {
    pub fn start(&self, name: &str, pace: Pace, mut work: impl FnMut() + Send + 'static) -> Result<(), LinuxError> {
        let poller = self.clone();
        let repeat = move || {
            let mut cost = Duration::ZERO;
            while poller.wait(pace, cost) {
                let before = cpu_time();
                work();
                cost = cpu_time().saturating_sub(before);
            }
        };
        std::thread::Builder::new().name(name.to_owned()).spawn(repeat).map(drop).context("start a thread")
    }

    pub fn ask(&self, need: Need) {
        let mut asked = lock(&self.0.0);
        if need > *asked {
            *asked = need;
            self.0.1.notify_one();
        }
    }

    /// Says whether to go on.
    fn wait(&self, pace: Pace, cost: Duration) -> bool {
        let since = Instant::now();
        let mut need = lock(&self.0.0);
        loop {
            let rest = match *need {
                Need::Routine => pace.period.max(cost * THRIFT),
                Need::Soon => pace.gap.max(cost * THRIFT),
                Need::Urgent => pace.gap.max(cost * URGENT_THRIFT),
                Need::Stop => return false,
            };
            let Some(left) = rest.checked_sub(since.elapsed()) else {
                *need = Need::Routine;
                return true;
            };
            need = self.0.1.wait_timeout(need, left).unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

/// What we keep behind locks is replaced whole, so a panic elsewhere cannot leave it half written.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn cpu_time() -> Duration {
    clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
}
