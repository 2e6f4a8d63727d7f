//! Replaces this process with the program that is now installed, and hands it what the agent holds.
//!
//! The process id stays, so a service manager sees no stop. The handover travels as the new program's standard input:
//! it is never on disk, and no later start can mistake it for its own.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::clock::Clock;
use crate::agent::Handover;
use crate::model::Moment;
use crate::protocol::status::AgentStatus;

const VERSION: u32 = 1;
/// Holds the id of the process whose standard input is a handover. A child that inherits it has another.
const VARIABLE: &str = "LOWTIDE_HANDOVER";

/// An agent's state, with the time on its clock.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimedHandover {
    pub handover: Handover,
    moment: Moment,
    /// The same instant on the kernel's monotonic clock.
    monotonic_ms: u64,
}

/// All that passes from one program to the next.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Inheritance {
    version: u32,
    pub agent: Option<TimedHandover>,
    /// So that no counter falls.
    pub counts: Vec<AgentStatus>,
    pub restarts: u64,
}

/// The path that this process was started from, whatever file is there now.
#[derive(Clone, Debug)]
pub struct Program(PathBuf);

impl TimedHandover {
    pub fn new(handover: Handover, clock: &Clock) -> Self {
        Self { handover, moment: clock.moment(), monotonic_ms: monotonic_ms() }
    }

    /// The present on the clock that its lease runs by.
    pub fn now(&self) -> Moment {
        self.moment + Duration::from_millis(monotonic_ms().saturating_sub(self.monotonic_ms))
    }
}

impl Inheritance {
    pub fn new(agent: Option<TimedHandover>, counts: Vec<AgentStatus>, restarts: u64) -> Self {
        Self { version: VERSION, agent, counts, restarts }
    }

    /// Empty at a plain start. One that cannot be read counts as a crash, which the journal undoes.
    pub fn inherit() -> Self {
        if std::env::var(VARIABLE) != Ok(std::process::id().to_string()) {
            return Self::default();
        }
        let mut bytes = Vec::new();
        let read = io::stdin().read_to_end(&mut bytes).map_err(|error| error.to_string());
        read.and_then(|_| Self::parse(&bytes)).unwrap_or_else(|error| {
            warn!(error, "cannot read what the last program handed over");
            Self::default()
        })
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        match serde_json::from_slice::<Self>(bytes).map_err(|error| error.to_string())? {
            inheritance if inheritance.version == VERSION => Ok(inheritance),
            inheritance => Err(format!("it has version {}, and this lowtide knows {VERSION}", inheritance.version)),
        }
    }
}

impl Program {
    /// By the name that it was called with, so that a symbolic link may be pointed at a new release.
    pub fn find() -> Self {
        let called = PathBuf::from(std::env::args_os().next().unwrap_or_default());
        let running = std::env::current_exe().unwrap_or_else(|_| called.clone());
        let mut places = vec![std::path::absolute(&called).unwrap_or_default()];
        places.extend(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).map(|it| it.join(&called)));
        Self(places.into_iter().find(|place| place.canonicalize().is_ok_and(|it| it == running)).unwrap_or(running))
    }

    /// Fails unless it runs and accepts the daemon file. False for a release that cannot take up a handover.
    pub fn probe(&self, config: Option<&Path>) -> Result<bool, String> {
        let run = |command: &mut Command| {
            command.stdin(Stdio::null()).output().map_err(|error| format!("cannot run {}: {error}", self.0.display()))
        };
        let mut check = Command::new(&self.0);
        let checked = run(match config {
            Some(config) => check.arg("check").arg(config),
            None => check.arg("--version"),
        })?;
        if !checked.status.success() {
            let cause = String::from_utf8_lossy(&checked.stderr);
            return Err(format!("{} does not accept the files ({})\n{cause}", self.0.display(), checked.status));
        }
        Ok(run(Command::new(&self.0).args(["restart", "--help"]))?.status.success())
    }

    /// Returns only if it fails.
    pub fn exec(&self, inheritance: &Inheritance) -> String {
        let stored = || -> io::Result<File> {
            let mut file = File::from(memfd_create("handover", MFdFlags::MFD_CLOEXEC)?);
            io::Write::write_all(&mut file, &serde_json::to_vec(inheritance)?)?;
            file.rewind().map(|()| file)
        };
        super::logging::flush();
        let mut command = Command::new(&self.0);
        command.args(std::env::args_os().skip(1)).env(VARIABLE, std::process::id().to_string());
        let error = stored().map_or_else(|error| error, |file| command.stdin(file).exec());
        // A failed exec has reset this, and a write to a closed socket would end the process.
        drop(tokio::signal::unix::signal(tokio::signal::unix::SignalKind::pipe()));
        format!("cannot start {}: {error}", self.0.display())
    }
}

fn monotonic_ms() -> u64 {
    clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(0, |now| Duration::from(now).as_millis() as u64)
}
