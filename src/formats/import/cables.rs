//! A CSV with a row for each cable. The nodes are those that the rows name.

use std::collections::HashMap;

use super::detect::FORMATS;
use super::imported::{Cable, Imported, check_limit};
use super::netbox::{self, Kind, Termination};
use crate::formats::error::quoted;
use crate::formats::network::{builtin_profile, builtin_profiles};
use crate::formats::table::{Column, Table};
use crate::formats::text::TextFile;
use crate::formats::values::{is_missing, labelled_speed};
use crate::formats::{InputError, limits, suggest};
use crate::model::{BitRate, Node, Profile};

const NEAR: &[&str] =
    &["from", "source", "src", "start", "local", "near", "left", "a", "a_side", "side_a", "a_end", "end_a", "1", ""];
const FAR: &[&str] = &[
    "to",
    "target",
    "dst",
    "dest",
    "destination",
    "end",
    "remote",
    "peer",
    "neighbor",
    "neighbour",
    "far",
    "right",
    "b",
    "b_side",
    "side_b",
    "b_end",
    "end_b",
    "z",
    "z_side",
    "side_z",
    "z_end",
    "end_z",
    "2",
];
const DEVICE: &[&str] = &[
    "device",
    "device_name",
    "node",
    "node_name",
    "hostname",
    "host",
    "switch",
    "router",
    "system",
    "system_name",
    "endpoint",
    "",
];
const PORT: &[&str] =
    &["port", "port_name", "interface", "interface_name", "intf", "iface", "if", "if_name", "port_id"];

/// The names with `side_` and `termination_` are NetBox's.
static COLUMNS: [Column; 13] = [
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
        "termination_a_device",
        "termination_a_parent",
    ])
    .or_phrases(NEAR, DEVICE),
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
        "destination",
        "side_b_device",
        "termination_b_device",
        "termination_b_parent",
    ])
    .or_phrases(FAR, DEVICE),
    Column::optional(&["from_port", "side_a_name", "termination_a", "termination_a_name"]).or_phrases(NEAR, PORT),
    Column::optional(&["to_port", "side_b_name", "termination_b", "termination_b_name"]).or_phrases(FAR, PORT),
    Column::optional(&["side_a_type", "termination_a_type"]),
    Column::optional(&["side_b_type", "termination_b_type"]),
    Column::optional(&["speed", "rate", "bandwidth", "capacity"])
        .of_rates()
        .or_phrases(&["link", "port", "line", "interface", ""], &["speed", "rate", "bandwidth", "capacity", "bw"]),
    Column::optional(&["profile"]),
    Column::optional(&["name", "link", "cable", "label", "link_name", "cable_id"]),
    Column::optional(&["status", "state", "connection_status", "status_name"]),
    Column::optional(&["type", "cable_type"]),
    Column::optional(&["cost", "metric", "igp_metric", "ospf_cost"]),
    Column::optional(&["bundle", "lag", "port_channel"]),
];
const NODES: [usize; 2] = [0, 1];
const PORTS: [usize; 2] = [2, 3];
const PORT_TYPES: [usize; 2] = [4, 5];
const SPEED: usize = 6;
const PROFILE: usize = 7;
const NAME: usize = 8;
const STATUS: usize = 9;
const CABLE_TYPE: usize = 10;
const COST: usize = 11;
const BUNDLE: usize = 12;

const IN_SERVICE: [&str; 8] = ["", "connected", "true", "yes", "active", "up", "installed", "in service"];
/// The starts of words, as in `Decommissioning` and `decommissioned`.
const OUT_OF_SERVICE: [&str; 13] = [
    "plan", "decom", "false", "no", "disconn", "disabled", "down", "inactive", "reserved", "retired", "offline",
    "removed", "spare",
];

pub fn is_meant(file: &TextFile) -> bool {
    Table::is_meant(file, &COLUMNS) || netbox::lacks_devices(file).is_some()
}

