//! Reads ospfd and ospf6d.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::igp::{Igp, IgpState, Interface};
use super::vty::Vty;
use super::{config, vrf};

/// ospfd's answer about its interfaces, or about its neighbours.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Shown {
    interfaces: BTreeMap<String, ShownInterface>,
    neighbors: BTreeMap<String, Vec<Neighbour>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ShownInterface {
    cost: Option<u32>,
    #[serde(default)]
    timer_passive_iface: bool,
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

pub fn read_v2(vty: &mut Vty, config: &str, vrf: &str) -> Result<IgpState, String> {
    let show = vrf::show("ip ospf", vrf);
    let shown = show_v2(vty, vrf, "interface")?.interfaces;
    let neighbours = show_v2(vty, vrf, "neighbor")?.neighbors.into_values().flatten();
    let mut state = join(Igp::Ospf, config, shown, neighbours);
    state.no_transit = values(&vty.json(&show)?, "originStubMaxDistRouterLsa").contains(&&Value::Bool(true));
    for line in config::lines(config).filter(|line| line.text.starts_with("ip ospf cost ")) {
        if let (Some(name), [_, _, _, _, address]) = (line.interface(), line.words().as_slice())
            && let Some(interface) = state.interfaces.get_mut(name)
        {
            interface.undrainable = Some(format!("the OSPF cost for {address} outranks the one that a drain sets"));
        }
    }
    Ok(state)
}

/// ospfd puts its answer under the VRF's name, if the question has one.
fn show_v2(vty: &mut Vty, vrf: &str, what: &str) -> Result<Shown, String> {
    let command = format!("{} {what}", vrf::show("ip ospf", vrf));
    if vrf == config::DEFAULT_VRF {
        return vty.json(&command);
    }
    Ok(vty.json::<BTreeMap<String, Shown>>(&command)?.remove(vrf).unwrap_or_default())
}

pub fn read_v3(vty: &mut Vty, config: &str, vrf: &str) -> Result<IgpState, String> {
    let show = vrf::show("ipv6 ospf6", vrf);
    let shown = vty.json(&format!("{show} interface"))?;
    let neighbours = vty.json::<BTreeMap<String, Neighbour>>(&format!("{show} neighbor detail"))?.into_values();
    let mut state = join(Igp::Ospf6, config, shown, neighbours);
    for line in config::lines(config) {
        state.no_transit |= line.is_under_router("ospf6", vrf) && line.text == "stub-router administrative";
        if let Some(name) = line.interface().filter(|_| line.text == "ipv6 ospf6 passive") {
            state.interfaces.remove(name);
        }
    }
    Ok(state)
}

/// The age in seconds of the newest of this router's own router-LSAs.
pub fn newest_lsa_age(vty: &mut Vty, igp: Igp, vrfs: &[String]) -> Result<Option<u64>, String> {
    let (protocol, own, key) = match igp {
        Igp::Ospf => ("ip ospf", "self-originate", "lsaAge"),
        _ => ("ipv6 ospf6", "self-originated", "age"),
    };
    let mut ages = Vec::new();
    for vrf in vrfs {
        let shown = vty.json(&format!("{} database router {own}", vrf::show(protocol, vrf)))?;
        ages.extend(values(&shown, key).into_iter().filter_map(Value::as_u64));
    }
    Ok(ages.into_iter().min())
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
        flooded: true,
        ..IgpState::default()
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
