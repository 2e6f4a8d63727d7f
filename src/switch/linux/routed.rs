//! Finds the interface that is routed over a port: the port itself, or a bond, VLAN, bridge or macvlan above it.

use std::collections::BTreeMap;

use super::membership::Membership;
use super::netlink::addresses::{self, Address, is_link_local};
use super::netlink::fib::MAIN_TABLE;
use super::netlink::links::{self, Link, LinkStatus};
use super::netlink::{self, Netlink};

/// Kinds whose `IFLA_LINK` is the interface below them. On a veth it is the peer, and on a DSA port the CPU's port.
const STACKED: [&str; 4] = ["vlan", "macvlan", "ipvlan", "macsec"];
/// Masters that are no more than their member, where they have only one.
const TRANSPARENT: [&str; 3] = ["bridge", BOND, "team"];
/// Whether a port may share one depends on the network file, so that is judged by `Membership`.
const BOND: &str = "bond";
const VRF: &str = "vrf";

/// A port with all that is above it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stack {
    /// The port and each interface that sends by it.
    pub interfaces: Vec<u32>,
    /// The one to drain and to route on, or why there is none.
    pub routed: Result<Routed, String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Routed {
    pub name: String,
    pub status: LinkStatus,
    /// The table of its VRF, or the main one.
    pub table: u32,
    pub vrf: Option<String>,
}

/// The name by which a routing daemon knows a port. Where no single interface is routed over it, that is its own.
pub fn interface_name(port: &str) -> String {
    let stack = Netlink::route().and_then(|mut netlink| Stack::read(&mut netlink, port)).ok().flatten();
    stack.and_then(|stack| stack.routed.ok()).map_or_else(|| port.to_owned(), |routed| routed.name)
}

/// Each interface that is in a VRF, with the VRF's name.
pub fn vrf_members() -> Result<BTreeMap<String, String>, String> {
    let links = Netlink::route().and_then(|mut netlink| links::all(&mut netlink));
    let links = links.map_err(|error| format!("cannot list the VRFs: {error}"))?;
    let vrf_of = |link: &Link| links.iter().find(|it| Some(it.status.index) == link.master && kind(it) == VRF);
    Ok(links.iter().filter_map(|link| Some((link.name.clone(), vrf_of(link)?.name.clone()))).collect())
}

impl Stack {
    /// `None` if there is no such port.
    pub fn read(netlink: &mut Netlink, port: &str) -> netlink::Result<Option<Self>> {
        let (links, addresses) = (links::all(netlink)?, addresses::all(netlink)?);
        Ok(links.iter().find(|link| link.name == port).map(|port| Self::above(port, &links, &addresses)))
    }

    /// A port whose bond is not what the network file says has no routed interface.
    pub fn unless(self, member: Option<&Result<Membership, String>>) -> Self {
        match member {
            Some(Err(cause)) => Self { routed: Err(cause.clone()), ..self },
            _ => self,
        }
    }

    pub fn above(port: &Link, links: &[Link], addresses: &[Address]) -> Self {
        let master_of = |link: &Link| links.iter().find(|it| Some(it.status.index) == link.master);
        let (mut members, mut obstacle) = (vec![port], None);
        let mut next = 0;
        while let Some(&link) = members.get(next) {
            next += 1;
            let mut uppers: Vec<_> = links.iter().filter(|it| is_stacked_on(it, link)).collect();
            if let Some(master) = master_of(link).filter(|master| kind(master) != VRF) {
                let siblings = links.iter().filter(|it| it.master == link.master).count() - 1;
                let (name, kind) = (&master.name, kind(master));
                if !TRANSPARENT.contains(&kind) {
                    obstacle = Some(format!("{} belongs to {name}, which is no bridge, bond or VRF", link.name));
                } else if siblings > 0 && (kind != BOND || link.name != port.name) {
                    obstacle = Some(format!("{} shares the {kind} {name} with other interfaces", link.name));
                }
                uppers.push(master);
            }
            uppers.retain(|upper| members.iter().all(|it| it.status.index != upper.status.index));
            members.extend(uppers);
        }
        let routed = obstacle.map_or_else(|| choose(port, &members, addresses), Err).map(|link| {
            let vrf = master_of(link);
            let table = vrf.and_then(|vrf| vrf.vrf_table).unwrap_or(MAIN_TABLE);
            Routed { name: link.name.clone(), status: link.status, table, vrf: vrf.map(|vrf| vrf.name.clone()) }
        });
        Self { interfaces: members.iter().map(|link| link.status.index).collect(), routed }
    }
}

