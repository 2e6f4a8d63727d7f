//! Why links save nothing, as the summary and the page say it.

use std::collections::BTreeMap;
use std::fmt::{self, Formatter};

use super::html::Text;
use super::summary::{Cause, Reason, Summary};
use super::words::{count, percent};
use crate::model::{LinkId, Network};

/// A cause with no more links than this shows them without a click.
const SHOWN_OPEN: usize = 12;

impl Cause {
    fn label(self) -> &'static str {
        match self {
            Self::Bridge => "a bridge",
            Self::CutToCover => "a cut to cover",
            Self::OneSpeed => "one speed",
            Self::TooBusy => "too busy",
            Self::NoPath => "a demand too large for one path",
            Self::WayAround => "the way around a slowed link",
            Self::Detour => "too long a detour",
            Self::LastMembers => "the last members of a bundle",
            Self::Pinned => "pinned",
            Self::Unmanaged => "an unmanaged end",
            Self::NoTime => "still learning, or outside the windows",
            Self::NotWorthIt => "not worth a change",
        }
    }
}

impl Summary {
    /// How many links save nothing, for each cause. Present whenever the saving rounds to nothing.
    pub fn why_not_more(&self) -> Option<String> {
        let causes = self.links_by_cause();
        let (idle, all) = (causes.values().map(Vec::len).sum::<usize>(), self.links.len());
        let counts: Vec<_> =
            causes.iter().map(|(cause, links)| format!("{} ({})", cause.label(), links.len())).collect();
        let of_idle = (idle > 0).then(|| format!("{idle} of {}: {}", count(all as u64, "link"), counts.join(", ")));
        let of_rest = self.saves_nothing().then(|| match all - idle {
            0 if all == 0 => Some("the network has no links".to_owned()),
            0 => None,
            lowered => {
                Some(format!("{} went lower, but too briefly or by too few watts", count(lowered as u64, "link")))
            }
        });
        [of_idle, of_rest.flatten()].into_iter().flatten().reduce(|one, other| format!("{one}; {other}"))
    }

    pub fn saves_nothing(&self) -> bool {
        self.saved_share < 0.0005
    }

    fn links_by_cause(&self) -> BTreeMap<Cause, Vec<(LinkId, &Reason)>> {
        let mut causes = BTreeMap::<_, Vec<_>>::new();
        for (index, link) in self.links.iter().enumerate() {
            if let Some(reason) = &link.no_saving {
                causes.entry(reason.cause).or_default().push((LinkId::new(index), reason));
            }
        }
        causes
    }
}

pub fn section(f: &mut Formatter<'_>, network: &Network, summary: &Summary) -> fmt::Result {
    let causes = summary.links_by_cause();
    if causes.is_empty() {
        return Ok(());
    }
    writeln!(f, "<section><h2>Links that save nothing</h2>")?;
    for (cause, links) in causes {
        let (open, many) = (if links.len() <= SHOWN_OPEN { " open" } else { "" }, count(links.len() as u64, "link"));
        writeln!(f, r#"<details{open}><summary>{many}: <b>{}</b></summary><table class="reasons">"#, cause.label())?;
        for (id, reason) in links {
            let (link, peak) = (network.link(id), percent(summary.links[id.index()].peak_utilization));
            let [one, other] = link.ends.each_ref().map(|end| Text(&network.node(end.node).name));
            let (name, detail) = (Text(&link.name), Text(&reason.detail));
            writeln!(f, "<tr><td>{name}<td>{one} to {other}<td>{detail}<td>{peak} full at most")?;
        }
        writeln!(f, "</table></details>")?;
    }
    writeln!(f, r#"<p class="note">Loads are those that plans allowed for when the network drew least: "#)?;
    writeln!(f, "the recent peak with its margin, on the routing daemon's paths.</p></section>")
}
