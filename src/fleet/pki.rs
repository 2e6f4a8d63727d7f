//! The fleet's certificates: their files, what each says of its holder, and how they are issued.
//!
//! A controller's certificate is for server use, under one fixed DNS name. A node's is for client use only, and names
//! the node in a URI, where any name fits.

use std::fs::{DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use jiff::ToSpan;
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PublicKeyData, SanType,
};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::FleetError;

/// Under a top-level domain that is reserved never to resolve.
pub(super) const CONTROLLER_NAME: &str = "controller.lowtide.invalid";
const NODE_URI: &str = "lowtide:node:";
const CA_DAYS: u16 = 30 * 365;

/// Whose a certificate is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder<'a> {
    Ca,
    Controller,
    Node(&'a str),
}

impl Holder<'_> {
    pub fn certificate_path(self, folder: &Path) -> PathBuf {
        folder.join(self.stem() + ".crt")
    }

    pub fn key_path(self, folder: &Path) -> PathBuf {
        folder.join(self.stem() + ".key")
    }

    fn stem(self) -> String {
        match self {
            Self::Ca => "ca".into(),
            Self::Controller => "controller".into(),
            Self::Node(name) => format!("node-{}", escape(name, char::is_alphanumeric)),
        }
    }
}

/// Makes whatever the folder lacks of a CA, the controller's certificate and these nodes', valid for `days`.
/// It overwrites nothing, and returns the certificates that it wrote.
pub fn issue(folder: &Path, nodes: &[&str], days: u16) -> Result<Vec<PathBuf>, FleetError> {
    let mut holders = vec![Holder::Ca, Holder::Controller];
    for node in nodes.iter().map(|name| Holder::Node(name)) {
        if !holders.contains(&node) {
            holders.push(node);
        }
    }
    let (present, missing): (Vec<_>, Vec<_>) =
        holders.into_iter().partition(|holder| holder.certificate_path(folder).exists());
    if let Some(holder) = missing.iter().find(|holder| holder.key_path(folder).exists()) {
        let key = holder.key_path(folder);
        return Err(FleetError(format!("{} has no certificate\nhelp: remove it to make a new pair", key.display())));
    }
    if let Some(holder) = present.first().filter(|&&holder| holder != Holder::Ca) {
        let certificate = holder.certificate_path(folder);
        return Err(FleetError(format!(
            "{} is there without its CA, and a new CA would not match it\nhelp: bring back ca.crt and ca.key",
            certificate.display()
        )));
    }
    if missing.is_empty() {
        return Ok(Vec::new());
    }

    let made = DirBuilder::new().recursive(true).mode(0o755).create(folder);
    made.map_err(|error| FleetError(format!("cannot make {}: {error}", folder.display())))?;
    let ca_key = if missing.contains(&Holder::Ca) { KeyPair::generate()? } else { read_ca_key(folder)? };
    let ca = parameters(Holder::Ca, CA_DAYS)?;
    let issuer = Issuer::from_params(&ca, &ca_key);
    for &holder in &missing {
        let (certificate, key) = if holder == Holder::Ca {
            (ca.self_signed(&ca_key)?, ca_key.serialize_pem())
        } else {
            let key = KeyPair::generate()?;
            (parameters(holder, days)?.signed_by(&key, &issuer)?, key.serialize_pem())
        };
        create(&holder.key_path(folder), 0o600, &key)?;
        create(&holder.certificate_path(folder), 0o644, &certificate.pem())?;
    }
    Ok(missing.iter().map(|holder| holder.certificate_path(folder)).collect())
}

/// Whether a certificate, whose signature the caller has verified, is this node's.
pub(super) fn speaks_for(certificate: &CertificateDer, node: &str) -> bool {
    let uri = node_uri(node);
    webpki::EndEntityCert::try_from(certificate).is_ok_and(|parsed| parsed.valid_uri_names().any(|name| name == uri))
}

impl From<rcgen::Error> for FleetError {
    fn from(error: rcgen::Error) -> Self {
        Self(format!("cannot make a certificate: {error}"))
    }
}

fn parameters(holder: Holder, days: u16) -> Result<CertificateParams, FleetError> {
    let mut parameters = CertificateParams::default();
    // A switch without a battery boots in 1970, and must still trust its controller.
    parameters.not_before = rcgen::date_time_ymd(1970, 1, 1);
    let end =
        jiff::tz::TimeZone::UTC.to_datetime(jiff::Timestamp::now()).date().saturating_add((i32::from(days) + 1).days());
    parameters.not_after = rcgen::date_time_ymd(end.year().into(), end.month() as u8, end.day() as u8);
    parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    parameters.use_authority_key_identifier_extension = true;
    let common_name = match holder {
        Holder::Ca => {
            parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
            parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
            "lowtide CA".to_owned()
        }
        Holder::Controller => {
            parameters.subject_alt_names = vec![SanType::DnsName(CONTROLLER_NAME.try_into()?)];
            parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
            "lowtide controller".to_owned()
        }
        Holder::Node(name) => {
            parameters.subject_alt_names = vec![SanType::URI(node_uri(name).try_into()?)];
            parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
            // X.509 allows a common name 64 characters.
            format!("lowtide node {name}").chars().take(64).collect()
        }
    };
    parameters.distinguished_name = DistinguishedName::new();
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    Ok(parameters)
}

fn read_ca_key(folder: &Path) -> Result<KeyPair, FleetError> {
    let (key_path, certificate_path) = (Holder::Ca.key_path(folder), Holder::Ca.certificate_path(folder));
    let key = KeyPair::from_pem(&String::from_utf8_lossy(&read(&key_path)?))
        .map_err(|error| FleetError(format!("cannot use {}: {error}", key_path.display())))?;
    let matches = CertificateDer::pem_slice_iter(&read(&certificate_path)?).flatten().any(|der| {
        webpki::EndEntityCert::try_from(&der)
            .is_ok_and(|parsed| *parsed.subject_public_key_info() == key.subject_public_key_info())
    });
    if matches {
        Ok(key)
    } else {
        Err(FleetError(format!("{} is not the key of {}", key_path.display(), certificate_path.display())))
    }
}

fn create(path: &Path, mode: u32, content: &str) -> Result<(), FleetError> {
    OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)
        .and_then(|mut file| file.write_all(content.as_bytes()))
        .map_err(|error| FleetError(format!("cannot write {}: {error}", path.display())))
}

fn node_uri(name: &str) -> String {
    NODE_URI.to_owned() + &escape(name, |letter| letter.is_ascii_alphanumeric())
}

/// Percent-encodes all but the `plain` characters and `-_.`, so that no two names give the same text.
fn escape(name: &str, plain: fn(char) -> bool) -> String {
    let mut text = String::new();
    for letter in name.chars() {
        if plain(letter) || "-_.".contains(letter) {
            text.push(letter);
        } else {
            text.extend(letter.encode_utf8(&mut [0; 4]).bytes().map(|byte| format!("%{byte:02X}")));
        }
    }
    text
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>, FleetError> {
    std::fs::read(path).map_err(|error| FleetError(format!("cannot read {}: {error}", path.display())))
}
