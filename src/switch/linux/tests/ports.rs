//! Speeds, sleep and read-back.

use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;

use super::support::cable::Fault;
use super::*;
use crate::demand::Source;
use crate::model::{BitRate, Fec, SpeedControl};
use crate::protocol::messages::Drain;
use crate::protocol::messages::Setting;
use crate::protocol::settings::Mode;
use crate::protocol::snapshot::PortState;
use crate::switch::linux::netlink::ethtool::{self, FecSetting};
use crate::switch::linux::{Kernel, inspect, journal, missing_ports, open};

const SPEEDS: [BitRate; 3] = [BitRate::mbps(10), BitRate::mbps(100), BitRate::mbps(1000)];

fn await_speed(switch: &mut dyn Switch, megabits: u64) -> PortState {
    let speed = Some(BitRate::mbps(megabits));
    sample_until(switch, "swp0 has its speed", |it| it.ports[0].state.speed == speed).ports.remove(0).state
}

#[test]
#[ignore = "needs root"]
fn a_port_is_narrowed_read_back_and_restored_on_one_journal_write() {
    on_bench(|bench| {
        let config = bench.config("", "");
        let (mut switch, journal) = (bench.open(&config), journal::journal_path(&config.state_dir));
        let (state, before) = (await_speed(&mut *switch, 1000), bench.settings());
        assert_eq!((&state.supported[..], &state.peer_speeds[..]), (&SPEEDS[..], &SPEEDS[..]));
        assert!(state.addresses[0] == ip("172.16.0.1") && state.addresses.len() == 2, "{state:?}");
        assert!(!journal.exists());

        switch.set_port(0, Setting::Rate(SPEEDS[2])).unwrap();
        let written = journal.metadata().unwrap();
        switch.set_port(0, Setting::Rate(SPEEDS[1])).unwrap();
        assert_eq!(await_speed(&mut *switch, 100).carrier_changes, state.carrier_changes + 2);
        assert!(bench.a.sh("ethtool swp0").contains("Speed: 100Mb/s"));
        let refusal = switch.set_port(0, Setting::Rate(BitRate::mbps(2500))).unwrap_err();
        assert_eq!(refusal, "cannot set swp0 to 2.5G: the port does not support that speed");

        for setting in [Setting::Original, Setting::Asleep, Setting::Original] {
            switch.set_port(0, setting).unwrap();
        }
        await_speed(&mut *switch, 1000);
        assert_eq!(journal.metadata().unwrap().mtime_nsec(), written.mtime_nsec());
        drop(switch);
        assert!(!journal.exists());
        wait_until("all is as it was", 30, || bench.settings() == before);
    });
}

#[test]
#[ignore = "needs root"]
fn a_forced_port_has_carrier_only_once_its_peer_is_forced_too() {
    on_bench(|bench| {
        let mut config = bench.config("", "");
        Arc::make_mut(&mut config.network).profiles[0].speed_control = SpeedControl::Force;
        let mut switch = bench.open(&config);
        switch.set_port(0, Setting::Rate(SPEEDS[1])).unwrap();
        let stranded = sample_until(&mut *switch, "carrier is lost", |it| !it.ports[0].state.carrier);
        assert_eq!(stranded.ports[0].state.speed, None);
        assert!(bench.a.sh("ethtool swp0").contains("Auto-negotiation: off"));
        assert!(bench.b.sh("ethtool swp0").contains("Speed: Unknown"));
        bench.b.sh("ethtool -s swp0 autoneg off speed 100 duplex full");
        await_speed(&mut *switch, 100);

        switch.set_port(0, Setting::Original).unwrap();
        bench.b.sh("ethtool -s swp0 autoneg on advertise 0x2a");
        await_speed(&mut *switch, 1000);
    });
}

