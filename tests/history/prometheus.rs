//! Debian's Prometheus, backfilled with a week of series.

use std::fmt::Write;
use std::fs::{self, File};
use std::net::TcpListener;
use std::ops::Range;
use std::process::{Child, Command};
use std::time::{Duration, Instant, SystemTime};

use super::{Site, counters, counters_csv, number};

const DAY: u64 = 86_400;
/// Of the password `low water`, by bcrypt at its lowest cost.
const PASSWORD_HASH: &str = "$2b$04$abcdefghijklmnopqrstuubowKLmRX8nWan7E93JxM0bB5jCxYbFC";

struct Prometheus {
    child: Child,
    address: String,
}

impl Prometheus {
    fn start(site: &Site, flags: &[&str]) -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        site.write("prometheus.yml", "");
        let child = Command::new("prometheus")
            .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"])
            .arg(format!("--web.listen-address={address}"))
            .args(flags)
            .current_dir(site.path("."))
            .stderr(File::create(site.path("log")).unwrap())
            .spawn()
            .expect("prometheus is installed");
        let (this, deadline) = (Self { child, address }, Instant::now() + Duration::from_secs(120));
        let log = || fs::read_to_string(site.path("log")).unwrap();
        while !log().contains("Server is ready to receive web requests") {
            assert!(Instant::now() < deadline, "{}", log());
            std::thread::sleep(Duration::from_millis(100));
        }
        this
    }
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// ash runs node_exporter and reboots each day. elm is polled by SNMP at its address, every five minutes. oak runs
/// lowtide, and yew is not monitored. Nothing is scraped during `outage`.
fn backfill(site: &Site, range: Range<u64>, outage: Range<u64>) {
    let mut text = String::new();
    let mut series = |name: String, every: usize, value: &mut dyn FnMut(u64) -> f64| {
        for (time, value) in (range.start..=range.end).step_by(every).map(|time| (time, value(time))) {
            if !outage.contains(&time) {
                writeln!(text, "{name} {value} {time}").unwrap();
            }
        }
    };
    for (way, (node, snmp)) in [("receive", "In"), ("transmit", "Out")].into_iter().enumerate() {
        let bps = |port: usize, time: u64| 1e9 * counters(time - 1)[port].2[way];
        let mut bytes = 0.0;
        series(
            format!(r#"node_network_{node}_bytes_total{{instance="ash.example.net:9100",device="swp1"}}"#),
            60,
            &mut |time| {
                bytes = if time % DAY == 3 * 3600 + 120 { 0.0 } else { bytes } + 60.0 * bps(0, time) / 8.0;
                bytes
            },
        );
        series(format!(r#"node_network_{node}_bytes_total{{instance="web:9100",device="eth0"}}"#), 60, &mut |time| {
            time as f64
        });
        series(format!(r#"ifHC{snmp}Octets{{instance="192.0.2.2",ifIndex="2",ifName="Et2"}}"#), 300, &mut |time| {
            bytes += 300.0 * bps(1, time) / 8.0;
            bytes
        });
        for (index, port) in [(2, "swp2"), (3, "swp3")] {
            series(format!(r#"lowtide_port_{node}_bps{{node="oak",port="{port}"}}"#), 60, &mut |time| bps(index, time));
        }
    }
    series(r#"sysName{instance="192.0.2.2",sysName="elm.example.net"}"#.into(), 300, &mut |_| 1.0);
    site.write("series.txt", &(text + "# EOF\n"));
    let mut promtool = Command::new("promtool");
    promtool.args(["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=200h", "series.txt", "data"]);
    let output = promtool.current_dir(site.path(".")).output().expect("promtool is installed");
    assert!(output.status.success(), "{output:?}");
}

/// The start of the present five minutes.
fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() / 300 * 300
}

#[test]
#[ignore = "needs prometheus"]
fn a_week_of_three_exporters_gives_the_result_of_the_same_counters_in_a_csv() {
    let (site, end) = (Site::new(), now());
    let (start, outage) = (end - 7 * DAY, end - 3 * DAY + 1..end - 3 * DAY + 4 * 3600);
    backfill(&site, start..end, outage.clone());
    // Too few for a day of the series in one query.
    let server = Prometheus::start(&site, &["--query.max-samples=400"]);
    let url = format!("http://{}", server.address);
    let read = site.replay(&["--prometheus", &url, "--end", &end.to_string()]);
    site.write("counters.csv", &counters_csv((start..end).step_by(300).filter(|time| !outage.contains(&(time + 300)))));
    let expected = site.replay(&["--counters", "counters.csv"]);
    for key in ["start", "gaps", "overloaded_link_intervals"] {
        assert_eq!(read[key], expected[key], "{key}");
    }
    // A range of Prometheus 2 includes its start, so the last sample before the outage serves twice.
    assert!((0.0..=1.0).contains(&(number(&read["intervals"]) - number(&expected["intervals"]))));
    assert_eq!((&read["gaps"], &read["warnings"]), (&1.into(), &serde_json::json!([])));
    assert_eq!(read["counters"]["matched_ports"], expected["counters"]["matched_ports"]);
    for key in ["saved_share", "mean_traffic_bps", "peak_traffic_bps"] {
        assert!((number(&read[key]) / number(&expected[key]) - 1.0).abs() < 0.02, "{key}: {read} against {expected}");
    }

    // More points than the server gives for one query.
    let rx = "lowtide_port_receive_bps and on() vector(time() % 3600) == 0";
    let hourly = site.replay(&["--prometheus", &url, "--step", "30s", "--rx-query", rx, "--tx-query", rx]);
    assert!((160.0..=168.0).contains(&number(&hourly["intervals"])), "{hourly}");

    site.refuses(&["--prometheus", &url, "--rx-query", "rate(", "--tx-query", "up"], 2, &["parse error", "was rate("]);
    site.refuses(&["--prometheus", &url, "--start", "1h", "--port-label", "nic"], 2, &["--port-label among"]);
    let chosen = site.replay(&["--prometheus", &url, "--start", "1h", "--match", r#"ifName=~"Et.*""#]);
    assert_eq!(chosen["counters"]["matched_ports"], serde_json::json!(["elm:Ethernet2"]));
}

#[test]
#[ignore = "needs prometheus"]
fn https_needs_a_trusted_certificate_and_the_right_password() {
    let (site, end) = (Site::new(), now());
    backfill(&site, end - 3600..end, 0..0);
    for name in ["server", "other"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        site.write(&format!("{name}.pem"), &made.cert.pem());
        site.write(&format!("{name}.key"), &made.signing_key.serialize_pem());
    }
    let web = "tls_server_config: {cert_file: server.pem, key_file: server.key}";
    site.write("web.yml", &format!("{web}\nbasic_auth_users: {{ann: '{PASSWORD_HASH}'}}\n"));
    let server = Prometheus::start(&site, &["--web.config.file=web.yml"]);
    let (url, end) = (format!("https://{}", server.address), end.to_string());
    let flags =
        |ca| ["--prometheus", &url, "--end", &end, "--user", "ann", "--password-file", "password", "--ca-file", ca];
    site.write("password", "low water\n");
    assert!(number(&site.replay(&flags("server.pem"))["intervals"]) >= 12.0);
    site.refuses(&flags("other.pem"), 1, &["certificate"]);
    site.write("password", "high water\n");
    assert!(!site.refuses(&flags("server.pem"), 1, &["401", "--password-file"]).contains("water"));
}
