//! A blocking netlink socket: requests, dumps, batches, and the kernel's reasons for refusing them.

use std::fmt;
use std::io;

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_ACK_TLVS, NLM_F_CAPPED, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR,
};
use netlink_sys::Socket;
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};
use nix::sys::time::TimeVal;

use super::wire::{self, Message};

/// The kernel fills no datagram of a dump beyond this.
pub const DATAGRAM: usize = 32 * 1024;
const REPLY_TIMEOUT_SECONDS: u8 = 10;
const DUMP_ATTEMPTS: usize = 5;
const NLMSGERR_ATTR_MSG: u16 = 1;

pub type Result<T> = std::result::Result<T, KernelError>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct KernelError {
    pub errno: Errno,
    /// The kernel's own words, where it has any.
    detail: Option<String>,
}

#[derive(Debug)]
pub struct Netlink {
    transport: Box<dyn Transport>,
    id: u32,
    sequence: u32,
    buffer: Vec<u8>,
}

/// What carries the messages: the kernel's socket, or a model of a driver.
pub trait Transport: Send + fmt::Debug {
    fn send(&mut self, datagram: &[u8]) -> std::result::Result<(), Errno>;

    /// Fills the buffer with one datagram, within its capacity.
    fn receive(&mut self, buffer: &mut Vec<u8>, flags: libc::c_int) -> std::result::Result<(), Errno>;
}

/// One message of a batch.
pub struct Request {
    pub kind: u16,
    pub flags: u16,
    pub body: wire::Body,
}

impl Netlink {
    pub fn open(protocol: isize) -> Result<Self> {
        let mut socket = Socket::new(protocol)?;
        let id = socket.bind_auto()?.port_number();
        setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::new(REPLY_TIMEOUT_SECONDS.into(), 0))?;
        // Old kernels lack these, and then give terser errors and unfiltered dumps.
        let _ = socket.set_cap_ack(true);
        let _ = socket.set_ext_ack(true);
        let _ = socket.set_netlink_get_strict_chk(true);
        Ok(Self::over(Box::new(socket), id))
    }

    pub fn over(transport: Box<dyn Transport>, id: u32) -> Self {
        Self { transport, id, sequence: 0, buffer: Vec::with_capacity(DATAGRAM) }
    }

    pub fn route() -> Result<Self> {
        Self::open(netlink_sys::protocols::NETLINK_ROUTE)
    }

    /// What events that this socket caused carry as their sender.
    pub fn id(&self) -> u32 {
        self.id
    }

    pub fn change(&mut self, kind: u16, flags: u16, body: &[u8]) -> Result<()> {
        self.exchange(kind, flags | NLM_F_ACK, body, &mut |_| ())
    }

    /// Asks for one thing.
    pub fn get<T>(&mut self, kind: u16, body: &[u8], decode: impl Fn(&[u8]) -> Option<T>) -> Result<T> {
        let mut found = None;
        self.exchange(kind, NLM_F_ACK, body, &mut |reply| found = decode(reply.body))?;
        found.ok_or(Errno::EBADMSG.into())
    }

    /// Streams a dump, in constant memory.
    pub fn visit(&mut self, kind: u16, body: &[u8], mut each: impl FnMut(&[u8])) -> Result<()> {
        self.exchange(kind, NLM_F_DUMP, body, &mut |reply| each(reply.body))
    }

    /// Collects a dump, and starts again if the kernel says that its subject changed meanwhile.
    pub fn dump<T>(&mut self, kind: u16, body: &[u8], decode: impl Fn(&[u8]) -> Option<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..DUMP_ATTEMPTS {
            let mut interrupted = false;
            items.clear();
            self.exchange(kind, NLM_F_DUMP, body, &mut |reply| {
                interrupted |= reply.flags & NLM_F_DUMP_INTR != 0;
                items.extend(decode(reply.body));
            })?;
            if !interrupted {
                break;
            }
        }
        Ok(items)
    }

    /// Sends the requests in one datagram. Exactly one of them must ask for an acknowledgement.
    pub fn batch(&mut self, requests: &[Request]) -> Result<()> {
        let mut datagram = Vec::new();
        self.sequence = self.sequence.wrapping_add(1);
        for request in requests {
            wire::frame(&mut datagram, request.kind, request.flags | NLM_F_REQUEST, self.sequence, &request.body);
        }
        self.converse(&datagram, &mut |_| ())
    }

    fn exchange(&mut self, kind: u16, flags: u16, body: &[u8], each: &mut dyn FnMut(Message)) -> Result<()> {
        let mut datagram = Vec::new();
        self.sequence = self.sequence.wrapping_add(1);
        wire::frame(&mut datagram, kind, flags | NLM_F_REQUEST, self.sequence, body);
        self.converse(&datagram, each)
    }

    fn converse(&mut self, datagram: &[u8], each: &mut dyn FnMut(Message)) -> Result<()> {
        self.transport.send(datagram)?;
        let result = self.replies(each);
        if result.is_err() {
            // Further errors of a batch, or the rest of a dump, would get in the way of the next request.
            while matches!(self.receive(libc::MSG_DONTWAIT), Ok(()) | Err(Errno::ENOBUFS | Errno::EMSGSIZE)) {}
        }
        result
    }

    fn replies(&mut self, each: &mut dyn FnMut(Message)) -> Result<()> {
        loop {
            match self.receive(0) {
                Err(Errno::EINTR) => continue,
                Err(Errno::EAGAIN) => return Err(Errno::ETIMEDOUT.into()),
                other => other?,
            }
            for message in wire::messages(&self.buffer).filter(|message| message.sequence == self.sequence) {
                match message.kind {
                    NLMSG_DONE | NLMSG_ERROR => return verdict(message),
                    _ => each(message),
                }
            }
        }
    }

    fn receive(&mut self, flags: libc::c_int) -> std::result::Result<(), Errno> {
        self.transport.receive(&mut self.buffer, flags)
    }
}

