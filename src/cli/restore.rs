//! `lowtide restore`.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::status::target::{Target, same_path};
use super::{Failure, print};
use crate::daemon::logging::printable;
use crate::daemon::socket::{Command, Daemon};
use crate::formats;
use crate::formats::config::{DEFAULT_PATH, DEFAULT_STATE_DIR};
use crate::protocol::status::FleetStatus;
use crate::switch::{frr, linux};

const HELP: &str = "\
A running controller takes its fleet to full power in order and holds it there, across restarts,
until `lowtide resume`. With no daemon running, this box's ports and routes are put back from the
journal, which needs no valid daemon file.

Examples:
  lowtide restore
  lowtide restore --state-dir /var/lib/lowtide";

/// For agents to find a controller that has only just started.
const ABSENT_PATIENCE: Duration = Duration::from_secs(15);

/// Return to full power
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// The folder of the journal [default: the daemon file's, or /var/lib/lowtide]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// How long to wait for a fleet to reach full power; the hold stays either way
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = formats::parse_duration)]
    timeout: Duration,
    /// Only take drains out of FRR's saved configuration, where `write memory` has put them
    #[arg(long)]
    saved_frr_config: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    if args.saved_frr_config {
        let done = frr::clean_saved_config(&state_dir(&args)?).map_err(Failure::runtime)?;
        return done.iter().try_for_each(|line| print(format_args!("{line}\n")));
    }
    let is_named = args.target.config.is_some() || args.target.socket.is_some();
    // A demo that happens to run must not stand in for the journal of a real box.
    let suits = |daemon: &Daemon| {
        let owns_folder = args.state_dir.as_ref().is_none_or(|folder| same_path(folder, &daemon.status.state_dir));
        owns_folder && (is_named || daemon.status.backend != "simulated")
    };
    // A daemon that does not answer may be another's. If it is this box's, its lock guards the journal.
    let silent = match args.target.find(suits) {
        Ok(Some(daemon)) => return hold(daemon, args.timeout),
        found => found.err(),
    };
    let state_dir = state_dir(&args)?;
    let changes = linux::restore(&state_dir).map_err(Failure::runtime)?;
    if !changes.is_empty() {
        return print(changes.join("\n") + "\n");
    }
    if let Some(failure) = silent {
        return Err(failure);
    }
    match if is_named || args.state_dir.is_some() { None } else { args.target.find(|_| true)? } {
        Some(demo) => hold(demo, args.timeout),
        None => print(format_args!("nothing to restore: no change is on record in {}\n", state_dir.display())),
    }
}

/// Asks for a change, and polls the fleet's status until `done`.
pub(super) fn ask_and_wait(
    daemon: &mut Daemon,
    command: Command,
    timeout: Duration,
    mut done: impl FnMut(&FleetStatus) -> bool,
) -> Result<(), Failure> {
    let start = Instant::now();
    daemon.ask(command).map_err(Failure::runtime)?;
    loop {
        std::thread::sleep(Duration::from_millis(100));
        daemon.ask(Command::Status).map_err(Failure::runtime)?;
        match &daemon.status.fleet {
            None => return Err(Failure::runtime("the controller no longer leads\nhelp: ask the new leader")),
            Some(fleet) if done(fleet) => return Ok(()),
            Some(fleet) if start.elapsed() >= timeout => {
                let reason = printable(&fleet.reason);
                return Err(Failure::runtime(format!("the fleet is not there after {timeout:?}: {reason}")));
            }
            Some(_) => {}
        }
    }
}

fn hold(mut daemon: Daemon, timeout: Duration) -> Result<(), Failure> {
    let (start, mut absent) = (Instant::now(), Vec::new());
    ask_and_wait(&mut daemon, Command::Hold, timeout, |fleet| {
        absent = fleet.agents.iter().filter(|agent| !agent.present).map(|agent| agent.node.clone()).collect();
        fleet.held && fleet.at_full_power && (absent.is_empty() || start.elapsed() >= ABSENT_PATIENCE.min(timeout))
    })?;
    let network = &daemon.status.network;
    if !absent.is_empty() {
        return Err(Failure::runtime(format!(
            "{network} is held at full power, but that is not confirmed by the absent agents of {}\n\
             help: an agent that runs returns to full power by itself; where none does, run `lowtide restore` there",
            absent.join(", ")
        )));
    }
    print(format_args!("{network} is at full power, and held there until `lowtide resume`\n"))
}

fn state_dir(args: &Args) -> Result<PathBuf, Failure> {
    let salvage = |path: &Path| formats::salvage_config(path).map(|(state_dir, _)| state_dir);
    match (&args.state_dir, &args.target.config) {
        (Some(folder), _) => Ok(folder.clone()),
        (None, None) if args.target.socket.is_some() => {
            args.target.require().map(|found| found.status.state_dir.into())
        }
        (None, None) => Ok(salvage(Path::new(DEFAULT_PATH)).unwrap_or(DEFAULT_STATE_DIR.into())),
        (None, Some(config)) => Ok(salvage(config).unwrap_or_else(|| {
            eprintln!("warning: cannot read state_dir from {}; trying {DEFAULT_STATE_DIR}", config.display());
            DEFAULT_STATE_DIR.into()
        })),
    }
}
