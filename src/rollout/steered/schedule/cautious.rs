//! Rounds for a live network, whose traffic goes on rising and may not be what the estimate says.

use super::Rollout;
use crate::demand::Matrix;
use crate::model::LinkId;
use crate::rollout::Fabric;
use crate::rollout::steered::Round;
use crate::rollout::steered::round::RoundBuilder;

/// A small cut that uses less than this percentage of its way up is in no hurry.
const TIGHT: u32 = 50;
/// One that will use more than this has no room for caution, since flows never fill links exactly.
const CLOSING: u32 = 90;

/// What a round leaves room for.
pub struct Caution<'a> {
    /// The traffic that the present trend leads to.
    pub soon: &'a Matrix,
    /// By pair: how much larger it may be. Empty where demand is exact.
    pub possible_errors: &'a [f64],
    /// Whether the rollout may end short of its target rather than do without that room.
    pub is_optional: bool,
}

impl Rollout {
    /// As [`Rollout::next_round`], with room for `caution`. Work that must be done makes do with the room that the
    /// present `traffic` leaves, where it has no other way or no time to look for one.
    pub fn next_cautious_round(&mut self, fabric: &mut Fabric, traffic: &Matrix, caution: &Caution) -> Round {
        let tightness = self.tightness(fabric, caution.soon);
        let is_pressed = [&self.saturated, &self.saturated_at_top, &self.overdue].iter().any(|links| !links.is_empty())
            || self.staged.is_some()
            || tightness.iter().any(|&percent| percent > CLOSING);
        let mut attempt = |work: fn(&mut Self, &mut RoundBuilder) -> bool, is_cautious: bool| {
            let mut builder = RoundBuilder::new(fabric, if is_cautious { caution.soon } else { traffic });
            if is_cautious {
                (builder.reservations.possible_errors, builder.may_lose) = (caution.possible_errors.to_vec(), false);
            }
            builder.tightness.clone_from(&tightness);
            work(self, &mut builder);
            Some(self.finish(builder)).filter(|round| !round.is_empty())
        };
        let round = if caution.is_optional || !is_pressed { attempt(Self::add_capacity_or_move, true) } else { None };
        round
            .or_else(|| if caution.is_optional { None } else { attempt(Self::add_capacity_or_move, false) })
            .or_else(|| attempt(Self::remove_capacity, true))
            .unwrap_or_default()
    }

    /// By link that is to speed up: how much of the way around it this traffic needs, in percent, at the tightest small
    /// cut whose slowest link it is. A rise closes those cuts first.
    fn tightness(&mut self, fabric: &Fabric, traffic: &Matrix) -> Vec<u32> {
        let (level, mut tightness) = (|link| fabric.link(link).level, vec![0; fabric.links.len()]);
        let is_to_rise = |link: &LinkId| level(*link).is_awake() && level(*link) < self.target.levels[link.index()];
        if !fabric.network.link_ids().any(|link| is_to_rise(&link)) {
            return tightness;
        }
        self.small_cuts.refresh(fabric);
        for cut in self.small_cuts.under(fabric, traffic) {
            let Some(way) = cut.way_up(&fabric.network, level) else { continue };
            let percent = (100.0 * cut.load.as_f64() / way.as_f64()) as u32;
            let opens_it = |link: &LinkId| percent >= TIGHT && cut.way_around(&fabric.network, level, *link) >= way;
            for link in cut.links.iter().copied().filter(is_to_rise).filter(opens_it) {
                tightness[link.index()] = tightness[link.index()].max(percent);
            }
        }
        tightness
    }
}
