//! Traffic between the lab's hosts: numbered probes that show loss, and load that moves the counters.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};

use super::node::Node;
use super::worker::Worker;

/// Between two probes of one flow, and so the finest loss that they are sure to see.
pub const PROBE_INTERVAL: Duration = Duration::from_millis(50);

const PROBE_PORT: u16 = 7000;
const LOAD_PORT: u16 = 7001;
const LOAD_TICK: Duration = Duration::from_millis(20);
const LOAD_PAYLOAD: usize = 1400;
/// Those of UDP, IPv4 and Ethernet.
const HEADERS: usize = 42;
/// A probe that is later than this counts as lost.
const PATIENCE: Duration = Duration::from_secs(2);
/// Traffic stops by itself, should a test hang.
const LIFETIME: Duration = Duration::from_secs(4 * 3600);

/// An address, and the node that has it.
pub type Endpoint<'a> = (&'a Node, IpAddr);

/// One flow from each endpoint to each of its family on another node.
pub struct Probes {
    ledger: Arc<Mutex<Ledger>>,
    _worker: Worker,
}

#[derive(Clone, Debug, Default)]
pub struct Loss {
    pub sent: usize,
    pub lost: usize,
    /// The longest run of lost probes in one flow.
    pub longest_gap: Duration,
    /// When the last lost probe was sent.
    pub last: Option<Instant>,
    /// For each flow that lost any: how many, and between which times of day.
    pub flows: Vec<String>,
}

/// UDP at set rates between IPv4 endpoints, which go by their position.
pub struct Load {
    rates: Arc<Mutex<BTreeMap<(usize, usize), f64>>>,
    _worker: Worker,
}

struct Ledger {
    flows: Vec<(IpAddr, IpAddr)>,
    /// When each round was sent, and which of its probes have arrived.
    rounds: Vec<(Instant, Vec<bool>)>,
}

impl Probes {
    pub fn start(endpoints: &[Endpoint]) -> Self {
        let sockets: Vec<_> = endpoints.iter().map(|&endpoint| bind(endpoint, PROBE_PORT, 4 << 20)).collect();
        let mut flows = Vec::new();
        for (sender, &(node, from)) in endpoints.iter().enumerate() {
            let others =
                endpoints.iter().filter(|&&(other, to)| other.pid() != node.pid() && to.is_ipv6() == from.is_ipv6());
            flows.extend(others.map(|&(_, to)| (sender, from, to)));
        }
        let ledger = Ledger { flows: flows.iter().map(|&(_, from, to)| (from, to)).collect(), rounds: Vec::new() };
        let ledger = Arc::new(Mutex::new(ledger));
        let (shared, started) = (Arc::clone(&ledger), Instant::now());
        let worker = Worker::repeat(move || {
            let began = Instant::now();
            let mut ledger = shared.lock().unwrap();
            sockets.iter().for_each(|socket| ledger.receive(socket));
            if started.elapsed() < LIFETIME {
                let round = ledger.rounds.len() as u32;
                ledger.rounds.push((began, vec![false; flows.len()]));
                for (&(sender, _, to), flow) in flows.iter().zip(0u32..) {
                    // A probe that cannot be sent is a lost one.
                    let _ =
                        sockets[sender].send_to([round, flow].map(u32::to_be_bytes).as_flattened(), (to, PROBE_PORT));
                }
            }
            drop(ledger);
            // A round that took long leaves as much time to others, whom its priority would starve.
            let took = began.elapsed().min(PROBE_INTERVAL);
            std::thread::sleep((PROBE_INTERVAL - took).max(took));
        });
        Self { ledger, _worker: worker }
    }

    /// Whether every probe of the last second has arrived, those of the newest rounds apart.
    pub fn all_arrive(&self) -> bool {
        let ledger = self.ledger.lock().unwrap();
        let recent = ledger.rounds.iter().rev().skip(2).take(20);
        recent.filter(|(_, arrived)| !arrived.contains(&false)).count() == 20
    }

    /// Waits until the probes that were sent since `start` have had their time to arrive, and counts them.
    pub fn loss_since(&self, start: Instant) -> Loss {
        let end = Instant::now();
        loop {
            std::thread::sleep(PROBE_INTERVAL);
            let loss = self.ledger.lock().unwrap().loss(start, end);
            if loss.lost == 0 || end.elapsed() > PATIENCE {
                assert!(loss.sent > 0, "no probe was sent");
                return loss;
            }
        }
    }

    #[track_caller]
    pub fn assert_none_lost_since(&self, start: Instant) -> Loss {
        let loss = self.loss_since(start);
        assert!(loss.lost == 0, "{loss}\n{}", loss.flows.join("\n"));
        loss
    }
}

