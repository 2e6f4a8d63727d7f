//! Each folder of `src/` uses only those above it, no files import each other in a circle, and the pure folders use no
//! clock, file or socket.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use petgraph::algo::tarjan_scc;
use petgraph::graph::{DiGraph, NodeIndex};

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

/// Siblings are the files and folders in one folder. What a `mod.rs` hands on counts as imported from where it is defined.
#[test]
fn no_siblings_import_each_other_in_a_circle() {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let module = |(path, text): (PathBuf, String)| {
        let name = path.strip_prefix(&src).ok()?.to_str()?.strip_suffix(".rs")?.trim_end_matches("/mod");
        let code = text.split("#[cfg(test)]\nmod tests {").next()?.lines().filter_map(|line| line.split("//").next());
        (!name.contains("tests")).then(|| (name.replace('/', "::"), code.collect::<Vec<_>>().join(" ")))
    };
    assert_eq!(circles(&sources(&src).into_iter().filter_map(module).collect()), [[""; 0]; 0]);
}

#[test]
fn a_circle_is_found_also_through_a_mod_rs() {
    let modules = [("a", "pub use x::{X, Y};"), ("a::x", "use crate::a::y::f;"), ("a::y", "use super::{z, Y as W};")];
    let modules = modules.iter().chain(&[("a::z", "")]).map(|&(name, code)| (name.to_owned(), code.to_owned()));
    assert_eq!(circles(&modules.collect()), [["a::x", "a::y"]]);
}

/// `modules` holds the code of each, by its path from the crate's root.
fn circles(modules: &BTreeMap<String, String>) -> Vec<Vec<String>> {
    let imports: BTreeMap<_, _> = modules.iter().map(|(name, code)| (&**name, paths_in(name, code))).collect();
    let mut edges = Vec::new();
    for (&name, paths) in &imports {
        for target in paths.iter().filter_map(|path| home_of(path, &imports)) {
            let shared = name.split("::").zip(target.split("::")).take_while(|(one, other)| one == other).count();
            let sibling = |path: &str| Some(path.split("::").collect::<Vec<_>>().get(..=shared)?.join("::"));
            edges.extend(sibling(name).zip(sibling(target)));
        }
    }
    let names: Vec<_> = BTreeSet::from_iter(edges.iter().flat_map(|(from, to)| [from, to])).into_iter().collect();
    let index = |name| names.partition_point(|&other| other < name) as u32;
    let graph = DiGraph::<(), ()>::from_edges(edges.iter().map(|(from, to)| (index(from), index(to))));
    let named = |mut circle: Vec<NodeIndex>| {
        circle.sort();
        circle.iter().map(|node| names[node.index()].clone()).collect()
    };
    tarjan_scc(&graph).into_iter().filter(|circle| circle.len() > 1).map(named).collect()
}

/// The module that defines what `path` names.
fn home_of<'a>(path: &str, imports: &BTreeMap<&'a str, Vec<String>>) -> Option<&'a str> {
    let below = |module: &str, path: &str| Some(path.strip_prefix(module)?.strip_prefix("::")?.to_owned());
    let (&module, own) = imports.iter().rfind(|(module, _)| path == **module || below(module, path).is_some())?;
    let item = below(module, path).unwrap_or_default();
    let is_handed_on = |import: &&String| {
        let from_child = |rest: String| rest.contains("::") && rest.rsplit("::").next() == item.split("::").next();
        let child = below(module, import).and_then(|rest| Some(format!("{module}::{}", rest.split("::").next()?)));
        below(module, import).is_some_and(from_child) && child.is_some_and(|child| imports.contains_key(&*child))
    };
    own.iter().find(is_handed_on).map_or(Some(module), |import| home_of(import, imports))
}

/// Every path in a module's code, from the crate's root, with `{…}` multiplied out. Those of other crates lead nowhere.
fn paths_in(module: &str, code: &str) -> Vec<String> {
    let code = code.replace("::", " :: ").replace('{', " { ").replace('}', " } ").replace(',', " , ");
    let tokens = code.split(|it: char| !(it.is_alphanumeric() || "_:{},".contains(it))).filter(|it| !it.is_empty());
    let (mut paths, mut groups, mut path) = (Vec::new(), Vec::<Vec<&str>>::new(), Vec::new());
    let mut continues = false;
    for token in tokens.chain([","]) {
        match token {
            "::" => {}
            "{" if continues => groups.push(std::mem::take(&mut path)),
            _ if continues => path.push(token),
            _ => {
                if path.len() > 1 {
                    paths.push(from_root(module, &path));
                }
                if token == "}" {
                    groups.pop();
                }
                path = groups.last().cloned().unwrap_or_default();
                path.extend(Some(token).filter(|token| !"{},".contains(token)));
            }
        }
        continues = token == "::";
    }
    paths
}

fn from_root(module: &str, path: &[&str]) -> String {
    let mut whole: Vec<_> = module.split("::").collect();
    for &segment in path {
        match segment {
            "crate" => whole.clear(),
            "super" => drop(whole.pop()),
            "self" => {}
            _ => whole.push(segment),
        }
    }
    whole.join("::")
}
