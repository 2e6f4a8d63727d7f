//! Keeps track of the ports on which LLDP sees another neighbour than the network file declares.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::lldp;
use super::poller::lock;
use crate::model::{Attachment, Network, Port};

/// How long LLDP needs to speak on a link that has come up, and so the least time between two looks.
pub const LOOK_GAP: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub struct Cabling(Arc<Mutex<Findings>>);

#[derive(Debug)]
struct Findings {
    /// By port; `None` for an edge port.
    cables: Vec<Option<Cable>>,
    complained: bool,
}

#[derive(Debug)]
struct Cable {
    local_port: String,
    node: String,
    port: String,
    stranger: Option<String>,
}

impl Cabling {
    pub fn new(network: &Network, ports: &[Port]) -> Self {
        let cable = |port: &Port| {
            let Attachment::Link(arc) = port.attachment else { return None };
            let far = &network.link(arc.link()).ends[arc.reverse().side()];
            let node = network.node(far.node).name.clone();
            Some(Cable { local_port: port.name.clone(), node, port: far.port.clone(), stranger: None })
        };
        Self(Arc::new(Mutex::new(Findings { cables: ports.iter().map(cable).collect(), complained: false })))
    }

    pub fn stranger(&self, port: usize) -> Option<String> {
        lock(&self.0).cables.get(port)?.as_ref()?.stranger.clone()
    }

    /// Asks lldpd, which may take seconds. A finding stands until the right neighbour is seen on its port.
    pub fn look(&self) {
        if lock(&self.0).cables.iter().all(Option::is_none) {
            return;
        }
        let answer = lldp::neighbours();
        let mut findings = lock(&self.0);
        if let (Err(error), false) = (&answer, findings.complained) {
            tracing::warn!("{error}; miscabled links will go unnoticed");
        }
        findings.complained = answer.is_err();
        let neighbours = answer.ok().flatten().unwrap_or_default();
        for cable in findings.cables.iter_mut().flatten() {
            if neighbours.iter().any(|neighbour| neighbour.local_port == cable.local_port) {
                let stranger = lldp::miscabled(&neighbours, &cable.local_port, &cable.node, &cable.port);
                if let Some(seen) = stranger.as_ref().filter(|_| stranger != cable.stranger) {
                    let declared = format!("{}:{}", cable.node, cable.port);
                    tracing::warn!(port = cable.local_port, seen, declared, "the port is miscabled");
                }
                cable.stranger = stranger;
            }
        }
    }
}
