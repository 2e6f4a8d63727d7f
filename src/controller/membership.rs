//! Which agents are there, which are fit to be led, and what can be said of the fleet while none is.

use super::history::History;
use super::peer::Peer;
use super::peer_file::OwnFile;
use crate::model::{Attachment, Moment, Network, NodeId, Watts};
use crate::protocol::messages::{AgentState, PortReport, Report, Setting};
use crate::protocol::settings::Settings;
use crate::protocol::status::{AgentPresence, FleetStatus, LinkState, LinkStatus};
use crate::rollout::stagger_slots;

/// How many agents a status names before it counts the rest.
const NAMED: usize = 3;

#[derive(Debug)]
pub struct Membership {
    /// By node.
    pub peers: Vec<Peer>,
    /// By node: whether an agent is meant to run there.
    expected: Vec<bool>,
    own_file: OwnFile,
}

impl Membership {
    pub fn new(network: &Network, alone: Option<NodeId>, now: Moment) -> Self {
        let slots = stagger_slots(network);
        Self {
            peers: network.node_ids().map(|node| Peer::new(network, node, &slots, now)).collect(),
            expected: network
                .node_ids()
                .map(|node| alone.map_or(network.node(node).managed, |own| own == node))
                .collect(),
            own_file: OwnFile::new(network),
        }
    }

    pub fn hear(&mut self, now: Moment, node: NodeId, report: Report, settings: &Settings) {
        if self.expected.get(node.index()) == Some(&true) {
            self.peers[node.index()].hear(now, report, &self.own_file, settings.patience());
        }
    }

    /// By node: whether its agent is expected, and has not been away so long that the others go on without it.
    pub fn members(&self, now: Moment, settings: &Settings) -> Vec<bool> {
        let limit = settings.safety.absent_after.max(settings.lease().saturating_mul(2));
        self.peers
            .iter()
            .zip(&self.expected)
            .map(|(peer, &expected)| expected && peer.last_fit.is_some_and(|at| now.since(at) <= limit))
            .collect()
    }

