//! The channel over real TLS on loopback: who is let in, and what is refused.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tempfile::TempDir;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::task::JoinHandle;
use tokio_stream::StreamExt;
use tonic::Streaming;
use tonic::transport::{Certificate, ClientTlsConfig};

use super::pki::Holder;
use super::*;
use crate::model::{BitRate, NodeId, testing};
use crate::protocol::messages::{Order, PortReport, Report};
use crate::protocol::wire;
use crate::protocol::wire::samples::{order, report, routes};

const ODD_NAME: &str = "../Zürich \"1\"/%41";
const NODES: [&str; 3] = ["n0", "n1", ODD_NAME];
const TIMING: Timing = Timing { lease: Duration::from_secs(30) };

/// A listening controller. Its events are reports, and `None` for each refusal.
struct Fixture {
    pki: TempDir,
    address: SocketAddr,
    dispatcher: Arc<Dispatcher>,
    leadership: Leadership,
    events: UnboundedReceiver<Option<(NodeId, Box<Report>)>>,
    server: JoinHandle<()>,
}

impl Fixture {
    fn start() -> Self {
        Self::start_as(Holder::Controller, "127.0.0.1:0".parse().unwrap(), new_pki())
    }

    fn start_as(holder: Holder, address: SocketAddr, pki: TempDir) -> Self {
        let mut network = testing::network(3, &[(0, 1), (1, 2)]);
        network.nodes[2].name = ODD_NAME.into();
        let (reports, events) = unbounded_channel();
        let (refusals, leadership) = (reports.clone(), Leadership::default());
        let on_report = move |node, report| drop(reports.send(Some((node, report))));
        let dispatcher =
            Arc::new(Dispatcher::new(&network, leadership.clone(), on_report, move || drop(refusals.send(None))));
        let (listener, credentials) = (listen(address).unwrap(), Credentials::load(pki.path(), holder).unwrap());
        let (address, served) = (listener.local_addr().unwrap(), dispatcher.clone());
        let server = tokio::spawn(async move { drop(serve(&listener, &credentials, TIMING, served).await) });
        Self { pki, address, dispatcher, leadership, events, server }
    }

    fn credentials(&self, holder: Holder) -> Credentials {
        Credentials::load(self.pki.path(), holder).unwrap()
    }

    async fn dial(&self, tls: ClientTlsConfig, node: &str, report: wire::Report) -> Result<Orders, String> {
        let reports = tokio_stream::once(report).chain(tokio_stream::pending());
        soon(client::dial(self.address, None, tls, node, TIMING, reports)).await.map_err(|error| describe(&*error))
    }

    async fn join(&mut self, node: &str) -> (NodeId, Orders) {
        let orders = self.dial(self.credentials(Holder::Node(node)).client(), node, report().into()).await.unwrap();
        let (id, heard) = soon(self.events.recv()).await.unwrap().unwrap();
        assert_eq!(*heard, report());
        (id, orders)
    }

    /// Returns what the client is told. No report may get through, and a proper agent must still be served.
    async fn refuses(&mut self, tls: ClientTlsConfig, node: &str, report: wire::Report) -> String {
        let told = match self.dial(tls, node, report).await {
            Ok(mut orders) => describe(&soon(orders.message()).await.unwrap_err()),
            Err(error) => error,
        };
        assert_eq!(soon(self.events.recv()).await, Some(None), "the client was told: {told}");
        self.join("n0").await;
        told
    }
}

type Orders = Streaming<wire::Order>;

async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(20), work).await.expect("it took too long")
}

fn new_pki() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    pki::issue(folder.path(), &NODES, 1).unwrap();
    folder
}

async fn next_order(orders: &mut Orders) -> Box<Order> {
    Box::new(soon(orders.message()).await.unwrap().unwrap().try_into().unwrap())
}

#[tokio::test]
async fn reports_and_orders_arrive_whole_under_any_node_name() {
    let mut fixture = Fixture::start();
    for (index, name) in NODES.into_iter().enumerate() {
        let (node, mut orders) = fixture.join(name).await;
        assert_eq!(node.index(), index);
        fixture.dispatcher.send(node, order(1));
        assert_eq!(next_order(&mut orders).await, order(1));
    }
}

