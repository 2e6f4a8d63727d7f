//! What happens to a run: in the network, where it happens without lowtide too, and to lowtide alone.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::setup::{Setup, pick};
use super::switch::Refusal;
use crate::model::{LinkId, NodeId};
use crate::sim::World;
use crate::sim::phy::Fault;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Network(Change),
    /// A port that does not take a slower speed.
    BadPort(LinkId, Fault),
    Refuses(NodeId, Option<Refusal>),
    CutOff(NodeId, bool),
    /// As under systemd, `lowtide restore` follows at once.
    AgentCrashes(NodeId),
    AgentStops(NodeId),
    AgentStarts(NodeId),
    ControllerCrashes,
    ControllerStops,
    ControllerStarts,
    Hold(bool),
    Reload(Reload),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    /// To this share of the peak.
    Traffic(f64),
    Cable(LinkId, Option<Fault>),
    CostOut(LinkId, bool),
    MaxMetric(NodeId, bool),
    /// The prefix of the first node is announced by the second.
    Prefix(NodeId, NodeId),
}

/// Of settings that a running daemon takes up. Any other reload is a stop and a start.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reload {
    SampleMillis(u64),
    PeakWindowSeconds(u64),
    Unchanged,
}

impl Change {
    pub fn apply(self, world: &mut World, setup: &Setup) {
        match self {
            Self::Traffic(share) => world.set_traffic(&setup.traffic(share)),
            Self::Cable(link, fault) => world.set_fault(link, fault),
            Self::CostOut(link, out) => {
                (0..2).for_each(|side| world.configure_interface(link.arc(side), |port| port.costed_out = out));
            }
            Self::MaxMetric(node, on) => world.configure_router(node, |router| router.no_transit = on),
            Self::Prefix(owner, home) => world.move_prefix(owner, home),
        }
    }
}

/// A few stories that may overlap, as events with their times in milliseconds. Whatever keeps lowtide from working
/// ends; what the operator or a cable has done to the network may stay.
pub fn schedule(setup: &Setup, rng: &mut Pcg64Mcg) -> Vec<(u64, Event)> {
    let (mut events, mut begin) = (Vec::new(), rng.random_range(5_000..60_000));
    for _ in 0..rng.random_range(1..=4) {
        let mut at = begin;
        for event in story(setup, rng) {
            events.push((at, event));
            at += pause(rng);
        }
        begin += pause(rng);
    }
    events.sort_by_key(|event| event.0);
    events
}

fn pause(rng: &mut Pcg64Mcg) -> u64 {
    let longest = pick(rng, &[3_000, 20_000, 60_000]);
    rng.random_range(1..longest)
}

fn story(setup: &Setup, rng: &mut Pcg64Mcg) -> Vec<Event> {
    use {Change::*, Event::*};
    let mut node = || NodeId(rng.random_range(0..setup.network.nodes.len() as u32));
    let (node, other) = (node(), node());
    let link = LinkId(rng.random_range(0..setup.network.links.len() as u32));
    let is_undone: bool = rng.random();
    let may_stay = |done: &[Change], undone: &[Change]| {
        done.iter().chain(undone.iter().filter(|_| is_undone)).copied().map(Network).collect()
    };
    match rng.random_range(0..20) {
        0..=2 => vec![Network(Traffic(rng.random_range(0.05..1.0)))],
        3 | 4 => may_stay(&[Cable(link, Some(Fault::Cut))], &[Cable(link, None)]),
        5 => may_stay(&[Cable(link, Some(Fault::Silent))], &[Cable(link, None)]),
        6 => {
            may_stay(&[CostOut(link, true), Cable(link, Some(Fault::Cut))], &[Cable(link, None), CostOut(link, false)])
        }
        7 => may_stay(&[MaxMetric(node, true)], &[MaxMetric(node, false)]),
        8 => may_stay(&[Prefix(node, other)], &[Prefix(node, node)]),
        9 => vec![BadPort(link, pick(rng, &[Fault::IgnoresSpeed, Fault::NoCarrierWhenSlow]))],
        10 | 11 => {
            let refusal = pick(rng, &[Refusal::Drains, Refusal::Undrains, Refusal::Routes, Refusal::PortSettings]);
            vec![Refuses(node, Some(refusal)), Refuses(node, None)]
        }
        12 => vec![CutOff(node, true), CutOff(node, false)],
        13 => vec![AgentCrashes(node), AgentStarts(node)],
        14 => vec![AgentStops(node), AgentStarts(node)],
        15 => vec![ControllerCrashes, ControllerStarts],
        16 => vec![ControllerStops, ControllerStarts],
        17 => vec![Hold(true), Hold(false)],
        18 => [500, 1000].map(|millis| Reload(self::Reload::SampleMillis(millis))).to_vec(),
        _ => vec![Reload(pick(rng, &[self::Reload::PeakWindowSeconds(20), self::Reload::Unchanged]))],
    }
}
