//! Step 3: takes paths out of each demand's fractional flow, and draws one of them (Raghavan and Thompson).

use std::collections::BTreeMap;

use super::relax::Strand;
use crate::model::{ArcId, LinkId};
use crate::solve::instance::{ActiveDemand, Instance};
use crate::solve::rng::SeededRng;

/// Takes out a path with its bottleneck as weight until nothing is left. Flow that only circles is dropped.
pub fn extract_paths(instance: &Instance, demand: ActiveDemand, strands: Vec<Strand>) -> Vec<Strand> {
    // Pieces of two paths that keep to a hop limit can make one that does not.
    if strands.len() == 1 || instance.problem.policy.max_extra_hops.is_some() {
        return strands;
    }
    let mut flows = BTreeMap::<ArcId, f64>::new();
    for strand in &strands {
        strand.arcs.iter().for_each(|&arc| *flows.entry(arc).or_default() += strand.flow);
    }
    let crumb = strands.iter().map(|strand| strand.flow).sum::<f64>() * 1e-12;
    let take = |flows: &mut BTreeMap<ArcId, f64>, arcs: &[ArcId]| {
        let bottleneck = arcs.iter().map(|arc| flows[arc]).fold(f64::INFINITY, f64::min);
        arcs.iter().for_each(|&arc| *flows.entry(arc).or_default() -= bottleneck);
        flows.retain(|_, flow| *flow > crumb);
        bottleneck
    };
    let (mut paths, mut arcs, mut at) = (Vec::new(), Vec::new(), demand.from);
    while let Some(hop) = instance
        .graph
        .hops_from(at)
        .iter()
        .filter(|hop| flows.contains_key(&hop.arc))
        .max_by(|a, b| flows[&a.arc].total_cmp(&flows[&b.arc]))
    {
        arcs.push(hop.arc);
        at = hop.to;
        if at == demand.to {
            paths.push(Strand { flow: take(&mut flows, &arcs), arcs: std::mem::take(&mut arcs) });
            at = demand.from;
        } else if let Some(start) = arcs.iter().position(|&arc| instance.graph.tail(arc) == at) {
            take(&mut flows, &arcs[start..]);
            arcs.truncate(start);
        }
    }
    paths
}

/// One path for each demand of the problem, each with probability in proportion to its weight.
pub fn draw(instance: &Instance, choices: &[Vec<Strand>], rng: &mut SeededRng) -> Vec<Vec<LinkId>> {
    let mut paths = vec![Vec::new(); instance.problem.demands.len()];
    for (demand, strands) in instance.demands.iter().zip(choices) {
        let mut left = rng.unit() * strands.iter().map(|strand| strand.flow).sum::<f64>();
        let drawn = strands.iter().find(|strand| {
            left -= strand.flow;
            left < 0.0
        });
        paths[demand.index] =
            drawn.or(strands.last()).iter().flat_map(|strand| &strand.arcs).map(|arc| arc.link()).collect();
    }
    paths
}
