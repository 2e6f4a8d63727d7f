//! Brings FRR's configuration in line with the wanted drains, a little at each look.
//!
//! Each look starts from what FRR says now. So a restart of FRR, a reload or an operator's change needs no case of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::bgp::{self, BgpState};
use super::costs::CostJournal;
use super::igp::{Igp, IgpState};
use super::saved::SavedConfig;
use super::vrf::{VrfMembers, Vrfs};
use super::vty::{self, Vty};
use super::{isis, ospf};
use crate::protocol::messages::Drain;

/// Each daemon, with the word that follows `router` in its configuration.
const DAEMONS: [(&str, &str); 4] = [("ospfd", "ospf"), ("ospf6d", "ospf6"), ("isisd", "isis"), ("bgpd", "bgp")];
/// A daemon that has stopped for this long was turned off, and the links go on with the other protocols.
const RESTART: Duration = Duration::from_secs(120);
/// Neighbours discard an LSA that comes within a second of the one before, and FRR originates one for each cost that
/// changes. Ages count whole seconds.
const LSA_GAP: Duration = Duration::from_secs(2);
/// A discarded LSA is sent again after one to two retransmit intervals of 5 s. A dead neighbour never acknowledges.
const FLOODING: Duration = Duration::from_secs(11);

/// What one interface should be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wanted {
    pub drain: Drain,
    /// Whether its port may run below its own speed, or its bond without a member.
    pub retuned: bool,
}

/// The interfaces that are not as wanted, after one look.
#[derive(Debug, Default)]
pub struct Progress {
    pub waiting: BTreeSet<String>,
    pub failed: BTreeMap<String, String>,
}

#[derive(Debug)]
pub struct Router {
    pub sockets: PathBuf,
    /// Absent where nothing may be changed.
    state_dir: Option<PathBuf>,
    pub journal: CostJournal,
    on_disk: CostJournal,
    saved: SavedConfig,
    vrf_members: VrfMembers,
    pub daemons: BTreeMap<&'static str, Daemon>,
    /// The interface of each protocol's latest change, until that has been flooded.
    flooding: BTreeMap<Igp, (String, Instant)>,
    /// Since when each protocol's next change has been held back by LSAs that are not our doing.
    held_back: BTreeMap<Igp, Instant>,
    /// What has been put back as the operator had it.
    pub undone: BTreeSet<String>,
}

/// A daemon as it last answered.
#[derive(Debug, Default)]
pub struct Daemon {
    pub igps: Vec<(Igp, IgpState)>,
    pub bgp: BgpState,
    /// Since when it has not been running, or has had no `router` section.
    pub stopped: Option<Instant>,
    /// Why it runs and cannot be read.
    pub fault: Option<String>,
}

impl Router {
    pub fn new(journal: CostJournal, state_dir: Option<PathBuf>, vrf_members: VrfMembers) -> Self {
        Self {
            vrf_members,
            sockets: vty::folder("/run/frr", journal.pathspace.as_deref()),
            saved: SavedConfig::new(journal.pathspace.as_deref()),
            state_dir,
            on_disk: journal.clone(),
            journal,
            daemons: BTreeMap::new(),
            flooding: BTreeMap::new(),
            held_back: BTreeMap::new(),
            undone: BTreeSet::new(),
        }
    }

    /// Why no protocol can be asked, if none can.
    pub fn absence(&self) -> Option<String> {
        let fault = self.daemons.values().find_map(|daemon| daemon.fault.clone());
        let none = || format!("no OSPF, IS-IS or BGP is running behind the sockets in {}", self.sockets.display());
        fault.or_else(|| self.daemons.values().all(|daemon| daemon.stopped.is_some()).then(none))
    }

