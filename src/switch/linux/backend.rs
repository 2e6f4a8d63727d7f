//! The [`Switch`] itself, which joins the parts that read with those that change.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::cabling::{Cabling, LOOK_GAP};
use super::control_path::Controllers;
use super::events::Watch;
use super::hook::NodeHooks;
use super::journal::{Journal, StateDir, journal_path};
use super::native::Survey;
use super::pairs::Counting;
use super::poller::{Need, Pace, Poller};
use super::reader::Reader;
use super::routes::{self, Routes};
use super::tuner::Tuner;
use super::{Context, Kernel, LinuxError, inspect, restore};
use crate::demand::Source;
use crate::formats::config::Config;
use crate::model::{NodeId, Port};
use crate::protocol::messages::Drain;
use crate::protocol::messages::{Route, Setting};
use crate::protocol::settings::Mode;
use crate::protocol::snapshot::Snapshot;
use crate::switch::{HookJob, Switch};

/// How often all is read again, for the changes that no event announces.
const AUDIT: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct LinuxSwitch {
    kernel: Kernel,
    reader: Reader,
    watch: Watch,
    /// Absent in observe mode.
    tuner: Option<Tuner>,
    routes: Routes,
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
    pub fn open(config: &Config, node: NodeId, on_event: Box<dyn Fn() + Send>) -> Result<Self, LinuxError> {
        let network = &config.network;
        let ports = network.ports_of(node);
        let names: Vec<_> = ports.iter().map(|port| port.name.clone()).collect();
        let mut kernel = Kernel::open()?;
        let tuner = match config.settings.mode {
            Mode::Apply => Some(take_over(&mut kernel, config, node, &ports)?),
            Mode::Observe => check_observing(config).map(|()| None)?,
        };
        let protocol = config.routes.protocol;
        let mut switch = Self {
            reader: Reader::new(&names),
            watch: Watch::start(&kernel, names.clone(), Survey::new(network, node, protocol), on_event)?,
            kernel,
            tuner,
            routes: Routes::new(Arc::clone(network), config.routes.clone(), names.into_iter()),
            refusal: None,
            protocol,
            counting: None,
            cabling: Cabling::new(network, &ports),
            controllers: Controllers::new(config),
            asking: Poller::default(),
            audited: Instant::now(),
            recabled: None,
        };
        if config.settings.demand.source == Source::Counters {
            applying(&mut switch.tuner)?.begin()?;
            switch.counting = Some(Counting::install(network, node).context("add the nftables counters")?);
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
        if self.reader.read(&mut self.kernel, &changes) {
            self.watch.set_ports(self.reader.ports_by_interface().into_keys());
            for (port, known) in self.reader.ports.iter().enumerate() {
                let routed = known.routed().filter(|it| it.status.usable() && known.reading.state.carrier);
                self.routes.set_interface(port, routed.map(|it| it.status.index));
            }
            self.routes.doubt();
            self.recabled = Some(Instant::now());
        }
        if changes.everything || changes.our_routes {
            self.routes.doubt();
        }
        self.routes.reconcile(&mut self.kernel.netlink);
        if self.recabled.take_if(|when| when.elapsed() >= LOOK_GAP).is_some() {
            self.asking.ask(Need::Soon);
        }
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
            native_routes: Vec::new(),
            router: None,
            unsteerable: Vec::new(),
            routes_pending: false,
            pair_bytes: self.pair_bytes(),
            route_fault: self.refusal.clone().or_else(|| self.routes.fault()),
        };
        let control_exits = self.controllers.foreign_exits(&mut self.kernel.netlink, self.protocol);
        let ports = self.reader.ports_by_interface();
        for (port, known) in self.reader.ports.iter().enumerate() {
            let state = &mut snapshot.ports[port].state;
            state.miscabled = self.cabling.stranger(port);
            state.unservable = known.stack.as_ref().and_then(|stack| stack.routed.clone().err());
        }
        self.watch.with_view(|view| {
            for (index, &port) in &ports {
                let state = &mut snapshot.ports[port].state;
                state.foreign_routes |= view.in_use.contains(index);
                state.control_path |= control_exits.contains(index);
            }
            for (&node, exits) in &view.towards {
                let listed = exits.iter().filter_map(|index| u16::try_from(*ports.get(index)?).ok());
                snapshot.native_routes.extend(listed.map(|port| (node, port)));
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
        self.reader.doubt(port);
        applying(&mut self.tuner).and_then(|tuner| tuner.set(&mut self.kernel, port, setting)).map_err(|error| error.0)
    }

    fn hook(&mut self, port: usize, drain: Drain) -> HookJob {
        let drained = drain != Drain::Off;
        if let Some(routed) = self.reader.ports.get(port).and_then(|port| port.routed()) {
            self.watch.set_draining(routed.status.index, drained);
        }
        let job = applying(&mut self.tuner).and_then(|tuner| tuner.hook(&mut self.kernel, port, drained));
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
        self.routes.reconcile(&mut self.kernel.netlink);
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
            self.routes.reconcile(&mut self.kernel.netlink);
        }
    }
}

/// After an orderly stop nothing is left behind. After any other, the journal stays for `restore`.
impl Drop for LinuxSwitch {
    fn drop(&mut self) {
        self.asking.ask(Need::Stop);
        if let Some(tuner) = self.tuner.as_mut().filter(|tuner| tuner.has_begun() && self.routes.is_empty()) {
            std::thread::sleep(self.routes.parting_time());
            if let Err(error) = routes::purge(&mut self.kernel.netlink, self.protocol).and_then(|_| tuner.finish()) {
                tracing::warn!("{error}");
            }
        }
    }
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

/// Locks the state folder and undoes what a crash left.
fn take_over(kernel: &mut Kernel, config: &Config, node: NodeId, ports: &[Port]) -> Result<Tuner, LinuxError> {
    if !inspect::has_net_admin() {
        return Err(LinuxError("apply mode needs CAP_NET_ADMIN, which this process lacks".into()));
    }
    let path = &config.state_dir;
    std::fs::create_dir_all(path).context(format_args!("create the state folder {}", path.display()))?;
    let state_dir = StateDir::lock(path)?;
    let replayed = state_dir.read().and_then(|journal| match journal {
        Some(journal) => restore::replay(kernel, &state_dir, &journal),
        None => Ok(Vec::new()),
    });
    // Stale routes go even if the journal is lost or damaged.
    let purged = routes::purge(&mut kernel.netlink, config.routes.protocol);
    for line in replayed?.into_iter().chain(purged?) {
        tracing::warn!("undoing an earlier run: {line}");
    }

    let network = &config.network;
    let hooks = config.hooks.as_ref().map(|hooks| NodeHooks::new(hooks, &network.node(node).name));
    let journal = Journal::new(config.routes.protocol, hooks, config.settings.safety.settle);
    let mut profiles = BTreeMap::new();
    let ports = ports.iter().map(|port| {
        let profile = profiles.entry(port.profile).or_insert_with(|| Arc::new(network.profile(port.profile).clone()));
        (port.name.clone(), Arc::clone(profile))
    });
    Ok(Tuner::new(state_dir, journal, ports))
}
