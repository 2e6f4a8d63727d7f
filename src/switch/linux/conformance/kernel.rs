//! The kernel between a netlink socket and a modelled driver, after `net/ethtool/` and `net/core/rtnetlink.c`.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use netlink_packet_core::{NLM_F_DUMP, NLMSG_DONE, NLMSG_ERROR};
use nix::errno::Errno;

use super::hardware::{Cable, Ksettings, Mask, Nic};
use crate::switch::linux::netlink::Transport;
use crate::switch::linux::netlink::wire::{self, Body, Message};

const GENL_ID_CTRL: u16 = 16;
const ETHTOOL: u16 = 21;
const FEC_BITS: [(&str, u32); 3] = [("None", 49), ("RS", 50), ("BASER", 51)];
const FLAG: &str = "link-down-on-close";

type Answer = Result<Option<Body>, Errno>;

/// A socket on the box at one end of a cable.
#[derive(Debug)]
pub struct Socket {
    cable: Arc<Mutex<Cable>>,
    side: usize,
    is_generic: bool,
    replies: VecDeque<Vec<u8>>,
}

impl Socket {
    pub fn new(cable: &Arc<Mutex<Cable>>, side: usize, is_generic: bool) -> Box<Self> {
        Box::new(Self { cable: Arc::clone(cable), side, is_generic, replies: VecDeque::new() })
    }
}

impl Transport for Socket {
    fn send(&mut self, datagram: &[u8]) -> Result<(), Errno> {
        for request in wire::messages(datagram) {
            let serve = if self.is_generic { generic } else { route };
            let answer = self.cable.lock().unwrap().change(self.side, |nic| serve(nic, request));
            let mut reply = Vec::new();
            if let Ok(Some(body)) = &answer {
                wire::frame(&mut reply, request.kind, 0, request.sequence, body);
            }
            let end = if request.flags & NLM_F_DUMP == NLM_F_DUMP { NLMSG_DONE } else { NLMSG_ERROR };
            let code = answer.err().map_or(0, |errno| -(errno as i32));
            wire::frame(&mut reply, end, 0, request.sequence, &code.to_ne_bytes());
            self.replies.push_back(reply);
        }
        Ok(())
    }

    fn receive(&mut self, buffer: &mut Vec<u8>, _flags: libc::c_int) -> Result<(), Errno> {
        *buffer = self.replies.pop_front().ok_or(Errno::EAGAIN)?;
        Ok(())
    }
}

/// The box has its one port, and no addresses, routes or neighbours.
fn route(nic: &mut Nic, request: Message) -> Answer {
    let name = wire::find(wire::after(request.body, 16), libc::IFLA_IFNAME).map(wire::text);
    match request.kind {
        libc::RTM_GETLINK if name.is_none() => Ok(nic.present.then(|| link(nic))),
        libc::RTM_GETLINK if nic.present && name.as_ref() == Some(&nic.name) => Ok(Some(link(nic))),
        libc::RTM_SETLINK if nic.present && wire::u32_at(request.body, 4) == Some(nic.index) => {
            nic.admin_up = wire::u32_at(request.body, 8).unwrap() & libc::IFF_UP as u32 != 0;
            Ok(None)
        }
        libc::RTM_GETLINK | libc::RTM_SETLINK => Err(Errno::ENODEV),
        _ if request.flags & NLM_F_DUMP == NLM_F_DUMP => Ok(None),
        _ => Err(Errno::EOPNOTSUPP),
    }
}

fn link(nic: &Nic) -> Body {
    let carrier = if nic.has_carrier() { libc::IFF_LOWER_UP | libc::IFF_RUNNING } else { 0 };
    let flags = (carrier | if nic.admin_up { libc::IFF_UP } else { 0 }) as u32;
    let header =
        [&[0; 2][..], &libc::ARPHRD_ETHER.to_ne_bytes(), &nic.index.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 4]];
    let mut statistics = [0; 24];
    (statistics[1], statistics[3]) = nic.sent;
    Body::with_header(&header.concat())
        .text(libc::IFLA_IFNAME, &nic.name)
        .bytes(libc::IFLA_STATS64, statistics.map(u64::to_ne_bytes).as_flattened())
        .u32(libc::IFLA_CARRIER_CHANGES, nic.carrier_changes)
        .bytes(libc::IFLA_PERM_ADDRESS, &[2, 0, 0, 0, 0, 1])
}

