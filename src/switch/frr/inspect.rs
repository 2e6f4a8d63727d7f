//! One look at FRR that changes nothing, for `check --live`.

use std::path::Path;

use super::costs::CostJournal;
use super::reading::Reading;
use super::router::Router;
use super::vrf::VrfMembers;
use super::vty::Vty;
use crate::formats::config::Routing;

const NO_NEXTHOP_OBJECTS: &str = "no zebra nexthop kernel enable";

pub struct Inspection {
    pub reading: Reading,
    /// For each interface: whether OSPF runs on it, and nothing else does.
    pub runs_only_ospf: Vec<bool>,
    /// Each with its mend.
    pub warnings: Vec<(String, &'static str)>,
}

/// The state folder tells a running lowtide's costs from the operator's.
pub fn inspect(
    routing: &Routing,
    state_dir: &Path,
    interfaces: &[String],
    vrfs: VrfMembers,
) -> Result<Inspection, String> {
    let journal = CostJournal::read_for(routing, state_dir).unwrap_or_else(|_| CostJournal::new(routing));
    let mut router = Router::new(journal, None, vrfs);
    router.look(&interfaces.iter().map(|name| (name.clone(), Default::default())).collect());
    if let Some(cause) = router.absence() {
        return Err(cause);
    }
    let igps = || router.daemons.values().flat_map(|daemon| &daemon.igps);
    let runs_only_ospf = |name: &String| {
        let mut running = igps().filter(|(_, state)| state.interfaces.contains_key(name)).peekable();
        let mut sessions = router.daemons.values().flat_map(|daemon| &daemon.bgp.sessions);
        running.peek().is_some()
            && running.all(|(igp, _)| igp.is_ospf())
            && sessions.all(|session| session.interface.as_ref() != Some(name))
    };
    let mut warnings = Vec::new();
    if uses_nexthop_objects(&router.sockets) {
        let cause = "FRR uses the kernel's next-hop objects, and can lose routes for good after a loss of carrier";
        warnings.push((cause.into(), "configure `no zebra nexthop kernel enable`"));
    }
    let interfaces_of_ports: Vec<_> = interfaces.iter().map(String::as_str).collect();
    let reading = Reading::new(&router, &interfaces_of_ports, None);
    Ok(Inspection { reading, runs_only_ospf: interfaces.iter().map(runs_only_ospf).collect(), warnings })
}

fn uses_nexthop_objects(sockets: &Path) -> bool {
    let config = Vty::connect(sockets, "zebra").ok().flatten().and_then(|mut vty| vty.run("show running-config").ok());
    config.is_some_and(|config| config.lines().all(|line| line != NO_NEXTHOP_OBJECTS))
}
