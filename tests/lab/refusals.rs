//! Callers that the controller must refuse, and that change nothing on the ports.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use tokio_stream::StreamExt;
use tonic::metadata::MetadataValue;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};

use crate::fleet::{Fleet, at_the_floor, note};
use crate::support::daemon::binary;
use crate::support::lab::{FLEET_PORT, Lab, SERVER, SIX_ROUTERS};
use crate::support::node::wait_until;

#[test]
#[ignore = "needs root and FRR"]
fn bad_certificates_and_an_oversized_message_change_nothing() {
    let lab = Lab::start(&SIX_ROUTERS);
    let (pki, foreign) = (lab.path("pki"), lab.path("foreign"));
    let made = Command::new(binary()).arg("pki").arg(lab.path("network.yaml")).arg("--out").arg(&foreign).output();
    assert!(made.unwrap().status.success());
    let (probes, started) = (lab.probes(), Instant::now());
    let fleet = Fleet::start(&lab, "");
    fleet.await_steady("quiet", at_the_floor);
    let state = || {
        let carriers = lab.routers.iter().map(|router| router.sh("cat /sys/class/net/swp*/carrier_changes"));
        (lab.speeds(), carriers.collect::<Vec<_>>(), fleet.total("fail_safes"))
    };
    let refusals = || fleet.controller().metric("lowtide_controller_refused_connections_total").unwrap();
    let before = state();

    for (case, identity, bytes) in [
        ("no certificate", None, 0),
        ("another CA's", Some(identity(&foreign, "r0")), 0),
        ("another node's", Some(identity(&pki, "r1")), 0),
        ("an oversized message", Some(identity(&pki, "r0")), 5 << 20),
    ] {
        let counted = refusals();
        let answer = lab.routers[0].within(|| call_as_r0(&pki, identity, bytes));
        note(format_args!("{case}: {answer}"));
        wait_until("the refusal is counted", 30, || refusals() > counted);
    }
    // Longer than a lease, which would lapse if the real agent had been shut out.
    std::thread::sleep(Duration::from_secs(7));
    assert_eq!(state(), before);
    probes.assert_none_lost_since(started);
}

fn identity(pki: &Path, node: &str) -> Identity {
    let read = |ending| fs::read(pki.join(format!("node-{node}.{ending}"))).unwrap();
    Identity::from_pem(read("crt"), read("key"))
}

/// Sends the lab's controller one message of `bytes`, and returns the error that ends the call.
fn call_as_r0(pki: &Path, identity: Option<Identity>, bytes: usize) -> String {
    let ca = Certificate::from_pem(fs::read(pki.join("ca.crt")).unwrap());
    let tls = ClientTlsConfig::new().domain_name("controller.lowtide.invalid").ca_certificate(ca);
    let tls = identity.into_iter().fold(tls, ClientTlsConfig::identity);
    let call = async {
        let endpoint = Endpoint::from_shared(format!("https://{SERVER}:{FLEET_PORT}"))?.tls_config(tls)?;
        let mut grpc = tonic::client::Grpc::new(endpoint.connect().await?);
        let mut request = tonic::Request::new(tokio_stream::once(vec![0u8; bytes]).chain(tokio_stream::pending()));
        request.metadata_mut().insert_bin("lowtide-node-bin", MetadataValue::from_bytes(b"r0"));
        grpc.ready().await?;
        let codec = tonic_prost::ProstCodec::<Vec<u8>, ()>::default();
        let mut orders = grpc.streaming(request, "/lowtide.Fleet/Follow".parse()?, codec).await?.into_inner();
        while orders.message().await?.is_some() {}
        Ok::<_, Box<dyn std::error::Error>>(())
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let outcome = runtime.block_on(async { tokio::time::timeout(Duration::from_secs(30), call).await });
    outcome.expect("the call is ended").expect_err("the call is refused").to_string()
}
