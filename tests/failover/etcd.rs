//! The files and arguments of a one-member etcd that demands TLS and a client certificate.

use std::fs;
use std::path::{Path, PathBuf};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

pub struct Etcd {
    folder: PathBuf,
    pub url: String,
    peer_url: String,
}

impl Etcd {
    /// Clients reach it at `address`. Its peer port is never used, but must be free.
    pub fn prepare(folder: &Path, address: &str, peer_address: &str) -> Self {
        fs::create_dir_all(folder).unwrap();
        let mut ca = CertificateParams::default();
        ca.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        ca.distinguished_name.push(DnType::CommonName, "etcd test CA");
        let ca = CertifiedIssuer::self_signed(ca, KeyPair::generate().unwrap()).unwrap();
        fs::write(folder.join("ca.crt"), ca.pem()).unwrap();
        let host = address.rsplit_once(':').unwrap().0;
        for name in ["server", "client"] {
            let key = KeyPair::generate().unwrap();
            let certificate = CertificateParams::new([host.to_owned()]).unwrap().signed_by(&key, &ca).unwrap();
            fs::write(folder.join(format!("{name}.crt")), certificate.pem()).unwrap();
            fs::write(folder.join(format!("{name}.key")), key.serialize_pem()).unwrap();
        }
        Self {
            folder: folder.to_owned(),
            url: format!("https://{address}"),
            peer_url: format!("http://{peer_address}"),
        }
    }

    pub fn arguments(&self) -> Vec<String> {
        vec![
            format!("--data-dir={}", self.file("data")),
            format!("--listen-client-urls={}", self.url),
            format!("--advertise-client-urls={}", self.url),
            format!("--listen-peer-urls={}", self.peer_url),
            format!("--initial-advertise-peer-urls={}", self.peer_url),
            format!("--initial-cluster=default={}", self.peer_url),
            format!("--cert-file={}", self.file("server.crt")),
            format!("--key-file={}", self.file("server.key")),
            format!("--trusted-ca-file={}", self.file("ca.crt")),
            "--client-cert-auth".into(),
            // A disk that other tests keep busy would stall it for longer than a lease.
            "--unsafe-no-fsync".into(),
        ]
    }

    pub fn etcdctl_arguments(&self) -> Vec<String> {
        vec![
            format!("--endpoints={}", self.url),
            format!("--cacert={}", self.file("ca.crt")),
            format!("--cert={}", self.file("client.crt")),
            format!("--key={}", self.file("client.key")),
        ]
    }

    /// The lines of a controller's daemon file.
    pub fn yaml(&self, endpoints: &[&str], ttl: &str) -> String {
        let [ca, certificate, key] = ["ca.crt", "client.crt", "client.key"].map(|name| self.file(name));
        let files = format!("ca: '{ca}', certificate: '{certificate}', key: '{key}'");
        format!("coordination: etcd\netcd: {{endpoints: {endpoints:?}, {files}, prefix: /test, ttl: {ttl}}}\n")
    }

    fn file(&self, name: &str) -> String {
        self.folder.join(name).display().to_string()
    }
}