    pub fn present(&self, now: Moment, settings: &Settings) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(move |peer| !peer.is_silent(now, settings.lease()))
    }

    /// Whether any agent holds ports or routes that it has not been told to give up.
    pub fn hold_state(&self, now: Moment, settings: &Settings) -> bool {
        self.present(now, settings).any(|peer| {
            !peer.is_ended() && peer.report.agent_state != AgentState::FailingSafe && peer.report.holds_state()
        })
    }

    /// The agents that follow this epoch and have just listed all that they hold.
    pub fn ready(&self, epoch: u64, now: Moment, settings: &Settings) -> Vec<NodeId> {
        self.expected_peers()
            .filter(|(_, peer)| holdup(peer, epoch, now, settings).is_none())
            .map(|(node, _)| node)
            .collect()
    }

    /// The first agent that the controller has taken over and can no longer rely on, and why.
    pub fn failure(&self, epoch: u64, now: Moment, settings: &Settings) -> Option<(NodeId, String)> {
        self.expected_peers().filter(|(_, peer)| peer.adopted.is_some()).find_map(|(node, peer)| {
            let lasting = |_: &&String| peer.fault_since.is_some_and(|since| now.since(since) > settings.patience());
            let failure = if peer.is_silent(now, settings.lease()) {
                "is lost".into()
            } else if peer.adopted != Some(peer.report.session) {
                "has restarted or lost its lease".into()
            } else if peer.report.epoch != epoch {
                "follows another controller".into()
            } else {
                format!("reports: {}", peer.report.fault.as_ref().filter(lasting).or(peer.mismatch.as_ref())?)
            };
            Some((node, failure))
        })
    }

    pub fn presence(&self, network: &Network, now: Moment, settings: &Settings) -> Vec<AgentPresence> {
        let presence = |(node, peer): (NodeId, &Peer)| {
            let present = !peer.is_silent(now, settings.lease());
            let agent_state = match peer.report.agent_state {
                _ if !present => None,
                AgentState::FailingSafe => Some("it is returning to full power by itself"),
                AgentState::Leaving => Some("it is stopping"),
                _ => peer.is_lagging(now, settings.patience()).then_some("it is slow to answer"),
            };
            let differences = if present { &peer.file.differences[..] } else { &[] };
            let other_file = (!differences.is_empty())
                .then(|| format!("its network file differs from the controller's in {}", differences.join(", ")));
            let problem = peer.mismatch.clone().or_else(|| peer.report.fault.clone()).or(agent_state.map(Into::into));
            AgentPresence {
                node: network.node(node).name.clone(),
                present,
                seconds_since_report: peer.received.map(|at| now.since(at).as_secs_f64()),
                problem: problem.or(other_file),
                file_differs_in: differences.iter().map(|&part| part.into()).collect(),
            }
        };
        self.expected_peers().map(presence).collect()
    }

    /// The status while the controller waits, from whatever reports there are.
    pub fn fill_status(
        &self,
        status: &mut FleetStatus,
        network: &Network,
        now: Moment,
        settings: &Settings,
        history: &History,
    ) {
        let holdups = self.expected_peers().filter_map(|(node, peer)| {
            Some(format!("{} {}", network.node(node).name, holdup(peer, status.epoch, now, settings)?))
        });
        let holdups: Vec<_> = holdups.collect();
        status.reason = match holdups.len().checked_sub(NAMED + 1) {
            Some(more) => format!("{}, and {} more", holdups[..NAMED].join(", "), more + 1),
            None => holdups.join(", "),
        };
        // Until an agent that could hold routes has listed them, it may have some.
        let is_clean =
            |peer: &Peer| !peer.report.holds_state() && (peer.report.routes.is_some() || peer.report.epoch == 0);
        status.at_full_power =
            self.present(now, settings).next().is_some() && self.present(now, settings).all(is_clean);

        let mut links: Vec<_> =
            network.links.iter().map(|link| LinkStatus { name: link.name.clone(), ..Default::default() }).collect();
        for (node, peer) in self.expected_peers() {
            let is_heard = !peer.is_silent(now, settings.lease()) && peer.mismatch.is_none();
            for (at, (port, report)) in
                peer.own_ports().iter().map(|port| &port.spec).zip(&peer.report.ports).enumerate()
            {
                let known = is_heard && peer.file.lists(at);
                let (name, profile) =
                    (format!("{}:{}", network.node(node).name, port.name), network.profile(port.profile));
                let index = if let Attachment::Link(arc) = port.attachment { arc.link().index() } else { links.len() };
                if index == links.len() {
                    links.push(LinkStatus { name: name.clone(), ..Default::default() });
                }
                let top = profile.port_watts(profile.top());
                let watts = if known { report.state.watts(profile) } else { top };
                let link = &mut links[index];
                link.endpoints.push(name);
                (link.watts, link.top_rate_bps) = (link.watts + watts, profile.rate(profile.top()));
                if known {
                    (link.state, link.rate_bps) = (state_of(report), report.state.speed.unwrap_or_default());
                    link.load_bps =
                        network.policy.duplex.load(report.rx.unwrap_or_default(), report.tx.unwrap_or_default());
                }
                status.baseline_watts =
                    status.baseline_watts + if report.desired.setting == Setting::Original { watts } else { top };
            }
        }
        links.retain(|link| !link.endpoints.is_empty());
        for link in &mut links {
            link.reason = "the controller is waiting for its agents".into();
            link.quarantined_seconds = history.quarantined(&link.name, now).map(|(left, _)| left.as_secs());
        }
        status.watts = links.iter().map(|link| link.watts).sum::<Watts>();
        (status.planned_watts, status.links) = (status.watts, links);
    }

    fn expected_peers(&self) -> impl Iterator<Item = (NodeId, &Peer)> {
        self.peers
            .iter()
            .enumerate()
            .filter(|(node, _)| self.expected[*node])
            .map(|(node, peer)| (NodeId::new(node), peer))
    }
}

/// Why a reconciler cannot take over from this agent yet.
fn holdup(peer: &Peer, epoch: u64, now: Moment, settings: &Settings) -> Option<&'static str> {
    if peer.is_silent(now, settings.patience()) {
        Some("has not reported")
    } else if peer.mismatch.is_some() {
        Some("has another network file")
    } else if peer.is_ended() || peer.report.agent_state == AgentState::FailingSafe {
        Some("is returning to full power")
    } else {
        (peer.report.epoch != epoch || peer.report.routes.is_none()).then_some("has not listed its routes")
    }
}

fn state_of(port: &PortReport) -> LinkState {
    match port.desired.setting {
        Setting::Asleep => LinkState::Asleep,
        _ if !port.state.carrier => LinkState::Down,
        Setting::Rate(_) => LinkState::Slowed,
        Setting::Original => LinkState::Full,
    }
}
