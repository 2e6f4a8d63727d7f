//! From a daemon file as written to a [`Config`]: the role of this process, and what that role needs.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::file::{self, Coordination, DaemonFile};
use super::settings::{self, overlay};
use super::{
    Backend, Config, DEFAULT_METRICS_LISTEN, DEFAULT_STATE_DIR, EtcdConfig, FleetConfig, Hooks, ModuleHooks, Placement,
    RouteConfig, Routing, SimulationConfig,
};
use crate::demand::Source;
use crate::formats::error::quoted;
use crate::formats::yaml::{Document, at};
use crate::formats::{InputError, load_network, suggest};
use crate::model::{Forwarding, Network, NodeId};
use crate::protocol::settings::Mode;

const TABLES: std::ops::RangeInclusive<u32> = 256..=2_000_000_000;
const HWMON: &str = "/sys/class/hwmon";
const HOOK_TIMEOUT: Duration = Duration::from_secs(40);
/// With its default timers, etcd lengthens any shorter lease to this.
const SHORTEST_TTL: Duration = Duration::from_secs(2);
/// The kernel's own, and those of routing daemons, from `linux/rtnetlink.h` and FRR's `rt_protos.d`.
const TAKEN_PROTOCOLS: [std::ops::RangeInclusive<u8>; 5] = [0..=4, 8..=18, 42..=42, 99..=99, 186..=198];

/// `network` stands in for the network file that the document names.
pub fn config(document: &Document, network: Option<Network>) -> Result<Config, InputError> {
    let builder = Builder { document, written: document.parse()? };
    let written = &builder.written;
    let settings = settings::build(document, written)?;
    let (network, network_path) = builder.network(network)?;
    let backend = written.backend.map_or(Backend::default(), |backend| match backend {
        file::Backend::Linux => Backend::Linux,
        file::Backend::Simulated => Backend::Simulated,
    });
    if (backend, settings.mode, settings.demand.source) == (Backend::Linux, Mode::Observe, Source::Counters) {
        let cause = "`source: counters` adds an nftables table, and observe mode changes nothing";
        return Err(document.error(at!["demand", "source"], cause).hint("observe with `source: estimate`"));
    }
    let (hooks, module_hooks) = builder.hooks()?;
    Ok(Config {
        fleet: builder.fleet()?,
        node: builder.node(&network, backend)?,
        backend,
        demand_file: written.demand.file.as_ref().map(|path| builder.resolve(path)),
        metrics_listen: written.metrics.listen.as_ref().map_or(DEFAULT_METRICS_LISTEN, |address| address.0),
        hwmon: builder.resolve(written.metrics.hwmon.as_deref().unwrap_or(Path::new(HWMON))),
        supplies: written.metrics.supplies.clone(),
        status_socket: written.status_socket.as_ref().map(|path| builder.resolve(path)),
        state_dir: builder.resolve(written.state_dir.as_deref().unwrap_or(Path::new(DEFAULT_STATE_DIR))),
        routes: builder.routes(&network)?,
        routing: builder.routing()?,
        hooks,
        module_hooks,
        etcd: builder.etcd(&network, settings.safety.lease)?,
        simulation: builder.simulation()?,
        settings,
        network: Arc::new(network),
        network_path,
    })
}

struct Builder<'a> {
    document: &'a Document,
    written: DaemonFile,
}

