//! Netlink's framing: messages and attributes, read in place and built by appending.
//!
//! Readers stop at the first byte that makes no sense and pass over what they do not know, so that one attribute from
//! a newer kernel never costs the whole message.

use std::net::IpAddr;

use netlink_packet_core::{NLA_F_NESTED, NLA_TYPE_MASK};

const MESSAGE_HEADER: usize = 16;
const ATTRIBUTE_HEADER: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub kind: u16,
    pub flags: u16,
    pub sequence: u32,
    /// The socket whose request caused an event.
    pub sender: u32,
    pub body: &'a [u8],
}

/// A message body, or the inside of a nest.
#[derive(Clone, Debug, Default)]
pub struct Body(Vec<u8>);

pub fn messages(mut bytes: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let length = usize::try_from(u32_at(bytes, 0)?).ok()?;
        let message = Message {
            kind: u16_at(bytes, 4)?,
            flags: u16_at(bytes, 6)?,
            sequence: u32_at(bytes, 8)?,
            sender: u32_at(bytes, 12)?,
            body: bytes.get(MESSAGE_HEADER..length)?,
        };
        bytes = after(bytes, length);
        Some(message)
    })
}

/// Each attribute's kind and value.
pub fn attributes(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let length = usize::from(u16_at(bytes, 0)?);
        let attribute = (u16_at(bytes, 2)? & NLA_TYPE_MASK, bytes.get(ATTRIBUTE_HEADER..length)?);
        bytes = after(bytes, length);
        Some(attribute)
    })
}

pub fn find(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(bytes).find(|&(found, _)| found == kind).map(|(_, value)| value)
}

/// What follows `length` bytes and their padding; empty if there are fewer.
pub fn after(bytes: &[u8], length: usize) -> &[u8] {
    length.checked_next_multiple_of(4).and_then(|start| bytes.get(start..)).unwrap_or_default()
}

pub fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

pub fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    array_at(bytes, offset).map(u16::from_ne_bytes)
}

pub fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    array_at(bytes, offset).map(u32::from_ne_bytes)
}

pub fn u64_at(bytes: &[u8], offset: usize) -> Option<u64> {
    array_at(bytes, offset).map(u64::from_ne_bytes)
}

pub fn find_u8(bytes: &[u8], kind: u16) -> Option<u8> {
    find(bytes, kind)?.first().copied()
}

pub fn find_u32(bytes: &[u8], kind: u16) -> Option<u32> {
    u32_at(find(bytes, kind)?, 0)
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}

/// The length tells the family.
pub fn address(bytes: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(bytes).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

/// Appends one message to a datagram.
pub fn frame(datagram: &mut Vec<u8>, kind: u16, flags: u16, sequence: u32, body: &[u8]) {
    datagram.extend(((MESSAGE_HEADER + body.len()) as u32).to_ne_bytes());
    datagram.extend(kind.to_ne_bytes());
    datagram.extend(flags.to_ne_bytes());
    datagram.extend(sequence.to_ne_bytes());
    datagram.extend([0; 4]);
    datagram.extend(body);
    datagram.resize(datagram.len().next_multiple_of(4), 0);
}

impl Body {
    /// Starts with the fixed header of the message's family.
    pub fn with_header(header: &[u8]) -> Self {
        Self(header.to_vec())
    }

    /// A value must be shorter than 64 KiB.
    pub fn bytes(mut self, kind: u16, value: &[u8]) -> Self {
        debug_assert!(ATTRIBUTE_HEADER + value.len() <= usize::from(u16::MAX));
        self.0.extend(((ATTRIBUTE_HEADER + value.len()) as u16).to_ne_bytes());
        self.0.extend(kind.to_ne_bytes());
        self.0.extend(value);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    pub fn u8(self, kind: u16, value: u8) -> Self {
        self.bytes(kind, &[value])
    }

    pub fn u32(self, kind: u16, value: u32) -> Self {
        self.bytes(kind, &value.to_ne_bytes())
    }

    pub fn be32(self, kind: u16, value: u32) -> Self {
        self.bytes(kind, &value.to_be_bytes())
    }

    pub fn text(self, kind: u16, value: &str) -> Self {
        self.bytes(kind, &[value.as_bytes(), &[0]].concat())
    }

    pub fn nest(self, kind: u16, inside: Self) -> Self {
        self.bytes(kind | NLA_F_NESTED, &inside.0)
    }

    /// A nest of nests, each of kind 1, as lists are in ethtool and nf_tables.
    pub fn list(self, kind: u16, items: impl IntoIterator<Item = Self>) -> Self {
        self.nest(kind, items.into_iter().fold(Self::default(), |list, item| list.nest(1, item)))
    }
}

impl std::ops::Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}
