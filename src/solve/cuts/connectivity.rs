//! The sleep rule, asked locally: do the ends of a sleeping link still have the paths that it wants?

use super::Cut;
use crate::model::{ArcId, LinkId, NodeId};
use crate::solve::budget::Meter;
use crate::solve::instance::Instance;

pub struct Connectivity {
    /// By node: whether the search has reached it, and on which arc.
    reached: Vec<bool>,
    came_by: Vec<ArcId>,
    queue: Vec<NodeId>,
    /// By arc: whether the first of two paths has taken it.
    taken: Vec<bool>,
    first_path: Vec<ArcId>,
}

impl Connectivity {
    pub fn new(instance: &Instance) -> Self {
        let nodes = instance.node_count();
        Self {
            reached: vec![false; nodes],
            came_by: vec![ArcId(0); nodes],
            queue: Vec::new(),
            taken: vec![false; 2 * instance.link_count()],
            first_path: Vec::new(),
        }
    }

    /// A cut between the link's ends with too few awake links, if there is one.
    ///
    /// Rate steps obey the sleep rule if they did before some links went to sleep, and none of those has such a cut.
    pub fn cut_against_sleep_rule(
        &mut self,
        instance: &Instance,
        link_steps: &[u8],
        link: LinkId,
        meter: &Meter,
    ) -> Option<Cut> {
        let [from, to] = instance.ends(link);
        let mut cut = None;
        for _ in 0..instance.paths_wanted[link.index()] {
            if !self.reaches(instance, link_steps, from, to, meter) {
                meter.spend(self.queue.iter().map(|node| instance.partners[node.index()].len() / 2).sum());
                cut = Some(Cut::new(instance, &self.queue, &self.reached));
                break;
            }
            let mut at = to;
            while at != from {
                let arc = self.came_by[at.index()];
                self.taken[arc.index()] = true;
                self.first_path.push(arc);
                at = instance.graph.tail(arc);
            }
        }
        for arc in self.first_path.drain(..) {
            self.taken[arc.index()] = false;
        }
        cut
    }

    fn reaches(&mut self, instance: &Instance, link_steps: &[u8], from: NodeId, to: NodeId, meter: &Meter) -> bool {
        for node in self.queue.drain(..) {
            self.reached[node.index()] = false;
        }
        self.reached[from.index()] = true;
        self.queue.push(from);
        let mut visited = 0;
        while let Some(&node) = self.queue.get(visited) {
            visited += 1;
            let hops = instance.graph.hops_from(node);
            meter.spend(hops.len());
            for hop in hops {
                let link = hop.arc.link();
                let open = !self.reached[hop.to.index()] && !self.taken[hop.arc.index()];
                if open && instance.step(link, link_steps[link.index()]).level.is_awake() {
                    self.reached[hop.to.index()] = true;
                    self.came_by[hop.to.index()] = hop.arc;
                    self.queue.push(hop.to);
                    if hop.to == to {
                        return true;
                    }
                }
            }
        }
        false
    }
}
