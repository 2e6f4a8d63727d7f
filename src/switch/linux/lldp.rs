//! Neighbours as lldpd sees them, and whether they are the declared ones.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use super::{LinuxError, program};
use crate::formats::{same_host, same_port};

const SOCKETS: [&str; 2] = ["/run/lldpd.socket", "/run/lldpd/lldpd.socket"];
/// A user's `PATH` often lacks the `sbin` folders.
const CLIENTS: [&str; 2] = ["/usr/sbin/lldpcli", "/usr/local/sbin/lldpcli"];
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Neighbour {
    pub local_port: String,
    /// Its host name.
    pub system: Option<String>,
    /// Its port's name, or failing that the description, where lldpd puts the name by default.
    pub port: Option<String>,
    pub port_description: Option<String>,
}

/// `None` where lldpd does not run.
pub fn neighbours() -> Result<Option<Vec<Neighbour>>, LinuxError> {
    let Some(socket) = SOCKETS.into_iter().find(|path| Path::new(path).exists()) else { return Ok(None) };
    let mut command = Command::new(CLIENTS.into_iter().find(|path| Path::new(path).exists()).unwrap_or("lldpcli"));
    command.args(["-u", socket, "-f", "json0", "show", "neighbors"]);
    let answer = program::run(command, TIMEOUT).and_then(|json| parse(&json));
    answer.map(Some).map_err(|cause| LinuxError(format!("cannot ask lldpd for its neighbours: {cause}")))
}

/// What is seen on `local_port`, if it has neighbours and none of them can be `node`'s `port`.
pub fn miscabled(neighbours: &[Neighbour], local_port: &str, node: &str, port: &str) -> Option<String> {
    let seen = || neighbours.iter().filter(|neighbour| neighbour.local_port == local_port);
    let stranger = seen().next().filter(|_| !seen().any(|neighbour| neighbour.may_be(node, port)))?;
    let [system, port] = [&stranger.system, &stranger.port].map(|name| name.as_deref().unwrap_or("?"));
    Some(format!("{system}:{port}"))
}

impl Neighbour {
    /// What it does not say is not held against it.
    fn may_be(&self, node: &str, port: &str) -> bool {
        // A bare number may be an index that the operator never sees.
        let fits = |seen: &str| same_port(seen, port) || is_number(seen) && !is_number(port);
        let is_described = self.port_description.as_deref().is_some_and(|it| same_port(it, port));
        self.system.as_deref().is_none_or(|it| same_host(it, node))
            && (self.port.as_deref().is_none_or(fits) || is_described)
    }
}

fn parse(json: &[u8]) -> Result<Vec<Neighbour>, String> {
    let answer: Value = serde_json::from_slice(json).map_err(|error| format!("its answer is not JSON: {error}"))?;
    let interfaces = answer["lldp"][0]["interface"].as_array().map(Vec::as_slice).unwrap_or_default();
    // lldpd also listens to CDP, EDP, FDP and SONMP, and lists a box once for each protocol that it speaks.
    let repeats_lldp = |entry: &Value| {
        let mut by_lldp = interfaces.iter().filter(|other| other["via"] == "LLDP" && other["name"] == entry["name"]);
        entry["via"] != "LLDP" && by_lldp.any(|other| same_box(entry, other))
    };
    Ok(interfaces.iter().filter(|entry| !repeats_lldp(entry)).filter_map(neighbour).collect())
}

fn neighbour(entry: &Value) -> Option<Neighbour> {
    let port = &entry["port"][0];
    let (id, description) = (text(&port["id"][0]["value"]), text(&port["descr"][0]["value"]));
    let name = match port["id"][0]["type"].as_str() {
        // Junos sends the SNMP index, and the name as the description unless the operator has written one.
        Some("ifname" | "local") if id.as_deref().is_some_and(is_number) => {
            description.clone().filter(|it| is_port_name(it)).or(id)
        }
        Some("ifname" | "local") => id,
        Some("ifalias") => id.filter(|it| is_port_name(it)).or(description.clone()),
        _ => description.clone(),
    };
    Some(Neighbour {
        local_port: text(&entry["name"])?,
        system: system(entry),
        port: name,
        port_description: description,
    })
}

/// Over CDP, NX-OS puts its serial number in brackets after its name.
fn system(entry: &Value) -> Option<String> {
    let name = text(&entry["chassis"][0]["name"][0]["value"])?;
    Some(name.strip_suffix(')').and_then(|name| name.split_once('(')).map_or(&*name, |(name, _)| name).to_owned())
}

