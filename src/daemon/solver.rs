//! Runs the controller's searches on a thread of lower priority.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::DaemonError;
use super::inbox::Inbox;
use crate::controller::ControllerEvent;
use crate::planner::Job;
use crate::solve::Budget;

/// Leaves a search a quarter of a core that something else wants: it may be the answer to congestion.
const NICENESS: i32 = 5;

/// Cuts a running search short when it is dropped.
#[derive(Debug)]
pub struct Solver {
    answers: Arc<Inbox<ControllerEvent>>,
    abandoned: Arc<AtomicBool>,
}

impl Solver {
    pub fn new(answers: Arc<Inbox<ControllerEvent>>) -> Self {
        Self { answers, abandoned: Arc::default() }
    }

    /// `limit` is in real time, under any clock.
    pub fn start(&self, job: Box<Job>, limit: Duration) -> Result<(), DaemonError> {
        let (answers, abandoned) = (self.answers.clone(), self.abandoned.clone());
        let search = move || {
            lower_priority();
            let start = Instant::now();
            let elapsed =
                || if abandoned.load(Ordering::Relaxed) { 1.0 } else { start.elapsed().div_duration_f64(limit) };
            let outcome = Box::new(job.run(&Budget { work: None, elapsed: Some(&elapsed) }));
            answers.push(ControllerEvent::Solved { outcome, took: start.elapsed() });
        };
        match std::thread::Builder::new().name("solver".into()).spawn(search) {
            Ok(_) => Ok(()),
            Err(error) => Err(DaemonError::runtime(format!("cannot start the solver thread: {error}"))),
        }
    }
}

impl Drop for Solver {
    fn drop(&mut self) {
        self.abandoned.store(true, Ordering::Relaxed);
    }
}

/// On Linux this holds for the calling thread and those that it starts. If it is refused, the search runs all the same.
#[expect(unsafe_code, reason = "nix does not wrap nice(2)")]
fn lower_priority() {
    // SAFETY: the call takes an integer and touches no memory of ours.
    unsafe { libc::nice(NICENESS) };
}
