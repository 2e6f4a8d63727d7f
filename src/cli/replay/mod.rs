//! `lowtide replay`: the real controller and rollout over recorded traffic, in virtual time.

mod log;

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use indicatif::ProgressBar;

use self::log::Log;
use super::import::tell;
use super::{Failure, Format, print};
use crate::demand::Source;
use crate::formats::{self, Interval, Notes, Traffic};
use crate::model::{BitRate, Network};
use crate::replay::cadence::Cadence;
use crate::replay::report::{self, Summary, Timeline};
use crate::replay::run::{Run, Setup};
use crate::replay::tally::Tally;

/// Show what lowtide would have saved on recorded traffic
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  lowtide replay config/demo-network.yaml --traffic config/demo-traffic.csv --report day.html
  lowtide replay campus.yaml --traffic week.csv --demand estimate --price-per-kwh 0.25 --co2-per-kwh 350

Each interval meets the links and routes that were decided before it. Watts are modelled from port profiles, not metered.")]
pub struct Args {
    /// The network file
    network: PathBuf,
    /// A `time,from,to,rate` table, with one matrix for each time
    #[arg(long, value_name = "CSV")]
    traffic: PathBuf,
    /// Multiply all traffic by this
    #[arg(long, value_name = "X", default_value_t = 1.0, value_parser = parse_amount, allow_negative_numbers = true)]
    scale: f64,
    /// What the controller gets to see [default: matrix, or what --config has]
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
    /// Also write a row for each interval
    #[arg(long, value_name = "FILE.csv")]
    intervals: Option<PathBuf>,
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
    let network = formats::load_network(&args.network).map_err(Failure::input)?;
    let settings = args.config.as_deref().map(formats::load_settings).transpose().map_err(Failure::input)?;
    let estimates = match args.demand {
        Some(seen) => seen == DemandSeen::Estimate,
        None => settings.as_ref().is_some_and(|settings| settings.demand.source == Source::Estimate),
    };
    let mut traffic = formats::load_traffic(&args.traffic, &network).map_err(Failure::input)?;
    let (mut notes, mut largest) = (Notes::default(), BitRate::ZERO);
    let cadence = Cadence::of(args.intervals(&mut *traffic, &mut notes).map(|interval| {
        let Interval { time, demands } = interval?;
        largest = demands.iter().map(|demand| demand.rate).fold(largest, BitRate::max);
        Ok::<_, Failure>(time)
    }))?;
    notes.into_lines().iter().for_each(|note| tell(&format!("note: {note}")));
    formats::unit_warning(largest, &network).iter().for_each(|warning| tell(&format!("warning: {warning}")));
    traffic.rewind().map_err(Failure::input)?;
    let setup = Setup::new(&network, settings.unwrap_or_default(), estimates, cadence.usual, args.work);
    let (mut summary, timeline) = replay(&args, &network, &setup, &cadence, &mut *traffic)?;
    summary.saved_money = args.price_per_kwh.map(|price| price * summary.saved_kwh);
    summary.saved_co2_kg = args.co2_per_kwh.map(|grams| grams / 1000.0 * summary.saved_kwh);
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
    setup: &Setup,
    cadence: &Cadence,
    traffic: &mut dyn Traffic,
) -> Result<(Summary, Timeline), Failure> {
    let mut log = args.intervals.as_deref().map(Log::create).transpose()?;
    let (mut tally, mut timeline) = (Tally::new(network), Timeline::default());
    let mut accuracy = setup.accuracy();
    let progress = ProgressBar::new(cadence.intervals);
    let mut running = None;
    let mut told_already = Notes::default();
    let mut traffic = args.intervals(traffic, &mut told_already).peekable();
    while let Some(interval) = traffic.next().transpose()? {
        let next = traffic.peek().and_then(|next| next.as_ref().ok()).map(|next| next.time);
        let (length, gap) = cadence.split(interval.time, next);
        let run = running.get_or_insert_with(|| Run::new(setup, interval.time));
        let mut score = run.serve(&interval, length, accuracy.as_mut());
        if !gap.is_zero() {
            // A daemon without telemetry returns to full power, and learns afresh.
            run.count_way_back(&mut score);
            running = None;
        }
        tally.add(&interval, &score, gap);
        log.iter_mut().try_for_each(|log| log.add(&score))?;
        timeline.push(score.span);
        progress.inc(1);
    }
    progress.finish_and_clear();
    log.into_iter().try_for_each(Log::finish)?;
    Ok((tally.finish(accuracy.map(|accuracy| accuracy.finish())), timeline))
}

impl Args {
    fn intervals(
        &self,
        traffic: &mut dyn Traffic,
        notes: &mut Notes,
    ) -> impl Iterator<Item = Result<Interval, Failure>> {
        let scaled = |mut interval: Interval| {
            for demand in &mut interval.demands {
                demand.rate = BitRate::from_f64(demand.rate.as_f64() * self.scale);
            }
            interval
        };
        let intervals = std::iter::from_fn(|| traffic.next(notes).transpose());
        intervals.map(move |interval| interval.map(scaled).map_err(Failure::input))
    }

    /// Finds, before a long run, the paths that would fail at its end or destroy its input.
    fn check_paths(&self) -> Result<(), Failure> {
        if self.traffic.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir()) {
            let path = self.traffic.display();
            return Err(Failure::input(format!(
                "{path} is read twice, so it cannot be a pipe\nhelp: save it to a file"
            )));
        }
        let inputs = [&self.network, &self.traffic].into_iter().chain(&self.config);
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
