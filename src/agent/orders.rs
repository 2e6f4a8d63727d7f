//! Which orders an agent obeys, and how.

use super::{Agent, AgentAction};
use crate::model::{Moment, NodeId};
use crate::protocol::messages::{DesiredState, Order, Route};
use crate::protocol::settings::Mode;

impl Agent {
    /// Whether the order changed anything that the controller should hear of at once.
    pub(super) fn obey(&mut self, now: Moment, order: Order, actions: &mut Vec<AgentAction>) -> bool {
        if order.epoch < self.epoch {
            tracing::warn!(
                node = self.name,
                epoch = order.epoch,
                current = self.epoch,
                "refused an order of a stale epoch"
            );
            self.refused_orders += 1;
            return false;
        }
        let lease_until = order.heard.min(now) + order.lease;
        let is_late = (order.epoch, order.serial) <= (self.epoch, self.serial) || lease_until <= now;
        if is_late || order.session != self.session || self.fail_safe.is_some() || self.stopped() {
            return false;
        }
        if order.fail_safe {
            self.begin_fail_safe(now, "the controller asked for it", actions);
            return true;
        }
        // It was made before the controller heard of our new file, and comes again with the right indices.
        if order.fingerprint.is_some_and(|meant_for| meant_for != self.file.fingerprint) && !order.routes.is_empty() {
            return false;
        }
        let ports = match self.validate(&order) {
            Ok(ports) => ports,
            Err(cause) => {
                tracing::warn!(node = self.name, %cause, "refused an order");
                self.refused_orders += 1;
                return self.refusal.replace(format!("refused an order: {cause}")).is_none();
            }
        };
        let mut needs_report = order.epoch != self.epoch || (order.want_routes && !self.report_routes);
        if needs_report {
            self.readings.resend(now);
            self.file.resend(now);
        }
        self.readings.heard(order.heard);
        self.file.heard(order.heard);
        self.file.controller_reads_summary = order.fingerprint.is_some();
        self.slot_time = order.slot_time.unwrap_or(self.slot_time);
        (self.epoch, self.serial, self.report_routes) = (order.epoch, order.serial, order.want_routes);
        (self.lease_until, self.refusal) = (Some(lease_until), None);

        for (&port, ordered) in ports.iter().zip(order.ports) {
            let own = &mut self.ports[port];
            own.usage.planned_watts = ordered.planned_watts;
            own.slot = ordered.slot.unwrap_or(own.slot);
            needs_report |= own.want(ordered.desired);
            if self.settings.mode == Mode::Apply && !ordered.gateways.is_empty() && ordered.gateways != own.gateways {
                own.gateways.clone_from(&ordered.gateways);
                actions.push(AgentAction::SetGateways { port, gateways: ordered.gateways });
            }
        }
        needs_report |= !order.routes.is_empty();
        let changes = order.routes.into_iter().filter_map(|Route { key, port }| {
            let port = port.map(|index| ports[usize::from(index)] as u16);
            let before = match port {
                Some(port) => self.routes.insert(key, port),
                None => self.routes.remove(&key),
            };
            (before != port).then_some(Route { key, port })
        });
        let changes: Vec<_> = changes.collect();
        if !changes.is_empty() {
            actions.push(AgentAction::SetRoutes(changes));
        }
        needs_report
    }

    /// Our index for each port of the order, or why none of the order may be carried out.
    fn validate(&self, order: &Order) -> Result<Vec<usize>, String> {
        let changes =
            !order.routes.is_empty() || order.ports.iter().any(|port| port.desired != DesiredState::default());
        if changes && self.settings.mode == Mode::Observe {
            return Err("this agent only observes".into());
        }
        let is_node = |node: NodeId| node.index() < self.file.summary.nodes.len();
        let is_sound = |route: &Route| {
            is_node(route.key.to)
                && route.key.to != self.node
                && route.key.from.is_none_or(is_node)
                && route.port.is_none_or(|port| usize::from(port) < order.ports.len())
        };
        if !order.routes.iter().all(is_sound) {
            return Err("a route names a node or a port that does not exist".into());
        }
        let index_of = |(guess, name): (usize, &str)| match self.ports.get(guess) {
            Some(port) if port.spec.name == name => Some(guess),
            _ => self.ports.iter().position(|port| port.spec.name == name),
        };
        let validate_port = |(position, ordered): (usize, &crate::protocol::messages::PortOrder)| {
            let index = index_of((position, &ordered.name));
            let index = index.ok_or_else(|| format!("port {:?} is not in this node's network file", ordered.name))?;
            let port = &self.ports[index];
            port.forbids(ordered.desired.setting, &self.profiles[port.spec.profile.index()]).map_or(Ok(index), Err)
        };
        order.ports.iter().enumerate().map(validate_port).collect()
    }
}