    /// An interface that is not listed should be as the operator has it.
    pub fn look(&mut self, wanted: &BTreeMap<String, Wanted>) -> Progress {
        let mut progress = Progress::default();
        for (name, protocol) in DAEMONS {
            let mut daemon = self.daemons.remove(name).unwrap_or_default();
            let answered = self.look_at(name, protocol, &mut daemon, wanted, &mut progress);
            if let Some(fault) = answered.as_ref().err().filter(|&fault| daemon.fault.as_ref() != Some(fault)) {
                tracing::warn!("{fault}");
            }
            daemon.stopped = (answered == Ok(false)).then(|| daemon.stopped.unwrap_or_else(Instant::now));
            daemon.fault = answered.err();
            let is_known = daemon.fault.is_some() || !daemon.igps.is_empty() || !daemon.bgp.sessions.is_empty();
            if is_known && daemon.stopped.is_none_or(|since| since.elapsed() < RESTART) {
                self.daemons.insert(name, daemon);
            }
        }
        if let Err(fault) = self.write_journal() {
            tracing::debug!("{fault}");
        }
        if self.state_dir.is_some() {
            for cleaned in self.saved.clean(&self.journal) {
                let done = cleaned.inspect(|done| tracing::info!("{done}"));
                self.undone.extend(done.inspect_err(|fault| tracing::warn!("{fault}")));
            }
        }
        progress
    }

    /// Says whether the protocol is running.
    fn look_at(
        &mut self,
        name: &'static str,
        protocol: &str,
        daemon: &mut Daemon,
        wanted: &BTreeMap<String, Wanted>,
        progress: &mut Progress,
    ) -> Result<bool, String> {
        let Some(mut vty) = Vty::connect(&self.sockets, name)? else { return Ok(false) };
        let config = vty.run("show running-config")?;
        let ours = wanted.keys().chain(self.journal.costs.values().flat_map(BTreeMap::keys)).collect();
        let vrfs = Vrfs::find(&config, protocol, &ours, self.vrf_members)?;
        // A configuration that is being loaded gets its `router` sections after its interfaces.
        if vrfs.names.is_empty() {
            return Ok(false);
        }
        match protocol {
            "bgp" => daemon.bgp = bgp::read(&mut vty, &config, &vrfs, &daemon.bgp)?,
            _ => daemon.igps = read_igps(&mut vty, &config, protocol, &vrfs, wanted)?,
        }
        for (igp, state) in &daemon.igps {
            self.observe_costs(*igp, state, vty.started, wanted);
            if self.state_dir.is_some() {
                self.set_costs(&mut vty, *igp, state, wanted, progress)?;
            }
        }
        if protocol == "bgp" && self.state_dir.is_some() {
            self.set_route_maps(&mut vty, &daemon.bgp, &config, wanted, progress)?;
        }
        Ok(true)
    }

    fn observe_costs(&mut self, igp: Igp, state: &IgpState, started: i64, wanted: &BTreeMap<String, Wanted>) {
        let records = self.journal.costs.entry(igp).or_default();
        for (name, _) in wanted.iter().filter(|(_, wanted)| **wanted != Wanted::default()) {
            if state.interfaces.get(name).is_some_and(|interface| interface.undrainable.is_none()) {
                records.entry(name.clone()).or_default();
            }
        }
        for (name, record) in records {
            let (interface, configured) = (state.interfaces.get(name), state.configured.get(name).copied());
            let wanted = wanted.get(name).copied().unwrap_or_default();
            let is_loaded = wanted != Wanted::default() || interface.is_some_and(|it| it.has_neighbour);
            record.observe(igp, configured, started, is_loaded);
            if configured.is_none() && (!wanted.retuned || record.automatic.is_none()) {
                let at_full_speed = interface.filter(|it| it.has_neighbour || record.automatic.is_none());
                record.automatic = at_full_speed.and_then(|it| it.cost).or(record.automatic);
            }
        }
    }

