//! `check --live`: where the files and this box differ, each finding with its mend.

use std::collections::BTreeSet;
use std::path::Path;

use super::{drains, networkd, sysctls};
use crate::cli::words::counted;
use crate::cli::{Failure, print};
use crate::formats::config::{Config, Placement};
use crate::formats::network::port_error;
use crate::formats::{InputError, suggest};
use crate::model::{Attachment, BitRate, Endpoint, Forwarding, Network, NodeId, Port};
use crate::protocol::settings::Mode;
use crate::switch::linux::inspect::{self, LivePort};

const FRR_CONF: &str = "/etc/frr/frr.conf";
const NO_NEXTHOP_OBJECTS: &str = "no zebra nexthop kernel enable";

pub struct Subject<'a> {
    pub network: &'a Network,
    pub network_path: &'a Path,
    pub node: NodeId,
    /// Absent where a network file is checked by itself.
    pub config: Option<&'a Config>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Weight {
    Error,
    /// An error in apply mode, and a warning before.
    HindersApply,
    Warning,
}

struct Comparison<'a> {
    subject: &'a Subject<'a>,
    findings: Vec<(Weight, InputError)>,
}

/// Prints the findings, and fails if any is an error.
pub fn compare(subject: &Subject<'_>) -> Result<(), Failure> {
    let interfaces = inspect::ports().map_err(Failure::runtime)?;
    let listed = subject.network.ports_of(subject.node);
    let mut comparison = Comparison { subject, findings: Vec::new() };
    let present = comparison.find_ports(&listed, &interfaces);
    present.iter().for_each(|(port, live)| comparison.speeds(port, live));
    comparison.cabling(&present);
    comparison.bundles(&listed, &present)?;
    let routed: Vec<_> = present.iter().filter(|(port, _)| subject.routes_over(port)).map(|&(_, live)| live).collect();
    let interfaces = comparison.routed_interfaces(&routed, &interfaces)?;
    comparison.routing(&interfaces);
    let upper = interfaces.iter().filter(|live| present.iter().all(|(port, _)| port.name != live.name));
    let upper: Vec<_> = upper.map(|live| live.name.as_str()).collect();
    comparison.networkd(&present, &upper, subject.steers() && !routed.is_empty());
    comparison.drains(&present);
    comparison.rights();

    super::drivers::describe(subject.network, &listed, subject.config.and_then(|it| it.module_hooks.as_ref()))?;
    let applies = subject.config.is_some_and(|config| config.settings.mode == Mode::Apply);
    let is_error = |weight| weight == Weight::Error || weight == Weight::HindersApply && applies;
    for (weight, finding) in &comparison.findings {
        print(format_args!("\n{}: {finding}\n", if is_error(*weight) { "error" } else { "warning" }))?;
    }
    let errors = comparison.findings.iter().filter(|(weight, _)| is_error(*weight)).count();
    let (name, warnings) =
        (&subject.network.node(subject.node).name, counted(comparison.findings.len() - errors, "warning"));
    print("\n")?;
    if errors > 0 {
        return Err(Failure::input(format!(
            "this box does not match node {name}: {}, {warnings}",
            counted(errors, "error")
        )));
    }
    print(format_args!("This box matches node {name}: {}, {warnings}.\n", counted(listed.len(), "port")))
}

impl Subject<'_> {
    fn far_end(&self, port: &Port) -> Option<&Endpoint> {
        let Attachment::Link(arc) = port.attachment else { return None };
        Some(&self.network.link(arc.link()).ends[arc.reverse().side()])
    }

    /// Whether lowtide has routes of its own.
    fn steers(&self) -> bool {
        self.network.policy.forwarding != Forwarding::Native
    }

    /// Whether lowtide may put routes on the port. A box alone sets none.
    fn routes_over(&self, port: &Port) -> bool {
        let in_fleet = self.config.is_none_or(|config| config.fleet.is_some());
        in_fleet && self.far_end(port).is_some_and(|far| self.network.node(far.node).managed)
    }
}

