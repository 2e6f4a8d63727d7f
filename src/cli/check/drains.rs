//! Whether this box's links can be drained: asks FRR, or looks at the hooks.

use std::path::Path;

use crate::formats::config::{Config, Routing};
use crate::model::Forwarding;
use crate::switch::frr;
use crate::switch::linux::routed::{interface_name, vrf_members};

/// The port of a link, which has carrier or not.
pub struct LinkPort<'a> {
    pub name: &'a str,
    pub carrier: bool,
}

pub struct Finding {
    /// Whether it keeps links from being drained.
    pub hinders: bool,
    pub cause: String,
    pub mend: String,
}

pub fn findings(config: &Config, ports: &[LinkPort<'_>]) -> Vec<Finding> {
    match (&config.routing, &config.hooks) {
        _ if ports.is_empty() => Vec::new(),
        (Some(routing), _) => ask_frr(config, routing, ports),
        (None, Some(hooks)) => frr_hook(&hooks.drain, &config.state_dir, ports),
        (None, None) if config.network.policy.forwarding == Forwarding::Native => vec![hindrance(
            "`forwarding: native` saves by draining links, and this file names no way to drain one".into(),
            "add `routing: {daemon: frr}`, or `hooks` for another routing daemon",
        )],
        (None, None) => Vec::new(),
    }
}

fn ask_frr(config: &Config, routing: &Routing, ports: &[LinkPort<'_>]) -> Vec<Finding> {
    let found = match inspect(routing, &config.state_dir, ports) {
        Ok(found) => found,
        Err(finding) => return vec![finding],
    };
    let warning = |cause: String, mend: &str| Finding { hinders: false, cause, mend: mend.into() };
    let mut findings = Vec::new();
    for (LinkPort { name, .. }, port) in ports.iter().zip(&found.reading.ports).filter(|(port, _)| port.carrier) {
        if let Some(cause) = &port.undrainable {
            findings
                .push(hindrance(format!("{name} cannot be drained: {cause}"), "mend that in FRR, or unlist the link"));
        } else if !port.adjacent {
            let mend = "until every protocol on it has one, lowtide does not count on this link";
            findings.push(warning(format!("FRR has no neighbour on {name}"), mend));
        } else if port.costed_out {
            findings.push(warning(format!("{name} is costed out in FRR"), "lowtide does not count on it meanwhile"));
        }
    }
    if found.reading.router.no_transit {
        let cause = "FRR asks other routers not to route through this one";
        findings.push(warning(cause.into(), "lowtide does not count on it as a way around meanwhile"));
    }
    findings.extend(found.warnings.into_iter().map(|(cause, mend)| warning(cause, mend)));
    findings
}

/// The hook that lowtide ships knows only OSPF, and only an interface's plain cost.
fn frr_hook(drain: &[String], state_dir: &Path, ports: &[LinkPort<'_>]) -> Vec<Finding> {
    if !drain.first().is_some_and(|program| Path::new(program).ends_with("frr-drain")) {
        return Vec::new();
    }
    let pathspace = drain.iter().skip_while(|word| *word != "-N").nth(1).cloned();
    let found = match inspect(&Routing { pathspace }, state_dir, ports) {
        Ok(found) => found,
        Err(finding) => return vec![finding],
    };
    let others = ports.iter().zip(found.runs_only_ospf).filter(|&(port, only_ospf)| port.carrier && !only_ospf);
    let names: Vec<_> = others.map(|(port, _)| port.name).collect();
    let cause = format!("the hook frr-drain cannot drain {}: it knows OSPF alone", names.join(", "));
    let finding = hindrance(cause, "replace `hooks` with `routing: {daemon: frr}`");
    Vec::from_iter((!names.is_empty()).then_some(finding))
}

fn inspect(routing: &Routing, state_dir: &Path, ports: &[LinkPort<'_>]) -> Result<frr::Inspection, Finding> {
    let interfaces: Vec<_> = ports.iter().map(|port| interface_name(port.name)).collect();
    frr::inspect(routing, state_dir, &interfaces, vrf_members).map_err(|cause| {
        let mend = "start FRR, give the name after its -N as the pathspace, and run lowtide in the group frrvty";
        hindrance(format!("no link can be drained: {cause}"), mend)
    })
}

fn hindrance(cause: String, mend: &str) -> Finding {
    Finding { hinders: true, cause, mend: mend.into() }
}
