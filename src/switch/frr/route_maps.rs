//! The route-maps that drain a BGP session, as RFC 8326 does: local preference 0 and the community GRACEFUL_SHUTDOWN.
//!
//! Each calls the operator's map first, and has that map's name in its own. So FRR's configuration alone says how to
//! undo a drain, however it got there.

const PREFIX: &str = "LOWTIDE-DRAIN-";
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
        let direction = parts.next().filter(|direction| DIRECTIONS.contains(direction))?;
        let policy = match (parts.next(), parts.next()) {
            (None, _) => Policy::None,
            (Some("own"), Some(map)) => Policy::Own(map),
            (Some("group"), Some(map)) => Policy::Inherited(map),
            _ => return None,
        };
        Some(Self { direction, policy })
    }

    pub fn name(&self) -> String {
        match self.policy {
            Policy::None => format!("{PREFIX}{}", self.direction),
            Policy::Own(map) => format!("{PREFIX}{}-own-{map}", self.direction),
            Policy::Inherited(map) => format!("{PREFIX}{}-group-{map}", self.direction),
        }
    }

    /// Its entries, each with its lines. An entry sets before it calls, so ours is a second one.
    pub fn entries(&self) -> Vec<(String, Vec<String>)> {
        let heading = |sequence| format!("route-map {} permit {sequence}", self.name());
        let call = self.policy.map().map(|map| (heading(10), vec![format!("call {map}"), "on-match next".into()]));
        // The community travels on, and so warns routers further off where this one has no other way.
        let mut sets = vec!["set community graceful-shutdown additive".to_owned()];
        if self.direction == "in" {
            sets.extend(["set local-preference 0".into(), "set weight 0".into()]);
        }
        call.into_iter().chain([(heading(20), sets)]).collect()
    }
}
