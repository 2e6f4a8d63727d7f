//! As much of nf_tables as it takes to look packets up by source and destination prefix.
//!
//! Each table is in the `inet` family and has two sets, `pairs4` and `pairs6`, which every base chain consults.

use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_ACK, NLM_F_APPEND, NLM_F_CREATE};
use nix::errno::Errno;

use super::socket::Request;
use super::wire::{self, Body};
use super::{Netlink, Result, tolerate};

const SUBSYSTEM: u16 = 10 << 8;
const BATCH_BEGIN: u16 = 16;
const BATCH_END: u16 = 17;
const NEWTABLE: u16 = 0;
const GETTABLE: u16 = 1;
const DELTABLE: u16 = 2;
const NEWCHAIN: u16 = 3;
const NEWRULE: u16 = 6;
const GETRULE: u16 = 7;
const NEWSET: u16 = 9;
const NEWSETELEM: u16 = 12;
const GETSETELEM: u16 = 13;
const DELSETELEM: u16 = 14;
const GETGEN: u16 = 16;

const HEADER: [u8; 4] = [libc::NFPROTO_INET as u8, 0, 0, 0];
/// The first attribute of tables, chains, rules, sets and element lists alike.
const A_TABLE: u16 = 1;
const A_CHAIN_NAME: u16 = 3;
const A_CHAIN_HOOK: u16 = 4;
const A_CHAIN_TYPE: u16 = 7;
const A_HOOK_NUMBER: u16 = 1;
const A_HOOK_PRIORITY: u16 = 2;
const A_RULE_CHAIN: u16 = 2;
const A_RULE_EXPRESSIONS: u16 = 4;
const A_SET_NAME: u16 = 2;
const A_SET_FLAGS: u16 = 3;
const A_SET_KEY_TYPE: u16 = 4;
const A_SET_KEY_LEN: u16 = 5;
const A_SET_DATA_TYPE: u16 = 6;
const A_SET_DESC: u16 = 9;
const A_SET_ID: u16 = 10;
const A_SET_EXPR: u16 = 17;
const A_DESC_CONCAT: u16 = 2;
const A_FIELD_LEN: u16 = 1;
const A_ELEMENTS: u16 = 3;
const A_ELEM_KEY: u16 = 1;
const A_ELEM_DATA: u16 = 2;
const A_ELEM_EXPR: u16 = 7;
const A_ELEM_KEY_END: u16 = 10;
const A_DATA_VALUE: u16 = 1;
const A_DATA_VERDICT: u16 = 2;
const A_VERDICT_CODE: u16 = 1;
const A_VERDICT_CHAIN: u16 = 2;
const A_EXPR_NAME: u16 = 1;
const A_EXPR_DATA: u16 = 2;
const A_COUNTER_BYTES: u16 = 1;
const A_COUNTER_PACKETS: u16 = 2;
const A_GEN_ID: u16 = 1;

const SET_INTERVAL: u32 = 0x4;
const SET_MAP: u32 = 0x8;
const SET_CONCAT: u32 = 0x80;
const SET_EXPR: u32 = 0x100;
const DATA_VERDICT: u32 = 0xffff_ff00;
const GOTO: i32 = -4;
const META_MARK: u32 = 3;
const META_NFPROTO: u32 = 15;
const NETWORK_HEADER: u32 = 1;
const VERDICT_REGISTER: u32 = 0;
/// The first of the 32-bit data registers.
const REGISTER: u32 = 8;
/// Just after `mangle`, so that those who overwrite the whole mark there do not erase ours, and before NAT.
const PRIORITY: i32 = -140;
/// An element list is one attribute, which holds 64 KiB.
const ELEMENTS_PER_MESSAGE: usize = 256;

/// A source and a destination prefix of one family.
pub type Pair = (IpNet, IpNet);

#[derive(Clone, Copy, Debug)]
pub enum Hook {
    Prerouting,
    /// Packets whose mark changes here are routed again.
    Output,
    Postrouting,
}

