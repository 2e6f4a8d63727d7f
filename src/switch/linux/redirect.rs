//! The filters that spread what a bond sends on one member over other members.
//!
//! With `n` targets, the filter that comes first takes one flow in `n`, the next one in `n - 1` of the rest, and the
//! last all that is left. So targets come and go with no moment at which a packet passes them all.

use serde::{Deserialize, Serialize};

use super::flow_share;
use super::netlink::filters::{self, CLSACT, Direction, Filter};
use super::netlink::links::Link;
use super::netlink::{self, Netlink};
use super::original::Identity;
use super::{Context, LinuxError};

/// The upper half of our filters' handles. The lower half counts the targets from one.
const OURS: u32 = 0x4c54_0000;

/// A member that may have our filters: its entry in the journal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Redirected {
    pub identity: Identity,
    /// Whether its `clsact` qdisc is ours.
    pub added_qdisc: bool,
}

/// Whether the port has a `clsact` qdisc. It is an error if it can have none.
pub fn has_qdisc(netlink: &mut Netlink, name: &str, index: u32) -> Result<bool, LinuxError> {
    match filters::qdisc(netlink, index).context(format_args!("read the qdiscs of {name}"))? {
        Some(kind) if kind != CLSACT => {
            Err(LinuxError(format!("{name} has an {kind} qdisc, which leaves no room for the clsact that drains it")))
        }
        kind => Ok(kind.is_some()),
    }
}

/// The port must have its qdisc. Filters that seem `unchanged` are written only if some are missing.
pub fn spread(netlink: &mut Netlink, index: u32, targets: &[u32], unchanged: bool) -> netlink::Result<()> {
    let all = filters::list(netlink, index, Direction::Egress)?;
    let ours: Vec<_> = all.iter().filter(|it| it.is_bpf && it.handle & 0xffff_0000 == OURS).collect();
    if unchanged && ours.len() == targets.len() {
        return Ok(());
    }
    // As early as can be: a redirected packet meets the operator's filters on the member that sends it.
    let free = || (1..=u16::MAX).find(|&priority| all.iter().all(|it| it.priority != priority));
    let priority = ours.first().map(|it| it.priority).or_else(free).unwrap_or(u16::MAX);
    for (&target, n) in targets.iter().zip(1..) {
        let filter = Filter { priority, handle: OURS + n, is_bpf: true };
        filters::set_redirect(netlink, index, filter, &flow_share::one_in(n), target)?;
    }
    let mut surplus = ours.into_iter().filter(|it| (it.handle - OURS) as usize > targets.len());
    surplus.try_for_each(|&filter| filters::delete_redirect(netlink, index, filter))
}

impl Redirected {
    /// Deletes our filters, and our qdisc unless others have come to use it. Says whether there was any.
    pub fn undo(&self, netlink: &mut Netlink, port: &Link) -> Result<bool, LinuxError> {
        let index = port.status.index;
        let mut undo = || -> netlink::Result<bool> {
            if filters::qdisc(netlink, index)?.as_deref() != Some(CLSACT) {
                return Ok(false);
            }
            let before = filters::list(netlink, index, Direction::Egress)?.len();
            spread(netlink, index, &[], true)?;
            let left = filters::list(netlink, index, Direction::Egress)?.len();
            if self.added_qdisc && left == 0 && filters::list(netlink, index, Direction::Ingress)?.is_empty() {
                return filters::delete_clsact(netlink, index).map(|()| true);
            }
            Ok(left < before)
        };
        undo().context(format_args!("remove our filters from {}", port.name))
    }
}
