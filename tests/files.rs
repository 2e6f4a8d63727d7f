//! The limits on input, with the real binary in 256 MiB of address space.
#![allow(clippy::unwrap_used)]

use std::io::Write;
use std::process::{Command, Output, Stdio};

/// The file comes through a pipe, which every reader must take.
fn capped(arguments: &[&str], file: &str) -> Output {
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -v 262144 && exec \"$0\" \"$@\" /dev/stdin", env!("CARGO_BIN_EXE_lowtide")]);
    let mut child =
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // It may refuse the file before its end.
    let _ = child.stdin.take().unwrap().write_all(file.as_bytes());
    child.wait_with_output().unwrap()
}

#[track_caller]
fn assert_refused(command: &str, file: &str, cause: &str) {
    let output = capped(&[command], file);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && message.contains(cause), "{}: {message:.500}", output.status);
    assert!(message.len() < 2000, "{message:.500}");
}

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

fn nodes(count: usize) -> String {
    "version: 1\nnodes:\n".to_owned() + &lines(count, |node| format!("  - {{name: n{node}}}"))
}

#[test]
fn a_network_near_the_limit_loads() {
    let demand = |pair| format!("  - {{from: n{}, to: n{}, rate: 1.5M}}", pair % 500, 500 + pair / 500);
    let output = capped(&["check"], &(nodes(1000) + "demands:\n" + &lines(120_000, demand)));
    assert!(String::from_utf8_lossy(&output.stdout).contains("120000 demands"), "{output:?}");
}

#[test]
fn too_much_is_refused() {
    assert_refused("check", &"# padding\n".repeat(4 << 20), "limit of 32 MiB");
    assert_refused("check", &nodes(20_001), "limit of 20000");
    let link = |link| format!("  - {{name: l{link}, endpoints: [n0:p{link}, n1:p{link}], profile: wedge}}");
    assert_refused("check", &(nodes(2) + "links:\n" + &lines(50_001, link)), "limit of 50000");
    for (start, item) in
        [("nodes: [", "a,"), ("nodes: {", "a,"), ("nodes: [", "a: ,"), ("", "- a\n"), ("", "- "), ("", "a:\n")]
    {
        assert_refused("check", &(start.to_owned() + &item.repeat(3_000_000)), "limit of");
    }
    assert_refused("check", &format!("version: 1\nname: {}", "x".repeat(1 << 20)), "limit of 255 bytes");
}

#[test]
fn deep_nesting_and_swelling_aliases_are_refused() {
    for opening in ["[", "[\"\n]\", ", "[\"\\\"]\", ", "[ # ]\n"] {
        assert_refused("check", &opening.repeat(1 << 18), "limit of 64 levels");
    }
    let doubling = lines(40, |level| format!("a{0}: &a{0} [*a{level}, *a{level}]", level + 1));
    assert_refused("check", &format!("a0: &a0 [x]\n{doubling}"), "aliases expand");
    let wide = format!(
        "version: 1\nnodes: [&n {{name: a, prefixes: [{}]}}{}]",
        "10.0.0.0/8,".repeat(9000),
        ", *n".repeat(9000)
    );
    assert_refused("check", &wide, "aliases expand");
    assert_refused("check", "a: &a [*a]", "limit of 64 levels");
}

#[test]
fn imports_have_the_same_limits() {
    assert_refused("import", &format!("<graphml>{}", "<a>".repeat(1 << 20)), "limit of 64 levels");
    assert_refused("import", &"graph [".repeat(1 << 20), "limit of 64 levels");
    assert_refused("import", &format!("<graphml>{}", "<a b=''/>".repeat(2 << 20)), "limit of 1000000");
    assert_refused(
        "import",
        &format!("graph [\n{}]", lines(20_001, |node| format!("node [ id {node} label \"x\" ]"))),
        "limit of 20000",
    );
    assert_refused("import", &format!("from,to\n{}", "a,b\n".repeat(1 << 20)), "limit of");
}