/// What a table's sets do with a packet that matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Go to the element's chain.
    Steer,
    Count,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    pub pair: Pair,
    pub chain: Option<String>,
    pub bytes: u64,
    pub packets: u64,
}

/// Changes to one table that take effect together or not at all.
pub struct Transaction {
    table: &'static str,
    requests: Vec<Request>,
}

#[derive(Debug)]
pub struct Nftables(Netlink);

struct Family {
    ipv6: bool,
    set: &'static str,
    protocol: libc::c_int,
    /// What `nft` calls the address type when it lists the set.
    datatype: u32,
    source_offset: u32,
    length: u32,
}

const FAMILIES: [Family; 2] = [
    Family { ipv6: false, set: "pairs4", protocol: libc::NFPROTO_IPV4, datatype: 7, source_offset: 12, length: 4 },
    Family { ipv6: true, set: "pairs6", protocol: libc::NFPROTO_IPV6, datatype: 8, source_offset: 8, length: 16 },
];

impl Nftables {
    pub fn open() -> Result<Self> {
        Netlink::open(netlink_sys::protocols::NETLINK_NETFILTER).map(Self)
    }

    /// Rises with each change that anyone makes to any table.
    pub fn generation(&mut self) -> Result<u32> {
        let decode = |body: &[u8]| wire::array_at(wire::find(wire::after(body, HEADER.len()), A_GEN_ID)?, 0);
        self.0.get(SUBSYSTEM | GETGEN, &HEADER, decode).map(u32::from_be_bytes)
    }

    pub fn has_table(&mut self, table: &str) -> Result<bool> {
        Ok(tolerate(self.0.get(SUBSYSTEM | GETTABLE, &about(table), |_| Some(())), &[Errno::ENOENT])?.is_some())
    }

    pub fn count_rules(&mut self, table: &str) -> Result<usize> {
        Ok(self.0.dump(SUBSYSTEM | GETRULE, &about(table), |_| Some(()))?.len())
    }

    pub fn elements(&mut self, table: &str) -> Result<Vec<Element>> {
        let mut elements = Vec::new();
        for family in &FAMILIES {
            let request = about(table).text(A_SET_NAME, family.set);
            let lists = self.0.dump(SUBSYSTEM | GETSETELEM, &request, |body| Some(decode_elements(body)))?;
            elements.extend(lists.into_iter().flatten());
        }
        Ok(elements)
    }

    pub fn commit(&mut self, transaction: Transaction) -> Result<()> {
        let mut requests = transaction.requests;
        let Some(last) = requests.last_mut() else { return Ok(()) };
        last.flags |= NLM_F_ACK;
        let marker = |kind| Request { kind, flags: 0, body: Body::with_header(&[0, 0, 0, (SUBSYSTEM >> 8) as u8]) };
        requests.insert(0, marker(BATCH_BEGIN));
        requests.push(marker(BATCH_END));
        self.0.batch(&requests)
    }
}

impl Transaction {
    /// How many rules [`Transaction::add_hook`] makes.
    pub const RULES_PER_HOOK: usize = FAMILIES.len();

    pub fn new(table: &'static str) -> Self {
        Self { table, requests: Vec::new() }
    }

    /// Succeeds whether or not the table is there.
    pub fn delete_table(&mut self) {
        self.push(NEWTABLE, NLM_F_CREATE, about(self.table));
        self.push(DELTABLE, 0, about(self.table));
    }

    /// Adds the table with its two empty sets.
    pub fn add_table(&mut self, purpose: Purpose) {
        self.push(NEWTABLE, NLM_F_CREATE, about(self.table));
        for family in &FAMILIES {
            let field = Body::default().be32(A_FIELD_LEN, family.length);
            let set = about(self.table)
                .text(A_SET_NAME, family.set)
                .be32(A_SET_ID, family.datatype)
                .be32(A_SET_KEY_TYPE, family.datatype << 6 | family.datatype)
                .be32(A_SET_KEY_LEN, 2 * family.length)
                .nest(A_SET_DESC, Body::default().list(A_DESC_CONCAT, [field.clone(), field]));
            let flags = SET_INTERVAL | SET_CONCAT;
            let set = match purpose {
                Purpose::Steer => set.be32(A_SET_FLAGS, flags | SET_MAP).be32(A_SET_DATA_TYPE, DATA_VERDICT),
                Purpose::Count => {
                    set.be32(A_SET_FLAGS, flags | SET_EXPR).nest(A_SET_EXPR, expression("counter", Body::default()))
                }
            };
            self.push(NEWSET, NLM_F_CREATE, set);
        }
    }