impl Ledger {
    fn receive(&mut self, socket: &UdpSocket) {
        let mut probe = [[0; 4]; 2];
        while socket.recv(probe.as_flattened_mut()).is_ok() {
            let [round, flow] = probe.map(|field| u32::from_be_bytes(field) as usize);
            self.rounds[round].1[flow] = true;
        }
    }

    fn loss(&self, start: Instant, end: Instant) -> Loss {
        let rounds: Vec<_> = self.rounds.iter().filter(|(sent, _)| (start..end).contains(sent)).collect();
        let mut loss = Loss { sent: rounds.len() * self.flows.len(), ..Loss::default() };
        for (flow, (from, to)) in self.flows.iter().enumerate() {
            let runs = rounds.chunk_by(|one, next| one.1[flow] == next.1[flow]).filter(|run| !run[0].1[flow]);
            let gaps: Vec<_> = runs.map(|run| (run[0].0, run[run.len() - 1].0, run.len())).collect();
            let (Some(&(first, _, _)), Some(&(_, last, _))) = (gaps.first(), gaps.last()) else { continue };
            let lost: usize = gaps.iter().map(|&(_, _, count)| count).sum();
            loss.lost += lost;
            loss.last = loss.last.max(Some(last));
            let longest = gaps.iter().map(|&(first, last, _)| last - first + PROBE_INTERVAL).max();
            loss.longest_gap = loss.longest_gap.max(longest.unwrap_or_default());
            loss.flows.push(format!("{from} to {to}: {lost} from {} to {}", time_of_day(first), time_of_day(last)));
        }
        loss
    }
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lost, sent, longest_gap, flows, .. } = self;
        write!(f, "{lost} of {sent} probes lost, in {} flows; longest gap {longest_gap:.2?}", flows.len())
    }
}

impl Load {
    pub fn start(endpoints: &[Endpoint]) -> Self {
        Self::with_payload(endpoints, LOAD_PAYLOAD)
    }

    /// Its rates leave out checksums, preambles and gaps, as byte counters do.
    pub fn with_payload(endpoints: &[Endpoint], bytes: usize) -> Self {
        let (payload, frame_bits) = (vec![0; bytes], (bytes + HEADERS) as f64 * 8.0);
        // Nobody reads them: a full socket drops what arrives, where a closed port would answer it.
        let sockets: Vec<_> = endpoints.iter().map(|&endpoint| bind(endpoint, LOAD_PORT, 0)).collect();
        let addresses: Vec<_> = endpoints.iter().map(|&(_, address)| address).collect();
        let rates = Arc::new(Mutex::new(BTreeMap::<(usize, usize), f64>::new()));
        let (shared, started) = (Arc::clone(&rates), Instant::now());
        let (mut owed, mut last) = (BTreeMap::<_, f64>::new(), started);
        let worker = Worker::repeat(move || {
            std::thread::sleep(LOAD_TICK);
            // After a stall it does not catch up, which would be a surge.
            let span = std::mem::replace(&mut last, Instant::now()).elapsed().min(5 * LOAD_TICK);
            let rates = shared.lock().unwrap().clone();
            for ((from, to), megabits) in rates.into_iter().filter(|_| started.elapsed() < LIFETIME) {
                let frames = owed.entry((from, to)).or_default();
                *frames += megabits * 1e6 * span.as_secs_f64() / frame_bits;
                for _ in 0..*frames as u32 {
                    let _ = sockets[from].send_to(&payload, (addresses[to], LOAD_PORT));
                }
                *frames = frames.fract();
            }
        });
        Self { rates, _worker: worker }
    }

    pub fn set(&self, from: usize, to: usize, megabits: f64) {
        self.rates.lock().unwrap().insert((from, to), megabits);
    }

    pub fn stop(&self) {
        self.rates.lock().unwrap().clear();
    }
}

/// In UTC, as the daemons' logs have it.
pub fn time_of_day(instant: Instant) -> String {
    (jiff::Timestamp::now() - instant.elapsed()).strftime("%H:%M:%S%.3f").to_string()
}

fn bind((node, address): Endpoint, port: u16, receive_buffer: usize) -> UdpSocket {
    let socket = node.within(|| UdpSocket::bind((address, port))).unwrap();
    socket.set_nonblocking(true).unwrap();
    setsockopt(&socket, sockopt::RcvBufForce, &receive_buffer).unwrap();
    setsockopt(&socket, sockopt::SndBufForce, &(4 << 20)).unwrap();
    socket
}
