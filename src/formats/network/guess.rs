//! Power profiles for ports of which only the speeds are known.

use super::builtin_profile;
use crate::formats::values::exact_rate;
use crate::model::{BitRate, Profile, State};

/// The watts follow the built-in `copper` for twisted pair and `wedge` for the rest, as straight lines on log scales.
///
/// `speeds` rise, and are not zero. Equal arguments give equal names, and others all but always different ones.
pub fn guess_profile(speeds: &[BitRate], twisted_pair: bool) -> Profile {
    let model = if twisted_pair { "copper" } else { "wedge" };
    let known = builtin_profile(model).map_or(&[][..], |profile| &profile.states);
    let speeds = &speeds[speeds.len().saturating_sub(Profile::MAX_STATES)..];
    let states: Vec<_> = speeds.iter().map(|&rate| (rate, watts_on_curve(known, rate))).collect();
    let rates: Vec<_> = speeds.iter().map(|&rate| exact_rate(rate)).collect();
    let name = format!("guess-{}{}", if twisted_pair { "copper-" } else { "" }, rates.join("-"));
    let source = format!("a guess from the speeds alone, along the curve of the built-in profile {model}");
    Profile { source: Some(source), guess: true, ..Profile::new(&name, 0.0, &states) }
}

/// What a port of this top speed commonly offers: that speed, and two slower ones.
pub fn usual_speeds(top: BitRate) -> Vec<BitRate> {
    let ladder = [10, 100, 1000, 10_000, 25_000, 100_000, 400_000].map(BitRate::mbps);
    // Speeds such as 9.92G stand for the standard one beside them.
    let slower = ladder.into_iter().filter(|&rate| rate + rate <= top);
    let mut speeds: Vec<_> = [top].into_iter().chain(slower.rev().take(2)).collect();
    speeds.reverse();
    speeds
}

fn watts_on_curve(known: &[State], rate: BitRate) -> f64 {
    let mut segments = known.iter().zip(known.iter().skip(1));
    let Some((low, high)) = segments.clone().find(|(_, high)| rate <= high.rate).or(segments.next_back()) else {
        return 0.0;
    };
    let slope = (high.watts.0 / low.watts.0).ln() / (high.rate.as_f64() / low.rate.as_f64()).ln();
    let watts = low.watts.0 * (rate.as_f64() / low.rate.as_f64()).powf(slope);
    (watts * 1000.0).round() / 1000.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guess_meets_the_measured_points_and_rises_between_and_beyond_them() {
        let guess = guess_profile(&[1000, 10_000, 25_000, 40_000, 100_000, 400_000].map(BitRate::mbps), false);
        let watts: Vec<_> = guess.states.iter().map(|state| state.watts.0).collect();
        assert_eq!([watts[1], watts[2], watts[4]], [0.31, 0.52, 1.57]);
        assert!(watts.is_sorted_by(|slower, faster| slower < faster) && guess.guess);
    }

    #[test]
    fn usual_speeds_end_at_the_top_one() {
        assert_eq!(usual_speeds(BitRate::mbps(40_000)), [1000, 10_000, 40_000].map(BitRate::mbps));
        assert_eq!(usual_speeds(BitRate::mbps(2)), [BitRate::mbps(2)]);
    }
}
