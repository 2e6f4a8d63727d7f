//! One party's certificate, key and CA, and the TLS settings made from them.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::{RootCertStore, ServerConfig};
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use super::pki::{self, Holder};
use super::{FleetError, describe};

/// The content of three PEM files, known to be well formed and to have the key of the certificate.
#[derive(Clone, PartialEq, Eq)]
pub struct Credentials {
    ca: Vec<u8>,
    certificate: Vec<u8>,
    key: Vec<u8>,
}

impl Credentials {
    /// Reads them from a folder as `lowtide pki` writes it.
    pub fn load(folder: &Path, holder: Holder) -> Result<Self, FleetError> {
        let read = |path: &Path| {
            pki::read(path).map_err(|error| FleetError(format!("{error}\nhelp: `lowtide pki` makes the certificates")))
        };
        let certificate = holder.certificate_path(folder);
        let credentials = Self {
            ca: read(&Holder::Ca.certificate_path(folder))?,
            certificate: read(&certificate)?,
            key: read(&holder.key_path(folder))?,
        };
        match credentials.server() {
            Ok(_) => Ok(credentials),
            Err(cause) => Err(FleetError(format!("cannot use {}: {cause}", certificate.display()))),
        }
    }

    /// Takes only clients that hold a certificate of our CA for client use.
    pub(super) fn server(&self) -> Result<ServerConfig, String> {
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, but it cross-builds without cmake")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&self.ca).flatten());
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
            .build()
            .map_err(|_| "the CA's file beside it holds no PEM certificate")?;
        let chain: Vec<_> = CertificateDer::pem_slice_iter(&self.certificate).flatten().collect();
        if chain.is_empty() {
            return Err("it holds no PEM certificate".into());
        }
        let key = PrivateKeyDer::from_pem_slice(&self.key).map_err(|_| "its key file holds no PEM private key")?;
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])
            .and_then(|builder| builder.with_client_cert_verifier(verifier).with_single_cert(chain, key))
            .map_err(|error| describe(&error))?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        // Without resumption, every connection shows a certificate that is valid now.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(config)
    }

    /// Takes only a server that holds a controller's certificate of our CA, whatever its address.
    pub(super) fn client(&self) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .domain_name(pki::CONTROLLER_NAME)
            .ca_certificate(Certificate::from_pem(&self.ca))
            .identity(Identity::from_pem(&self.certificate, &self.key))
    }
}

/// When the first of the certificates in a PEM file expires, in seconds since 1970.
pub fn expiry(pem: &[u8]) -> Option<u64> {
    // webpki tells the date only in the error for a certificate that has expired.
    let end_of_time = UnixTime::since_unix_epoch(Duration::MAX);
    let not_after = |der: CertificateDer| {
        let (certificate, usage) = (webpki::EndEntityCert::try_from(&der).ok()?, webpki::KeyUsage::client_auth());
        match certificate.verify_for_usage(&[], &[], &[], end_of_time, usage, None, None) {
            Err(webpki::Error::CertExpired { not_after, .. }) => Some(not_after.as_secs()),
            _ => None,
        }
    };
    CertificateDer::pem_slice_iter(pem).flatten().filter_map(not_after).min()
}
