//! The status as people read it.

use crate::daemon::logging::printable;
use crate::daemon::{CertificateStatus, ControllerState, Metered, Status};
use crate::model::{BitRate, Watts};
use crate::protocol::status::{AgentStatus, FleetStatus, LinkStatus, PortStatus};

/// As in the alert rules.
const CERTIFICATE_WARNING_DAYS: i64 = 30;

pub fn render(status: &Status) -> String {
    let mut title = format!("{}: {} mode", status.network, status.mode);
    if status.backend == "simulated" {
        title += ", simulated";
    }
    if let Some(time) = status.simulated_time.as_ref().and_then(|time| time.parse::<jiff::Timestamp>().ok()) {
        title += &time.strftime(" at %H:%M").to_string();
    }
    let mut lines = vec![title];
    let mut warn = |what: &str, error: Option<&String>| {
        lines.extend(error.map(|error| format!("warning: {what}: {}", error.lines().next().unwrap_or_default())));
    };
    warn("the last reload was refused", status.reload_error.as_ref());
    warn("the demand file is not in force", status.demand_file.as_ref().and_then(|file| file.error.as_ref()));
    let next_files =
        status.fleet.iter().map(|fleet| &fleet.next_file).chain(status.agents.iter().map(|it| &it.next_file));
    lines.extend(next_files.flatten().filter_map(|next| match &next.needs_restore {
        Some(reason) => Some(format!("The new network file waits for full power: {reason}.")),
        None if next.waits_for.is_empty() => None,
        None => Some(format!("The new network file waits for {}.", next.waits_for.join(", "))),
    }));
    lines.extend(status.certificates.iter().filter_map(certificate_warning));
    if status.controller == Some(ControllerState::Standby) {
        lines.push("This controller is a standby: it waits to be elected.".into());
    }
    match &status.fleet {
        Some(fleet) => lines.extend(fleet_lines(fleet, &status.agents, status.mode == "observe")),
        None => lines.extend(status.agents.iter().flat_map(agent_lines)),
    }
    if status.fleet.is_some() || !status.agents.is_empty() {
        let which = if status.metered.is_some() { "Those watts" } else { "Watts" };
        lines.push(format!("{which} are modelled from port profiles, not metered."));
    }
    lines.extend(status.metered.as_ref().map(metered_line));
    lines.iter().map(|line| printable(line) + "\n").collect()
}

fn metered_line(metered: &Metered) -> String {
    let each = metered.supplies.iter().map(|supply| match supply.input_watts {
        Some(watts) => format!("{} {watts:.1} W", supply.name),
        None => format!("{} cannot be read", supply.name),
    });
    let whole = metered.input_watts.map_or("no total".into(), |watts| format!("{watts:.1} W for the whole box"));
    format!("Metered at the supplies of {}: {whole} ({}).", metered.node, each.collect::<Vec<_>>().join(", "))
}

fn certificate_warning(certificate: &CertificateStatus) -> Option<String> {
    let expires = jiff::Timestamp::from_second(certificate.expires.try_into().ok()?).ok()?;
    let days_left = (expires.as_second() - jiff::Timestamp::now().as_second()).div_euclid(86_400);
    let verb = if days_left < 0 { "expired" } else { "expires" };
    (days_left < CERTIFICATE_WARNING_DAYS)
        .then(|| format!("warning: {} {verb} on {}", certificate.file, expires.strftime("%Y-%m-%d")))
}

fn fleet_lines(fleet: &FleetStatus, agents: &[AgentStatus], observing: bool) -> Vec<String> {
    let mut phase = word(fleet.phase);
    if !fleet.reason.is_empty() {
        phase = format!("{phase}: {}", fleet.reason);
    }
    let mut lines = vec![phase];
    if fleet.held {
        lines.push("An operator holds the fleet at full power; `lowtide resume` ends that.".into());
    }
    lines.extend(fleet.uncovered_cuts.as_ref().map(|links| match links.is_empty() {
        true => "Any one cut is covered.".into(),
        false => format!("warning: a cut is not covered: {}", links.join(", ")),
    }));
    let present = fleet.agents.iter().filter(|agent| agent.present).count();
    lines.push(format!("{present} of {} agents present", fleet.agents.len()));
    for agent in &fleet.agents {
        let problem = agent.problem.as_deref().or((!agent.present).then_some("absent"));
        lines.extend(problem.map(|problem| format!("  {}: {problem}", agent.node)));
    }
    lines.extend(columns(
        ["LINK", "STATE", "RATE", "LOAD", "USE", "WATTS", "WHY"],
        2..6,
        fleet.links.iter().map(link_row),
    ));
    lines.push(format!("Ports draw {}.", share(fleet.watts, fleet.baseline_watts)));
    if observing {
        lines.push(format!("In apply mode they would draw {}.", share(fleet.planned_watts, fleet.baseline_watts)));
        if let [agent] = agents {
            lines.push(floor_line(agent));
        }
    }
    lines
}

