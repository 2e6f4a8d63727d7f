//! The part of a daemon file that tunes the state machines, laid over their defaults.

use jiff::civil::Weekday;

use super::file::{self, DaemonFile};
use crate::demand::Source;
use crate::formats::InputError;
use crate::formats::yaml::{Document, at};
use crate::planner::Window;
use crate::protocol::settings::{Mode, Settings};

/// Copies the keys that a section gives into the settings of the same names.
macro_rules! overlay {
    ($written:expr => $settings:expr; $($key:ident),*) => {
        $(if let Some(value) = $written.$key.clone() {
            $settings.$key = value.0;
        })*
    };
}
pub(super) use overlay;

const MOST_THREADS: usize = 256;
const WIDEST_MARGIN: f64 = 5.0;

pub fn build(document: &Document, written: &DaemonFile) -> Result<Settings, InputError> {
    let mut settings = Settings::default();
    settings.mode = written.mode.map_or(settings.mode, |mode| match mode {
        file::Mode::Observe => Mode::Observe,
        file::Mode::Apply => Mode::Apply,
    });
    let Settings { schedule, safety, stability, demand, .. } = &mut settings;
    overlay!(written.schedule => schedule; sample, replan, learn, solve_time);
    schedule.threads = written.schedule.threads.as_ref().map_or(schedule.threads, |count| count.0 as usize);
    overlay!(written.safety => safety; lease, quiet_rate, drain_timeout, verify, settle);
    overlay!(written.safety => safety; quarantine, stop_timeout, speed_up_timeout, absent_after);
    overlay!(written.stability => stability; hysteresis, dwell, changes_per_day, least_saving, change_price, time_zone);
    stability.windows = written.stability.windows.iter().map(window).collect();
    overlay!(written.demand => demand; peak_window, largest_flow);
    demand.margin = written.demand.margin.as_ref().map(|margin| margin.0).or(demand.margin);
    demand.source = written.demand.source.map_or(demand.source, |source| match source {
        file::Source::Estimate => Source::Estimate,
        file::Source::Counters => Source::Counters,
        file::Source::File => Source::File,
    });
    check(document, written, &settings).map(|()| settings)
}

fn window(written: &file::Window) -> Window {
    let days = match &written.days {
        Some(days) => days.iter().map(|day| day.0).collect(),
        None => Weekday::Monday.cycle_forward().take(7).collect(),
    };
    Window { days, from: written.from.0, to: written.to.0 }
}

fn check(document: &Document, written: &DaemonFile, settings: &Settings) -> Result<(), InputError> {
    let Settings { schedule, safety, stability, demand, .. } = settings;
    for (key, given, span, samples) in [
        ("lease", &written.safety.lease, safety.lease, 3),
        ("drain_timeout", &written.safety.drain_timeout, safety.drain_timeout, 2),
    ] {
        let least = schedule.sample * samples;
        if span < least {
            let cause = format!("safety.{key} is {span:?}, less than {samples} samples of {:?}", schedule.sample);
            let (section, blamed) = if given.is_some() { ("safety", key) } else { ("schedule", "sample") };
            let error = document.error(at![section, blamed], cause);
            return Err(error.help(format!("set safety.{key} to {least:?} or more, or sample more often")));
        }
    }
    if !(1..=MOST_THREADS).contains(&schedule.threads) {
        return Err(document.error(at!["schedule", "threads"], format!("threads must be from 1 to {MOST_THREADS}")));
    }
    if let Some(index) = stability.windows.iter().position(|window| window.days.is_empty()) {
        let error = document.error(at!["stability", "windows", index, "days"], "this window has no days");
        return Err(error.hint("leave `days` out for every day"));
    }
    if demand.margin.is_some_and(|margin| !(0.0..=WIDEST_MARGIN).contains(&margin)) {
        let error = document.error(at!["demand", "margin"], format!("the margin must be from 0 to {WIDEST_MARGIN}"));
        return Err(error.hint("it is a share: 0.2 adds a fifth"));
    }
    match (demand.source == Source::File, written.demand.file.is_some()) {
        (true, false) => Err(document.error(at!["demand", "source"], "`source: file` needs the key demand.file")),
        (false, true) => Err(document.error(at!["demand", "file"], "demand.file is read only under `source: file`")),
        _ => Ok(()),
    }
}
