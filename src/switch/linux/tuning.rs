//! Which link settings give a rate, and what a driver's answer says of its settings. Nothing here calls the kernel.

use std::collections::BTreeSet;

use super::netlink::ethtool::{FecReading, FecSetting, Modes, Tuning, bit_speed, mode_speed};
use crate::model::{BitRate, Fec, SpeedControl};

const NO_FEC: &str = "None";

/// The settings for a rate, on a port that has these modes.
pub fn for_rate(
    rate: BitRate,
    control: SpeedControl,
    supported: &[String],
    original: &Tuning,
) -> Result<Tuning, &'static str> {
    // Negotiation is never turned on: optics often have none, and ice and i40e will not turn it off again.
    let forced = control == SpeedControl::Force || !original.autoneg;
    let has_rate = |modes: &[String]| modes.iter().any(|name| mode_speed(name) == Some((rate, true)));
    match supported {
        [] if !forced => return Err("its driver lists no link modes to advertise"),
        // Some drivers take a mode that they lack for a wish for all of them.
        [_, ..] if !has_rate(supported) => return Err("the port does not support that speed"),
        _ if !original.autoneg && original.speed_mbps.is_none() => {
            return Err("its driver has not shown its speed, so it could not be restored");
        }
        _ => {}
    }
    let at_rate = supported.iter().filter(|name| bit_speed(name) == Some((rate, true))).cloned();
    if forced {
        // ice and ixgbe ignore the speed, and heed only the modes.
        let speed_mbps = u32::try_from(rate.0 / 1_000_000).ok();
        return Ok(Tuning { autoneg: false, advertised: at_rate.collect(), speed_mbps, ..Tuning::negotiated(&[]) });
    }
    // Slower modes stay, so that the two ends have one in common while only one of them has changed.
    let no_faster = |name: &&String| bit_speed(name).is_some_and(|(speed, _)| speed <= rate);
    let mut advertised: Vec<_> = original.advertised.iter().filter(no_faster).cloned().collect();
    if !has_rate(&advertised) {
        advertised.extend(at_rate);
    }
    Ok(Tuning::negotiated(&advertised))
}

/// Whether the port certainly has these settings. Without carrier, few drivers show enough to tell.
pub fn is_set(now: &Modes, wanted: &Tuning) -> bool {
    let shown = &now.tuning;
    let same_speed = (shown.speed_mbps, shown.full_duplex) == (wanted.speed_mbps, wanted.full_duplex)
        && (wanted.lanes.is_none() || shown.lanes == wanted.lanes);
    let same_modes = advertises(now, wanted) && !lacks_a_speed(now, wanted);
    shown.autoneg == wanted.autoneg && same_modes && (wanted.autoneg || same_speed)
}

/// Whether the port has the modes of these settings. A forced port may show none.
pub fn advertises(now: &Modes, wanted: &Tuning) -> bool {
    let hidden = !wanted.autoneg && !now.tuning.autoneg && now.tuning.advertised.is_empty();
    hidden || speeds(&now.tuning.advertised) == &speeds(&wanted.advertised) & &speeds(&now.supported)
}

/// Whether the port shows what these settings, and no likely others, would make it show.
pub fn bears_the_mark_of(now: &Modes, ours: &Tuning) -> bool {
    let shown = &now.tuning;
    match shown.speed_mbps.filter(|_| !shown.autoneg) {
        Some(speed) => ours.speed_mbps == Some(speed) && advertises(now, ours),
        None => !shown.advertised.is_empty() && speeds(&shown.advertised) == speeds(&ours.advertised),
    }
}

/// Whether the port does not list a speed of these settings. i40e lists only those of the medium it has trained as.
pub fn lacks_a_speed(now: &Modes, wanted: &Tuning) -> bool {
    !speeds(&wanted.advertised).is_subset(&speeds(&now.supported))
}

/// The same speeds by the names that the port lists now, which on i40e change with the speed.
pub fn as_listed(wanted: &Tuning, supported: &[String]) -> Tuning {
    let listed = speeds(wanted.advertised.iter().filter(|name| supported.contains(name)));
    let renamed = &speeds(&wanted.advertised) - &listed;
    let others = supported.iter().filter(|name| bit_speed(name).is_some_and(|speed| renamed.contains(&speed)));
    Tuning { advertised: wanted.advertised.iter().chain(others).cloned().collect(), ..wanted.clone() }
}

