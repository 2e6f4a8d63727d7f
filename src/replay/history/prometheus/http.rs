//! GET requests to one server, over HTTP or HTTPS. Redirects are not followed, so credentials go nowhere else.

use std::error::Error;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use http_body_util::BodyExt;
use hyper::header::{ACCEPT, AUTHORIZATION, HOST, HeaderValue, LOCATION, USER_AGENT};
use hyper::{Request, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::formats::{InputError, read_text};

/// Where Debian, Red Hat, SUSE and Alpine keep the certificates that they trust.
const SYSTEM_ROOTS: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const ANSWER_BYTES: usize = 64 << 20;

pub struct Server {
    /// Without a slash at its end.
    pub url: String,
    authority: String,
    host: String,
    port: u16,
    prefix: String,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    authorization: Option<HeaderValue>,
}

#[derive(Debug)]
pub enum Login {
    None,
    TokenFile(PathBuf),
    Basic { user: String, password_file: PathBuf },
}

pub struct Answer {
    pub status: StatusCode,
    pub location: Option<String>,
    pub body: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("cannot connect: {0}")]
    Connect(String),
    #[error("the connection broke: {0}")]
    Broken(String),
    #[error("no answer came in time\nhelp: raise --timeout, or ask for fewer series with --match")]
    Slow,
    #[error("the answer is larger than {} MiB\nhelp: ask for fewer series with --match", ANSWER_BYTES >> 20)]
    Large,
}

impl Server {
    pub fn new(url: &str, login: &Login, ca_file: Option<&Path>) -> Result<Self, InputError> {
        let refuse = |cause| InputError::new(format!("the URL {cause}")).hint("write it like http://prometheus:9090");
        if url.contains('@') {
            let error = InputError::new("the URL holds a login, which every user of this machine could read");
            return Err(error.hint("give --user and --password-file"));
        }
        let uri: Uri = url.parse().map_err(|_| refuse("is not understood"))?;
        let (Some(scheme @ ("http" | "https")), Some(authority)) = (uri.scheme_str(), uri.authority()) else {
            return Err(refuse("must start with http:// or https://"));
        };
        if uri.query().is_some() {
            return Err(refuse("has a query, and only the server's address is needed"));
        }
        let port = match authority.as_str().strip_prefix(authority.host()) {
            Some("") if scheme == "https" => 443,
            Some("") => 80,
            _ => authority.port_u16().ok_or_else(|| refuse("has no valid port"))?,
        };
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        let name = ServerName::try_from(host.clone()).map_err(|_| refuse("has no valid host name"))?;
        // People paste the address of the API, or of the page that they have open.
        let path = uri.path().trim_end_matches('/');
        let endings = ["/api/v1/query_range", "/api/v1/query", "/api/v1", "/graph", "/query"];
        let prefix = endings.iter().find_map(|ending| path.strip_suffix(ending)).unwrap_or(path).to_owned();
        Ok(Self {
            url: format!("{scheme}://{authority}{prefix}"),
            authority: authority.to_string(),
            tls: if scheme == "https" { Some((connector(ca_file)?, name)) } else { None },
            authorization: login.header()?,
            host,
            port,
            prefix,
        })
    }

    pub fn sends_login_in_clear(&self) -> bool {
        let is_local = self.host == "localhost" || self.host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
        self.authorization.is_some() && self.tls.is_none() && !is_local
    }

    pub async fn get(&self, path: &str, parameters: &[(&str, &str)], timeout: Duration) -> Result<Answer, Fault> {
        let pairs =
            parameters.iter().map(|(key, value)| format!("{key}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)));
        let mut request = Request::get(format!("{}{path}?{}", self.prefix, pairs.collect::<Vec<_>>().join("&")))
            .header(HOST, &self.authority)
            .header(ACCEPT, "application/json")
            .header(USER_AGENT, concat!("lowtide/", env!("CARGO_PKG_VERSION")));
        if let Some(authorization) = &self.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        let request = request.body(String::new()).map_err(|error| Fault::Connect(describe(&error)))?;
        let stream = tokio::time::timeout(CONNECT_TIMEOUT, self.connect()).await;
        let stream = stream.map_err(|_| Fault::Connect("timed out".into()))?.map_err(|error| {
            let help =
                if error.to_string().contains("UnknownIssuer") { "\nhelp: name its CA with --ca-file" } else { "" };
            Fault::Connect(describe(&error) + help)
        })?;
        tokio::time::timeout(timeout, exchange(stream, request)).await.map_err(|_| Fault::Slow)?
    }

    async fn connect(&self) -> std::io::Result<Box<dyn Stream>> {
        let stream = TcpStream::connect((self.host.as_str(), self.port)).await?;
        Ok(match &self.tls {
            Some((connector, name)) => Box::new(connector.connect(name.clone(), stream).await?),
            None => Box::new(stream),
        })
    }
}

/// Keeps one copy of hyper's client in the binary, for both kinds of connection.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

async fn exchange(stream: Box<dyn Stream>, request: Request<String>) -> Result<Answer, Fault> {
    let broken = |error: hyper::Error| Fault::Broken(describe(&error));
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(broken)?;
    // It ends with the sender and the body, and its errors show in theirs.
    tokio::spawn(connection);
    let (head, mut incoming) = sender.send_request(request).await.map_err(broken)?.into_parts();
    let mut body = Vec::new();
    while let Some(frame) = incoming.frame().await {
        body.extend_from_slice(frame.map_err(broken)?.data_ref().map_or(&[], |data| data));
        if body.len() > ANSWER_BYTES {
            return Err(Fault::Large);
        }
    }
    let location = head.headers.get(LOCATION).and_then(|value| value.to_str().ok()).map(str::to_owned);
    Ok(Answer { status: head.status, location, body })
}

impl Login {
    fn header(&self) -> Result<Option<HeaderValue>, InputError> {
        let (value, path) = match self {
            Self::None => return Ok(None),
            Self::TokenFile(path) => (format!("Bearer {}", secret(path)?.trim()), path),
            Self::Basic { user, password_file: path } => {
                (format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{}", secret(path)?))), path)
            }
        };
        let mut value = HeaderValue::try_from(value).map_err(|_| InputError::new("this is no token").in_file(path))?;
        value.set_sensitive(true);
        Ok(Some(value))
    }
}

fn secret(path: &Path) -> Result<String, InputError> {
    match read_text(path)?.trim_end_matches('\n') {
        line if line.is_empty() || line.contains('\n') => {
            Err(InputError::new("the file must hold one line").in_file(path))
        }
        line => Ok(line.to_owned()),
    }
}

fn connector(ca_file: Option<&Path>) -> Result<TlsConnector, InputError> {
    let system = || SYSTEM_ROOTS.into_iter().map(PathBuf::from).find(|path| path.exists());
    let path =
        ca_file.map(Path::to_owned).or_else(|| std::env::var_os("SSL_CERT_FILE").map(PathBuf::from)).or_else(system);
    let path = path.ok_or_else(|| InputError::new("this system has no CA certificates").hint("give --ca-file"))?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(read_text(&path)?.as_bytes()).flatten());
    if roots.is_empty() {
        return Err(InputError::new("the file holds no PEM certificate").in_file(&path));
    }
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but it cross-builds without cmake")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    Ok(Arc::new(builder.map_err(InputError::new)?.with_root_certificates(roots).with_no_client_auth()).into())
}

/// hyper's errors say little without their causes.
fn describe(error: &(dyn Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |&error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