/// The numbers are those of `linux/ethtool_netlink.h`, apart from the backend's constants so as to check them.
fn generic(nic: &mut Nic, request: Message) -> Answer {
    let (reply, attributes) = (Body::with_header(&[0; 4]), wire::after(request.body, 4));
    if request.kind == GENL_ID_CTRL {
        return Ok(Some(reply.bytes(1, &ETHTOOL.to_ne_bytes())));
    }
    if !nic.present || wire::find(attributes, 1).and_then(|header| wire::find_u32(header, 1)) != Some(nic.index) {
        return Err(Errno::ENODEV);
    }
    let driver = nic.driver;
    match (request.body[0], &driver.fec) {
        (4, _) => {
            let shown = (driver.get)(nic);
            let reply = reply
                .u8(2, shown.autoneg.into())
                .nest(3, bitset(&shown.advertising, Some(&shown.supported)))
                .u32(5, shown.speed.unwrap_or(u32::MAX))
                .u8(6, shown.full_duplex.map_or(0xff, u8::from));
            Ok(Some(if shown.lanes > 0 { reply.u32(9, shown.lanes) } else { reply }))
        }
        (5, _) => set_link_modes(nic, attributes),
        (13, _) if driver.has_link_down_on_close => {
            let set = nic.settings.link_down_on_close.then_some(FLAG).into_iter().collect();
            Ok(Some(reply.nest(2, bitset(&set, Some(&["legacy-rx", FLAG].into())))))
        }
        (14, _) if driver.has_link_down_on_close => {
            let mut flags = nic.settings.link_down_on_close.then_some(FLAG).into_iter().collect();
            update(&mut flags, wire::find(attributes, 2), &[FLAG].into())?;
            nic.settings.link_down_on_close = flags.contains(FLAG);
            Ok(None)
        }
        (29, Some(fec)) => {
            let mut modes = (fec.get)(nic);
            let auto = modes.remove("Auto");
            let active = FEC_BITS.iter().find(|it| it.0 == nic.settings.fec).map_or(50, |it| it.1);
            Ok(Some(reply.nest(2, bitset(&modes, None)).u8(3, auto.into()).u32(4, active)))
        }
        (30, Some(fec)) => {
            let (before, mut asked) = ((fec.get)(nic), (fec.get)(nic));
            update(&mut asked, wire::find(attributes, 2), &FEC_BITS.map(|it| it.0).into())?;
            asked.remove("Auto");
            asked.extend((wire::find_u8(attributes, 3) == Some(1)).then_some("Auto"));
            match asked {
                _ if asked == before => Ok(None),
                _ if asked.is_empty() => Err(Errno::EINVAL),
                _ => (fec.set)(nic, &asked).map(|()| None),
            }
        }
        (34, _) if driver.has_module_power => {
            Ok(Some(reply.u8(2, 1 + u8::from(nic.settings.module_auto)).u8(3, 2 - u8::from(nic.module.low_power))))
        }
        (35, _) if driver.has_module_power => {
            nic.settings.module_auto = wire::find_u8(attributes, 2) == Some(2);
            Ok(None)
        }
        _ => Err(Errno::EOPNOTSUPP),
    }
}

/// `ethnl_set_linkmodes`: the request edits what the driver shows, and the driver gets the whole if anything differs.
fn set_link_modes(nic: &mut Nic, attributes: &[u8]) -> Answer {
    let shown = (nic.driver.get)(nic);
    let autoneg = wire::find_u8(attributes, 2).map_or(shown.autoneg, |it| it != 0);
    let lanes = wire::find_u32(attributes, 9);
    if lanes.is_some() && !autoneg && !nic.driver.has_lanes {
        return Err(Errno::EOPNOTSUPP);
    }
    let mut asked = Ksettings {
        autoneg,
        speed: wire::find_u32(attributes, 5).or(shown.speed),
        full_duplex: wire::find_u8(attributes, 6).map(|it| it == 1).or(shown.full_duplex),
        lanes: lanes.unwrap_or(if autoneg { shown.lanes } else { 0 }),
        ..shown.clone()
    };
    update(&mut asked.advertising, wire::find(attributes, 3), &(&nic.capable | &shown.supported))?;
    if asked == shown { Ok(None) } else { (nic.driver.set)(nic, &asked).map(|()| None) }
}

/// `ethnl_put_bitset`: with a mask, a set bit outside it is not shown.
fn bitset(set: &Mask, mask: Option<&Mask>) -> Body {
    let bit = |name: &&str| {
        let bit = Body::default().text(2, name);
        if mask.is_some() && set.contains(name) { bit.bytes(3, &[]) } else { bit }
    };
    let head = if mask.is_some() { Body::default() } else { Body::default().bytes(1, &[]) };
    head.list(3, mask.unwrap_or(set).iter().map(bit))
}

/// `ethnl_update_bitset32_verbose`.
fn update(set: &mut Mask, bitset: Option<&[u8]>, names: &Mask) -> Result<(), Errno> {
    let Some(bitset) = bitset else { return Ok(()) };
    let has_mask = wire::find(bitset, 1).is_none();
    set.retain(|_| has_mask);
    for (_, bit) in wire::attributes(wire::find(bitset, 3).ok_or(Errno::EINVAL)?) {
        let name = wire::find(bit, 2).and_then(|name| names.get(&*wire::text(name))).ok_or(Errno::EOPNOTSUPP)?;
        set.remove(name);
        set.extend((!has_mask || wire::find(bit, 3).is_some()).then_some(name));
    }
    Ok(())
}
