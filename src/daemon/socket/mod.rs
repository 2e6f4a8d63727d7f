//! The status socket: one line of JSON in, one out. Whoever can reach it may read the status; only the daemon's own
//! user and root may hold, resume or restart.

mod client;
mod places;
mod server;

use serde::{Deserialize, Serialize};

use super::Status;

pub use client::{Daemon, running_daemons};
pub(super) use server::StatusSocket;

const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    Status,
    Hold,
    Resume,
    Restart,
}

#[derive(Debug, Serialize, Deserialize)]
struct Request {
    version: u32,
    command: Command,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Reply {
    Status(Box<Status>),
    Error(String),
}
