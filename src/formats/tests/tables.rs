//! Demand CSVs.

use super::{NETWORK, assert_refused, encodings, network, saved};
use crate::formats::{InputError, load_demands, unit_warning};
use crate::model::testing::demand;
use crate::model::{BitRate, Demand};

fn demands(bytes: impl AsRef<[u8]>) -> Result<Vec<Demand>, InputError> {
    load_demands(saved(bytes).path(), &network(NETWORK).unwrap())
}

#[test]
fn every_way_of_saving_gives_the_clean_result() {
    for text in [
        "from,to,rate\nZürich,no,2500000000\nno,010,1250000\n010,Zürich,0\n",
        "from,to,rate\n010,Zürich,0\nno,no,5G\nno,010,1.25M\nZürich,no,2.5E+09\n",
        "sep=;\nTraffic, March;;\n\nRate;FROM;To;;\n2,5G;Zürich;no;;\n;;;;\n1,250M;no;010\n0;010;Zürich\n",
        " From \t note\tTo\tRate (Mbit/s)\nZürich\t\"a\nb\"\tno\t2500\n\nno \t\t 010\t1,25\n010\t\tZürich\t0\n",
        "src, dst, rate_kbps\n\"Zürich\", \"no\", \"2500000\"\n# a remark\nno, 010, 1250\n010, Zürich, 0\n",
        "from,to,rate\nZürich,no,\"2,500,000k\"\nfrom,to,rate\nno,010,\"1,250k\"\n010,Zürich,0\n",
        "from;to;rate\nZürich;no;2.500.000k\nno;010;1.250k\n010;Zürich;0\n",
        "from,to,rate,note\nZürich,no,2.5G\nno,010,1.25M\n010,Zürich,0,\"ends in a break\n\"\n",
        "FROM,TO,RATE_MBPS\nZürich,no,2500\nno,010,1.25\n010,Zürich,0\n",
        "Source Node,Destination Node,Mbps\nZürich,no,2500\nno,010,1.25\n010,Zürich,0\n",
        "origin,dst_router,Avg. traffic [kbit/s],rate_limit\nZürich,no,2500000,1\nno,010,1250,1\n010,Zürich,0,1\n",
        ",Zürich,no,010\nZürich,-,2.5G,\nno,,0,1.25M\n010,0,,\n",
        "March\nfrom/to (Mbps);010;no;Zürich;Total\nno;1,25;;;1,25\nZürich;;2500;x;2500\n010;;;0;0\nTotal;1,25;2500;0\n",
        "from,to,rate,unit\nZürich,no,2.5,Gbps\nno,010,1250,k\n010,Zürich,0,\n",
    ] {
        for bytes in encodings(text) {
            assert_eq!(
                demands(bytes).unwrap(),
                [demand(0, 1, 2.5), demand(1, 2, 0.00125), demand(2, 0, 0.0)],
                "{text}"
            );
        }
    }
}

#[test]
fn a_bad_row_is_refused_on_its_line() {
    for (rows, expected) in [
        ("no,Zurich,1G", &[":6:4", "did you mean \"Zürich\"?"][..]),
        ("no,10,1G", &[":6:4", "not in the network"]),
        ("no,010,-1", &[":6:8", "negative"]),
        ("no,010,NaN", &[":6:8", "finite"]),
        ("no,010,10 MB/s", &[":6:8", "bytes"]),
        ("no,010,\"1,000\"", &[":6:8", "ambiguous"]),
        ("no,010,1,000", &[":6:", "4 cells"]),
        ("no,010", &[":6:", "no \"rate\""]),
        ("no,010,\"1G\n010,no,1G", &[":6:", "quote is left open"]),
        ("Zürich,no,2G", &[":6:", "given twice: here, and on line 4"]),
        (&"x".repeat(100_000), &[":6:", "limit of 64 KiB"]),
    ] {
        for bytes in encodings(&format!("A title\nfrom,to,rate\n\nZürich,no,1G\n\n{rows}\n")) {
            assert_refused(demands(bytes), expected);
        }
    }
    assert_refused(demands("from;to;rate\nno;010;1.000\n"), &[":2:8", "ambiguous"]);
    assert_refused(demands("from;to;rate\nno;010;1,000\n010;no;2.5\nZürich;no;2,5\n"), &[":2:8", "ambiguous"]);
}

#[test]
fn a_bad_header_is_refused() {
    for (text, expected) in [
        ("", "empty"),
        ("no,010,1G", "no header"),
        ("from,to,rtae", "is \"rtae\" meant to be \"rate\"?"),
        ("from,to,rate,Rate", "could both be"),
        ("from,to,rate (MB/s)", "bytes"),
        ("PK\u{3}\u{4}", "save the sheet as CSV"),
    ] {
        assert_refused(demands(text), &[expected]);
    }
}

#[test]
fn rates_that_cannot_be_meant_for_the_links_get_a_warning() {
    let warning = |bps| unit_warning(BitRate(bps), &network(NETWORK).unwrap());
    assert!(warning(45_000).unwrap().contains("45 kbit/s, on links of 100G, which suggests a missing unit"));
    assert!(warning(9_000_000_000_000).unwrap().contains("a wrong unit"));
    assert_eq!([0, 45_000_000, 150_000_000_000].map(warning), [None, None, None]);
}
