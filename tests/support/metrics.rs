//! A daemon's metrics page.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

/// One scrape.
pub struct Metrics(pub String);

impl Metrics {
    /// Of the series that start with `prefix`.
    pub fn sum(&self, prefix: &str) -> f64 {
        self.sum_where(|series| series.starts_with(prefix))
    }

    pub fn links_in(&self, state: &str) -> f64 {
        let label = format!("state=\"{state}\"");
        self.sum_where(|series| series.starts_with("lowtide_link_state{") && series.contains(&label))
    }

    /// Whether the agents read back every port at its baseline, with no route installed.
    pub fn at_full_power(&self) -> bool {
        self.sum("lowtide_port_power_watts") == self.sum("lowtide_port_baseline_power_watts")
            && self.sum("lowtide_agent_routes") == 0.0
    }

    /// The sum of one family over all its labels, if it has a sample.
    pub fn family(&self, name: &str) -> Option<f64> {
        let is_member = |series: &str| series.split(['{', ' ']).next() == Some(name);
        self.0.lines().any(is_member).then(|| self.sum_where(is_member))
    }

    fn sum_where(&self, wanted: impl Fn(&str) -> bool) -> f64 {
        let samples = self.0.lines().filter_map(|line| line.rsplit_once(' '));
        samples.filter(|(series, _)| wanted(series)).fold(0.0, |sum, (_, value)| sum + value.parse::<f64>().unwrap())
    }
}

pub fn scrape(address: &str) -> io::Result<Metrics> {
    get(TcpStream::connect(address)?, "/metrics").map(Metrics)
}

/// The body of a page.
pub fn get(mut stream: TcpStream, path: &str) -> io::Result<String> {
    stream.set_read_timeout(Some(Duration::from_secs(90)))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer)?;
    Ok(answer.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?.1.to_owned())
}
