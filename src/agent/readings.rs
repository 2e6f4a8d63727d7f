//! What an agent has read from its switch beyond the ports: native routes and per-pair counters.

use crate::demand::Meter;
use crate::model::{BitRate, Moment, NodeId};
use crate::protocol::snapshot::{RouterState, Snapshot};

#[derive(Debug, Default)]
pub struct Readings {
    /// The span that the rates cover.
    pub span: (Moment, Moment),
    pub pair_rates: Vec<(NodeId, BitRate)>,
    pub route_fault: Option<String>,
    pub unsteerable: Vec<NodeId>,
    pub routes_pending: bool,
    pub router: Option<RouterState>,
    native_routes: Vec<(NodeId, u16)>,
    /// When the native routes last changed, until the controller has heard a later report.
    unacknowledged_since: Option<Moment>,
    /// By destination.
    pair_meters: Vec<Meter>,
}

impl Readings {
    pub fn take(&mut self, now: Moment, snapshot: Snapshot) {
        (self.route_fault, self.router) = (snapshot.route_fault, snapshot.router);
        (self.unsteerable, self.routes_pending) = (snapshot.unsteerable, snapshot.routes_pending);
        if snapshot.native_routes != self.native_routes {
            self.native_routes = snapshot.native_routes;
            self.unacknowledged_since = Some(now);
        }
    }

    /// Ends the span. A pair whose counter cannot be believed is left out.
    pub fn measure(&mut self, now: Moment, snapshot: &Snapshot, ceiling: BitRate) {
        self.span = (self.span.1, now);
        let rate = |&(to, bytes): &(NodeId, u64)| {
            if self.pair_meters.len() <= to.index() {
                self.pair_meters.resize(to.index() + 1, Meter::default());
            }
            Some((to, self.pair_meters[to.index()].read(now, bytes, ceiling)?))
        };
        self.pair_rates.clear();
        self.pair_rates.extend(snapshot.pair_bytes.iter().filter_map(rate));
    }

    pub fn heard(&mut self, report_at: Moment) {
        self.unacknowledged_since.take_if(|since| report_at > *since);
    }

    /// A new controller knows nothing yet.
    pub fn resend(&mut self, now: Moment) {
        self.unacknowledged_since = Some(now);
    }

    pub fn unacknowledged_native_routes(&self) -> Option<Vec<(NodeId, u16)>> {
        self.unacknowledged_since.map(|_| self.native_routes.clone())
    }
}