#[tokio::test]
async fn no_certificate_is_refused() {
    let mut fixture = Fixture::start();
    let ca = Certificate::from_pem(fs::read(fixture.pki.path().join("ca.crt")).unwrap());
    let anonymous = ClientTlsConfig::new().domain_name(pki::CONTROLLER_NAME).ca_certificate(ca);
    fixture.refuses(anonymous, "n0", report().into()).await;
}

#[tokio::test]
async fn a_certificate_of_another_ca_is_refused() {
    let (mut fixture, foreign) = (Fixture::start(), new_pki());
    fs::copy(fixture.pki.path().join("ca.crt"), foreign.path().join("ca.crt")).unwrap();
    let credentials = Credentials::load(foreign.path(), Holder::Node("n0")).unwrap();
    fixture.refuses(credentials.client(), "n0", report().into()).await;
}

#[tokio::test]
async fn two_cas_can_be_trusted_while_one_replaces_the_other() {
    let (old, new) = (new_pki(), new_pki());
    let both = [&old, &new].map(|folder| fs::read(folder.path().join("ca.crt")).unwrap()).concat();
    [&old, &new].into_iter().for_each(|folder| fs::write(folder.path().join("ca.crt"), &both).unwrap());
    pki::issue(new.path(), &["n9"], 1).unwrap();
    let mut fixture = Fixture::start_as(Holder::Controller, "127.0.0.1:0".parse().unwrap(), old);
    fixture.join("n0").await;
    fixture.pki = new;
    fixture.join("n1").await;
}

#[tokio::test]
async fn a_certificate_speaks_for_its_own_node_only() {
    let mut fixture = Fixture::start();
    let told = fixture.refuses(fixture.credentials(Holder::Node("n1")).client(), "n0", report().into()).await;
    assert!(told.contains("not that of the node n0"), "{told}");
    fixture.refuses(fixture.credentials(Holder::Controller).client(), "n0", report().into()).await;

    pki::issue(fixture.pki.path(), &["retired"], 1).unwrap();
    let told = fixture.refuses(fixture.credentials(Holder::Node("retired")).client(), "retired", report().into()).await;
    assert!(told.contains("no managed node retired"), "{told}");
}

#[tokio::test]
async fn an_agent_obeys_no_certificate_but_its_own_controllers() {
    let pki = new_pki();
    pki::issue(pki.path(), &[pki::CONTROLLER_NAME], 1).unwrap();
    let poser = Fixture::start_as(Holder::Node(pki::CONTROLLER_NAME), "127.0.0.1:0".parse().unwrap(), pki);
    let agent = poser.credentials(Holder::Node("n0"));
    for controller in [poser, Fixture::start()] {
        let error = controller.dial(agent.client(), "n0", report().into()).await.unwrap_err();
        assert!(error.contains("invalid peer certificate"), "{error}");
    }
}

#[tokio::test]
async fn an_oversized_report_is_refused() {
    let mut fixture = Fixture::start();
    let credentials = fixture.credentials(Holder::Node("n1"));
    let pair_rates = vec![(NodeId(0), BitRate(u64::MAX)); wire::MAX_MESSAGE_BYTES / 10];
    let told = fixture.refuses(credentials.client(), "n1", Report { pair_rates, ..report() }.into()).await;
    assert!(told.contains("too large"), "{told}");

    let ports = vec![PortReport::default(); 5000];
    let told = fixture.refuses(credentials.client(), "n1", Report { ports, ..report() }.into()).await;
    assert!(told.contains("5000 ports"), "{told}");
}

#[tokio::test]
async fn an_oversized_order_is_refused() {
    let mut fixture = Fixture::start();
    let (node, mut orders) = fixture.join("n0").await;
    let routes = routes().repeat(wire::MAX_MESSAGE_BYTES / 10);
    fixture.dispatcher.send(node, Box::new(Order { routes, ..*order(1) }));
    assert!(describe(&soon(orders.message()).await.unwrap_err()).contains("too large"));
}

