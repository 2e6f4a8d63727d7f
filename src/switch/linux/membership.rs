//! A port's place in its bond, and whether that is the place that the network file gives it.

use super::netlink::links::Link;
use crate::model::Port;
use crate::protocol::snapshot::BondMember;

/// A member of an LACP bond, as just read.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub state: BondMember,
    /// The other members on which both ends distribute, listed in the network file or not.
    pub siblings: Vec<u32>,
    /// Whether the bond would move to another aggregator once that has more members than this one.
    pub has_rival: bool,
    /// What the whole bond has received.
    pub rx_bytes: u64,
}

impl Membership {
    /// `None` for a port that needs no bundle and is in none. The error says why it must be left alone.
    pub fn read(port: &Link, listed: &[Port], links: &[Link]) -> Option<Result<Self, String>> {
        let (name, bundle) = (&port.name, bundle_of(port, listed));
        let master = links.iter().find(|link| Some(link.status.index) == port.master);
        let Some((master, bond)) = master.and_then(|master| Some((master, master.bond?))) else {
            return bundle.map(|bundle| Err(format!("{name} is in the bundle {bundle}, but in no bond")));
        };
        let others = || links.iter().filter(|link| link.master == port.master && link.name != *name);
        let bond_name = &master.name;
        let Some(bundle) = bundle else {
            let cause = format!("{name} shares the bond {bond_name} with other interfaces, and is in no bundle");
            return others().next().map(|_| Err(cause));
        };
        let is_astray = |link: &&Link| match bundle_of(link, listed) {
            Some(other) => (other == bundle) != (link.master == port.master),
            None => link.master == port.master && listed.iter().any(|it| it.name == link.name),
        };
        if let Some(Link { name: other, .. }) = links.iter().find(is_astray) {
            return Some(Err(format!("the bundle {bundle} and the bond {bond_name} differ in {other}")));
        }
        if !bond.is_lacp {
            // Only LACP tells when the far end takes traffic on a member that has woken.
            return Some(Err(format!("the bond {bond_name} is not in the mode 802.3ad")));
        }
        let is_active = |link: &Link| link.member.is_some_and(|it| it.aggregator == bond.aggregator);
        let distributes =
            |link: &Link| link.status.usable() && is_active(link) && link.member.is_some_and(|it| it.in_use);
        Some(Ok(Self {
            state: BondMember { bond: bond_name.clone(), distributing: distributes(port), min_links: bond.min_links },
            siblings: others().filter(|link| distributes(link)).map(|link| link.status.index).collect(),
            has_rival: bond.reselects && others().any(|link| link.status.carrier && !is_active(link)),
            rx_bytes: master.rx_bytes,
        }))
    }
}

fn bundle_of<'a>(link: &Link, listed: &'a [Port]) -> Option<&'a str> {
    listed.iter().find(|port| port.name == link.name)?.bundle.as_deref()
}
