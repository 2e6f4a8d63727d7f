//! Every metric. Only agents export `lowtide_port_*`, so a sum over all targets counts no port twice.

use super::page::{Family, Page, labels};
use crate::daemon::status::{ControllerState, Metered, Status};
use crate::protocol::status::{AgentPresence, AgentStatus, FleetStatus, LinkState, LinkStatus, Phase, PortStatus};

pub fn render(status: &Status) -> String {
    let mut page = Page::default();
    daemon(&mut page, status);
    agents(&mut page, &status.agents);
    status.metered.iter().for_each(|it| metered(&mut page, it));
    if let Some(fleet) = &status.fleet {
        page.families(FLEET, &[(labels(&[]), fleet)]);
        let uncovered = fleet.uncovered_cuts.as_ref().map(|links| links.len() as f64);
        page.single("lowtide_fleet_uncovered_cuts", "Links whose loss the present state would not survive.", uncovered);
        links(&mut page, &fleet.links);
        presence(&mut page, &fleet.agents);
        let phases = PHASES.map(|(phase, name)| (labels(&[("phase", name)]), flag(fleet.phase == phase)));
        let samples = phases.iter().map(|(labels, value)| (labels, *value));
        page.family("lowtide_fleet_phase", "1 for the phase that the controller is in.", samples);
    }
    page.0
}

#[rustfmt::skip]
const PORT: &[Family<PortStatus>] = &[
    ("lowtide_port_power_watts", "Power in the state read back from the port.", |port| port.watts.0),
    ("lowtide_port_baseline_power_watts", "Power without lowtide.", |port| port.baseline_watts.0),
    ("lowtide_port_planned_power_watts", "Power under the latest plan, applied or not.", |port| port.planned_watts.0),
    ("lowtide_port_floor_power_watts", "Power in the slowest state that carries the recent peak.",
        |port| port.floor_watts.0),
    ("lowtide_port_energy_joules_total", "Energy in the states read back from the port.", |port| port.joules),
    ("lowtide_port_baseline_energy_joules_total", "Energy without lowtide.", |port| port.baseline_joules),
    ("lowtide_port_planned_energy_joules_total", "Energy under the plans, applied or not.", |port| port.planned_joules),
    ("lowtide_port_rate_bps", "Speed in bit/s; 0 without carrier.", |port| port.rate_bps.as_f64()),
    ("lowtide_port_receive_bps", "Traffic received, in bit/s.", |port| port.rx_bps.as_f64()),
    ("lowtide_port_transmit_bps", "Traffic sent, in bit/s.", |port| port.tx_bps.as_f64()),
    ("lowtide_port_admin_up", "0 while the port is asleep or shut down.", |port| flag(port.admin_up)),
    ("lowtide_port_module_low_power", "1 while the port's module reads back as in low power.",
        |port| flag(port.module_low_power)),
    ("lowtide_port_changes_total", "Changes of speed or sleep that the agent made.", |port| port.changes as f64),
];

#[rustfmt::skip]
const AGENT: &[Family<AgentStatus>] = &[
    ("lowtide_agent_applying", "1 in apply mode.", |agent| flag(agent.applying)),
    ("lowtide_agent_failing_safe", "1 while the agent returns to full power by itself.",
        |agent| flag(agent.failing_safe)),
    ("lowtide_agent_epoch", "The epoch of the controller that it follows; 0 for none.", |agent| agent.epoch as f64),
    ("lowtide_agent_lease_remaining_seconds", "Time until the lease lapses; 0 without one.",
        |agent| agent.lease_seconds_left.unwrap_or(0.0)),
    ("lowtide_agent_lease_lapses_total", "Leases that lapsed.", |agent| agent.lease_lapses as f64),
    ("lowtide_agent_refused_orders_total", "Orders that it refused.", |agent| agent.refused_orders as f64),
    ("lowtide_agent_routes", "Routes that it has installed.", |agent| agent.routes as f64),
];