pub fn read(file: TextFile, imported: &mut Imported) -> Result<(), InputError> {
    let lacks_devices = netbox::lacks_devices(&file);
    let mut table = Table::open(file, &COLUMNS, FORMATS).map_err(|error| lacks_devices.unwrap_or(error))?;
    for column in table.unused_columns() {
        imported.notes.add("ignored the columns", column);
    }
    let from_netbox =
        ["side_a_name", "termination_a", "termination_a_name"].iter().any(|name| table.is_headed(PORTS[0], name));
    let from_sonic = table.is_headed(NODES[0], "start_device") && table.is_headed(SPEED, "bandwidth");
    let unit = imported.unit.or(from_sonic.then_some(1e6));
    let mut rows = Vec::new();
    while table.advance()? {
        let ends = [terminations(&table, 0, from_netbox)?, terminations(&table, 1, from_netbox)?];
        if let Some(why) = reason_to_drop(&table, &ends, imported) {
            let example = ends.iter().flatten().next().map_or(format!("line {}", table.line()), ToString::to_string);
            imported.notes.add(why, example);
            continue;
        }
        let cable = Cable {
            name: Some(table.cell(NAME).to_owned()),
            speed: speed(&table, unit)?,
            profile: profile(&table)?,
            cost: imported.cost(table.cell(COST)),
            bundle: Some(table.cell(BUNDLE).to_owned()).filter(|bundle| !is_missing(bundle)),
            ..Cable::default()
        };
        check_limit(rows.len(), 4 * limits::LINKS, "cables").map_err(|error| table.place(table.line(), None, error))?;
        rows.push(netbox::Row { line: table.line(), ends, cable });
    }
    let added = if from_netbox {
        netbox::add_links(rows, imported)
    } else {
        rows.iter().try_for_each(|row| row.add_link([&row.ends[0][0], &row.ends[1][0]], imported))
    };
    added.map_err(|(line, error)| table.place(line, None, error))?;
    let mut spellings = HashMap::new();
    for Node { name, .. } in &imported.nodes {
        if let Some(twin) = spellings.insert(name.to_lowercase(), name) {
            imported.notes.add("kept nodes apart that differ only in case", format_args!("{twin} and {name}"));
        }
    }
    Ok(())
}

/// A node's cell may hold the port too, as `node:port`.
fn terminations(table: &Table, side: usize, from_netbox: bool) -> Result<Vec<Termination>, InputError> {
    let node = if from_netbox { table.cell(NODES[side]) } else { table.filled(NODES[side])? };
    let (node, port) = match (node, table.cell(PORTS[side])) {
        (both, "") => both.split_once(':').map_or((both, ""), |(node, port)| (node.trim(), port.trim())),
        apart => apart,
    };
    if from_netbox {
        netbox::terminations(node, port, table.cell(PORT_TYPES[side])).map_err(|cause| table.error(NODES[side], cause))
    } else {
        let kind = if netbox::is_power_or_console(port) { Kind::NoData } else { Kind::Interface };
        Ok(vec![Termination { device: node.to_owned(), port: port.to_owned(), kind }])
    }
}

fn reason_to_drop(table: &Table, ends: &[Vec<Termination>; 2], imported: &mut Imported) -> Option<&'static str> {
    let [status, cable_type] = [STATUS, CABLE_TYPE].map(|column| table.cell(column).to_lowercase());
    let carries_no_data = ["power", "console", "usb"].contains(&cable_type.as_str());
    if carries_no_data || ends.iter().flatten().any(|end| end.kind == Kind::NoData) {
        return Some("dropped power and console cables");
    }
    if ends.iter().any(Vec::is_empty) {
        return Some("dropped cables with a loose end");
    }
    if OUT_OF_SERVICE.iter().any(|start| status.starts_with(start)) && status != "normal" {
        return Some("dropped cables that are not connected");
    }
    if !IN_SERVICE.contains(&status.as_str()) {
        imported.notes.say(&format!("kept the cables whose status is {}", quoted(&status)));
    }
    None
}

fn speed(table: &Table, unit: Option<f64>) -> Result<Option<BitRate>, InputError> {
    let text = table.cell(SPEED);
    if is_missing(text) {
        return Ok(None);
    }
    // A number that is ambiguous or negative stays an error.
    let labelled = labelled_speed(text).filter(|_| !text.contains([',', '.']) && !text.starts_with('-'));
    let speed =
        table.rate(SPEED, unit).or_else(|error| labelled.map(|(count, each)| BitRate(count * each.0)).ok_or(error))?;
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
