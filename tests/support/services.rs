//! The operator's daemons on a node: FRR's OSPFv2 and OSPFv3, and lldpd.

use std::fmt::Write;

use super::node::Node;

pub const FRR_HOOK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/contrib/frr-drain");

/// `lan`, if the node has it, is announced and carries no OSPF. Each of `ports` gets the cost 10.
pub fn start_frr(node: &Node, number: usize, ports: &[String]) {
    let mut v2 = format!("router ospf\n ospf router-id 0.0.0.{number}\n timers throttle spf 0 50 200\n");
    v2 += " timers throttle lsa all 0\n timers lsa min-arrival 0\nexit\n";
    v2 += "interface lan\n ip ospf area 0.0.0.0\n ip ospf passive\n";
    let mut v3 = format!("router ospf6\n ospf6 router-id 0.0.0.{number}\n timers throttle spf 0 50 200\n");
    v3 += " timers lsa min-arrival 0\nexit\ninterface lan\n ipv6 ospf6 area 0.0.0.0\n ipv6 ospf6 passive\n";
    for port in ports {
        for (config, ospf, retransmit) in [(&mut v2, "ip ospf", 3), (&mut v3, "ipv6 ospf6", 1)] {
            writeln!(config, "interface {port}").unwrap();
            let retransmit = format!("retransmit-interval {retransmit}");
            for line in [
                "area 0.0.0.0",
                "network point-to-point",
                "hello-interval 1",
                "dead-interval 8",
                "cost 10",
                &retransmit,
            ] {
                writeln!(config, " {ospf} {line}").unwrap();
            }
        }
    }
    // The kernel deletes nexthop objects with the carrier, and FRR 8.4 then fails to install routes that used them.
    node.start_services(&format!(
        "install -d -o frr -g frr /run/frr; cd /run/frr
         echo 'no zebra nexthop kernel enable' > zebra.conf
         echo '{v2}' > ospfd.conf; echo '{v3}' > ospf6d.conf
         for daemon in zebra ospfd ospf6d; do
             nice -n -10 /usr/lib/frr/$daemon -d -P 0 -f /run/frr/$daemon.conf > $daemon.log 2>&1
         done"
    ));
}

/// On the ports `swp*`, under the node's name.
pub fn start_lldpd(node: &Node) {
    node.start_services(&format!(
        "printf 'configure lldp tx-interval 2\nconfigure system hostname {}\n' > /run/lldpd.conf
         /usr/sbin/lldpd -I 'swp*' -O /run/lldpd.conf > /run/lldpd.log 2>&1",
        node.name
    ));
}
