//! The controller's end of the channel: a mailbox for each agent, and the right to fill them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use super::mailbox::Mailbox;
use crate::model::{Network, NodeId};
use crate::protocol::messages::{Order, Report};
use crate::protocol::wire;

/// Passes one controller's orders to its agents' connections, and their reports back.
pub struct Dispatcher {
    nodes: HashMap<String, NodeId>,
    mailboxes: Mutex<HashMap<NodeId, OrderMailbox>>,
    leadership: Leadership,
    pub(super) on_report: Box<dyn Fn(NodeId, Box<Report>) + Send + Sync>,
    pub(super) on_refusal: Box<dyn Fn() + Send + Sync>,
}

/// The right to give orders. By default it has no end; an election grants it for a time.
#[derive(Clone, Debug, Default)]
pub struct Leadership(Arc<Mutex<Option<Instant>>>);

pub(super) type OrderMailbox = Mailbox<Result<Box<Order>, Status>>;

impl Dispatcher {
    /// Neither callback may block.
    pub fn new(
        network: &Network,
        leadership: Leadership,
        on_report: impl Fn(NodeId, Box<Report>) + Send + Sync + 'static,
        on_refusal: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let managed = network.node_ids().filter(|&id| network.node(id).managed);
        Self {
            nodes: managed.map(|id| (network.node(id).name.clone(), id)).collect(),
            mailboxes: Mutex::default(),
            leadership,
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
    pub(super) fn attach(
        &self,
        node: NodeId,
    ) -> (OrderMailbox, impl Stream<Item = Result<wire::Order, Status>> + use<>) {
        let mailbox = OrderMailbox::new();
        if let Some(former) = self.mailboxes().insert(node, mailbox.clone()) {
            former.close(Some(Err(Status::aborted("another connection now speaks for this node"))));
        }
        let leadership = self.leadership.clone();
        // Checked as each order leaves, because the process may have been paused since the order was made.
        let orders = mailbox.clone().map(move |order| {
            if leadership.holds() {
                order.map(|order| wire::Order::from(*order))
            } else {
                Err(Status::unavailable("this controller no longer leads"))
            }
        });
        (mailbox, orders)
    }

    fn mailboxes(&self) -> MutexGuard<'_, HashMap<NodeId, OrderMailbox>> {
        self.mailboxes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Leadership {
    pub fn holds(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_none_or(|end| Instant::now() < end)
    }

    pub fn end_at(&self, end: Instant) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(end);
    }
}
