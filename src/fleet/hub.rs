//! The controller's end of the channel: a mailbox for each agent, and the right to fill them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use super::slot::Slot;
use crate::model::{Network, NodeId};
use crate::protocol::messages::{Order, Report};
use crate::protocol::wire;

/// Joins one controller to its agents.
pub struct Hub {
    nodes: HashMap<String, NodeId>,
    mailboxes: Mutex<HashMap<NodeId, Mailbox>>,
    authority: Authority,
    pub(super) on_report: Box<dyn Fn(NodeId, Box<Report>) + Send + Sync>,
    pub(super) on_refusal: Box<dyn Fn() + Send + Sync>,
}

/// The right to give orders. By default it has no end; an election grants it for a time.
#[derive(Clone, Debug, Default)]
pub struct Authority(Arc<Mutex<Option<Instant>>>);

pub(super) type Mailbox = Slot<Result<Box<Order>, Status>>;

impl Hub {
    /// Neither callback may block.
    pub fn new(
        network: &Network,
        authority: Authority,
        on_report: impl Fn(NodeId, Box<Report>) + Send + Sync + 'static,
        on_refusal: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let managed = network.node_ids().filter(|&id| network.node(id).managed);
        Self {
            nodes: managed.map(|id| (network.node(id).name.clone(), id)).collect(),
            mailboxes: Mutex::default(),
            authority,
            on_report: Box::new(on_report),
            on_refusal: Box::new(on_refusal),
        }
    }

    /// Replaces any order that has not left yet. An agent that is not connected misses it.
    pub fn send(&self, node: NodeId, order: Box<Order>) {
        if let Some(mailbox) = self.mailboxes().get(&node) {
            mailbox.put(Ok(order));
        }
    }

    pub(super) fn find(&self, name: &str) -> Option<NodeId> {
        self.nodes.get(name).copied()
    }

    /// Gives a node's orders to a new connection, and ends the one before it.
    pub(super) fn attach(&self, node: NodeId) -> (Mailbox, impl Stream<Item = Result<wire::Order, Status>> + use<>) {
        let mailbox = Mailbox::new();
        if let Some(former) = self.mailboxes().insert(node, mailbox.clone()) {
            former.close(Some(Err(Status::aborted("another connection now speaks for this node"))));
        }
        let authority = self.authority.clone();
        // Checked as each order leaves, because the process may have been paused since the order was made.
        let orders = mailbox.clone().map(move |order| {
            if authority.holds() {
                order.map(|order| wire::Order::from(*order))
            } else {
                Err(Status::unavailable("this controller no longer leads"))
            }
        });
        (mailbox, orders)
    }

    fn mailboxes(&self) -> MutexGuard<'_, HashMap<NodeId, Mailbox>> {
        self.mailboxes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Authority {
    pub fn holds(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_none_or(|end| Instant::now() < end)
    }

    pub fn end_at(&self, end: Instant) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(end);
    }
}
