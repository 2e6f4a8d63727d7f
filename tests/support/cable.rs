//! Cables: each is two taps and a relay that plays their PHYs.
//!
//! It negotiates from what the ends advertise, takes carrier and speed from both while it retrains, and drops what
//! exceeds the rate, with preambles and gaps counted. It adds no delay.

use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};

use super::node::Node;
use super::tap::{ALL_MODES, Ask, Tap, fastest};
use super::worker::Worker;

/// How long carrier is lost at each change.
pub const RETRAIN: Duration = Duration::from_millis(1100);

const PHY_POLL: Duration = Duration::from_millis(25);
/// How much traffic may be ahead of the rate. It is long so that a busy machine's bursts are not taken for overload.
const BUFFER: Duration = Duration::from_millis(250);
/// Preamble, checksum and gap.
const FRAME_OVERHEAD: u64 = 24;
const FRAMES_PER_TURN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Cut,
    /// It keeps its carrier, and drops every frame.
    Silent,
    /// Both ports accept any speed, and train at the top one.
    IgnoresSpeed,
    /// No carrier comes at this many Mbit/s, or fewer.
    NeverTrainsUpTo(u32),
}

/// What a cable has dropped for exceeding its rate.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overflow {
    pub bytes: u64,
    pub last: Option<Instant>,
}

pub struct Cable {
    taps: [Tap; 2],
    phy: Mutex<Phy>,
}

/// Runs a set of cables until it is dropped.
pub struct Relay {
    _workers: [Worker; 2],
}

#[derive(Default)]
struct Phy {
    fault: Option<Fault>,
    /// In place of [`RETRAIN`].
    retrain: Option<Duration>,
    /// What the present training started from.
    asked: Option<([Ask; 2], bool)>,
    training_since: Option<Instant>,
    speed: Option<u32>,
    /// For each direction, when all that was let through would have left the wire.
    busy_until: [Option<Instant>; 2],
    overflow: Overflow,
}

impl Cable {
    pub fn new(one: (&Node, &str), other: (&Node, &str)) -> Arc<Self> {
        Arc::new(Self { taps: [one, other].map(|(node, name)| Tap::new(node, name)), phy: Mutex::default() })
    }

    /// In Mbit/s; `None` without carrier.
    pub fn speed(&self) -> Option<u32> {
        self.phy().speed
    }

    /// Whether an end is admin-down.
    pub fn is_asleep(&self) -> bool {
        self.phy().asked.is_some_and(|(asks, _)| asks.contains(&Ask::Down))
    }

    pub fn overflow(&self) -> Overflow {
        self.phy().overflow
    }

    /// A cut and silence act at once, the others at the next training.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.phy().fault = fault;
    }

    pub fn set_retrain(&self, retrain: Duration) {
        self.phy().retrain = Some(retrain);
    }

    fn phy(&self) -> MutexGuard<'_, Phy> {
        self.phy.lock().unwrap()
    }

    /// Holds no lock across an ioctl, which may wait for the kernel while frames must keep moving.
    fn train(&self) {
        let asks = self.taps.each_ref().map(Tap::ask);
        let mut phy = self.phy();
        let asked = Some((asks, phy.fault == Some(Fault::Cut)));
        let retrain = phy.retrain.unwrap_or(RETRAIN);
        if phy.asked != asked {
            (phy.asked, phy.speed, phy.training_since) = (asked, None, Some(Instant::now()));
            drop(phy);
            self.taps.iter().for_each(Tap::hide_speed);
            self.taps.iter().for_each(|tap| tap.set_carrier(false));
        } else if phy.training_since.take_if(|since| since.elapsed() >= retrain).is_some() {
            let Some(speed) = negotiate(asks, phy.fault) else { return };
            drop(phy);
            for (tap, peer) in self.taps.iter().zip(asks.into_iter().rev()) {
                tap.show_trained(speed, if let Ask::Negotiate(modes) = peer { modes } else { 0 });
            }
            self.phy().speed = Some(speed);
            self.taps.iter().for_each(|tap| tap.set_carrier(true));
        }
    }

    fn copy(&self, side: usize, frame: &mut [u8]) {
        for _ in 0..FRAMES_PER_TURN {
            let Ok(length) = (&self.taps[side].frames).read(frame) else { return };
            if self.phy().admit(side, length) {
                // The far port may just have been shut down.
                let _ = (&self.taps[1 - side].frames).write(&frame[..length]);
            }
        }
    }
}

impl Phy {
    fn admit(&mut self, side: usize, bytes: usize) -> bool {
        let Some(megabits) = self.speed.filter(|_| self.fault != Some(Fault::Silent)) else { return false };
        let now = Instant::now();
        let start = self.busy_until[side].map_or(now, |until| until.max(now));
        if start > now + BUFFER {
            self.overflow = Overflow { bytes: self.overflow.bytes + bytes as u64, last: Some(now) };
            return false;
        }
        let on_wire = bytes as u64 + FRAME_OVERHEAD;
        self.busy_until[side] = Some(start + Duration::from_nanos(on_wire * 8000 / u64::from(megabits)));
        true
    }
}

impl Relay {
    pub fn start(cables: &[Arc<Cable>]) -> Self {
        let (trained, copied) = (cables.to_vec(), cables.to_vec());
        let phys = Worker::repeat(move || {
            trained.iter().for_each(|cable| cable.train());
            std::thread::sleep(PHY_POLL);
        });
        let mut frame = vec![0; 1 << 16];
        let frames = Worker::repeat(move || {
            let taps = copied.iter().flat_map(|cable| &cable.taps);
            let mut waits: Vec<_> = taps.map(|tap| PollFd::new(tap.frames.as_fd(), PollFlags::POLLIN)).collect();
            let _ = poll(&mut waits, 100u8);
            for (index, events) in waits.iter().map(|wait| wait.revents().unwrap_or(PollFlags::empty())).enumerate() {
                if events.contains(PollFlags::POLLIN) {
                    copied[index / 2].copy(index % 2, &mut frame);
                } else if !events.is_empty() {
                    // The tap was deleted, and poll no longer waits.
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
        });
        Self { _workers: [phys, frames] }
    }
}

fn negotiate(asks: [Ask; 2], fault: Option<Fault>) -> Option<u32> {
    let speed = match asks {
        [Ask::Down, _] | [_, Ask::Down] => None,
        _ if fault == Some(Fault::IgnoresSpeed) => fastest(ALL_MODES),
        [Ask::Negotiate(one), Ask::Negotiate(other)] => fastest(one & other),
        [Ask::Force(one), Ask::Force(other)] if one == other => Some(one),
        // Forcing one end strands the other.
        _ => None,
    };
    speed.filter(|&speed| match fault {
        Some(Fault::Cut) => false,
        Some(Fault::NeverTrainsUpTo(limit)) => speed > limit,
        _ => true,
    })
}
