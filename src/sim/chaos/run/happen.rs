//! What each event does to a run, and what it excuses.

use std::time::Duration;

use super::{REST, Run};
use crate::agent::AgentEvent;
use crate::controller::ControllerEvent;
use crate::model::{Graph, LinkId, NodeId};
use crate::sim::chaos::events::{Change, Event, Reload};
use crate::sim::chaos::judge::Excuse;
use crate::sim::chaos::switch::Refusal;
use crate::sim::phy::Fault;
use crate::sim::routing_daemon::Integration;

/// An agent tries a refused way back to full power again after this long.
const RETRY: Duration = Duration::from_secs(10);

impl Run {
    pub(super) fn happen(&mut self, event: Event) {
        let now = self.now();
        tracing::info!("{} ms: {event:?}", now.0);
        self.restless_at = now;
        if self.is_hindered() {
            self.explain_fail_safes(Duration::ZERO);
        }
        match event {
            Event::Network(change) => self.change_network(change),
            Event::BadPort(link, fault) => {
                let (mut world, profile) = (self.simulation.world(), self.setup.network.link_profile(link));
                if world.fault(link).is_none()
                    && world.is_at_rest(link)
                    && world.rate(link) == profile.rate(profile.top())
                {
                    world.set_fault(link, Some(fault));
                }
            }
            Event::Refuses(node, refusal) => {
                let before = std::mem::replace(&mut self.troubles[node.index()].lock().unwrap().refusal, refusal);
                if matches!(before, Some(Refusal::Undrains | Refusal::PortSettings)) {
                    self.judge.prolong(now, RETRY);
                }
            }
            Event::CutOff(node, is_cut_off) => {
                self.simulation.channel.faults.cut_off.retain(|&other| other != node);
                self.simulation.channel.faults.cut_off.extend(is_cut_off.then_some(node));
            }
            Event::AgentCrashes(node) => self.end_agent(node),
            Event::AgentStops(node) => {
                self.explain_fail_safes(self.setup.settings.safety.stop_timeout);
                self.simulation.tell(node, AgentEvent::Stop);
                self.stopping.push(Some(node));
            }
            Event::ControllerStops => {
                self.explain_fail_safes(self.setup.settings.safety.stop_timeout);
                self.simulation.send(ControllerEvent::Stop);
                self.stopping.push(None);
            }
            Event::AgentStarts(node) => self.restarts.push(Some(node)),
            Event::ControllerStarts => self.restarts.push(None),
            Event::ControllerCrashes => self.simulation.controller_is_down = true,
            Event::Hold(is_held) => {
                self.simulation.send(if is_held { ControllerEvent::Hold } else { ControllerEvent::Resume });
            }
            Event::Reload(reload) => self.reload(reload),
        }
        self.finish_stops();
    }

    /// Ends the daemons that have stopped, and starts those that are due.
    pub(super) fn finish_stops(&mut self) {
        for node in self.setup.network.node_ids() {
            if self.simulation.agents[node.index()].as_ref().is_some_and(|agent| agent.stopped()) {
                self.end_agent(node);
            }
        }
        self.simulation.controller_is_down |= self.simulation.controller().stopped();
        for daemon in std::mem::take(&mut self.restarts) {
            match daemon {
                Some(node) if self.simulation.agents[node.index()].is_none() => self.simulation.start_agent(node),
                None if self.simulation.controller_is_down => {
                    self.solving = None;
                    self.simulation.restart_controller();
                }
                _ => {
                    self.restarts.extend(self.stopping.contains(&daemon).then_some(daemon));
                    continue;
                }
            }
            self.stopping.retain(|&other| other != daemon);
            self.explain_fail_safes(Duration::ZERO);
        }
    }

    fn end_agent(&mut self, node: NodeId) {
        if self.holds_state(node) {
            self.judge.excuse(self.now(), Excuse::QuickWay);
        }
        self.simulation.agents[node.index()] = None;
        self.troubles[node.index()].lock().unwrap().missing_routes.clear();
        self.simulation.world().restore(node);
    }

    fn explain_fail_safes(&mut self, longer: Duration) {
        self.may_fail_safe_until = self.may_fail_safe_until.max(self.now() + longer + REST);
    }

    fn change_network(&mut self, change: Change) {
        let now = self.now();
        let excuse = match change {
            Change::Traffic(share) => (share > std::mem::replace(&mut self.share, share)).then_some(Excuse::Surge),
            Change::Cable(link, Some(Fault::Cut)) if self.judge.is_strict(now) && self.is_in_maintenance(link) => None,
            _ => Some(Excuse::Reroute),
        };
        if !matches!(change, Change::Traffic(_)) {
            self.judge.excuse(now, Excuse::Convergence);
        }
        excuse.into_iter().for_each(|excuse| self.judge.excuse(now, excuse));
        change.apply(&mut self.simulation.world(), &self.setup);
        change.apply(&mut self.twin, &self.setup);
    }

    /// Whether the routing daemon has no use for the link, and lowtide can know. Behind hooks only the kernel's routes
    /// show a cost, and not that of a link which the sleepers have left without a way around.
    fn is_in_maintenance(&mut self, link: LinkId) -> bool {
        let world = self.simulation.world();
        let is_only_way = Graph::new(&self.setup.network).bridges(|link| world.rate(link).0 > 0)[link.index()];
        let is_hidden = is_only_way && self.setup.routing.integration == Integration::Hooks;
        self.twin.is_costed_out(link) && self.twin.load(link) == 0.0 && !is_hidden
    }

    fn reload(&mut self, reload: Reload) {
        let settings = &mut self.setup.settings;
        match reload {
            Reload::SampleMillis(millis) => settings.schedule.sample = Duration::from_millis(millis),
            Reload::PeakWindowSeconds(seconds) => settings.demand.peak_window = Duration::from_secs(seconds),
            Reload::Unchanged => {}
        }
        self.simulation.reconfigure(settings);
    }
}
