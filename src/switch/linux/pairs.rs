//! Our two nftables tables: one marks each pair's packets with their port, the other counts them.

use std::collections::BTreeMap;

use nix::errno::Errno;

use super::netlink::links::FRAME_OVERHEAD;
use super::netlink::nftables::{Hook, Nftables, Pair, Purpose, Transaction};
use super::netlink::{self, tolerate};
use crate::model::{Network, NodeId};

/// The bits of the firewall mark that name a port.
pub const MARK_MASK: u32 = 0xff00_0000;

const STEERING: &str = "lowtide";
const COUNTING: &str = "lowtide_counters";
const STEERING_HOOKS: [Hook; 2] = [Hook::Prerouting, Hook::Output];
/// nftables counts IP packets, and ports count frames on the wire.
const FRAMING: u64 = 14 + FRAME_OVERHEAD;

/// The table that marks. It exists only while some pair is steered.
#[derive(Debug)]
pub struct Steering {
    nftables: Nftables,
    ports: u16,
    installed: BTreeMap<Pair, u16>,
    /// The kernel's generation when `installed` was last read back.
    verified: Option<u32>,
}

/// The table that counts what this node's prefixes send to each other node's.
#[derive(Debug)]
pub struct Counting {
    nftables: Nftables,
    owners: BTreeMap<Pair, NodeId>,
    verified: Option<u32>,
}

/// `None` for a port beyond what the mask can name.
pub fn mark(port: u16) -> Option<u32> {
    u8::try_from(u32::from(port) + 1).ok().map(|number| u32::from(number) << MARK_MASK.trailing_zeros())
}

/// Each prefix of one node with each of the same family of another.
pub fn between(network: &Network, from: NodeId, to: NodeId) -> impl Iterator<Item = Pair> {
    let prefixes = |node: NodeId| network.nodes.get(node.index()).into_iter().flat_map(|node| &node.prefixes);
    prefixes(from).flat_map(move |source| {
        let same_family = prefixes(to).filter(|it| it.addr().is_ipv6() == source.addr().is_ipv6());
        same_family.map(|destination| (source.trunc(), destination.trunc()))
    })
}

/// Deletes both tables, and names those that were there.
pub fn purge() -> netlink::Result<Vec<&'static str>> {
    // A kernel without nftables has no table of ours. It fails to open the socket, or to know the request.
    let Some(mut nftables) = tolerate(Nftables::open(), &[Errno::EPROTONOSUPPORT])? else { return Ok(Vec::new()) };
    let mut purged = Vec::new();
    for table in [STEERING, COUNTING] {
        if tolerate(nftables.has_table(table), &[Errno::EINVAL])? == Some(true) {
            let mut transaction = Transaction::new(table);
            transaction.delete_table();
            nftables.commit(transaction)?;
            purged.push(table);
        }
    }
    Ok(purged)
}

impl Steering {
    pub fn open(ports: usize) -> netlink::Result<Self> {
        let ports = ports.min(u8::MAX.into()) as u16;
        Ok(Self { nftables: Nftables::open()?, ports, installed: BTreeMap::new(), verified: None })
    }

    /// The port that each pair is marked for.
    pub fn installed(&self) -> &BTreeMap<Pair, u16> {
        &self.installed
    }

    /// Whether anyone has changed nftables since we last looked.
    pub fn needs_a_look(&mut self) -> bool {
        !self.installed.is_empty() && self.nftables.generation().ok() != self.verified
    }

