//! Holds the next hops that the costs predict against those that the routers have.
//!
//! Areas, route policy or a cost that lowtide was not told of make them differ. Plans would then be made for traffic
//! that goes elsewhere, so the links on either way are left at their top rate.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Native;
use crate::controller::context::Context;
use crate::controller::history::backoff;
use crate::model::{ArcId, LinkId, Moment, NodeId};
use crate::rollout::{Fabric, Prediction};

#[derive(Debug)]
pub struct NextHopCheck {
    /// When the next hops were last compared.
    compared: Option<Moment>,
    /// Since when some have differed in a way that is not known yet.
    differing_since: Option<Moment>,
    /// By link.
    distrust: Vec<Option<Distrust>>,
}

#[derive(Clone, Debug)]
struct Distrust {
    /// `None` while the next hops still differ.
    until: Option<Moment>,
    /// How often before. A difference that goes away once links are awake would otherwise come back when they sleep.
    earlier: u32,
    /// The router and the destination.
    names: (String, String),
}

impl NextHopCheck {
    pub fn new(links: usize) -> Self {
        Self { compared: None, differing_since: None, distrust: vec![None; links] }
    }

    /// Whether every difference is known, and its links are left alone.
    pub fn is_settled(&self) -> bool {
        self.compared.is_some() && self.differing_since.is_none()
    }

    /// Why the link is left alone, if it is.
    pub fn distrust(&self, link: LinkId, now: Moment) -> Option<String> {
        let (router, to) =
            &self.distrust[link.index()].as_ref().filter(|it| it.until.is_none_or(|until| now < until))?.names;
        Some(format!("{router} does not route to {to} as the link costs predict (areas, a policy, or a wrong `cost`)"))
    }

    fn mark(&mut self, links: &[Option<(NodeId, NodeId)>], fabric: &Fabric, now: Moment, quarantine: Duration) {
        for (distrust, cause) in self.distrust.iter_mut().zip(links) {
            match (&mut *distrust, cause) {
                (Some(Distrust { until: until @ None, earlier, .. }), None) => {
                    *until = Some(now + backoff(quarantine, *earlier))
                }
                (None | Some(Distrust { until: Some(_), .. }), &Some((router, to))) => {
                    let name = |node| fabric.network.node(node).name.clone();
                    let earlier = distrust.as_ref().map_or(0, |last| last.earlier + 1);
                    *distrust = Some(Distrust { until: None, earlier, names: (name(router), name(to)) });
                }
                _ => {}
            }
        }
    }
}

impl Native {
    /// Compares while no link changes, and acts on a difference once it has lasted for twice `settle`.
    pub(super) fn check_next_hops(&mut self, context: &mut Context) {
        let (now, settings) = (context.now.moment, context.settings);
        if self.links().iter().any(|fsm| fsm.change().is_some()) {
            return;
        }
        let (check, shared) = (&mut self.next_hops, &mut self.shared);
        let news = context
            .peers
            .iter_mut()
            .map(|peer| std::mem::take(&mut peer.native_news))
            .fold(false, |any, news| any | news);
        if !news && check.is_settled() && check.compared >= Some(shared.costs_changed) {
            return;
        }
        let unexplained: BTreeSet<_> = shared.unexplained_next_hops(context.peers).into_iter().collect();
        let new = unexplained.difference(&shared.known_unexplained).next().copied();
        check.compared = Some(now);
        check.differing_since = new.map(|_| check.differing_since.unwrap_or(now).max(shared.costs_changed));
        if check.differing_since.is_some_and(|since| now.since(since) < settings.safety.settle.saturating_mul(2)) {
            return;
        }
        check.differing_since = None;
        if unexplained == shared.known_unexplained {
            return;
        }
        let links = self.links_on_either_way(context, &unexplained);
        self.next_hops.mark(&links, &self.shared.fabric, now, settings.safety.quarantine);
        self.shared.known_unexplained = unexplained;
        if let Some((router, to)) = new {
            let name = |node| &self.shared.fabric.network.node(node).name;
            let reason = format!("{} does not route to {} as the link costs predict", name(router), name(to));
            tracing::warn!(reason, "leaving the links on its way at their top rate");
            // It may have lost a neighbour that no agent can see.
            if !self.shared.observing {
                self.wake_all(context, reason);
            }
        }
    }

    /// By link: a router and a destination whose traffic crosses it as seen, as predicted, or at full power.
    fn links_on_either_way(
        &mut self,
        context: &Context,
        unexplained: &BTreeSet<(NodeId, NodeId)>,
    ) -> Vec<Option<(NodeId, NodeId)>> {
        let (arcs, fabric) = (self.shared.arcs_by_port(context.peers), &self.shared.fabric);
        let mut awake = fabric.clone();
        fabric
            .network
            .link_ids()
            .filter(|&link| fabric.is_usable(link))
            .for_each(|link| awake.set_level(link, fabric.top(link)));
        let predictions = [&Prediction::new(&awake), Prediction::refresh(&mut self.shared.prediction, fabric)];
        let mut links = vec![None; fabric.links.len()];
        for &(router, to) in unexplained {
            let (mut visited, mut front) = (BTreeSet::from([router]), vec![router]);
            while let Some(node) = front.pop() {
                let routes = context.peers[node.index()].native_routes.iter().filter(|route| route.0 == to);
                let seen =
                    routes.filter_map(|&(_, port)| -> Option<ArcId> { *arcs[node.index()].get(usize::from(port))? });
                let predicted =
                    predictions.iter().flat_map(|prediction| prediction.next_hops(node, to).unwrap_or_default());
                for arc in seen.chain(predicted.copied()) {
                    links[arc.link().index()].get_or_insert((router, to));
                    front.extend(Some(fabric.graph.head(arc)).filter(|&next| visited.insert(next)));
                }
            }
        }
        links
    }
}