/// The interface with an address. Every interface has a link-local one, so on an unnumbered link it is the topmost.
fn choose<'a>(port: &Link, members: &[&'a Link], addresses: &[Address]) -> Result<&'a Link, String> {
    let is_member = |link: &Link| members.iter().any(|it| Some(it.status.index) == link.master);
    let is_numbered =
        |link: &Link| addresses.iter().any(|it| it.index == link.status.index && !is_link_local(it.net.addr()));
    let mut candidates: Vec<_> = members.iter().copied().filter(|link| !is_member(link)).collect();
    if candidates.iter().any(|link| is_numbered(link)) {
        candidates.retain(|link| is_numbered(link));
    } else {
        candidates.retain(|link| !members.iter().any(|it| is_stacked_on(it, link)));
    }
    match candidates[..] {
        [only] => Ok(only),
        _ => {
            let names: Vec<_> = candidates.iter().map(|link| link.name.as_str()).collect();
            Err(format!("{} carries several routed interfaces ({})", port.name, names.join(", ")))
        }
    }
}

fn is_stacked_on(upper: &Link, lower: &Link) -> bool {
    upper.lower == Some(lower.status.index) && STACKED.contains(&kind(upper))
}

fn kind(link: &Link) -> &str {
    link.kind.as_deref().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each interface is `name kind [on LOWER] [in MASTER] [ADDRESS]`, and the first is the port.
    fn routed(interfaces: &[&str]) -> Result<(String, u32), String> {
        let rows: Vec<Vec<_>> = interfaces.iter().map(|row| row.split(' ').collect()).collect();
        let index = |name: &str| rows.iter().position(|row| row[0] == name).unwrap() as u32;
        let link = |row: &Vec<&str>| {
            let after = |word| row.iter().position(|it| *it == word).map(|at| index(row[at + 1]));
            Link {
                name: row[0].into(),
                kind: Some(row[1].into()),
                lower: after("on"),
                master: after("in"),
                vrf_table: (row[1] == VRF).then_some(7),
                status: LinkStatus { index: index(row[0]), ..LinkStatus::default() },
                ..Link::default()
            }
        };
        let address = |row: &Vec<&str>| {
            let net = row.last().unwrap().parse().unwrap_or("fe80::1/64".parse().unwrap());
            Address { index: index(row[0]), net, usable: true, replay: None }
        };
        let (links, addresses): (Vec<_>, Vec<_>) = rows.iter().map(|row| (link(row), address(row))).unzip();
        Stack::above(&links[0], &links, &addresses).routed.map(|it| (it.name, it.table))
    }

    #[test]
    fn the_routed_interface_is_the_numbered_one_or_else_the_topmost() {
        for (interfaces, name, table) in [
            (&["p tun"][..], "p", MAIN_TABLE),
            (&["p veth on q", "q veth on p 10.0.0.1/31"], "p", MAIN_TABLE),
            (&["p tun 10.0.0.1/31", "v vlan on p"], "p", MAIN_TABLE),
            (&["p tun", "v vlan on p"], "v", MAIN_TABLE),
            (&["p tun", "v vlan on p", "w vlan on p fd00::1/64"], "w", MAIN_TABLE),
            (&["p tun in b 10.0.0.1/31", "b bridge"], "b", MAIN_TABLE),
            (&["p tun in b", "q tun in b", "b bond", "v vlan on b 10.0.0.1/31"], "v", MAIN_TABLE),
            (&["p tun in b", "b bridge", "v vlan on b in red", "q tun in red", "red vrf"], "v", 7),
        ] {
            assert_eq!(routed(interfaces), Ok((name.into(), table)), "{interfaces:?}");
        }
    }

    #[test]
    fn what_no_drain_can_empty_has_no_routed_interface() {
        for (interfaces, cause) in [
            (&["p tun in b", "q tun in b", "b team"][..], "p shares the team b with other interfaces"),
            (&["p tun", "v vlan on p in b", "q tun in b", "b bond"], "v shares the bond b with other interfaces"),
            (
                &["p tun 10.0.0.1/31", "v vlan on p in b", "q tun in b", "b bridge"],
                "v shares the bridge b with other interfaces",
            ),
            (&["p tun 10.0.0.1/31", "v vlan on p 10.0.1.1/31"], "p carries several routed interfaces (p, v)"),
            (&["p tun", "v vlan on p", "w vlan on p"], "p carries several routed interfaces (v, w)"),
            (&["p tun in o", "o openvswitch"], "p belongs to o, which is no bridge, bond or VRF"),
        ] {
            assert_eq!(routed(interfaces), Err(cause.into()));
        }
    }
}
