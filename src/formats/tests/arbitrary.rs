//! No reader panics, whatever the bytes, and what one accepts can be written and read again.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::{NETWORK, network, saved};
use crate::formats::import::{Format, Options, import};
use crate::formats::network::Annotated;
use crate::formats::values::{exact_rate, parse_duration, parse_name, parse_rate, parse_time};
use crate::formats::{Loaded, load_demands, load_either, load_settings};
use crate::model::BitRate;

const SAMPLES: [(&str, Option<Format>); 16] = [
    (NETWORK, None),
    (include_str!("../../../config/standby.yaml"), None),
    ("from;to;rate (Mbps)\nZürich;no;2,5\n\"no\";010;1.000\n", None),
    ("time,from,to,rate\n2026-03-04T09:05:00Z,Zürich,no,1G\n60,no,010,8E+08\n", None),
    (include_str!("../../../tests/import/lab.clab.yml"), Some(Format::Containerlab)),
    (include_str!("../../../tests/import/zoo.graphml"), Some(Format::Graphml)),
    (include_str!("../../../tests/import/zoo.gml"), Some(Format::Gml)),
    (include_str!("../../../tests/import/sndlib.txt"), Some(Format::Sndlib)),
    (include_str!("../../../tests/import/sndlib.xml"), Some(Format::Sndlib)),
    (include_str!("../../../tests/import/repetita.graph"), Some(Format::Repetita)),
    (include_str!("../../../tests/import/repetita.demands"), Some(Format::Repetita)),
    (include_str!("../../../tests/import/cables.csv"), Some(Format::Csv)),
    (include_str!("../../../tests/import/netbox.csv"), Some(Format::Csv)),
    (include_str!("../../../tests/import/topology.dot"), Some(Format::Dot)),
    (include_str!("../../../tests/import/config_db.json"), Some(Format::Sonic)),
    ("Mbps,no,010\nno,,2\n010,3,\n", None),
];

/// A sample with a few stretches replaced, and perhaps cut short.
fn damaged() -> impl Strategy<Value = (Vec<u8>, Option<Format>)> {
    let syntax = "[\\[\\]{}()<>&*!#:;,.\"'\\\\\n\t e0-9é\u{2028}\u{feff}-]{0,3}".prop_map(String::into_bytes);
    let patch = (any::<Index>(), 0..6usize, prop_oneof![4 => syntax, 1 => prop::collection::vec(any::<u8>(), 0..4)]);
    let plan = (select(&SAMPLES[..]), prop::collection::vec(patch, 0..4), prop::option::weighted(0.3, any::<Index>()));
    plan.prop_map(|((sample, format), patches, cut)| {
        let mut bytes = sample.as_bytes().to_vec();
        for (at, length, patch) in patches {
            let start = at.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), patch);
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        (bytes, format)
    })
}

fn read_as_everything(bytes: &[u8], format: Option<Format>) {
    let (file, known) = (saved(bytes), network(NETWORK).unwrap());
    let path = file.path();
    let rewrite = |made: Annotated| assert_eq!(network(&made.to_string()).unwrap(), made.network);
    let errors = [
        load_either(path).map(|loaded| match loaded {
            Loaded::Network(network) => rewrite(Annotated { network, ..Annotated::default() }),
            Loaded::Daemon(_) => {}
        }),
        load_settings(path).map(drop),
        load_demands(path, &known).map(drop),
        super::traffic::read(path).map(drop),
        import(path, &Options::default()).map(rewrite),
        import(path, &Options { format, ..Options::default() }).map(rewrite),
    ];
    for error in errors.into_iter().filter_map(Result::err) {
        assert!(error.to_string().contains(&*path.to_string_lossy()), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_files_are_read_or_refused(files in prop::array::uniform2(damaged())) {
        files.iter().for_each(|(bytes, format)| read_as_everything(bytes, *format));
    }

    #[test]
    fn arbitrary_bytes_are_read_or_refused(bytes in prop::collection::vec(any::<u8>(), 0..200), sample in select(&SAMPLES[..])) {
        read_as_everything(&bytes, sample.1);
    }

    #[test]
    fn a_refused_value_is_quoted_in_its_error(text in "[0-9.,:/ eE+TZGMbsmhé\u{a0}\u{2212}-]{0,24}") {
        for error in [parse_rate(&text).err(), parse_duration(&text).err(), parse_time(&text).err()].into_iter().flatten() {
            prop_assert!(error.contains(&format!("{text:?}")), "{error}");
        }
    }

    #[test]
    fn rates_are_written_exactly(digits in 0..1_000_000u64, zeros in 0..10u32) {
        let rate = BitRate(digits * 10u64.pow(zeros));
        prop_assert_eq!(parse_rate(&exact_rate(rate)), Ok(rate));
    }

    #[test]
    fn any_name_stays_text(name in prop_oneof!["\\PC{1,12}", "[ -~]{1,5}", "~|null|NO|1e3|0x1F|<<|\\.nan"]) {
        if let Ok(name) = parse_name(&name) {
            let mut made = Annotated { network: network(NETWORK).unwrap(), ..Annotated::default() };
            made.network.nodes[0].name.clone_from(&name);
            made.network.links[0].name.clone_from(&name);
            made.network.profiles[0].name.clone_from(&name);
            made.network.name = name;
            prop_assert_eq!(network(&made.to_string()).unwrap(), made.network);
        }
    }
}
