//! Reads bgpd's sessions with direct neighbours, and drains them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use nix::sys::socket::SockaddrStorage;
use serde::Deserialize;

use super::config::{self, Line};
use super::route_maps::{DIRECTIONS, DrainMap, MOST_PREPENDS, Policy};
use super::vrf::{self, Vrfs};
use super::vty::Vty;
use crate::protocol::messages::Drain;

/// The families that route over a link, as JSON and the configuration name them.
const FAMILIES: [(&str, &str); 2] = [("ipv4Unicast", "ipv4 unicast"), ("ipv6Unicast", "ipv6 unicast")];
/// How long a neighbour that sends no End-of-RIB gets for its first routes.
const FIRST_ROUTES_MS: u64 = 5000;

#[derive(Debug, Default)]
pub struct BgpState {
    pub sessions: Vec<Session>,
}

#[derive(Debug)]
pub struct Session {
    /// `None` for a neighbour that is not on a link.
    pub interface: Option<String>,
    pub is_up: bool,
    pub costed_out: bool,
    /// This router's, towards an external neighbour.
    pub asn: Option<u32>,
    pub undrainable: Option<String>,
    /// Whether its whole router is in graceful shutdown.
    pub no_transit: bool,
    pub neighbour: String,
    vrf: String,
    shown: Neighbour,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Neighbour {
    bgp_state: String,
    bgp_timer_up_msec: u64,
    local_as: u32,
    nbr_external_link: bool,
    peer_group: Option<String>,
    /// Present for one that came by `bgp listen range`.
    peer_subnet_range_group: Option<String>,
    graceful_restart_info: Restart,
    address_family_info: BTreeMap<String, Family>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Restart {
    end_of_rib_recv: BTreeMap<String, bool>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Family {
    inbound_ebgp_requires_policy: Option<String>,
    outbound_ebgp_requires_policy: Option<String>,
}

/// The parts of bgpd's configuration that bear on a drain in one VRF.
struct Policies<'a> {
    vrf: &'a str,
    router: Option<&'a str>,
    /// By neighbour or group, family and direction.
    attached: BTreeMap<(&'a str, &'a str, &'a str), &'a str>,
    /// The lines of each route-map, by its name.
    maps: BTreeMap<&'a str, Vec<Line<'a>>>,
}

/// `earlier` places a neighbour whose interface has lost its address while it is down.
pub fn read(vty: &mut Vty, config: &str, vrfs: &Vrfs, earlier: &BgpState) -> Result<BgpState, String> {
    let mut sessions = Vec::new();
    for vrf in &vrfs.names {
        sessions.extend(read_vrf(vty, config, vrf, vrfs, earlier)?);
    }
    Ok(BgpState { sessions })
}

fn read_vrf(vty: &mut Vty, config: &str, vrf: &str, vrfs: &Vrfs, earlier: &BgpState) -> Result<Vec<Session>, String> {
    let shown: BTreeMap<String, Neighbour> = vty.json(&format!("{} neighbors", vrf::show("bgp", vrf)))?;
    let mut subnets = if shown.keys().any(|name| name.parse::<IpAddr>().is_ok()) { subnets()? } else { Vec::new() };
    subnets.retain(|(name, _)| vrfs.of(name) == vrf);
    let policies = Policies::parse(config, vrf);
    let under_router: Vec<_> =
        config::lines(config).filter(|it| it.is_under_router("bgp", vrf)).map(|it| it.text).collect();
    let no_transit = config::lines(config).any(|line| {
        line.text == "bgp graceful-shutdown" && (line.section == line.text || line.is_under_router("bgp", vrf))
    });
    let session = |(neighbour, shown): (String, Neighbour)| {
        let setting = |of: &str, keyword: &str| {
            let start = format!("neighbor {of} {keyword}");
            under_router.iter().find_map(|line| Some(line.strip_prefix(&start)?.trim()))
        };
        let interface = match neighbour.parse::<IpAddr>() {
            Err(_) => Some(neighbour.clone()),
            Ok(address) => (setting(&neighbour, "interface ").map(String::from))
                .or_else(|| subnets.iter().find(|(_, net)| net.contains(&address)).map(|(name, _)| name.clone()))
                .or_else(|| {
                    earlier.sessions.iter().find(|it| it.neighbour == neighbour && it.vrf == vrf)?.interface.clone()
                }),
        };
        let families = || FAMILIES.iter().filter(|(key, _)| shown.address_family_info.contains_key(*key));
        let has_routes = shown.bgp_timer_up_msec >= FIRST_ROUTES_MS
            || families().all(|(key, _)| shown.graceful_restart_info.end_of_rib_recv.contains_key(*key));
        let shuns = |family| DIRECTIONS.iter().any(|way| policies.shuns(policies.of(&neighbour, &shown, family, way)));
        let is_shut = |name: &String| setting(name, "graceful-shutdown").is_some();
        Session {
            interface: interface.filter(|_| families().next().is_some()),
            is_up: shown.bgp_state == "Established" && has_routes,
            costed_out: is_shut(&neighbour) || shown.peer_group.iter().any(is_shut) || families().any(|it| shuns(it.1)),
            asn: shown.nbr_external_link.then_some(shown.local_as),
            undrainable: (shown.peer_subnet_range_group.as_ref())
                .map(|_| format!("the BGP neighbour {neighbour} is dynamic, and can have no route-map of its own")),
            no_transit,
            neighbour,
            vrf: vrf.to_owned(),
            shown,
        }
    };
    Ok(shown.into_iter().map(session).collect())
}

/// The lines to configure, in batches that are entered in order.
#[derive(Debug, Default)]
pub struct Changes<'a> {
    pub define: Vec<String>,
    /// For each session that is not as it should be.
    pub attach: Vec<(&'a Session, Vec<String>)>,
    /// Maps of ours that nothing uses.
    pub remove: Vec<String>,
}

pub fn changes<'a>(state: &'a BgpState, config: &str, drain_of: impl Fn(&str) -> Drain) -> Changes<'a> {
    let (mut policies, mut changes) = (Policies::parse(config, config::DEFAULT_VRF), Changes::default());
    let mut needed = BTreeSet::new();
    for session in state.sessions.iter().filter(|session| session.undrainable.is_none()) {
        if policies.vrf != session.vrf {
            policies = Policies::parse(config, &session.vrf);
        }
        let Some(router) = policies.router else { continue };
        let (neighbour, mut lines) = (session.neighbour.as_str(), Vec::new());
        let drain = session.interface.as_deref().map_or(Drain::Off, &drain_of);
        for ((key, family), direction) in FAMILIES.into_iter().flat_map(|it| DIRECTIONS.map(|way| (it, way))) {
            let attached =
                policies.attached.get(&(neighbour, family, direction)).and_then(|it| DrainMap::from_name(it));
            let policy = policies.of(neighbour, &session.shown, family, direction);
            // Where no route passes now, a map of ours would let all of them through.
            let passes_routes = session.shown.address_family_info.get(key).is_some_and(|shown| match policy.map() {
                Some(map) => policies.maps.contains_key(map),
                None if attached.is_some_and(|ours| ours.policy != policy) => false,
                None if direction == "in" => shown.inbound_ebgp_requires_policy.is_none(),
                None => shown.outbound_ebgp_requires_policy.is_none(),
            });
            let wanted = match drain {
                Drain::Full if passes_routes => Some(DrainMap { direction, prepends: None, policy }),
                Drain::ExtraCost(extra @ 1..) if passes_routes && direction == "in" && session.asn.is_some() => {
                    Some(DrainMap { direction, prepends: Some(extra.min(MOST_PREPENDS)), policy })
                }
                _ => None,
            };
            needed.extend(wanted);
            let attach = |map: &str| format!("neighbor {neighbour} route-map {map} {direction}");
            let line = match (wanted, attached, policy) {
                (Some(wanted), ..) if Some(wanted) != attached => attach(&wanted.name()),
                (None, Some(_), Policy::Own(map)) => attach(map),
                (None, Some(ours), _) => format!("no {}", attach(&ours.name())),
                _ => continue,
            };
            lines.extend([format!("address-family {family}"), line, "exit-address-family".into()]);
        }
        if !lines.is_empty() {
            lines.insert(0, router.to_owned());
            changes.attach.push((session, lines));
        }
    }
    for map in &needed {
        let present = policies.maps.get(map.name().as_str()).map_or(&[][..], Vec::as_slice);
        for (heading, lines) in map.entries() {
            if !lines.iter().all(|line| present.iter().any(|it| it.section == heading && it.text == line)) {
                changes.define.extend([heading].into_iter().chain(lines).chain(["exit".into()]));
            }
        }
    }
    // Route-maps belong to no VRF.
    let is_attached = |name: &str| config::lines(config).any(|line| attachment(&line).is_some_and(|it| it.1 == name));
    let is_unused =
        |name: &&&str| DrainMap::from_name(name).is_some_and(|map| !needed.contains(&map)) && !is_attached(name);
    changes.remove = policies.maps.keys().filter(is_unused).map(|name| format!("no route-map {name}")).collect();
    changes
}

impl<'a> Policies<'a> {
    fn parse(config: &'a str, vrf: &'a str) -> Self {
        let mut policies = Self { vrf, router: None, attached: BTreeMap::new(), maps: BTreeMap::new() };
        for line in config::lines(config) {
            if line.is_under_router("bgp", vrf) {
                policies.router = Some(line.section);
                if let Some((neighbour, map, direction)) = attachment(&line) {
                    policies.attached.insert((neighbour, line.family, direction), map);
                }
            } else if let Some(name) = line.route_map() {
                policies.maps.entry(name).or_default().push(line);
            }
        }
        policies
    }

