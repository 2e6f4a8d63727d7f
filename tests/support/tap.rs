//! A tap device from the side of its hardware: its frames, its carrier, and the link settings that it stores unchecked.
#![allow(unsafe_code)]

use std::fs::File;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Mutex;

use super::hidden_speed::{SPEED_UNKNOWN, SpeedHider};
use super::node::Node;

/// The speeds of a port in Mbit/s, each with the bit of its full-duplex mode.
pub const MODES: [(u32, u32); 3] = [(10, 1 << 1), (100, 1 << 3), (1000, 1 << 5)];
pub const ALL_MODES: u32 = 1 << 1 | 1 << 3 | 1 << 5;

const AUTONEG_AND_TWISTED_PAIR: u32 = 1 << 6 | 1 << 7;
const ETHTOOL_GLINKSETTINGS: u32 = 0x4c;
const ETHTOOL_SLINKSETTINGS: u32 = 0x4d;

pub struct Tap {
    pub name: String,
    /// Never blocks.
    pub frames: File,
    /// Any socket of the tap's namespace serves for ioctls.
    socket: UdpSocket,
    mask_words: i8,
    hider: SpeedHider,
    /// The speed that it was last seen forced to, and the modes that it advertised then.
    forced: Mutex<Option<(u32, u32)>>,
}

/// What the software has asked of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ask {
    Down,
    /// The mode bits that it advertises.
    Negotiate(u32),
    /// Mbit/s.
    Force(u32),
}

/// `struct ethtool_link_settings`, followed by its supported, advertised and peer masks.
#[repr(C)]
struct LinkSettings {
    command: u32,
    speed: u32,
    duplex: u8,
    connector: u8,
    phy_address: u8,
    autoneg: u8,
    mdi: [u8; 3],
    mask_words: i8,
    rest: [u32; 8],
    masks: [u32; 3 * 127],
}

impl Tap {
    /// A copper port that negotiates 10, 100 or 1000 Mbit/s. It is up and has no carrier.
    pub fn new(node: &Node, name: &str) -> Self {
        let (frames, socket) = node.within(|| {
            let frames = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
            (frames.unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap())
        });
        let hider = node.within(SpeedHider::open);
        let mut tap = Self { name: name.to_owned(), frames, socket, mask_words: 0, hider, forced: Mutex::default() };
        let mut request = tap.request();
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as libc::c_short;
        assert!(ioctl(tap.frames.as_raw_fd(), libc::TUNSETIFF as _, &mut request), "cannot make the tap {name}");
        tap.set_carrier(false);

        // The first answer holds only the size of the masks, negated.
        tap.mask_words = -tap.settings().unwrap().mask_words;
        tap.edit(|settings, words| {
            settings.autoneg = 1;
            settings.masks[0] = ALL_MODES | AUTONEG_AND_TWISTED_PAIR;
            settings.masks[words] = settings.masks[0];
        });
        // The long queue rides out a relay that is kept waiting for a core.
        node.sh(&format!("ip link set {name} txqueuelen 10000 up"));
        tap
    }

    pub fn ask(&self) -> Ask {
        let mut request = self.request();
        let known = ioctl(self.socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &mut request);
        // SAFETY: the union is zeroed, and any bits are valid flags.
        let up = known && i32::from(unsafe { request.ifr_ifru.ifru_flags }) & libc::IFF_UP != 0;
        let Some(settings) = self.settings() else { return Ask::Down };
        let modes = settings.masks[self.mask_words as usize] & ALL_MODES;
        let mut forced = self.forced.lock().unwrap();
        *forced = match settings.speed {
            _ if settings.autoneg != 0 => None,
            // A speed that was hidden before it was seen is still told by its modes.
            SPEED_UNKNOWN => forced.filter(|it| it.1 == modes).or(fastest(modes).map(|speed| (speed, modes))),
            speed => Some((speed, modes)),
        };
        if up { forced.map_or(Ask::Negotiate(modes), |(speed, _)| Ask::Force(speed)) } else { Ask::Down }
    }

    pub fn hide_speed(&self) {
        self.hider.hide(&self.name);
    }

    /// Shows the outcome of training to `ethtool`.
    pub fn show_trained(&self, speed: u32, peer_modes: u32) {
        self.edit(|settings, words| {
            (settings.speed, settings.duplex) = (speed, 1);
            settings.masks[2 * words] = peer_modes;
        });
    }

    pub fn set_carrier(&self, on: bool) {
        ioctl(self.frames.as_raw_fd(), libc::TUNSETCARRIER as _, &mut libc::c_int::from(on));
    }

    fn edit(&self, change: impl FnOnce(&mut LinkSettings, usize)) {
        if let Some(mut settings) = self.settings() {
            change(&mut settings, self.mask_words as usize);
            settings.command = ETHTOOL_SLINKSETTINGS;
            self.ethtool(&mut settings);
        }
    }

    fn settings(&self) -> Option<LinkSettings> {
        // SAFETY: it holds only integers.
        let zeroed = unsafe { std::mem::zeroed() };
        let mut settings = LinkSettings { command: ETHTOOL_GLINKSETTINGS, mask_words: self.mask_words, ..zeroed };
        self.ethtool(&mut settings).then_some(settings)
    }

    fn ethtool(&self, settings: &mut LinkSettings) -> bool {
        let mut request = self.request();
        request.ifr_ifru.ifru_data = std::ptr::from_mut(settings).cast();
        ioctl(self.socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request)
    }

    fn request(&self) -> libc::ifreq {
        // SAFETY: it holds only integers and a raw pointer.
        let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
        request.ifr_name.iter_mut().zip(self.name.bytes()).for_each(|(slot, byte)| *slot = byte as libc::c_char);
        request
    }
}

pub fn fastest(modes: u32) -> Option<u32> {
    MODES.iter().rev().find(|(_, bit)| modes & bit != 0).map(|&(speed, _)| speed)
}

/// Gives this thread a core whenever it wants one, as hardware has.
pub fn raise_priority() {
    // SAFETY: the one pointer is to a live value. On Linux, 0 means the calling thread.
    unsafe {
        let mut lowest: libc::sched_param = std::mem::zeroed();
        lowest.sched_priority = 1;
        if libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &lowest) != 0 {
            libc::setpriority(libc::PRIO_PROCESS, 0, -20);
        }
    }
}

fn ioctl<T>(descriptor: RawFd, request: libc::Ioctl, argument: &mut T) -> bool {
    // SAFETY: each caller above passes the type that its request reads and writes.
    unsafe { libc::ioctl(descriptor, request, std::ptr::from_mut(argument)) == 0 }
}