    /// Moves every pair that differs in one transaction, so that each packet meets the old map or the new one.
    pub fn apply(&mut self, wanted: BTreeMap<Pair, u16>) -> netlink::Result<()> {
        if wanted.is_empty() && self.installed.is_empty() {
            return Ok(());
        }
        let mut transaction = Transaction::new(STEERING);
        let nothing = BTreeMap::new();
        let present = if !wanted.is_empty() && self.is_intact()? {
            &self.installed
        } else {
            transaction.delete_table();
            if !wanted.is_empty() {
                self.add_table(&mut transaction);
            }
            &nothing
        };
        let stale = present.iter().filter(|&(pair, port)| wanted.get(pair) != Some(port));
        transaction.delete_elements(stale.map(|(&pair, _)| pair));
        let fresh = wanted.iter().filter(|&(pair, port)| present.get(pair) != Some(port));
        transaction.add_elements(&fresh.map(|(&pair, &port)| (pair, Some(chain(port)))).collect::<Vec<_>>());
        self.nftables.commit(transaction)?;
        self.installed = wanted;
        Ok(())
    }

    fn add_table(&self, transaction: &mut Transaction) {
        transaction.add_table(Purpose::Steer);
        for (port, mark) in (0..self.ports).filter_map(|port| Some((port, mark(port)?))) {
            transaction.add_marking_chain(&chain(port), mark, MARK_MASK);
        }
        for hook in STEERING_HOOKS {
            transaction.add_hook(hook, Purpose::Steer);
        }
    }

    fn is_intact(&mut self) -> netlink::Result<bool> {
        let generation = Some(self.nftables.generation()?);
        if self.installed.is_empty() || generation == self.verified {
            return Ok(!self.installed.is_empty());
        }
        let rules = usize::from(self.ports) + STEERING_HOOKS.len() * Transaction::RULES_PER_HOOK;
        let elements = tolerate(self.nftables.elements(STEERING), &[Errno::ENOENT])?.unwrap_or_default();
        let intact = self.nftables.count_rules(STEERING)? == rules
            && elements.len() == self.installed.len()
            && elements.iter().all(|it| it.chain == self.installed.get(&it.pair).map(|&port| chain(port)));
        if intact {
            self.verified = generation;
        } else {
            tracing::warn!("another program changed the nftables table {STEERING}; putting it back");
        }
        Ok(intact)
    }
}

impl Counting {
    pub fn install(network: &Network, node: NodeId) -> netlink::Result<Self> {
        let others = network.node_ids().filter(|&other| other != node);
        let owners = others.flat_map(|other| between(network, node, other).map(move |pair| (pair, other))).collect();
        let mut counting = Self { nftables: Nftables::open()?, owners, verified: None };
        counting.rebuild()?;
        Ok(counting)
    }

    /// Sorted by node. Empty if the table had to be put back, after which the counts start again from zero.
    pub fn read(&mut self) -> netlink::Result<Vec<(NodeId, u64)>> {
        let generation = Some(self.nftables.generation()?);
        let elements = tolerate(self.nftables.elements(COUNTING), &[Errno::ENOENT])?.unwrap_or_default();
        if generation != self.verified {
            if elements.len() != self.owners.len()
                || self.nftables.count_rules(COUNTING)? != Transaction::RULES_PER_HOOK
            {
                tracing::warn!("another program changed the nftables table {COUNTING}; putting it back");
                return self.rebuild().map(|()| Vec::new());
            }
            self.verified = generation;
        }
        let mut totals = BTreeMap::<NodeId, u64>::new();
        for element in elements {
            if let Some(&node) = self.owners.get(&element.pair) {
                let total = totals.entry(node).or_default();
                *total = total.wrapping_add(element.bytes).wrapping_add(element.packets.wrapping_mul(FRAMING));
            }
        }
        Ok(totals.into_iter().collect())
    }

    fn rebuild(&mut self) -> netlink::Result<()> {
        let mut transaction = Transaction::new(COUNTING);
        transaction.delete_table();
        transaction.add_table(Purpose::Count);
        // Forwarded and locally sent packets both pass here, and those that the firewall drops do not.
        transaction.add_hook(Hook::Postrouting, Purpose::Count);
        transaction.add_elements(&self.owners.keys().map(|&pair| (pair, None)).collect::<Vec<_>>());
        self.nftables.commit(transaction)
    }
}

fn chain(port: u16) -> String {
    format!("port{port}")
}
