//! Range queries of Prometheus's HTTP API: its envelope, its errors, and when to ask again or for less.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use hyper::StatusCode;
use serde::Deserialize;

use super::http::{Answer, Fault, Server};

/// Between the tries of a query that a server or its proxy is too busy for.
const PAUSES: [Duration; 3] = [Duration::from_millis(500), Duration::from_secs(2), Duration::from_secs(8)];
/// The server's own report of a timeout says more than ours, so it gets this long to arrive.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Debug, Deserialize)]
pub struct Series {
    pub metric: BTreeMap<String, String>,
    /// Unix seconds, and a number that may be `NaN` or `+Inf`. A series of histograms has none.
    #[serde(default)]
    pub values: Vec<(f64, Sample)>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "&str")]
pub struct Sample(pub f64);

#[derive(Debug, Default)]
pub struct Matrix {
    pub series: Vec<Series>,
    /// The data may be incomplete.
    pub warnings: Vec<String>,
    pub infos: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// A shorter range may succeed.
    #[error("{0}")]
    TooMuch(String),
    /// A later try may succeed.
    #[error("{0}")]
    Busy(String),
    #[error("{0}")]
    BadQuery(String),
    #[error("{0}")]
    Other(String),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope {
    status: String,
    data: Option<Data>,
    error_type: Option<String>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
    infos: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct Data {
    result: Option<Vec<Series>>,
}

/// `range` and `step` are in seconds, and both ends of the range are evaluated.
pub async fn query_range(
    server: &Server,
    query: &str,
    range: RangeInclusive<i64>,
    step: i64,
    timeout: Duration,
) -> Result<Matrix, Refusal> {
    let [start, end, step] = [*range.start(), *range.end(), step].map(|seconds| seconds.to_string());
    let limit = format!("{}ms", timeout.as_millis());
    let parameters = [("query", query), ("start", &start), ("end", &end), ("step", &step), ("timeout", &limit)];
    let mut pauses = PAUSES.into_iter();
    loop {
        let result = match server.get("/api/v1/query_range", &parameters, timeout + GRACE).await {
            Ok(answer) => interpret(&answer),
            Err(fault @ (Fault::Slow | Fault::Large)) => Err(Refusal::TooMuch(fault.to_string())),
            Err(fault @ Fault::Broken(_)) => Err(Refusal::Busy(fault.to_string())),
            Err(fault @ Fault::Connect(_)) => Err(Refusal::Other(fault.to_string())),
        };
        match (result, pauses.next()) {
            (Err(Refusal::Busy(_)), Some(pause)) => tokio::time::sleep(pause).await,
            (result, _) => return result,
        }
    }
}

fn interpret(answer: &Answer) -> Result<Matrix, Refusal> {
    let status = answer.status;
    let (kind, cause) = match serde_json::from_slice::<Envelope>(&answer.body) {
        Ok(Envelope { status: word, data: Some(data), warnings, infos, .. })
            if word == "success" && status.is_success() =>
        {
            let [warnings, infos] =
                [warnings, infos].map(|lines| lines.iter().flatten().map(|line| printable(line)).collect());
            return Ok(Matrix { series: data.result.unwrap_or_default(), warnings, infos });
        }
        Ok(Envelope { error_type, error: Some(error), .. }) => (error_type.unwrap_or_default(), printable(&error)),
        _ if status.is_success() => {
            let help = "help: give the server's own address, such as http://prometheus:9090, and not a dashboard's";
            return Err(Refusal::Other(format!("the answer is not that of Prometheus's API\n{help}")));
        }
        // From a proxy, or from before the API is reached.
        _ if answer.body.trim_ascii_start().starts_with(b"<") => Default::default(),
        _ => (String::new(), printable(&String::from_utf8_lossy(&answer.body))),
    };
    let said = format!("it answered {status}{}{cause}", if cause.is_empty() { "" } else { ": " });
    let asks_too_much =
        ["too many samples", "maximum resolution", "exceeds the limit"].iter().any(|words| cause.contains(words));
    Err(match status {
        _ if asks_too_much || kind == "timeout" || status == StatusCode::GATEWAY_TIMEOUT => {
            Refusal::TooMuch(format!("{said}\nhelp: ask for fewer series with --match, or raise --timeout"))
        }
        _ if kind == "bad_data" => Refusal::BadQuery(said),
        StatusCode::TOO_MANY_REQUESTS | StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE => {
            Refusal::Busy(said)
        }
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
            Refusal::Other(format!("{said}\nhelp: give a valid --token-file, or --user and --password-file"))
        }
        StatusCode::NOT_FOUND => Refusal::Other(format!("{said}\nhelp: the URL must end where /api/v1 would begin")),
        _ => Refusal::Other(match answer.location.as_deref().and_then(|location| location.split('?').next()) {
            Some(location) => {
                format!("{said}\nhelp: it points to {}, and lowtide follows no redirect", printable(location))
            }
            None => said,
        }),
    })
}

/// A server's words, made fit for a terminal.
fn printable(text: &str) -> String {
    text.trim().chars().map(|c| if c.is_control() { ' ' } else { c }).take(300).collect()
}

impl TryFrom<&str> for Sample {
    type Error = std::num::ParseFloatError;

    fn try_from(text: &str) -> Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}
