//! SONiC's `config_db.json`: one switch, with its ports and what is cabled to them.

use serde_json::{Map, Value};

use super::imported::{Cable, Imported};
use crate::formats::InputError;

const MBPS: f64 = 1e6;

pub fn read(text: &str, imported: &mut Imported) -> Result<(), InputError> {
    let tables: Map<String, Value> = serde_json::from_str(text).map_err(|error| {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
        InputError::new(format!("this is not valid JSON: {error}")).on_line(error.line(), error.column(), line)
    })?;
    let entries = |table: &str| tables.get(table).and_then(Value::as_object).into_iter().flatten();
    let host = entries("DEVICE_METADATA").find_map(|(_, entry)| field(entry, "hostname"));
    let host = host.ok_or_else(|| InputError::new("DEVICE_METADATA gives no hostname"))?;
    let own = imported.add_node(&host, "", None)?;
    let speed = |imported: &Imported, port: &Value| field(port, "speed").map(|it| imported.rate(&it, MBPS)).transpose();
    let status = |port: &Value, wanted: &str| field(port, "admin_status").is_some_and(|status| status == wanted);
    let channel_of = |port: &str| {
        let mut members = entries("PORTCHANNEL_MEMBER").filter_map(|(key, _)| key.split_once('|'));
        members.find(|(_, member)| *member == port).map(|(channel, _)| channel)
    };
    for (key, neighbour) in entries("DEVICE_NEIGHBOR") {
        // Early releases list neighbours by their names, and later ones by the local port.
        let (name, local) = match field(neighbour, "name") {
            Some(name) => (name, key.clone()),
            None => (key.clone(), field(neighbour, "local_port").unwrap_or_default()),
        };
        let port = match tables.get("PORT").map(|ports| &ports[&local]) {
            Some(Value::Null) => {
                imported.notes.add("dropped cables on ports that PORT lacks, such as management ports", &local);
                continue;
            }
            Some(port) if status(port, "down") => {
                imported.notes.add("dropped cables on ports that are shut down", &local);
                continue;
            }
            port => port.unwrap_or(&Value::Null),
        };
        let peer = imported.find_or_add(&name)?;
        imported.nodes[peer.index()].managed = peer == own;
        imported.notes.say("marked the neighbours `managed: false`: import their files too, and `merge` the results");
        let bundle = channel_of(&local).map(str::to_owned);
        let channel = entries("PORTCHANNEL").find(|(name, _)| Some(*name) == bundle.as_ref());
        let min_links = channel.and_then(|(_, channel)| field(channel, "min_links")?.parse().ok());
        let ports = [Some(local), field(neighbour, "port")];
        imported.add_cable(Cable {
            nodes: [own, peer],
            ports,
            speed: speed(imported, port)?,
            bundle,
            min_links,
            ..Cable::default()
        })?;
    }
    if imported.cables.is_empty() {
        imported.notes.say("found no links, as DEVICE_NEIGHBOR lists none: `lowtide init` can ask LLDP for them");
    }
    for (name, port) in entries("PORT").filter(|(_, port)| status(port, "up")) {
        if !imported.ports.contains_key(&(own, name.clone())) {
            imported.notes.add("made edge ports of the ports that are up and have no neighbour", name);
            imported.add_edge_port(own, name, speed(imported, port)?, channel_of(name))?;
        }
    }
    imported.name = Some(host);
    Ok(())
}

/// SONiC writes numbers as strings, and people who edit its files do not.
fn field(entry: &Value, name: &str) -> Option<String> {
    match &entry[name] {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}
