//! Finds the daemon that `status`, `restore` and `resume` talk to.

use std::path::{Path, PathBuf};

use crate::cli::Failure;
use crate::daemon::socket::{Daemon, running_daemons};
use crate::formats;

#[derive(Debug, clap::Args)]
pub struct Target {
    /// The file that the daemon runs with; only its paths are read
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The daemon's status socket [default: the first that answers in the runtime folder]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
}

impl Target {
    /// The daemon that the flags name, if it runs. Among those on default sockets, only one that `suits` is taken.
    pub fn find(&self, suits: impl Fn(&Daemon) -> bool) -> Result<Option<Daemon>, Failure> {
        let configured = || formats::salvage_config(self.config.as_deref()?)?.1;
        if let Some(socket) = self.socket.clone().or_else(configured) {
            return Daemon::at(&socket).map_err(Failure::runtime);
        }
        let runs_with_config = |daemon: &Daemon| match (&self.config, &daemon.status.config) {
            (Some(wanted), Some(used)) => same_path(wanted, used),
            (wanted, _) => wanted.is_none(),
        };
        let mut silent = None;
        for found in running_daemons() {
            match found {
                Ok(daemon) if runs_with_config(&daemon) && suits(&daemon) => return Ok(Some(daemon)),
                Ok(_) => {}
                Err(error) => silent = Some(error),
            }
        }
        silent.map_or(Ok(None), |error| Err(Failure::runtime(error)))
    }

    pub fn require(&self) -> Result<Daemon, Failure> {
        self.find(|_| true)?.ok_or_else(|| {
            Failure::runtime(match (&self.socket, &self.config) {
                (Some(socket), _) => format!("no daemon listens at {}", socket.display()),
                (None, Some(config)) => format!("no daemon runs with {}", config.display()),
                (None, None) => "no daemon runs\nhelp: if it has a status_socket, pass --config or --socket".into(),
            })
        })
    }
}

/// `used` is absolute, as a daemon tells it.
pub fn same_path(wanted: &Path, used: &str) -> bool {
    let resolve = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
    resolve(wanted) == resolve(Path::new(used))
}
