//! Rates, durations and times in the spellings that people use.

use std::time::Duration;

use crate::formats::values::{labelled_speed, parse_duration, parse_rate, parse_time, parse_unit};
use crate::model::BitRate;

#[test]
fn rates_are_read_in_every_unambiguous_spelling() {
    let spellings = [
        "2500000000",
        "2.5G",
        "2,5G",
        "2.500G",
        "2500 Mbps",
        "2500mbps",
        "2.5 Gbit/s",
        "2.5 GBit/s",
        "2.5Gb/s",
        "2.5GbE",
        "2.5E+09",
        "2,5e9",
        "+.0025T",
        "2,500,000k",
        "2.500.000 k",
        "2 500 M",
        "2'500M",
        "2_500_000_000",
        "2,500.0M",
        "2.500,0M",
        "2\u{202f}500\u{a0}M",
    ];
    for text in spellings {
        assert_eq!(parse_rate(text), Ok(BitRate::mbps(2500)), "{text}");
    }
    assert_eq!(parse_rate("0,125k"), Ok(BitRate(125)));
    assert_eq!(parse_rate("1 Kibit/s"), Ok(BitRate(1024)));
    assert_eq!(["Mbps", "M", "1M"].map(parse_unit), [Ok(1e6), Ok(1e6), Ok(1e6)]);
}

#[test]
fn doubtful_rates_are_refused_with_the_cause() {
    for (cause, texts) in [
        ("ambiguous", &["1,000", "12,500 Mbps"][..]),
        ("bytes", &["100 MB/s", "1GB", "5 MBps"]),
        ("negative", &["-1G", "\u{2212}5"]),
        ("finite", &["", "NaN", "inf", ".inf", "1e999", ".", "1 2", "1,00,000", "1.2.3"]),
        ("unknown unit", &["5X", "0x10", "1e", "10%"]),
        ("limit", &["2000T"]),
    ] {
        for text in texts {
            assert!(parse_rate(text).is_err_and(|error| error.contains(cause)), "{text}: {:?}", parse_rate(text));
        }
    }
}

#[test]
fn durations_need_a_unit() {
    for (text, millis) in
        [("500ms", 500), ("0.3s", 300), ("1,5 s", 1500), ("5 min", 300_000), ("1h30m", 5_400_000), ("0", 0)]
    {
        assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
    }
    for text in ["", "5", "-1s", "5M", "1h30", "1e30d", "s"] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn times_are_read_rightly_or_refused() {
    let expected = "2026-03-04T09:05:00Z".parse().unwrap();
    let spellings = [
        "2026-03-04t09:05:00z",
        "2026-03-04 09:05:00",
        "2026-03-04 9:05",
        "2026-03-04T10:05:00+01:00",
        "2026-03-04 04:05:00 -0500",
        "2026-03-04 09:05:00.000 UTC",
        "2026/3/4 09:05",
        "04.03.2026 09:05",
        "1772615100",
        "1772615100.0",
        "1772615100000",
        "1772615100000000000",
        "202603040905",
        "20260304090500",
        "20260304-0905",
        "20260304T100500+0100",
    ];
    for text in spellings {
        assert_eq!(parse_time(text), Ok(expected), "{text}");
    }
    assert!(parse_time("03/04/2026 09:05").unwrap_err().contains("ambiguous"));
    for text in [
        "2026-02-30",
        "2026-03-04 09:05 PM",
        "2026-03-04 09:05 CET",
        "46085.378",
        "1.77262E+09",
        "202613040905",
        "-5",
        "noon",
    ] {
        assert!(parse_time(text).is_err(), "{text}: {:?}", parse_time(text));
    }
}

#[test]
fn speeds_are_found_in_labels() {
    for (label, count, kbps) in [
        ("34 Mbps E3", 1, 34_000),
        ("OC768/STM256", 1, 39_813_120),
        ("Leased STM-1", 1, 155_520),
        ("DS-3", 1, 44_736),
        ("2 x 2.5Gb/s", 2, 2_500_000),
        ("4×10GE, 300m", 4, 10_000_000),
        ("1000BASE-T", 1, 1_000_000),
        ("Gigabit Ethernet", 1, 1_000_000),
        ("155M or 622M", 1, 155_000),
    ] {
        assert_eq!(labelled_speed(label), Some((count, BitRate(kbps * 1000))), "{label}");
    }
    for label in ["ge-0/0/1", "e1/1", "dark fibre, 80 km", "15m", "VLAN 10", "doc 3"] {
        assert_eq!(labelled_speed(label), None, "{label}");
    }
}