    fn set_costs(
        &mut self,
        vty: &mut Vty,
        igp: Igp,
        state: &IgpState,
        wanted: &BTreeMap<String, Wanted>,
        progress: &mut Progress,
    ) -> Result<(), String> {
        let mut changes = Vec::new();
        for (name, record) in self.journal.costs.get(&igp).into_iter().flatten() {
            let Wanted { drain, retuned } = wanted.get(name).copied().unwrap_or_default();
            let is_ours_to_set = record.is_in_force() || drain != Drain::Off || retuned;
            // IS-IS metrics do not follow speed.
            let target = record.target(igp, drain, retuned && igp.is_ospf());
            if is_ours_to_set && igp.shown(target) != state.configured.get(name).copied() {
                changes.push((name.clone(), target));
                progress.waiting.insert(name.clone());
            } else if !igp.is_ospf() && state.interfaces.get(name).is_some_and(|it| !it.advertised) {
                progress.waiting.insert(name.clone());
            }
        }
        if igp.is_ospf() {
            if let Some((name, _)) = self.flooding.get(&igp).filter(|it| !state.flooded && it.1.elapsed() < FLOODING) {
                progress.waiting.insert(name.clone());
                return Ok(());
            }
            self.flooding.remove(&igp);
            if changes.is_empty() || !self.may_originate(vty, igp, state)? {
                return Ok(());
            }
            // A link that comes back adds room, so it goes first.
            changes.sort_by_key(|(name, target)| *target > state.configured.get(name).copied());
            changes.truncate(1);
        }
        for (name, target) in changes {
            let Some(record) = self.journal.costs.get_mut(&igp).and_then(|it| it.get_mut(&name)) else { continue };
            record.intend(target);
            let (is_undo, command) = (target == record.operator, igp.command(target));
            // A full disk must not keep a link costed out.
            let journalled = self.write_journal().or_else(|fault| if is_undo { Ok(()) } else { Err(fault) });
            match journalled.and_then(|()| vty.configure(&[format!("interface {name}"), command])) {
                Ok(()) => {
                    self.undone.extend(is_undo.then(|| format!("{name}: restored its {} cost", igp.name())));
                    self.flooding.insert(igp, (name, Instant::now()));
                }
                Err(fault) => drop(progress.failed.insert(name, fault)),
            }
        }
        Ok(())
    }

    fn may_originate(&mut self, vty: &mut Vty, igp: Igp, state: &IgpState) -> Result<bool, String> {
        let is_spaced = ospf::newest_lsa_age(vty, igp, &state.vrfs)?.is_none_or(|age| age >= LSA_GAP.as_secs());
        // A neighbour that flaps without end must not block the way back to full power.
        let may = is_spaced || self.held_back.entry(igp).or_insert_with(Instant::now).elapsed() >= FLOODING;
        if may {
            self.held_back.remove(&igp);
        }
        Ok(may)
    }

    fn set_route_maps(
        &mut self,
        vty: &mut Vty,
        state: &BgpState,
        config: &str,
        wanted: &BTreeMap<String, Wanted>,
        progress: &mut Progress,
    ) -> Result<(), String> {
        let drain_of = |name: &str| wanted.get(name).map_or(Drain::Off, |wanted| wanted.drain);
        let changes = bgp::changes(state, config, drain_of);
        let mut enter = |lines: &[String]| if lines.is_empty() { Ok(()) } else { vty.configure(lines) };
        let defined = enter(&changes.define);
        for (session, lines) in &changes.attach {
            let name = session.interface.as_ref().unwrap_or(&session.neighbour);
            let is_undo = drain_of(name) == Drain::Off;
            match defined.clone().or_else(|fault| if is_undo { Ok(()) } else { Err(fault) }).and_then(|()| enter(lines))
            {
                Ok(()) => {
                    progress.waiting.insert(name.clone());
                    self.undone.extend(is_undo.then(|| format!("{name}: restored its BGP route-maps")));
                }
                Err(fault) => drop(progress.failed.insert(name.clone(), fault)),
            }
        }
        enter(&changes.remove)
    }

    fn write_journal(&mut self) -> Result<(), String> {
        if let Some(state_dir) = self.state_dir.as_ref().filter(|_| self.journal != self.on_disk) {
            self.journal.write(state_dir)?;
            self.on_disk = self.journal.clone();
        }
        Ok(())
    }
}

fn read_igps(
    vty: &mut Vty,
    config: &str,
    protocol: &str,
    vrfs: &Vrfs,
    ports: &BTreeMap<String, Wanted>,
) -> Result<Vec<(Igp, IgpState)>, String> {
    let mut igps: Vec<(Igp, IgpState)> = Vec::new();
    for vrf in &vrfs.names {
        let shown = match protocol {
            "ospf" => vec![(Igp::Ospf, ospf::read_v2(vty, config, vrf)?)],
            "ospf6" => vec![(Igp::Ospf6, ospf::read_v3(vty, config, vrf)?)],
            _ => isis::read(vty, config, vrf)?,
        };
        if igps.is_empty() {
            igps = shown.iter().map(|(igp, _)| (*igp, IgpState::default())).collect();
        }
        for ((_, all), (_, state)) in igps.iter_mut().zip(shown) {
            let holds_a_port = state.interfaces.keys().any(|name| ports.contains_key(name));
            all.join(vrf, state, holds_a_port);
        }
    }
    Ok(igps)
}
