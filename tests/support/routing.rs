//! The routing daemons that a lab's routers can run, and the routes that they should arrive at.

use std::fmt::Write;
use std::path::Path;

use super::frr::{Frr, Version};
use super::node::Node;
use super::services::{FRR_HOOK, start_frr};

const BIRD_HOOK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/bird-drain");

/// Each routes both families. All but the first two keep their default timers, and every other router of theirs has FRR 10.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routing {
    /// FRR's OSPF with short timers and costs of 10, drained by the hook.
    BriskOspf,
    /// The same, drained by lowtide itself.
    BriskOspfBuiltIn,
    Ospf,
    Isis,
    /// Unnumbered, with an AS for each router. Costs must be equal.
    Bgp,
    /// BIRD's OSPF, drained by its hook.
    Bird,
}

impl Routing {
    /// `ports` has each one's name and cost.
    pub fn start(self, node: &Node, number: usize, ports: &[(String, u32)], state_dir: &Path) {
        match self {
            Self::BriskOspf | Self::BriskOspfBuiltIn => {
                start_frr(node, number + 1, &ports.iter().map(|it| it.0.clone()).collect::<Vec<_>>())
            }
            Self::Bird => start_bird(node, number, ports, state_dir),
            _ => self.frr(node, number).start(&self.frr_config(number, ports)),
        }
    }

    pub fn frr(self, node: &Node, number: usize) -> Frr<'_> {
        let daemons: &[&str] = match self {
            Self::Isis => &["isisd"],
            Self::Bgp => &["bgpd"],
            _ => &["ospfd", "ospf6d"],
        };
        Frr { node, version: [Version::Installed, Version::Ten][number % 2], daemons }
    }

    /// The section of the daemon file.
    pub fn drain(self) -> String {
        let hooks = |program| {
            let hook = |verb| format!("{verb}: ['{program}', {verb}, '{{port}}']");
            format!("hooks: {{{}, {}, timeout: 20s}}", hook("drain"), hook("undrain"))
        };
        match self {
            Self::BriskOspf => hooks(FRR_HOOK),
            Self::Bird => hooks(BIRD_HOOK),
            _ => "routing: {daemon: frr}".into(),
        }
    }

    /// As `ip route` calls it.
    pub fn protocol(self) -> &'static str {
        match self {
            Self::BriskOspf | Self::BriskOspfBuiltIn | Self::Ospf => "ospf",
            Self::Isis => "isis",
            Self::Bgp => "bgp",
            Self::Bird => "bird",
        }
    }

    fn frr_config(self, number: usize, ports: &[(String, u32)]) -> String {
        let id = number + 1;
        let each = |line: &dyn Fn(&str, u32) -> String| ports.iter().map(|it| line(&it.0, it.1)).collect::<String>();
        match self {
            Self::Isis => {
                let on = "ip router isis lab\n ipv6 router isis lab";
                let port = |name: &str, cost| {
                    format!("interface {name}\n {on}\n isis network point-to-point\n isis metric {cost}\n")
                };
                format!(
                    "router isis lab\n is-type level-2-only\n net 49.0001.0000.0000.000{id}.00\nexit
interface lan\n {on}\n isis passive\n{}",
                    each(&port)
                )
            }
            Self::Bgp => format!(
                "router bgp 6500{id}\n bgp router-id 0.0.0.{id}\n no bgp ebgp-requires-policy
 bgp bestpath as-path multipath-relax\n neighbor fabric peer-group\n neighbor fabric remote-as external\n{}
 address-family ipv4 unicast\n  network 10.{number}.0.0/24\n exit-address-family
 address-family ipv6 unicast\n  network fd00:{number}::/64\n  neighbor fabric activate\n exit-address-family",
                each(&|name, _| format!(" neighbor {name} interface v6only peer-group fabric\n"))
            ),
            _ => {
                let mut config = String::new();
                for (router, ospf) in [("ospf", "ip ospf"), ("ospf6", "ipv6 ospf6")] {
                    writeln!(config, "router {router}\n {router} router-id 0.0.0.{id}\nexit").unwrap();
                    writeln!(config, "interface lan\n {ospf} area 0\n {ospf} passive\nexit").unwrap();
                    config += &each(&|name, cost| {
                        format!(
                            "interface {name}\n {ospf} network point-to-point\n {ospf} cost {cost}\n {ospf} area 0\nexit\n"
                        )
                    });
                }
                config
            }
        }
    }
}

/// The least cost between each two routers.
pub fn distances(count: usize, links: &[(usize, usize)], costs: &[u32]) -> Vec<Vec<u32>> {
    let mut least: Vec<Vec<_>> =
        (0..count).map(|from| (0..count).map(|to| if from == to { 0 } else { u32::MAX / 2 }).collect()).collect();
    for _ in 0..count {
        for (&(one, other), cost) in links.iter().zip(costs) {
            for from in &mut least {
                (from[one], from[other]) = (from[one].min(from[other] + cost), from[other].min(from[one] + cost));
            }
        }
    }
    least
}

fn start_bird(node: &Node, number: usize, ports: &[(String, u32)], state_dir: &Path) {
    let mut config = format!("router id 0.0.0.{};\nprotocol device {{}}\n", number + 1);
    for (version, family) in [("v2", "ipv4"), ("v3", "ipv6")] {
        writeln!(config, "protocol kernel {{ {family} {{ export all; }}; merge paths on; }}").unwrap();
        writeln!(config, "protocol ospf {version} {{ area 0 {{ interface \"lan\" {{ stub; }};").unwrap();
        for (name, cost) in ports {
            let include = format!("include \"{}/bird-{name}.*\";", state_dir.display());
            writeln!(config, "interface \"{name}\" {{ type ptp; cost {cost};\n{include}\n}};").unwrap();
        }
        config += "}; }\n";
    }
    node.start_services(&format!(
        "mkdir -p /run/bird {}; echo '{config}' > /run/bird/bird.conf
         nice -n -10 /usr/sbin/bird -c /run/bird/bird.conf > /run/bird/log 2>&1 || {{ cat /run/bird/log; false; }}",
        state_dir.display()
    ));
}
