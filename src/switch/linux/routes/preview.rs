//! What an agent would make of this box's interfaces and routes, for `check --live`.

use std::time::Instant;

use ipnet::IpNet;

use super::Site;
use super::following::Following;
use crate::model::{Attachment, Forwarding, Network, NodeId};
use crate::switch::linux::membership::Membership;
use crate::switch::linux::netlink::fib::MAIN_TABLE;
use crate::switch::linux::netlink::{Netlink, addresses, links};
use crate::switch::linux::routed::Stack;
use crate::switch::linux::survey::Survey;
use crate::switch::linux::{Context, LinuxError};

#[derive(Debug)]
pub struct Preview {
    /// For each port of a link that this box has: the routed interface, or why the port is left alone.
    pub ports: Vec<(String, Result<String, String>)>,
    pub site: Site,
    /// The prefixes that would not be steered, each with the reason.
    pub unsteerable: Vec<(IpNet, &'static str)>,
}

pub fn preview(network: &Network, node: NodeId, protocol: u8) -> Result<Preview, LinuxError> {
    let mut netlink = Netlink::route().context("open rtnetlink")?;
    let links = links::all(&mut netlink).context("list the interfaces")?;
    let addresses = addresses::all(&mut netlink).context("list the addresses")?;
    let listed = network.ports_of(node);
    let of_links = listed.iter().filter(|port| port.attachment != Attachment::Edge);
    let present = of_links.filter_map(|port| links.iter().find(|link| link.name == port.name));
    let stack = |link| Stack::above(link, &links, &addresses).unless(Membership::read(link, &listed, &links).as_ref());
    let stacks: Vec<_> = present.map(|link| (&link.name, stack(link))).collect();

    let table = Site::table_of(stacks.iter().map(|(_, stack)| stack)).unwrap_or(MAIN_TABLE);
    let view = Survey::new(network, protocol, table).read(&mut netlink).context("list the routes")?;
    let (site, forwarding) = (Site { table, has_chip: view.has_chip }, network.policy.forwarding);
    let mut following = Following::new(network, node);
    if forwarding != Forwarding::Native {
        let interfaces = stacks.iter().flat_map(|(_, stack)| &stack.interfaces).copied().collect();
        following.update(&view, &interfaces, Instant::now());
    }
    let port = |(name, stack): (&String, Stack)| {
        let obstacle = site.obstacle(&stack, forwarding, &view);
        (name.clone(), obstacle.map_or(stack.routed.map(|routed| routed.name), Err))
    };
    Ok(Preview { ports: stacks.into_iter().map(port).collect(), site, unsteerable: following.objections().collect() })
}