impl Builder<'_> {
    fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        self.document.path().parent().unwrap_or(Path::new("")).join(path)
    }

    fn network(&self, given: Option<Network>) -> Result<(Network, PathBuf), InputError> {
        let Some(path) = self.written.network.as_ref().map(|path| self.resolve(path)) else {
            let error = self.document.error(at![], "the key \"network\" is missing");
            return Err(error.hint("name the network file, as in `network: network.yaml`"));
        };
        if let Some(network) = given {
            return Ok((network, path));
        }
        if let Err(error) = path.metadata() {
            let cause = format!("cannot read the network file {}: {error}", path.display());
            let error = self.document.error(at!["network"], cause);
            return Err(error.hint("a relative path starts from the daemon file's folder"));
        }
        Ok((load_network(&path)?, path))
    }

    fn node(&self, network: &Network, backend: Backend) -> Result<Option<NodeId>, InputError> {
        let refuse = |cause: &str| self.document.error(at!["node"], cause);
        let only_controls = self.written.fleet.as_ref().is_some_and(|fleet| fleet.controllers.is_empty());
        let name = match (&self.written.node, backend) {
            (Some(name), Backend::Linux) => &name.0,
            (Some(_), Backend::Simulated) => {
                return Err(refuse("the simulated backend plays every node").hint("remove `node`"));
            }
            (None, Backend::Linux) if !only_controls => {
                let managed: Vec<_> = network.node_ids().filter(|&node| network.node(node).managed).collect();
                if let (&[only], None) = (managed.as_slice(), &self.written.fleet) {
                    return Ok(Some(only));
                }
                let help = format!("say which node this box is, as in `node: {}`", network.nodes[0].name);
                return Err(refuse("the key \"node\" is missing").help(help));
            }
            (None, _) => return Ok(None),
        };
        match network.find_node(name) {
            Some(node) if network.node(node).managed => Ok(Some(node)),
            Some(_) => Err(refuse(&format!("the network file marks node {name} as `managed: false`"))),
            None => Err(refuse(&format!("the node {} is not in the network file", quoted(name)))
                .help(suggest(name, network.nodes.iter().map(|node| node.name.as_str())))),
        }
    }

    fn fleet(&self) -> Result<Option<FleetConfig>, InputError> {
        let Some(fleet) = &self.written.fleet else {
            return Ok(None);
        };
        if fleet.listen.is_none() && fleet.controllers.is_empty() {
            let error = self.document.error(at!["fleet"], "fleet has neither `listen` nor `controllers`");
            return Err(
                error.hint("a controller listens, an agent names its controllers, and a box alone has no fleet")
            );
        }
        Ok(Some(FleetConfig {
            listen: fleet.listen.as_ref().map(|address| address.0),
            controllers: fleet.controllers.iter().map(|controller| controller.0.clone()).collect(),
            pki: self.resolve(fleet.pki.as_deref().unwrap_or(Path::new("pki"))),
        }))
    }

    fn routes(&self, network: &Network) -> Result<RouteConfig, InputError> {
        let (written, mut routes) = (&self.written.routes, RouteConfig::default());
        let refuse = |key, cause: &str| self.document.error(at!["routes", key], cause);
        overlay!(written => routes; table, rule_priority, metric);
        routes.placement = written.placement.map_or(routes.placement, |placement| match placement {
            file::Placement::Table => Placement::Table,
            file::Placement::Main => Placement::Main,
        });
        if let Some(protocol) = &written.protocol {
            let is_free = |number: &u8| !TAKEN_PROTOCOLS.iter().any(|taken| taken.contains(number));
            routes.protocol = u8::try_from(protocol.0).ok().filter(is_free).ok_or_else(|| {
                refuse(
                    "protocol",
                    "this protocol number is above 255, or marks the kernel's or a routing daemon's routes",
                )
                .help(format!("lowtide deletes routes with its number, so pick a free one, like {}", routes.protocol))
            })?;
        }
        let per_pair = network.policy.forwarding == Forwarding::PerPair;
        if routes.placement == Placement::Main && per_pair {
            let error = refuse("placement", "the main table cannot hold the network's `forwarding: per_pair`");
            return Err(error.hint("use `placement: table`, or `forwarding: per_destination` in the network file"));
        }
        if !TABLES.contains(&routes.table) {
            let error = refuse("table", &format!("the table must be from {} to {}", TABLES.start(), TABLES.end()));
            return Err(
                error.hint("it and those above it keep clear of the kernel's; for main, write `placement: main`")
            );
        }
        if !(1..32766).contains(&routes.rule_priority) {
            return Err(refuse("rule_priority", "the rule must come after local (0) and before main (32766)"));
        }
        Ok(routes)
    }

    fn routing(&self) -> Result<Option<Routing>, InputError> {
        let Some(written) = &self.written.routing else { return Ok(None) };
        if self.written.hooks.as_ref().is_some_and(|hooks| hooks.drain.is_some()) {
            let error = self.document.error(at!["hooks"], "`routing` takes the place of the hooks that drain");
            return Err(error.hint("remove `drain` and `undrain`: lowtide drains ports in FRR by itself"));
        }
        let pathspace = written.pathspace.as_ref().map(|name| name.0.clone());
        if !pathspace.as_deref().is_none_or(Routing::is_pathspace) {
            let error = self.document.error(at!["routing", "pathspace"], "a pathspace holds no dot and no slash");
            return Err(error.hint("give the name that FRR's daemons get with -N, not their folder"));
        }
        Ok(Some(Routing { pathspace }))
    }

    fn hooks(&self) -> Result<(Option<Hooks>, Option<ModuleHooks>), InputError> {
        let Some(written) = &self.written.hooks else { return Ok((None, None)) };
        let command = |key, words: &Option<Vec<String>>| {
            let Some(mut words) = words.clone() else { return Ok(None) };
            let Some(program) = words.first_mut().filter(|program| !program.is_empty()) else {
                return Err(self.document.error(at!["hooks", key], format!("the {key} hook names no program")));
            };
            // A bare name is looked up on PATH.
            if program.contains('/') {
                *program = self.resolve(&program).to_string_lossy().into_owned();
            }
            Ok(Some(words))
        };
        let lacks =
            |key, other| self.document.error(at!["hooks", key], format!("the {key} hook needs the {other} hook"));
        let pair = |key, words, back, back_words| match (command(key, words)?, command(back, back_words)?) {
            (Some(_), None) => Err(lacks(key, back)),
            (None, Some(_)) => Err(lacks(back, key)),
            (there, back) => Ok(there.zip(back)),
        };
        let drains = pair("drain", &written.drain, "undrain", &written.undrain)?;
        let sleeps = pair("sleep", &written.sleep, "wake", &written.wake)?;
        let state = command("module_state", &written.module_state)?;
        if sleeps.is_none() && state.is_some() {
            return Err(lacks("module_state", "sleep"));
        }
        if sleeps.is_none() && drains.is_none() {
            let error = self.document.error(at!["hooks"], "`hooks` names no hook");
            return Err(error.hint("give drain and undrain, or sleep and wake"));
        }
        let timeout = written.timeout.as_ref().map_or(HOOK_TIMEOUT, |span| span.0);
        Ok((
            drains.map(|(drain, undrain)| Hooks { drain, undrain, timeout }),
            sleeps.map(|(sleep, wake)| ModuleHooks { sleep, wake, state, timeout }),
        ))
    }

    fn etcd(&self, network: &Network, lease: Duration) -> Result<Option<EtcdConfig>, InputError> {
        let refuse = |key, cause: &str| self.document.error(at![key], cause);
        let written = match (self.written.coordination == Some(Coordination::Etcd), &self.written.etcd) {
            (false, None) => return Ok(None),
            (false, Some(_)) => return Err(refuse("etcd", "this section is used only under `coordination: etcd`")),
            (true, None) => return Err(refuse("coordination", "`coordination: etcd` needs an `etcd` section")),
            (true, Some(written)) => written,
        };
        if self.written.fleet.as_ref().is_none_or(|fleet| fleet.listen.is_none()) {
            let error = refuse("coordination", "only controllers use etcd, and this file has no fleet.listen");
            return Err(error.hint("an agent needs only every controller under fleet.controllers"));
        }
        if self.written.node.is_some() && self.written.fleet.as_ref().is_some_and(|fleet| fleet.controllers.is_empty())
        {
            let error = refuse("fleet", "the agent here must be able to follow whichever controller leads");
            return Err(error.hint("list every controller, this one too, under fleet.controllers"));
        }
        let refuse = |key, cause: &str| self.document.error(at!["etcd", key], cause);
        if written.endpoints.is_empty() {
            return Err(refuse("endpoints", "etcd has no endpoints"));
        }
        let identity = match (&written.certificate, &written.key) {
            (Some(certificate), Some(key)) => Some((self.resolve(certificate), self.resolve(key))),
            (Some(_), None) => return Err(refuse("certificate", "this certificate needs its etcd.key")),
            (None, Some(_)) => return Err(refuse("key", "this key needs its etcd.certificate")),
            (None, None) => None,
        };
        let third_of_lease = Duration::from_secs(lease.as_secs() / 3).max(SHORTEST_TTL);
        let ttl = written.ttl.as_ref().map_or(third_of_lease, |span| span.0);
        if ttl < SHORTEST_TTL || ttl.subsec_nanos() != 0 {
            return Err(refuse("ttl", &format!("etcd.ttl must be whole seconds, and at least {SHORTEST_TTL:?}")));
        }
        if ttl >= lease {
            let error = refuse("ttl", &format!("etcd.ttl is {ttl:?}, which is not below safety.lease of {lease:?}"));
            return Err(error.hint("a standby must lead before the agents' leases lapse: make the lease three ttls"));
        }
        Ok(Some(EtcdConfig {
            endpoints: written.endpoints.iter().map(|endpoint| endpoint.0.clone()).collect(),
            ca: self.resolve(&written.ca),
            identity,
            prefix: written.prefix.as_ref().map_or_else(|| format!("/lowtide/{}", network.name), |name| name.0.clone()),
            ttl,
        }))
    }

    fn simulation(&self) -> Result<SimulationConfig, InputError> {
        let (written, mut simulation) = (&self.written.simulation, SimulationConfig::default());
        overlay!(written => simulation; speed, start, trough);
        simulation.seed = written.seed.unwrap_or(simulation.seed);
        if !(0.001..=1e6).contains(&simulation.speed) {
            return Err(self.document.error(at!["simulation", "speed"], "the speed must be from 0.001 to 1000000"));
        }
        Ok(simulation)
    }
}
