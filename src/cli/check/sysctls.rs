//! The kernel settings that lowtide's routes rely on.

use crate::switch::linux::inspect;

/// A cause and a mend for each setting that is wrong on any of these ports. `family` is `ipv4` or `ipv6`.
pub fn findings(family: &str, ports: &[&str]) -> Vec<(String, String)> {
    let finding = |rule: &Sysctl| {
        let read = |scope: &str| inspect::sysctl(&format!("net/{family}/conf/{scope}/{}", rule.key));
        let wrong: Vec<_> = ports.iter().copied().filter(|port| (rule.is_wrong)(read("all"), read(port))).collect();
        let setting = format!("net.{family}.conf.all.{}={}", rule.key, rule.wanted);
        let mend = format!("run `sysctl -w {setting}`, and keep that in /etc/sysctl.d");
        (!wrong.is_empty()).then(|| (format!("{} on {}", rule.harm, wrong.join(", ")), mend))
    };
    SYSCTLS.iter().filter(|rule| rule.family == family).filter_map(finding).collect()
}

struct Sysctl {
    family: &'static str,
    key: &'static str,
    /// A value for `all` that mends every port.
    wanted: i64,
    /// Given the values for `all` and for the port, which the kernel combines differently for each key.
    is_wrong: fn(Option<i64>, Option<i64>) -> bool,
    harm: &'static str,
}

const SYSCTLS: [Sysctl; 6] = [
    Sysctl {
        family: "ipv4",
        key: "forwarding",
        wanted: 1,
        is_wrong: |_, port| port == Some(0),
        harm: "IPv4 is not forwarded",
    },
    Sysctl {
        family: "ipv6",
        key: "forwarding",
        wanted: 1,
        is_wrong: |all, _| all == Some(0),
        harm: "IPv6 is not forwarded",
    },
    Sysctl {
        family: "ipv4",
        key: "ignore_routes_with_linkdown",
        wanted: 1,
        is_wrong: |all, port| all.max(port) == Some(0),
        harm: "IPv4 routes stay in use without carrier",
    },
    Sysctl {
        family: "ipv6",
        key: "ignore_routes_with_linkdown",
        wanted: 1,
        is_wrong: |_, port| port == Some(0),
        harm: "IPv6 routes stay in use without carrier",
    },
    Sysctl {
        family: "ipv6",
        key: "keep_addr_on_down",
        wanted: 1,
        is_wrong: |all, port| all.filter(|&all| all != 0).or(port).is_some_and(|keep| keep <= 0),
        harm: "sleep deletes the IPv6 addresses",
    },
    Sysctl {
        family: "ipv4",
        key: "rp_filter",
        wanted: 2,
        is_wrong: |all, port| all.max(port) == Some(1),
        harm: "strict reverse-path filtering drops rerouted traffic",
    },
];
