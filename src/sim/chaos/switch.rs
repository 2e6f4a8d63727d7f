//! A simulated switch whose hooks, driver and routes can fail, and in which a defect of lowtide's can be planted.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use crate::protocol::messages::{Drain, Route, RouteKey, Setting};
use crate::protocol::snapshot::Snapshot;
use crate::sim::SimulatedSwitch;
use crate::switch::{HookJob, Switch};

/// What a box refuses, and says so. lowtide must cope with each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Drains,
    Undrains,
    Routes,
    PortSettings,
}

/// What a box gets wrong without a word. The fault simulation must notice each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Defect {
    /// It costs nothing out, and shows a drained port as idle.
    SkipsDrains,
    DrainsInOneStep,
    /// It keeps failing to undrain.
    NeverUndrains,
    /// It reads a third of the traffic.
    CountsTooLittle,
    /// It shows the routing daemon's routes and adjacencies as they were at the start.
    IgnoresTheDaemon,
    /// It withdraws no route.
    KeepsRoutes,
}

/// What a run sets from outside.
#[derive(Debug, Default)]
pub struct Trouble {
    pub refusal: Option<Refusal>,
    /// The routes that wait to be installed, as the next sample tries again.
    pub missing_routes: BTreeMap<RouteKey, Option<u16>>,
}

pub struct FaultySwitch {
    switch: SimulatedSwitch,
    trouble: Arc<Mutex<Trouble>>,
    defect: Option<Defect>,
    first_sample: Snapshot,
    /// By port, while a drain is skipped: the counters as it began.
    frozen: BTreeMap<usize, (u64, u64)>,
}

impl FaultySwitch {
    pub fn new(mut switch: SimulatedSwitch, trouble: Arc<Mutex<Trouble>>, defect: Option<Defect>) -> Self {
        Self { first_sample: switch.sample(), switch, trouble, defect, frozen: BTreeMap::new() }
    }

    fn refuses(&self, what: Refusal) -> bool {
        self.trouble.lock().unwrap().refusal == Some(what)
    }

    fn falsify(&self, sample: &mut Snapshot) {
        for (&port, &frozen) in &self.frozen {
            let reading = &mut sample.ports[port];
            ((reading.rx_bytes, reading.tx_bytes), reading.state.foreign_routes) = (frozen, false);
            sample.native_routes.retain(|route| usize::from(route.1) != port);
        }
        if self.defect == Some(Defect::CountsTooLittle) {
            let ports = sample.ports.iter_mut().flat_map(|port| [&mut port.rx_bytes, &mut port.tx_bytes]);
            ports.chain(sample.pair_bytes.iter_mut().map(|pair| &mut pair.1)).for_each(|bytes| *bytes /= 3);
        }
        if self.defect == Some(Defect::IgnoresTheDaemon) {
            let mut ports = std::mem::take(&mut sample.ports);
            for (port, first) in ports.iter_mut().zip(&self.first_sample.ports) {
                port.state.routing.clone_from(&first.state.routing);
            }
            *sample = Snapshot { ports, pair_bytes: sample.pair_bytes.clone(), ..self.first_sample.clone() };
        }
    }
}

impl Switch for FaultySwitch {
    fn sample(&mut self) -> Snapshot {
        let missing = std::mem::take(&mut self.trouble.lock().unwrap().missing_routes);
        self.set_routes(&missing.into_iter().map(|(key, port)| Route { key, port }).collect::<Vec<_>>());
        let mut sample = self.switch.sample();
        if !self.trouble.lock().unwrap().missing_routes.is_empty() {
            sample.route_fault = Some("the kernel refuses routes".into());
        }
        self.falsify(&mut sample);
        sample
    }

    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String> {
        if self.refuses(Refusal::PortSettings) {
            return Err("the driver refuses".into());
        }
        self.switch.set_port(port, setting)
    }

    fn hook(&mut self, port: usize, drain: Drain) -> HookJob {
        let refused = self.refuses(if drain == Drain::Off { Refusal::Undrains } else { Refusal::Drains });
        match (self.defect, drain) {
            _ if refused => Box::new(|| Err("the hook exits with 1".into())),
            (Some(Defect::NeverUndrains), Drain::Off) => Box::new(|| Err("no such command".into())),
            (Some(Defect::DrainsInOneStep), Drain::ExtraCost(_)) => self.switch.hook(port, Drain::Full),
            (Some(Defect::SkipsDrains), _) => {
                let reading = self.switch.sample().ports.swap_remove(port);
                self.frozen.remove(&port);
                self.frozen.extend((drain == Drain::Full).then_some((port, (reading.rx_bytes, reading.tx_bytes))));
                Box::new(|| Ok(()))
            }
            _ => self.switch.hook(port, drain),
        }
    }

    fn set_gateways(&mut self, port: usize, gateways: &[IpAddr]) {
        self.switch.set_gateways(port, gateways);
    }

    fn set_routes(&mut self, changes: &[Route]) {
        let refuses = self.refuses(Refusal::Routes);
        let missing = &mut self.trouble.lock().unwrap().missing_routes;
        for &route in changes {
            missing.remove(&route.key);
            match route.port {
                Some(_) if refuses => drop(missing.insert(route.key, route.port)),
                None if self.defect == Some(Defect::KeepsRoutes) => {}
                _ => self.switch.set_routes(&[route]),
            }
        }
    }
}
