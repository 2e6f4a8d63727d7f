//! The controller's listener: it lets in agents that prove their node, and carries their streams.

use std::collections::HashMap;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use rustls::pki_types::CertificateDer;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tonic::codegen::BoxStream;
use tonic::server::{Grpc, StreamingService};
use tonic::{Code, Request, Response, Status, Streaming};
use tonic_prost::ProstCodec;
use tracing::{debug, warn};

use super::dispatcher::{Dispatcher, OrderMailbox};
use super::{Credentials, FleetError, Timing, WINDOW_BYTES, describe, pki};
use crate::model::NodeId;
use crate::protocol::wire;

/// Connections that have not yet shown a certificate. Further ones wait in the kernel's queue.
const MAX_HANDSHAKES: usize = 256;

/// Binds with room in the queue for a whole fleet that dials at once.
pub fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Serves agents until it is dropped, which ends their connections.
pub async fn serve(
    listener: &TcpListener,
    credentials: &Credentials,
    timing: Timing,
    dispatcher: Arc<Dispatcher>,
) -> Result<Infallible, FleetError> {
    let acceptor = TlsAcceptor::from(Arc::new(credentials.server().map_err(FleetError)?));
    let server = Arc::new(Server { acceptor, timing, dispatcher, refusals_logged: Mutex::default() });
    let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
    let mut connections = JoinSet::new();
    loop {
        let permit = handshakes.clone().acquire_owned().await.ok();
        let (stream, peer) = accept(listener).await;
        connections.spawn(server.clone().connect(stream, peer, permit));
        while connections.try_join_next().is_some() {}
    }
}

/// Closes every connection at once, so that agents look for the leader elsewhere.
pub async fn turn_away(listener: &TcpListener) -> Infallible {
    loop {
        drop(accept(listener).await);
    }
}

async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(connection) => return connection,
            Err(error) => {
                warn!(%error, "cannot accept an agent's connection");
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    }
}

struct Server {
    acceptor: TlsAcceptor,
    timing: Timing,
    dispatcher: Arc<Dispatcher>,
    /// When a refusal of each address was last logged.
    refusals_logged: Mutex<HashMap<IpAddr, Instant>>,
}

/// A peer whose certificate our CA has signed.
#[derive(Clone)]
struct Connection {
    server: Arc<Server>,
    peer: SocketAddr,
    certificate: Arc<CertificateDer<'static>>,
}

impl Server {
    async fn connect(self: Arc<Self>, stream: TcpStream, peer: SocketAddr, permit: Option<OwnedSemaphorePermit>) {
        // It fails only on a connection that is already gone, which the handshake then finds.
        let _ = stream.set_nodelay(true);
        let stream = match tokio::time::timeout(self.timing.handshake(), self.acceptor.accept(stream)).await {
            Ok(Ok(stream)) => stream,
            Ok(Err(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                return self.refuse(peer, &describe(&error));
            }
            Ok(Err(_)) | Err(_) => return debug!(%peer, "a TLS handshake was not finished"),
        };
        drop(permit);
        let Some(certificate) = stream.get_ref().1.peer_certificates().and_then(<[_]>::first) else { return };
        let connection = Connection { server: self.clone(), peer, certificate: Arc::new(certificate.clone()) };
        let service = hyper::service::service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let connection = connection.clone();
            async move {
                if request.uri().path() != wire::PATH {
                    return Ok::<_, Infallible>(Status::unimplemented("no such method").into_http());
                }
                let mut grpc = Grpc::new(ProstCodec::default()).max_decoding_message_size(wire::MAX_MESSAGE_BYTES);
                Ok(grpc.streaming(connection, request).await)
            }
        });
        let served = hyper::server::conn::http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .max_concurrent_streams(1)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES)
            .max_send_buf_size(WINDOW_BYTES as usize / 4)
            .keep_alive_interval(self.timing.keepalive())
            .keep_alive_timeout(self.timing.keepalive())
            .serve_connection(TokioIo::new(stream), service);
        if let Err(error) = served.await {
            debug!(%peer, error = describe(&error), "a connection ended");
        }
    }

    /// Counts every refusal, and logs one a minute for each address, since a refused agent keeps trying.
    fn refuse(&self, peer: SocketAddr, reason: &str) {
        (self.dispatcher.on_refusal)();
        let mut refusals_logged = self.refusals_logged.lock().unwrap_or_else(PoisonError::into_inner);
        refusals_logged.retain(|_, at| at.elapsed() < Duration::from_secs(60));
        if refusals_logged.len() < 256 && !refusals_logged.contains_key(&peer.ip()) {
            refusals_logged.insert(peer.ip(), Instant::now());
            warn!(%peer, reason, "refused an agent");
        }
    }
}

impl Connection {
    fn identify<T>(&self, request: &Request<T>) -> Result<NodeId, String> {
        let claim = request.metadata().get_bin(wire::NODE_HEADER).and_then(|value| value.to_bytes().ok());
        let name = String::from_utf8_lossy(claim.as_deref().ok_or("the request names no node")?);
        if !pki::speaks_for(&self.certificate, &name) {
            return Err(format!("the certificate is not that of the node {name}"));
        }
        self.server.dispatcher.find(&name).ok_or_else(|| format!("the controller's network has no managed node {name}"))
    }

    /// Hands on reports until the stream ends, breaks a rule, or is replaced.
    async fn listen(self, node: NodeId, mut reports: Streaming<wire::Report>, mailbox: OrderMailbox) {
        let fault = loop {
            match reports.message().await {
                Ok(Some(report)) if !mailbox.is_closed() => match report.try_into() {
                    Ok(report) => (self.server.dispatcher.on_report)(node, Box::new(report)),
                    Err(reason) => break Some(Status::invalid_argument(reason)),
                },
                Err(status) if status.code() == Code::OutOfRange => break Some(status),
                Err(status) => {
                    debug!(peer = %self.peer, error = describe(&status), "an agent's stream broke");
                    break None;
                }
                Ok(_) => break None,
            }
        };
        if let Some(status) = &fault {
            self.server.refuse(self.peer, status.message());
        }
        mailbox.close(fault.map(Err));
    }
}

impl StreamingService<wire::Report> for Connection {
    type Response = wire::Order;
    type ResponseStream = BoxStream<wire::Order>;
    type Future = Ready<Result<Response<Self::ResponseStream>, Status>>;

    fn call(&mut self, request: Request<Streaming<wire::Report>>) -> Self::Future {
        ready(match self.identify(&request) {
            Ok(node) => {
                let (mailbox, orders) = self.server.dispatcher.attach(node);
                tokio::spawn(self.clone().listen(node, request.into_inner(), mailbox));
                Ok(Response::new(Box::pin(orders)))
            }
            Err(reason) => {
                self.server.refuse(self.peer, &reason);
                Err(Status::permission_denied(reason))
            }
        })
    }
}
