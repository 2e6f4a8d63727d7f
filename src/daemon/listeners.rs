//! The metrics port and the status socket, which outlast the roles.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use tracing::warn;

use super::DaemonError;
use super::metrics::Exporter;
use super::socket::StatusSocket;
use super::status::SharedStatus;
use crate::formats::config::{Backend, Config};

/// Each is kept with the address that was asked for.
pub struct Listeners {
    /// From the command line, which wins over the file.
    metrics_flag: Option<SocketAddr>,
    shared_status: Arc<SharedStatus>,
    exporter: Option<(SocketAddr, Exporter)>,
    socket: Option<(Option<Box<Path>>, StatusSocket)>,
}

impl Listeners {
    pub fn new(metrics_flag: Option<SocketAddr>, shared_status: Arc<SharedStatus>) -> Self {
        Self { metrics_flag, shared_status, exporter: None, socket: None }
    }

    pub fn socket_path(&self) -> Option<&Path> {
        self.socket.as_ref().map(|(_, socket)| socket.path.as_path())
    }

    /// Moves the metrics and the status socket to where `config` wants them: both, or on an error neither.
    pub async fn listen(&mut self, config: &Config) -> Result<(), DaemonError> {
        let address = self.metrics_flag.unwrap_or(config.metrics_listen);
        let mut exporter = None;
        if self.exporter.as_ref().is_none_or(|(asked, _)| *asked != address) {
            exporter = Some((address, self.bind_exporter(address, config).await?));
        }
        let path = config.status_socket.as_deref().map(Box::from);
        if self.socket.as_ref().is_none_or(|(asked, socket)| *asked != path && path.as_deref() != Some(&socket.path)) {
            let socket = match &path {
                Some(path) => Some(StatusSocket::at(path, &self.shared_status)?),
                None => StatusSocket::anywhere(config.backend == Backend::Simulated, &self.shared_status),
            };
            self.socket = socket.map(|socket| (path, socket));
        }
        if let Some((_, bound)) = &exporter {
            self.shared_status.update(|status| status.metrics_listen = Some(bound.address));
            self.exporter = exporter;
        }
        Ok(())
    }

    async fn bind_exporter(&self, address: SocketAddr, config: &Config) -> Result<Exporter, DaemonError> {
        let is_demo = config.backend == Backend::Simulated && config.fleet.is_none();
        match Exporter::bind(address, &self.shared_status).await {
            Err(_) if is_demo && self.metrics_flag.is_none() && self.exporter.is_none() => {
                warn!(%address, "the metrics address is not free, so the demo takes another port");
                Exporter::bind(SocketAddr::new(address.ip(), 0), &self.shared_status).await
            }
            bound => bound,
        }
    }
}
