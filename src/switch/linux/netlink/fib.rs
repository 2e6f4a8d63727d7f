//! Routes, policy rules and nexthop objects over rtnetlink.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_core::{Emitable, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{RouteAttribute, RouteFlags, RouteMessage, RouteScope, RouteType, RouteVia};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use nix::errno::Errno;

use super::addresses::is_link_local;
use super::wire::{self, Body};
use super::{Netlink, Result, tolerate};

pub const MAIN_TABLE: u32 = 254;
pub const LOCAL_TABLE: u32 = 255;

const HEADER: usize = 12;
const RTA_VIA: u16 = 18;
const RTA_NH_ID: u16 = 30;
const RTNH_F_DEAD: u8 = 1;
const RTM_F_OFFLOAD: u32 = 0x4000;
const RTM_F_TRAP: u32 = 0x8000;
const RTM_F_OFFLOAD_FAILED: u32 = 0x2000_0000;
const FRA_PRIORITY: u16 = 6;
const FRA_FWMARK: u16 = 10;
const FRA_TABLE: u16 = 15;
const FRA_FWMASK: u16 = 16;
const FRA_PROTOCOL: u16 = 21;
const RTM_GETNEXTHOP: u16 = 106;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;

/// What tells one route from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub table: u32,
    pub prefix: IpNet,
    pub metric: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NextHop {
    pub index: u32,
    pub gateway: Option<IpAddr>,
}

/// What a route of ours does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Forward(NextHop),
    /// Go on with the next rule, as if this table had no route.
    Throw,
}

/// What a switch chip's driver has made of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offload {
    No,
    /// The chip has it, and hands its packets to the kernel.
    Trapped,
    Offloaded,
    Failed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelRoute {
    pub slot: Slot,
    pub protocol: u8,
    /// One of `RTN_*`.
    pub kind: u8,
    pub offload: Offload,
    /// Those that are alive; none for a black hole.
    pub hops: Vec<NextHop>,
    /// Its nexthop object. Under `nexthop_compat_mode=0` the kernel then leaves `hops` out.
    pub object: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NextHopObject {
    pub id: u32,
    pub hop: Option<NextHop>,
    /// The objects in it, if it is a group.
    pub members: Vec<u32>,
}

/// A rule that looks up a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    pub ipv6: bool,
    pub priority: u32,
    pub table: u32,
    /// A firewall mark and its mask.
    pub mark: Option<(u32, u32)>,
    pub protocol: u8,
}

impl KernelRoute {
    pub fn is_unicast(&self) -> bool {
        self.kind == libc::RTN_UNICAST
    }

    pub fn discards(&self) -> bool {
        matches!(self.kind, libc::RTN_BLACKHOLE | libc::RTN_UNREACHABLE | libc::RTN_PROHIBIT)
    }

    /// Whether only its nexthop object says where it leads.
    pub fn lacks_hops(&self) -> bool {
        self.is_unicast() && self.hops.is_empty() && self.object.is_some()
    }

    pub fn gateway_interfaces(&self) -> impl Iterator<Item = u32> {
        self.hops.iter().filter(|hop| hop.gateway.is_some()).map(|hop| hop.index)
    }

    pub fn action(&self) -> Option<Action> {
        match self.hops[..] {
            [hop] => Some(Action::Forward(hop)),
            _ => (self.kind == libc::RTN_THROW).then_some(Action::Throw),
        }
    }
}

/// Streams the routes of every table, each with the message that it came in.
pub fn visit_routes(
    netlink: &mut Netlink,
    protocol: Option<u8>,
    mut each: impl FnMut(KernelRoute, &[u8]),
) -> Result<()> {
    let mut filter = RouteMessage::default();
    filter.header.protocol = protocol.unwrap_or(0).into();
    netlink.visit(libc::RTM_GETROUTE, &emit(&filter), |body| {
        if let Some(route) = decode_route(body).filter(|route| protocol.is_none_or(|it| it == route.protocol)) {
            each(route, body);
        }
    })
}

pub fn routes_of(netlink: &mut Netlink, protocol: u8) -> Result<Vec<KernelRoute>> {
    let mut routes = Vec::new();
    visit_routes(netlink, Some(protocol), |route, _| routes.push(route))?;
    Ok(routes)
}

/// The route that an unmarked packet from this box to `address` takes.
pub fn lookup(netlink: &mut Netlink, address: IpAddr) -> Result<KernelRoute> {
    let mut request = towards(address.into());
    request.header.flags = RouteFlags::FibMatch;
    netlink.get(libc::RTM_GETROUTE, &emit(&request), decode_route)
}

