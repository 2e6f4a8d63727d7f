//! The channel between a controller and its agents, and the election among controllers.
//!
//! An agent dials each of its controllers and opens one gRPC stream under mutual TLS: reports go up, orders come down.

mod client;
mod dispatcher;
pub mod etcd;
mod mailbox;
pub mod pki;
mod server;
#[cfg(test)]
mod tests;
mod tls;

use std::error::Error;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

pub use client::{ClientEvent, ControllerClient};
pub use dispatcher::{Dispatcher, Leadership};
pub use server::{listen, serve, turn_away};
pub use tls::{Credentials, expiry};

/// HTTP/2's window, which bounds what piles up for a peer that has stopped reading.
const WINDOW_BYTES: u32 = 256 << 10;

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FleetError(String);

/// The channel's timers. They follow from the lease, so that a dead connection is replaced before it lapses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    lease: Duration,
}

impl Timing {
    /// `lease` is in real time.
    pub fn for_lease(lease: Duration) -> Self {
        Self { lease: lease.clamp(Duration::from_secs(3), Duration::from_secs(60)) }
    }

    /// How long a connection may be silent before a ping, and then how long the answer may take.
    fn keepalive(self) -> Duration {
        self.lease / 3
    }

    /// For TCP alone, whose own retries soon come too seldom.
    fn connect(self) -> Duration {
        self.lease / 3
    }

    /// Generous, since a whole fleet may dial at once, and a handshake that is given up has cost the same work.
    fn handshake(self) -> Duration {
        self.lease
    }

    fn longest_backoff(self) -> Duration {
        self.lease / 10
    }
}

/// Differs from call to call and from process to process. It is no secret.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// An error with its causes: those of tonic and hyper say little by themselves.
fn describe(error: &(dyn Error + 'static)) -> String {
    let mut text = match error.downcast_ref::<tonic::Status>() {
        Some(status) => status.message().to_owned(),
        None => error.to_string(),
    };
    for cause in std::iter::successors(error.source(), |&cause| cause.source()).map(ToString::to_string) {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
