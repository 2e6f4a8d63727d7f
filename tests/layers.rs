//! Each folder of `src/` uses only those above it, and the pure ones use no clock, file or socket.

use std::fs;
use std::path::{Path, PathBuf};

const LAYERS: [&str; 16] = [
    "model",
    "routing",
    "solve",
    "demand",
    "rollout",
    "planner",
    "protocol",
    "agent",
    "controller",
    "formats",
    "switch",
    "sim",
    "replay",
    "fleet",
    "daemon",
    "cli",
];
const PURE_LAYERS: [&str; 10] =
    ["model", "routing", "solve", "demand", "rollout", "planner", "protocol", "agent", "controller", "sim"];
const IMPURE: [&str; 6] = ["Instant::now", "SystemTime", "Timestamp::now", "std::fs", "tokio::", "std::process"];

fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let read =
        |path: PathBuf| fs::read_to_string(&path).map_or_else(|_| sources(&path), |text| vec![(path.clone(), text)]);
    paths.flat_map(read).collect()
}

#[test]
fn layers_point_one_way() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (depth, layer) in LAYERS.iter().enumerate() {
        let mut forbidden: Vec<_> = LAYERS[depth + 1..].iter().map(|below| format!("crate::{below}")).collect();
        forbidden.extend(IMPURE.iter().filter(|_| PURE_LAYERS.contains(layer)).map(ToString::to_string));
        let sources = sources(&src.join(layer));
        assert!(!sources.is_empty(), "{layer} is missing");
        for (path, text) in sources {
            let found = forbidden.iter().find(|name| text.contains(*name));
            assert_eq!(found, None, "in {}", path.display());
        }
    }
}

#[test]
fn one_module_names_the_archived_yaml_crate() {
    let mut sources = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    sources.retain(|(_, text)| text.contains("serde_yaml::"));
    assert_eq!(sources.len(), 1, "{:?}", sources.iter().map(|source| &source.0).collect::<Vec<_>>());
}
