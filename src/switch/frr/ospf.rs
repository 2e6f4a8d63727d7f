//! Reads ospfd and ospf6d.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::config;
use super::igp::{Igp, IgpState, Interface};
use super::vty::Vty;

#[derive(Deserialize)]
struct Interfaces {
    #[serde(default)]
    interfaces: BTreeMap<String, ShownInterface>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ShownInterface {
    cost: Option<u32>,
    #[serde(default)]
    timer_passive_iface: bool,
}

#[derive(Deserialize)]
struct Neighbours {
    #[serde(default)]
    neighbors: BTreeMap<String, Vec<Neighbour>>,
}

/// The keys of ospfd, and then those of ospf6d.
#[derive(Deserialize)]
struct Neighbour {
    /// ospfd adds a colon and its own address.
    #[serde(rename = "ifaceName", alias = "interface")]
    interface: String,
    #[serde(rename = "nbrState", alias = "neighborState")]
    state: String,
    #[serde(rename = "linkStateRetransmissionListCounter", alias = "reTransListCount")]
    unacknowledged: u32,
}

pub fn read_v2(vty: &mut Vty, config: &str) -> Result<IgpState, String> {
    let shown = vty.json::<Interfaces>("show ip ospf interface")?.interfaces;
    let neighbours = vty.json::<Neighbours>("show ip ospf neighbor")?.neighbors.into_values().flatten();
    let mut state = join(Igp::Ospf, config, shown, neighbours);
    state.no_transit = values(&vty.json("show ip ospf")?, "originStubMaxDistRouterLsa").contains(&&Value::Bool(true));
    for line in config::lines(config).filter(|line| line.text.starts_with("ip ospf cost ")) {
        if let (Some(name), [_, _, _, _, address]) = (line.interface(), line.words().as_slice())
            && let Some(interface) = state.interfaces.get_mut(name)
        {
            interface.undrainable = Some(format!("the OSPF cost for {address} outranks the one that a drain sets"));
        }
    }
    Ok(state)
}

pub fn read_v3(vty: &mut Vty, config: &str) -> Result<IgpState, String> {
    let shown = vty.json("show ipv6 ospf6 interface")?;
    let neighbours = vty.json::<BTreeMap<String, Neighbour>>("show ipv6 ospf6 neighbor detail")?.into_values();
    let mut state = join(Igp::Ospf6, config, shown, neighbours);
    for line in config::lines(config) {
        state.no_transit |= line.is_under_router("ospf6") && line.text == "stub-router administrative";
        if let Some(name) = line.interface().filter(|_| line.text == "ipv6 ospf6 passive") {
            state.interfaces.remove(name);
        }
    }
    Ok(state)
}

/// The age in seconds of the newest of this router's own router-LSAs.
pub fn newest_lsa_age(vty: &mut Vty, igp: Igp) -> Result<Option<u64>, String> {
    let (command, key) = match igp {
        Igp::Ospf => ("show ip ospf database router self-originate", "lsaAge"),
        _ => ("show ipv6 ospf6 database router self-originated", "age"),
    };
    Ok(values(&vty.json(command)?, key).into_iter().filter_map(Value::as_u64).min())
}

fn join(
    igp: Igp,
    config: &str,
    shown: BTreeMap<String, ShownInterface>,
    neighbours: impl Iterator<Item = Neighbour>,
) -> IgpState {
    let active = shown.into_iter().filter(|(_, it)| it.cost.is_some() && !it.timer_passive_iface);
    let mut state = IgpState {
        interfaces: active.map(|(name, it)| (name, Interface { cost: it.cost, ..Interface::default() })).collect(),
        configured: igp.configured_costs(config),
        no_transit: false,
        flooded: true,
    };
    for neighbour in neighbours.filter(|neighbour| neighbour.state.starts_with("Full")) {
        state.flooded &= neighbour.unacknowledged == 0;
        if let Some(interface) = neighbour.interface.split(':').next().and_then(|name| state.interfaces.get_mut(name)) {
            interface.has_neighbour = true;
            interface.advertised |= neighbour.unacknowledged == 0;
        }
    }
    state
}

/// Every value of a key, at any depth: the nesting differs between versions.
fn values<'a>(json: &'a Value, key: &str) -> Vec<&'a Value> {
    match json {
        Value::Object(members) => {
            members.get(key).into_iter().chain(members.values().flat_map(|it| values(it, key))).collect()
        }
        Value::Array(items) => items.iter().flat_map(|item| values(item, key)).collect(),
        _ => Vec::new(),
    }
}
