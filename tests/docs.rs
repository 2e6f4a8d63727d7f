//! The examples in the README, `docs/`, `config/` and `--help` are true: files load, commands parse, links lead somewhere.
//!
//! A `yaml` block is a network or daemon file, or some top-level keys of one. Another program's YAML starts with a
//! comment that names its `.yml` file. In `sh` and `console` blocks, every call of `lowtide` is checked.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const NETWORK_KEYS: [&str; 6] = ["name", "policy", "profiles", "nodes", "links", "demands"];

#[test]
fn the_example_files_load() {
    let faults =
        files("config", "yaml").into_iter().filter_map(|path| refusal(&["check", "--offline", path.to_str().unwrap()]));
    assert_none(faults);
}

#[test]
fn yaml_blocks_load() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("example.yaml");
    let is_foreign =
        |block: &Block| block.text.lines().next().is_some_and(|line| line.starts_with('#') && line.contains(".yml"));
    let faults = blocks(&["yaml"]).into_iter().filter(|block| !is_foreign(block)).filter_map(|block| {
        let (file, network) = complete(&block.text);
        fs::write(&path, file).unwrap();
        fs::write(folder.path().join("network.yaml"), network).unwrap();
        Some(format!("{}: {}", block.place, refusal(&["check", "--offline", path.to_str().unwrap()])?))
    });
    assert_none(faults);
}

#[test]
fn command_lines_parse() {
    let mut scripts = blocks(&["sh", "console"]);
    for path in files("config", "yaml") {
        let text = fs::read_to_string(&path).unwrap();
        let text = text.lines().filter_map(|line| line.strip_prefix("#   ")).collect::<Vec<_>>().join("\n");
        scripts.push(Block { place: path.display().to_string(), text, prompts: false });
    }
    assert_none(scripts.iter().flat_map(script_faults));
}

#[test]
fn every_command_has_an_example_that_parses() {
    let overview = stdout(&["--help"]);
    let listed = overview.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let commands = listed.filter_map(|line| line.split_whitespace().next()).filter(|&command| command != "help");
    assert_none(commands.flat_map(|command| {
        let help = stdout(&[command, "--help"]);
        let examples =
            help.split_once("\nExample").map_or("", |(_, rest)| rest).lines().filter(|line| line.starts_with("  "));
        let script =
            Block { place: format!("{command} --help"), text: examples.collect::<Vec<_>>().join("\n"), prompts: false };
        let shown = script.text.contains(&format!("lowtide {command}"));
        script_faults(&script).into_iter().chain((!shown).then(|| format!("{} has no example", script.place)))
    }));
}

#[test]
fn relative_links_resolve() {
    assert_none(pages().into_iter().flat_map(|page| {
        let prose = prose(&page);
        let targets = prose.split("](").skip(1).filter_map(|rest| rest.split([')', ' ']).next());
        let broken = targets.filter(|target| !target.contains("://")).filter(|target| {
            let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
            let path = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            !path.exists() || !anchor.is_empty() && !anchors(&path).iter().any(|known| known == anchor)
        });
        broken.map(|target| format!("{}: the link to {target} leads nowhere", page.display())).collect::<Vec<_>>()
    }));
}

#[test]
fn the_schemas_are_current_and_the_manual_has_every_key() {
    let manual = fs::read_to_string(Path::new(ROOT).join("docs/configuration.md")).unwrap();
    for kind in ["network", "daemon"] {
        let (schema, path) = (stdout(&["schema", kind]), format!("schema/{kind}.schema.json"));
        let committed = fs::read_to_string(Path::new(ROOT).join(&path)).unwrap();
        assert!(schema == committed, "run `cargo run -- schema {kind} > {path}`");
        let schema: Value = serde_json::from_str(&schema).unwrap();
        let sections = schema["definitions"].as_object().unwrap().values().chain([&schema]);
        let keys = sections.filter_map(|section| section["properties"].as_object()).flat_map(|keys| keys.keys());
        let missing = keys.filter(|key| ![':', '`'].iter().any(|end| manual.contains(&format!("{key}{end}"))));
        assert_none(missing.map(|key| format!("docs/configuration.md lacks the key {key}")));
    }
}

struct Block {
    place: String,
    text: String,
    /// Whether only lines that start with `$ ` are commands.
    prompts: bool,
}

#[track_caller]
fn assert_none(faults: impl Iterator<Item = String>) {
    let faults: Vec<_> = faults.collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

fn lowtide(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_lowtide")).args(arguments).output().unwrap()
}

fn stdout(arguments: &[&str]) -> String {
    String::from_utf8(lowtide(arguments).stdout).unwrap()
}

fn refusal(arguments: &[&str]) -> Option<String> {
    let output = lowtide(arguments);
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|end| end == extension)).collect()
}

