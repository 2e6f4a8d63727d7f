//! The daemon's end of the status socket.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tracing::{info, warn};

use super::{Command, Reply, Request, VERSION, places};
use crate::controller::ControllerEvent;
use crate::daemon::status::{ControllerState, SharedStatus};
use crate::daemon::{DaemonError, Task};

const MAX_CLIENTS: usize = 32;
const MAX_REQUEST_BYTES: u64 = 1024;
const TIMEOUT: Duration = Duration::from_secs(5);

/// Serves until it is dropped, and then removes its file.
pub struct StatusSocket {
    pub path: PathBuf,
    _task: Task,
}

impl StatusSocket {
    pub fn at(path: &Path, shared_status: &Arc<SharedStatus>) -> Result<Self, DaemonError> {
        let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
        folder.and_then(|()| Self::bind(path, shared_status)).map_err(|error| {
            let help = if error.kind() == ErrorKind::AddrInUse { "\nhelp: is lowtide already running?" } else { "" };
            DaemonError::runtime(format!("cannot open the status socket {}: {error}{help}", path.display()))
        })
    }

    /// Takes the first free name in the runtime folder. The daemon can do its work without one.
    pub fn anywhere(simulated: bool, shared_status: &Arc<SharedStatus>) -> Option<Self> {
        let bound = places::own_folder().and_then(|folder| {
            places::names(simulated)
                .map(|name| Self::bind(&folder.join(name), shared_status))
                .find(|bound| !bound.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrInUse))
                .unwrap_or(Err(ErrorKind::AddrInUse.into()))
        });
        bound.inspect_err(|error| warn!(%error, "running without a status socket; set status_socket")).ok()
    }

    fn bind(path: &Path, shared_status: &Arc<SharedStatus>) -> io::Result<Self> {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket());
        let is_dead = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
        if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_dead) {
            fs::remove_file(path)?;
        }
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, Permissions::from_mode(0o666))?;
        info!(socket = %path.display(), "serving status");
        Ok(Self { path: path.to_owned(), _task: Task::spawn(serve(listener, shared_status.clone())) })
    }
}

impl Drop for StatusSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

async fn serve(listener: UnixListener, shared_status: Arc<SharedStatus>) {
    let mut clients = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                while clients.try_join_next().is_some() {}
                let user = stream.peer_cred().ok().map(|peer| peer.uid());
                // Other users cannot crowd out the operator.
                if clients.len() < MAX_CLIENTS || is_owner(user) {
                    clients.spawn(tokio::time::timeout(TIMEOUT, serve_client(stream, user, shared_status.clone())));
                }
            }
            Err(error) => {
                warn!(%error, "cannot accept a status request");
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    }
}

async fn serve_client(mut stream: UnixStream, user: Option<u32>, shared_status: Arc<SharedStatus>) -> io::Result<()> {
    let mut line = Vec::new();
    BufReader::new((&mut stream).take(MAX_REQUEST_BYTES)).read_until(b'\n', &mut line).await?;
    let reply = match execute(&line, user, &shared_status) {
        Ok(()) => Reply::Status(Box::new(shared_status.status())),
        Err(error) => Reply::Error(error),
    };
    let mut text = serde_json::to_vec(&reply)?;
    text.push(b'\n');
    stream.write_all(&text).await
}

fn execute(line: &[u8], user: Option<u32>, shared_status: &SharedStatus) -> Result<(), String> {
    let request: Request = serde_json::from_slice(line).map_err(|error| format!("bad request: {error}"))?;
    if request.version != VERSION {
        return Err(format!("the daemon speaks version {VERSION} on this socket, not {}", request.version));
    }
    let (event, what) = match request.command {
        Command::Status => return Ok(()),
        _ if !is_owner(user) => return Err("only root and the daemon's own user may hold, resume or restart".into()),
        Command::Restart => {
            info!(uid = user, "an operator asks for a restart");
            shared_status.update(|status| status.reload_error = None);
            shared_status.restart_asked.notify_one();
            return Ok(());
        }
        Command::Hold => (ControllerEvent::Hold, "an operator holds the fleet at full power"),
        Command::Resume => (ControllerEvent::Resume, "an operator lets the fleet save again"),
    };
    let controller = shared_status.controller().ok_or_else(|| match shared_status.status().controller {
        Some(ControllerState::Standby) => "this controller does not lead\nhelp: run the command on the leader",
        _ => {
            "no controller runs in this daemon\n\
             help: run the command on the controller, or stop this agent to return its box to full power"
        }
    })?;
    info!(uid = user, "{what}");
    controller.push(event);
    Ok(())
}

fn is_owner(user: Option<u32>) -> bool {
    user.is_some_and(|uid| uid == 0 || uid == nix::unistd::geteuid().as_raw())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::inbox::Inbox;

    #[test]
    fn anyone_may_look_and_only_the_owner_may_hold() {
        let (shared_status, inbox) = (SharedStatus::default(), Arc::new(Inbox::new()));
        shared_status.set_leader(inbox.clone(), Default::default());
        let owner = nix::unistd::geteuid().as_raw();
        let ask = |command: &str, user: u32| {
            execute(format!(r#"{{"version": 1, "command": "{command}"}}"#).as_bytes(), Some(user), &shared_status)
        };
        assert_eq!(ask("status", owner + 1), Ok(()));
        assert!(ask("hold", owner + 1).is_err() && ask("resume", owner + 1).is_err() && ask("halt", owner).is_err());
        assert!(ask("restart", owner + 1).is_err());
        assert!(execute(br#"{"version": 2, "command": "hold"}"#, Some(owner), &shared_status).is_err());
        assert_eq!(ask("hold", owner), Ok(()));
        assert!(matches!(inbox.take(Duration::ZERO).unwrap()[..], [ControllerEvent::Hold]));
    }
}