/// Without `replace` it fails if the slot is taken, so that no one else's route is overwritten.
pub fn put_route(netlink: &mut Netlink, slot: Slot, action: Action, protocol: u8, replace: bool) -> Result<()> {
    let mut request = route_message(slot, protocol);
    request.header.kind = RouteType::Throw;
    if let Action::Forward(hop) = action {
        request.header.kind = RouteType::Unicast;
        request.attributes.push(RouteAttribute::Oif(hop.index));
    }
    if let Action::Forward(NextHop { gateway: Some(gateway), .. }) = action {
        // The ends of an unnumbered link share no subnet.
        request.header.flags.set(RouteFlags::Onlink, !is_link_local(gateway));
        request.attributes.push(match (slot.prefix, gateway) {
            (IpNet::V4(_), IpAddr::V6(gateway)) => RouteAttribute::Via(RouteVia::Inet6(gateway)),
            _ => RouteAttribute::Gateway(gateway.into()),
        });
    }
    let flags = NLM_F_CREATE | if replace { NLM_F_REPLACE } else { NLM_F_EXCL };
    netlink.change(libc::RTM_NEWROUTE, flags, &emit(&request))
}

pub fn delete_route(netlink: &mut Netlink, slot: Slot, protocol: u8) -> Result<()> {
    let mut request = route_message(slot, protocol);
    request.header.scope = RouteScope::NoWhere;
    tolerate(netlink.change(libc::RTM_DELROUTE, 0, &emit(&request)), &[Errno::ESRCH, Errno::ENOENT]).map(drop)
}

/// Turns a dumped route into the request that adds it again.
pub fn replay_request(body: &[u8]) -> Option<Vec<u8>> {
    let mut header: [u8; HEADER] = wire::array_at(body, 0)?;
    let flags = wire::u32_at(body, 8)? & RouteFlags::Onlink.bits();
    header[8..].copy_from_slice(&flags.to_ne_bytes());
    let lasting = wire::attributes(wire::after(body, HEADER)).filter(|&(kind, _)| kind != libc::RTA_CACHEINFO);
    Some(lasting.fold(Body::with_header(&header), |request, (kind, value)| request.bytes(kind, value)).to_vec())
}

/// Sends a [`replay_request`], and says whether the route was missing.
pub fn replay(netlink: &mut Netlink, request: &[u8]) -> Result<bool> {
    Ok(tolerate(netlink.change(libc::RTM_NEWROUTE, NLM_F_CREATE, request), &[Errno::EEXIST])?.is_some())
}

pub fn next_hop_objects(netlink: &mut Netlink) -> Result<Vec<NextHopObject>> {
    let objects = netlink.dump(RTM_GETNEXTHOP, &[0; 8], decode_object);
    Ok(tolerate(objects, &[Errno::EOPNOTSUPP])?.unwrap_or_default())
}

/// The next hops of one nexthop object, or of the group that it is.
pub fn next_hops_of(netlink: &mut Netlink, id: u32) -> Result<Vec<NextHop>> {
    let mut get = |id| netlink.get(RTM_GETNEXTHOP, &Body::with_header(&[0; 8]).u32(NHA_ID, id), decode_object);
    let object = get(id)?;
    let members: Result<Vec<_>> = object.members.iter().map(|&member| Ok(get(member)?.hop)).collect();
    Ok(members?.into_iter().flatten().chain(object.hop).collect())
}

pub fn rules_of(netlink: &mut Netlink, protocol: u8) -> Result<Vec<Rule>> {
    let ours = |body: &[u8]| decode_rule(body).filter(|rule| rule.protocol == protocol);
    Ok(tolerate(netlink.dump(libc::RTM_GETRULE, &[0; HEADER], ours), &[Errno::EOPNOTSUPP])?.unwrap_or_default())
}

pub fn add_rule(netlink: &mut Netlink, rule: Rule) -> Result<()> {
    netlink.change(libc::RTM_NEWRULE, NLM_F_CREATE | NLM_F_EXCL, &emit(&rule_message(rule)))
}

pub fn delete_rule(netlink: &mut Netlink, rule: Rule) -> Result<()> {
    tolerate(netlink.change(libc::RTM_DELRULE, 0, &emit(&rule_message(rule))), &[Errno::ENOENT]).map(drop)
}

/// The prefix that covers a whole family.
fn everything(ipv6: bool) -> IpNet {
    IpNet::new_assert(if ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() }, 0)
}

