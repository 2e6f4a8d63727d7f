//! Two routers, `r0` and `r1`, joined by an LACP bond of four cables at 10 Mbit/s, with a host behind each.
//!
//! It needs a kernel with bonding: see [`super::guest`]. LACP and the link monitor have the kernel's default timers.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::cable::{Cable, Relay};
use super::node::{Node, wait_until};
use super::traffic::{Endpoint, Load, Probes};

pub const MEMBERS: usize = 4;
pub const PROFILE: &str =
    "profiles: {lab: {sleep_watts: 0, retrain: 3s, retrain_timeout: 30s, states: [{rate: 10M, watts: 1}]}}\n";
const RETRAIN: Duration = Duration::from_millis(2500);
/// The last bytes of each host's IPv4 addresses. The bond's hash spreads their pairs evenly over two or four members.
const HOSTS: [usize; 4] = [8, 10, 12, 14];
/// The same for IPv6, by host.
const HOSTS6: [[usize; 2]; 2] = [[8, 10], [8, 12]];

pub struct Bond {
    _relay: Relay,
    pub cables: Vec<Arc<Cable>>,
    pub routers: [Node; 2],
    hosts: [Node; 2],
}

impl Bond {
    /// `bond0` is `172.16.0.1` on `r0`, and `.2` on `r1`. Router `N` has `10.N.0.0/24` and `fd00:N::/64` on `lan`.
    pub fn start() -> Self {
        let (routers, hosts) = (["r0", "r1"].map(Node::new), ["h0", "h1"].map(Node::new));
        let cable = |member| Cable::new((&routers[0], &format!("swp{member}")), (&routers[1], &format!("swp{member}")));
        let cables: Vec<_> = (0..MEMBERS).map(cable).collect();
        cables.iter().for_each(|cable| cable.set_retrain(RETRAIN));
        for (number, (router, host)) in routers.iter().zip(&hosts).enumerate() {
            let end = number + 1;
            router.sysctls(&[("ipv4/ip_forward", "1"), ("ipv6/conf/all/forwarding", "1")]);
            router.sh(&format!(
                "ip link add bond0 type bond mode 802.3ad miimon 100 xmit_hash_policy layer3+4
                 for port in swp0 swp1 swp2 swp3; do
                     ethtool -s $port advertise 0x002; ip link set $port down; ip link set $port master bond0
                 done
                 ip link set bond0 up; ip address add 172.16.0.{end}/30 dev bond0
                 ip address add fd00:ff::{end}/64 dev bond0 nodad
                 ip link add lan up type veth peer eth0 netns {}
                 ip address add 10.{number}.0.1/24 dev lan; ip address add fd00:{number}::1/64 dev lan nodad",
                host.pid()
            ));
            let addresses = addresses(number).map(|it| match it {
                IpAddr::V4(_) => format!("address add {it}/24 dev eth0\n"),
                IpAddr::V6(_) => format!("address add {it}/64 dev eth0 nodad\n"),
            });
            host.sh(&format!(
                "echo 'link set eth0 up\n{}route add default via 10.{number}.0.1' | ip -batch -
                 ip route add default via fd00:{number}::1",
                addresses.collect::<String>()
            ));
        }
        let bond = Self { _relay: Relay::start(&cables), cables, routers, hosts };
        bond.await_in_use(MEMBERS);
        bond
    }

    /// In place of a routing daemon.
    pub fn add_static_routes(&self) {
        for (router, other) in self.routers.iter().zip([1, 0]) {
            let end = other + 1;
            router.sh(&format!(
                "ip route add 10.{other}.0.0/24 via 172.16.0.{end}; ip route add fd00:{other}::/64 via fd00:ff::{end}"
            ));
        }
    }

    /// 40 flows between the hosts. It returns once they all arrive.
    pub fn probes(&self) -> Probes {
        let probes = Probes::start(&self.endpoints());
        wait_until("all probes arrive", 90, || probes.all_arrive());
        probes
    }

    pub fn load(&self) -> Load {
        Load::start(&Vec::from_iter(self.endpoints().into_iter().filter(|it| it.1.is_ipv4())))
    }

    /// Spreads Mbit/s over 16 flows from `h0` to `h1`.
    pub fn offer(load: &Load, megabits: f64) {
        let count = HOSTS.len();
        (0..count * count).for_each(|flow| load.set(flow / count, count + flow % count, megabits / 16.0));
    }

    /// The members that have an end shut down.
    pub fn asleep(&self) -> Vec<usize> {
        (0..MEMBERS).filter(|&member| self.cables[member].is_asleep()).collect()
    }

    /// Until both routers send on just this many members, and have heard that the other one does.
    #[track_caller]
    pub fn await_in_use(&self, count: usize) {
        let in_use = |router: &Node, member: usize| {
            let read = |name| std::fs::read_to_string(format!("/sys/class/net/swp{member}/bonding_slave/{name}"));
            let is_set = |name| read(name).unwrap().trim().parse::<u8>().is_ok_and(|state| state & 0x38 == 0x38);
            self.cables[member].speed().is_some()
                && router.within(|| is_set("ad_actor_oper_port_state") && is_set("ad_partner_oper_port_state"))
        };
        wait_until(&format!("{count} members are in use"), 120, || {
            (0..MEMBERS).filter(|&member| self.routers.iter().all(|router| in_use(router, member))).count() == count
        });
    }

    /// The packets that each member of a router has sent.
    pub fn sent(&self, router: usize) -> [u64; MEMBERS] {
        let read = |member| std::fs::read_to_string(format!("/sys/class/net/swp{member}/statistics/tx_packets"));
        self.routers[router].within(|| std::array::from_fn(|member| read(member).unwrap().trim().parse().unwrap()))
    }

    /// All that an operator could see lowtide change in a router's kernel. The aggregator's number and size are left
    /// out: LACP takes a port out for a moment after its carrier has come, and [`Bond::await_in_use`] looks at that.
    pub fn settings(&self, router: usize) -> String {
        self.routers[router].sh("for port in swp0 swp1 swp2 swp3; do
                ethtool $port | sed -n '/Advertised link/,/Advertised auto/p'
                tc filter show dev $port ingress; tc filter show dev $port egress
            done
            tc qdisc; ip -br link; ip -o address | awk '{ print $2, $4 }' | sort
            ip -d link show bond0 | sed -E 's/ ad_(aggregator|num_ports) [0-9]+//g'
            (ip route; ip -6 route; ip route show table all proto 75) | sort; ip rule; ip -6 rule; nft list ruleset")
    }

    fn endpoints(&self) -> Vec<Endpoint<'_>> {
        self.hosts.iter().enumerate().flat_map(|(number, host)| addresses(number).map(move |it| (host, it))).collect()
    }
}

fn addresses(host: usize) -> impl Iterator<Item = IpAddr> {
    let ipv4 = HOSTS.map(|last| format!("10.{host}.0.{last}"));
    ipv4.into_iter().chain(HOSTS6[host].map(|last| format!("fd00:{host}::{last:x}"))).map(|it| it.parse().unwrap())
}
