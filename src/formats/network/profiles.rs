//! Power profiles: the checks on a file's own, and those that are built in.

use std::path::Path;
use std::sync::LazyLock;

use super::file;
use crate::formats::InputError;
use crate::formats::yaml::scalars::Named;
use crate::formats::yaml::{Document, Step, at};
use crate::model::{BitRate, Fec, Profile, SpeedControl, State, Watts};

pub fn builtin_profiles() -> &'static [Profile] {
    static PROFILES: LazyLock<Vec<Profile>> = LazyLock::new(|| read_builtins().unwrap_or_default());
    &PROFILES
}

/// A network holds only the built-in profiles that it uses; this finds any.
pub fn builtin_profile(name: &str) -> Option<&'static Profile> {
    builtin_profiles().iter().find(|profile| profile.name == name)
}

fn read_builtins() -> Result<Vec<Profile>, InputError> {
    let document = Document::new(Path::new("builtin.yaml"), include_str!("builtin.yaml").to_owned())?;
    let Named(profiles) = document.parse()?;
    profiles.into_iter().map(|(name, written)| build(&document, &name, written)).collect()
}

pub(super) fn build(document: &Document, name: &str, written: file::Profile) -> Result<Profile, InputError> {
    let refuse = |place: &[Step<'_>], cause: String| {
        document.error(&[&at!["profiles", name][..], place].concat(), format!("profile {name} {cause}"))
    };
    let states: Vec<State> = written.states.iter().map(state).collect();
    let Some(slowest) = states.first().filter(|_| states.len() <= Profile::MAX_STATES) else {
        let cause = format!("has {} states, and needs from 1 to {}", states.len(), Profile::MAX_STATES);
        return Err(refuse(at!["states"], cause));
    };
    if slowest.rate == BitRate::ZERO {
        let error = refuse(at!["states", 0, "rate"], "has a state of rate 0".into());
        return Err(error.hint("what a sleeping port draws goes in sleep_watts"));
    }
    for (index, (slower, faster)) in states.iter().zip(&states[1..]).enumerate() {
        if faster.rate <= slower.rate {
            let cause = format!("has its states out of order: {} follows {}", faster.rate, slower.rate);
            let error = refuse(at!["states", index + 1, "rate"], cause);
            return Err(error.hint("list each rate once, from the slowest up"));
        }
        if faster.watts < slower.watts {
            let cause = format!("draws fewer watts at {} than at {}", faster.rate, slower.rate);
            let error = refuse(at!["states", index + 1, "watts"], cause);
            return Err(error.help(format!("if that is so, remove the state {}: it saves nothing", slower.rate)));
        }
    }
    let default = Profile::new(name, written.sleep_watts.map_or(0.0, |watts| watts.0), &[]);
    if default.sleep_watts > slowest.watts {
        return Err(refuse(at!["sleep_watts"], format!("draws more watts asleep than at {}", slowest.rate)));
    }
    let module_watts = written.module_watts.map_or(default.module_watts, |watts| Watts(watts.0));
    if module_watts > default.sleep_watts {
        let cause = format!("gives its module {module_watts} of the {} that it draws asleep", default.sleep_watts);
        let hint = "sleep_watts and each state's watts include the module at full power";
        return Err(refuse(at!["module_watts"], cause).hint(hint));
    }
    let profile = Profile {
        states,
        module_watts,
        speed_control: written.speed_control.map_or(default.speed_control, |control| match control {
            file::SpeedControl::Advertise => SpeedControl::Advertise,
            file::SpeedControl::Force => SpeedControl::Force,
        }),
        retrain: written.retrain.map_or(default.retrain, |span| span.0),
        retrain_timeout: written.retrain_timeout.map_or(default.retrain_timeout, |span| span.0),
        module_power: written.module_power.map_or(default.module_power, |flag| flag.0),
        source: written.source,
        guess: written.guess.map_or(default.guess, |flag| flag.0),
        ..default
    };
    if profile.retrain_timeout < profile.retrain {
        let cause = format!("gives up after {:?}, but retrains for {:?}", profile.retrain_timeout, profile.retrain);
        return Err(refuse(at!["retrain_timeout"], cause).hint("set retrain_timeout well above retrain"));
    }
    Ok(profile)
}

fn state(written: &file::State) -> State {
    let fec = written.fec.map(|fec| match fec {
        file::Fec::Auto => Fec::Auto,
        file::Fec::Off => Fec::Off,
        file::Fec::Rs => Fec::Rs,
        file::Fec::BaseR => Fec::BaseR,
        file::Fec::Llrs => Fec::Llrs,
    });
    State { rate: written.rate.0, watts: Watts(written.watts.0), fec }
}