fn pages() -> Vec<PathBuf> {
    [files(".", "md"), files("docs", "md")].concat()
}

fn blocks(languages: &[&str]) -> Vec<Block> {
    let mut blocks = Vec::new();
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let mut lines = text.lines().zip(1..);
        while let Some((line, number)) = lines.next() {
            let Some((indent, language)) = line.split_once("```").filter(|(indent, _)| indent.trim().is_empty()) else {
                continue;
            };
            let body = lines.by_ref().map(|(line, _)| line).take_while(|line| line.trim() != "```");
            let text = body.map(|line| format!("{}\n", line.strip_prefix(indent).unwrap_or(line))).collect();
            if languages.contains(&language) {
                blocks.push(Block {
                    place: format!("{}:{number}", page.display()),
                    text,
                    prompts: language == "console",
                });
            }
        }
    }
    assert!(!blocks.is_empty());
    blocks
}

fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}

/// As GitHub makes them from the headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().chars().filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

/// An excerpt as a whole file, and a network for it to name.
fn complete(excerpt: &str) -> (String, String) {
    let value = |key: &str| excerpt.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':'));
    let node = value("node").and_then(|rest| rest.split_whitespace().next()).unwrap_or("a");
    let network = format!("version: 1\nnodes: [{{name: {node}}}]\n");
    let mut file: String =
        excerpt.lines().filter(|line| !line.starts_with("network:")).map(|line| format!("{line}\n")).collect();
    if value("version").is_none() {
        file += "version: 1\n";
    }
    if !NETWORK_KEYS.iter().any(|key| value(key).is_some()) {
        file += "network: network.yaml\n";
        let needs_node = value("backend").is_none_or(|rest| !rest.trim().starts_with("simulated"))
            && (value("fleet").is_none() || excerpt.contains("controllers:"));
        if needs_node && value("node").is_none() {
            file += "node: a\n";
        }
    } else if value("nodes").is_none() {
        let ends = excerpt.split('"').skip(1).step_by(2).filter_map(|end| end.split_once(':'));
        let nodes: std::collections::BTreeSet<_> = ends.map(|(node, _)| node).chain(["a", "b"]).collect();
        file += &nodes.iter().fold("nodes:\n".to_owned(), |list, node| list + &format!("  - name: \"{node}\"\n"));
    }
    (file, network)
}

fn script_faults(script: &Block) -> Vec<String> {
    let text = script.text.replace("\\\n", " ");
    let lines = text.lines().filter_map(|line| if script.prompts { line.strip_prefix("$ ") } else { Some(line) });
    let commands = lines.flat_map(|line| line.split(" #").next().unwrap().split(['|', ';', '&', '(', ')']));
    let fault =
        |command: &str| Some(format!("{}: `{}`: {}", script.place, command.trim(), usage_fault(&arguments(command)?)?));
    commands.filter_map(fault).collect()
}

/// What a shell command passes to lowtide, if it calls it.
fn arguments(command: &str) -> Option<Vec<&str>> {
    let pieces = command.split(['"', '\'']).zip([false, true].into_iter().cycle());
    let words =
        pieces.flat_map(|(piece, quoted)| if quoted { vec![piece] } else { piece.split_whitespace().collect() });
    let words: Vec<_> = words.take_while(|word| !word.contains('>') && !word.starts_with('#')).collect();
    let start = match words.as_slice() {
        ["cargo", "run", ..] => words.iter().position(|&word| word == "--")?,
        _ => {
            let program = words.iter().position(|&word| word == "lowtide" || word.ends_with("release/lowtide"))?;
            let before = &words[..program];
            let wraps = |word: &&str| ["sudo", "time", "do"].contains(word) || word.contains('=');
            (before.iter().all(wraps) || before.contains(&"on")).then_some(program)?
        }
    };
    Some(words[start + 1..].to_vec())
}

/// With `--help` last, lowtide parses all that comes before and then runs nothing.
fn usage_fault(arguments: &[&str]) -> Option<String> {
    let arguments = [arguments, &["--help"]].concat();
    refusal(&arguments).or_else(|| {
        let help = stdout(&arguments);
        let usage = help.lines().find(|line| line.starts_with("Usage:") && !line.contains("<COMMAND>"))?;
        let lacks_flag = usage.split(' ').any(|word| word.starts_with("--") && !arguments.contains(&word));
        let is_bare = usage.contains('<') && arguments.len() <= 2;
        ((lacks_flag || is_bare) && arguments.iter().filter(|&&word| word == "--help").count() == 1)
            .then(|| usage.to_owned())
    })
}
