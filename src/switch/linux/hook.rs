//! The operator's hooks, as the journal holds them.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::program;
use crate::formats::config::{self, Hooks};

/// The drain hooks of one node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeHooks {
    #[serde(flatten)]
    pub runner: Runner,
    drain: Vec<String>,
    undrain: Vec<String>,
}

/// The hooks that set and read the power of a node's modules.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ModuleHooks {
    pub runner: Runner,
    sleep: Vec<String>,
    wake: Vec<String>,
    state: Option<Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Runner {
    node: String,
    timeout_ms: u64,
    /// The user and group to run them as, where that is not ours.
    #[serde(skip)]
    pub account: Option<(u32, u32)>,
}

impl NodeHooks {
    pub fn new(hooks: &Hooks, node: &str) -> Self {
        Self { runner: Runner::new(node, hooks.timeout), drain: hooks.drain.clone(), undrain: hooks.undrain.clone() }
    }

    pub fn run(&self, port: &str, drained: bool, state_dir: &Path) -> Result<(), String> {
        let (which, words) = if drained { ("drain", &self.drain) } else { ("undrain", &self.undrain) };
        self.runner.run(which, words, port, &super::routed::interface_name(port), state_dir).map(drop)
    }
}

impl ModuleHooks {
    pub fn new(hooks: &config::ModuleHooks, node: &str) -> Self {
        let config::ModuleHooks { sleep, wake, state, timeout } = hooks.clone();
        Self { runner: Runner::new(node, timeout), sleep, wake, state }
    }

    pub fn set(&self, port: &str, low_power: bool, state_dir: &Path) -> Result<(), String> {
        let (which, words) = if low_power { ("sleep", &self.sleep) } else { ("wake", &self.wake) };
        self.runner.run(which, words, port, port, state_dir).map(drop)
    }

    pub fn can_read(&self) -> bool {
        self.state.is_some()
    }

    /// Whether `module_state` says so. A hook that fails, or says neither, is logged.
    pub fn is_low_power(&self, port: &str, state_dir: &Path) -> bool {
        let Some(words) = &self.state else { return false };
        let said = self.runner.run("module_state", words, port, port, state_dir).and_then(|output| {
            match &*String::from_utf8_lossy(&output).trim().to_ascii_lowercase() {
                "low" => Ok(true),
                "high" => Ok(false),
                other => Err(format!(
                    "the module_state hook for {port} printed {:?}, not low or high",
                    program::printable(other)
                )),
            }
        });
        said.inspect_err(|cause| tracing::warn!("{cause}")).unwrap_or(false)
    }
}

impl Runner {
    fn new(node: &str, timeout: Duration) -> Self {
        Self { node: node.to_owned(), timeout_ms: super::millis(timeout), account: None }
    }

    /// `interface` takes the place of `{port}`.
    fn run(
        &self,
        which: &str,
        words: &[String],
        port: &str,
        interface: &str,
        state_dir: &Path,
    ) -> Result<Vec<u8>, String> {
        let Some((program, arguments)) = words.split_first() else { return Ok(Vec::new()) };
        let mut command = Command::new(program);
        if let Some((user, group)) = self.account {
            // The standard library cannot give a child the further groups, such as frrvty, that a hook needs.
            command = Command::new("setpriv");
            command.args([&format!("--reuid={user}"), &format!("--regid={group}"), "--init-groups", "--", program]);
        }
        command.args(arguments.iter().map(|argument| fill(argument, interface, &self.node)));
        command.env("LOWTIDE_STATE_DIR", state_dir);
        command.env("LOWTIDE_HOOK_TIMEOUT", (self.timeout_ms / 1000).to_string());
        let started = Instant::now();
        let result = program::run(command, Duration::from_millis(self.timeout_ms));
        tracing::debug!(port, took = ?started.elapsed(), "ran the {which} hook");
        result.map_err(|cause| format!("the {which} hook for {port}: {cause}"))
    }
}

/// In one pass, so that a name that looks like a placeholder stays as it is.
fn fill(argument: &str, port: &str, node: &str) -> String {
    argument.split("{port}").map(|piece| piece.replace("{node}", node)).collect::<Vec<_>>().join(port)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_reach_the_hook_as_text() {
        let folder = tempfile::tempdir().unwrap();
        let script = r#"printf '%s\n' "$@" > "$LOWTIDE_STATE_DIR/arguments""#;
        let drain = ["sh", "-c", script, "hook", "{port}", "{node}:{port}"].map(String::from).to_vec();
        let hooks = Hooks { drain, undrain: vec!["false".into()], timeout: Duration::from_secs(30) };
        let hooks = NodeHooks::new(&hooks, "a b {port}");

        hooks.run("$HOME;{node}", true, folder.path()).unwrap();
        let arguments = std::fs::read_to_string(folder.path().join("arguments")).unwrap();
        assert_eq!(arguments, "$HOME;{node}\na b {port}:$HOME;{node}\n");
        let error = hooks.run("swp1", false, folder.path()).unwrap_err();
        assert_eq!(error, "the undrain hook for swp1: false failed (exit status: 1)");
    }
}
