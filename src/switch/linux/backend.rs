//! The [`Switch`] itself, which joins the parts that read with those that change.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ipnet::IpNet;

use super::bonds::{Drains, NOTICE};
use super::cabling::{Cabling, LOOK_GAP};
use super::control_path::Controllers;
use super::events::{Changes, Watch};
use super::hook::{ModuleHooks, NodeHooks};
use super::journal::{Journal, StateDir, journal_path};
use super::pairs::Counting;
use super::poller::{Need, Pace, Poller, lock};
use super::reader::{KnownPort, Reader};
use super::routes::{self, Routes};
use super::survey::Survey;
use super::tuner::Tuner;
use super::{Context, HeldPorts, Kernel, LinuxError, inspect, restore, routed};
use crate::demand::Source;
use crate::formats::config::Config;
use crate::model::{NodeId, Port};
use crate::protocol::messages::Drain;
use crate::protocol::messages::{Route, Setting};
use crate::protocol::settings::Mode;
use crate::protocol::snapshot::Snapshot;
use crate::switch::frr::{Frr, RoutedPort, Wanted};
use crate::switch::{HookJob, Switch};

/// How often all is read again, for the changes that no event announces.
const AUDIT: Duration = Duration::from_secs(60);

const BLIND_SPOTS: &str = "without `routing`, only the kernel's tables show what the routing daemon wants. \
    Adjacencies, BFD, costs and max-metric cannot be seen until they change its routes, \
    and a silent link is noticed by ARP or neighbour discovery, after about 4 s";

#[derive(Debug)]
pub struct LinuxSwitch {
    kernel: Kernel,
    reader: Reader,
    watch: Watch,
    /// Absent in observe mode.
    tuner: Option<Tuner>,
    drains: Drains,
    /// Present under `routing: {daemon: frr}`.
    frr: Option<Frr>,
    routes: Routes,
    /// Each other node with its first prefix.
    destinations: Vec<(NodeId, IpNet)>,
    /// Why a change of routes was not even tried.
    refusal: Option<String>,
    protocol: u8,
    counting: Option<Counting>,
    cabling: Cabling,
    controllers: Controllers,
    /// Asks lldpd and the resolver.
    asking: Poller,
    audited: Instant,
    /// When a port last changed, until LLDP has had the time to see who is there now.
    recabled: Option<Instant>,
}

impl LinuxSwitch {
    pub fn open(
        config: &Config,
        node: NodeId,
        held: Option<&HeldPorts>,
        on_event: Box<dyn Fn() + Send>,
    ) -> Result<Self, LinuxError> {
        let network = &config.network;
        let ports = network.ports_of(node);
        let names: Vec<_> = ports.iter().map(|port| port.name.clone()).collect();
        let mut kernel = Kernel::open()?;
        let mut tuner = match config.settings.mode {
            Mode::Apply => Some(take_over(&mut kernel, config, node, &ports, held)?),
            Mode::Observe => check_observing(config).map(|()| None)?,
        };
        let drains = tuner.as_mut().map(|tuner| Drains::take_up(&mut kernel.netlink, tuner, &ports, held));
        let drains = drains.transpose()?.unwrap_or_default();
        let protocol = config.routes.protocol;
        let on_event = Arc::new(Mutex::new(on_event));
        let notifier = || {
            let on_event = Arc::clone(&on_event);
            move || lock(&on_event)()
        };
        let frr = config.routing.as_ref().map(|routing| {
            let port = |(index, Port { name, bundle, .. }): (usize, &Port)| {
                let state = held.and_then(|held| held.get(name)).copied().unwrap_or_default();
                let drain = if bundle.is_some() { of_the_bond(state.drain) } else { state.drain };
                let wanted = Wanted { drain, retuned: state.setting != Setting::Original || drains.holds(index) };
                RoutedPort { interface: routed::interface_name(name), wanted }
            };
            let ports = ports.iter().enumerate().map(port).collect();
            Frr::open(routing, &config.state_dir, tuner.is_some(), ports, routed::vrf_members, notifier())
        });
        let (mut reader, mut routes) =
            (Reader::new(&names), Routes::new(Arc::clone(network), node, config.routes.clone()));
        reader.listed.clone_from(&ports);
        reader.read(&mut kernel, &Changes::default());
        routes.follow_ports(&reader.ports);
        let survey = Survey::new(network, protocol, routes.table());
        let first_prefix = |other| Some((other, *network.node(other).prefixes.first()?));
        let mut switch = Self {
            reader,
            watch: Watch::start(&kernel, names.clone(), survey, Box::new(notifier()))?,
            kernel,
            tuner,
            drains,
            frr: frr.transpose().map_err(LinuxError)?,
            routes,
            destinations: network.node_ids().filter(|&other| other != node).filter_map(first_prefix).collect(),
            refusal: None,
            protocol,
            counting: None,
            cabling: Cabling::new(network, &ports),
            controllers: Controllers::new(config),
            asking: Poller::default(),
            audited: Instant::now(),
            recabled: None,
        };
        switch.kernel.listener = Some(switch.watch.listener());
        if config.settings.demand.source == Source::Counters {
            applying(&mut switch.tuner)?.begin()?;
            switch.counting = Some(Counting::install(network, node).context("add the nftables counters")?);
        }
        if switch.tuner.is_some() && config.fleet.is_some() && config.routing.is_none() {
            tracing::warn!("{BLIND_SPOTS}");
        }
        switch.cabling.look();
        let (cabling, controllers) = (switch.cabling.clone(), switch.controllers.clone());
        switch.asking.start("neighbours", Pace { gap: Duration::from_secs(1), period: AUDIT }, move || {
            cabling.look();
            controllers.resolve();
        })?;
        switch.asking.ask(Need::Urgent);
        switch.refresh();
        Ok(switch)
    }