/// Adds `10000baseR_FEC`, which version 0.1.0 did not record, and without which mlx5 and mlxsw offer no 10G.
pub fn complete_groups(tuning: &mut Tuning, supported: &[String]) {
    let is_whole =
        |speed| supported.iter().filter(|name| mode_speed(name) == speed).all(|name| tuning.advertised.contains(name));
    let unrecorded = supported.iter().filter(|name| mode_speed(name).is_none() && is_whole(bit_speed(name)));
    tuning.advertised.extend(unrecorded.cloned().collect::<Vec<_>>());
}

/// By speed, since many drivers keep only speeds and read back every mode of each.
fn speeds<'a>(modes: impl IntoIterator<Item = &'a String>) -> BTreeSet<(BitRate, bool)> {
    modes.into_iter().filter_map(|name| mode_speed(name)).collect()
}

/// The FEC setting behind a driver's answer; `None` for a port without FEC.
///
/// ice and prestera answer with all that the port could do. ice then shows its setting among the advertised modes,
/// always beside `None`, and prestera as the encoding in use.
pub fn fec_in_force(FecReading { setting, active }: FecReading, advertised: &[String]) -> Option<FecSetting> {
    let only = |mode: &str| Some(FecSetting { auto: false, modes: vec![mode.to_owned()] });
    let requested: Vec<_> = advertised.iter().filter(|&mode| mode != NO_FEC).collect();
    match (setting.auto, setting.modes.as_slice()) {
        (true, [_, ..]) if requested.len() < advertised.len() => match requested[..] {
            [mode] => only(mode),
            [] if active.as_deref() == Some(NO_FEC) && setting.modes != [NO_FEC] => only(NO_FEC),
            _ => Some(fec_setting(Fec::Auto)),
        },
        (true, _) => Some(fec_setting(Fec::Auto)),
        (false, [mode]) => only(mode),
        // bnxt lists nothing where FEC is off.
        (false, _) => only(&active?),
    }
}

/// A recorded setting as drivers take it. Version 0.1.0 recorded their answers as they came.
pub fn settable_fec(recorded: &FecSetting) -> Option<FecSetting> {
    fec_in_force(FecReading { setting: recorded.clone(), active: None }, &[])
}

pub fn fec_setting(fec: Fec) -> FecSetting {
    let mode = match fec {
        Fec::Auto => None,
        Fec::Off => Some(NO_FEC),
        Fec::Rs => Some("RS"),
        Fec::BaseR => Some("BASER"),
        Fec::Llrs => Some("LLRS"),
    };
    FecSetting { auto: mode.is_none(), modes: mode.into_iter().map(String::from).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn advertised_for(megabits: u64, supported: &[&str], advertised: &[&str]) -> Result<Vec<String>, &'static str> {
        let names = |names: &[&str]| names.iter().map(ToString::to_string).collect::<Vec<_>>();
        let original = Tuning::negotiated(&names(advertised));
        for_rate(BitRate::mbps(megabits), SpeedControl::Advertise, &names(supported), &original).map(|it| it.advertised)
    }

    #[test]
    fn narrowing_keeps_the_operators_choice_of_modes() {
        let supported = ["10000baseKR/Full", "25000baseCR/Full", "25000baseSR/Full", "100000baseCR4/Full"];
        let chosen = ["25000baseCR/Full", "100000baseCR4/Full"];
        assert_eq!(advertised_for(100_000, &supported, &chosen).unwrap(), chosen);
        assert_eq!(advertised_for(25_000, &supported, &chosen).unwrap(), ["25000baseCR/Full"]);
        assert_eq!(advertised_for(10_000, &supported, &chosen).unwrap(), ["10000baseKR/Full"]);
        assert_eq!(advertised_for(40_000, &supported, &chosen), Err("the port does not support that speed"));
        assert_eq!(advertised_for(10_000, &[], &[]), Err("its driver lists no link modes to advertise"));
    }
}
