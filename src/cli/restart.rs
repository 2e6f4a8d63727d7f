//! `lowtide restart`.

use std::time::{Duration, Instant};

use super::status::target::Target;
use super::{Failure, print};
use crate::daemon::socket::{Command, Daemon};
use crate::formats;

const HELP: &str = "\
The daemon becomes the program that is now installed, with the files as they are now, and takes up
its ports and routes as they are. If that program refuses the files, the old one runs on.

Examples:
  lowtide restart";

/// How long the new program may take to open its status socket.
const SILENCE: Duration = Duration::from_secs(30);

/// Restart the daemon after an upgrade, without moving a link
#[derive(Debug, clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// How long to wait for it; the restart goes on either way
    #[arg(long, value_name = "DURATION", default_value = "15m", value_parser = formats::parse_duration)]
    timeout: Duration,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut daemon = args.target.require()?;
    let restarts = daemon.status.restarts;
    daemon.ask(Command::Restart).map_err(|cause| match cause.starts_with("bad request") {
        true => Failure::runtime("the running daemon is too old for this\nhelp: stop it, and start it again"),
        false => Failure::runtime(cause),
    })?;
    let (start, mut last_answer) = (Instant::now(), Instant::now());
    while start.elapsed() < args.timeout {
        std::thread::sleep(Duration::from_millis(50));
        let Ok(Some(Daemon { status, .. })) = Daemon::at(&daemon.socket) else {
            if last_answer.elapsed() > SILENCE {
                return Err(Failure::runtime("the daemon has not come back\nhelp: see its log, and `lowtide restore`"));
            }
            continue;
        };
        last_answer = Instant::now();
        if let Some(cause) = status.reload_error {
            return Err(Failure::runtime(format!("the restart is refused, and the old program runs on: {cause}")));
        } else if status.restarts > restarts && status.ready {
            return print(format_args!("{} now runs lowtide {}\n", status.network, status.lowtide_version));
        }
    }
    Err(Failure::runtime(format!("the daemon has not restarted after {:?}; see `lowtide status`", args.timeout)))
}
