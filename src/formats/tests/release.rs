//! The files of the released build still mean what they meant, key by key.

use std::path::Path;
use std::time::Duration;

use crate::demand::Source;
use crate::formats::config::{Backend, Config, Placement};
use crate::formats::load_config;
use crate::model::{BitRate, Duplex, Fec, Forwarding, Level, NodeId, SleepRule, SpeedControl, Watts};
use crate::protocol::settings::Mode;

const RELEASE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/46cd742");

fn released() -> Config {
    load_config(&Path::new(RELEASE).join("lowtide.yaml")).unwrap()
}

#[test]
fn the_network_file_opens_whole() {
    let network = released().network;
    let policy = network.policy;
    assert_eq!((&*network.name, policy.max_utilization, policy.duplex), ("every-key", 0.7, Duplex::Shared));
    assert_eq!((policy.sleep, policy.forwarding), (SleepRule::KeepConnected, Forwarding::PerPair));
    assert_eq!(policy.max_extra_hops, Some(3));

    let dac = network.profile(network.links[0].profile);
    let fec = [Fec::Off, Fec::BaseR, Fec::Auto, Fec::Llrs, Fec::Rs].map(Some);
    assert!(dac.states.iter().map(|state| state.fec).eq(fec));
    assert_eq!((dac.states[3].rate, dac.states[3].watts), (BitRate::mbps(50_000), Watts(0.37)));
    assert_eq!((dac.sleep_watts, dac.speed_control), (Watts(0.02), SpeedControl::Force));
    assert_eq!([dac.retrain, dac.retrain_timeout], [3, 40].map(Duration::from_secs));
    assert!(dac.module_power && dac.guess && dac.source.as_deref() == Some("made up for this file"));

    let a = &network.nodes[0];
    assert_eq!(a.prefixes, ["10.0.0.0/24", "fd00:a::/64"].map(|prefix| prefix.parse().unwrap()));
    assert_eq!(network.nodes[2].prefixes, ["10.2.0.1/32".parse().unwrap()]);
    assert_eq!((a.chassis_watts, a.position), (Some(Watts(320.0)), Some([8.5, 47.4])));
    let edge = &a.edge_ports[0];
    assert_eq!((&*edge.name, &*network.profile(edge.profile).name, edge.allow_outage), ("eth0", "copper", true));
    assert!(network.nodes.iter().map(|node| node.managed).eq([true, true, true, false]));

    let links = &network.links;
    assert_eq!((&*links[2].name, links[2].ends[0].node, &*links[2].ends[1].port), ("ca", NodeId(2), "swp3"));
    assert_eq!([links[0].pin, links[1].pin, links[3].pin], [None, Some(Level(2)), Some(Level::ASLEEP)]);
    assert!(links[0].allow_outage && !links[1].allow_outage && links[4].failed && !links[5].failed);
    let demands = network.demands.iter().map(|demand| (demand.from.0, demand.to.0, demand.rate));
    assert!(demands.eq([(0, 1, BitRate::mbps(12_000)), (2, 0, BitRate::mbps(2500))]));
}

#[test]
fn the_daemon_file_opens_whole() {
    let (config, beside) = (released(), |name: &str| Path::new(RELEASE).join(name));
    let (settings, seconds) = (&config.settings, |span: Duration| span.as_secs_f64());
    assert_eq!((config.node, config.backend, settings.mode), (Some(NodeId(0)), Backend::Linux, Mode::Apply));
    assert_eq!(config.state_dir, Path::new("/var/lib/every-key"));
    assert_eq!(config.status_socket, Some("/run/every-key/status.sock".into()));
    assert_eq!(config.metrics_listen.to_string(), "127.0.0.1:19751");

    let (schedule, safety, stability) = (&settings.schedule, &settings.safety, &settings.stability);
    let spans = [schedule.sample, schedule.replan, schedule.learn, schedule.solve_time];
    assert_eq!((spans.map(seconds), schedule.threads), ([2.0, 420.0, 660.0, 1.5], 2));
    let spans = [safety.lease, safety.drain_timeout, safety.verify, safety.settle, safety.quarantine];
    assert_eq!((spans.map(seconds), safety.quiet_rate), ([21.0, 45.0, 3.0, 25.0, 780.0], BitRate(30_000)));
    assert_eq!([safety.stop_timeout, safety.absent_after, stability.dwell].map(seconds), [240.0, 1020.0, 5400.0]);
    let shares = [stability.hysteresis, stability.least_saving, stability.change_price];
    assert_eq!((shares, stability.changes_per_day), ([0.1, 0.04, 0.07], 9));
    assert_eq!(stability.time_zone.iana_name(), Some("Europe/Zurich"));
    let window = &stability.windows[0];
    assert_eq!((window.days.len(), window.from.hour(), window.to.hour()), (7, 20, 7));

    let demand = &settings.demand;
    assert_eq!((demand.source, seconds(demand.peak_window), demand.margin), (Source::File, 10_800.0, Some(0.25)));
    assert_eq!(config.demand_file, Some(beside("demands.csv")));
    let routes = &config.routes;
    assert_eq!((routes.placement, routes.protocol), (Placement::Table, 76));
    assert_eq!([routes.table, routes.rule_priority, routes.metric], [20_000, 20_001, 11]);
    let hooks = config.hooks.unwrap();
    assert_eq!(hooks.drain.join(" "), "/usr/share/lowtide/frr-drain drain {port} -N {node}");
    assert_eq!((&*hooks.undrain[1], seconds(hooks.timeout)), ("undrain", 12.0));

    let (fleet, etcd) = (config.fleet.unwrap(), config.etcd.unwrap());
    assert_eq!((fleet.listen, fleet.pki), ("127.0.0.1:19760".parse().ok(), beside("certificates")));
    assert_eq!(fleet.controllers, ["127.0.0.1:19760", "localhost:19761"]);
    assert_eq!(etcd.endpoints, ["https://127.0.0.1:2379"]);
    assert_eq!(etcd.identity, Some((beside("certificates/node-a.crt"), beside("certificates/node-a.key"))));
    assert_eq!((etcd.ca, &*etcd.prefix, seconds(etcd.ttl)), (beside("certificates/ca.crt"), "/every-key", 5.0));
    let simulation = config.simulation;
    assert_eq!((simulation.speed, simulation.trough, simulation.seed), (60.0, 0.2, 7));
    assert_eq!(simulation.start.to_string(), "04:30:00");
}
