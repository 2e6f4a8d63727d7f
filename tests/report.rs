//! The pages that `replay --report` and `plan --map` write.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

const NODE: &str = "<b>Zürich</b>";
const LINK: &str = "<i>a</i>&amp;\"'";
const TITLE: &str = "</title><script>x</script>";

/// Shows the page in a frame, and writes what the browser made of it into its own text.
const HARNESS: &str = r#"<!doctype html><meta charset="utf-8"><pre></pre><iframe src="page.html" width="1200" height="900"></iframe>
<script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  const outside = element => {
    const inner = element.getBoundingClientRect(), outer = element.ownerSVGElement.getBoundingClientRect();
    return inner.left < outer.left - 1 || inner.right > outer.right + 1 || inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1;
  };
  const width = element => element.getBoundingClientRect().width;
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    texts: all("svg text, svg title").map(element => element.firstChild.textContent),
    foreign: all("script, svg b, svg i, td i").length + frames[0].performance.getEntriesByType("resource").length,
    clipped: all("svg text, svg path, svg rect, svg circle").filter(outside).map(element => element.outerHTML),
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    power: all(".power").map(width),
    rows: all(".states").length,
    overloads: all("rect.overload").length,
    map_colours: [...new Set(all(".map path").map(path => getComputedStyle(path).stroke))],
  });
};
</script>"#;

/// Writes a triangle with awkward names, and traffic that is quiet for the first half of each 24 intervals.
fn write_inputs(folder: &Path, intervals: u64) {
    let network = json!({
        "version": 1,
        "name": TITLE,
        "nodes": [{"name": "a"}, {"name": "b"}, {"name": NODE}],
        "links": [
            {"name": LINK, "endpoints": ["a:p1", "b:p1"], "profile": "wedge"},
            {"name": "a link with a name too long for any chart", "endpoints": ["b:p2", format!("{NODE}:p1")], "profile": "wedge"},
            {"name": "l2", "endpoints": [format!("{NODE}:p2"), "a:p2"], "profile": "wedge"},
        ],
        "demands": [{"from": "a", "to": "b", "rate": "50G"}],
    });
    fs::write(folder.join("network.yaml"), network.to_string()).unwrap();
    let row = |step| format!("{},a,b,{}G\n", 1_772_409_600 + 300 * step, if step % 24 < 12 { 1 } else { 50 });
    fs::write(
        folder.join("traffic.csv"),
        format!("time,from,to,rate\n{}", (0..intervals).map(row).collect::<String>()),
    )
    .unwrap();
}

fn page(folder: &Path, command: &str) -> String {
    let output =
        Command::new(env!("CARGO_BIN_EXE_lowtide")).args(command.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    fs::read_to_string(folder.join("page.html")).unwrap()
}

const REPLAY: &str = "replay network.yaml --traffic traffic.csv --report page.html";
const PLAN: &str = "plan network.yaml --work 100000 --map page.html";

#[test]
fn pages_are_small_refer_to_nothing_and_hold_no_name_as_markup() {
    let folder = tempfile::tempdir().unwrap();
    for (intervals, command) in [(1, PLAN), (1, REPLAY), (2000, &format!("{REPLAY} --no-compare"))] {
        write_inputs(folder.path(), intervals);
        let page = page(folder.path(), command);
        assert!(page.len() < 60_000, "{} bytes", page.len());
        for absent in [NODE, LINK, TITLE, "<script", "src=", "href=", "url(", "NaN", "inf"] {
            assert!(!page.contains(absent), "{command} wrote {absent}");
        }
        assert!(page.contains("modelled"));
    }
}

#[test]
fn the_report_sets_the_ways_side_by_side_as_each_replays_alone() {
    let folder = tempfile::tempdir().unwrap();
    write_inputs(folder.path(), 12);
    let replay = |flags: &str| -> Value {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lowtide"));
        command.args(format!("{REPLAY} --format json --price-per-kwh 2 {flags}").split(' ')).current_dir(folder.path());
        serde_json::from_slice(&command.output().unwrap().stdout).unwrap()
    };
    let compared = replay("--compare");
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert_eq!((&compared["peak_traffic_bps"], &compared["bits"]), (&json!(1e9), &json!(3.6e12)));
    let ways = [("native", "single_cut"), ("native", "none"), ("per_destination", "none"), ("per_pair", "none")];
    let mut shares = "<th>port power saved".to_owned();
    for (index, (forwarding, survive)) in ways.into_iter().enumerate() {
        let mut alone = replay(&format!("--no-compare --forwarding {forwarding} --survive {survive}"));
        alone["links"] = json!([]);
        assert_eq!(compared["ways"][index], alone);
        shares += &format!("<td>{:.1}%", 100.0 * alone["saved_share"].as_f64().unwrap());
    }
    assert!(
        [&*shares, "money a year", "time unprotected", "1.00 Gbit/s"].iter().all(|part| page.contains(part)),
        "{page}"
    );
}

#[test]
fn a_saving_of_nothing_says_why_at_the_top_and_for_each_way() {
    let folder = tempfile::tempdir().unwrap();
    write_inputs(folder.path(), 1);
    let page = page(folder.path(), REPLAY);
    let (top, rest) = page.split_once("Power over time").unwrap();
    assert!(top.contains("nothing is saved. 3 of 3 links: still learning"), "{top}");
    assert_eq!(top.matches("Nothing is saved under").count(), 4, "{top}");
    assert!(rest.contains("3 links: <b>still learning"), "{rest}");
}

#[test]
#[ignore = "needs chromium"]
fn chromium_draws_the_pages_with_names_as_text() {
    let folder = tempfile::tempdir().unwrap();
    write_inputs(folder.path(), 24);
    for command in [PLAN, REPLAY] {
        page(folder.path(), command);
        let seen = browse(folder.path());
        assert!(seen["title"].as_str().unwrap().starts_with(TITLE), "{seen}");
        let texts = seen["texts"].as_array().unwrap();
        assert!(
            texts.contains(&NODE.into()) && texts.iter().any(|text| text.as_str().unwrap().starts_with(LINK)),
            "{seen}"
        );
        assert_eq!((&seen["foreign"], &seen["clipped"], &seen["overflows"]), (&json!(0), &json!([]), &json!(false)));
        let colours = seen["map_colours"].as_array().unwrap();
        assert!(colours.len() > 1 && !colours.contains(&"none".into()), "{seen}");
        if command == REPLAY {
            assert!(seen["power"][0].as_f64().unwrap() > 600.0, "{seen}");
            assert!(seen["rows"] == 3 && seen["overloads"].as_u64() > Some(0), "{seen}");
        }
    }
}

fn browse(folder: &Path) -> Value {
    fs::write(folder.join("harness.html"), HARNESS).unwrap();
    // Chromium refuses to start its sandbox as root, which CI is.
    let output = Command::new("chromium")
        .args(["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"])
        .args(["--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files", "--dump-dom"])
        .arg(format!("--user-data-dir={}", folder.join("profile").display()))
        .arg(folder.join("harness.html"))
        .output()
        .expect("chromium is installed");
    let dom = String::from_utf8_lossy(&output.stdout);
    let text = dom.split_once("<pre>").and_then(|(_, rest)| rest.split_once("</pre>"));
    let text = text.unwrap_or_else(|| panic!("{output:?}")).0;
    serde_json::from_str(&text.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&")).unwrap()
}