#[tokio::test]
async fn another_version_is_refused_by_both_sides() {
    let mut fixture = Fixture::start();
    let (mut report, mut order) = (wire::Report::from(report()), wire::Order::from(*order(1)));
    (report.version, order.version) = (2, 2);
    let told = fixture.refuses(fixture.credentials(Holder::Node("n1")).client(), "n1", report).await;
    assert!(told.contains("version 2"), "{told}");
    assert!(Order::try_from(order).unwrap_err().contains("version 2"));
}

#[tokio::test]
async fn an_order_made_in_time_does_not_leave_once_the_leadership_has_ended() {
    let mut fixture = Fixture::start();
    let (node, mut orders) = fixture.join("n0").await;
    fixture.dispatcher.send(node, order(1));
    fixture.leadership.end_at(Instant::now());
    assert!(describe(&soon(orders.message()).await.unwrap_err()).contains("no longer leads"));
}

#[tokio::test]
async fn an_agent_that_stops_reading_holds_up_nobody_and_skips_to_the_latest_order() {
    const ROUNDS: u64 = 200;
    let mut fixture = Fixture::start();
    let (stuck, mut stuck_orders) = fixture.join("n0").await;
    let (lively, mut lively_orders) = fixture.join("n1").await;
    for serial in 1..=ROUNDS {
        fixture.dispatcher.send(stuck, Box::new(Order { routes: routes().repeat(2000), ..*order(serial) }));
        fixture.dispatcher.send(lively, order(serial));
        assert_eq!(next_order(&mut lively_orders).await.serial, serial);
    }
    let mut backlog = 0;
    while next_order(&mut stuck_orders).await.serial < ROUNDS {
        backlog += 1;
    }
    assert!(backlog < ROUNDS / 5, "{backlog} orders were queued");
}

#[tokio::test]
async fn an_agent_finds_a_controller_that_has_restarted() {
    let mut fixture = Fixture::start();
    let client = Arc::new(ControllerClient::new("n1", &fixture.address.to_string(), Arc::new(|_| None)));
    let credentials = fixture.credentials(Holder::Node("n1"));
    tokio::spawn(async move { client.run(&credentials, TIMING, |_| client.send(&report())).await });
    for _ in 0..2 {
        assert_eq!(soon(fixture.events.recv()).await, Some(Some((NodeId(1), Box::new(report())))));
        fixture.server.abort();
        fixture.server.await.unwrap_err();
        fixture = Fixture::start_as(Holder::Controller, fixture.address, fixture.pki);
    }
}

#[test]
fn issuing_again_adds_nodes_and_overwrites_nothing() {
    let folder = new_pki();
    let files = |folder: &Path| -> Vec<_> {
        let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (fs::read(&path).unwrap(), path)).collect()
    };
    let before = files(folder.path());
    assert_eq!(before.len(), 2 * (2 + NODES.len()));
    assert_eq!(pki::issue(folder.path(), &["n0", "n9", "n9"], 1).unwrap(), [folder.path().join("node-n9.crt")]);
    let after = files(folder.path());
    assert!(before.iter().all(|file| after.contains(file)));
    for (_, key) in after.iter().filter(|(_, path)| path.extension().unwrap() == "key") {
        assert_eq!(fs::metadata(key).unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_lost_or_foreign_ca_key_issues_nothing() {
    let (folder, foreign) = (new_pki(), new_pki());
    let refusal = || pki::issue(folder.path(), &["n9"], 1).unwrap_err().to_string();
    fs::copy(foreign.path().join("ca.key"), folder.path().join("ca.key")).unwrap();
    assert!(refusal().contains("is not the key of"));
    fs::remove_file(folder.path().join("ca.key")).unwrap();
    assert!(refusal().contains("cannot read"));
    fs::remove_file(folder.path().join("ca.crt")).unwrap();
    assert!(refusal().contains("without its CA"));
    assert!(!folder.path().join("node-n9.key").exists());
}
