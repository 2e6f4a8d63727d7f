//! Calls to an etcd cluster over TLS, which move on to the next member when one fails.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use prost::Message;
use tonic::Request;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::metadata::MetadataValue;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic_prost::ProstCodec;

use crate::fleet::{FleetError, describe, pki};
use crate::formats::config::EtcdConfig;

/// etcd drops clients that ping more often than every five seconds.
const PING_INTERVAL: Duration = Duration::from_secs(6);

#[derive(Debug)]
pub struct Client {
    members: Mutex<Vec<Channel>>,
    /// Modulo their number, the member in use.
    member: AtomicUsize,
}

impl Client {
    /// Reads the certificates. It connects at the first call.
    pub fn new(config: &EtcdConfig) -> Result<Self, FleetError> {
        Ok(Self { members: Mutex::new(members(config)?), member: AtomicUsize::new(0) })
    }

    /// Reads the certificates again, for all later calls.
    pub fn refresh(&self, config: &EtcdConfig) -> Result<(), FleetError> {
        *self.members.lock().unwrap_or_else(PoisonError::into_inner) = members(config)?;
        Ok(())
    }

    /// One request and its answer. That also serves for a streaming method, since the two are alike on the wire.
    pub async fn call<Answer: Message + Default + 'static>(
        &self,
        method: &'static str,
        message: impl Message + 'static,
        timeout: Duration,
    ) -> Result<Answer, String> {
        let in_use = self.member.load(Ordering::Relaxed);
        let mut grpc = {
            let members = self.members.lock().unwrap_or_else(PoisonError::into_inner);
            let member = in_use.checked_rem(members.len()).ok_or("no endpoint is configured")?;
            tonic::client::Grpc::new(members[member].clone())
        };
        let mut request = Request::new(message);
        // A member that is cut off from the quorum then refuses at once.
        request.metadata_mut().insert("hasleader", MetadataValue::from_static("true"));
        let call = async {
            grpc.ready().await.map_err(|error| describe(&error))?;
            let answer = grpc.unary(request, PathAndQuery::from_static(method), ProstCodec::default()).await;
            answer.map(tonic::Response::into_inner).map_err(|status| describe(&status))
        };
        let answer = tokio::time::timeout(timeout, call).await.unwrap_or_else(|_| Err("no answer in time".into()));
        if answer.is_err() {
            self.member.fetch_max(in_use.wrapping_add(1), Ordering::Relaxed);
        }
        answer
    }
}

pub fn endpoints(config: &EtcdConfig) -> Result<Vec<Endpoint>, FleetError> {
    let mut tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pki::read(&config.ca)?));
    if let Some((certificate, key)) = &config.identity {
        tls = tls.identity(Identity::from_pem(pki::read(certificate)?, pki::read(key)?));
    }
    let member = |url: &String| {
        let endpoint = Endpoint::from_shared(url.clone())
            .and_then(|endpoint| endpoint.tls_config(tls.clone().timeout(config.ttl)))
            .map_err(|error| FleetError(format!("cannot use etcd at {url}: {}", describe(&error))))?;
        let endpoint = endpoint.connect_timeout(config.ttl).http2_keep_alive_interval(PING_INTERVAL);
        Ok(endpoint.keep_alive_timeout(config.ttl))
    };
    config.endpoints.iter().map(member).collect()
}

fn members(config: &EtcdConfig) -> Result<Vec<Channel>, FleetError> {
    Ok(endpoints(config)?.iter().map(Endpoint::connect_lazy).collect())
}
