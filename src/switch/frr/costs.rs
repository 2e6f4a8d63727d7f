//! Tells our costs from the operator's, and keeps on disk what it takes to put theirs back.
//!
//! The file outlives every drain, because `write memory` may have saved one of our costs, which then returns with the
//! next start of FRR.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::igp::Igp;
use crate::formats::config::Routing;
use crate::protocol::messages::Drain;

const VERSION: u32 = 1;
const FILE: &str = "frr.json";
const EARLIER_COSTS: usize = 32;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CostJournal {
    version: u32,
    pub pathspace: Option<String>,
    pub costs: BTreeMap<Igp, BTreeMap<String, Record>>,
}

/// One protocol's cost on one interface that has been drained at some time.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// What the operator has configured, if anything.
    pub operator: Option<u32>,
    /// What FRR derived from the port's full speed, for where they have not.
    pub automatic: Option<u32>,
    /// Ours that may be configured now: two while one replaces the other.
    in_force: Vec<u32>,
    /// Ours that may have been saved, newest last.
    earlier: Vec<u32>,
    /// The start of the daemon in which `operator` was last seen to hold.
    started: i64,
}

impl Record {
    /// Takes in what is configured now. Unless `is_loaded`, a cost that is absent may be still to come.
    pub fn observe(&mut self, igp: Igp, configured: Option<u32>, started: i64, is_loaded: bool) {
        let is_ours = |cost: &u32| {
            *cost == igp.drained_cost()
                || self.in_force.contains(cost)
                || (started != self.started && self.may_have_saved(igp, *cost))
        };
        self.in_force = configured.filter(is_ours).into_iter().collect();
        if self.in_force.is_empty() && (is_loaded || configured.is_some()) {
            (self.operator, self.started) = (configured, started);
        }
    }

    /// Whether this cost, found in a saved configuration, is ours.
    pub fn may_have_saved(&self, igp: Igp, cost: u32) -> bool {
        cost == igp.drained_cost() || (self.earlier.contains(&cost) && self.operator != Some(cost))
    }

    pub fn is_in_force(&self) -> bool {
        !self.in_force.is_empty()
    }

    /// The cost without lowtide.
    pub fn own_cost(&self) -> Option<u32> {
        self.operator.or(self.automatic)
    }

    /// What should be configured. An automatic cost follows the port's speed, so it is pinned while that is lowered.
    pub fn target(&self, igp: Igp, drain: Drain, retuned: bool) -> Option<u32> {
        match drain {
            _ if self.operator.is_some_and(|cost| igp.is_costed_out(cost)) => self.operator,
            Drain::Off if retuned => self.own_cost(),
            Drain::Off => self.operator,
            Drain::ExtraCost(extra) => Some(self.own_cost().unwrap_or(1).saturating_add(extra).min(igp.drained_cost())),
            Drain::Full => Some(igp.drained_cost()),
        }
    }

    /// Call, and write the journal, before configuring it.
    pub fn intend(&mut self, target: Option<u32>) {
        if let Some(cost) = target.filter(|_| target != self.operator) {
            self.in_force.push(cost);
            self.earlier.retain(|&earlier| earlier != cost);
            self.earlier.push(cost);
            self.earlier.drain(..self.earlier.len().saturating_sub(EARLIER_COSTS));
        }
    }
}

impl CostJournal {
    pub fn new(routing: &Routing) -> Self {
        Self { version: VERSION, pathspace: routing.pathspace.clone(), costs: BTreeMap::new() }
    }

    pub fn read(state_dir: &Path) -> Result<Option<Self>, String> {
        let path = path(state_dir);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.map_err(|error| format!("cannot read {}: {error}", path.display()))?,
        };
        parse(&bytes).map(Some).map_err(|cause| {
            format!(
                "{} {cause}\nhelp: it was left as it is; set FRR's costs right by hand, then delete it",
                path.display()
            )
        })
    }

    /// What is on record for another pathspace is of another router.
    pub fn read_for(routing: &Routing, state_dir: &Path) -> Result<Self, String> {
        let journal = Self::read(state_dir)?.filter(|journal| journal.pathspace == routing.pathspace);
        Ok(journal.unwrap_or_else(|| Self::new(routing)))
    }

    /// A crash at any point leaves either the old file or the new one.
    pub fn write(&self, state_dir: &Path) -> Result<(), String> {
        let write = || -> io::Result<()> {
            let mut draft = tempfile::NamedTempFile::new_in(state_dir)?;
            draft.write_all(&serde_json::to_vec_pretty(self)?)?;
            // The service's user must be able to read what root's `lowtide restore` wrote.
            draft.as_file().set_permissions(Permissions::from_mode(0o644))?;
            draft.as_file().sync_all()?;
            draft.persist(path(state_dir))?;
            File::open(state_dir)?.sync_all()
        };
        write().map_err(|error| format!("cannot write {}: {error}", path(state_dir).display()))
    }

    /// Takes over the costs that the hook `frr-drain` has saved, whose drains FRR's saved configuration may still hold.
    pub fn adopt_from_hook(&mut self, state_dir: &Path, interface: &str) {
        let saved = fs::read_to_string(state_dir.join(format!("frr-cost-{interface}"))).unwrap_or_default();
        if let ["1", v2, v3] = saved.split_whitespace().collect::<Vec<_>>()[..] {
            for (igp, cost) in [(Igp::Ospf, v2), (Igp::Ospf6, v3)].into_iter().filter(|&(_, cost)| cost != "off") {
                let record = Record { operator: cost.parse().ok(), ..Record::default() };
                self.costs.entry(igp).or_default().entry(interface.into()).or_insert(record);
            }
        }
    }

    pub fn record(&self, igp: Igp, interface: &str) -> Option<&Record> {
        self.costs.get(&igp)?.get(interface)
    }
}

fn path(state_dir: &Path) -> PathBuf {
    state_dir.join(FILE)
}

fn parse(bytes: &[u8]) -> Result<CostJournal, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let damaged = |error| format!("is damaged: {error}");
    let journal: CostJournal = match serde_json::from_slice::<Versioned>(bytes).map_err(damaged)?.version {
        VERSION => serde_json::from_slice(bytes).map_err(damaged)?,
        other => return Err(format!("has version {other}, and this lowtide reads only version {VERSION}")),
    };
    match journal.pathspace.as_deref().is_none_or(Routing::is_pathspace) {
        true => Ok(journal),
        false => Err("is damaged: its pathspace is no name".into()),
    }
}
