//! Writes a network file that reads back as the same network, with comments for whoever edits it next.

use std::collections::HashMap;
use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use crate::formats::values::exact_rate;
use crate::model::{Duplex, Fec, Link, Network, Node, NodeId, Profile, SleepRule, SpeedControl};

/// A network with comments. It displays as its file.
#[derive(Debug, Default)]
pub struct Annotated {
    pub network: Network,
    /// What was dropped or assumed in making it. These head the file.
    pub notes: Vec<String>,
    /// By node and port, for the end of that port's line.
    pub remarks: HashMap<(NodeId, String), String>,
}

/// Text as a YAML value that any reader takes for the same text, also within braces.
pub fn yaml_text(text: &str) -> String {
    let keywords = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"];
    let is_plain = text.starts_with(char::is_alphabetic)
        && text.chars().all(|c| c.is_alphanumeric() || "-_./".contains(c))
        && !keywords.iter().any(|keyword| keyword.eq_ignore_ascii_case(text));
    if is_plain { text.to_owned() } else { in_quotes(text) }
}

fn in_quotes(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if is_unprintable(c) => format!("\\u{:04x}", u32::from(c)),
        _ => c.to_string(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// Whether YAML forbids the character, or takes it for a line break.
fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

fn comment(text: &str) -> String {
    format!("# {}", text.replace(is_unprintable, " "))
}

fn bundle_key(bundle: Option<&str>) -> String {
    bundle.map_or(String::new(), |name| format!(", bundle: {}", yaml_text(name)))
}

fn duration(span: Duration) -> String {
    if span.subsec_nanos() == 0 { format!("{}s", span.as_secs()) } else { format!("{}ms", span.as_millis()) }
}

impl Display for Annotated {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let network = &self.network;
        self.notes.iter().try_for_each(|note| writeln!(f, "{}", comment(note)))?;
        writeln!(f, "version: 1\nname: {}\n", yaml_text(&network.name))?;
        self.policy(f)?;
        if !network.profiles.is_empty() {
            writeln!(f, "\n# Watts are for one port, and a link has two. lowtide models power from these figures.")?;
            writeln!(f, "profiles:")?;
            network.profiles.iter().try_for_each(|each| profile(f, each))?;
        }
        writeln!(f, "\n# `prefixes` are the addresses behind a node, and `edge_ports` face hosts.")?;
        writeln!(f, "# A port loses carrier for seconds when its speed changes. So an edge port, or a link with no")?;
        writeln!(f, "# way around it, is retuned only if you add `allow_outage: true` to it.\nnodes:")?;
        network.node_ids().try_for_each(|id| self.node(f, id, network.node(id)))?;
        writeln!(f, "\nlinks:{}", if network.links.is_empty() { " []" } else { "" })?;
        network.links.iter().try_for_each(|link| self.link(f, link))?;
        if !network.demands.is_empty() {
            writeln!(f, "\ndemands:")?;
        }
        let names: Vec<_> = network.nodes.iter().map(|node| yaml_text(&node.name)).collect();
        network.demands.iter().try_for_each(|demand| {
            let (from, to) = (&names[demand.from.index()], &names[demand.to.index()]);
            writeln!(f, "  - {{from: {from}, to: {to}, rate: {}}}", exact_rate(demand.rate))
        })
    }
}

impl Annotated {
    fn policy(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let policy = self.network.policy;
        let duplex = match policy.duplex {
            Duplex::Full => "full",
            Duplex::Shared => "shared",
        };
        let sleep = match policy.sleep {
            SleepRule::Never => "never",
            SleepRule::KeepRedundant => "keep_redundant",
            SleepRule::KeepConnected => "keep_connected",
            SleepRule::Unrestricted => "unrestricted",
        };
        writeln!(f, "policy:")?;
        for (setting, choices) in [
            (format!("max_utilization: {}", policy.max_utilization), "a state carries at most this share of its rate"),
            (format!("duplex: {duplex}"), "full | shared"),
            (format!("sleep: {sleep}"), "never | keep_redundant | keep_connected | unrestricted"),
            (format!("forwarding: {}", policy.forwarding.name()), "native | per_destination | per_pair"),
            (format!("survive: {}", policy.survive.name()), "none | single_cut, which needs native"),
        ] {
            writeln!(f, "  {setting:28} # {choices}")?;
        }
        let setting = policy.max_extra_hops.map(|hops| format!("max_extra_hops: {hops}"));
        setting
            .map_or(Ok(()), |setting| writeln!(f, "  {setting:28} # how much longer than at full power a path may be"))
    }

    fn node(&self, f: &mut Formatter<'_>, id: NodeId, node: &Node) -> fmt::Result {
        let mut keys = vec![format!("name: {}", yaml_text(&node.name))];
        keys.extend((!node.managed).then(|| "managed: false".to_owned()));
        keys.extend(node.chassis_watts.map(|watts| format!("chassis_watts: {}", watts.0)));
        keys.extend(node.position.map(|[x, y]| format!("position: [{x:?}, {y:?}]")));
        if !node.prefixes.is_empty() {
            let prefixes: Vec<_> = node.prefixes.iter().map(|prefix| format!("\"{prefix}\"")).collect();
            keys.push(format!("prefixes: [{}]", prefixes.join(", ")));
        }
        if node.edge_ports.is_empty() {
            return writeln!(f, "  - {{{}}}", keys.join(", "));
        }
        writeln!(f, "  - {}\n    edge_ports:", keys.join("\n    "))?;
        node.edge_ports.iter().try_for_each(|port| {
            let (name, profile) = (yaml_text(&port.name), yaml_text(&self.network.profile(port.profile).name));
            let outage = if port.allow_outage { ", allow_outage: true" } else { "" };
            let bundle = bundle_key(port.bundle.as_deref());
            writeln!(f, "      - {{name: {name}, profile: {profile}{bundle}{outage}}}{}", self.remark(id, &port.name))
        })
    }

    fn link(&self, f: &mut Formatter<'_>, link: &Link) -> fmt::Result {
        let profile = self.network.profile(link.profile);
        let [near, far] =
            link.ends.each_ref().map(|end| in_quotes(&format!("{}:{}", self.network.node(end.node).name, end.port)));
        let (name, profile_name) = (yaml_text(&link.name), yaml_text(&profile.name));
        write!(f, "  - {{name: {name}, endpoints: [{near}, {far}], profile: {profile_name}")?;
        if link.cost != 1 {
            write!(f, ", cost: {}", link.cost)?;
        }
        f.write_str(&bundle_key(link.bundle.as_deref()))?;
        if link.min_links != 1 {
            write!(f, ", min_links: {}", link.min_links)?;
        }
        if let Some(level) = link.pin {
            write!(f, ", pin: {}", profile.state(level).map_or("sleep".to_owned(), |state| exact_rate(state.rate)))?;
        }
        for (key, _) in [("failed", link.failed), ("allow_outage", link.allow_outage)].iter().filter(|(_, on)| *on) {
            write!(f, ", {key}: true")?;
        }
        writeln!(f, "}}{}", self.remark(link.ends[0].node, &link.ends[0].port))
    }

    fn remark(&self, node: NodeId, port: &str) -> String {
        self.remarks.get(&(node, port.to_owned())).map_or(String::new(), |remark| format!("  {}", comment(remark)))
    }
}

fn profile(f: &mut Formatter<'_>, profile: &Profile) -> fmt::Result {
    let default = Profile::new("", 0.0, &[]);
    let keys = [
        profile.guess.then(|| "guess: true  # not measured: put in your device's watts, then remove this line".into()),
        profile.source.as_ref().map(|source| format!("source: {}", in_quotes(source))),
        (profile.speed_control == SpeedControl::Force).then(|| "speed_control: force".into()),
        (profile.retrain != default.retrain).then(|| format!("retrain: {}", duration(profile.retrain))),
        (profile.retrain_timeout != default.retrain_timeout)
            .then(|| format!("retrain_timeout: {}", duration(profile.retrain_timeout))),
        (profile.module_watts != default.module_watts).then(|| format!("module_watts: {}", profile.module_watts.0)),
        profile.module_power.then(|| "module_power: true".into()),
    ];
    writeln!(f, "  {}:", yaml_text(&profile.name))?;
    keys.iter().flatten().try_for_each(|key: &String| writeln!(f, "    {key}"))?;
    writeln!(f, "    sleep_watts: {}\n    states:", profile.sleep_watts.0)?;
    profile.states.iter().try_for_each(|state| {
        let fec = state.fec.map_or("", |fec| match fec {
            Fec::Auto => ", fec: auto",
            Fec::Off => ", fec: \"off\"",
            Fec::Rs => ", fec: rs",
            Fec::BaseR => ", fec: baser",
            Fec::Llrs => ", fec: llrs",
        });
        writeln!(f, "      - {{rate: {}, watts: {}{fec}}}", exact_rate(state.rate), state.watts.0)
    })
}