#[test]
#[ignore = "needs root"]
fn waking_brings_back_the_addresses_neighbours_and_static_routes_that_sleep_deleted() {
    on_bench(|bench| {
        let mut switch = bench.open(&bench.config("", ""));
        switch.set_port(0, Setting::Rate(SPEEDS[2])).unwrap();
        bench.a.sh("ip address add fd99::1/64 dev swp0; ip route add fd98::/48 via fd99::2 metric 7
                    ip route add 10.97.0.0/16 dev swp0; ip route add 10.96.0.0/16 via 10.97.0.1 proto static mtu 1400
                    ip neigh add 172.16.0.9 lladdr 02:00:00:00:00:09 dev swp0
                    ip neigh add fd99::9 lladdr 02:00:00:00:00:09 dev swp0 router");
        let before = bench.settings();
        switch.set_port(0, Setting::Asleep).unwrap();
        assert!(!switch.sample().ports[0].state.admin_up);
        assert!(["fd99::1", "fd98::", "10.96.", "PERMANENT"].iter().all(|it| !bench.settings().contains(it)));
        switch.set_port(0, Setting::Asleep).unwrap();

        switch.set_port(0, Setting::Original).unwrap();
        wait_until("all is as it was", 30, || bench.settings() == before);
    });
}

#[test]
#[ignore = "needs root"]
fn a_forced_port_whose_peer_went_first_is_slowed_and_restored() {
    on_bench(|bench| {
        let force =
            |node: &Node, speed: u32| node.sh(&format!("ethtool -s swp0 autoneg off speed {speed} duplex full"));
        let mut switch = bench.open(&bench.config("", ""));
        force(&bench.a, 100);
        sample_until(&mut *switch, "carrier is lost", |it| !it.ports[0].state.carrier);
        force(&bench.b, 100);
        await_speed(&mut *switch, 100);

        for (setting, speed) in [(Setting::Rate(SPEEDS[0]), 10), (Setting::Original, 100)] {
            force(&bench.b, speed);
            sample_until(&mut *switch, "carrier is lost", |it| !it.ports[0].state.carrier);
            switch.set_port(0, setting).unwrap();
            await_speed(&mut *switch, speed.into());
        }
    });
}

#[test]
#[ignore = "needs root"]
fn a_sleeping_port_is_woken_under_a_new_name() {
    on_bench(|bench| {
        let mut switch = bench.open(&bench.config("", ""));
        bench.a.sh("ip address add fd99::1/64 dev swp0");
        switch.set_port(0, Setting::Asleep).unwrap();
        bench.a.sh("ip link set swp0 name uplink");
        switch.set_port(0, Setting::Original).unwrap();
        assert!(bench.a.sh("ip address show uplink up").contains("fd99::1"));
    });
}

#[test]
#[ignore = "needs root"]
fn what_the_operator_does_to_a_port_that_is_not_ours_stands() {
    on_bench(|bench| {
        let mut switch = bench.open(&bench.config("", ""));
        for setting in [Setting::Rate(SPEEDS[0]), Setting::Original] {
            switch.set_port(0, setting).unwrap();
        }
        bench.a.sh("ethtool -s swp0 advertise 0x0a; ip link set swp1 down");
        switch.set_port(0, Setting::Rate(SPEEDS[0])).unwrap();
        await_speed(&mut *switch, 10);
        switch.set_port(0, Setting::Original).unwrap();
        await_speed(&mut *switch, 100);

        assert!(switch.set_port(1, Setting::Rate(SPEEDS[0])).unwrap_err().contains("shut down by the operator"));
        switch.set_port(1, Setting::Original).unwrap();
        assert!(!switch.sample().ports[1].state.admin_up);
    });
}

#[test]
#[ignore = "needs root"]
fn counters_events_and_a_vanished_port_are_seen() {
    on_bench(|bench| {
        bench.add_native_routes();
        let mut switch = bench.open(&bench.config("", ""));
        let _probes = bench.probes();
        let [used, idle] = <[_; 2]>::try_from(switch.sample().ports).unwrap();
        assert!(used.tx_bytes > idle.tx_bytes + 3000 && used.rx_bytes > idle.rx_bytes + 3000, "{used:?} {idle:?}");

        let events = bench.events.load(Ordering::SeqCst);
        bench.cables[1].set_fault(Some(Fault::Cut));
        wait_until("the cut is announced", 30, || bench.events.load(Ordering::SeqCst) > events);
        sample_until(&mut *switch, "the cut is read", |it| it.ports[1].state.admin_up && !it.ports[1].state.carrier);

        switch.set_port(1, Setting::Rate(SPEEDS[0])).unwrap();
        bench.a.sh("ip link delete swp1");
        switch.set_port(1, Setting::Original).unwrap();
        assert_eq!(switch.sample().ports[1].state, PortState::default());
        assert_eq!(switch.set_port(1, Setting::Asleep).unwrap_err(), "this box has no port swp1");
        assert_eq!(missing_ports(&["swp0".into(), "swp1".into()]).unwrap(), ["swp1"]);
    });
}

/// A tap has neither, so this shows only that the kernel knows the requests and that a lack is handled.
#[test]
#[ignore = "needs root"]
fn a_port_without_fec_or_module_power_is_slowed_and_sleeps() {
    on_bench(|bench| {
        let mut config = bench.config("", "");
        let profile = &mut Arc::make_mut(&mut config.network).profiles[0];
        (profile.states[1].fec, profile.module_power) = (Some(Fec::Rs), true);
        let mut switch = bench.open(&config);
        switch.set_port(0, Setting::Rate(SPEEDS[1])).unwrap();
        await_speed(&mut *switch, 100);
        switch.set_port(0, Setting::Asleep).unwrap();

        let mut kernel = Kernel::open().unwrap();
        let index = nix::net::if_::if_nametoindex("swp1").unwrap();
        let fec = kernel.ethtool.set_fec(index, &FecSetting { auto: false, modes: vec!["RS".into()] });
        let module = kernel.ethtool.set_module_policy(index, ethtool::MODULE_POLICY_AUTO);
        let flag = kernel.ethtool.set_link_down_on_close(index, true);
        assert_eq!([fec, module, flag].map(|result| result.unwrap_err().errno), [Errno::EOPNOTSUPP; 3]);
    });
}

#[test]
#[ignore = "needs root"]
fn observe_mode_refuses_every_change() {
    on_bench(|bench| {
        let mut config = bench.config("hooks: {drain: ['true'], undrain: ['true']}", "");
        config.settings.mode = Mode::Observe;
        let mut switch = bench.open(&config);
        let before = bench.settings();
        assert!(switch.set_port(0, Setting::Asleep).is_err() && switch.hook(0, Drain::Full)().is_err());
        steer(&mut *switch, &to_b(None, Some(1)));
        assert_eq!(switch.sample().route_fault.unwrap(), "observe mode changes nothing");

        config.settings.demand.source = Source::Counters;
        assert!(open(&config, A, Box::new(|| ())).err().unwrap().0.contains("observe mode changes nothing"));
        assert_eq!(bench.settings(), before);
        assert!(!config.state_dir.exists());
    });
}

#[test]
#[ignore = "needs root"]
fn inspection_describes_each_interface() {
    on_bench(|_| {
        let ports = inspect::ports().unwrap();
        let expected = inspect::LivePort {
            name: "swp1".into(),
            kind: Some("tun".into()),
            ethernet: true,
            master: None,
            lacp_min_links: None,
            admin_up: true,
            carrier: true,
            speed: Some(SPEEDS[2]),
            supported: SPEEDS.to_vec(),
            autoneg: true,
            medium: inspect::Medium::Copper,
            addresses: vec!["172.16.1.1/30".parse().unwrap()],
        };
        assert!(ports.contains(&expected), "{ports:?}");
        assert_eq!(inspect::sysctl("net/ipv4/conf/swp1/forwarding"), Some(1));
        assert!(inspect::has_net_admin() && inspect::neighbours().unwrap().is_none());
    });
}