pub fn decode_route(body: &[u8]) -> Option<KernelRoute> {
    let [family, length, _, _, table, protocol, _, kind] = wire::array_at(body, 0)?;
    let flags = wire::u32_at(body, 8)?;
    if flags & RouteFlags::Cloned.bits() != 0 {
        return None;
    }
    let attributes = wire::after(body, HEADER);
    let whole_family = everything(is_ipv6(family)?).addr();
    let destination = wire::find(attributes, libc::RTA_DST).map_or(Some(whole_family), wire::address)?;
    let slot = Slot {
        table: wire::find_u32(attributes, libc::RTA_TABLE).unwrap_or(table.into()),
        prefix: IpNet::new(destination, length).ok()?,
        metric: wire::find_u32(attributes, libc::RTA_PRIORITY).unwrap_or(0),
    };
    let hops = match (wire::find(attributes, libc::RTA_MULTIPATH), wire::find_u32(attributes, libc::RTA_OIF)) {
        _ if kind != libc::RTN_UNICAST => Vec::new(),
        (Some(paths), _) => decode_paths(paths),
        (None, Some(index)) if flags & u32::from(RTNH_F_DEAD) == 0 => {
            vec![NextHop { index, gateway: gateway(attributes) }]
        }
        _ => Vec::new(),
    };
    let states =
        [(RTM_F_OFFLOAD_FAILED, Offload::Failed), (RTM_F_OFFLOAD, Offload::Offloaded), (RTM_F_TRAP, Offload::Trapped)];
    let offload = states.into_iter().find(|(flag, _)| flags & flag != 0).map_or(Offload::No, |(_, state)| state);
    Some(KernelRoute { slot, protocol, kind, offload, hops, object: wire::find_u32(attributes, RTA_NH_ID) })
}

pub fn decode_rule(body: &[u8]) -> Option<Rule> {
    let [family, _, _, _, table] = wire::array_at(body, 0)?;
    let number = |kind| wire::find_u32(wire::after(body, HEADER), kind);
    Some(Rule {
        ipv6: is_ipv6(family)?,
        priority: number(FRA_PRIORITY).unwrap_or(0),
        table: number(FRA_TABLE).unwrap_or(table.into()),
        mark: number(FRA_FWMARK).zip(number(FRA_FWMASK)),
        protocol: wire::find_u8(wire::after(body, HEADER), FRA_PROTOCOL)?,
    })
}

pub(super) fn decode_object(body: &[u8]) -> Option<NextHopObject> {
    let attributes = wire::after(body, 8);
    let gateway = wire::find(attributes, NHA_GATEWAY).and_then(wire::address);
    let group = wire::find(attributes, NHA_GROUP).unwrap_or_default();
    Some(NextHopObject {
        id: wire::find_u32(attributes, NHA_ID)?,
        hop: wire::find_u32(attributes, NHA_OIF).map(|index| NextHop { index, gateway }),
        members: group.chunks(8).filter_map(|member| wire::u32_at(member, 0)).collect(),
    })
}

/// Reads a run of `struct rtnexthop`.
fn decode_paths(mut paths: &[u8]) -> Vec<NextHop> {
    let mut hops = Vec::new();
    while let Some(length) = wire::u16_at(paths, 0).map(usize::from)
        && let Some(attributes) = paths.get(8..length)
        && let Some(([flags], index)) = wire::array_at(paths, 2).zip(wire::u32_at(paths, 4))
    {
        if flags & RTNH_F_DEAD == 0 {
            hops.push(NextHop { index, gateway: gateway(attributes) });
        }
        paths = wire::after(paths, length);
    }
    hops
}

fn gateway(attributes: &[u8]) -> Option<IpAddr> {
    let other_family = || wire::find(attributes, RTA_VIA)?.get(2..);
    wire::find(attributes, libc::RTA_GATEWAY).or_else(other_family).and_then(wire::address)
}

/// `None` for a family that is not IP.
fn is_ipv6(family: u8) -> Option<bool> {
    match i32::from(family) {
        libc::AF_INET => Some(false),
        libc::AF_INET6 => Some(true),
        _ => None,
    }
}

fn family(ipv6: bool) -> AddressFamily {
    if ipv6 { AddressFamily::Inet6 } else { AddressFamily::Inet }
}

fn towards(prefix: IpNet) -> RouteMessage {
    let mut message = RouteMessage::default();
    message.header.address_family = family(prefix.addr().is_ipv6());
    message.header.destination_prefix_length = prefix.prefix_len();
    message.attributes.push(RouteAttribute::Destination(prefix.network().into()));
    message
}

fn route_message(slot: Slot, protocol: u8) -> RouteMessage {
    let mut message = towards(slot.prefix);
    message.header.protocol = protocol.into();
    message.attributes.extend([RouteAttribute::Table(slot.table), RouteAttribute::Priority(slot.metric)]);
    message
}

fn rule_message(rule: Rule) -> RuleMessage {
    let mut message = RuleMessage::default();
    message.header.family = family(rule.ipv6);
    message.header.action = RuleAction::ToTable;
    message.attributes = vec![
        RuleAttribute::Priority(rule.priority),
        RuleAttribute::Table(rule.table),
        RuleAttribute::Protocol(rule.protocol.into()),
    ];
    if let Some((mark, mask)) = rule.mark {
        message.attributes.extend([RuleAttribute::FwMark(mark), RuleAttribute::FwMask(mask)]);
    }
    message
}

fn emit(message: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; message.buffer_len()];
    message.emit(&mut bytes);
    bytes
}
