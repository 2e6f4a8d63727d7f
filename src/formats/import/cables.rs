//! A CSV with a row for each cable. The nodes are those that the rows name.

use std::collections::HashMap;

use super::imported::{Cable, Imported};
use crate::formats::error::quoted;
use crate::formats::network::{builtin_profile, builtin_profiles};
use crate::formats::table::{Column, Table};
use crate::formats::text::TextFile;
use crate::formats::{InputError, suggest};
use crate::model::{BitRate, Node, NodeId, Profile};

/// The names with `side_` and `termination_` are NetBox's.
static COLUMNS: [Column; 7] = [
    Column::required(&[
        "from",
        "from_node",
        "source",
        "src",
        "a",
        "node_a",
        "a_node",
        "device_a",
        "a_device",
        "side_a_device",
    ]),
    Column::required(&[
        "to",
        "to_node",
        "target",
        "dst",
        "b",
        "node_b",
        "b_node",
        "device_b",
        "b_device",
        "side_b_device",
        "destination",
    ]),
    Column::optional(&[
        "from_port",
        "source_port",
        "src_port",
        "port_a",
        "a_port",
        "interface_a",
        "side_a_name",
        "termination_a",
    ]),
    Column::optional(&[
        "to_port",
        "target_port",
        "dst_port",
        "port_b",
        "b_port",
        "interface_b",
        "side_b_name",
        "termination_b",
        "destination_port",
    ]),
    Column::optional(&["speed", "rate", "bandwidth", "capacity"]).of_rates(),
    Column::optional(&["profile"]),
    Column::optional(&["name", "link", "cable", "label"]),
];
const NODES: [usize; 2] = [0, 1];
const PORTS: [usize; 2] = [2, 3];
const SPEED: usize = 4;
const PROFILE: usize = 5;
const NAME: usize = 6;

pub fn read(file: TextFile, imported: &mut Imported) -> Result<(), InputError> {
    let mut table = Table::open(file, &COLUMNS)?;
    for column in table.unused_columns() {
        imported.notes.add("ignored the columns", column);
    }
    while table.advance()? {
        let [(near, near_port), (far, far_port)] = [end(&table, 0, imported)?, end(&table, 1, imported)?];
        let cable = Cable {
            nodes: [near, far],
            ports: [near_port, far_port],
            name: Some(table.cell(NAME).to_owned()),
            speed: speed(&table, imported.unit)?,
            profile: profile(&table)?,
            directed: false,
        };
        imported.add_cable(cable).map_err(|error| table.place(table.line(), None, error))?;
    }
    let mut spellings = HashMap::new();
    for Node { name, .. } in &imported.nodes {
        if let Some(twin) = spellings.insert(name.to_lowercase(), name) {
            imported.notes.add("kept nodes apart that differ only in case", format_args!("{twin} and {name}"));
        }
    }
    Ok(())
}

/// A node's cell may hold the port too, as `node:port`.
fn end(table: &Table, side: usize, imported: &mut Imported) -> Result<(NodeId, Option<String>), InputError> {
    let (node, port) = match (table.filled(NODES[side])?, table.cell(PORTS[side])) {
        (both, "") => both.split_once(':').map_or((both, ""), |(node, port)| (node.trim(), port.trim())),
        apart => apart,
    };
    let id = match imported.find(node) {
        Some(id) => id,
        None => imported.add_node(node, "", None).map_err(|error| table.place(table.line(), None, error))?,
    };
    Ok((id, Some(port.to_owned()).filter(|port| !port.is_empty())))
}

fn speed(table: &Table, unit: Option<f64>) -> Result<Option<BitRate>, InputError> {
    let text = table.cell(SPEED);
    if text.is_empty() {
        return Ok(None);
    }
    let speed = table.rate(SPEED, unit)?;
    if speed < BitRate::mbps(1) && unit.is_none() && !text.ends_with(char::is_alphabetic) {
        let error = table.error(SPEED, format!("the speed {} has no unit, and is too low for bit/s", quoted(text)));
        return Err(error.hint("write it like 10G, head the column `speed (Mbps)`, or give --unit"));
    }
    Ok(Some(speed))
}

fn profile(table: &Table) -> Result<Option<&'static Profile>, InputError> {
    let name = table.cell(PROFILE);
    let profile = builtin_profile(name);
    if profile.is_none() && !name.is_empty() {
        let known: Vec<_> = builtin_profiles().iter().map(|profile| profile.name.as_str()).collect();
        let error = table.error(PROFILE, format!("the profile {} is not built in", quoted(name)));
        let help = format!("give a speed instead, or one of {}", known.join(", "));
        return Err(error.help(suggest(name, known)).help(help));
    }
    Ok(profile)
}
