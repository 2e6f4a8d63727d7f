//! Makes a tap forget its speed, as most drivers do without carrier.
//!
//! The ethtool ioctl writes all settings back, and would undo a change that the daemon makes at the same moment.
//! Netlink changes the one.

use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_GENERIC;

pub const SPEED_UNKNOWN: u32 = u32::MAX;

const NESTED: u16 = 1 << 15;
const GENL_ID_CTRL: u16 = 16;
const CTRL_CMD_GETFAMILY: u8 = 3;
const LINKMODES_SET: u8 = 5;

pub struct SpeedHider {
    socket: Socket,
    family: u16,
}

impl SpeedHider {
    /// For the calling thread's namespace.
    pub fn open() -> Self {
        let socket = Socket::new(NETLINK_GENERIC).unwrap();
        let reply = ask(&socket, GENL_ID_CTRL, CTRL_CMD_GETFAMILY, &attribute(2, b"ethtool\0"));
        // The family's name comes first, in 12 bytes, and then its number.
        assert_eq!(reply[32..36], attribute(1, &[0; 2])[..4]);
        Self { socket, family: u16::from_ne_bytes([reply[36], reply[37]]) }
    }

    pub fn hide(&self, port: &str) {
        let header = attribute(1 | NESTED, &attribute(2, &[port.as_bytes(), &[0]].concat()));
        // A speed that comes without modes would make the kernel choose the modes by it.
        let no_change_of_modes = attribute(3 | NESTED, &attribute(3 | NESTED, &[]));
        let request = [header, no_change_of_modes, attribute(5, &SPEED_UNKNOWN.to_ne_bytes())];
        // It fails only for a tap that was deleted.
        ask(&self.socket, self.family, LINKMODES_SET, &request.concat());
    }
}

fn ask(socket: &Socket, family: u16, command: u8, attributes: &[u8]) -> Vec<u8> {
    let flags = (libc::NLM_F_REQUEST | if family == GENL_ID_CTRL { 0 } else { libc::NLM_F_ACK }) as u16;
    let length = (20 + attributes.len() as u32).to_ne_bytes();
    let message = [&length[..], &family.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], &[command, 1, 0, 0], attributes];
    socket.send(&message.concat(), 0).unwrap();
    socket.recv_from_full().unwrap().0
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&(4 + value.len() as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}
