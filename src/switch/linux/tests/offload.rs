//! Routes on a switch chip. Debian's kernels lack netdevsim, so a model sets the flags on the real kernel's routes.
//!
//! As in mlxsw and prestera, only the main table reaches the chip, and a route gets there after it was acknowledged.

use std::time::Instant;

use netlink_packet_route::route::RouteFlags;

use super::*;
use crate::switch::linux::Kernel;
use crate::switch::linux::events::Changes;
use crate::switch::linux::netlink::fib::{self, MAIN_TABLE};
use crate::switch::linux::reader::Reader;
use crate::switch::linux::routes::Routes;
use crate::switch::linux::survey::{Survey, View};

struct Chip {
    kernel: Kernel,
    reader: Reader,
    survey: Survey,
    routes: Routes,
    /// What it makes of our routes. Those of others it offloads.
    verdict: RouteFlags,
}

impl Chip {
    fn new(bench: &Bench, network: &str) -> Self {
        bench.add_native_routes();
        let config = bench.config("routes: {placement: table}", network);
        let mut routes = Routes::new(Arc::clone(&config.network), A, config.routes.clone());
        routes.set_gateways(1, &[ip("172.16.1.2"), ip("fe80::2")]);
        Self {
            kernel: Kernel::open().unwrap(),
            reader: Reader::new(&["swp0".into(), "swp1".into()]),
            survey: Survey::new(&config.network, config.routes.protocol, MAIN_TABLE),
            routes,
            verdict: RouteFlags::empty(),
        }
    }

    fn sample(&mut self) -> Snapshot {
        let mut view = View { began: Some(Instant::now()), ..View::default() };
        let flag = |route: fib::KernelRoute, message: &[u8]| {
            let flags = match route.protocol {
                _ if route.slot.table != MAIN_TABLE => RouteFlags::empty(),
                ours if ours == self.survey.protocol => self.verdict,
                _ => RouteFlags::RtOffload,
            };
            let message = [&message[..8], &flags.bits().to_ne_bytes(), &message[12..]].concat();
            self.survey.take(&mut view, fib::decode_route(&message).unwrap(), &message);
        };
        fib::visit_routes(&mut self.kernel.netlink, None, flag).unwrap();
        self.reader.read(&mut self.kernel, &Changes::default());
        self.routes.follow_ports(&self.reader.ports);
        self.routes.follow_daemon(&self.reader.ports, &view);
        self.routes.reconcile(&mut self.kernel.netlink);
        let mut snapshot = Snapshot { ports: vec![Default::default(); 2], ..Snapshot::default() };
        self.routes.report(&mut snapshot);
        snapshot
    }
}

#[test]
#[ignore = "needs root"]
fn a_route_counts_once_the_chip_has_it_and_goes_if_the_chip_fails() {
    on_bench(|bench| {
        let mut chip = Chip::new(bench, "");
        let verdicts = [RouteFlags::RtOffload, RouteFlags::OffloadFailed, RouteFlags::RtTrap, RouteFlags::empty()];
        for verdict in verdicts {
            chip.routes.change(&to_b(None, Some(1)));
            wait_until("the kernel has the routes", 30, || {
                assert!(chip.sample().routes_pending);
                bench.exits() == ["swp1"; 2]
            });
            assert_eq!(bench.a.sh("ip rule | grep 'proto 75' || true; ip route show proto 75 | wc -l"), "2\n");

            chip.verdict = verdict;
            let fault = wait_for("the chip has decided", 30, || Some(chip.sample()).filter(|it| !it.routes_pending));
            let (fault, is_taken) = (fault.route_fault, verdict == RouteFlags::RtOffload);
            assert_eq!(fault.is_none(), is_taken, "{verdict:?}: {fault:?}");
            assert!(fault.is_none_or(|it| it.starts_with("the switch chip did not take the route to 10.1.0.0/25")));
            assert_eq!(bench.exits(), [if is_taken { "swp1" } else { "swp0" }; 2]);

            chip.routes.change(&to_b(None, None));
            chip.verdict = RouteFlags::empty();
            assert_eq!(chip.sample().route_fault, None);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn pairs_are_not_steered_on_a_chip() {
    on_bench(|bench| {
        let mut chip = Chip::new(bench, "policy: {forwarding: per_pair}");
        let cause = chip.sample().ports[1].state.unservable.clone();
        assert_eq!(cause.unwrap(), "a switch chip forwards over swp1, and would ignore per_pair's marks");
        chip.routes.change(&to_b(Some(A), Some(1)));
        wait_until("the order is refused", 30, || chip.sample().route_fault.is_some());
        assert_eq!(bench.a.sh("ip route show table all proto 75"), "");
    });
}
