//! An agent's connection to one controller: it dials, carries the stream, and dials again.

use std::convert::Infallible;
use std::error::Error;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio_stream::{Stream, StreamExt};
use tonic::codegen::StdError;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::metadata::MetadataValue;
use tonic::transport::{ClientTlsConfig, Endpoint};
use tonic::{Request, Streaming};
use tonic_prost::ProstCodec;
use tracing::{info, warn};

use super::mailbox::Mailbox;
use super::{Credentials, Timing, WINDOW_BYTES, describe, random};
use crate::protocol::messages::{Order, Report};
use crate::protocol::wire;

const FIRST_BACKOFF: Duration = Duration::from_millis(100);

/// An agent keeps a connection to each of its controllers at once. Only a leader lets it in, and when a leader
/// hangs, its successor is found without waiting for the old connection to time out.
pub struct ControllerClient {
    node: String,
    /// `host:port`.
    controller: String,
    source: Arc<SourceAddress>,
    reports: Mutex<Option<Mailbox<Box<Report>>>>,
}

/// Picks the local address from which to reach a remote one, or leaves that to the kernel. It may block.
type SourceAddress = dyn Fn(IpAddr) -> Option<IpAddr> + Send + Sync;

#[derive(Debug)]
pub enum ClientEvent {
    /// The controller has let this agent in, and waits for a report.
    Connected,
    Order(Order),
}

impl ControllerClient {
    pub fn new(node: &str, controller: &str, source: Arc<SourceAddress>) -> Self {
        Self { node: node.to_owned(), controller: controller.to_owned(), source, reports: Mutex::default() }
    }

    /// Replaces any report that has not left yet. Without a connection it is dropped.
    pub fn send(&self, report: &Report) {
        if let Some(mailbox) = &*self.reports() {
            mailbox.put(Box::new(report.clone()));
        }
    }

    /// Stays connected until it is dropped. `on_event` must not block.
    pub async fn run(&self, credentials: &Credentials, timing: Timing, on_event: impl Fn(ClientEvent)) -> Infallible {
        let mut backoff = FIRST_BACKOFF;
        let mut logged = Vec::new();
        let mut attempt = 0usize;
        loop {
            let mut joined = false;
            let Err(error) = self.follow(credentials, timing, attempt, &on_event, &mut joined).await;
            let error = match (is_hang_up(&*error), joined) {
                (true, true) => "it closed the connection".to_owned(),
                (true, false) => "it closed the connection: it is a standby, or refuses our certificate".to_owned(),
                (false, _) => describe(&*error),
            };
            if joined {
                warn!(node = self.node, controller = self.controller, error, "lost the controller");
                backoff = FIRST_BACKOFF;
                logged.clear();
            } else {
                attempt = attempt.wrapping_add(1);
                if !logged.contains(&error) && logged.len() < 8 {
                    info!(node = self.node, controller = self.controller, error, "cannot join the controller yet");
                    logged.push(error);
                }
            }
            // Spread out, so that a fleet does not come back in one burst.
            let jitter = 0.5 + (random() % 500) as f64 / 1000.0;
            tokio::time::sleep(backoff.mul_f64(jitter)).await;
            backoff = (backoff * 2).min(timing.longest_backoff());
        }
    }

    async fn follow(
        &self,
        credentials: &Credentials,
        timing: Timing,
        attempt: usize,
        on_event: &impl Fn(ClientEvent),
        joined: &mut bool,
    ) -> Result<Infallible, StdError> {
        let mailbox = Mailbox::<Box<Report>>::new();
        let _open = OpenStream { client: self, mailbox: mailbox.clone() };
        let reports = mailbox.clone().map(|report| wire::Report::from(*report));
        let dial = async {
            let (remote, local) = self.addresses(attempt).await?;
            dial(remote, local, credentials.client(), &self.node, timing, reports).await
        };
        let mut orders = tokio::time::timeout(timing.handshake(), dial).await.map_err(|_| "no answer in time")??;
        *self.reports() = Some(mailbox);
        on_event(ClientEvent::Connected);
        loop {
            let order = Order::try_from(orders.message().await?.ok_or("the controller ended the stream")?)?;
            if !std::mem::replace(joined, true) {
                info!(node = self.node, controller = self.controller, epoch = order.epoch, "joined the controller");
            }
            on_event(ClientEvent::Order(order));
        }
    }

    /// The remote and the local address. A name with several addresses gives the next one at each attempt.
    async fn addresses(&self, attempt: usize) -> Result<(SocketAddr, Option<IpAddr>), StdError> {
        let known: Vec<_> = tokio::net::lookup_host(&self.controller).await?.collect();
        let remote = known[attempt.checked_rem(known.len()).ok_or("the name has no address")?];
        let source = self.source.clone();
        Ok((remote, tokio::task::spawn_blocking(move || source(remote.ip())).await?))
    }

    fn reports(&self) -> MutexGuard<'_, Option<Mailbox<Box<Report>>>> {
        self.reports.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Ends the stream of reports when dropped. The connection lives in a task of its own for as long as that is open.
struct OpenStream<'a> {
    client: &'a ControllerClient,
    mailbox: Mailbox<Box<Report>>,
}

impl Drop for OpenStream<'_> {
    fn drop(&mut self) {
        self.mailbox.close(None);
        *self.client.reports() = None;
    }
}

fn is_hang_up(error: &(dyn Error + 'static)) -> bool {
    let closed = [ErrorKind::UnexpectedEof, ErrorKind::ConnectionReset, ErrorKind::BrokenPipe];
    std::iter::successors(Some(error), |&cause| cause.source()).any(|cause| {
        // h2 passes on only the text of rustls's error.
        cause.downcast_ref::<io::Error>().is_some_and(|cause| closed.contains(&cause.kind()))
            || cause.to_string().contains("close_notify")
    })
}

pub(super) async fn dial(
    controller: SocketAddr,
    local: Option<IpAddr>,
    tls: ClientTlsConfig,
    node: &str,
    timing: Timing,
    reports: impl Stream<Item = wire::Report> + Send + 'static,
) -> Result<Streaming<wire::Order>, StdError> {
    let channel = Endpoint::from_shared(format!("https://{controller}"))?
        .tls_config(tls)?
        .local_address(local)
        .connect_timeout(timing.connect())
        .buffer_size(1)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .http2_keep_alive_interval(timing.keepalive())
        .keep_alive_timeout(timing.keepalive())
        .connect()
        .await?;
    let mut grpc = tonic::client::Grpc::new(channel).max_decoding_message_size(wire::MAX_MESSAGE_BYTES);
    let mut request = Request::new(reports);
    request.metadata_mut().insert_bin(wire::NODE_HEADER, MetadataValue::from_bytes(node.as_bytes()));
    grpc.ready().await?;
    Ok(grpc.streaming(request, PathAndQuery::from_static(wire::PATH), ProstCodec::default()).await?.into_inner())
}
