//! What the members of a bundle must have in common.

use crate::formats::InputError;
use crate::formats::error::quoted;
use crate::formats::yaml::{Document, at};
use crate::model::{Bundle, Level, Link, LinkId, Network};

pub fn check(document: &Document, network: &Network) -> Result<(), InputError> {
    for bundle in network.bundles() {
        for &member in &bundle.members {
            if let Some((key, cause, help)) = objection(network, &bundle, member) {
                let cause =
                    format!("link {} of the bundle {} {cause}", network.link(member).name, quoted(&bundle.name));
                return Err(document.error(at!["links", member.index(), key], cause).hint(help));
            }
        }
    }
    Ok(())
}

/// The key that keeps a link from being a member, why, and what to do about it.
fn objection(network: &Network, bundle: &Bundle, id: LinkId) -> Option<(&'static str, String, &'static str)> {
    let (link, first) = (network.link(id), network.link(bundle.members[0]));
    let top_rate = |link: &Link| network.profile(link.profile).rate(network.profile(link.profile).top());
    let is_pinned_asleep = |link: &Link| link.pin == Some(Level::ASLEEP);
    let may_be_awake = || bundle.members.iter().filter(|&&member| !is_pinned_asleep(network.link(member))).count();
    let (other, min_links, members) = (&first.name, bundle.min_links, bundle.members.len());
    Some(if !link.ends.iter().all(|end| first.ends.iter().any(|it| it.node == end.node)) {
        ("bundle", format!("joins other nodes than {other}"), "give each bundle a name of its own")
    } else if top_rate(link) != top_rate(first) {
        let cause = format!("has the top rate {}, and {other} has {}", top_rate(link), top_rate(first));
        ("profile", cause, "members never run at different speeds")
    } else if link.cost != first.cost {
        let cause = format!("has the cost {}, and {other} has {}", link.cost, first.cost);
        ("cost", cause, "give each member the cost of the whole bundle")
    } else if link.pin.is_some_and(|level| level.is_awake() && level != network.link_profile(id).top()) {
        ("pin", "is pinned below its top rate".into(), "a member runs at its top rate, or sleeps")
    } else if link.min_links > 1 && link.min_links as usize != min_links {
        let cause = format!("has min_links {}, and another member has {min_links}", link.min_links);
        ("min_links", cause, "it is enough to give it on one member")
    } else if link.min_links as usize > members {
        ("min_links", format!("has min_links {min_links}, but the bundle has only {members}"), "list all its members")
    } else if is_pinned_asleep(link) && (1..min_links).contains(&may_be_awake()) {
        ("pin", format!("is pinned asleep, which leaves fewer members than min_links {min_links}"), "pin fewer")
    } else {
        return None;
    })
}