    /// Reads the ports, and brings the routes in line with them.
    fn refresh(&mut self) {
        let mut changes = self.watch.take_changes();
        if self.audited.elapsed() >= AUDIT {
            (changes.everything, self.audited) = (true, Instant::now());
        }
        let ports_changed = self.reader.read(&mut self.kernel, &changes);
        if let Some(tuner) = &mut self.tuner {
            tuner.tend(&mut self.kernel, &mut self.reader, Instant::now());
            for port in self.drains.tend(&mut self.kernel.netlink, tuner, &self.reader.ports) {
                self.frr.iter().for_each(|frr| frr.set_retuned(port, false));
            }
        }
        self.routes.follow_ports(&self.reader.ports);
        if ports_changed || changes.everything {
            self.watch
                .set_ports(self.reader.ports.iter().flat_map(KnownPort::interfaces).copied(), self.routes.table());
        }
        if ports_changed {
            for (port, known) in self.reader.ports.iter().enumerate() {
                if let Some((frr, routed)) = self.frr.as_ref().zip(known.routed()) {
                    frr.set_interface(port, &routed.name);
                }
            }
            self.recabled = Some(Instant::now());
        }
        if ports_changed || changes.everything || changes.our_routes {
            self.routes.doubt();
        }
        self.reconcile();
        if self.recabled.take_if(|when| when.elapsed() >= LOOK_GAP).is_some() {
            self.asking.ask(Need::Soon);
        }
    }

    fn reconcile(&mut self) {
        self.watch.with_view(|view| self.routes.follow_daemon(&self.reader.ports, view));
        self.routes.reconcile(&mut self.kernel.netlink);
        if self.routes.awaits_chip() {
            self.watch.survey_now();
        }
    }

    fn is_member(&self, port: usize) -> bool {
        self.reader.listed.get(port).is_some_and(|port| port.bundle.is_some())
    }

    /// The bond's speed is about to fall, so a cost that follows it is pinned. See [`Drains::drain`] for `wanted`.
    fn drain_member(&mut self, port: usize, wanted: bool) -> Result<(), LinuxError> {
        self.refresh();
        let (tuner, Reader { ports, listed, .. }) = (applying(&mut self.tuner)?, &self.reader);
        let drained = self.drains.drain(&mut self.kernel.netlink, tuner, ports, (port, &listed[port].name), wanted);
        self.frr.iter().filter(|_| self.drains.holds(port)).for_each(|frr| frr.set_retuned(port, true));
        drained
    }

    fn hook_of_member(&mut self, port: usize, drain: Drain) -> Result<HookJob, LinuxError> {
        applying(&mut self.tuner)?;
        if drain == Drain::Full {
            self.drain_member(port, true)?;
        } else {
            self.drains.undrain(port);
        }
        // It may be a target of other members' traffic.
        self.refresh();
        Ok(self.frr.as_ref().map_or(Box::new(|| Ok(())), |frr| frr.drain(port, of_the_bond(drain))))
    }

