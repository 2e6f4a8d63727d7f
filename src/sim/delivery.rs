//! What gets through: a link passes no more than its rate, and a silent one nothing, so links further on carry less.

use super::forwarding::{Flows, ForwardingPlane, Traffic};
use super::paths::Fate;
use super::phy::{Fault, Phy};
use crate::model::{ArcId, Duplex};

/// Overloads that feed each other settle in a few passes. Each pass goes half the way, so that a ring of them does too.
const MOST_PASSES: usize = 60;
const SETTLED: f64 = 1e-9;

/// In bit/s.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    /// By arc: what leaves its port.
    pub sent: Vec<f64>,
    /// By node: the traffic for it that arrives.
    pub arrived: Vec<f64>,
}

impl Delivery {
    /// All traffic on a full link loses the same share.
    pub fn new(plane: &ForwardingPlane, traffic: &Traffic, flows: &Flows, phys: &[Phy], duplex: Duplex) -> Self {
        let is_silent = |arc: ArcId| phys[arc.link().index()].fault == Some(Fault::Silent);
        let arcs = || (0..flows.offered.len()).map(ArcId::new);
        let shares_at = |queued: &[f64]| -> Vec<f64> {
            let share = |arc: ArcId| {
                let other_way = if duplex == Duplex::Shared { queued[arc.reverse().index()] } else { 0.0 };
                let (load, rate) =
                    (queued[arc.index()] + other_way, phys[arc.link().index()].speed.unwrap_or_default());
                if load > rate.as_f64() { rate.as_f64() / load } else { 1.0 }
            };
            arcs().map(share).collect()
        };
        let (mut queued, mut arrived) = (flows.offered.clone(), flows.arriving.clone());
        let mut shares = shares_at(&queued);
        let is_lossy = arcs().any(|arc| queued[arc.index()] > 0.0 && (shares[arc.index()] < 1.0 || is_silent(arc)));
        for _ in (0..MOST_PASSES).filter(|_| is_lossy) {
            queued.fill(0.0);
            arrived.fill(0.0);
            let cross = |arc: ArcId, rate| {
                queued[arc.index()] += rate;
                if is_silent(arc) { 0.0 } else { rate * shares[arc.index()] }
            };
            plane.carry(traffic, cross, |to, fate, rate| {
                if fate == Fate::Delivered {
                    arrived[to.index()] += rate;
                }
            });
            let next = shares_at(&queued);
            if shares.iter().zip(&next).all(|(share, next)| (share - next).abs() < SETTLED) {
                break;
            }
            shares.iter_mut().zip(next).for_each(|(share, next)| *share = share.midpoint(next));
        }
        Self { sent: queued.iter().zip(shares_at(&queued)).map(|(load, share)| load * share).collect(), arrived }
    }
}
