//! Talks to one of FRR's daemons over its Unix socket, as vtysh does.
//!
//! vtysh itself would cost a process for each look, and since FRR 10 it takes mgmtd's lock for `interface`, which fails
//! while an operator holds it. A command is a line that ends in NUL. Its answer ends in three NULs and a status.

use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr};
use serde::de::DeserializeOwned;

const TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_LIMIT: usize = 64 << 20;

pub struct Vty {
    daemon: &'static str,
    stream: UnixStream,
    /// Differs after each start of the daemon.
    pub started: i64,
}

/// Where FRR keeps one kind of file, such as `/run/frr`.
pub fn folder(root: &str, pathspace: Option<&str>) -> PathBuf {
    Path::new(root).join(pathspace.unwrap_or_default())
}

impl Vty {
    /// `None` if the daemon is not running.
    pub fn connect(sockets: &Path, daemon: &'static str) -> Result<Option<Self>, String> {
        let path = sockets.join(format!("{daemon}.vty"));
        let open = || -> io::Result<Self> {
            let stream =
                UnixStream::from(socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?);
            // This also bounds the connect, which waits once a hung daemon's backlog is full.
            stream.set_write_timeout(Some(TIMEOUT))?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            socket::connect(std::os::fd::AsRawFd::as_raw_fd(&stream), &UnixAddr::new(&path)?)?;
            let made = path.metadata()?;
            let started = made.mtime().wrapping_mul(1_000_000_000).wrapping_add(made.mtime_nsec());
            Ok(Self { daemon, stream, started })
        };
        match open() {
            Ok(mut vty) => vty.run("enable").map(|_| Some(vty)),
            Err(error) => match error.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => Ok(None),
                io::ErrorKind::PermissionDenied => Err(format!("{} is for the group frrvty", path.display())),
                _ => Err(format!("cannot reach {}: {error}", path.display())),
            },
        }
    }

    pub fn run(&mut self, command: &str) -> Result<String, String> {
        let daemon = self.daemon;
        match self.exchange(command) {
            Ok((0, text)) => Ok(text),
            Ok((_, text)) => {
                let cause = text.split_whitespace().take(40).collect::<Vec<_>>().join(" ");
                Err(format!("{daemon} refused `{command}`: {cause}"))
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                Err(format!("{daemon} did not answer `{command}` within {TIMEOUT:?}"))
            }
            Err(error) => Err(format!("{daemon} did not answer `{command}`: {error}")),
        }
    }

    pub fn json<T: DeserializeOwned>(&mut self, command: &str) -> Result<T, String> {
        let text = self.run(&format!("{command} json"))?;
        let text = if text.trim().is_empty() { "{}" } else { &text };
        serde_json::from_str(text).map_err(|error| format!("cannot read {}'s `{command}`: {error}", self.daemon))
    }

    /// Enters configuration lines, up to the first that is refused.
    pub fn configure(&mut self, lines: &[String]) -> Result<(), String> {
        tracing::debug!(daemon = self.daemon, "configuring {}", lines.join("; "));
        self.run("configure terminal")?;
        let entered = lines.iter().try_for_each(|line| self.run(line).map(drop));
        entered.and(self.run("end").map(drop))
    }

    fn exchange(&mut self, command: &str) -> io::Result<(u8, String)> {
        if command.contains(char::is_control) {
            return Err(io::Error::other("it holds a control character"));
        }
        self.stream.write_all(format!("{command}\0").as_bytes())?;
        let (mut answer, mut chunk) = (Vec::new(), [0; 16384]);
        loop {
            match self.stream.read(&mut chunk) {
                Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(length) => answer.extend_from_slice(&chunk[..length]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
            if let [text @ .., 0, 0, 0, status] = answer.as_slice() {
                return Ok((*status, String::from_utf8_lossy(text).into_owned()));
            }
            if answer.len() > ANSWER_LIMIT {
                return Err(io::Error::other("the answer is too long"));
            }
        }
    }
}