    /// Leaves the journal if a port is still changed.
    fn finish(&mut self) -> Result<(), LinuxError> {
        let Some(tuner) = self.tuner.as_mut().filter(|tuner| tuner.has_begun() && self.routes.is_empty()) else {
            return Ok(());
        };
        std::thread::sleep(self.routes.parting_time());
        routes::purge(&mut self.kernel.netlink, self.protocol)?;
        if self.drains.any_wanted() {
            return Ok(());
        }
        let pinned = self.drains.finish(&mut self.kernel.netlink, tuner)?;
        if let Some(frr) = self.frr.as_ref().filter(|_| !pinned.is_empty()) {
            std::thread::sleep(NOTICE);
            for port in pinned {
                frr.set_retuned(port, false);
                frr.drain(port, Drain::Off)().map_err(LinuxError)?;
            }
        }
        tuner.finish()
    }

    fn pair_bytes(&mut self) -> Vec<(NodeId, u64)> {
        let counted = self.counting.as_mut().map_or(Ok(Vec::new()), Counting::read);
        counted.inspect_err(|error| tracing::warn!(%error, "cannot read the nftables counters")).unwrap_or_default()
    }
}

impl Switch for LinuxSwitch {
    fn sample(&mut self) -> Snapshot {
        self.refresh();
        let mut snapshot = Snapshot {
            ports: self.reader.ports.iter().map(|port| port.reading.clone()).collect(),
            pair_bytes: self.pair_bytes(),
            route_fault: self.refusal.clone(),
            ..Snapshot::default()
        };
        self.routes.report(&mut snapshot);
        let control_exits = self.controllers.foreign_exits(&mut self.kernel.netlink, self.protocol);
        if let Some(reading) = self.frr.as_ref().map(Frr::reading) {
            snapshot.router = Some(reading.router);
            snapshot.ports.iter_mut().zip(reading.ports).for_each(|(port, routing)| port.state.routing = Some(routing));
        }
        self.watch.with_view(|view| {
            let mut ports_of = BTreeMap::<u32, Vec<u16>>::new();
            for ((known, reading), port) in self.reader.ports.iter().zip(&mut snapshot.ports).zip(0..) {
                let (state, interfaces) = (&mut reading.state, known.interfaces());
                state.miscabled = self.cabling.stranger(port.into());
                state.foreign_routes = interfaces.iter().any(|index| view.in_use.contains(index));
                state.control_path = interfaces.iter().any(|index| control_exits.contains(index));
                interfaces.iter().for_each(|&index| ports_of.entry(index).or_default().push(port));
            }
            for &(node, prefix) in &self.destinations {
                let ports = view.exits(prefix).filter_map(|index| ports_of.get(&index)).flatten();
                snapshot.native_routes.extend(ports.map(|&port| (node, port)));
            }
        });
        snapshot.native_routes.sort_unstable();
        snapshot.native_routes.dedup();
        snapshot
    }

    fn set_port(&mut self, port: usize, setting: Setting) -> Result<(), String> {
        if setting == Setting::Original && self.tuner.is_none() {
            return Ok(());
        }
        if setting == Setting::Asleep && self.is_member(port) {
            // A sibling may have failed since the drain.
            self.drain_member(port, false).map_err(|error| error.0)?;
        }
        self.reader.doubt(port);
        self.frr.iter().for_each(|frr| frr.set_retuned(port, setting != Setting::Original || self.drains.holds(port)));
        applying(&mut self.tuner).and_then(|tuner| tuner.set(&mut self.kernel, port, setting)).map_err(|error| error.0)
    }

    fn after_set(&mut self, port: usize) -> Option<HookJob> {
        self.tuner.as_mut()?.module_job(port).unwrap_or_else(|error| Some(Box::new(move || Err(error.0))))
    }

    fn hook(&mut self, port: usize, drain: Drain) -> HookJob {
        let drained = drain != Drain::Off;
        let job = if self.is_member(port) {
            self.hook_of_member(port, drain)
        } else {
            if let Some(routed) = self.reader.ports.get(port).and_then(|port| port.routed()) {
                self.watch.set_draining(routed.status.index, drained);
            }
            applying(&mut self.tuner).and_then(|tuner| match &self.frr {
                Some(frr) => Ok(frr.drain(port, drain)),
                None => tuner.hook(&mut self.kernel, port, drained),
            })
        };
        let cabling = self.cabling.clone();
        Box::new(move || {
            if drained {
                // A retune follows, and the report that allows it should rest on a fresh look.
                cabling.look();
            }
            job.map_err(|error| error.0)?()
        })
    }

