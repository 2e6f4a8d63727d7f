//! Neighbours as lldpd sees them, and whether they are the declared ones.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use serde_json::Value;

use super::{LinuxError, program};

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
        let is_short_for = |short: &str, long: &str| {
            long.eq_ignore_ascii_case(short)
                || long.split_once('.').is_some_and(|(host, _)| host.eq_ignore_ascii_case(short))
        };
        let same_system = self.system.as_deref().is_none_or(|it| is_short_for(node, it) || is_short_for(it, node));
        let same_port = self.port.as_deref().is_none_or(|it| it == port);
        same_system && (same_port || self.port_description.as_deref() == Some(port))
    }
}

fn parse(json: &[u8]) -> Result<Vec<Neighbour>, String> {
    let answer: Value = serde_json::from_slice(json).map_err(|error| format!("its answer is not JSON: {error}"))?;
    let interfaces = answer["lldp"][0]["interface"].as_array().map(Vec::as_slice).unwrap_or_default();
    let text = |value: &Value| value.as_str().filter(|text| !text.is_empty()).map(program::printable);
    let neighbour = |interface: &Value| {
        let port = &interface["port"][0];
        let named = matches!(port["id"][0]["type"].as_str(), Some("ifname" | "local"));
        let port_description = text(&port["descr"][0]["value"]);
        Some(Neighbour {
            local_port: text(&interface["name"])?,
            system: text(&interface["chassis"][0]["name"][0]["value"]),
            port: if named { text(&port["id"][0]["value"]) } else { port_description.clone() },
            port_description,
        })
    };
    Ok(interfaces.iter().filter_map(neighbour).collect())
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
    fn a_truncated_answer_is_an_error() {
        assert!((0..ANSWER.len()).all(|length| parse(&ANSWER.as_bytes()[..length]).is_err()));
        assert_eq!(parse(br#"{"lldp": [{}]}"#), Ok(Vec::new()));
    }
}
