//! Traffic as pollers and archives keep it.

use std::path::Path;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::{NETWORK, assert_refused, network, saved};
use crate::formats::{InputError, Interval, Notes, load_demands, load_traffic, unit_warning};
use crate::model::BitRate;
use crate::model::testing::demand;

pub fn read(path: &Path) -> Result<(Vec<Interval>, String), InputError> {
    let (mut traffic, mut notes) = (load_traffic(path, &network(NETWORK).unwrap())?, Notes::default());
    let intervals = std::iter::from_fn(|| traffic.next(&mut notes).transpose()).collect::<Result<_, _>>()?;
    Ok((intervals, notes.into_lines().join("\n")))
}

fn traffic(rows: &str) -> Result<(Vec<Interval>, String), InputError> {
    read(saved(format!("Time (UTC),from,to,rate\n{rows}")).path())
}

/// Each interval's time in seconds, and its total in Gbit/s.
fn totals(intervals: &[Interval]) -> Vec<(i64, u64)> {
    let total = |each: &Interval| each.demands.iter().map(|demand| demand.rate.0).sum::<u64>() / 1_000_000_000;
    intervals.iter().map(|each| (each.time.as_second(), total(each))).collect()
}

#[test]
fn traffic_in_any_order_gives_the_same_intervals() {
    // Enough rows for several runs of the sort.
    let rows = (0..35_000).flat_map(|time| [format!("{time},no,010,{time}\n"), format!("{time},010,no,7\n")]);
    let mut rows: Vec<_> = rows.collect();
    let in_order = traffic(&rows.concat()).unwrap().0;
    assert_eq!(in_order.len(), 35_000);
    assert!(
        in_order.iter().all(|each| each.demands.len() == 2 && each.demands[0].rate.0 == each.time.as_second() as u64)
    );
    rows.shuffle(&mut Pcg64Mcg::seed_from_u64(1));
    assert!(traffic(&rows.concat()).unwrap().0 == in_order);
}

#[test]
fn bad_traffic_is_refused_on_its_line() {
    let with = |row: &str| traffic(&format!("60,no,010,1G\n120,no,010,1G\n{row}\n"));
    assert_refused(with("03/04/2026,no,010,1G"), &[":4:1", "ambiguous"]);
    assert_refused(with("1970-01-01 00:01,no,010,2G"), &[":4:1", "and on line 2"]);
    assert_refused(with("180,no,010"), &[":4:", "no \"rate\""]);
    assert_refused(traffic(""), &["no traffic"]);
    assert_refused(read(saved("{\"status\": \"success\", \"data\": []}").path()), &["does not read", "SNDlib"]);
}

#[test]
fn boxes_that_are_polled_seconds_apart_make_one_matrix_even_if_one_is_missed() {
    let rows = "298,no,010,1G\n303,010,no,2G\n309,Zürich,no,4G\n601,010,no,2G\n602,no,010,1G\n\
        899,no,010,1G\n904,010,no,2G\n911,Zürich,no,8G\n";
    let (intervals, notes) = traffic(rows).unwrap();
    assert_eq!(totals(&intervals), [(298, 7), (601, 7), (899, 11)]);
    assert!(notes.contains("missed a poll: Zürich"), "{notes}");
}

#[test]
fn a_pair_that_is_left_out_of_a_matrix_is_silent() {
    let rows = "0,no,010,1G\n300,010,no,2G\n600,Zürich,no,4G\n900,no,010,1G\n";
    assert_eq!(totals(&traffic(rows).unwrap().0), [(0, 1), (300, 2), (600, 4), (900, 1)]);
}

#[test]
fn a_missing_sample_keeps_the_last_value_and_a_long_run_of_them_is_a_gap() {
    let values = ["3G", "NaN", "", "U", "null", "#N/A", "5G"];
    let rows: String = (0..).zip(values).map(|(poll, value)| format!("{},no,010,{value}\n", 300 * poll)).collect();
    let (intervals, notes) = traffic(&rows).unwrap();
    assert_eq!(totals(&intervals), [(0, 3), (300, 3), (600, 3), (900, 3), (1800, 5)]);
    assert!(notes.contains("missing samples: line 3, line 4, line 5"), "{notes}");
}

#[test]
fn ten_digits_are_an_hour_only_if_the_whole_column_is() {
    let first = |times: [u64; 2]| traffic(&times.map(|time| format!("{time},no,010,1G\n")).concat()).unwrap().0[0].time;
    assert_eq!(first([2_026_030_409, 2_026_030_410]).to_string(), "2026-03-04T09:00:00Z");
    assert_eq!(first([2_026_030_409, 2_026_030_469]).as_second(), 2_026_030_409);
}

#[test]
fn a_folder_is_read_in_order_of_time() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let native = |meta: &str, demands: &str| {
        format!("?SNDlib native format; type: network\nMETA (\n{meta}\n)\nDEMANDS (\n{demands}\n)")
    };
    write("z.txt", &native("time = 20040301-0000\nunit = MBITPERSEC", "d ( no 010 ) 1 1000 UNLIMITED"));
    write("demandMatrix-5min-20040301-0005.txt", &native("", "d ( no 010 ) 1 2000 UNLIMITED"));
    write("failed.txt", &native("time = 20040301-0010", ""));
    write(
        "a.xml",
        "<network><meta><time>20040301-0015</time></meta><demands><demand><source>no</source>\
        <target>010</target><demandValue>3000</demandValue></demand></demands></network>",
    );
    write("2004-03-01T00-20.csv", "Gbps,no,010\nno,,4\n");
    write("README", "Measured in 2004.");
    let (intervals, notes) = read(folder.path()).unwrap();
    let read: Vec<_> = intervals.iter().map(|each| (each.time.as_second() % 3600 / 60, each.demands[0])).collect();
    assert_eq!(read, [(0, 1.0), (5, 2.0), (15, 3.0), (20, 4.0)].map(|(minute, gbps)| (minute, demand(1, 2, gbps))));
    assert!(notes.contains("no demands: failed.txt") && notes.contains("README"), "{notes}");
}

#[test]
fn a_square_matrix_sends_from_its_rows_and_its_totals_are_no_demands() {
    let square = |text: &str| load_demands(saved(text).path(), &network(NETWORK).unwrap());
    let read = square("from/to (Mbps);NO;010;Total\nZürich;1500,0;;1500\nno;-;2000;2000\nTotal;1500;2000;3500\n");
    assert_eq!(read.unwrap(), [demand(0, 1, 1.5), demand(1, 2, 2.0)]);
    assert_refused(square(",no,010\nZurich,1G,2G\n"), &[":2:1", "did you mean \"Zürich\"?"]);
}

#[test]
fn rates_that_no_link_would_carry_get_a_warning_about_their_unit() {
    let warning = |bps| unit_warning(BitRate(bps), &network(NETWORK).unwrap());
    assert!(warning(80_000).unwrap().contains("80 kbit/s, on links of 100G, which suggests a missing unit"));
    assert!(warning(9_000_000_000_000).unwrap().contains("running totals"));
    assert_eq!([0, 20_000_000, 150_000_000_000].map(warning), [None, None, None]);
}
