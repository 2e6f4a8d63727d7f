//! The Prometheus endpoint. Each scrape is written from the shared status.

mod families;
mod page;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tracing::{info, warn};

use super::status::SharedStatus;
use super::{DaemonError, Task};

const MAX_CONNECTIONS: usize = 64;
/// How long a connection may stay without a request.
const IDLE: Duration = Duration::from_secs(75);

/// Serves until it is dropped.
pub struct Exporter {
    pub address: SocketAddr,
    _task: Task,
}

impl Exporter {
    pub async fn bind(address: SocketAddr, shared_status: &Arc<SharedStatus>) -> Result<Self, DaemonError> {
        let failed = |error| {
            DaemonError::runtime(format!(
                "cannot serve metrics on {address}: {error}\nhelp: set metrics.listen, or pass --metrics-listen"
            ))
        };
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        info!(url = format!("http://{address}/metrics"), "serving metrics");
        Ok(Self { address, _task: Task::spawn(serve(listener, shared_status.clone())) })
    }
}

async fn serve(listener: TcpListener, shared_status: Arc<SharedStatus>) {
    let mut connections = JoinSet::new();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                while connections.try_join_next().is_some() {}
                // Scrapers reconnect by themselves, so idle connections are not left to lock them out.
                if connections.len() >= MAX_CONNECTIONS {
                    connections.shutdown().await;
                }
                let shared_status = shared_status.clone();
                let service = hyper::service::service_fn(move |request| {
                    std::future::ready(Ok::<_, Infallible>(answer(&request, &shared_status)))
                });
                let mut http = hyper::server::conn::http1::Builder::new();
                http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(16 << 10);
                connections.spawn(http.serve_connection(TokioIo::new(stream), service));
            }
            Err(error) => {
                warn!(%error, "cannot accept a scrape");
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    }
}

fn answer<Body>(request: &Request<Body>, shared_status: &SharedStatus) -> Response<String> {
    let (code, body) = match request.uri().path() {
        "/metrics" | "/" => (StatusCode::OK, families::render(&shared_status.status())),
        _ => (StatusCode::NOT_FOUND, "The metrics are at /metrics.\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = code;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
    response
}