    /// The operator's, whether or not a map of ours stands in its place.
    fn of(&self, neighbour: &str, shown: &Neighbour, family: &str, direction: &str) -> Policy<'a> {
        let attached = |to: &str| self.attached.iter().find(|it| *it.0 == (to, family, direction)).map(|it| *it.1);
        match attached(neighbour).map(|map| DrainMap::from_name(map).map_or(Policy::Own(map), |ours| ours.policy)) {
            Some(own @ Policy::Own(_)) => own,
            _ => shown.peer_group.as_deref().and_then(attached).map_or(Policy::None, Policy::Inherited),
        }
    }

    /// Whether it is the operator's own drain: its first entry takes every route, and gives it the least preference.
    fn shuns(&self, policy: Policy<'_>) -> bool {
        let lines = policy.map().and_then(|map| self.maps.get(map)).map_or(&[][..], Vec::as_slice);
        let first = || lines.iter().take_while(|line| line.section == lines[0].section).map(|line| line.text);
        let is_drain = |text: &str| {
            text == "set local-preference 0" || text.starts_with("set community") && text.contains("graceful-shutdown")
        };
        first().all(|text| !text.starts_with("match ")) && first().any(is_drain)
    }
}

/// The neighbour, the route-map and the direction.
fn attachment<'a>(line: &Line<'a>) -> Option<(&'a str, &'a str, &'a str)> {
    let ["neighbor", neighbour, "route-map", map, direction] = line.words()[..] else { return None };
    Some((neighbour, map, direction))
}

/// Each interface with each subnet, or far end of a point-to-point address, that it reaches directly.
fn subnets() -> Result<Vec<(String, IpNet)>, String> {
    let ip = |address: Option<SockaddrStorage>| -> Option<IpAddr> {
        let address = address?;
        (address.as_sockaddr_in().map(|it| it.ip().into())).or(address.as_sockaddr_in6().map(|it| it.ip().into()))
    };
    let all = nix::ifaddrs::getifaddrs().map_err(|error| format!("cannot list the interfaces' addresses: {error}"))?;
    let subnets = all.filter_map(|it| {
        let net = IpNet::with_netmask(ip(it.address)?, ip(it.netmask)?).ok()?;
        let far = ip(it.destination.or(it.broadcast)).filter(|_| net.prefix_len() == net.max_prefix_len());
        let name = it.interface_name.split(':').next()?.to_owned();
        Some((name, far.map_or(net, IpNet::from)))
    });
    Ok(subnets.collect())
}