#[rustfmt::skip]
const LINK: &[Family<LinkStatus>] = &[
    ("lowtide_link_power_watts", "Power of the link's ports in the state read back.", |link| link.watts.0),
    ("lowtide_link_rate_bps", "Speed in bit/s; 0 without carrier.", |link| link.rate_bps.as_f64()),
    ("lowtide_link_top_rate_bps", "Speed at full power, in bit/s.", |link| link.top_rate_bps.as_f64()),
    ("lowtide_link_load_bps", "Measured load, in bit/s.", |link| link.load_bps.as_f64()),
    ("lowtide_link_utilization_ratio", "Load over the present speed; 0 without carrier.",
        |link| if link.rate_bps.0 == 0 { 0.0 } else { link.load_bps.as_f64() / link.rate_bps.as_f64() }),
    ("lowtide_link_quarantine_remaining_seconds", "Time for which the link is left alone after a failure.",
        |link| link.quarantined_seconds.unwrap_or(0) as f64),
    ("lowtide_link_changes_total", "Changes of speed or sleep.", |link| link.changes as f64),
];

#[rustfmt::skip]
const FLEET: &[Family<FleetStatus>] = &[
    ("lowtide_fleet_power_watts", "Power of all ports in the states read back.", |fleet| fleet.watts.0),
    ("lowtide_fleet_baseline_power_watts", "Power of all ports without lowtide.", |fleet| fleet.baseline_watts.0),
    ("lowtide_fleet_planned_power_watts", "Power of all ports under the latest plan, applied or not.",
        |fleet| fleet.planned_watts.0),
    ("lowtide_fleet_held", "1 while an operator holds the fleet at full power.", |fleet| flag(fleet.held)),
    ("lowtide_fleet_at_full_power", "1 while ports and routes are as the operator left them.",
        |fleet| flag(fleet.at_full_power)),
    ("lowtide_fleet_epoch", "This controller's epoch.", |fleet| fleet.epoch as f64),
    ("lowtide_fleet_rollouts_total", "Rollouts begun.", |fleet| fleet.totals.rollouts as f64),
    ("lowtide_fleet_rollouts_completed_total", "Rollouts that reached their plan.",
        |fleet| fleet.totals.rollouts_completed as f64),
    ("lowtide_fleet_rollouts_interrupted_total", "Rollouts that were broken off.",
        |fleet| fleet.totals.rollouts_interrupted as f64),
    ("lowtide_fleet_failed_steps_total", "Steps that failed and were rolled back.",
        |fleet| fleet.totals.failed_steps as f64),
    ("lowtide_fleet_skipped_changes_total", "Changes that had no safe order.",
        |fleet| fleet.totals.skipped_changes as f64),
    ("lowtide_fleet_quarantines_total", "Times that a link was quarantined.", |fleet| fleet.totals.quarantines as f64),
    ("lowtide_fleet_emergencies_total", "Answers to congestion or a lost link.",
        |fleet| fleet.totals.emergencies as f64),
    ("lowtide_fleet_fail_safes_total", "Times that the fleet was sent the quick way to full power.",
        |fleet| fleet.totals.fail_safes as f64),
    ("lowtide_fleet_solves_total", "Searches for a plan.", |fleet| fleet.totals.solves as f64),
    ("lowtide_fleet_solve_seconds_total", "Time spent searching.", |fleet| fleet.totals.solve_seconds),
    ("lowtide_fleet_last_solve_seconds", "Time that the last search took.", |fleet| fleet.totals.last_solve_seconds),
];

#[rustfmt::skip]
const PRESENCE: &[Family<AgentPresence>] = &[
    ("lowtide_fleet_agent_present", "1 if the agent has reported within its lease.", |agent| flag(agent.present)),
    ("lowtide_fleet_agent_problem", "1 if lowtide status names a problem with the agent.",
        |agent| flag(agent.problem.is_some())),
];

const PHASES: [(Phase, &str); 7] = [
    (Phase::Waiting, "waiting"),
    (Phase::Learning, "learning"),
    (Phase::Observing, "observing"),
    (Phase::Steady, "steady"),
    (Phase::RollingOut, "rolling_out"),
    (Phase::Restoring, "restoring"),
    (Phase::FullPower, "full_power"),
];

