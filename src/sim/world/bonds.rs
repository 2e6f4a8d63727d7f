//! Simulated LACP bonds: each hashes the traffic of one next hop over the members that distribute.

use std::time::Duration;

use crate::model::{BitRate, Moment, Network};
use crate::protocol::messages::Drain;
use crate::protocol::snapshot::BondMember;
use crate::sim::phy::Phy;

/// From carrier until both ends distribute on a member: the aggregate wait time of IEEE 802.1AX.
const NEGOTIATION: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub struct Bonds {
    bonds: Vec<Bond>,
    /// By cable: its bond, and its place in that. Empty without bonds, like the next.
    places: Vec<Option<(usize, usize)>>,
    /// The cables as routing sees them: a bond is its first member, and the others have no carrier.
    next_hops: Vec<Phy>,
}

#[derive(Debug)]
struct Bond {
    name: String,
    min_links: usize,
    members: Vec<Member>,
}

#[derive(Debug)]
struct Member {
    cable: usize,
    /// One if its sides are the first member's the other way round.
    flip: usize,
    is_distributing: bool,
    joins_at: Moment,
    /// By the bond's side.
    is_drained: [bool; 2],
    weight: f64,
}

impl Bonds {
    /// `ports` are the cables and sides of each node's ports.
    pub fn new(network: &Network, ports: &[Vec<(usize, usize)>], phys: &[Phy]) -> Self {
        let member = |cable: usize, flip| Member {
            cable,
            flip,
            is_distributing: phys[cable].speed.is_some(),
            joins_at: Moment::NEVER,
            is_drained: [false; 2],
            weight: 1.0,
        };
        let mut bonds = Vec::new();
        for bundle in network.bundles() {
            let near = |link| network.link(link).ends[0].node;
            let members = bundle.members.iter();
            let members = members.map(|&link| member(link.index(), (near(link) != near(bundle.members[0])).into()));
            bonds.push(Bond { members: members.collect(), name: bundle.name, min_links: bundle.min_links });
        }
        for (node, ports) in network.nodes.iter().zip(ports) {
            let first = bonds.len();
            for (port, &(cable, _)) in node.edge_ports.iter().zip(&ports[ports.len() - node.edge_ports.len()..]) {
                let Some(name) = &port.bundle else { continue };
                match bonds[first..].iter_mut().find(|bond| bond.name == *name) {
                    Some(bond) => bond.members.push(member(cable, 0)),
                    None => bonds.push(Bond { name: name.clone(), min_links: 1, members: vec![member(cable, 0)] }),
                }
            }
        }
        if bonds.is_empty() {
            return Self::default();
        }
        let (mut places, mut next_hops) = (vec![None; phys.len()], phys.to_vec());
        for (index, bond) in bonds.iter().enumerate() {
            for (place, member) in bond.members.iter().enumerate() {
                places[member.cable] = Some((index, place));
                next_hops[member.cable].speed = bond.speed(phys).filter(|_| place == 0);
            }
        }
        Self { bonds, places, next_hops }
    }

    pub fn next_hops<'a>(&'a self, phys: &'a [Phy]) -> &'a [Phy] {
        if self.bonds.is_empty() { phys } else { &self.next_hops }
    }

    /// The cable and side that stand for this one in routes.
    pub fn routed_as(&self, cable: usize, side: usize) -> (usize, usize) {
        self.find(cable).map_or((cable, side), |(bond, member)| (bond.members[0].cable, side ^ member.flip))
    }

    /// What the agents read of it.
    pub fn member(&self, cable: usize) -> Option<BondMember> {
        let (bond, member) = self.find(cable)?;
        Some(BondMember {
            bond: bond.name.clone(),
            distributing: member.is_distributing,
            min_links: bond.min_links as u32,
        })
    }

    pub fn joins_at(&self, cable: usize) -> Moment {
        self.find(cable).map_or(Moment::NEVER, |(_, member)| member.joins_at)
    }