impl Comparison<'_> {
    fn add(&mut self, weight: Weight, cause: String, mend: String) {
        self.findings.push((weight, InputError::new(cause).help(mend)));
    }

    /// A finding that points at the port's line in the network file.
    fn add_at(&mut self, weight: Weight, port: &str, cause: String, mend: String) {
        let Subject { network, network_path, node, .. } = *self.subject;
        self.findings.push((weight, port_error(network_path, network, node, port, cause).help(mend)));
    }

    fn find_ports<'a>(&mut self, listed: &'a [Port], interfaces: &'a [LivePort]) -> Vec<(&'a Port, &'a LivePort)> {
        let unlisted =
            interfaces.iter().filter(|live| live.ethernet && listed.iter().all(|port| port.name != live.name));
        let mut present = Vec::new();
        for port in listed {
            let name = &port.name;
            let Some(live) = interfaces.iter().find(|live| live.name == *name) else {
                let mend = suggest(name, unlisted.clone().map(|live| live.name.as_str()))
                    .unwrap_or_else(|| "name it as `ip -brief link` does, or remove it from the network file".into());
                self.add_at(Weight::Error, name, format!("the port {name} is missing on this box"), mend);
                continue;
            };
            if !live.carrier {
                let (state, mend) = match live.admin_up {
                    true => ("has no carrier", "look at its cable and the far end".into()),
                    false => ("is switched off", format!("run `ip link set {name} up`")),
                };
                self.add(
                    Weight::Warning,
                    format!("{name} {state}"),
                    mend + ", unless lowtide has put the link to sleep",
                );
            }
            present.push((port, live));
        }
        present
    }

    fn speeds(&mut self, port: &Port, live: &LivePort) {
        let (name, profile) = (&port.name, self.subject.network.profile(port.profile));
        let list = |rates: &[BitRate]| rates.iter().map(BitRate::to_string).collect::<Vec<_>>().join(", ");
        let lacking: Vec<_> =
            profile.states.iter().map(|state| state.rate).filter(|rate| !live.supported.contains(rate)).collect();
        if live.supported.is_empty() && profile.states.len() > 1 {
            let mend = "it can be observed as it is; before apply, give it a profile with one state".into();
            self.add(Weight::Warning, format!("{name} reports no speeds, so it cannot be retuned"), mend);
        } else if !live.supported.is_empty() && !lacking.is_empty() {
            let cause = format!("{name} does not support {}, which its profile {} has", list(&lacking), profile.name);
            self.add_at(
                Weight::Error,
                name,
                cause,
                format!("give it a profile within its speeds: {}", list(&live.supported)),
            );
        }
        if let Some(speed) = live.speed.filter(|&speed| profile.level_of(speed).is_none()) {
            let cause = format!("{name} runs at {speed}, which its profile {} lacks", profile.name);
            self.add_at(Weight::HindersApply, name, cause, format!("add a state of {speed} to the profile"));
        }
    }

    fn cabling(&mut self, present: &[(&Port, &LivePort)]) {
        let subject = self.subject;
        let links: Vec<_> = present.iter().filter_map(|&(port, live)| Some((live, subject.far_end(port)?))).collect();
        let neighbours = match inspect::neighbours() {
            _ if links.is_empty() => return,
            Ok(Some(neighbours)) => neighbours,
            Ok(None) => {
                let mend = "install and start lldpd on every box".into();
                return self.add(Weight::Warning, "the cabling is unchecked, as lldpd is not running".into(), mend);
            }
            Err(error) => {
                let mend = "run this as root, or in the group that may run lldpcli".into();
                return self.add(Weight::Warning, format!("the cabling is unchecked: {error}"), mend);
            }
        };
        for (LivePort { name, carrier, .. }, far) in links {
            let (node, port) = (&subject.network.node(far.node).name, &far.port);
            if let Some(seen) = inspect::miscabled(&neighbours, name, node, port) {
                let cause = format!("{name} is cabled to {seen}, says LLDP, and not to {node}:{port}");
                let mend = "move the cable or correct the endpoint; until then the daemon leaves this link alone";
                self.add_at(Weight::Error, name, cause, mend.into());
            } else if *carrier && neighbours.iter().all(|neighbour| neighbour.local_port != *name) {
                let cause = format!("{name} hears no LLDP neighbour, so its cable to {node}:{port} is unchecked");
                self.add(Weight::Warning, cause, format!("start lldpd on {node}, and give it 30 s"));
            }
        }
    }

    fn bundles(&mut self, listed: &[Port], present: &[(&Port, &LivePort)]) -> Result<(), Failure> {
        for (port, cause, mend) in inspect::stuck_members(listed).map_err(Failure::runtime)? {
            self.add_at(Weight::HindersApply, port, format!("{port} cannot sleep: {cause}"), mend.into());
        }
        let mut bonds = BTreeSet::new();
        for (port, live) in present {
            let Some((bond, min_links)) = live.master.as_ref().zip(live.lacp_min_links) else { continue };
            if !bonds.insert(bond) {
                continue;
            }
            let Some(bundle) = &port.bundle else {
                let mend = format!("add `bundle: {bond}` to each of them, so that some can sleep");
                self.add_at(
                    Weight::Warning,
                    &port.name,
                    format!("the members of the bond {bond} are in no bundle"),
                    mend,
                );
                continue;
            };
            let links = self.subject.network.links.iter().filter(|link| link.bundle.as_ref() == Some(bundle));
            let planned = links.map(|link| link.min_links).max().filter(|_| port.attachment != Attachment::Edge);
            if planned.is_some_and(|planned| planned < min_links) {
                let cause = format!("the bond {bond} has min_links {min_links}, and the bundle {bundle} has less");
                let mend =
                    format!("add `min_links: {min_links}`: the daemon obeys both, but `plan` sees only the file");
                self.add_at(Weight::Warning, &port.name, cause, mend);
            }
        }
        Ok(())
    }

    /// Names what the agent would leave alone, and returns the routed interface of each port that it would serve.
    fn routed_interfaces<'a>(
        &mut self,
        ports: &[&LivePort],
        all: &'a [LivePort],
    ) -> Result<Vec<&'a LivePort>, Failure> {
        let Subject { network, node, config, .. } = *self.subject;
        if ports.is_empty() {
            return Ok(Vec::new());
        }
        let routes = config.map(|config| config.routes.clone()).unwrap_or_default();
        let inspect::Preview { ports: verdicts, site, unsteerable } =
            inspect::preview(network, node, routes.protocol).map_err(Failure::runtime)?;
        let listed = network.ports_of(node);
        let is_member = |name: &String| listed.iter().any(|port| port.name == *name && port.bundle.is_some());
        let mut served: Vec<&LivePort> = Vec::new();
        for (port, verdict) in verdicts.iter().filter(|(name, _)| ports.iter().any(|it| it.name == *name)) {
            match verdict {
                Ok(name) => {
                    if name != port {
                        let drained = if is_member(port) { "" } else { "drained and " };
                        print(format_args!("{port} is {drained}routed over as {name}.\n"))?;
                    }
                    if served.iter().all(|live| live.name != *name) {
                        served.extend(all.iter().find(|live| live.name == *name));
                    }
                }
                Err(cause) => {
                    let mend = "give the link one routed interface, in the VRF of the others; or leave it as it is";
                    self.add_at(Weight::Warning, port, format!("apply mode leaves {port} alone: {cause}"), mend.into());
                }
            }
        }
        let steers_in_a_table =
            network.policy.forwarding == Forwarding::PerDestination && routes.placement == Placement::Table;
        if let Some(cause) = site.overrides_placement().filter(|_| steers_in_a_table) {
            print(format_args!("Routes go into the routing daemon's table, as with `placement: main`: {cause}.\n"))?;
        }
        if let Some((prefix, cause)) = unsteerable.first() {
            let others =
                if unsteerable.len() > 1 { format!(", like {} more", unsteerable.len() - 1) } else { String::new() };
            print(format_args!("As the routes are now, {prefix} would not be steered{others}: {cause}.\n"))?;
        }
        Ok(served)
    }

    /// What lowtide's routes need of the interfaces that they cross.
    fn routing(&mut self, routed: &[&LivePort]) {
        let prefixes = || self.subject.network.nodes.iter().flat_map(|node| &node.prefixes).map(|prefix| prefix.addr());
        let (ipv4, ipv6) = (prefixes().any(|address| address.is_ipv4()), prefixes().any(|address| address.is_ipv6()));
        let steers = self.subject.steers();
        if steers && !routed.is_empty() && !ipv4 && !ipv6 {
            let mend = "list the addresses behind each node under `prefixes`".into();
            self.add(Weight::HindersApply, "no node has prefixes, so no traffic can be moved".into(), mend);
        }
        for LivePort { name, addresses, .. } in routed {
            if steers && ipv4 && !addresses.iter().any(|net| net.addr().is_ipv4()) {
                let mend = "give both ends of the link an address in a subnet of their own".into();
                self.add(Weight::Warning, format!("{name} has no IPv4 address to serve as a next hop"), mend);
            }
        }
        let frr_conf = std::fs::read_to_string(FRR_CONF).unwrap_or_default();
        let asks_frr = self.subject.config.is_some_and(|config| config.routing.is_some());
        if !routed.is_empty() && !asks_frr && relies_on_nexthop_objects(&frr_conf) {
            let cause = "FRR uses the kernel's next-hop objects, and can lose routes for good after a loss of carrier";
            self.add(Weight::Warning, cause.into(), format!("add `{NO_NEXTHOP_OBJECTS}` to {FRR_CONF}"));
        }
        let names: Vec<_> = routed.iter().map(|port| port.name.as_str()).collect();
        for (family, _) in [("ipv4", ipv4), ("ipv6", ipv6)].into_iter().filter(|&(_, used)| used) {
            for (cause, mend) in sysctls::findings(family, &names) {
                self.add(Weight::HindersApply, cause, mend);
            }
        }
    }

    fn networkd(&mut self, present: &[(&Port, &LivePort)], upper: &[&str], sets_routes: bool) {
        let changed = present.iter().filter(|(port, _)| port.allow_outage || self.subject.routes_over(port));
        let index = |name: &str| nix::net::if_::if_nametoindex(name).ok();
        let names = changed.map(|(port, _)| port.name.as_str()).chain(upper.iter().copied());
        let ports: Vec<_> = names.filter_map(|name| Some((name, index(name)?))).collect();
        let sets_rules =
            sets_routes && self.subject.config.is_none_or(|config| config.routes.placement == Placement::Table);
        for (cause, mend) in networkd::findings(Path::new("/"), &ports, sets_routes, sets_rules) {
            self.add(Weight::HindersApply, cause, mend);
        }
    }

    fn drains(&mut self, present: &[(&Port, &LivePort)]) {
        let Some(config) = self.subject.config else { return };
        let links = present.iter().filter(|(port, _)| self.subject.routes_over(port));
        let ports: Vec<_> =
            links.map(|(_, live)| drains::LinkPort { name: &live.name, carrier: live.carrier }).collect();
        for drains::Finding { hinders, cause, mend } in drains::findings(config, &ports) {
            self.add(if hinders { Weight::HindersApply } else { Weight::Warning }, cause, mend);
        }
    }

    fn rights(&mut self) {
        if !inspect::has_net_admin() {
            let mend = "run the daemon as the lowtide service, which has it, or as root; observe mode needs neither";
            self.add(Weight::Warning, "this process lacks CAP_NET_ADMIN, which apply mode needs".into(), mend.into());
        }
        let hooks = self.subject.config.and_then(|config| config.hooks.as_ref());
        let mut programs: Vec<_> = hooks.iter().flat_map(|hooks| [&hooks.drain[0], &hooks.undrain[0]]).collect();
        if let Some(hooks) = self.subject.config.and_then(|config| config.module_hooks.as_ref()) {
            programs.extend([&hooks.sleep, &hooks.wake].into_iter().chain(&hooks.state).map(|words| &words[0]));
            if !self.subject.network.profiles.iter().any(|profile| profile.module_power) {
                let mend = "set `module_power: true` in the profiles of the ports with optics".into();
                self.add(Weight::Warning, "the sleep and wake hooks will never run".into(), mend);
            }
        }
        programs.dedup();
        for program in programs.into_iter().filter(|program| !is_runnable(program)) {
            let mend = "give its path, and each argument as an item of its own: no shell runs it".into();
            self.add(Weight::HindersApply, format!("the hook {program:?} is not a program that can be run"), mend);
        }
    }
}

fn is_runnable(program: &str) -> bool {
    let runs = |path: &Path| path.is_file() && nix::unistd::access(path, nix::unistd::AccessFlags::X_OK).is_ok();
    if program.contains('/') {
        return runs(Path::new(program));
    }
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|folder| runs(&folder.join(program)))
}

fn relies_on_nexthop_objects(frr_conf: &str) -> bool {
    let mut lines = frr_conf.lines().map(str::trim);
    lines.clone().any(|line| line.starts_with("router ")) && lines.all(|line| line != NO_NEXTHOP_OBJECTS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_frr_that_routes_needs_the_setting() {
        let files = ["log syslog\n", "router ospf\n", "no zebra nexthop kernel enable\nrouter ospf\n"];
        assert_eq!(files.map(relies_on_nexthop_objects), [false, true, false]);
    }
}
