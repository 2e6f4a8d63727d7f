//! Traffic control on a port's way out: the `clsact` qdisc, and filters that send packets out of another port.

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};

use super::wire::{self, Body};
use super::{Netlink, Result};

pub const CLSACT: &str = "clsact";

const HEADER: usize = 20;
const CLSACT_HANDLE: u32 = 0xffff_0000;
/// Shared by `clsact` and `ingress`, so a port has only one of them.
const TC_H_CLSACT: u32 = 0xffff_fff1;
const TCA_BPF_ACT: u16 = 1;
const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TCA_BPF_FLAGS_GEN: u16 = 9;
const TCA_CLS_FLAGS_SKIP_HW: u32 = 1;
const TCA_ACT_KIND: u16 = 1;
const TCA_ACT_OPTIONS: u16 = 2;
const TCA_MIRRED_PARMS: u16 = 2;
const TC_ACT_STOLEN: u32 = 4;
const TCA_EGRESS_REDIR: u32 = 1;

#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Direction {
    Ingress = 0xffff_fff2,
    Egress = 0xffff_fff3,
}

/// Each priority in use is also listed by itself, with a handle of zero.
#[derive(Clone, Copy)]
pub struct Filter {
    pub priority: u16,
    pub handle: u32,
    pub is_bpf: bool,
}

/// The kind of the qdisc that has the place of `clsact`, if any has.
pub fn qdisc(netlink: &mut Netlink, index: u32) -> Result<Option<String>> {
    let decode = |body: &[u8]| {
        let is_wanted = wire::u32_at(body, 4)? == index && wire::u32_at(body, 12)? == TC_H_CLSACT;
        wire::find(wire::after(body, HEADER), libc::TCA_KIND).filter(|_| is_wanted).map(wire::text)
    };
    Ok(netlink.dump(libc::RTM_GETQDISC, &[0; HEADER], decode)?.pop())
}

pub fn add_clsact(netlink: &mut Netlink, index: u32) -> Result<()> {
    netlink.change(libc::RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, &clsact(index))
}

pub fn delete_clsact(netlink: &mut Netlink, index: u32) -> Result<()> {
    netlink.change(libc::RTM_DELQDISC, 0, &clsact(index))
}

pub fn list(netlink: &mut Netlink, index: u32, direction: Direction) -> Result<Vec<Filter>> {
    let decode = |body: &[u8]| {
        let is_bpf = wire::find(wire::after(body, HEADER), libc::TCA_KIND).is_some_and(|it| wire::text(it) == "bpf");
        Some(Filter { priority: (wire::u32_at(body, 16)? >> 16) as u16, handle: wire::u32_at(body, 8)?, is_bpf })
    };
    netlink.dump(libc::RTM_GETTFILTER, &header(index, 0, direction as u32, 0), decode)
}

/// Sends what a classic BPF program matches out of `target`. A filter that exists is replaced in its place, and a new
/// one comes before the others of its priority.
pub fn set_redirect(netlink: &mut Netlink, index: u32, filter: Filter, program: &[[u8; 8]], target: u32) -> Result<()> {
    let parameters = [0, 0, TC_ACT_STOLEN, 0, 0, TCA_EGRESS_REDIR, target].map(u32::to_ne_bytes);
    let mirred = Body::default().bytes(TCA_MIRRED_PARMS, parameters.as_flattened());
    let options = Body::default()
        .bytes(TCA_BPF_OPS_LEN, &(program.len() as u16).to_ne_bytes())
        .bytes(TCA_BPF_OPS, program.as_flattened())
        .u32(TCA_BPF_FLAGS_GEN, TCA_CLS_FLAGS_SKIP_HW)
        .list(TCA_BPF_ACT, [Body::default().text(TCA_ACT_KIND, "mirred").nest(TCA_ACT_OPTIONS, mirred)]);
    let request = redirect(index, filter).nest(libc::TCA_OPTIONS, options);
    netlink.change(libc::RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_REPLACE, &request)
}

pub fn delete_redirect(netlink: &mut Netlink, index: u32, filter: Filter) -> Result<()> {
    netlink.change(libc::RTM_DELTFILTER, 0, &redirect(index, filter))
}

fn clsact(index: u32) -> Body {
    header(index, CLSACT_HANDLE, TC_H_CLSACT, 0).text(libc::TCA_KIND, CLSACT)
}

fn redirect(index: u32, filter: Filter) -> Body {
    let info = u32::from(filter.priority) << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
    header(index, filter.handle, Direction::Egress as u32, info).text(libc::TCA_KIND, "bpf")
}

fn header(index: u32, handle: u32, parent: u32, info: u32) -> Body {
    Body::with_header([0, index, handle, parent, info].map(u32::to_ne_bytes).as_flattened())
}