    /// Adds a base chain that looks each packet up in the set of its family.
    pub fn add_hook(&mut self, hook: Hook, purpose: Purpose) {
        let (name, kind, number) = match hook {
            Hook::Prerouting => ("prerouting", "filter", libc::NF_INET_PRE_ROUTING),
            Hook::Output => ("output", "route", libc::NF_INET_LOCAL_OUT),
            Hook::Postrouting => ("postrouting", "filter", libc::NF_INET_POST_ROUTING),
        };
        let hook = Body::default().be32(A_HOOK_NUMBER, number as u32).be32(A_HOOK_PRIORITY, PRIORITY as u32);
        let chain = about(self.table).text(A_CHAIN_NAME, name).nest(A_CHAIN_HOOK, hook).text(A_CHAIN_TYPE, kind);
        self.push(NEWCHAIN, NLM_F_CREATE, chain);
        for family in &FAMILIES {
            let words = family.length / 4;
            let expressions = [
                load_meta(META_NFPROTO),
                equals(&[family.protocol as u8]),
                load_header(REGISTER, family.source_offset, family.length),
                load_header(REGISTER + words, family.source_offset + family.length, family.length),
                look_up(family.set, purpose),
            ];
            self.add_rule(name, expressions);
        }
    }

    /// Adds a chain of one rule, which sets the bits of the packet's mark that are in `mask`.
    pub fn add_marking_chain(&mut self, name: &str, mark: u32, mask: u32) {
        self.push(NEWCHAIN, NLM_F_CREATE, about(self.table).text(A_CHAIN_NAME, name));
        self.add_rule(name, [load_meta(META_MARK), and_xor(!mask, mark), store_meta(META_MARK)]);
    }

    /// Each with its chain, in a table that steers.
    pub fn add_elements(&mut self, elements: &[(Pair, Option<String>)]) {
        self.list_elements(NEWSETELEM, NLM_F_CREATE, elements);
    }

    pub fn delete_elements(&mut self, pairs: impl Iterator<Item = Pair>) {
        self.list_elements(DELSETELEM, 0, &pairs.map(|pair| (pair, None)).collect::<Vec<_>>());
    }

    fn list_elements(&mut self, kind: u16, flags: u16, elements: &[(Pair, Option<String>)]) {
        for family in &FAMILIES {
            let members: Vec<_> = elements.iter().filter(|((to, _), _)| to.addr().is_ipv6() == family.ipv6).collect();
            for chunk in members.chunks(ELEMENTS_PER_MESSAGE) {
                let list = chunk.iter().map(|(pair, chain)| encode_element(*pair, chain.as_deref()));
                self.push(kind, flags, about(self.table).text(A_SET_NAME, family.set).list(A_ELEMENTS, list));
            }
        }
    }

    fn add_rule(&mut self, chain: &str, expressions: impl IntoIterator<Item = Body>) {
        let rule = about(self.table).text(A_RULE_CHAIN, chain).list(A_RULE_EXPRESSIONS, expressions);
        self.push(NEWRULE, NLM_F_CREATE | NLM_F_APPEND, rule);
    }

    fn push(&mut self, kind: u16, flags: u16, body: Body) {
        self.requests.push(Request { kind: SUBSYSTEM | kind, flags, body });
    }
}

pub(super) fn decode_elements(body: &[u8]) -> Vec<Element> {
    let list = wire::find(wire::after(body, HEADER.len()), A_ELEMENTS).unwrap_or_default();
    wire::attributes(list).filter_map(|(_, element)| decode_element(element)).collect()
}

