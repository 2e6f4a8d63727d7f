//! An agent on a switch whose calls take time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::*;
use crate::model::NodeId;
use crate::model::testing::network;
use crate::protocol::messages::{DesiredState, Order, PortOrder};
use crate::protocol::settings::{Mode, Settings};

const PORTS: usize = 22;
const SET_MS: u64 = 200;

#[derive(Default)]
struct SlowSwitch {
    millis: Arc<AtomicU64>,
    has_module_hooks: bool,
    put_to_sleep: usize,
}

impl Switch for SlowSwitch {
    fn sample(&mut self) -> Snapshot {
        Snapshot::default()
    }

    fn set_port(&mut self, _: usize, setting: Setting) -> Result<(), String> {
        self.put_to_sleep += usize::from(setting == Setting::Asleep);
        self.millis.fetch_add(SET_MS, Ordering::SeqCst);
        Ok(())
    }

    fn after_set(&mut self, _: usize) -> Option<HookJob> {
        self.has_module_hooks.then(|| Box::new(|| Err("no such cage".into())) as HookJob)
    }

    fn hook(&mut self, _: usize, _: Drain) -> HookJob {
        unreachable!()
    }

    fn set_gateways(&mut self, _: usize, _: &[IpAddr]) {}

    fn set_routes(&mut self, _: &[Route]) {}
}

fn agent() -> Agent {
    let settings = Settings { mode: Mode::Apply, ..Settings::default() };
    Agent::new(&network(2, &[(0, 1); PORTS]), NodeId(0), &settings, false, 7, Moment(0))
}

/// With a lease of a second.
fn sleep(ports: usize, heard: Moment) -> AgentEvent {
    let desired = DesiredState { setting: Setting::Asleep, ..DesiredState::default() };
    let ports =
        (0..ports).map(|port| PortOrder { name: format!("p{port}"), desired, ..PortOrder::default() }).collect();
    let (serial, lease) = (1 + heard.0, Duration::from_secs(1));
    AgentEvent::Order(Order { epoch: 1, serial, session: 7, heard, lease, ports, ..Order::default() })
}

fn last_report(outward: Vec<Outward>) -> Option<Box<Report>> {
    outward.into_iter().rev().find_map(|it| if let Outward::Report(report) = it { Some(report) } else { None })
}

#[test]
fn the_lease_is_renewed_while_many_ports_are_set() {
    let (mut agent, mut switch, mut backlog) = (agent(), SlowSwitch::default(), Backlog::default());
    let millis = Arc::clone(&switch.millis);
    let clock = || Moment(millis.load(Ordering::SeqCst));
    let mut heard = Moment(0);
    for _ in 0..PORTS {
        for event in [Some(sleep(PORTS, heard)), None] {
            let began = clock();
            heard = last_report(backlog.drive(&mut agent, &mut switch, &clock, event)).map_or(heard, |it| it.at);
            assert!(clock().0 - began.0 <= SET_MS);
        }
    }
    let status = agent.status(clock());
    assert!(backlog.is_empty() && status.ports.iter().all(|port| port.changes == 1), "{status:?}");
    assert_eq!((status.lease_lapses, clock().0), (0, PORTS as u64 * SET_MS));
}

#[test]
fn a_fail_safe_calls_off_the_changes_that_still_wait() {
    let (mut agent, mut switch, mut backlog) = (agent(), SlowSwitch::default(), Backlog::default());
    let millis = Arc::clone(&switch.millis);
    let clock = || Moment(millis.load(Ordering::SeqCst));
    for event in [sleep(PORTS, Moment(0)), AgentEvent::Abort] {
        backlog.drive(&mut agent, &mut switch, &clock, Some(event));
    }
    while !backlog.is_empty() {
        backlog.drive(&mut agent, &mut switch, &clock, None);
    }
    assert_eq!((switch.put_to_sleep, agent.stopped()), (1, true));
}

#[test]
fn a_port_is_busy_until_its_module_hook_has_ended() {
    let (mut agent, mut switch) = (agent(), SlowSwitch { has_module_hooks: true, ..SlowSwitch::default() });
    let mut tell = |event| drive(&mut agent, &mut switch, || Moment(0), event);
    let Outward::Hook { port, job } = tell(sleep(1, Moment(0))).remove(0) else { panic!("no hook") };
    assert!(last_report(tell(AgentEvent::Nudge)).unwrap().ports[0].busy);
    let report = last_report(tell(AgentEvent::Hooked { port, result: job() })).unwrap();
    assert_eq!((report.ports[0].busy, report.ports[0].fault.as_deref()), (false, Some("no such cage")));
}
