//! The route-maps that drain a BGP session, as RFC 8326 does: local preference 0 and the community GRACEFUL_SHUTDOWN.
//!
//! With multipath, a router forwards by more paths than it advertises, so a drain in one go can loop packets. The steps
//! before it lengthen the AS path of what comes in, which is to BGP what a higher cost is to OSPF.
//!
//! Each map calls the operator's map first, and has that map's name in its own. So FRR's configuration alone says how to
//! undo a drain, however it got there.

const PREFIX: &str = "LOWTIDE-DRAIN-";
/// The most that `set as-path prepend last-as` takes.
pub const MOST_PREPENDS: u32 = 10;
pub const DIRECTIONS: [&str; 2] = ["in", "out"];

/// The operator's route-map for one neighbour, address family and direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Policy<'a> {
    None,
    Own(&'a str),
    /// Its peer group's.
    Inherited(&'a str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DrainMap<'a> {
    pub direction: &'a str,
    /// For a step short of the full drain: how much longer it makes the AS path.
    pub prepends: Option<u32>,
    pub policy: Policy<'a>,
}

impl<'a> Policy<'a> {
    pub fn map(self) -> Option<&'a str> {
        match self {
            Self::None => None,
            Self::Own(map) | Self::Inherited(map) => Some(map),
        }
    }
}

impl<'a> DrainMap<'a> {
    /// `None` for a map of the operator's.
    pub fn from_name(name: &'a str) -> Option<Self> {
        let mut parts = name.strip_prefix(PREFIX)?.splitn(3, '-');
        let kind = parts.next()?;
        let (direction, count) = DIRECTIONS.into_iter().find_map(|way| Some((way, kind.strip_prefix(way)?)))?;
        let prepends = if count.is_empty() { None } else { Some(count.parse().ok()?) };
        let policy = match (parts.next(), parts.next()) {
            (None, _) => Policy::None,
            (Some("own"), Some(map)) => Policy::Own(map),
            (Some("group"), Some(map)) => Policy::Inherited(map),
            _ => return None,
        };
        Some(Self { direction, prepends, policy })
    }

    pub fn name(&self) -> String {
        let kind = format!("{PREFIX}{}{}", self.direction, self.prepends.map_or(String::new(), |it| it.to_string()));
        match self.policy {
            Policy::None => kind,
            Policy::Own(map) => format!("{kind}-own-{map}"),
            Policy::Inherited(map) => format!("{kind}-group-{map}"),
        }
    }

    /// Its entries, each with its lines. An entry sets before it calls, so ours is a second one.
    pub fn entries(&self) -> Vec<(String, Vec<String>)> {
        let heading = |sequence| format!("route-map {} permit {sequence}", self.name());
        let call = self.policy.map().map(|map| (heading(10), vec![format!("call {map}"), "on-match next".into()]));
        // The community travels on, and so warns routers further off where this one has no other way.
        let mut sets = vec!["set community graceful-shutdown additive".to_owned()];
        if let Some(count) = self.prepends {
            sets = vec![format!("set as-path prepend last-as {count}")];
        } else if self.direction == "in" {
            sets.extend(["set local-preference 0".into(), "set weight 0".into()]);
        }
        call.into_iter().chain([(heading(20), sets)]).collect()
    }
}