const LINK_STATES: [(LinkState, &str); 7] = [
    (LinkState::Unknown, "unknown"),
    (LinkState::Full, "full"),
    (LinkState::Slowed, "slowed"),
    (LinkState::Asleep, "asleep"),
    (LinkState::Draining, "draining"),
    (LinkState::Retuning, "retuning"),
    (LinkState::Down, "down"),
];

fn daemon(page: &mut Page, status: &Status) {
    let version = labels(&[("version", &status.lowtide_version)]);
    page.family("lowtide_build_info", "Always 1; the label gives the version.", [(&version, 1.0)]);
    let reloaded = flag(status.reload_error.is_none());
    page.single("lowtide_config_reload_ok", "0 if the last reload was refused.", Some(reloaded));
    let files = status.certificates.iter().map(|it| (labels(&[("file", &it.file)]), it.expires as f64));
    let files: Vec<_> = files.collect();
    page.family(
        "lowtide_certificate_expiry_timestamp_seconds",
        "When a certificate in force expires, in seconds since 1970.",
        files.iter().map(|(labels, expires)| (labels, *expires)),
    );
    let in_force = status.demand_file.as_ref().map(|file| flag(file.error.is_none()));
    page.single("lowtide_demand_file_ok", "0 while the demand file is missing, bad or cut short.", in_force);
    page.single("lowtide_simulation_speed_ratio", "Simulated seconds for each real one.", status.simulation_speed);
    let leads = status.controller.map(|state| flag(state == ControllerState::Leader));
    page.single("lowtide_controller_leader", "1 on the controller that gives orders, 0 on a standby.", leads);
    page.single(
        "lowtide_controller_refused_connections_total",
        "Connections refused for their certificate, or ended for a bad message.",
        status.controller.map(|_| status.refused_connections as f64),
    );
}

fn agents(page: &mut Page, agents: &[AgentStatus]) {
    let ports = agents.iter().flat_map(|agent| {
        agent.ports.iter().map(|port| (labels(&[("node", &agent.node), ("port", &port.name)]), port))
    });
    page.families(PORT, &ports.collect::<Vec<_>>());
    page.families(AGENT, &agents.iter().map(|agent| (labels(&[("node", &agent.node)]), agent)).collect::<Vec<_>>());
}

fn metered(page: &mut Page, Metered { node, input_watts, supplies }: &Metered) {
    let whole = labels(&[("node", node)]);
    let help = "Power that the whole box takes in, as its supplies measure it.";
    page.family("lowtide_metered_input_power_watts", help, input_watts.map(|watts| (&whole, watts)));
    let each: Vec<_> =
        supplies.iter().map(|it| (labels(&[("node", node), ("supply", &it.name)]), it.input_watts)).collect();
    let read = each.iter().filter_map(|(labels, watts)| Some((labels, (*watts)?)));
    page.family("lowtide_metered_supply_input_power_watts", "Power that one supply takes in, as it measures it.", read);
    let flags = each.iter().map(|(labels, watts)| (labels, flag(watts.is_some())));
    page.family("lowtide_metered_supply_readable", "0 while the supply's sensor fails or does not answer.", flags);
}

fn links(page: &mut Page, links: &[LinkStatus]) {
    page.families(LINK, &links.iter().map(|link| (labels(&[("link", &link.name)]), link)).collect::<Vec<_>>());
    let states = |link: &LinkStatus| {
        LINK_STATES.map(|(state, name)| (labels(&[("link", &link.name), ("state", name)]), flag(link.state == state)))
    };
    let states: Vec<_> = links.iter().flat_map(states).collect();
    let samples = states.iter().map(|(labels, value)| (labels, *value));
    page.family("lowtide_link_state", "1 for the state that the link is in.", samples);
}

fn presence(page: &mut Page, agents: &[AgentPresence]) {
    let agents: Vec<_> = agents.iter().map(|agent| (labels(&[("node", &agent.node)]), agent)).collect();
    page.families(PRESENCE, &agents);
    let ages = agents.iter().filter_map(|(labels, agent)| Some((labels, agent.seconds_since_report?)));
    page.family("lowtide_fleet_agent_report_age_seconds", "Time since the agent's last report.", ages);
}

fn flag(on: bool) -> f64 {
    f64::from(u8::from(on))
}