    /// False if the cable is no member.
    pub fn set_drain(&mut self, cable: usize, side: usize, drain: Drain) -> bool {
        self.find_mut(cable).map(|member| member.is_drained[side ^ member.flip] = drain == Drain::Full).is_some()
    }

    /// Takes up a change of the cable. Returns the next hop that routing has to look at again, if there is one.
    pub fn update(&mut self, now: Moment, cable: usize, phys: &[Phy]) -> Option<usize> {
        let (phy, Some(&place)) = (&phys[cable], self.places.get(cable)) else { return Some(cable) };
        let Some((bond, place)) = place else {
            self.next_hops[cable] = phy.clone();
            return Some(cable);
        };
        let bond = &mut self.bonds[bond];
        let member = &mut bond.members[place];
        (member.is_distributing, member.joins_at) = match member.joins_at {
            _ if phy.speed.is_none() || phy.is_unanswered => (false, Moment::NEVER),
            at if member.is_distributing || at <= now => (true, Moment::NEVER),
            at => (false, at.min(now + NEGOTIATION)),
        };
        let (first, speed) = (bond.members[0].cable, bond.speed(phys));
        let before = std::mem::replace(&mut self.next_hops[first].speed, speed);
        self.next_hops[first].fault = None;
        (before.is_some() != speed.is_some()).then_some(first)
    }

    /// What a member of a bundle of links is offered in each direction, given the loads by arc.
    pub fn offered(&self, cable: usize, loads: &[f64]) -> Option<[f64; 2]> {
        let (bond, member) = self.find(cable)?;
        Some([0, 1].map(|side| loads[2 * bond.members[0].cable + side] * bond.share(member, side)))
    }

    /// Hashes each bond's traffic over its members. `sent` is by cable and side.
    pub fn share_out(&self, sent: &mut [[f64; 2]]) {
        for (bond, side) in self.bonds.iter().flat_map(|bond| [(bond, 0), (bond, 1)]) {
            let total: f64 = bond.members.iter().map(|member| sent[member.cable][side ^ member.flip]).sum();
            bond.members.iter().for_each(|it| sent[it.cable][side ^ it.flip] = total * bond.share(it, side));
        }
    }

    fn find(&self, cable: usize) -> Option<(&Bond, &Member)> {
        let (bond, place) = (*self.places.get(cable)?)?;
        Some((&self.bonds[bond], &self.bonds[bond].members[place]))
    }

    fn find_mut(&mut self, cable: usize) -> Option<&mut Member> {
        let (bond, place) = (*self.places.get(cable)?)?;
        Some(&mut self.bonds[bond].members[place])
    }
}

#[cfg(test)]
impl Bonds {
    pub fn set_weight(&mut self, cable: usize, weight: f64) {
        self.find_mut(cable).into_iter().for_each(|member| member.weight = weight);
    }

    pub fn is_drained(&self, cable: usize) -> bool {
        self.find(cable).is_some_and(|(_, member)| member.is_drained.contains(&true))
    }
}

impl Bond {
    /// Of the traffic that one side sends. A drain needs a sibling to move traffic to.
    fn share(&self, member: &Member, side: usize) -> f64 {
        let can_drain = self.members.iter().any(|it| it.is_distributing && !it.is_drained[side]);
        let weight =
            |it: &Member| if it.is_distributing && !(can_drain && it.is_drained[side]) { it.weight } else { 0.0 };
        weight(member) / self.members.iter().map(weight).sum::<f64>().max(f64::MIN_POSITIVE)
    }

    /// The traffic at which its fullest member is full. `None` if it is down.
    fn speed(&self, phys: &[Phy]) -> Option<BitRate> {
        let distributing = || self.members.iter().filter(|member| member.is_distributing);
        let fills = |member: &Member| {
            phys[member.cable].speed.unwrap_or_default().as_f64() / self.share(member, 0).max(self.share(member, 1))
        };
        (distributing().count() >= self.min_links)
            .then(|| BitRate::from_f64(distributing().map(fills).fold(f64::MAX, f64::min)))
    }
}
