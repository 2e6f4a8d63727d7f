//! Answers that a real server gives only when it is in trouble, from a stand-in on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{MONDAY, Site};

const HOUR: [&str; 4] = ["--start", "2026-03-02T00:00:00Z", "--end", "2026-03-02T01:00:00Z"];

/// Returns its URL, and the heads of the requests that it got. `answer` gets their number too, from 0.
fn serve(answer: impl Fn(&str, usize) -> (&'static str, String) + Send + 'static) -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, heads) = (format!("http://{}", listener.local_addr().unwrap()), Arc::new(Mutex::new(Vec::new())));
    let seen = Arc::clone(&heads);
    std::thread::spawn(move || {
        for (count, mut stream) in listener.incoming().flatten().enumerate() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let head = lines.collect::<Vec<_>>().join("\n");
            let (status, body) = answer(&head, count);
            seen.lock().unwrap().push(head);
            let _ = write!(stream, "HTTP/1.1 {status}\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        }
    });
    (url, heads)
}

fn times(head: &str) -> Vec<u64> {
    let parameter =
        |key| head.split(['&', ' ']).find_map(|pair| pair.strip_prefix(key)).unwrap().parse::<u64>().unwrap();
    (parameter("start=")..=parameter("end=")).step_by(parameter("step=") as usize).collect()
}

/// One port at 1 Gbit/s.
fn success(head: &str) -> Value {
    let values: Vec<_> = times(head).into_iter().map(|time| json!([time, "1e+09"])).collect();
    let series = json!({"metric": {"instance": "oak:9100", "device": "swp3"}, "values": values});
    json!({"status": "success", "data": {"resultType": "matrix", "result": [series]}})
}

fn error(kind: &str, cause: &str) -> String {
    json!({"status": "error", "errorType": kind, "error": cause}).to_string()
}

#[test]
fn a_busy_server_is_asked_again_and_a_slow_one_for_less() {
    let (url, _) = serve(|head, count| match count {
        1 => ("429 Too Many Requests", String::new()),
        _ if times(head).len() > 5 => ("503 Service Unavailable", error("timeout", "query timed out")),
        _ => ("200 OK", success(head).to_string()),
    });
    let result = Site::new().replay(&[&["--prometheus", &url], &HOUR[..]].concat());
    assert_eq!((&result["intervals"], &result["start"]), (&12.into(), &"2026-03-02T00:00:00Z".into()));
}

#[test]
fn warnings_reach_the_result_and_the_token_the_server() {
    let (url, heads) = serve(|head, _| {
        let mut answer = success(head);
        answer["warnings"] = json!(["store east is \u{1b}[2Jdown"]);
        answer["data"]["result"][0]["values"][3] = json!([MONDAY + 1200, "NaN"]);
        ("200 OK", answer.to_string())
    });
    let site = Site::new();
    site.write("token", "s3cret\r\n");
    let url = format!("{url}/prom/graph");
    let result = site.replay(&[&["--prometheus", &url, "--token-file", "token"], &HOUR[..]].concat());
    assert!(result["warnings"][0].as_str().unwrap().ends_with("store east is  [2Jdown"), "{result}");
    assert_eq!((&result["intervals"], &result["seconds"]), (&11.into(), &3600.0.into()));
    for head in heads.lock().unwrap().iter() {
        assert!(head.starts_with("GET /prom/api/v1/query_range?") && head.contains("timeout=60000ms"), "{head}");
        assert!(head.lines().any(|line| line == "authorization: Bearer s3cret"), "{head}");
    }
}

#[test]
fn each_failure_says_its_cause_and_what_to_try() {
    let site = Site::new();
    let empty = json!({"status": "success", "data": {"resultType": "matrix", "result": []}}).to_string();
    for (status, body, code, parts) in [
        ("200 OK", "<html>Log in</html>".to_owned(), 1, ["not that of Prometheus's API", "dashboard"]),
        ("200 OK", empty, 2, ["has no series of node_exporter", "--start"]),
        ("404 Not Found", "404 page not found".to_owned(), 1, ["404", "/api/v1"]),
        ("302 Found\r\nlocation: /login?next=1", String::new(), 1, ["points to /login,", "no redirect"]),
        ("503 Service Unavailable", error("timeout", "query timed out"), 1, ["query timed out", "--timeout"]),
        ("422 Unprocessable Entity", error("execution", "duplicate series"), 1, ["422", "duplicate series"]),
    ] {
        let (url, _) = serve(move |_, _| (status, body.clone()));
        site.refuses(&[&["--prometheus", &url], &HOUR[..]].concat(), code, &parts);
    }
}

#[test]
fn bad_flags_are_refused_before_any_request() {
    let (site, (url, heads)) = (Site::new(), serve(|head, _| ("200 OK", success(head).to_string())));
    let said = site.refuses(&["--prometheus", &url.replace("//", "//ann:s3cret@")], 2, &["--password-file"]);
    assert!(!said.contains("s3cret"));
    site.refuses(&["--prometheus", &url.replace("http://", "")], 2, &["http://"]);
    site.refuses(&["--prometheus", &url, "--start", "1h", "--end", "2h"], 2, &["before --end"]);
    site.refuses(&["--prometheus", &url, "--step", "1s"], 2, &["604800 intervals"]);
    site.refuses(&["--prometheus", &url, "--token-file", "cables.csv"], 2, &["one line", "cables.csv"]);
    site.refuses(&["--prometheus", &url.replace("http", "https"), "--ca-file", "cables.csv"], 2, &["no PEM"]);
    assert!(heads.lock().unwrap().is_empty());
}