impl Transport for Socket {
    fn send(&mut self, datagram: &[u8]) -> std::result::Result<(), Errno> {
        if datagram.len() > DATAGRAM {
            // Where this is not allowed, the send fails if it has to.
            let _ = setsockopt(self, sockopt::SndBufForce, &datagram.len());
        }
        Socket::send(self, datagram, 0).map(drop).map_err(errno)
    }

    fn receive(&mut self, buffer: &mut Vec<u8>, flags: libc::c_int) -> std::result::Result<(), Errno> {
        buffer.clear();
        let length = self.recv(buffer, flags | libc::MSG_TRUNC).map_err(errno)?;
        if length > buffer.len() { Err(Errno::EMSGSIZE) } else { Ok(()) }
    }
}

/// Reads an acknowledgement, an error or the end of a dump.
pub(super) fn verdict(message: Message) -> Result<()> {
    let code = wire::array_at(message.body, 0).map(i32::from_ne_bytes).ok_or(Errno::EBADMSG)?;
    if code >= 0 {
        return Ok(());
    }
    let echoed = match message.kind {
        NLMSG_DONE => 0,
        _ if message.flags & NLM_F_CAPPED != 0 => 16,
        _ => wire::u32_at(message.body, 4).unwrap_or(0) as usize,
    };
    let notes = wire::after(wire::after(message.body, 4), echoed);
    let detail = wire::find(notes, NLMSGERR_ATTR_MSG).filter(|_| message.flags & NLM_F_ACK_TLVS != 0).map(wire::text);
    Err(KernelError { errno: Errno::from_raw(code.saturating_neg()), detail })
}

/// Takes these errors as an answer: `None`.
pub fn tolerate<T>(result: Result<T>, harmless: &[Errno]) -> Result<Option<T>> {
    match result {
        Err(error) if harmless.contains(&error.errno) => Ok(None),
        other => other.map(Some),
    }
}

fn errno(error: io::Error) -> Errno {
    error.raw_os_error().map_or(Errno::EIO, Errno::from_raw)
}

impl fmt::Display for KernelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.detail {
            Some(detail) => write!(f, "{detail} ({})", self.errno.desc()),
            None if self.errno == Errno::EPERM => write!(f, "{} (CAP_NET_ADMIN is needed)", self.errno.desc()),
            None => f.write_str(self.errno.desc()),
        }
    }
}

impl From<Errno> for KernelError {
    fn from(errno: Errno) -> Self {
        Self { errno, detail: None }
    }
}

impl From<io::Error> for KernelError {
    fn from(error: io::Error) -> Self {
        errno(error).into()
    }
}