fn same_box(one: &Value, other: &Value) -> bool {
    let id = |entry: &Value| text(&entry["chassis"][0]["id"][0]["value"]);
    id(one).is_some_and(|id_of_one| Some(id_of_one) == id(other))
        || system(one).zip(system(other)).is_some_and(|(one, other)| same_host(&one, &other))
}

fn text(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.is_empty()).map(program::printable)
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Such as `et-0/0/1:2`, `1/1/c3` or `swp7`, and unlike `uplink`, `to leaf1` or `leaf1:swp7`.
fn is_port_name(text: &str) -> bool {
    let (port, channel) = text.split_once(':').unwrap_or((text, ""));
    let kind = port.split(|c: char| c.is_ascii_digit()).next().unwrap_or_default().to_lowercase();
    let is_known = ["eth", "swp", "en", "port", "fxp", "em", "me"].iter().any(|start| kind.starts_with(start));
    let is_numbered = port.ends_with(|c: char| c.is_ascii_digit()) && !port.contains(' ');
    is_numbered && is_number(channel) && (is_known || port.contains('/'))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ANSWER: &str = r#"{"lldp": [{"interface": [
        {"name": "swp1", "chassis": [{"name": [{"value": "Leaf1.example.net"}]}],
         "port": [{"id": [{"type": "mac", "value": "02:00:00:00:00:01"}], "descr": [{"value": "swp7"}]}]},
        {"name": "swp2", "chassis": [{}],
         "port": [{"id": [{"type": "ifname", "value": "swp8"}], "descr": [{"value": "to the spine"}]}]}]}]}"#;

    #[test]
    fn only_a_neighbour_that_contradicts_the_file_counts() {
        let seen = parse(ANSWER.as_bytes()).unwrap();
        assert_eq!(miscabled(&seen, "swp1", "leaf1", "swp7"), None);
        assert_eq!(miscabled(&seen, "swp1", "leaf2", "swp7").unwrap(), "Leaf1.example.net:swp7");
        assert_eq!(miscabled(&seen, "swp2", "leaf2", "swp8"), None);
        assert_eq!(miscabled(&seen, "swp2", "leaf2", "swp9").unwrap(), "?:swp8");
        assert_eq!(miscabled(&seen, "swp3", "leaf2", "swp9"), None);
    }

    #[test]
    fn other_vendors_ports_get_their_names_and_each_box_counts_once() {
        let entry = |(local, via, system, kind, id, description): (&str, &str, &str, &str, &str, &str)| {
            serde_json::json!({"name": local, "via": via, "chassis": [{"name": [{"value": system}]}],
                "port": [{"id": [{"type": kind, "value": id}], "descr": [{"value": description}]}]})
        };
        let entries = [
            ("swp1", "LLDP", "mx", "local", "612", "xe-1/0/3:1"),
            ("swp2", "LLDP", "mx", "local", "613", "to leaf1"),
            ("swp3", "CDPv2", "nexus(FDO2201)", "ifname", "Ethernet1/9", ""),
            ("swp3", "LLDP", "nexus.example.net", "ifname", "Eth1/9", "core"),
            ("swp4", "CDPv2", "old(FOC11)", "ifname", "GigabitEthernet0/2", ""),
            ("swp5", "LLDP", "procurve", "local", "24", "24"),
        ];
        let seen =
            parse(serde_json::json!({"lldp": [{"interface": entries.map(entry)}]}).to_string().as_bytes()).unwrap();
        let ends: Vec<_> =
            seen.iter().map(|it| [&it.system, &it.port].map(|name| name.as_deref().unwrap()).join(" ")).collect();
        assert_eq!(
            ends,
            ["mx xe-1/0/3:1", "mx 613", "nexus.example.net Eth1/9", "old GigabitEthernet0/2", "procurve 24"]
        );
        assert_eq!(miscabled(&seen, "swp1", "mx", "xe-1/0/4").unwrap(), "mx:xe-1/0/3:1");
        assert_eq!(miscabled(&seen, "swp2", "mx", "xe-1/0/4"), None);
        assert_eq!(miscabled(&seen, "swp3", "nexus", "Ethernet1/9"), None);
        assert_eq!(miscabled(&seen, "swp5", "procurve", "23").unwrap(), "procurve:24");
    }

    #[test]
    fn a_truncated_answer_is_an_error() {
        assert!((0..ANSWER.len()).all(|length| parse(&ANSWER.as_bytes()[..length]).is_err()));
        assert_eq!(parse(br#"{"lldp": [{}]}"#), Ok(Vec::new()));
    }
}