fn decode_element(element: &[u8]) -> Option<Element> {
    let path = |kinds: &[u16]| kinds.iter().try_fold(element, |nest, &kind| wire::find(nest, kind));
    let first = path(&[A_ELEM_KEY, A_DATA_VALUE])?;
    let last = path(&[A_ELEM_KEY_END, A_DATA_VALUE]).unwrap_or(first);
    let (first, last) = (first.split_at(first.len() / 2), last.split_at(last.len() / 2));
    let prefix = |first: &[u8], last: &[u8]| {
        let length = first.iter().zip(last).map(|(first, last)| (first ^ last).count_zeros()).sum::<u32>();
        IpNet::new(wire::address(first)?, u8::try_from(length).ok()?).ok()
    };
    let count = |kind| wire::array_at(path(&[A_ELEM_EXPR, A_EXPR_DATA, kind])?, 0).map(u64::from_be_bytes);
    Some(Element {
        pair: (prefix(first.0, last.0)?, prefix(first.1, last.1)?),
        chain: path(&[A_ELEM_DATA, A_DATA_VERDICT, A_VERDICT_CHAIN]).map(wire::text),
        bytes: count(A_COUNTER_BYTES).unwrap_or(0),
        packets: count(A_COUNTER_PACKETS).unwrap_or(0),
    })
}

fn encode_element((from, to): Pair, chain: Option<&str>) -> Body {
    let key = |from: IpAddr, to: IpAddr| value(&[wire::octets(from), wire::octets(to)].concat());
    let element = Body::default()
        .nest(A_ELEM_KEY, key(from.network(), to.network()))
        .nest(A_ELEM_KEY_END, key(from.broadcast(), to.broadcast()));
    let Some(chain) = chain else { return element };
    let verdict = Body::default().be32(A_VERDICT_CODE, GOTO as u32).text(A_VERDICT_CHAIN, chain);
    element.nest(A_ELEM_DATA, Body::default().nest(A_DATA_VERDICT, verdict))
}

fn about(table: &str) -> Body {
    Body::with_header(&HEADER).text(A_TABLE, table)
}

fn value(bytes: &[u8]) -> Body {
    Body::default().bytes(A_DATA_VALUE, bytes)
}

fn expression(name: &str, data: Body) -> Body {
    Body::default().text(A_EXPR_NAME, name).nest(A_EXPR_DATA, data)
}

fn load_meta(key: u32) -> Body {
    let [destination, which] = [1, 2];
    expression("meta", Body::default().be32(destination, REGISTER).be32(which, key))
}

fn store_meta(key: u32) -> Body {
    let [which, source] = [2, 3];
    expression("meta", Body::default().be32(which, key).be32(source, REGISTER))
}

fn load_header(register: u32, offset: u32, length: u32) -> Body {
    let [destination, base, start, size] = [1, 2, 3, 4];
    let data = Body::default().be32(destination, register).be32(base, NETWORK_HEADER);
    expression("payload", data.be32(start, offset).be32(size, length))
}

fn equals(bytes: &[u8]) -> Body {
    let [source, operator, operand] = [1, 2, 3];
    let data = Body::default().be32(source, REGISTER).be32(operator, libc::NFT_CMP_EQ as u32);
    expression("cmp", data.nest(operand, value(bytes)))
}

fn and_xor(and: u32, xor: u32) -> Body {
    let [source, destination, size, mask, flip] = [1, 2, 3, 4, 5];
    let data = Body::default().be32(source, REGISTER).be32(destination, REGISTER).be32(size, 4);
    expression("bitwise", data.nest(mask, value(&and.to_ne_bytes())).nest(flip, value(&xor.to_ne_bytes())))
}

fn look_up(set: &str, purpose: Purpose) -> Body {
    let [name, source, destination] = [1, 2, 3];
    let data = Body::default().text(name, set).be32(source, REGISTER);
    expression("lookup", if purpose == Purpose::Steer { data.be32(destination, VERDICT_REGISTER) } else { data })
}