    fn set_gateways(&mut self, port: usize, gateways: &[IpAddr]) {
        self.routes.set_gateways(port, gateways);
        self.reconcile();
    }

    fn set_routes(&mut self, changes: &[Route]) {
        self.refusal = None;
        if changes.iter().any(|change| change.port.is_some()) {
            self.refusal = applying(&mut self.tuner).and_then(Tuner::begin).err().map(|error| error.0);
            // Routes move before a link is retuned, also where there is no hook.
            self.asking.ask(Need::Soon);
        }
        if self.refusal.is_none() {
            self.routes.change(changes);
            self.reconcile();
        }
    }
}

/// After an orderly stop nothing is left behind. After any other, the journal stays for `restore`.
impl Drop for LinuxSwitch {
    fn drop(&mut self) {
        self.asking.ask(Need::Stop);
        if let Err(error) = self.finish() {
            tracing::warn!("{error}");
        }
    }
}

/// What the routing daemon is told when a member has this drain.
fn of_the_bond(drain: Drain) -> Drain {
    if drain == Drain::Full { Drain::Off } else { drain }
}

fn applying(tuner: &mut Option<Tuner>) -> Result<&mut Tuner, LinuxError> {
    tuner.as_mut().ok_or_else(|| LinuxError("observe mode changes nothing".into()))
}

fn check_observing(config: &Config) -> Result<(), LinuxError> {
    if config.settings.demand.source == Source::Counters {
        return Err(LinuxError(
            "the demand source `counters` adds an nftables table, and observe mode changes nothing\n\
             help: observe with the source `estimate` or `file`"
                .into(),
        ));
    }
    let journal = journal_path(&config.state_dir);
    if journal.exists() {
        tracing::warn!("{} records changes that may still be in force; run `lowtide restore`", journal.display());
    }
    Ok(())
}

/// Locks the state folder and undoes what a crash left unless it is `held`.
fn take_over(
    kernel: &mut Kernel,
    config: &Config,
    node: NodeId,
    ports: &[Port],
    held: Option<&HeldPorts>,
) -> Result<Tuner, LinuxError> {
    if !inspect::has_net_admin() {
        return Err(LinuxError("apply mode needs CAP_NET_ADMIN, which this process lacks".into()));
    }
    let path = &config.state_dir;
    std::fs::create_dir_all(path).context(format_args!("create the state folder {}", path.display()))?;
    let state_dir = StateDir::lock(path)?;
    if held.is_none() {
        undo_earlier_run(kernel, config, &state_dir)?;
    }

    let network = &config.network;
    let hooks = config.hooks.as_ref().map(|hooks| NodeHooks::new(hooks, &network.node(node).name));
    let mut journal = Journal::new(config.routes.protocol, hooks, config.settings.safety.settle);
    journal.module_hooks = config.module_hooks.as_ref().map(|hooks| ModuleHooks::new(hooks, &network.node(node).name));
    let mut profiles = BTreeMap::new();
    let ports = ports.iter().map(|port| {
        let profile = profiles.entry(port.profile).or_insert_with(|| Arc::new(network.profile(port.profile).clone()));
        (port.name.clone(), Arc::clone(profile))
    });
    let mut tuner = Tuner::new(state_dir, journal, ports);
    held.map_or(Ok(()), |held| tuner.take_up(held))?;
    Ok(tuner)
}

fn undo_earlier_run(kernel: &mut Kernel, config: &Config, state_dir: &StateDir) -> Result<(), LinuxError> {
    let replayed = state_dir.read().and_then(|journal| match journal {
        Some(journal) => restore::replay(kernel, state_dir, &journal),
        None => Ok(Vec::new()),
    });
    // Stale routes go even if the journal is lost or damaged.
    let purged = routes::purge(&mut kernel.netlink, config.routes.protocol);
    for line in replayed?.into_iter().chain(purged?) {
        tracing::warn!("undoing an earlier run: {line}");
    }
    Ok(())
}
