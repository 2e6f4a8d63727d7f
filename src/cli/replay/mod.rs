//! `lowtide replay`: the real controller and rollout over recorded traffic, in virtual time.

mod log;
mod prometheus;
mod recording;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::log::Log;
use self::recording::Recording;
use super::policy::PolicyArgs;
use super::{Failure, Format, print};
use crate::demand::Source;
use crate::formats;
use crate::model::Network;
use crate::protocol::settings::Settings;
use crate::replay::cadence::Step;
use crate::replay::playback::{OtherWays, Playback};
use crate::replay::report::{self, Summary, Timeline};
use crate::replay::run::Setup;

/// Show what lowtide would have saved on recorded traffic
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide replay config/demo-network.yaml --traffic config/demo-traffic.csv --report day.html
  lowtide replay campus.yaml --prometheus http://prometheus:9090 --price-per-kwh 0.25 --report week.html
  lowtide replay campus.yaml --counters ports.csv --forwarding native --survive single_cut
  lowtide replay campus.yaml --traffic week.csv --demand estimate --price-per-kwh 0.25 --co2-per-kwh 350

Each interval meets the links and routes that were decided before it. Watts are modelled from port profiles, not metered.")]
#[group(skip)]
pub struct Args {
    /// The network file
    network: PathBuf,
    #[command(flatten)]
    recording: recording::Args,
    #[command(flatten)]
    policy: PolicyArgs,
    /// What the controller gets to see [default: estimate for counters; else matrix, or what --config has]
    #[arg(long, value_enum)]
    demand: Option<DemandSeen>,
    /// A daemon file whose schedule, safety, stability and demand settings to use
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The price of a kWh, in any currency
    #[arg(long, value_name = "PRICE", value_parser = parse_amount, allow_negative_numbers = true)]
    price_per_kwh: Option<f64>,
    /// Grams of CO2 for each kWh
    #[arg(long, value_name = "GRAMS", value_parser = parse_amount, allow_negative_numbers = true)]
    co2_per_kwh: Option<f64>,
    /// Stop each search after N steps [default: in step with the size of the network]
    #[arg(long, value_name = "N")]
    work: Option<u64>,
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Also draw the result, as a web page that needs no other file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also replay the other ways to forward, as --report does, and set them side by side
    #[arg(long)]
    compare: bool,
    /// Leave those out of the report, which saves most of the time
    #[arg(long, conflicts_with = "compare")]
    no_compare: bool,
    /// Also write a row for each interval
    #[arg(long, value_name = "FILE.csv")]
    intervals: Option<PathBuf>,
    #[command(flatten)]
    server: prometheus::Args,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum DemandSeen {
    /// The true rate of each pair, as with the demand sources `counters` and `file`
    Matrix,
    /// The counters of the links, and of any edge ports that the network file lists
    Estimate,
}

pub fn run(args: Args) -> Result<(), Failure> {
    args.check_paths()?;
    let mut network = formats::load_network(&args.network).map_err(Failure::input)?;
    args.policy.apply(&mut network.policy)?;
    let settings = args.config.as_deref().map(formats::load_settings).transpose().map_err(Failure::input)?;
    let mut recording = args.recording.open(&network, &args.server)?;
    let is_estimated = recording.coverage.is_some();
    let estimates = match (args.demand, &settings) {
        (Some(seen), _) => seen == DemandSeen::Estimate,
        // A controller that saw estimated matrices as true ones would plan without a margin for their error.
        (None, settings) => is_estimated || settings.as_ref().is_some_and(|it| it.demand.source == Source::Estimate),
    };
    let mut settings = settings.unwrap_or_default();
    settings.demand.source = if estimates { Source::Estimate } else { Source::Counters };
    let (mut summary, timeline) = replay(&args, &network, &settings, &mut recording)?;
    if is_estimated {
        // There are no true matrices to hold the controller's against.
        summary.estimate_error = None;
        summary.ways.iter_mut().for_each(|way| way.estimate_error = None);
    }
    (summary.counters, summary.warnings) = (recording.coverage, recording.warnings);
    summary.add_prices(args.price_per_kwh, args.co2_per_kwh);
    match args.format {
        Format::Table => print(&summary)?,
        Format::Json => print(serde_json::to_string_pretty(&summary).map_err(Failure::runtime)? + "\n")?,
    }
    if let Some(path) = &args.report {
        let page = report::replay_page(&network, &summary, &timeline);
        std::fs::write(path, page).map_err(|error| cannot_write(path, error))?;
    }
    Ok(())
}

fn replay(
    args: &Args,
    network: &Network,
    settings: &Settings,
    recording: &mut Recording,
) -> Result<(Summary, Timeline), Failure> {
    let (cadence, estimates) = (recording.cadence, settings.demand.source == Source::Estimate);
    let setup_for = |network: &Network| Setup::new(network, settings.clone(), estimates, cadence.usual, args.work);
    let setup = setup_for(network);
    let mut log = args.intervals.as_deref().map(Log::create).transpose()?;
    let mut playback = Playback::new(network, settings, &setup);
    let (mut timeline, progress) = (Timeline::default(), progress_bar("replaying", cadence.intervals));
    let compares = args.compare || args.report.is_some() && !args.no_compare;
    std::thread::scope(|scope| {
        let others = compares.then(|| OtherWays::start(scope, network, settings, &setup_for));
        let mut intervals = recording.intervals()?.peekable();
        while let Some(interval) = intervals.next().transpose()? {
            let next = intervals.peek().and_then(|next| next.as_ref().ok()).map(|next| next.time);
            let (length, gap) = cadence.split(interval.time, next);
            let step = Arc::new(Step { interval, length, gap });
            others.iter().for_each(|others| others.serve(&step));
            let score = playback.serve(&step);
            log.iter_mut().try_for_each(|log| log.add(&score))?;
            timeline.push(score.span);
            progress.inc(1);
        }
        log.into_iter().try_for_each(Log::finish)?;
        let mut summary = playback.finish(true);
        summary.ways = others.map(|others| others.finish(&summary)).unwrap_or_default();
        Ok((summary, timeline))
    })
}

/// It is drawn only on a terminal, and goes when it is dropped. A length of zero is unknown.
fn progress_bar(doing: &'static str, length: u64) -> ProgressBar {
    let template = if length == 0 { "{msg} {pos} intervals" } else { "{msg} {wide_bar} {percent}%, {eta} left" };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_message(doing).with_finish(ProgressFinish::AndClear)
}

impl Args {
    /// Finds, before a long run, the paths that would fail at its end or destroy its input.
    fn check_paths(&self) -> Result<(), Failure> {
        let inputs = self.recording.files().chain(self.server.files()).chain([&self.network]).chain(&self.config);
        let inputs: Vec<_> = inputs.filter_map(|path| path.canonicalize().ok()).collect();
        for output in self.report.iter().chain(&self.intervals) {
            if output.canonicalize().is_ok_and(|output| inputs.contains(&output)) {
                return Err(Failure::input(format!("{} is an input, and would be overwritten", output.display())));
            }
            if let Some(folder) = output.parent().filter(|folder| !folder.as_os_str().is_empty()) {
                folder.metadata().map_err(|error| cannot_write(output, error))?;
            }
        }
        Ok(())
    }
}

fn parse_amount(text: &str) -> Result<f64, String> {
    let amount = text.parse().ok().filter(|amount: &f64| amount.is_finite() && *amount >= 0.0);
    amount.ok_or_else(|| "expected a number that is not negative, such as 0.25".to_owned())
}

fn cannot_write(path: &Path, error: impl std::fmt::Display) -> Failure {
    Failure::runtime(format!("cannot write {}: {error}", path.display()))
}
