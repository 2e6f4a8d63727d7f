//! A daemon file with the certificates that it names, checked against this box before anything acts on it.

use std::path::Path;

use crate::daemon::DaemonError;
use crate::daemon::status::CertificateStatus;
use crate::fleet::etcd::Election;
use crate::fleet::pki::Holder;
use crate::fleet::{Credentials, expiry};
use crate::formats;
use crate::formats::config::{Backend, Config};
use crate::model::{Network, NodeId};
use crate::switch::linux;

const DEMO: &str = include_str!("../../../config/demo.yaml");
const DEMO_NETWORK: &str = include_str!("../../../config/demo-network.yaml");

pub struct LoadedConfig {
    pub config: Config,
    pub certificates: Vec<CertificateStatus>,
    /// Present on a controller that listens.
    pub(super) controller_credentials: Option<Credentials>,
    /// One for each of [`LoadedConfig::agent_nodes`], if they dial a controller.
    pub(super) agent_credentials: Vec<Credentials>,
}

impl LoadedConfig {
    /// Without a path, the built-in demo.
    pub fn read(path: Option<&Path>) -> Result<Self, DaemonError> {
        let config = path.map_or_else(|| formats::parse_config(DEMO, DEMO_NETWORK), formats::load_config);
        let config = config.map_err(DaemonError::input)?;
        if config.backend == Backend::Linux {
            config.require_ports(linux::missing_ports).map_err(DaemonError::input)?;
        }
        if let Some(etcd) = &config.etcd {
            Election::check(etcd).map_err(DaemonError::input)?;
        }
        let mut loaded =
            Self { config, certificates: Vec::new(), controller_credentials: None, agent_credentials: Vec::new() };
        if let Some(fleet) = &loaded.config.fleet {
            let load = |holder| Credentials::load(&fleet.pki, holder).map_err(DaemonError::input);
            loaded.controller_credentials = fleet.listen.map(|_| load(Holder::Controller)).transpose()?;
            if !fleet.controllers.is_empty() {
                let node = |id| load(Holder::Node(&loaded.config.network.node(id).name));
                loaded.agent_credentials = loaded.agent_nodes().into_iter().map(node).collect::<Result<_, _>>()?;
            }
        }
        loaded.certificates = loaded.read_expiries();
        Ok(loaded)
    }

    pub fn is_demo(&self) -> bool {
        self.config.backend == Backend::Simulated && self.config.fleet.is_none()
    }

    /// The first difference from `new` that takes a return to full power. A simulated network never outlasts its roles.
    pub fn change_that_reopens(&self, new: &Self, restarts: bool) -> Option<&'static str> {
        let ends_demo = self.is_demo() && (restarts || !self.has_network_of(new));
        let node = |config: &Config| config.node.map(|node| config.network.node(node).name.clone());
        let (old, new) = (&self.config, &new.config);
        let peers = |config: &Config| config.fleet.clone().map(|fleet| (fleet.listen, fleet.controllers));
        let changes = [
            ("network", ends_demo),
            ("node", node(old) != node(new)),
            ("backend", old.backend != new.backend),
            ("mode", old.settings.mode != new.settings.mode),
            ("state_dir", old.state_dir != new.state_dir),
            ("demand.source", old.settings.demand.source != new.settings.demand.source),
            ("demand.file", old.demand_file != new.demand_file),
            ("routes", old.routes != new.routes),
            ("routing", old.routing != new.routing),
            ("hooks", old.hooks != new.hooks || old.module_hooks != new.module_hooks),
            ("fleet", peers(old) != peers(new)),
            ("etcd", old.etcd != new.etcd),
            ("simulation", old.simulation != new.simulation),
        ];
        changes.into_iter().find_map(|(key, changed)| changed.then_some(key))
    }

    /// Whether the network files differ at most in labels that no role reads.
    pub fn has_network_of(&self, other: &Self) -> bool {
        let bare = |loaded: &Self| {
            let mut network = Network { name: String::new(), ..(*loaded.config.network).clone() };
            network.nodes.iter_mut().for_each(|node| (node.position, node.chassis_watts) = (None, None));
            network.profiles.iter_mut().for_each(|profile| (profile.source, profile.guess) = (None, false));
            network
        };
        bare(self) == bare(other)
    }

    fn read_expiries(&self) -> Vec<CertificateStatus> {
        let mut files = Vec::new();
        if let Some(fleet) = &self.config.fleet {
            let nodes = self.agent_nodes().into_iter().filter(|_| !fleet.controllers.is_empty());
            let nodes = nodes.map(|node| Holder::Node(&self.config.network.node(node).name));
            let holders = [Holder::Ca].into_iter().chain(fleet.listen.map(|_| Holder::Controller)).chain(nodes);
            files.extend(holders.map(|holder| holder.certificate_path(&fleet.pki)));
        }
        if let Some(etcd) = &self.config.etcd {
            files.push(etcd.ca.clone());
            files.extend(etcd.identity.iter().map(|(certificate, _)| certificate.clone()));
        }
        files.sort();
        files.dedup();
        let status = |file: &Path| {
            Some(CertificateStatus { file: file.display().to_string(), expires: expiry(&std::fs::read(file).ok()?)? })
        };
        files.iter().filter_map(|file| status(file)).collect()
    }

    /// The nodes whose agents run in this process, outside the demo.
    pub(super) fn agent_nodes(&self) -> Vec<NodeId> {
        let network = &self.config.network;
        match self.config.backend {
            Backend::Linux => self.config.node.into_iter().collect(),
            Backend::Simulated if self.controllers().is_empty() => Vec::new(),
            Backend::Simulated => network.node_ids().filter(|&id| network.node(id).managed).collect(),
        }
    }

    /// Those that agents here dial. If there are none, they follow the one in this process.
    pub(super) fn controllers(&self) -> &[String] {
        self.config.fleet.as_ref().map_or(&[], |fleet| &fleet.controllers)
    }
}
