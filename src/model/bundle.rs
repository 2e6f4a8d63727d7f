//! Links that are the members of one LAG, and so one next hop.

use std::collections::HashMap;

use super::{LinkId, Network};

/// Its members join the same two nodes, with one cost and one top rate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bundle {
    pub name: String,
    /// In the order of the links; never empty.
    pub members: Vec<LinkId>,
    /// With fewer members awake it carries nothing. At least one.
    pub min_links: usize,
}

impl Network {
    /// In the order of their first members.
    pub fn bundles(&self) -> Vec<Bundle> {
        let (mut bundles, mut indices) = (Vec::<Bundle>::new(), HashMap::new());
        for (id, link) in self.link_ids().zip(&self.links) {
            let Some(name) = &link.bundle else { continue };
            let index = *indices.entry(name).or_insert(bundles.len());
            if index == bundles.len() {
                bundles.push(Bundle { name: name.clone(), members: Vec::new(), min_links: 1 });
            }
            bundles[index].members.push(id);
            bundles[index].min_links = bundles[index].min_links.max(link.min_links as usize);
        }
        bundles
    }
}
