//! The paths that the present next hops give to the traffic for one destination.

use crate::model::{ArcId, Graph, NodeId};

/// Each node's splits come after all those that lead to the node, so one pass carries traffic to its end.
#[derive(Clone, Debug, Default)]
pub struct Paths(Vec<Split>);

/// An even share of what a node sends. Each node's stand together.
#[derive(Clone, Copy, Debug)]
struct Split {
    from: NodeId,
    way: Way,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    Link(ArcId, NodeId),
    Ends(Fate),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Delivered,
    Unroutable,
    Looping,
}

/// The lengths of a demand's paths.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Hops {
    pub mean: f64,
    pub longest: u32,
}

/// A depth-first search along next hops. It keeps its memory from one destination to the next.
#[derive(Debug, Default)]
pub struct Tracer {
    visits: Vec<Visit>,
    /// Each node on the present path, where its next hops start in `arcs`, and the one to follow next.
    stack: Vec<(NodeId, usize, usize)>,
    arcs: Vec<ArcId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Visit {
    NotYet,
    OnPath,
    Done,
}

impl Tracer {
    /// `next_hops` appends those of a node.
    pub fn trace(
        &mut self,
        graph: &Graph,
        sources: impl Iterator<Item = NodeId>,
        destination: NodeId,
        next_hops: impl Fn(NodeId, &mut Vec<ArcId>),
    ) -> Paths {
        let mut splits = Vec::with_capacity(2 * sources.size_hint().0);
        splits.push(Split { from: destination, way: Way::Ends(Fate::Delivered) });
        self.visits.clear();
        self.visits.resize(graph.node_count(), Visit::NotYet);
        self.visits[destination.index()] = Visit::Done;
        for source in sources {
            self.enter(source, &next_hops);
            while let Some((node, start, next)) = self.stack.last_mut() {
                if let Some(&arc) = self.arcs.get(*next) {
                    *next += 1;
                    self.enter(graph.head(arc), &next_hops);
                    continue;
                }
                let (from, has_no_route) = (*node, self.arcs.len() == *start);
                splits.extend(self.arcs.drain(*start..).map(|arc| match self.visits[graph.head(arc).index()] {
                    Visit::OnPath => Split { from, way: Way::Ends(Fate::Looping) },
                    _ => Split { from, way: Way::Link(arc, graph.head(arc)) },
                }));
                if has_no_route {
                    splits.push(Split { from, way: Way::Ends(Fate::Unroutable) });
                }
                self.visits[from.index()] = Visit::Done;
                self.stack.pop();
            }
        }
        splits.reverse();
        Paths(splits)
    }

    fn enter(&mut self, node: NodeId, next_hops: impl Fn(NodeId, &mut Vec<ArcId>)) {
        if self.visits[node.index()] == Visit::NotYet {
            self.visits[node.index()] = Visit::OnPath;
            self.stack.push((node, self.arcs.len(), self.arcs.len()));
            next_hops(node, &mut self.arcs);
        }
    }
}

impl Paths {
    /// Carries what enters at each node, and leaves `at_nodes` zero. `cross` says how much gets over an arc.
    pub fn carry(
        &self,
        at_nodes: &mut [f64],
        mut cross: impl FnMut(ArcId, f64) -> f64,
        mut end: impl FnMut(Fate, f64),
    ) {
        for splits in self.0.chunk_by(|a, b| a.from == b.from) {
            let rate = std::mem::take(&mut at_nodes[splits[0].from.index()]) / splits.len() as f64;
            for split in splits.iter().filter(|_| rate > 0.0) {
                match split.way {
                    Way::Link(arc, to) => at_nodes[to.index()] += cross(arc, rate),
                    Way::Ends(fate) => end(fate, rate),
                }
            }
        }
    }

    /// Fills in each node on the paths; `None` where not all of its traffic arrives.
    pub fn measure(&self, by_node: &mut [Option<Hops>]) {
        for splits in self.0.chunk_by(|a, b| a.from == b.from).rev() {
            by_node[splits[0].from.index()] = splits.iter().try_fold(Hops::default(), |sum, split| match split.way {
                Way::Link(_, to) => by_node[to.index()].map(|rest| Hops {
                    mean: sum.mean + (rest.mean + 1.0) / splits.len() as f64,
                    longest: sum.longest.max(rest.longest + 1),
                }),
                Way::Ends(fate) => (fate == Fate::Delivered).then_some(sum),
            });
        }
    }
}
