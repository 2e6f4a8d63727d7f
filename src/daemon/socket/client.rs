//! The command line's end of the status socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Command, Reply, Request, VERSION, places};
use crate::daemon::Status;

const TIMEOUT: Duration = Duration::from_secs(10);

/// A daemon that has answered.
#[derive(Debug)]
pub struct Daemon {
    pub socket: PathBuf,
    /// As of its last answer.
    pub status: Status,
}

/// Each daemon that listens under a default name, or why it did not answer.
pub fn running_daemons() -> impl Iterator<Item = Result<Daemon, String>> {
    places::existing_sockets().into_iter().filter_map(|socket| Daemon::at(&socket).transpose())
}

impl Daemon {
    /// `None` if nothing listens there.
    pub fn at(socket: &Path) -> Result<Option<Self>, String> {
        match exchange(socket, Command::Status) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(None),
            reply => Ok(Some(Self { socket: socket.to_owned(), status: status_in(reply, socket)? })),
        }
    }

    pub fn ask(&mut self, command: Command) -> Result<(), String> {
        self.status = status_in(exchange(&self.socket, command), &self.socket)?;
        Ok(())
    }
}

fn exchange(socket: &Path, command: Command) -> io::Result<Reply> {
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all((serde_json::to_string(&Request { version: VERSION, command })? + "\n").as_bytes())?;
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

fn status_in(reply: io::Result<Reply>, socket: &Path) -> Result<Status, String> {
    match reply {
        Ok(Reply::Status(status)) => Ok(*status),
        Ok(Reply::Error(error)) => Err(error),
        Err(error) if error.kind() == ErrorKind::WouldBlock => {
            Err(format!("the daemon at {} does not answer", socket.display()))
        }
        Err(error) => Err(format!("cannot talk to the daemon at {}: {error}", socket.display())),
    }
}
