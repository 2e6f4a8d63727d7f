//! The flags that say what to read from Prometheus, and how to get in.

use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;

use super::progress_bar;
use crate::cli::Failure;
use crate::cli::import::tell;
use crate::formats::{self, Counters, Notes, Ports};
use crate::replay::history::prometheus::{Download, DownloadError, Labels, Login, Server, Source, known_sources};

const USUAL_RANGE_SECONDS: i64 = 7 * 86_400;
/// A little over a year at the usual step.
const MOST_STEPS: i64 = 110_000;

#[derive(Debug, clap::Args)]
#[group(id = "prometheus_options", conflicts_with_all = ["traffic", "counters"])]
#[command(next_help_heading = "With --prometheus")]
pub struct Args {
    /// A time such as 2026-03-04T22:00:00Z, or how long ago, such as 30d [default: 7 days before the end]
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    start: Option<Timestamp>,
    /// Likewise [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    end: Option<Timestamp>,
    /// The length of an interval
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = parse_seconds)]
    step: i64,
    /// Read only the series with these labels, such as job="core"
    #[arg(long = "match", value_name = "LABELS", conflicts_with = "rx_query")]
    matchers: Option<String>,
    /// PromQL for the bit/s that each port receives [default: node_exporter's, snmp_exporter's and lowtide's series]
    #[arg(long, value_name = "QUERY", requires = "tx_query")]
    rx_query: Option<String>,
    /// The same for what it sends
    #[arg(long, value_name = "QUERY", requires = "rx_query")]
    tx_query: Option<String>,
    /// The label that names the node [default: node, hostname, instance or the like]
    #[arg(long, value_name = "LABEL")]
    node_label: Option<String>,
    /// The label that names the port [default: port, ifName, device or the like]
    #[arg(long, value_name = "LABEL")]
    port_label: Option<String>,
    /// A file with a bearer token
    #[arg(long, value_name = "FILE", conflicts_with = "user")]
    token_file: Option<PathBuf>,
    /// The user for basic authentication
    #[arg(long, value_name = "NAME", requires = "password_file")]
    user: Option<String>,
    /// A file with that user's password
    #[arg(long, value_name = "FILE", requires = "user")]
    password_file: Option<PathBuf>,
    /// The PEM certificates to trust for HTTPS [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// How long one query may take
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = parse_seconds)]
    timeout: i64,
}

impl Args {
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.token_file, &self.password_file, &self.ca_file].into_iter().flatten()
    }

    /// The counters, and the server's warnings about them.
    pub fn download(
        &self,
        url: &str,
        ports: &mut Ports,
        notes: &mut Notes,
    ) -> Result<(Counters, Vec<String>), Failure> {
        let login = match (self.token_file.clone(), self.user.clone().zip(self.password_file.clone())) {
            (Some(path), _) => Login::TokenFile(path),
            (None, Some((user, password_file))) => Login::Basic { user, password_file },
            (None, None) => Login::None,
        };
        let server = Server::new(url, &login, self.ca_file.as_deref()).map_err(Failure::input)?;
        if server.sends_login_in_clear() {
            tell("warning: without https:// the login crosses the network unencrypted");
        }
        let sources = match self.rx_query.clone().zip(self.tx_query.clone()) {
            Some((rx, tx)) => vec![Source { name: "your queries", queries: [rx, tx] }],
            None => known_sources(self.step, self.matchers.as_deref().unwrap_or_default()),
        };
        let (start, steps) = self.range()?;
        tell(&format!("reading {steps} intervals of {} s from {start} at {}", self.step, server.url));
        let labels = Labels::new(self.node_label.clone(), self.port_label.clone());
        let timeout = Duration::from_secs(self.timeout.unsigned_abs());
        let download = Download { server, sources, labels, start, steps, step: self.step, timeout };
        let progress = progress_bar("reading", download.points());
        download.run(ports, notes, &|points| progress.inc(points)).map_err(|error| match error {
            DownloadError::Input(error) => Failure::input(error),
            DownloadError::Server(message) => Failure::runtime(message),
        })
    }

    /// The start, and how many whole steps follow it.
    fn range(&self) -> Result<(Timestamp, i64), Failure> {
        let now = Timestamp::now().as_second();
        let end = self.end.map_or(if self.start.is_some() { now } else { now - now % self.step }, Timestamp::as_second);
        let start = self.start.map_or(end - USUAL_RANGE_SECONDS, Timestamp::as_second);
        match (end - start) / self.step {
            ..1 => Err(Failure::input("--start must be at least one --step before --end")),
            steps @ 1..=MOST_STEPS => Ok((Timestamp::from_second(start).map_err(Failure::input)?, steps)),
            steps => Err(Failure::input(format!(
                "the range has {steps} intervals, and the limit is {MOST_STEPS}\n\
                 help: narrow it with --start and --end, or give a longer --step"
            ))),
        }
    }
}

fn parse_moment(text: &str) -> Result<Timestamp, String> {
    match formats::parse_duration(if text == "now" { "0" } else { text }) {
        Ok(ago) => Timestamp::now().checked_sub(ago).map_err(|error| error.to_string()),
        Err(_) => formats::parse_time(text).map_err(|cause| format!("{cause}, or as a time ago such as 30d")),
    }
}

fn parse_seconds(text: &str) -> Result<i64, String> {
    let duration = formats::parse_duration(text)?;
    let is_whole = duration.subsec_nanos() == 0 && !duration.is_zero();
    is_whole
        .then_some(duration.as_secs().cast_signed())
        .ok_or_else(|| "expected whole seconds, such as 30s or 5m".into())
}