fn link_row(link: &LinkStatus) -> [String; 7] {
    let usage = match link.rate_bps {
        BitRate::ZERO => "-".into(),
        rate => format!("{:.0}%", 100.0 * link.load_bps.as_f64() / rate.as_f64()),
    };
    let why = match link.quarantined_seconds {
        Some(seconds) => format!("{} ({seconds} s of quarantine left)", link.reason),
        None => link.reason.clone(),
    };
    let watts = format!("{:.2}", link.watts.0);
    [link.name.clone(), word(link.state), rate(link.rate_bps), link.load_bps.to_string(), usage, watts, why]
}

fn agent_lines(agent: &AgentStatus) -> Vec<String> {
    let standing = match agent.lease_seconds_left {
        _ if agent.failing_safe => "returns to full power by itself".into(),
        Some(left) => format!("follows the controller of epoch {}, with {left:.0} s of lease left", agent.epoch),
        None => "holds no lease from a controller".into(),
    };
    let mut lines = vec![format!("{} {standing}; {} routes installed", agent.node, agent.routes)];
    lines.extend(columns(["PORT", "STATE", "RATE", "RX", "TX", "WATTS"], 2..6, agent.ports.iter().map(port_row)));
    lines.push(format!(
        "Ports draw {}.",
        share(total(agent, |port| port.watts), total(agent, |port| port.baseline_watts))
    ));
    lines
}

fn port_row(port: &PortStatus) -> [String; 6] {
    let state = match port.rate_bps {
        _ if !port.admin_up && port.module_low_power => "off, module in low power",
        _ if !port.admin_up => "off",
        BitRate::ZERO => "no carrier",
        _ => "up",
    };
    let watts = format!("{:.2}", port.watts.0);
    [port.name.clone(), state.into(), rate(port.rate_bps), port.rx_bps.to_string(), port.tx_bps.to_string(), watts]
}

fn floor_line(agent: &AgentStatus) -> String {
    let floor = share(total(agent, |port| port.floor_watts), total(agent, |port| port.baseline_watts));
    format!("With every port slowed to its recent peak, those of {} would draw {floor}.", agent.node)
}

fn total(agent: &AgentStatus, watts: fn(&PortStatus) -> Watts) -> Watts {
    agent.ports.iter().map(watts).sum()
}

fn share(watts: Watts, baseline: Watts) -> String {
    let saved = if baseline.0 > 0.0 { (100.0 * (1.0 - watts.0 / baseline.0)).max(0.0) } else { 0.0 };
    format!("{watts} of {baseline} at full power, a saving of {saved:.0}%")
}

fn rate(rate: BitRate) -> String {
    if rate == BitRate::ZERO { "-".into() } else { rate.to_string() }
}

/// An enum's name in JSON, with spaces.
fn word(value: impl serde::Serialize) -> String {
    serde_json::to_value(value).unwrap_or_default().as_str().unwrap_or_default().replace('_', " ")
}

/// Aligned lines between two empty ones. The `numeric` columns are aligned to the right.
fn columns<const N: usize>(
    header: [&str; N],
    numeric: std::ops::Range<usize>,
    rows: impl Iterator<Item = [String; N]>,
) -> Vec<String> {
    let rows: Vec<_> = std::iter::once(header.map(String::from)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let cell = |(at, text): (usize, &String)| {
        let width = widths[at];
        if numeric.contains(&at) { format!("{text:>width$}  ") } else { format!("{text:width$}  ") }
    };
    let lines = rows.iter().map(|row| row.iter().enumerate().map(cell).collect::<String>().trim_end().to_owned());
    std::iter::once(String::new()).chain(lines).chain([String::new()]).collect()
}
